"""The discrete algebraic Riccati equation. No solution is returned unless its residual is small.

Structure-preserving doubling comes first. SciPy's QZ method refuses a pole on the unit circle that
the cost does not see, which redundant inputs make, and is many times slower on the hundreds of
states that dead time makes. It takes over where doubling fails, as with nearly exact measurements.
"""

import numpy as np
from scipy.linalg import solve_discrete_are

from ...plants.arrays import Array

_DOUBLINGS = 45  # a horizon of 2**45 periods
_SETTLED = 1e-11
_RESIDUAL = 1e-9  # relative to X, in the Frobenius norm
_NEWTON_STEPS = 8
_EPSILON = np.finfo(float).eps


def solve_riccati(A: Array, G: Array, H: Array) -> Array | None:
    """The least X >= 0 with X = H + A'X (I + G X)^-1 A, or None if none is found.

    For the regulator, G = B R^-1 B' and H = Q. The caller scales the states alike. Where rounding
    spoils the least solution, the stabilising one stands in: they differ only if H misses an
    unstable mode.
    """
    if not np.isfinite(G + H).all():
        return None
    B, H = _factor(G), (H + H.T) / 2
    # Where the I of I + G H is lost in rounding, doubling can settle on a false solution.
    if _EPSILON * np.vdot(G, H) > 1e-4 and (X := _verified(A, B, H, _by_qz(A, B, H))) is not None:
        return X
    if (X := _by_doubling(A, G, H)) is None:
        return None
    X = _verified(A, B, H, X)
    return _verified(A, B, H, _by_qz(A, B, H)) if X is None else X


def stabilising_covariance(A: Array, C: Array, V1: Array, V2: Array) -> Array:
    """The X = A X A' - A X C' inv(V2 + C X C') C X A' + V1 of a stable filter, or LinAlgError."""
    if len(A) == 0:
        return A
    B = np.linalg.solve(np.linalg.cholesky(V2), C).T
    for solve, inputs in ((_by_doubling, B @ B.T), (_by_qz, B)):
        X = _verified(A.T, B, V1, solve(A.T, inputs, V1))
        if X is not None and spectral_radius(A - kalman_gain(A, C, V2, X) @ C) < 1:
            return X
    raise np.linalg.LinAlgError("the Riccati equation has no stabilising solution")


def kalman_gain(A: Array, C: Array, V2: Array, X: Array) -> Array:
    return np.asarray(np.linalg.solve(V2 + C @ X @ C.T, C @ X @ A.T).T, dtype=float)


def spectral_radius(A: Array) -> float:
    return float(np.abs(np.linalg.eigvals(A)).max(initial=0.0))


def _by_doubling(A: Array, G: Array, H: Array) -> Array | None:
    n = len(A)
    with np.errstate(all="ignore"):
        for _ in range(_DOUBLINGS):
            try:
                both = np.linalg.solve(np.eye(n) + G @ H, np.hstack([A, G]))
            except np.linalg.LinAlgError:
                return None
            gain = A.T @ H @ both[:, :n]
            A, G, H = A @ both[:, :n], G + A @ both[:, n:] @ A.T, H + gain
            G, H = (G + G.T) / 2, (H + H.T) / 2
            if not np.isfinite(H).all():
                return None
            sizes = np.abs(H.diagonal())
            if np.all(np.abs(gain.diagonal()) <= _SETTLED * (sizes + 1e-3 * sizes.max())):
                return H
    return None


def _by_qz(A: Array, B: Array, H: Array) -> Array | None:
    try:
        X: Array = solve_discrete_are(A, B, H, np.eye(B.shape[1]))
    except (ValueError, np.linalg.LinAlgError):
        return None
    return (X + X.T) / 2


def _verified(A: Array, B: Array, H: Array, X: Array | None) -> Array | None:
    """Return X once its residual is small, after Newton steps if it needs them, or else None.

    The residual is formed from B, because I + B B'X is too ill conditioned when inputs are cheap.
    """
    if X is None:
        return None
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            try:
                gain = kalman_gain(A.T, B.T, np.eye(B.shape[1]), X).T
            except np.linalg.LinAlgError:
                return None
            closed = A - B @ gain
            residual = H + closed.T @ X @ closed + gain.T @ gain - X
            rounding = _EPSILON * np.linalg.norm(np.abs(closed.T) @ np.abs(X) @ np.abs(closed))
            allowed = _RESIDUAL * np.linalg.norm(X) + rounding
            if not np.isfinite(allowed):
                return None
            if np.linalg.norm(residual) <= allowed:
                return X
            X = X + _newton_step(closed, residual, float(allowed))
    return None


def _newton_step(closed: Array, residual: Array, allowed: float) -> Array:
    """Sum D = residual + closed' D closed only as far as needed: a pole at 1 sums rounding."""
    D = residual
    for _ in range(_DOUBLINGS):
        if not np.linalg.norm(closed.T @ residual @ closed) > allowed / 10:
            break
        D, closed = D + closed.T @ D @ closed, closed @ closed
    return (D + D.T) / 2


def _factor(G: Array) -> Array:
    """Return B with B B' = G, without the directions that are rounding error."""
    sizes = np.sqrt(np.abs(G.diagonal()))
    units = np.where(sizes > 0, sizes, 1.0)
    values, vectors = np.linalg.eigh(G / units / units[:, None])
    kept = values > 2 * _EPSILON * values[-1]
    return np.asarray(sizes[:, None] * vectors[:, kept] * np.sqrt(values[kept]))
