"""The corners in the loop, each with its own offset correction.

A corner's model runs on the inputs that were applied. A copy of the stack's estimator reads that
model instead of the plant, so its estimate is what the stack's would be if the corner were the
plant. What the true estimate differs by is the corner's offset, and the augmented model forecasts
it. On a plant that is the corner, that offset is zero whatever the estimator.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ....plants.arrays import Array
from ....plants.settings import Shared
from ....plants.system import System
from ...design import Design
from ...estimators.observer import as_sensed
from ...journal import Journal
from ...parts import Estimator, Instant


@dataclass(slots=True)
class CornerState:
    """Of one corner."""

    x: Array
    """The state of its model, and then the outputs that late sensors have yet to report."""
    estimator: Any
    estimate: Array


class Corners(Shared):
    """The plants that a plan holds its limits for, beside the model."""

    def __init__(
        self, design: Design, estimator: Estimator, systems: Sequence[System], horizon: int
    ) -> None:
        self.estimator, self._period = estimator, design.period
        self.steps = np.stack([system.step_response(horizon) for system in systems], axis=1)
        """The step responses: (horizon, corners, outputs, drives)."""
        self._sensed = [as_sensed(system, design) for system in systems]
        self._free = [(system.free_response(horizon), system.states) for system in systems]
        self._offset = estimator.augmented.free_response(horizon)

    def start(self) -> list[CornerState]:
        """Their states at time 0."""
        estimate = self.estimator.augmented.whole.x0
        return [CornerState(each.x0, self.estimator.start(), estimate) for each in self._sensed]

    def advance(self, states: list[CornerState], inputs: Array, disturbances: Array) -> None:
        """Move on by a period."""
        for system, state in zip(self._sensed, states, strict=True):
            state.x = system.advance(state.x, inputs, disturbances)
            self.estimator.predict(state.estimator, inputs, disturbances)

    def correct(self, states: list[CornerState], now: Instant) -> None:
        """Give each estimator its corner's readings, of the sensors that the plant's came from."""
        there, gaps = replace(now, journal=Journal(self._period)), 0.0 * now.readings
        there.journal.time = now.journal.time
        for system, state in zip(self._sensed, states, strict=True):
            there.readings, there.estimate = system.outputs(state.x) + gaps, state.estimate
            state.estimate = self.estimator.correct(state.estimator, there)

    def undriven(self, states: list[CornerState], estimate: Array) -> Array:
        """The corrected outputs with no drive from now on: (horizon, corners, outputs)."""
        outputs = np.empty(self.steps.shape[:3])
        for k, ((free, n), state) in enumerate(zip(self._free, states, strict=True)):
            outputs[:, k] = free(state.x[:n]) + self._offset(estimate - state.estimate)
        return outputs
