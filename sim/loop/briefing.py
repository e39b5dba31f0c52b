"""What a controller is told before each of its periods, in a run and in a replay alike."""

import math
from typing import Any

import numpy as np

from ...controllers.stack import Stack
from ...plants.arrays import Array, length
from ..scenario.scenario import Scenario
from ..scenario.schedule import changes_in


class Briefing:
    """The tables have a row for each sample. The `scheduled` disturbances lack the random part."""

    def __init__(
        self, scenario: Scenario, stack: Stack, setpoints: Array, scheduled: Array, actual: Array
    ) -> None:
        self._timeline, self._stack = scenario.timeline, stack
        self._setpoints, self._scheduled, self._actual = setpoints, scheduled, actual
        self._every = every = round(stack.period / scenario.spec.time.sample)
        self._new_setpoints, self._new_loads = _changes(setpoints, every), _changes(actual, every)

    def give(self, tick: int, readings: Array) -> tuple[Array, Array | None, dict[str, Any]]:
        """Bring the goals to this sample. Return the arguments of `Stack.step`."""
        goals, latest = self._stack.goals, readings[tick]
        if self._every > 1 and math.isnan(length(latest)):  # one may be waiting for this period
            latest = _latest(readings[max(tick + 1 - self._every, 0) : tick + 1])
        if tick in self._new_setpoints:
            goals.track(self._setpoints[tick].copy())
        self._timeline.glide(tick, goals)
        loads = self._actual[tick] if tick in self._new_loads else None
        return latest, loads, self._futures(tick) if self._stack.parts.optimizer.preview else {}

    def _futures(self, tick: int) -> dict[str, Any]:
        tables, optimizer = (self._setpoints, self._scheduled), self._stack.parts.optimizer
        futures = self._timeline.previews(optimizer, tables, tick, self._every)
        if self._scheduled is not self._actual:
            # Nobody knows the random part ahead, so it is taken to stay.
            futures["future_disturbances"] += self._actual[tick] - self._scheduled[tick]
        return futures


def _changes(table: Array, every: int) -> set[int]:
    """The first of the controller's samples, and those at which it finds other values."""
    return {0, *(changes_in([table[::every]]) * every).tolist()}


def _latest(readings: Array) -> Array:
    """The last of each column that is not NaN, if it has one."""
    ages = np.isnan(readings[::-1]).argmin(axis=0)
    return np.asarray(readings[-1 - ages, np.arange(len(ages))])
