"""The problem of `LeastDistance`, for thousands of rows of which few decide the answer.

    minimise  |t|^2 + sum of excess^2 / softness,  where excess = max(A t - upper, lower - A t, 0)

Each round puts every row in one of three sets, and solves the smaller problem that results:

    penalised  Soft, and taken to be passed. Its cost is then a plain square, which goes into the
               Hessian I + A'WA, with W = 1 / softness. This is Newton's method on a piecewise
               quadratic cost, and moves any number of rows at once.
    working    Hard, or near its bound. DAQP treats it exactly.
    screened   Taken to be within its bounds, and left out.

One product A t then tests the guess on all rows. The rounds end, because a row goes back to being
screened only if it was wrongly penalised, and after a few such times it never is penalised again.
"""

import numpy as np
from scipy.linalg import blas, lapack

from ....plants.arrays import Array, Indices
from ...status import Status
from ..qp import QpSolution, QuadraticProgram
from .rows import Hessian, Rows
from .sets import TOLERANCE, RowKinds, RowSets

_SAME, _ROUND_OFF = 1e-6, 1e-14
_MAX_ROUNDS, _FEW_ACTIVE = 100, 24


class ScreenedLeastDistance:
    """Stands in for a `LeastDistance`. The rows are scaled so that their bounds are near one."""

    def __init__(self, rows: Rows, *, often_infeasible: bool = False) -> None:
        self._rows, self._often_infeasible = rows, often_infeasible
        self._kinds = RowKinds(rows.squares, np.zeros(len(rows.squares)), rows.size)
        self.forget()

    def forget(self) -> None:
        """Drop the warm start."""
        self.multipliers = np.zeros(len(self._rows.squares))
        self._last_values: Array | None = None
        self._hessian = Hessian(self._rows)

    def expect(self, multipliers: Array) -> None:
        """Start the next solve from these multipliers."""
        self.multipliers = multipliers

    def solve(self, room: Array, softness: Array) -> QpSolution:
        """Solve from the last optimum, or from what is expected."""
        if np.count_nonzero(room[0] <= room[1]) < len(softness):
            has_nan = np.isnan(room).any()
            return self._failure(Status.NUMERICAL_ERROR if has_nan else Status.INFEASIBLE)
        if softness.tobytes() != self._kinds.key:
            self._kinds = RowKinds(self._rows.squares, softness, self._rows.size)
        sets = RowSets(self._kinds, room, self.multipliers, self._last_values)
        t, values = np.zeros(self._rows.size), np.zeros(len(softness))
        for _ in range(_MAX_ROUNDS):
            last, (status, t) = t, self._solve_round(sets, t, values)
            if status is not Status.OPTIMAL:
                return self._failure(status)
            values = self._rows.times(t)
            if sets.revise(values):
                continue
            multipliers = sets.multipliers + sets.forces(values)
            # Where round-off blurs the residual, a round that moves t no further proves as much.
            if not sets.penalises or self._is_stationary(t, multipliers) or _is_same(t, last):
                self.multipliers, self._last_values = multipliers, values
                return QpSolution(Status.OPTIMAL, t)
        return self._failure(Status.ITERATION_LIMIT)

    def _solve_round(self, sets: RowSets, t: Array, values: Array) -> QpSolution:
        """The optimum for these sets. As a step from t, it also mends the round-off in t."""
        working = sets.working.nonzero()[0]
        A, room = self._rows.take(working), sets.room.take(working, axis=1)
        if not sets.penalises:
            return self._solve_working(sets, working, A, room)
        # With the Hessian L L', the cost is |z|^2 for z = L'(t - centre): least distance again.
        if (L := self._hessian.factorise(sets.weights)) is None:
            return QpSolution(Status.NUMERICAL_ERROR, t)
        centre = t - self._hessian.solve(t + self._rows.transposed_times(sets.forces(values)))
        room -= A.dot(centre)
        A = blas.dtrsm(1.0, L, A.T, lower=True, overwrite_b=True).T
        status, z = self._solve_working(sets, working, A, room)
        return QpSolution(status, centre + blas.dtrsv(L, z, lower=True, trans=True))

    def _solve_working(self, sets: RowSets, working: Indices, A: Array, room: Array) -> QpSolution:
        softness, start = self._kinds.softness[working], sets.multipliers[working]
        is_worth_trying = np.count_nonzero(start) <= (_FEW_ACTIVE if sets.revisions else 0)
        if is_worth_trying and (kept := _with_active_set(A, room, softness, start)):
            z, sets.multipliers[working] = kept
            return QpSolution(Status.OPTIMAL, z)
        program = QuadraticProgram(None, A, softness, often_infeasible=self._often_infeasible)
        program.start_from(start)
        solution = program.solve(np.zeros(A.shape[1]), room[0], room[1])
        sets.multipliers[working] = program.multipliers
        return solution

    def _is_stationary(self, t: Array, multipliers: Array) -> bool:
        """Whether the KKT residual asks for no further step, beyond its own round-off."""
        step = self._hessian.solve(t + self._rows.transposed_times(multipliers))
        round_off = _ROUND_OFF * blas.dnrm2(multipliers * self._kinds.lengths)
        return bool(blas.dnrm2(step) <= TOLERANCE * (1 + blas.dnrm2(t)) + round_off)

    def _failure(self, status: Status) -> QpSolution:
        self.forget()
        return QpSolution(status, np.full(self._rows.size, np.nan))


def _is_same(t: Array, last: Array) -> bool:
    return bool(np.abs(t - last).max() <= _SAME * (1 + np.abs(t).max()))


def _with_active_set(
    A: Array, room: Array, softness: Array, start: Array
) -> tuple[Array, Array] | None:
    """The optimum and its multipliers, if the rows that are active in `start` still are.

    Late rounds mostly keep their active set, and trying it costs far less than setting DAQP up.
    """
    multipliers, active = np.zeros(len(A)), start.nonzero()[0]
    if len(active):
        rows, bounds = A[active], np.where(start > 0, room[1], room[0])[active]
        gram = rows.dot(rows.T)
        gram.ravel()[:: len(active) + 1] += softness[active]
        _, multipliers[active], failure = lapack.dposv(gram.T, -bounds, overwrite_a=True)
        if failure or np.count_nonzero(multipliers * start < 0):
            return None
    z = -multipliers.dot(A)
    values = A.dot(z) - softness * multipliers
    miss = np.minimum(np.maximum(values + multipliers, room[0]), room[1]) - values
    return (z, multipliers) if miss.dot(miss) <= TOLERANCE**2 else None
