"""Checks on the matrices and numbers that a caller passes."""

from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from ....plants.arrays import Array, as_array
from .stein import symmetric


def as_filled(name: str, value: ArrayLike, shape: tuple[int | None, int | None]) -> Array:
    matrix = as_array(name, value, shape)
    if matrix.size == 0:
        raise ValueError(f"{name} must have at least one row and one column, but is empty")
    return matrix


def as_square(name: str, value: ArrayLike) -> Array:
    matrix = as_filled(name, value, (None, None))
    return as_array(name, matrix, (len(matrix), len(matrix)))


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
    return symmetric(matrix)


def as_count(name: str, value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 0:
        raise ValueError(f"{name} must be a whole number, 0 or more, but is {value!r}")
    return int(value)


def as_positive(name: str, value: float) -> float:
    number = float(as_array(name, value, ()))
    if number <= 0:
        raise ValueError(f"{name} must be above 0, but is {value!r}")
    return number
