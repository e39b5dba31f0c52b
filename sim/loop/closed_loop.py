"""One controller against one plant."""

from array import array
from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from ...controllers.journal import Event
from ...controllers.solvers.threads import one_thread
from ...plants.arrays import Array, length
from ...plants.dynamics import ProcessError
from ...plants.noise import random_loads
from ..scenario.scenario import Scenario, Truth
from ..scenario.timeline import describe
from .briefing import Briefing
from .clock import Clock, Phase
from .log import STATUSES, RunLog
from .plan_sample import PlanSample
from .snapshot import Snapshot

_DIVERGED = 1e6  # times the size that the scenario's own limits and events give a signal
_PROGRESS_TICKS = 64
_CODES = {status: code for code, status in enumerate(STATUSES)}


class _Diverged(Exception):
    """Ends the run. Its arguments are the signal and the message."""


@dataclass(frozen=True)
class Outcome:
    """How a run ended, beside what is in the log."""

    status: str
    """`finished`, `diverged`, or `failed` when the plant could not go on."""
    rows: int
    events: list[Event]
    mean_solve_time: float
    max_solve_time: float
    plans: list[Snapshot]
    """A few of the controller's, if they were asked for."""


class ClosedLoop:
    """The phases of a sample, as methods for the clock to call."""

    def __init__(
        self, scenario: Scenario, name: str, truth: Truth, log: RunLog, samples_plans: bool = False
    ) -> None:
        self._spec, self._timeline, self._name = scenario.spec, scenario.timeline, name
        stack = scenario.stacks[name]
        self._stack, self._truth, self._plant = stack, truth, scenario.plant(truth)
        self._plans = PlanSample.of(scenario, stack) if samples_plans else None
        self._log, scheduled = log, log.disturbances
        if (spec := self._spec).has_random_loads:
            scheduled = log.disturbances.copy()
            log.disturbances += random_loads(spec, spec.time.sample, truth.seed, len(log.status))
        self._briefing = Briefing(scenario, stack, log.setpoints, scheduled, log.disturbances)
        self._monitors = [
            (k, np.array([log.monitored_names.index(name) for name in monitor.columns]))
            for k, monitor in enumerate(stack.parts.monitors)
            if monitor.columns
        ]
        self._every = round(stack.period / self._spec.time.sample)
        self._due = self._timeline.due
        stack.reset()
        self._events: list[Event] = []
        self._inputs, self._rows, self._has_target = spec.u.nominal, 0, stack.parts.has_target
        self._solve_times = array("d")
        self._nominal = self._spec.uy.nominal
        self._per_bound = 1 / (bounds := self._divergence_bounds())
        # Inputs and outputs whose lengths sum to less than this need no closer look.
        self._safe = self._safe_outputs = min(float(bounds.min()) - length(self._nominal), 1e150)

    def run(self, progress: Callable[[int], None] | None = None) -> Outcome:
        """Simulate to the end, or until the loop diverges. `progress` is told the rows done."""
        rows, clock = self._timeline.rows, Clock()
        clock.schedule(Phase.EVENTS, [tick for tick in self._due if tick < rows], self._operate)
        clock.schedule(Phase.SAMPLE, range(rows), self._sample)
        if progress is not None:
            clock.schedule(Phase.PROGRESS, range(0, rows, _PROGRESS_TICKS), progress)
        status = "finished"
        try:
            with one_thread(), np.errstate(over="ignore", invalid="ignore"):  # see _Diverged
                clock.run()
        except _Diverged as error:
            status = self._stop("diverged", *error.args)
        except ProcessError as error:
            status = self._stop("failed", "", f"{error} The run stops here.")
        for event in self._due.get(rows, []):
            message = f"The event at {event.at:g} comes after the end, and never happens."
            self._events.append(Event(0.0, 0.0, "warning", "", message))
        events = sorted([*self._events, *self._stack.events], key=lambda event: event.time)
        self._log.input_targets += self._spec.u.nominal  # they were logged as deviations
        self._log.output_targets += self._spec.y.nominal
        times = self._solve_times or [0.0]
        plans = self._plans.snapshots if self._plans else []
        return Outcome(status, self._rows, events, sum(times) / len(times), max(times), plans)

    def _operate(self, tick: int) -> None:
        plant, spec = self._plant, self._spec
        time = tick * spec.time.sample
        self._timeline.operate(tick, self._name, self._stack.goals, plant.sensors, plant.valves)
        for event in self._due[tick]:
            until = time + (event.ramp or 0.0)
            for kind, name, value in event.changes:
                if kind != "tuning" or name == self._name:
                    self._events.append(Event(time, until, kind, name, describe(event, value)))
        if tick in self._truth.switches:
            plant.switch(self._truth.switches[tick], spec.time.sample)

    def _sample(self, tick: int) -> None:
        log, plant = self._log, self._plant
        outputs = log.outputs[tick] = plant.process.outputs() + log.outputs[tick]
        log.readings[tick] = plant.sensors.read(outputs)
        if tick % self._every == 0:
            self._control(tick)
            self._log_period(tick)
        inputs = log.inputs[tick] = plant.valves.follow(self._inputs)
        self._rows = tick + 1
        if not length(outputs) < self._safe_outputs:
            self._require_bounded(outputs)
        if self._rows < len(log.status):
            loads = log.disturbances[tick]
            plant.process.advance(np.concatenate((inputs, loads)) if loads.size else inputs)

    def _control(self, tick: int) -> None:
        readings, loads, futures = self._briefing.give(tick, self._log.readings)
        started = perf_counter()
        self._inputs = self._stack.step(readings, loads, **futures)
        self._solve_times.append(perf_counter() - started)
        self._safe_outputs = self._safe - length(self._inputs)
        if self._plans is not None:
            self._plans.offer(tick, self._inputs)

    def _log_period(self, tick: int) -> None:
        """What holds until the controller's next period."""
        log, state = self._log, self._stack.state
        rows = tick if self._every == 1 else slice(tick, tick + self._every)
        log.status[rows] = _CODES[state.status]
        if log.demands.size:
            log.demands[rows] = self._inputs
        if self._has_target and (target := state.now.target) is not None:
            log.input_targets[rows], log.output_targets[rows] = target.inputs, target.outputs
        for k, columns in self._monitors:
            log.monitored[rows, columns] = state.monitored[k]

    def _require_bounded(self, outputs: Array) -> None:
        values = np.concatenate((self._inputs, outputs))
        sizes = (values - self._nominal) * self._per_bound
        if not sizes.dot(sizes) < 1:
            worst = int(np.argmax(np.abs(sizes)))
            name = self._spec.uy.names[worst]
            raise _Diverged(name, f"The loop diverged: {name} reached {values[worst]:.3g}.")

    def _stop(self, status: str, signal: str, message: str) -> str:
        last = max(self._rows - 1, 0)
        self._log.status[last], time = _CODES[status], last * self._spec.time.sample
        self._events.append(Event(time, time, status, signal, message))
        return status

    def _divergence_bounds(self) -> Array:
        spec, log, scales = self._spec, self._log, self._stack.parts.design.scales
        inputs, loads = np.split(scales.drives, [len(spec.u)])
        sizes = np.concatenate([inputs, scales.outputs])
        start = self._plant.outputs - spec.y.nominal
        with np.errstate(over="ignore"):
            asked = [
                _farthest(log.setpoints, spec.y.nominal) / scales.outputs,
                _farthest(log.outputs, 0.0) / scales.outputs,
                _farthest(log.disturbances, spec.d.nominal) / loads,
                np.maximum(np.abs(start), spec.y.field("noise")) / scales.outputs,
                np.maximum(spec.uy.lower - self._nominal, self._nominal - spec.uy.upper) / sizes,
            ]
            return np.asarray(_DIVERGED * sizes * np.nanmax(np.concatenate([[1.0], *asked])))


def _farthest(table: Array, origin: Array | float) -> Array:
    """How far each column gets from its origin; NaN if it is all NaN."""
    return np.asarray(np.fmax(np.fmax.reduce(table) - origin, origin - np.fmin.reduce(table)))
