"""What a scenario says about the `lp` and `robust_lp` targets."""

from typing import Literal

from pydantic import Field

from ...plants.arrays import Array
from ...plants.fields import Flag, Name, Number
from ...plants.settings import SettingError, within
from ..augmented import AugmentedModel
from ..design import Design
from ..parts import TargetSettings
from .layer import LpTarget
from .robust import RobustTarget


class _Economics(TargetSettings):
    costs: dict[Name, Number] = Field(default_factory=dict)
    """The cost of one unit of each input or output. A negative cost is a reward."""

    def _spread_costs(self, design: Design) -> Array:
        with within("costs"):
            return design.signals.uy.spread(self.costs)


class Lp(_Economics):
    """The steady-state LP of Al-Shammari and Forbes (2007), with ranks and integrators."""

    type: Literal["lp"] = "lp"

    def build(self, design: Design, augmented: AugmentedModel) -> LpTarget:
        return LpTarget(design, augmented, self._spread_costs(design))


class RobustLp(_Economics):
    """The same LP, with output limits that hold for every gain in the uncertainty."""

    type: Literal["robust_lp"] = "robust_lp"
    setpoints_first: Flag = False
    """Whether a setpoint outranks the limits for the worst gain. That suits a slow plant."""

    def build(self, design: Design, augmented: AugmentedModel) -> RobustTarget:
        if not (design.model.parameters or design.model.blocks):
            raise SettingError(
                "robust_lp needs to know how wrong the gains may be. Add uncertainty, or use lp.",
                "type",
            )
        return RobustTarget(design, augmented, self._spread_costs(design), self.setpoints_first)
