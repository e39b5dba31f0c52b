"""A controller, run again on the readings that a run recorded. That needs no plant.

After each solve the controller is given the recorded inputs in place of its own. So round-off
cannot build up, even in a controller that is unstable without its plant, and each period is a
check of its own on whether this is the controller that ran.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...controllers.guard import clip
from ...controllers.parts import Instant, Optimizer, Parts, Plan, SolveError
from ...controllers.solvers.threads import one_thread
from ...controllers.stack import Stack
from ...plants.arrays import Array
from ...plants.sensors import Sensors
from ...plants.settings import within
from ...plants.valves import Valves
from ..scenario.scenario import Scenario
from .briefing import Briefing
from .plan_sample import PlanSample
from .snapshot import Snapshot

_SAME = 1e-3  # of how far an input went in the run. Round-off can move a `peak` by 1e-5.
_ROUNDING = 1e-6  # of its scale


@dataclass(frozen=True)
class Mismatch:
    """An input that the replay does not reproduce."""

    name: str
    recorded: float
    replayed: float


class Replay:
    """Goes forward from the period last asked for, and starts again for an earlier one."""

    def __init__(self, scenario: Scenario, name: str, rows: pd.DataFrame) -> None:
        self._scenario, self._name, spec = scenario, name, scenario.spec
        self.stack = _stack_of(scenario, name)
        self._optimizer = _Overruled(self.stack.parts)
        self.stack.parts = replace(self.stack.parts, optimizer=self._optimizer, monitors=())
        self.every = round(self.stack.period / spec.time.sample)
        self._readings = rows[[f"{y}.measured" for y in spec.y.names]].to_numpy(float)
        self._disturbances = rows[spec.d.names].to_numpy(float)
        demands = [f"{u}.demand" if f"{u}.demand" in rows else u for u in spec.u.names]
        self._inputs = np.vstack([spec.u.nominal, rows[demands].to_numpy(float)[:: self.every]])
        scales = self.stack.parts.design.input_scales
        travel = np.fmin(np.ptp(self._inputs, axis=0), scales)
        self._tolerance = _SAME * travel + _ROUNDING * scales
        self.mismatches: dict[int, Mismatch] = {}
        """The worst of each period that has one, by sample, as far as it has been replayed."""
        self._restart()

    def snapshot(self, tick: int) -> Snapshot | None:
        """That of the period which starts at this sample."""
        if tick < self._next - 1:
            self._restart()
        self._run_to(tick, None)
        return Snapshot.of(self.stack, tick, self._inputs[tick // self.every])

    def sample(self) -> list[Snapshot]:
        """Replay the whole run. Return the plans that it would keep, or none if it differs."""
        if (plans := PlanSample.of(self._scenario, self.stack)) is None:
            return []
        self._restart()
        self._run_to(len(self._readings) - 1, plans)
        return [] if self.mismatches else plans.snapshots

    def _restart(self) -> None:
        scenario, spec = self._scenario, self._scenario.spec
        self.stack.reset()
        setpoints, scheduled, _ = scenario.timeline.tables()
        actual = self._disturbances if spec.has_random_loads else scheduled
        self._briefing = Briefing(scenario, self.stack, setpoints, scheduled, actual)
        self._instruments = Sensors(spec, spec.time.sample, 0), Valves(spec)
        self._next = 0

    def _run_to(self, last: int, plans: PlanSample | None) -> None:
        timeline = self._scenario.timeline
        # A replay that is interrupted within a period must start again.
        ticks, self._next = range(self._next, last + 1), timeline.rows + 1
        with one_thread(), np.errstate(over="ignore", invalid="ignore"):
            for tick in ticks:
                timeline.operate(tick, self._name, self.stack.goals, *self._instruments)
                if tick % self.every:
                    continue
                inputs = self._step(tick)
                if plans is not None:
                    plans.offer(tick, inputs)
        self._next = last + 1

    def _step(self, tick: int) -> Array:
        recorded = self._optimizer.recorded = self._inputs[tick // self.every + 1]
        readings, loads, futures = self._briefing.give(tick, self._readings)
        self.stack.step(readings, loads, **futures)
        errors = np.abs(self._optimizer.replayed - recorded) / self._tolerance
        if not errors.max() <= 1:
            j = int(errors.argmax())
            name = self.stack.signals.u.names[j]
            self.mismatches[tick] = Mismatch(name, recorded[j], self._optimizer.replayed[j])
        return np.asarray(recorded)


def _stack_of(scenario: Scenario, name: str) -> Stack:
    """One to reset freely. Other controllers and monitors may need code, so they are not built."""
    if "stacks" in vars(scenario):  # designed already
        return copy.copy(scenario.stacks[name])
    settings: dict[str, Any] = dict(scenario.spec.controllers[name]) | {"monitors": []}
    with scenario.source.blamed(), within("controllers", name):
        return Stack(scenario.model, **settings)


class _Overruled(Optimizer):
    """Solves as the stack's own optimizer does, but applies the recorded inputs."""

    def __init__(self, parts: Parts) -> None:
        self._own, self._design = (own := parts.optimizer), parts.design
        self.horizon, self.preview, self.leaves_alone = own.horizon, own.preview, own.leaves_alone
        self.previews_setpoints, self.previews_limits = own.previews_setpoints, own.previews_limits
        self.recorded = self.replayed = self._nominal = parts.design.signals.u.nominal

    def start(self) -> Any:
        return self._own.start()

    def move(self, state: Any, now: Instant) -> Array:
        try:
            asked = self._own.move(state, now)
        except SolveError:
            asked = now.previous
        self.replayed = clip(asked + self._nominal, now.goals, self._design, self.leaves_alone)
        return np.asarray(self.recorded - self._nominal)

    def last_plan(self, state: Any) -> Callable[[], Plan] | None:
        return self._own.last_plan(state)
