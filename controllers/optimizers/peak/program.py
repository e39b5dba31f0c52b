"""The compiled solver behind a small interface, with all its memory allocated once."""

from typing import NamedTuple

import numpy as np

from ....plants.arrays import Array, Mask
from ...status import Status
from .lanes import LANES, dgemm_address
from .layout import LOWER, UPPER, Sizes, make_model, make_workspace
from .limits import FAR, PINNED, Limits, enforce, first_plan, inside
from .mehrotra import Stopping, minimise

# From this order on, BLAS multiplies by a dense A faster than the tiles do.
_BLAS_ORDER = 224
_STATUSES = (Status.OPTIMAL, Status.ITERATION_LIMIT, Status.STALLED, Status.NUMERICAL_ERROR)
_WORST_CONDITION = 1e4  # of the eigenvectors


class ProgramSolution(NamedTuple):
    status: Status
    iterations: int
    cost: float
    lower_bound: float
    u: Array  # (M, m)
    y: Array  # (groups, width, N)
    multipliers: Array  # (groups, width, N)


class TrackingProgram:
    """The program of `layout`, for C of shape (groups, width, n).

    Write the bands into `upper` and `lower`, of shape (groups, width, N), then call `solve`.
    With `hold`, the unknowns are the moves and the inputs join the state; x then answers to
    u - `u_base`, and C may have m more columns, for the input that led to the state.
    """

    def __init__(
        self,
        A: Array,
        B: Array,
        C: Array,
        N: int,
        M: int,
        *,
        shared: int,
        hold: bool,
        move_costs: Array | None = None,
    ) -> None:
        (groups, width, columns), (n, m) = C.shape, B.shape
        rows, direct = np.hsplit(C.reshape(-1, columns), [n])
        self._hold, self._grouped = hold, groups * width
        matrices, modal = (A, B, rows), _modal_form(A, B, rows, N)
        if hold:
            matrices = _with_held_input(*matrices, direct)
            modal = modal and _with_held_input(*modal, direct)
        given = make_model(*matrices)
        model = make_model(*modal) if modal else given
        outputs, states = matrices[2].shape
        squared = move_costs is not None
        use_blas = n >= _BLAS_ORDER and not modal and np.count_nonzero(A) > n * n / 2
        dgemm = dgemm_address() if use_blas else 0
        self._sizes = Sizes(
            states, m, int(N), int(M), groups, int(shared), width, outputs, squared, dgemm
        )
        self._workspace = make_workspace(self._sizes, given, model)
        self._workspace.inputs.move_costs[:] = 0.0 if move_costs is None else move_costs
        limit = self._workspace.pairs.limit
        limit[UPPER, self._grouped :], limit[LOWER, self._grouped :] = FAR, -FAR
        if squared:  # A padded step with a band of no width would be degenerate, which is slow.
            limit[UPPER, : self._grouped : width], limit[LOWER, : self._grouped : width] = FAR, -FAR
        self.upper, self.lower = self._by_group(limit[UPPER]), self._by_group(limit[LOWER])

    def solve(
        self,
        x0: Array,
        limits: Limits,
        u_previous: Array,
        u_base: Array,
        unit: Array,
        data_size: float,
        tolerance: float,
        max_iterations: int,
        cautious: bool = False,
    ) -> ProgramSolution:
        """`unit` is a typical size of each input, and `data_size` one of the outputs."""
        sizes, inputs = self._sizes, self._workspace.inputs
        inputs.x0[: len(x0)], inputs.unit[:] = x0, unit
        if self._hold:
            inputs.x0[len(x0) :] = u_previous - u_base
            self._start_moves(limits, u_previous, u_base, unit)
        else:
            start, pinned = inside(np.zeros(sizes.m), limits.lower, limits.upper, unit)
            self._start(start[:, None], pinned[:, None], limits.lower, limits.upper)
        inputs.proof.fill(0.0)
        stop = Stopping(float(tolerance), int(max_iterations), float(data_size), cautious)
        code, iterations, cost, bound = minimise(sizes, self._workspace, stop)
        u = inputs.best[sizes.outputs :, : sizes.M].T.copy()
        if self._hold:
            u = enforce(limits, u_previous, u_previous + u.cumsum(axis=0))
        y, multipliers = self._by_group(inputs.best), self._by_group(inputs.proof)
        return ProgramSolution(_STATUSES[code], iterations, cost, bound, u, y, multipliers)

    def _by_group(self, signals: Array) -> Array:
        sizes = self._sizes
        return signals[: self._grouped].reshape(sizes.groups, sizes.width, -1)[..., : sizes.N]

    def _start_moves(self, limits: Limits, u_previous: Array, u_base: Array, unit: Array) -> None:
        plan, pinned = first_plan(limits, u_previous, unit, self._sizes.M)
        # The range limits the moves too. Saying so lets the lower bound cover every plan.
        span = np.maximum(limits.upper, u_previous) - np.minimum(limits.lower, u_previous)
        max_move = np.minimum(limits.max_move, 2 * span)
        self._start(
            np.diff(plan, axis=0, prepend=u_previous[None]).T, pinned.T, -max_move, max_move
        )
        self._limit(self._grouped, pinned.T, limits.lower - u_base, limits.upper - u_base)

    def _start(self, values: Array, pinned: Mask, low: Array, high: Array) -> None:
        outputs, M, inputs = self._sizes.outputs, self._sizes.M, self._workspace.inputs
        self._workspace.signals.y[outputs:, :M] = values
        inputs.curvature[:, :M] = inputs.move_costs[:, None] + PINNED * pinned
        self._limit(outputs, pinned, low, high)

    def _limit(self, row: int, pinned: Mask, low: Array, high: Array) -> None:
        limit = self._workspace.pairs.limit[:, row : row + self._sizes.m, : self._sizes.M]
        limit[UPPER] = np.where(pinned, FAR, np.minimum(high, FAR)[:, None])
        limit[LOWER] = np.where(pinned, -FAR, np.maximum(low, -FAR)[:, None])


def _with_held_input(A: Array, B: Array, C: Array, D: Array) -> tuple[Array, Array, Array]:
    """Return the model from the moves to the outputs and the inputs."""
    n, m = B.shape
    A_held, C_held = np.eye(n + m), np.zeros((len(C) + m, n + m))
    A_held[:n, :n], A_held[:n, n:] = A, B
    C_held[: len(C), :n], C_held[len(C) :, n:] = C, np.eye(m)
    C_held[: len(C), n : n + D.shape[1]] = D
    return A_held, A_held[:, n:], C_held


def _modal_form(A: Array, B: Array, C: Array, N: int) -> tuple[Array, Array, Array] | None:
    """Return the model with a block-diagonal A, or None if that would not pay or be safe."""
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
