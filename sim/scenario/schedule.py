"""Values that are known ahead: steps, ramps and profiles on the grid of samples."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...plants.arrays import Array, Indices
from ...plants.settings import within
from ...plants.signals import SignalSet, fitted
from .events import Event, Profile


@dataclass(frozen=True)
class _Change:
    tick: int
    event: Event
    goal: float | Profile


class Schedule:
    """The course of one kind of value: steps, ramps and profiles, element by element."""

    def __init__(self, signals: SignalSet[Any], initial: Array, sample: float) -> None:
        self._signals, self._initial, self._sample = signals, initial, sample
        self._changes: list[list[_Change]] = [[] for _ in initial]

    def add(self, tick: int, event: Event, name: str, goal: Any) -> None:
        """Add a change that is no earlier than the others."""
        positions = self._signals.select(name)
        with within(name):
            is_profile = isinstance(goal, Profile)
            goals = [goal] * len(positions) if is_profile else fitted(goal, len(positions)).tolist()
        for position, own in zip(positions, goals, strict=True):
            self._changes[position].append(_Change(tick, event, own))

    def first_values(self) -> Array:
        """The values at time 0, or where there is none, the first that an event gives."""
        values = self._initial.copy()
        for position, changes in enumerate(self._changes):
            for change in changes:
                if change.tick == 0 or math.isnan(values[position]):
                    goal = change.goal
                    values[position] = goal.values[0] if isinstance(goal, Profile) else goal
        return values

    def fill(self, table: Array) -> None:
        """Write the values into a table with a row for each sample."""
        table[:] = self._initial
        for position, changes in enumerate(self._changes):
            if changes:
                self.fill_column(position, table[:, position])

    def fill_column(self, position: int, column: Array) -> None:
        """Write one element's values, with an entry for each sample."""
        column[:], changes = self._initial[position], self._changes[position]
        ends = [change.tick for change in changes[1:]] + [len(column)]
        for change, end in zip(changes, ends, strict=False):
            # One sample further, so that the next change knows where it starts from.
            stretch = column[change.tick : end + 1]
            if len(stretch):
                stretch[:] = self._course(change, stretch, self._signals.nominal[position])

    def _course(self, change: _Change, stretch: Array, nominal: float) -> Array | float:
        goal, event, before = change.goal, change.event, stretch[0]
        if not isinstance(goal, Profile) and event.ramp is None:
            return goal
        elapsed = (change.tick + np.arange(len(stretch))) * self._sample - event.at
        if not isinstance(goal, Profile):
            start = nominal if math.isnan(before) else before
            return np.asarray(np.interp(elapsed, [0.0, event.ramp or 0.0], [start, goal]))
        reached = np.searchsorted(goal.times, elapsed + 1e-9 * self._sample, side="right")
        times, values = np.array([0.0, *goal.times]), np.array([before, *goal.values])
        if goal.interpolation == "hold":
            return np.asarray(values[reached])
        between = np.interp(np.maximum(elapsed, times[reached]), goal.times, goal.values)
        return np.asarray(np.where(reached > 0, between, before))


def changes_in(tables: list[Array]) -> Indices:
    """The samples at which a value differs from the one before."""
    values = np.fmin(np.hstack(tables), np.inf)  # so that NaN equals itself
    return np.flatnonzero((values[1:] != values[:-1]).any(axis=1)) + 1
