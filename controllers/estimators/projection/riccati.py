"""The plain Riccati equation, X = A X A' - A X C' inv(V2 + C X C') C X A' + V1."""

from contextlib import suppress

import numpy as np
from scipy.linalg import solve_discrete_are

from ....plants.arrays import Array
from ...solvers import riccati as doubling
from .gramians import gramian_factor
from .stein import symmetric


def kalman_gain(A: Array, C: Array, V2: Array, X: Array) -> Array:
    return np.asarray(np.linalg.solve(V2 + C @ X @ C.T, C @ X @ A.T).T, dtype=float)


def spectral_radius(A: Array) -> float:
    return float(np.abs(np.linalg.eigvals(A)).max(initial=0.0))


def solve_riccati(A: Array, C: Array, V1: Array, V2: Array) -> Array:
    """Return the stabilising solution, or raise LinAlgError.

    Doubling is many times faster than SciPy's QZ method, and is not troubled by repeated poles.
    QZ takes over where doubling fails: unstable modes without noise, or nearly exact measurements.
    """
    if len(A) == 0:
        return A
    with suppress(np.linalg.LinAlgError, FloatingPointError), np.errstate(over="raise"):
        X = doubling.solve_riccati(A.T, C.T @ np.linalg.solve(V2, C), V1)
        if X is not None:
            gain = kalman_gain(A, C, V2, X)
            closed = A - gain @ C
            residual = np.linalg.norm(closed @ X @ closed.T + gain @ V2 @ gain.T + V1 - X)
            if residual <= 1e-9 * np.linalg.norm(X) and spectral_radius(closed) < 1:
                return X
    try:
        X = symmetric(solve_discrete_are(A.T, C.T, V1, V2))
    except ValueError as error:
        raise np.linalg.LinAlgError(str(error)) from None
    if spectral_radius(A - kalman_gain(A, C, V2, X) @ C) >= 1:
        raise np.linalg.LinAlgError("the Riccati equation has no stabilising solution")
    return X


def kalman_error_factor(A: Array, C: Array, noise: Array) -> Array:
    """Return a factor of the solution for a stable A, V1 = noise noise' and V2 = I.

    Newton's method in square roots makes the small variances accurate, not only the large ones.
    """
    V2 = np.eye(len(C))
    try:
        X = solve_riccati(A, C, noise @ noise.T, V2)
    except np.linalg.LinAlgError:
        X = np.zeros_like(A)  # no gain at all is a slow start, but a stabilising one
    for step in range(60):
        gain = kalman_gain(A, C, V2, X)
        factor = gramian_factor(A - gain @ C, np.hstack([noise, gain]))
        previous, X = X, factor @ factor.T
        fall = np.trace(previous - X) / (np.trace(X) or 1.0)
        # After the first step the variances can only fall, until rounding error takes over.
        if (fall if step else abs(fall)) <= 1e-11:
            return factor
    raise np.linalg.LinAlgError("Newton's method did not converge")
