"""Coordinates in which a dense A is block diagonal, and so as cheap as a sparse one."""

import numpy as np

from ....plants.arrays import Array
from .lanes import LANES

_WORST_CONDITION = 1e4


def modal_form(A: Array, B: Array, C: Array, N: int) -> tuple[Array, Array, Array] | None:
    """Return the model in real modal coordinates, or None if that would not pay or be safe."""
    n = len(A)
    if n <= 2 * LANES or N < 50 or np.count_nonzero(A) < 4 * n:
        return None
    try:
        poles, vectors = np.linalg.eig(A)
        # Conjugate pairs go first, so that no 2 x 2 block straddles two strips.
        upper, real = np.flatnonzero(poles.imag > 0), np.flatnonzero(poles.imag == 0)
        paired = 2 * len(upper)
        V = np.empty((n, n))
        V[:, :paired:2], V[:, 1:paired:2] = vectors[:, upper].real, vectors[:, upper].imag
        V[:, paired:] = vectors[:, real].real
        inverse = np.linalg.inv(V)
    except np.linalg.LinAlgError:
        return None
    # The columns of V have length one at most, so this is about its condition number.
    if not np.abs(inverse).max() < _WORST_CONDITION / n or np.abs(poles).max() > 1:
        return None
    blocks = np.diag(np.concatenate((np.repeat(poles[upper].real, 2), poles[real].real)))
    first = np.arange(0, paired, 2)
    blocks[first, first + 1], blocks[first + 1, first] = poles[upper].imag, -poles[upper].imag
    return blocks, inverse @ B, C @ V
