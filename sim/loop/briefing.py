"""What a controller is told before each of its periods, in a run and in a replay alike."""

from typing import Any

import numpy as np

from ...controllers.stack import Stack
from ...plants.arrays import Array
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
        self._setpoint_changes = {0, *(changes_in([setpoints[::every]]) * every).tolist()}

    def latest(self, readings: Array, tick: int) -> Array:
        """Each output's last reading in a table, if one has arrived since the period before."""
        present: Array = readings[tick]
        if self._every == 1 or not np.isnan(present).any():
            return present
        waiting = readings[max(tick + 1 - self._every, 0) : tick + 1]
        ages = np.isnan(waiting[::-1]).argmin(axis=0)
        return np.asarray(waiting[-1 - ages, np.arange(len(ages))])

    def give(self, tick: int) -> dict[str, Any]:
        """Bring the setpoints and limits to this sample. Return what `Stack.step` sees ahead."""
        goals, optimizer = self._stack.goals, self._stack.parts.optimizer
        if tick in self._setpoint_changes:
            goals.track(self._setpoints[tick].copy())
        self._timeline.glide(tick, goals)
        if not optimizer.preview:
            return {}
        tables = self._setpoints, self._scheduled
        futures = self._timeline.previews(optimizer, tables, tick, self._every)
        if self._scheduled is not self._actual:
            # Nobody knows the random part ahead, so it is taken to stay.
            futures["future_disturbances"] += self._actual[tick] - self._scheduled[tick]
        return futures
