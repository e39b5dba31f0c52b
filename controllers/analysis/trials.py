"""Trial runs: the whole controller, with all its limits, against the plant and without noise."""

import copy
from contextlib import suppress
from dataclasses import replace
from typing import Any, Self

import numpy as np

from ...plants.arrays import Array, Mask
from ...plants.dynamics import ProcessError
from ...plants.plant import Plant
from ...plants.system import System
from ..deadline import check_time
from ..parts import Parts
from ..period import StepStatus
from ..stack import Stack
from .settling import Course, Patience, judge, open_ramp, ringing

_DIVERGED = 1e6  # times the causes, or the signals' scales
_NEAR = 0.01  # of how far a signal has moved
_SHORTEST, _LONGEST_LAG = 16, 150  # periods
_STRETCHES_TO_ANSWER, _UNMOVED = 8, 1e-7  # the second in shares of the scales


class TrialLoop:
    """A loop to step, to upset and to branch. Its causes are in engineering units."""

    def __init__(self, stack: Stack, plant: Plant, every: int) -> None:
        self.stack, self.plant, self._every = stack.without_monitors(), plant, every
        plant.sensors.silence()
        signals, design = stack.signals, stack.parts.design
        self.loads, self.offsets = signals.d.nominal, np.zeros(len(signals.y))
        self.scales = np.concatenate([design.input_scales, design.scales.outputs])
        self._nominal, self._none = signals.uy.nominal, np.full(len(signals.y), np.nan)
        self._waiting = self._none
        self.values = np.concatenate([signals.u.nominal, plant.outputs])
        """The last inputs that were asked for, and the true outputs that they answered."""
        self.lowest = self.highest = self.values
        self.periods = self.fallbacks = 0

    def branch(self) -> Self:
        """A copy that goes its own way."""
        other = copy.copy(self)
        other.stack, other.plant = copy.copy(self.stack), self.plant.copy()
        other.stack.state = copy.deepcopy(self.stack.state)
        return other

    @property
    def largest(self) -> float:
        """The widest movement so far, in shares of the scales."""
        return float(((self.highest - self.lowest) / self.scales).max()) + 1e-8

    @property
    def has_diverged(self) -> bool:
        """Whether a signal has left all that its causes explain."""
        scales, signals = self.stack.parts.design.scales, self.stack.signals
        causes = (np.abs(self.stack.goals.reference) + np.abs(self.offsets)) / scales.outputs
        loads = np.abs(self.loads - signals.d.nominal) / scales.drives[len(signals.u) :]
        bound = _DIVERGED * max(causes.max(), loads.max(initial=1.0))
        return not (np.abs(self.values - self._nominal) / self.scales).max() < bound

    @property
    def is_impaired(self) -> bool:
        """Whether there is a fault, an input in manual or an output out of service."""
        goals = self.stack.goals
        return bool(self.plant.has_faults or goals.manual.any() or not goals.in_service.all())

    @property
    def firm_limits(self) -> Mask:
        """The outputs with a limit that the plan holds firm."""
        goals, tuning = self.stack.goals, self.stack.parts.optimizer.tuning
        limited = np.isfinite(goals.output_lower) | np.isfinite(goals.output_upper)
        return np.asarray(limited & (tuning is not None and tuning.softness == 0))

    @property
    def rides_firm_limit(self) -> bool:
        """Whether an output is on one of those."""
        return bool(self.on_limits()[-len(self.offsets) :][self.firm_limits].any())

    def on_limits(self) -> Array:
        """For each input and output: 1 on or above its max, -1 on or below its min, else 0."""
        goals, values = self.stack.goals, self.values - self._nominal
        lower = np.concatenate([goals.input_lower, goals.output_lower])
        upper = np.concatenate([goals.input_upper, goals.output_upper])
        near = _NEAR * (self.highest - self.lowest)
        return np.asarray(1.0 * (values >= upper - near) - (values <= lower + near))

    def step(self, **futures: Any) -> Array:
        """One period. `futures` are the previews of `Stack.step`."""
        check_time()
        plant, outputs = self.plant, self.plant.outputs + self.offsets
        inputs = self.stack.step(self._read(outputs), self.loads, **futures)
        self.fallbacks += self.stack.status is StepStatus.FALLBACK
        self._waiting = self._none
        for sample in range(self._every):
            if sample:
                self._waiting = self._read(plant.outputs + self.offsets)
            plant.process.advance(np.concatenate((plant.valves.follow(inputs), self.loads)))
        self.values, self.periods = np.concatenate((inputs, outputs)), self.periods + 1
        return self.values

    def keep(self, rows: list[Array]) -> Array:
        """Note how far these values went, and return them scaled."""
        values = np.array(rows)
        self.lowest = np.minimum(self.lowest, values.min(axis=0))
        self.highest = np.maximum(self.highest, values.max(axis=0))
        return np.asarray((values - self._nominal) / self.scales)

    def follow(self, patience: Patience, record: Array | None = None) -> Course:
        """Hold the causes until the loop's course is clear. `record` is what they did so far."""
        record = self.keep([self.values]) if record is None else record
        slopes, m = None, len(self.stack.signals.u)
        while (course := judge(record, patience, self.largest)) is None:
            if slopes is None:  # one try is enough
                slopes = open_ramp(record, m, patience, self.largest)
                if slopes is not None and self._ramps_to_the_end(slopes, patience, len(record)):
                    return Course("ramps", int(np.abs(slopes).argmax()))
            rows = []
            for _ in range(patience.stretch):
                rows.append(self.step())
                if not self.values.dot(self.values) < 1e200:
                    break
            if self.has_diverged:
                sizes = np.abs(self.values - self._nominal) / self.scales
                return Course("diverges", int(np.argmax(sizes)))
            record = np.vstack([record, self.keep(rows)])
        if course.fate in ("settles", "creeps") and patience.least:
            course = ringing(record, self.largest) or course
        return replace(course, size=course.size * self.scales[course.signal])

    def _ramps_to_the_end(self, slopes: Array, patience: Patience, done: int) -> bool:
        """Whether the inputs stand where they do now, when the outputs leap to the trial's end.

        They would not, if the ramp met a limit on its way, or came to outweigh another goal.
        """
        left = patience.extension * patience.most - done
        if left <= (answer := _STRETCHES_TO_ANSWER * patience.stretch):
            return False
        loop, m = self.branch(), len(self.stack.signals.u)
        loop.offsets = loop.offsets + (left * slopes * self.scales)[m:]
        with suppress(ProcessError):
            moves = np.array([loop.step() - self.values for _ in range(answer)]) / self.scales
            stays = np.abs(moves[answer // 2 :, :m]).max() <= _UNMOVED
            return bool(stays and loop.fallbacks == self.fallbacks and not loop.has_diverged)
        return False

    def _read(self, outputs: Array) -> Array:
        """A reading waits for the controller's next period."""
        readings = self.plant.sensors.read(outputs)
        return (
            np.where(np.isnan(readings), self._waiting, readings) if self._every > 1 else readings
        )


def response_periods(parts: Parts, plant: System) -> int:
    """About the periods in which the plant or the model answers a change, as the loop sees it."""
    design, longest = parts.design, float(_SHORTEST)
    late = design.signals.y.field("delay") + design.signals.y.field("period", 0.0)
    for system in (design.system, plant):
        lag = system.settling_samples
        if not system.decaying.all() and parts.optimizer.tuning is not None:
            lag = max(lag, parts.optimizer.tuning.horizon)  # such modes have no pace of their own
        wait = np.nan_to_num(system.dead_times(design.scales.responses > 0)).max()
        wait += late.max() / design.period
        longest = max(longest, max(system.depth, wait) + min(max(lag, wait), _LONGEST_LAG))
    return int(max(longest, 4 * parts.target_every))
