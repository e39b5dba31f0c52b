"""The matrix of the constraints, and the Hessian that its penalised rows make."""

from typing import Protocol

import numpy as np
from scipy.linalg import blas, lapack

from ....plants.arrays import Array, Indices

_ROWS_AT_ONCE = 2000
_WORN = 1e3  # how much heavier a Hessian may once have been, before it is summed again


class Rows(Protocol):
    """A matrix A that need not be stored."""

    @property
    def size(self) -> int:
        """The number of columns."""

    @property
    def squares(self) -> Array:
        """The squared length of each row."""

    def times(self, t: Array) -> Array:
        """A t."""

    def transposed_times(self, y: Array) -> Array:
        """A' y."""

    def take(self, rows: Indices) -> Array:
        """A[rows], for rising row numbers, as a new array."""


class StoredRows:
    """A matrix that is stored."""

    def __init__(self, A: Array) -> None:
        self.A = np.ascontiguousarray(A)
        self.size, self.squares = A.shape[1], np.einsum("ij,ij->i", A, A)

    def times(self, t: Array) -> Array:
        return np.asarray(self.A.dot(t))

    def transposed_times(self, y: Array) -> Array:
        return np.asarray(self.A.T.dot(y))

    def take(self, rows: Indices) -> Array:
        return self.A.take(rows, axis=0)


class Hessian:
    """I + A'WA, updated by the rows whose weights change."""

    def __init__(self, rows: Rows) -> None:
        self._rows, self._weights, self._heaviest = rows, np.zeros(len(rows.squares)), np.inf
        self._H = self._L = np.zeros((0, 0))

    def factorise(self, weights: Array) -> Array | None:
        """The lower Cholesky factor for these weights, or None if there is none."""
        trace, change = 1 + weights.dot(self._rows.squares), weights - self._weights
        # Rows that are taken out again leave their round-off, so heavy ones call for a new start.
        if self._heaviest > _WORN * trace:
            self._H, change, self._heaviest = np.eye(self._rows.size, order="F"), weights, trace
        changed = (change != 0).nonzero()[0]
        rising = change[changed] > 0
        for sign, group in ((1.0, changed[rising]), (-1.0, changed[~rising])):
            for first in range(0, len(group), _ROWS_AT_ONCE):
                rows = group[first : first + _ROWS_AT_ONCE]
                A = self._rows.take(rows).T
                A *= np.sqrt(sign * change[rows])
                self._H = blas.dsyrk(sign, A, 1.0, self._H, 0, 1, 1)  # the lower half, in place
        self._weights, self._heaviest = weights, max(self._heaviest, trace)
        if len(changed):
            self._L, failure = lapack.dpotrf(self._H, lower=True, clean=False)
            return None if failure else self._L
        return self._L

    def solve(self, gradient: Array) -> Array:
        """The inverse of the Hessian, times a vector."""
        half = blas.dtrsv(self._L, gradient, lower=True)
        return np.asarray(blas.dtrsv(self._L, half, lower=True, trans=True))
