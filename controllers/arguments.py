"""Checks on the matrices and numbers that a caller passes to an exported function."""

import math
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from ..plants.arrays import Array, as_array


def as_filled(name: str, value: ArrayLike, shape: tuple[int | None, int | None]) -> Array:
    matrix = as_array(name, value, shape)
    if matrix.size == 0:
        raise ValueError(f"{name} must have at least one row and one column, but is empty")
    return matrix


def as_square(name: str, value: ArrayLike) -> Array:
    matrix = as_filled(name, value, (None, None))
    rows, columns = matrix.shape
    if rows != columns:
        raise ValueError(f"{name} must be square, but has shape {rows} x {columns}")
    return matrix


def as_covariance(name: str, value: ArrayLike, size: int, *, definite: bool = False) -> Array:
    """Judge symmetry and sign on the correlations, so that units do not matter."""
    matrix = as_array(name, value, (size, size))
    variances = np.abs(np.diag(matrix))
    # A variance that should be zero may come as rounding error of the largest.
    floor = 0.0 if definite else 1e-6 * variances.max()
    sizes = np.sqrt(np.where(variances + floor > 0, variances + floor, 1.0))
    correlations = matrix / np.outer(sizes, sizes)
    if np.abs(correlations - correlations.T).max() > 1e-8:
        gap = np.abs(matrix - matrix.T).max()
        raise ValueError(f"{name} must be symmetric, but differs from its transpose by {gap:.3g}")
    if np.linalg.eigvalsh(correlations)[0] <= (1e-14 if definite else -1e-8):
        kind = "definite" if definite else "semidefinite"
        least = np.linalg.eigvalsh(matrix)[0]
        raise ValueError(f"{name} must be positive {kind}, but has the eigenvalue {least:.3g}")
    return (matrix + matrix.T) / 2


def as_count(name: str, value: object, least: int = 0, most: int | None = None) -> int:
    if isinstance(value, int | Integral) and not isinstance(value, bool):
        count = int(value)
        if count >= least and (most is None or count <= most):
            return count
    allowed = f"of at least {least}" if most is None else f"from {least} to {most}"
    raise ValueError(f"{name} must be a whole number {allowed}, but is {value!r}")


def as_fraction(name: str, value: float) -> float:
    if not (isinstance(value, float | Real) and 0 < value < 1):
        raise ValueError(f"{name} must be a number above 0 and below 1, but is {value!r}")
    return float(value)


def as_flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, but is {value!r}")
    return bool(value)


def as_choice(name: str, value: object, *allowed: str) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be {' or '.join(map(repr, allowed))}, but is {value!r}")
    return value


def per_item(name: str, value: ArrayLike, count: int, *, allow_infinite: bool = False) -> Array:
    """Check an argument that is one number for all, or one for each of `count` items."""
    if isinstance(value, float) and (math.isfinite(value) or (allow_infinite and value == value)):
        return np.full(count, value)  # a small problem is solved in less time than the full check
    array = as_array(name, value, (None,), allow_infinite=allow_infinite)
    if len(array) not in (1, count):
        raise ValueError(f"{name} must be one number or {count} of them, but has {len(array)}")
    return np.resize(array, count)


def non_negative(name: str, array: Array) -> Array:
    if array.min(initial=0.0) < 0:
        raise ValueError(f"{name} must not be negative, but holds {array.min():g}")
    return array


def as_weights(name: str, weights: ArrayLike | None, count: int) -> Array:
    """Return `count` weights from as many numbers, from one for all, or from None for ones."""
    return non_negative(name, per_item(name, 1.0 if weights is None else weights, count))
