"""The plant that mu finds worst for one controller."""

from ...controllers.robustness.loop import Robustness
from ...plants.fields import Name, Number
from ...plants.settings import SettingError, Settings
from ...plants.variation import Variation


class WorstPerturbation(Settings):
    """The least perturbation found that makes a controller's unconstrained loop unstable."""

    worst_for: Name
    """The controller."""
    scale: Number = 1.1
    """A factor on the perturbation. At 1 the loop is on the edge, and beyond it unstable."""

    def variation(self, loop: Robustness) -> Variation:
        """The same plant, by its parameters and blocks."""
        if not loop.is_nominally_stable:
            raise SettingError("this loop is unstable on its own model. Leave plant out.")
        if not loop.loop.is_uncertain or (worst := loop.margin().worst) is None:
            raise SettingError(
                "no perturbation was found that makes this loop unstable. Add uncertain gains or "
                "a weighted block, or give the plant's parameters instead."
            )
        return loop.scaled(worst, self.scale).variation(loop.design.model)
