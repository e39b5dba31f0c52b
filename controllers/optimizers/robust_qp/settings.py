"""What a scenario says about the `robust_qp` optimizer."""

from typing import Annotated, Literal

from pydantic import Field

from ....plants.fields import LIST, SINGLE, Count, by_shape
from ....plants.model import Model
from ....plants.settings import SettingError, within
from ....plants.system import System
from ....plants.variation import Variation
from ...design import Design
from ...parts import Estimator
from ..plans import MAX_ENTRIES
from ..qp import Qp
from .choice import choose_corners
from .corners import Corners
from .optimizer import RobustQpOptimizer

_MOST = 256
_UNSTABLE = (
    "{} is unstable, and one plan cannot hold unstable plants that differ: their predictions "
    "part without bound. {}"
)

CornerChoice = Annotated[
    Annotated[Annotated[Count, Field(le=_MOST)], SINGLE]
    | Annotated[list[Variation], Field(min_length=1, max_length=_MOST), LIST],
    by_shape("a count, or a list of plants"),
]


class RobustQp(Qp):
    """The cost of `qp` on the model, within the output limits of the model and of some corners."""

    type: Literal["robust_qp"] = "robust_qp"  # type: ignore[assignment]
    corners: CornerChoice = 8
    """The most corners of the uncertainty to plan for; or those plants, each as under `plant`."""

    def plants(self, model: Model, period: float | None = None) -> list[Variation]:
        """The plants that it plans for beside the model. The period defaults to the sample."""
        return self._plants(Design(model, period or model.sample))

    def build_after(
        self, design: Design, estimator: Estimator, has_target: bool
    ) -> RobustQpOptimizer:
        tuning = self._tuning(design)
        corners = Corners(design, estimator, self._systems(design), self.horizon)
        return RobustQpOptimizer(design, corners, tuning, has_target)

    def require_solvable(self, design: Design) -> None:
        if design.system.is_unstable:
            raise SettingError(_UNSTABLE.format("the model", "Use qp."), "type")
        super().require_solvable(design)
        count = len(self.corners) if isinstance(self.corners, list) else self.corners
        predicted = count * self.horizon * len(design.signals.y)
        if predicted * max(len(self.blocks), design.system.drives) > MAX_ENTRIES:
            raise SettingError(
                f"a plan of {predicted} outputs of corners is too large. "
                "Use fewer corners, or a shorter horizon with a longer period.",
                "corners",
            )

    def _plants(self, design: Design) -> list[Variation]:
        if isinstance(self.corners, list):
            return list(self.corners)
        return choose_corners(design, self.horizon, self.corners)

    def _systems(self, design: Design) -> list[System]:
        model, systems, is_listed = design.model, [], isinstance(self.corners, list)
        for place, plant in enumerate(self._plants(design)):
            with within("corners", *[place] * is_listed):
                if is_listed:
                    plant.of(model)  # whose errors name the key at fault
                systems.append(plant.at_period(model, design.period))
                if systems[-1].is_unstable:
                    remedy = "Narrow the uncertainty, or list stable plants here."
                    raise SettingError(_UNSTABLE.format("a corner", remedy))
        return systems
