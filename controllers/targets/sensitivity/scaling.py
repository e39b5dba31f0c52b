"""An LP solver that takes its data in any units."""

import numpy as np
from scipy import sparse

from ....plants.arrays import Array, Indices, Mask
from ...solvers.lp import LinearProgram
from ...status import Status
from .problem import Constraints
from .rounding import balance

_WIDEST_SPREAD = 1e4


class ScaledProgram:
    """HiGHS on a copy of the constraints whose numbers are near one, or on them as they stand."""

    def __init__(self, constraints: Constraints, *, rescale: bool = True) -> None:
        A = constraints.A
        self._size = n = A.shape[1]
        self._units = np.ones(n + len(A))
        self._parts = np.zeros(n + len(A), dtype=np.intp)
        if rescale:
            rows, columns = balance(A)
            self._units = np.concatenate((columns, 1 / rows))
            # Balancing leaves one factor open in each part that shares no row with the rest.
            self._parts = _independent_parts(A)
            limits = np.column_stack((constraints.lower, constraints.upper))
            self._units *= _typical_sizes(limits / self._units[:, None], self._parts)
        self._program = LinearProgram(A * self._units[:n] / self._units[n:, None])

    def solve(self, c: Array, lower: Array, upper: Array) -> tuple[Status, Array]:
        """Return the status, and the entries (x, A x) at the minimum of c'x."""
        costs = c * self._units[: self._size]
        costs /= _typical_sizes(costs, self._parts[: self._size])
        solution = self._program.solve(costs, lower / self._units, upper / self._units)
        return solution.status, solution.values * self._units

    def basic(self) -> Mask:
        """Mark the entries that are basic at the last optimum."""
        return self._program.basic()


def _independent_parts(A: Array) -> Indices:
    from scipy.sparse.csgraph import connected_components

    m, n = A.shape
    rows, columns = np.nonzero(A)
    links = sparse.coo_array((np.ones(len(rows)), (n + rows, columns)), shape=(n + m, n + m))
    return np.asarray(connected_components(links, directed=False)[1], dtype=np.intp)


def _typical_sizes(values: Array, parts: Indices) -> Array:
    """Return for each row of `values` a power of two near the small values of its part.

    Small numbers drown in the solver's tolerances, so the least sets the scale, unless it is so far
    below the median that it may be rounding.
    """
    typical = np.ones(len(values))
    for part in np.unique(parts):
        sizes = np.abs(values[parts == part])
        sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
        if sizes.size:
            typical[parts == part] = max(sizes.min(), np.median(sizes) / _WIDEST_SPREAD)
    return np.exp2(np.round(np.log2(typical)))
