"""The deviations of A x = b that keep x within limits, after Seif, Hassanein and Deif (1999).

G = inv(A), and `up` and `down` are the distances from x to its limits. A change in one row or
column of A has rank one, so the new x is a ratio of two functions that are linear in the change.
While A stays regular the denominator is positive, and each limit becomes a linear inequality. Its
worst case over the signs of the change takes the absolute value of each coefficient. That is exact,
and needs no assumption on the signs of x.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ....plants.arrays import Array, as_array
from ...arguments import as_count
from ..sensitivity.rounding import clean, clean_inverse, clean_product

_ON_THE_LIMIT = 1e-9


class Region(NamedTuple):
    """The deviations d >= 0 with P d <= r. No entry of P or r is negative."""

    P: Array
    r: Array

    def reach(self, directions: Array) -> Array:
        """Return the largest multiple of each column of `directions` that lies in the region."""
        return Region(self.P @ directions, self.r).individual()

    def individual(self) -> Array:
        """Return the largest value of each deviation alone."""
        ratios = np.full(self.P.shape, np.inf)
        np.divide(self.r[:, None], self.P, out=ratios, where=self.P > 0)
        return np.asarray(ratios.min(axis=0, initial=np.inf))


@dataclass(frozen=True)
class LimitedSystem:
    """A solved system, with a row of `pushes` and `room` for each of the k finite limits."""

    G: Array  # (n, n)
    x: Array  # (n,)
    pushes: Array  # (k, n) the rows of G, signed so that positive means towards the limit
    room: Array  # (k,)

    def rhs_region(self) -> Region:
        """The deviations of b."""
        return Region(np.abs(self.pushes), self.room)

    def row_region(self, row: int) -> Region:
        """The deviations of one row of A."""
        row = as_count("row", row, 0, len(self.x) - 1)
        return self._rank_one_region(np.outer(self.pushes[:, row], self.x), self.G[:, row])

    def column_region(self, column: int) -> Region:
        """The deviations of one column of A."""
        column = as_count("column", column, 0, len(self.x) - 1)
        return self._rank_one_region(self.pushes * self.x[column], self.G[column])

    def _rank_one_region(self, numerators: Array, denominator: Array) -> Region:
        P = clean(numerators + np.outer(self.room, denominator), np.abs(numerators))
        # The last row keeps A regular, which the limits do not when they are infinite or x is zero.
        return Region(np.abs(np.vstack((P, denominator))), np.append(self.room, 1.0))


def solve_system(A: ArrayLike, b: ArrayLike) -> tuple[Array, Array]:
    """Check A and b, and return inv(A) and x."""
    A = as_array("A", A, (None, None))
    if A.shape[0] != A.shape[1]:
        raise ValueError(f"A must be square, but has shape {A.shape[0]} x {A.shape[1]}")
    b = as_array("b", b, (len(A),))
    try:
        G = clean_inverse(A)
    except np.linalg.LinAlgError:
        raise ValueError("A must be invertible, but is singular to working precision") from None
    return G, clean_product(G, b)


def limited_system(A: ArrayLike, b: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> LimitedSystem:
    """Solve A x = b, and check that x lies within its limits."""
    G, x = solve_system(A, b)
    lower = broadcast_array("lower", lower, x.shape, allow_infinite=True)
    upper = broadcast_array("upper", upper, x.shape, allow_infinite=True)
    sizes = np.abs(G) @ np.abs(np.asarray(b, dtype=float).ravel())
    room = np.array([x - lower, upper - x])
    outside = np.flatnonzero((room < -_ON_THE_LIMIT * sizes).any(axis=0))
    if outside.size:
        i = outside[0]
        raise ValueError(
            f"lower and upper must enclose the solution of A x = b, "
            f"but x[{i}] = {x[i]:.10g} is outside [{lower[i]:.10g}, {upper[i]:.10g}]"
        )
    room = clean(np.maximum(room, 0.0), sizes).ravel()
    is_finite = np.isfinite(room)
    return LimitedSystem(G, x, np.vstack((-G, G))[is_finite], room[is_finite])


def broadcast_array(
    name: str, value: ArrayLike, shape: tuple[int, ...], *, allow_infinite: bool = False
) -> Array:
    """Return an array of the given shape, from such an array or from one number for all."""
    if np.isscalar(value):
        value = np.full(shape, value)
    return as_array(name, value, shape, allow_infinite=allow_infinite)
