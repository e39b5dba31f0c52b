"""The arguments of `scipy.optimize.linprog`, checked and put in one form.

With n variables and m rows, A stacks A_ub on A_eq, and the constraints are
lower <= (x, A x) <= upper. An *entry* is one of those n + m values. A *limit* is one of the
m + 2 n numbers in (b_ub, b_eq, lower bounds, upper bounds), in that order.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ....plants.arrays import Array, Indices, as_array

# HiGHS, and so linprog, reads a bound of this size as none.
_NO_BOUND = 1e20


class Constraint(NamedTuple):
    """A row ("b_ub", "b_eq"), a bound ("lower", "upper") or a variable with no bound ("free")."""

    kind: str
    number: int


@dataclass(frozen=True)
class Constraints:
    """lower <= (x, A x) <= upper, of which the first `inequalities` rows come from A_ub."""

    A: Array
    lower: Array
    upper: Array
    inequalities: int

    def limit_numbers(self, entries: Indices, sides: Array) -> Indices:
        """Return which limit each entry meets on its side: -1 for lower, +1 for upper."""
        m, n = self.A.shape
        return np.asarray(np.where(entries >= n, entries - n, m + entries + n * (sides > 0)))

    def names(self, entries: Indices, sides: Array) -> tuple[Constraint, ...]:
        """Name the constraint that each entry meets on its side, which is 0 for none."""
        return tuple(map(self._name, entries.tolist(), sides.tolist()))

    def split(self, limits: Any) -> list[Any]:
        """Split an array with a row for each limit into b_ub, b_eq, lower and upper."""
        m, n = self.A.shape
        return np.split(limits, [self.inequalities, m, m + n])

    def _name(self, entry: int, side: float) -> Constraint:
        row = entry - self.A.shape[1]
        if row < 0:
            return Constraint("upper" if side > 0 else "lower" if side < 0 else "free", entry)
        if row < self.inequalities:
            return Constraint("b_ub", row)
        return Constraint("b_eq", row - self.inequalities)


def read_costs(c: ArrayLike) -> Array:
    """Return the cost vector, which sets the number of variables."""
    costs = as_array("c", c, (None,))
    if not costs.size:
        raise ValueError("c must hold a cost for each variable, but is empty")
    return costs


def read_constraints(
    n: int | None, A_ub: Any, b_ub: Any, A_eq: Any, b_eq: Any, bounds: Any
) -> Constraints:
    """Check linprog's constraint arguments for n variables, or for as many as A_eq has columns."""
    A_eq, b_eq = _read_rows("eq", A_eq, b_eq, n)
    n = A_eq.shape[1]
    A_ub, b_ub = _read_rows("ub", A_ub, b_ub, n)
    low, high = _read_bounds(bounds, n).T
    lower = np.concatenate((low, np.full(len(b_ub), -np.inf), b_eq))
    upper = np.concatenate((high, b_ub, b_eq))
    lower[lower <= -_NO_BOUND] = -np.inf
    upper[upper >= _NO_BOUND] = np.inf
    return Constraints(np.vstack((A_ub, A_eq)), lower, upper, len(b_ub))


def _read_rows(kind: str, A: Any, b: Any, n: int | None) -> tuple[Array, Array]:
    if (A is None) != (b is None):
        missing = "A" if A is None else "b"
        raise ValueError(f"A_{kind} and b_{kind} go together, but {missing}_{kind} is missing")
    if A is None:
        return np.zeros((0, n or 0)), np.zeros(0)
    matrix = as_array(f"A_{kind}", A.toarray() if sparse.issparse(A) else A, (None, n))
    with suppress(ValueError):  # linprog takes a column too
        b = as_array(f"b_{kind}", b, (len(matrix), 1))[:, 0]
    return matrix, as_array(f"b_{kind}", b, (len(matrix),))


def _read_bounds(bounds: Any, n: int) -> Array:
    pairs = np.array((0, None) if bounds is None else bounds, dtype=object, ndmin=2)
    if pairs.shape not in ((1, 2), (n, 2)):
        raise ValueError(
            f"bounds must be one (lower, upper) pair or {n} of them, but has shape {pairs.shape}"
        )
    filled = [
        (-np.inf if low is None else low, np.inf if high is None else high) for low, high in pairs
    ]
    array = as_array("bounds", filled, (None, 2), allow_infinite=True)
    if np.any(array == [np.inf, -np.inf]):
        raise ValueError("bounds must not have a lower bound of +inf or an upper bound of -inf")
    return np.broadcast_to(array, (n, 2))
