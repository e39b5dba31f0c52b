"""Some outputs of every corner over the horizon, with its offset and with no drive from now on.

A forecast maps `Corners.known` to an array with a row for each step, and a column for each of
those outputs, corner by corner.
"""

from collections.abc import Callable

import numpy as np

from ....plants.arrays import Array, Indices
from ....plants.matrices import dense
from ....plants.system import System
from .corners import Corners

_SMALL_TABLE = 100_000  # entries for one corner, whose product then beats asking its model


def forecast(corners: Corners, outputs: Indices) -> Callable[[Array], Array]:
    """The quicker kind for a model of this size."""
    states = corners.systems[0].states + corners.estimator.augmented.states
    is_small = len(corners.steps) * len(outputs) * states <= _SMALL_TABLE
    return (_Tabulated if is_small else _Asked)(corners, outputs)


class _Asked:
    """Asks each model for its free response."""

    def __init__(self, corners: Corners, outputs: Indices) -> None:
        horizon, self._outputs, self._end = len(corners.steps), outputs, corners.starts[-1]
        self._of_offset = corners.estimator.augmented.free_response(horizon)
        self._of_state = [
            (system.free_response(horizon), slice(start, start + system.states))
            for system, start in zip(corners.systems, corners.starts, strict=False)
        ]

    def __call__(self, known: Array) -> Array:
        offsets = known[self._end :].reshape(len(self._of_state), -1)
        each = [
            (free(known[own]) + self._of_offset(offset))[:, self._outputs]
            for (free, own), offset in zip(self._of_state, offsets, strict=True)
        ]
        return np.hstack(each)


class _Tabulated:
    """A table for each corner, padded to a common size, and one for all offsets."""

    def __init__(self, corners: Corners, outputs: Indices) -> None:
        self._horizon, self._end = len(corners.steps), corners.starts[-1]
        self._of_offset = _table(corners.estimator.augmented.whole, outputs, self._horizon)
        most = max(system.states for system in corners.systems)
        self._places = np.minimum(corners.starts[:-1, None, None] + np.arange(most), self._end)
        self._of_state = np.zeros((len(corners.systems), most, self._of_offset.shape[1]))
        for table, system in zip(self._of_state, corners.systems, strict=True):
            table[: system.states] = _table(system, outputs, self._horizon)

    def __call__(self, known: Array) -> Array:
        y = known[self._end :].reshape(len(self._of_state), -1).dot(self._of_offset)
        y += (known[self._places] @ self._of_state)[:, 0]
        return np.asarray(y.reshape(-1, self._horizon).T)


def _table(system: System, outputs: Indices, horizon: int) -> Array:
    """The free response of each state: (states, outputs and within them steps)."""
    A, _, C = system.matrices()
    rows = [dense(C)[outputs]]
    for _ in range(horizon):
        rows.append(rows[-1] @ A)
    return np.transpose(rows[1:], (2, 1, 0)).reshape(system.states, len(outputs) * horizon)
