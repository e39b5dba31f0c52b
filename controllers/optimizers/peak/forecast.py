"""What the outputs do if the inputs are held, and how far the uncertainty may change that."""

import math
from dataclasses import dataclass

import numpy as np

from ....plants.arrays import Array
from ....plants.directions import Family
from ....plants.matrices import compact, eigenvalues
from ....plants.system import System
from ...parts import Plan

_FORGETTING = 2.0  # The slowest decay of an old move's doubt, in e-foldings for each horizon.


@dataclass(slots=True)
class PastMoves:
    """The increment of the family's state, and the last drive."""

    increment: Array
    drive: Array


class Forecast:
    """The model's outputs come from the estimate. The directions give only their change from now.

    Doubt on the whole state would grow with the input, and the plan would stop short.
    The change is due to past moves and measured disturbances that are still taking effect. It is
    followed in increments of the family's state, which vanish at rest. On a model that settles
    slowly or never they are made to fade, since the estimator learns the drift that they cause.
    """

    def __init__(self, model: System, family: Family, horizon: int, inputs: int) -> None:
        self._family, self._inputs = family, inputs
        self._steps = family.step_response(horizon)
        self._free, self._forced = model.free_response(horizon), model.step_response(horizon)
        doubts = _powers(family.C[1:], family.A, horizon).cumsum(axis=0)
        self._doubts = compact(doubts.T.reshape(len(family.A), -1).T)
        growth = np.abs(eigenvalues(family.A)).max(initial=0.0)
        slowest = math.exp(-_FORGETTING / horizon)
        self._fading = compact(family.A * slowest / max(growth, slowest))

    def start(self) -> PastMoves:
        """At time 0."""
        family = self._family
        return PastMoves(family.A @ family.x0 - family.x0, np.zeros(family.B.shape[1]))

    def advance(
        self, past: PastMoves, estimate: Array, drive: Array, future_disturbances: Array | None
    ) -> Array:
        """Return (outputs, 1 + p, horizon) for the last inputs and the present disturbances.

        Call it once a period.
        """
        family, m = self._family, self._inputs
        change, past.drive = drive - past.drive, drive
        # The inputs changed a period ago, and the disturbances change now.
        past.increment = past.increment + self._fading @ (family.B[:, :m] @ change[:m])
        increment = past.increment + family.B[:, m:] @ change[m:]
        past.increment = self._fading @ increment

        free = np.empty((*family.C.shape[1::-1], len(self._steps))).T
        free[:, 0] = self._free(estimate) + self._forced @ drive
        free[:, 1:] = (self._doubts @ increment).reshape(free[:, 1:].T.shape).T
        if future_disturbances is not None:
            coming = np.diff(future_disturbances, axis=0, prepend=drive[None, m:])
            for t in np.flatnonzero(coming.any(axis=1)):
                free[t:] += self._steps[: len(free) - t, ..., m:] @ coming[t]
        return free.T

    def plan(self, free: Array, previous: Array, disturbances: Array, inputs: Array) -> Plan:
        """Add to what `advance` returned the effect of these inputs, of which the last are held."""
        signals, horizon = free.T.copy(), len(self._steps)
        for t, move in enumerate(np.diff(inputs, axis=0, prepend=previous[None])):
            signals[t:] += self._steps[: horizon - t, ..., : self._inputs] @ move
        outputs, doubt = signals[:, 0], np.abs(signals[:, 1:]).sum(axis=1)
        ends = np.array([outputs - doubt, outputs + doubt]) if len(self._family.C) > 1 else None
        held = inputs[np.minimum(np.arange(horizon), len(inputs) - 1)]
        return Plan(held, np.atleast_2d(disturbances), outputs, ends)


def _powers(C: Array, A: Array, count: int) -> Array:
    """C, C A, C A^2, ... along a new first axis."""
    products = np.empty((count, *C.shape))
    for t in range(count):
        products[t], C = C, C @ A
    return products
