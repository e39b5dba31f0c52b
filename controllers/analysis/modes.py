"""Is a controller's loop with the true plant stable at one operating point?"""

from dataclasses import dataclass

import numpy as np

from ...plants.arrays import Array, Mask
from ..estimators.observer import as_sensed
from ..law import period_law
from ..parts import NoLinearLawError, Parts
from ..poles import Poles, loop_poles
from ..targets.basis import Active
from .points import Point


@dataclass(frozen=True)
class Modes:
    """An input whose target is on a limit may sit there or move off, so there are two loops."""

    free: Poles
    held: Poles
    is_one_sided: bool = False
    """Whether the poles hold for moves in one direction only, and so prove no instability."""

    @property
    def is_stable(self) -> bool:
        """Whether nothing was found to grow."""
        return self.worst.is_stable

    @property
    def is_damped(self) -> bool:
        """Whether it is stable, and nothing was found to ring."""
        return self.is_stable and self.free.ringing is None

    @property
    def worst(self) -> Poles:
        """The less stable one."""
        return max(self.free, self.held, key=lambda poles: abs(poles.slowest))

    @property
    def is_unstable(self) -> bool:
        """Whether both loops are."""
        return not (self.is_one_sided or self.free.is_stable or self.held.is_stable)


def target_gain(parts: Parts, point: Point) -> Array | None:
    """The target layer's law at a point, even if it holds one way only. None without a layer."""
    if parts.target is None or not parts.target.applies(point.goals):
        return None
    if point.failure:
        raise NoLinearLawError("its target has no solution")
    if point.rest is None:
        raise NoLinearLawError("its target layer is no LP, so its resting point is unknown")
    return point.rest.law


def modes_at(parts: Parts, point: Point, *, screening: bool = False) -> Modes:
    """Raises NoLinearLawError, with the reason. `screening` is that of `loop_poles`."""
    gain, m = target_gain(parts, point), len(parts.design.signals.u)
    plant, rest = as_sensed(point.plant.system, parts.design), point.rest

    def poles(held: Mask | None) -> Poles:
        laws = [period_law(parts, point.goals, gain, held)]
        if parts.target_every > 1:
            keeping = period_law(parts, point.goals, gain, held, solves=False)
            laws += [keeping] * (parts.target_every - 1)
        return loop_poles(laws, plant, parts.design.period, screening=screening)

    free = poles(None)
    if rest is None:
        return Modes(free, free)
    on_limit = np.isin(rest.active[:m], (Active.MIN, Active.MAX))
    return Modes(free, poles(on_limit) if on_limit.any() else free, rest.is_one_sided)
