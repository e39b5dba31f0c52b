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
from scipy import sparse

from ....plants.arrays import Array
from ....plants.matrices import blocks
from ....plants.settings import Shared
from ....plants.system import System
from ...design import Design
from ...estimators.observer import as_sensed
from ...journal import Journal
from ...parts import Estimator, Instant


@dataclass(slots=True)
class CornersState:
    """The corners at one sampling instant."""

    x: Array
    """Their models' states end to end, each with the outputs that late sensors have yet to show."""
    estimators: list[Any]
    estimates: Array
    """A row for each corner."""
    disturbances: Array | None = None
    """None before the first instant."""


class Corners(Shared):
    """The plants that a plan holds its limits for, beside the model."""

    def __init__(
        self, design: Design, estimator: Estimator, systems: Sequence[System], horizon: int
    ) -> None:
        self.estimator, self.systems, self._period = estimator, systems, design.period
        self.steps = np.stack([system.step_response(horizon) for system in systems], axis=1)
        """The step responses: (horizon, corners, outputs, drives)."""
        sensed = [as_sensed(system, design) for system in systems]
        self._sensed = _side_by_side(sensed)
        self.starts = np.cumsum([0, *(system.states for system in sensed)])
        """Where each corner's state starts in x, and where x ends."""

    def start(self) -> CornersState:
        """Their state at time 0."""
        estimates = np.tile(self.estimator.augmented.whole.x0, (len(self.systems), 1))
        return CornersState(self._sensed.x0, [self.estimator.start() for _ in estimates], estimates)

    def follow(self, state: CornersState, now: Instant) -> None:
        """Move on to this instant. Only now is it known which inputs were applied in the last."""
        if state.disturbances is not None:
            state.x = self._sensed.advance(state.x, now.previous, state.disturbances)
            for each in state.estimators:
                self.estimator.predict(each, now.previous, state.disturbances)
        state.disturbances = now.disturbances
        readings = self._sensed.outputs(state.x).reshape(len(self.systems), -1)
        readings[:, ~np.isfinite(now.readings)] = np.nan
        there = replace(now, journal=Journal(self._period))  # the copies have nothing to report
        there.journal.time = now.journal.time
        for k, each in enumerate(state.estimators):
            there.readings, there.estimate = readings[k], state.estimates[k]
            state.estimates[k] = self.estimator.correct(each, there)

    def known(self, state: CornersState, estimate: Array) -> Array:
        """What their forecasts start from: x, and then each one's offset."""
        return np.concatenate((state.x, estimate - state.estimates), axis=None)


def _side_by_side(systems: Sequence[System]) -> System:
    """One system, in which all have the same drive."""
    A, B, C = zip(*(system.matrices() for system in systems), strict=True)
    A, C = (sparse.block_diag(list(map(sparse.coo_array, each))) for each in (A, C))
    return System(A, blocks([[each] for each in B]), C, np.concatenate([s.x0 for s in systems]))
