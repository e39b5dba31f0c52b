"""The controller under review, at the points where its loop would rest."""

from functools import cached_property
from itertools import islice

import numpy as np

from ...controllers.law import linear_law
from ...controllers.parts import NoLinearLawError
from ...controllers.robustness.analysis import Robustness
from ...controllers.targets.basis import describe, listed
from ...controllers.targets.gain_set import GainSet
from ...controllers.targets.layer import ONE_SIDED, LpTarget
from ..results.findings import number
from ..scenario.scenario import Scenario
from .modes import Modes, frozen_at, modes_at
from .points import Point, operating_points

_MOST_POINTS, _MOST_PATTERNS = 40, 10


class Subject:
    """What every topic starts from. The stack is left at the first operating point."""

    def __init__(self, scenario: Scenario, name: str) -> None:
        self.scenario, self.name = scenario, name
        self.stack = scenario.stacks[name]
        self.points: list[Point] = []
        self.unreviewed_from: float | None = None
        patterns: dict[object, Point] = {}
        for point in operating_points(scenario, self.stack):
            is_full = len(patterns) == _MOST_PATTERNS and point.pattern not in patterns
            if is_full or len(self.points) == _MOST_POINTS:
                self.unreviewed_from = point.time
                break
            self.points.append(point)
            patterns.setdefault(point.pattern, point)
        self.distinct = list(patterns.values())
        """The first point of each active set."""
        if len(self.points) > 1:
            list(islice(operating_points(scenario, self.stack), 1))

    @property
    def lp(self) -> LpTarget | None:
        """The target, if it is an LP."""
        target = self.stack.parts.target
        return target if isinstance(target, LpTarget) else None

    @cached_property
    def gain_set(self) -> GainSet | None:
        """The gains that the uncertainty allows an LP target."""
        return None if self.lp is None else GainSet(self.lp.design, self.lp.steady.gains)

    @cached_property
    def modes(self) -> dict[Point, Modes | str]:
        """The closed loop at each distinct point, or the reason why it is not linear there."""
        modes: dict[Point, Modes | str] = {}
        for point in self.distinct:
            try:
                modes[point] = modes_at(self.stack.parts, point)
            except NoLinearLawError as error:
                modes[point] = str(error)
        return modes

    @property
    def is_unstable(self) -> bool:
        """Whether the loop with the stated plant fails on stability somewhere."""
        return any(isinstance(modes, Modes) and modes.is_unstable for modes in self.modes.values())

    @cached_property
    def model_loops(self) -> dict[Point, Robustness | str]:
        """Each different loop with the model itself, or the reason why a point has none."""
        loops: dict[Point, Robustness | str] = {}
        for point in self.distinct:
            try:
                loop = self._model_loop(point)
            except NoLinearLawError as error:
                loops[point] = str(error)
                continue
            if not any(
                not isinstance(other, str)
                and np.array_equal(point.goals.tracked, earlier.goals.tracked)
                and loop.has_feedback_of(other)
                for earlier, other in loops.items()
            ):
                loops[point] = loop
        return loops

    def _model_loop(self, point: Point) -> Robustness:
        if point.rest is not None and point.rest.is_one_sided:
            raise NoLinearLawError(ONE_SIDED)
        parts = self.stack.parts
        return Robustness(parts.design, linear_law(frozen_at(parts, point), point.goals))

    def time(self, time: float) -> str:
        """A time, with its unit."""
        return f"{number(time, 3)} {self.scenario.spec.time.unit}".strip()

    def when(self, point: Point) -> str:
        """Words that tell this point from the others, to follow a clause."""
        if len(self.points) == 1:
            return ""
        return f" (from time {self.time(point.time)})" if point.time else " (at the start)"

    def active_set(self, point: Point) -> str:
        """What the target holds there."""
        if point.rest is None:
            return "-"
        names, m = self.scenario.spec.uy.names, len(self.scenario.spec.u)
        held = [describe(names[k], code, k < m) for k, code in enumerate(point.rest.active) if code]
        return listed(held) or "nothing held"
