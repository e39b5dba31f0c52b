"""What the outputs do if the inputs are held, and how far the uncertainty may change that."""

import math

import numpy as np

from ....plants.arrays import Array
from ....plants.directions import Family
from ....plants.discrete import Discrete, for_products

_FORGETTING = 2.0  # The slowest decay of an old move's doubt, in e-foldings for each horizon.


class Forecast:
    """The model's outputs come from the estimate. The directions give only their change from now.

    That change is due to past moves and measured disturbances that are still taking effect. It is
    followed in increments of the family's state, which vanish at rest. On a model that settles
    slowly or never they are made to fade, since the estimator learns the drift that they cause.
    """

    def __init__(self, augmented: Discrete, family: Family, horizon: int, inputs: int) -> None:
        self._family, self._inputs = family, inputs
        self._steps = family.step_response(horizon)
        from_state = _powers(augmented.C, augmented.A, horizon)
        self._nominal = np.concatenate(
            (from_state @ augmented.A, (from_state @ augmented.B).cumsum(0)), 2
        )
        self._doubts = _powers(family.C[1:], family.A, horizon).cumsum(axis=0)
        growth = Discrete(family.A, family.B, family.C[0], family.x0).growth
        slowest = math.exp(-_FORGETTING / horizon)
        self._fading = for_products(family.A * slowest / max(growth, slowest))
        self.reset()

    def reset(self) -> None:
        family = self._family
        self._increment = family.A @ family.x0 - family.x0
        self._drive = np.zeros(family.B.shape[1])

    def advance(self, state: Array, drive: Array, future_disturbances: Array | None) -> Array:
        """Return (outputs, 1 + p, horizon) for the last inputs and the present disturbances.

        Call it once a period.
        """
        family, m = self._family, self._inputs
        change, self._drive = drive - self._drive, drive
        # The inputs changed a period ago, and the disturbances change now.
        self._increment = self._increment + self._fading @ (family.B[:, :m] @ change[:m])
        increment = self._increment + family.B[:, m:] @ change[m:]
        self._increment = self._fading @ increment

        nominal = self._nominal @ np.concatenate((state, drive))
        free = np.concatenate((nominal[:, None], self._doubts @ increment), axis=1)
        if future_disturbances is not None:
            coming = np.diff(future_disturbances, axis=0, prepend=drive[None, m:])
            for t in np.flatnonzero(coming.any(axis=1)):
                free[t:] += self._steps[: len(free) - t, ..., m:] @ coming[t]
        return free.T


def _powers(C: Array, A: Array, count: int) -> Array:
    """C, C A, C A^2, ... along a new first axis."""
    products = np.empty((count, *C.shape))
    for t in range(count):
        products[t], C = C, C @ A
    return products
