"""The operating points of a scenario: one for each stretch between its events."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...controllers.estimators.bias import BiasUpdate
from ...controllers.goals import Goals
from ...controllers.parts import Parts, SolveError, Target
from ...controllers.stack import Stack
from ...controllers.targets.layer import LpTarget
from ...controllers.targets.robust import RobustTarget
from ...controllers.targets.steady_state import SteadyState, settles_within, steady_state_of
from ...plants.arrays import Array
from ...plants.discrete import Discrete
from ..scenario.scenario import Scenario
from ..scenario.timeline import operate
from .rest import Rest, SteadyLoop


class LocalPlant:
    """The plant's linear model at the controller's period."""

    def __init__(self, system: Discrete, parts: Parts) -> None:
        self.system, self._parts = system, parts

    @cached_property
    def steady(self) -> SteadyState:
        """Its gains."""
        return steady_state_of(self.system, self._parts.design)

    @property
    def is_stable(self) -> bool:
        """Whether it comes to rest by itself."""
        return self.system.growth < 1 - 1e-9

    @cached_property
    def settles(self) -> bool:
        """Whether its step responses are all but over by the next solve of the target."""
        every, scales = self._parts.target_every, self._parts.design.input_scales
        return self.is_stable and settles_within(every, self.system, self.steady.gains, scales)


@dataclass(frozen=True, eq=False)
class Point:
    """What holds from `time` until the next event, once ramps and profiles have run."""

    time: float
    goals: Goals
    plant: LocalPlant
    rest: Rest | None
    """None without an LP target, or if it has no solution."""
    failure: str = ""

    @property
    def pattern(self) -> tuple[object, ...]:
        """Equal for points at which the loop is the same linear system."""
        goals, rest = self.goals, self.rest
        masks: list[np.ndarray] = [goals.tracked, goals.manual, goals.in_service]
        if rest is not None:
            masks += [rest.active, rest.basis.face.held, np.array([rest.trapped, rest.repelled])]
        return (self.plant, self.failure, *(mask.tobytes() for mask in masks))


def bias_share(parts: Parts) -> float:
    """The share of a new bias that is taken between two solves. Other estimators count as 1."""
    share = parts.estimator.filter if isinstance(parts.estimator, BiasUpdate) else 1.0
    return float(1 - (1 - share) ** parts.target_every)


def operating_points(scenario: Scenario, stack: Stack) -> Iterator[Point]:
    """Reset the stack, and take its goals and its target through the events, without simulating."""
    spec, truth, instruments = scenario.spec, scenario.truth, scenario.plant()
    stack.reset()
    parts, goals, sample = stack.parts, stack.goals, spec.time.sample
    aim, plant, last = Target(np.zeros(len(spec.u)), np.zeros(len(spec.y))), None, None
    state = np.zeros_like(parts.estimator.augmented.x0)
    for tick, setpoints, loads, offsets in _stretches(scenario):
        goals.inputs = aim.inputs + spec.u.nominal
        for timed in scenario.timeline.events:
            if timed.tick == tick:
                operate(timed.event, goals, instruments.sensors, instruments.valves)
        goals.track(setpoints)
        if plant is None or tick in truth.switches:
            system = truth.switches.get(tick, truth.dynamics).linearised(spec, sample)
            plant = LocalPlant(system.every(round(stack.period / sample)), parts)
        case = plant, goals.revision, np.concatenate([goals.reference, loads, offsets]).tobytes()
        if case == last:
            continue
        last, kept, rest, failure = case, copy.deepcopy(goals, {id(spec): spec}), None, ""
        if isinstance(parts.target, LpTarget):
            loop = SteadyLoop(parts, parts.target, plant.steady, kept, loads, offsets)
            try:
                # Where a robust target stops depends on its way there.
                is_gradual = isinstance(parts.target, RobustTarget) and not plant.settles
                start = loop.ease_in(aim, state) if is_gradual else aim
                rest = loop.find_rest(start, bias_share(parts) if plant.settles else None)
                if rest.found:
                    aim, state = rest.target, rest.now.state
            except SolveError as error:
                failure = str(error)
        yield Point(tick * sample, kept, plant, rest, failure)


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
