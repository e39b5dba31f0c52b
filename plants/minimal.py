"""Find the persistent modes, those that do not decay, that no output shows or no input reaches.

Two channels that share an integrator or an unstable pole each get a copy of it. The copies would
run away from each other, although the plant has only one such mode. Spare modes that decay do no
harm, and stay.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import linalg, sparse

from .arrays import Array, Indices
from .matrices import Operator, compact, dense
from .system import require_dense

ON_THE_CIRCLE = 1 - 1e-9
_NEGLIGIBLE = 1e-10


def without_hidden_modes(A: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    """An equal system on some of the states."""
    size = _visibility(A, C)
    balanced = size[:, None] * A / size
    hidden = _hidden(balanced, _unit_rows(C / size))
    if not hidden.size:
        return A, B, C
    dropped, kept, share = _eliminated(hidden.T, _shares(balanced.T))
    share = share.T * size[dropped] / size[kept, None]
    return (A[kept] - share @ A[dropped])[:, kept], B[kept] - share @ B[dropped], C[:, kept]


def unreachable_modes(
    groups: Sequence[Array],
    units: Sequence[float],
    from_lines: Operator,
    from_drives: Operator,
    shift: Operator,
    entering: Operator,
) -> tuple[Indices, Array]:
    """The states that such modes tie to the others, and the rows that give them from (x, s).

    x+ = diag(groups) x + from_lines s + from_drives v, and s+ = shift s + entering v are the
    delay lines. `units` has the rough size of each group's states.
    """
    size = np.repeat(units, [len(A) for A in groups])
    modal = [_persistent(A.T) for A in groups]
    require_dense(sum(len(T) for T, _ in modal), "sorting out the integrators", "State fewer.")
    poles = linalg.block_diag(*(T.T for T, _ in modal))
    if not poles.size:
        return np.zeros(0, dtype=int), np.zeros((0, 0))
    # The modes W x + Z s answer to the present drive alone: Z counts what is still on its way.
    W = compact(sparse.block_diag([basis.T for _, basis in modal]) / size)
    undo = compact(np.linalg.inv(poles))
    Z = term = undo @ dense(W @ from_lines)
    while term.any():
        term = undo @ (term @ shift)
        Z = Z + term
    effects = dense(W @ from_drives) + Z @ entering
    reach = _visibility(poles.T, effects.T)
    unreached = _hidden(reach[:, None] * poles.T / reach, _unit_rows(effects.T / reach)).T / reach
    ties = np.hstack([unreached @ W * size, unreached @ Z])
    if not len(ties):
        return np.zeros(0, dtype=int), ties
    carrying = np.pad(np.concatenate([_shares(A) for A in groups]), (0, Z.shape[1]))
    dropped, kept, share = _eliminated(ties, carrying)
    size, follows = np.pad(size, (0, Z.shape[1]), constant_values=1.0), np.zeros(ties.shape)
    follows[:, kept] = -share * size[dropped, None] / size[kept]
    return dropped, follows


def _eliminated(ties: Array, carrying: Array) -> tuple[Indices, Indices, Array]:
    """Solve ties @ x = 0 as x[dropped] = -share @ x[kept].

    Dropping whole states, those that carry the modes, keeps the zeros of the matrices.
    """
    order = linalg.qr(ties * carrying, mode="r", pivoting=True)[1]
    dropped, kept = order[: len(ties)], np.sort(order[len(ties) :])
    share = np.linalg.solve(ties[:, dropped], ties[:, kept])
    return dropped, kept, np.where((np.abs(share) > 1e-14) | (carrying[kept] == 0), share, 0.0)


def _shares(A: Array) -> Array:
    """How much of each state lies in the subspace of the persistent modes."""
    return np.asarray(np.linalg.norm(_persistent(A)[1], axis=1))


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
