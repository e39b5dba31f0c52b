"""The controller under review, at the points where its loop would rest."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ...controllers.analysis.modes import Modes, modes_at, target_gain
from ...controllers.analysis.points import LocalPlant, Point, PointFinder, lp_of
from ...controllers.deadline import check_time
from ...controllers.goals import Goals
from ...controllers.law import linear_law
from ...controllers.parts import NoLinearLawError, Parts
from ...controllers.robustness.loop import Robustness
from ...controllers.robustness.worst_plant import Perturbation
from ...controllers.targets.basis import describe, listed
from ...controllers.targets.gain_set import Corner, GainSet
from ...controllers.targets.layer import ONE_SIDED, LpTarget
from ...plants.arrays import Array
from ...plants.dynamics import LinearDynamics
from ...plants.variation import Variation
from ..results.findings import number
from ..scenario.scenario import Scenario, Truth
from .trial_set import Trials

_MOST_POINTS, _MOST_PATTERNS = 40, 10
_COMPARED_STEPS = 20


class Subject:
    """What every topic starts from."""

    def __init__(
        self, scenario: Scenario, name: str, loops: list[Robustness] | None = None
    ) -> None:
        self.scenario, self.name = scenario, name
        self._loops = [] if loops is None else loops  # shared, so that each is judged once
        self._own_loops: list[Robustness] = []
        self.unreviewed_from: float | None = None
        self.unstable_plants: list[Perturbation] = []
        """Those of the uncertainty that mu has found. A remedy must at least cope with them."""

    @property
    def parts(self) -> Parts:
        """The controller's design. A saved result may lack the class to make it."""
        return self.scenario.stacks[self.name].parts

    @cached_property
    def points(self) -> list[Point]:
        """One for each stretch between the events."""
        points: list[Point] = []
        patterns: set[object] = set()
        for point in _operating_points(self.scenario, self.name):
            is_full = len(patterns) == _MOST_PATTERNS and point.pattern not in patterns
            if is_full or len(points) == _MOST_POINTS:
                self.unreviewed_from = point.time
                break
            points.append(point)
            patterns.add(point.pattern)
            check_time()
        return points

    @cached_property
    def distinct(self) -> list[Point]:
        """The first point of each active set."""
        patterns: dict[object, Point] = {}
        for point in self.points:
            patterns.setdefault(point.pattern, point)
        return list(patterns.values())

    @cached_property
    def lp(self) -> LpTarget | None:
        """The target's LP, if it has anything to choose."""
        lp = lp_of(self.parts)
        return lp if lp and any(lp.applies(point.goals) for point in self.points) else None

    @cached_property
    def trials(self) -> Trials:
        """Against the stated plant, as far as they have been run."""
        return self._trials_on(self.scenario.truth)

    @cached_property
    def model_truth(self) -> Truth:
        """The model as the plant."""
        return Truth(0, Variation().of(self.scenario.model), {})

    @cached_property
    def trials_on_model(self) -> Trials:
        """With the model as the plant, as far as they have been run."""
        return self._trials_on(self.model_truth)

    def _trials_on(self, truth: Truth) -> Trials:
        return Trials(self.scenario, self.name, self.scenario.stacks[self.name], truth)

    @cached_property
    def plant_is_model(self) -> bool:
        """Whether the plant is linear, and answers as the model does throughout."""
        if not isinstance(self.scenario.spec.plant, Variation | LinearDynamics):
            return False
        design, plants = self.parts.design, {point.plant for point in self.points}
        steps = 2 * max(plant.system.depth for plant in plants) + _COMPARED_STEPS
        own = design.system.step_response(steps)
        return all(np.allclose(p.system.step_response(steps), own, 1e-9, 0) for p in plants)

    @property
    def lacks_poles(self) -> bool:
        """Whether the loop has no linear law somewhere, so that only trials can judge it."""
        return any(isinstance(modes, str) for modes in self.modes.values())

    @cached_property
    def corners(self) -> list[Corner]:
        """Those of the gains that the uncertainty allows an LP target."""
        return [] if self.lp is None else GainSet(self.lp.design, self.lp.steady.gains).corners

    @cached_property
    def modes(self) -> dict[Point, Modes | str]:
        """The closed loop at each distinct point, or the reason why it is not linear there."""
        modes: dict[Point, Modes | str] = {}
        for point in self.distinct:
            check_time()
            is_brief = point.goals.manual.any() and point.pattern != self.points[-1].pattern
            if is_brief and point.plant.system.is_unstable:
                modes[point] = "an input of the unstable plant is in manual for a while"
                continue
            try:
                modes[point] = modes_at(self.parts, point)
            except NoLinearLawError as error:
                modes[point] = str(error)
        return modes

    @property
    def is_unstable(self) -> bool:
        """Whether the loop with the stated plant fails on stability somewhere."""
        return any(isinstance(modes, Modes) and modes.is_unstable for modes in self.modes.values())

    @property
    def has_poles(self) -> bool:
        """Whether `modes` has been found, which the time limit may have prevented."""
        return "modes" in vars(self)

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
                and loop is other
                for earlier, other in loops.items()
            ):
                loops[point] = loop
        return loops

    def _model_loop(self, point: Point) -> Robustness:
        if point.rest is not None and point.rest.is_one_sided:
            raise NoLinearLawError(ONE_SIDED)
        law = linear_law(self.parts, point.goals, target_gain(self.parts, point))
        loop = Robustness(self.parts.design, law)
        if same := next(filter(loop.has_feedback_of, self._own_loops), None):
            return same
        # Another controller's must agree to the bit, or it would matter who is reviewed where.
        same = next((other for other in self._loops if loop.has_feedback_of(other, 0.0)), None)
        if same is None:
            self._loops.append(loop)
        self._own_loops.append(same or loop)
        return same or loop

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


def _operating_points(scenario: Scenario, name: str) -> Iterator[Point]:
    """One for each stretch between the events, unless it changes nothing."""
    spec, truth, instruments = scenario.spec, scenario.truth, scenario.plant()
    timeline, parts = scenario.timeline, scenario.stacks[name].parts
    finder, goals, sample = PointFinder(parts), Goals(spec), spec.time.sample
    plant, last = None, None
    for tick, end, setpoints, loads, offsets in _stretches(scenario):
        goals.inputs = finder.aim.inputs + spec.u.nominal
        timeline.operate(tick, name, goals, instruments.sensors, instruments.valves)
        timeline.glide(end, goals)
        goals.track(setpoints)
        if plant is None or tick in truth.switches:
            system = truth.switches.get(tick, truth.dynamics).linearised(spec, sample)
            plant = LocalPlant(system.every(round(parts.design.period / sample)), parts)
        case = plant, goals.revision, np.concatenate([goals.reference, loads, offsets]).tobytes()
        if case != last:
            last = case
            yield finder.find(tick * sample, goals, plant, loads, offsets)


def _stretches(scenario: Scenario) -> Iterator[tuple[int, int, Array, Array, Array]]:
    """Each stretch's first and last sample, and its last setpoints, disturbances and offsets."""
    spec, timeline = scenario.spec, scenario.timeline
    starts = sorted({0, *(tick for tick, _, _ in timeline.events if tick < timeline.rows)})
    ends = np.array([*starts[1:], timeline.rows]) - 1
    values = [table[ends] for table in timeline.tables()]
    return zip(starts, ends, values[0], values[1] - spec.d.nominal, values[2], strict=True)
