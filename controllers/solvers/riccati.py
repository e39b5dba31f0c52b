"""The discrete algebraic Riccati equation, by structure-preserving doubling.

SciPy's QZ solver refuses a pole on the unit circle that the cost does not see, which redundant
inputs make, and is many times slower on the hundreds of states that dead time makes.
"""

import numpy as np

from ...plants.arrays import Array

_DOUBLINGS = 45  # a horizon of 2**45 periods
_SETTLED = 1e-11


def solve_riccati(A: Array, G: Array, H: Array) -> Array | None:
    """The least X >= 0 with X = H + A'X (I + G X)^-1 A, or None if there is none.

    For the regulator, G = B R^-1 B' and H = Q. The caller scales the states alike.
    """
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
