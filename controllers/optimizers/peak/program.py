"""The compiled solver behind a small interface, with all its memory allocated once."""

from typing import NamedTuple

import numpy as np

from ....plants.arrays import Array, Mask
from ...status import Status
from .blas import dgemm_address
from .layout import LOWER, UPPER, Sizes, make_model, make_workspace
from .limits import FAR, PINNED, Limits, enforce, first_plan, inside
from .mehrotra import minimise
from .modes import modal_form

# From this order on, BLAS multiplies by a dense A faster than the tiles do.
_BLAS_ORDER = 224
_STATUSES = (Status.OPTIMAL, Status.ITERATION_LIMIT, Status.STALLED, Status.NUMERICAL_ERROR)


class Outcome(NamedTuple):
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
        matrices, modal = (A, B, rows), modal_form(A, B, rows, N)
        if hold:
            matrices = _with_held_input(*matrices, direct)
            modal = modal and _with_held_input(*modal, direct)
        self._given = make_model(*matrices)
        self._model = make_model(*modal) if modal else self._given
        outputs, states = matrices[2].shape
        squared = move_costs is not None
        use_blas = n >= _BLAS_ORDER and not modal and np.count_nonzero(A) > n * n / 2
        dgemm = dgemm_address() if use_blas else 0
        self._sizes = Sizes(states, m, N, M, groups, shared, width, outputs, squared, dgemm)
        self._move_costs = np.zeros(m) if move_costs is None else move_costs
        self._workspace = make_workspace(self._sizes)
        self._pairs, self._signals, _, self._inputs, _ = self._workspace
        limit = self._pairs.limit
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
        lingers: bool = False,
    ) -> Outcome:
        """`unit` is a typical size of each input, and `data_size` one of the outputs."""
        sizes, inputs = self._sizes, self._inputs
        inputs.x0[: len(x0)], inputs.unit[:] = x0, unit
        if self._hold:
            inputs.x0[len(x0) :] = u_previous - u_base
            self._start_moves(limits, u_previous, u_base, unit)
        else:
            start, pinned = inside(np.zeros(sizes.m), limits.lower, limits.upper, unit)
            self._start(start[:, None], pinned[:, None], limits.lower, limits.upper)
        inputs.proof.fill(0.0)
        code, iterations, cost, bound = minimise(
            sizes, self._given, self._model, *self._workspace,
            self._move_costs, data_size, tolerance, max_iterations, lingers,
        )  # fmt: skip
        u = inputs.best[sizes.outputs :, : sizes.M].T.copy()
        if self._hold:
            u = enforce(limits, u_previous, u_previous + u.cumsum(axis=0))
        y, multipliers = self._by_group(inputs.best), self._by_group(inputs.proof)
        return Outcome(_STATUSES[code], iterations, cost, bound, u, y, multipliers)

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
        outputs, M = self._sizes.outputs, self._sizes.M
        self._signals.y[outputs:, :M] = values
        self._inputs.curvature[:, :M] = self._move_costs[:, None] + PINNED * pinned
        self._limit(outputs, pinned, low, high)

    def _limit(self, row: int, pinned: Mask, low: Array, high: Array) -> None:
        limit = self._pairs.limit[:, row : row + self._sizes.m, : self._sizes.M]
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
