"""Tolerances in closed form: one number says how far the data of A x = b may move either way.

Within a tolerance, every solution stays in lower <= x <= upper. Limits may be infinite. Where it is
singularity that ends the tolerance, the end itself is excluded.
"""

import numpy as np
from numpy.typing import ArrayLike

from ....plants.arrays import Array
from ...arguments import as_weights
from .system import Region, limited_system


def element_tolerances(A: ArrayLike, b: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> Array:
    """Return how far each entry of A alone may move either way, with shape (n, n)."""
    system = limited_system(A, b, lower, upper)
    n = len(system.x)
    return np.array([system.row_region(row).individual() for row in range(n)]).reshape(n, n)


def row_tolerance(
    A: ArrayLike,
    b: ArrayLike,
    lower: ArrayLike,
    upper: ArrayLike,
    row: int,
    *,
    weights: ArrayLike | None = None,
) -> float:
    """Return the largest t for which all of A[row] may move at once, each entry by t * weight.

    The weights default to 1; abs(A[row]) gives a relative tolerance.
    """
    return _equal_deviation(limited_system(A, b, lower, upper).row_region(row), weights)


def column_tolerance(
    A: ArrayLike,
    b: ArrayLike,
    lower: ArrayLike,
    upper: ArrayLike,
    column: int,
    *,
    weights: ArrayLike | None = None,
) -> float:
    """Return the largest t for which all of A[:, column] may move at once, each by t * weight.

    The weights default to 1; abs(A[:, column]) gives a relative tolerance.
    """
    return _equal_deviation(limited_system(A, b, lower, upper).column_region(column), weights)


def rhs_tolerance(
    A: ArrayLike,
    b: ArrayLike,
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    weights: ArrayLike | None = None,
) -> float:
    """Return the largest t for which all of b may move at once, each entry by t * weight.

    The weights default to 1; abs(b) gives a relative tolerance.
    """
    return _equal_deviation(limited_system(A, b, lower, upper).rhs_region(), weights)


def _equal_deviation(region: Region, weights: ArrayLike | None) -> float:
    return float(region.reach(as_weights("weights", weights, region.P.shape[1])[:, None])[0])
