"""Is a controller's loop with the true plant stable at one operating point?"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...controllers.estimators.observer import as_sensed
from ...controllers.goals import Goals
from ...controllers.law import linear_law
from ...controllers.parts import NoLinearLawError, Optimizer, Parts
from ...controllers.poles import Poles, closed_loop
from ...controllers.targets.basis import Active
from ...plants.arrays import Array, Mask
from ...plants.discrete import Discrete, Lti
from .points import Point
from .probe import Growth, growth_on_limits


@dataclass(frozen=True)
class Modes:
    """An input whose target is on a limit may sit there or move off, so there are two loops."""

    free: Poles
    held: Poles
    growth: Growth | None = None
    """Of small upsets, if they grow only because limits bind."""
    is_one_sided: bool = False
    """Whether the poles hold for moves in one direction only, and so prove no instability."""
    rings_on_limits: bool = False
    """Whether a small upset hardly dies away as limits bind."""

    @property
    def is_stable(self) -> bool:
        """Whether nothing was found to grow."""
        return self.worst.is_stable and self.growth is None

    @property
    def is_damped(self) -> bool:
        """Whether it is stable, and nothing was found to ring."""
        return self.is_stable and self.free.ringing is None and not self.rings_on_limits

    @property
    def worst(self) -> Poles:
        """The less stable one."""
        return max(self.free, self.held, key=lambda poles: abs(poles.slowest))

    @property
    def is_unstable(self) -> bool:
        """Whether both loops are, or the one that switches between them."""
        swings = self.growth is not None and self.growth.swings
        return swings or not (self.is_one_sided or self.free.is_stable or self.held.is_stable)


def frozen_at(parts: Parts, point: Point) -> Parts:
    """The parts, with a target whose law stays that of the point."""
    if point.failure:
        raise NoLinearLawError("its target has no solution")
    fixed: Any = parts.target if point.rest is None else _FixedTarget(point.rest.law)
    return replace(parts, target=fixed)


def modes_at(parts: Parts, point: Point) -> Modes:
    """Raises NoLinearLawError, with the reason."""
    linear = frozen_at(parts, point)
    nothing = np.zeros(len(parts.design.signals.u), dtype=bool)
    plant, rest = as_sensed(point.plant.system, parts.design), point.rest
    if rest is None:
        free = _poles(parts, point.goals, plant, nothing)
        return Modes(free, free)
    on_limit = np.isin(rest.active, (Active.MIN, Active.MAX))
    free, held = _poles(linear, point.goals, plant, nothing), on_limit[: len(nothing)]
    on_limits = _poles(linear, point.goals, plant, held) if held.any() else free
    modes = Modes(free, on_limits, None, rest.is_one_sided)
    if modes.is_unstable or not rest.found or not (on_limit.any() or rest.target.shortfalls):
        return modes
    growth = growth_on_limits(parts, plant, rest.now)
    if growth is not None and not growth.is_clear:
        return replace(modes, rings_on_limits=True)
    return replace(modes, growth=growth)


def _poles(parts: Parts, goals: Goals, plant: Discrete, held: Mask) -> Poles:
    every = parts.target_every
    if every == 1:
        A = closed_loop(linear_law(parts, goals, held), plant)
    else:
        stages: list[Any] = [_Remembering(parts.optimizer, is_new) for is_new in (True, False)]
        solving, holding = (
            closed_loop(linear_law(replace(parts, optimizer=s, target_every=1), goals, held), plant)
            for s in stages
        )
        A = np.linalg.matrix_power(holding, every - 1) @ solving
    return Poles.of(A, every * parts.design.period)


@dataclass(frozen=True)
class _FixedTarget:
    gain: Array

    def law(self) -> Array:
        return self.gain


@dataclass(frozen=True)
class _Remembering:
    """An optimizer with the target as further states, in a period with or without a new one."""

    optimizer: Optimizer
    is_new: bool

    def law(self, goals: Goals, held: Mask) -> Lti:
        law = self.optimizer.law(goals, held)
        width, aims = law.D.shape[1], len(goals.manual) + len(goals.tracked)
        pick = np.eye(aims, width, width - aims)
        new, old = float(self.is_new), float(not self.is_new)
        passed = np.eye(width) - old * pick.T @ pick
        return Lti(old * np.eye(aims), new * pick, old * pick.T, passed).then(law)
