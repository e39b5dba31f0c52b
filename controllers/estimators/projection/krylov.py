"""GMRES on matrices. On these small systems, SciPy's own steps cost as much as the products."""

from collections.abc import Callable

import numpy as np

from ....plants.arrays import Array

_MOST_VECTORS = 120


def gmres(operator: Callable[[Array], Array], target: Array, tolerance: float) -> Array:
    """The X whose operator(X) is within the share `tolerance` of `target`, or the nearest found."""
    size = float(np.linalg.norm(target))
    if not 0 < size < np.inf:
        return target
    most = min(_MOST_VECTORS, target.size)
    basis, H = np.empty((most + 1, target.size)), np.zeros((most + 1, most))
    basis[0] = target.ravel() / size
    # The residual lies along the vector `null` with null' H = 0, and is size / |null| long.
    null = np.ones(most + 1)
    for k in range(1, most + 1):
        vector, column = operator(basis[k - 1].reshape(target.shape)).ravel(), H[:k, k - 1]
        for _ in range(2):  # one pass of Gram-Schmidt leaves too much
            shares = basis[:k] @ vector
            vector = vector - shares @ basis[:k]
            column += shares
        H[k, k - 1] = rest = np.linalg.norm(vector)
        if not np.isfinite(rest):
            raise np.linalg.LinAlgError("the operator overflows")
        entry = -null[:k] @ column
        if rest <= tolerance * np.hypot(rest * np.linalg.norm(null[:k]), entry):
            break
        basis[k], null[k] = vector / rest, entry / rest
    weights = np.linalg.lstsq(H[: k + 1, :k], size * np.eye(k + 1)[0])[0]
    return np.asarray(weights @ basis[:k]).reshape(target.shape)
