"""Remove the modes that do not decay and that no output shows.

Two channels that share an integrator or an unstable pole each get a copy of it. The copies would
run away from each other, although the plant has only one such mode. Hidden modes that decay do
no harm, and stay.
"""

import math

import numpy as np
from scipy import linalg

from .arrays import Array, Indices

ON_THE_CIRCLE = 1 - 1e-9
_NEGLIGIBLE = 1e-10


def without_spare_modes(A: Array, B: Array, C: Array, units: Array) -> tuple[Array, Array, Array]:
    """Without what is hidden or out of reach. `units` gives the rough size of each state."""
    A, B, C, seen = _shown(A * units / units[:, None], B / units[:, None], C * units)
    A, C, B, reached = _shown(A.T, C.T, B.T)
    units = units[seen][reached]
    return A.T * units[:, None] / units, B.T * units[:, None], C.T / units


def without_hidden_modes(A: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    """An equal system on some of the states."""
    return _shown(A, B, C)[:3]


def _shown(A: Array, B: Array, C: Array) -> tuple[Array, Array, Array, Indices]:
    """Without what no output shows, and the states kept. Transposed: what no input reaches."""
    size = _visibility(A, C)
    balanced = size[:, None] * A / size
    hidden = _hidden(balanced, _unit_rows(C / size))
    if not hidden.size:
        return A, B, C, np.arange(len(A))

    # Eliminating whole states, those that carry the modes, keeps the zeros of the matrices.
    carried = np.linalg.norm(_persistent(balanced.T)[1], axis=1)
    order = linalg.qr(hidden.T * carried, mode="r", pivoting=True)[1]
    dropped, kept = order[: hidden.shape[1]], np.sort(order[hidden.shape[1] :])
    share = np.linalg.solve(hidden[dropped].T, hidden[kept].T).T
    share = np.where(np.abs(share) > 1e-14, share, 0.0) * size[dropped] / size[kept, None]
    return (A[kept] - share @ A[dropped])[:, kept], B[kept] - share @ B[dropped], C[:, kept], kept


def _visibility(A: Array, C: Array) -> Array:
    """How much each state shows in the outputs. Scaled by this, states have no units."""
    radius = max(np.abs(np.linalg.eigvals(A)).max(), 1.0) * (1 + 1 / len(A))
    shown = np.linalg.solve(radius * np.exp(0.1j) * np.eye(len(A)) - A.T, _unit_rows(C).T)
    size = np.linalg.norm(shown, axis=1)
    return np.where(size > 1e-14 * size.max(), size, size.max() or 1.0)


def _unit_rows(C: Array) -> Array:
    lengths = np.linalg.norm(C, axis=1)
    return np.asarray(C[lengths > 0] / lengths[lengths > 0, None])


def _persistent(A: Array) -> tuple[Array, Array]:
    """A on the subspace of its persistent modes, and an orthonormal basis of that subspace."""
    T, Z, count = linalg.schur(A, sort=lambda re, im: math.hypot(re, im) > ON_THE_CIRCLE)
    return T[:count, :count], Z[:, :count]


def _hidden(A: Array, C: Array) -> Array:
    """A basis of the persistent subspace that C, C A, C A^2, ... do not see."""
    T, persistent = _persistent(A)
    seen, fresh = np.zeros((0, len(T))), C @ persistent
    while fresh.size and len(seen) < len(T):
        for _ in range(2):
            fresh = fresh - fresh @ seen.T @ seen
        _, strengths, directions = np.linalg.svd(fresh, full_matrices=False)
        fresh = directions[strengths > _NEGLIGIBLE]
        seen = np.vstack([seen, fresh])
        fresh = fresh @ T
    return np.asarray(persistent @ np.linalg.svd(seen)[2][len(seen) :].T)
