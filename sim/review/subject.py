"""The controller under review, at the points where its loop would rest."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ...controllers.analysis.modes import Modes, modes_at, target_gain
from ...controllers.analysis.points import LocalPlant, Point, PointFinder, lp_of
from ...controllers.goals import Goals
from ...controllers.law import linear_law
from ...controllers.parts import NoLinearLawError, Parts
from ...controllers.robustness.loop import Robustness
from ...controllers.targets.basis import describe, listed
from ...controllers.targets.gain_set import Corner, GainSet
from ...controllers.targets.layer import ONE_SIDED
from ...plants.arrays import Array
from ..results.findings import number
from ..scenario.scenario import Scenario
from ..scenario.timeline import operate

_MOST_POINTS, _MOST_PATTERNS = 40, 10


class Subject:
    """What every topic starts from."""

    def __init__(self, scenario: Scenario, name: str) -> None:
        self.scenario, self.name = scenario, name
        self.parts = scenario.stacks[name].parts
        self.points: list[Point] = []
        self.unreviewed_from: float | None = None
        patterns: dict[object, Point] = {}
        for point in _operating_points(scenario, self.parts):
            is_full = len(patterns) == _MOST_PATTERNS and point.pattern not in patterns
            if is_full or len(self.points) == _MOST_POINTS:
                self.unreviewed_from = point.time
                break
            self.points.append(point)
            patterns.setdefault(point.pattern, point)
        self.distinct = list(patterns.values())
        """The first point of each active set."""
        lp = lp_of(self.parts)
        self.lp = lp if lp and any(lp.applies(point.goals) for point in self.points) else None

    @cached_property
    def corners(self) -> list[Corner]:
        """Those of the gains that the uncertainty allows an LP target."""
        return [] if self.lp is None else GainSet(self.lp.design, self.lp.steady.gains).corners

    @cached_property
    def modes(self) -> dict[Point, Modes | str]:
        """The closed loop at each distinct point, or the reason why it is not linear there."""
        modes: dict[Point, Modes | str] = {}
        for point in self.distinct:
            try:
                modes[point] = modes_at(self.parts, point)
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
        law = linear_law(self.parts, point.goals, target_gain(self.parts, point))
        return Robustness(self.parts.design, law)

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


def _operating_points(scenario: Scenario, parts: Parts) -> Iterator[Point]:
    """One for each stretch between the events, unless it changes nothing."""
    spec, truth, instruments = scenario.spec, scenario.truth, scenario.plant()
    finder, goals, sample = PointFinder(parts), Goals(spec), spec.time.sample
    plant, last = None, None
    for tick, setpoints, loads, offsets in _stretches(scenario):
        goals.inputs = finder.aim.inputs + spec.u.nominal
        for timed in scenario.timeline.events:
            if timed.tick == tick:
                operate(timed.event, goals, instruments.sensors, instruments.valves)
        goals.track(setpoints)
        if plant is None or tick in truth.switches:
            system = truth.switches.get(tick, truth.dynamics).linearised(spec, sample)
            plant = LocalPlant(system.every(round(parts.design.period / sample)), parts)
        case = plant, goals.revision, np.concatenate([goals.reference, loads, offsets]).tobytes()
        if case != last:
            last = case
            yield finder.find(tick * sample, goals, plant, loads, offsets)


def _stretches(scenario: Scenario) -> Iterator[tuple[int, Array, Array, Array]]:
    """The first sample of each stretch, and its last setpoints, disturbances and offsets."""
    spec, timeline = scenario.spec, scenario.timeline
    starts = sorted({0, *(tick for tick, _, _ in timeline.events if tick < timeline.rows)})
    ends = np.array([*starts[1:], timeline.rows]) - 1
    values = []
    for schedule, signals in (
        (timeline.setpoint, spec.y),
        (timeline.disturbance, spec.d),
        (timeline.offset, spec.y),
    ):
        table = np.empty((timeline.rows, len(signals)))
        schedule.fill(table)
        values.append(table[ends])
    return zip(starts, values[0], values[1] - spec.d.nominal, values[2], strict=True)
