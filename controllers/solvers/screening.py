"""The problem of `LeastDistance`, for thousands of rows of which few decide the answer.

    minimise  |t|^2 + sum of excess^2 / softness,  where excess = max(A t - upper, lower - A t, 0)

Each round puts every row in one of three sets, and solves the smaller problem that results:

    penalised  Soft, and taken to be passed. Its cost is then a plain square, which goes into the
               Hessian I + A'WA, with W = 1 / softness. This is Newton's method on a piecewise
               quadratic cost, and moves any number of rows at once.
    working    Hard, or near its bound. DAQP treats it exactly.
    screened   Taken to be within its bounds, and left out.

One product A t then tests the guess on all rows. The rounds end, because a working row is never
screened again, and a row that was wrongly penalised a few times is never penalised again.

Neighbouring rows are taken to be alike, as the steps of one signal are. That only saves rounds.
"""

from typing import Protocol

import numpy as np
from scipy.linalg import blas, lapack

from ...plants.arrays import Array, Indices, Mask
from ..status import Status
from .least_distance import LeastDistance
from .qp import QpSolution

_TOLERANCE, _ROUND_OFF = 1e-9, 1e-14
_MAX_ROUNDS, _MAX_MISTAKES = 200, 5
_ROWS_AT_ONCE = 2000
_FEW = 24  # passed rows, which DAQP takes for less than a new Hessian costs
_NEAR, _DEEP = 3e-3, 1e-4  # distances from a bound, inside and outside
# A row's stiffness is |a|^2 / softness. A mild one gives way like the rest of the cost, and one
# beyond the stiffest would drown the rest of the Hessian.
_MILD, _STIFFEST = 1e2, 1e11


class Rows(Protocol):
    """A matrix A that need not be stored."""

    @property
    def size(self) -> int:
        """The number of columns."""

    @property
    def squares(self) -> Array:
        """The squared length of each row."""

    def times(self, t: Array) -> Array:
        """A t."""

    def transposed_times(self, y: Array) -> Array:
        """A' y."""

    def take(self, rows: Indices) -> Array:
        """A[rows], for rising row numbers, as a new array."""


class StoredRows:
    """A matrix that is stored."""

    def __init__(self, A: Array) -> None:
        self.A = np.ascontiguousarray(A)
        self.size, self.squares = A.shape[1], np.einsum("ij,ij->i", A, A)

    def times(self, t: Array) -> Array:
        return np.asarray(self.A.dot(t))

    def transposed_times(self, y: Array) -> Array:
        return np.asarray(self.A.T.dot(y))

    def take(self, rows: Indices) -> Array:
        return self.A[rows]


class ScreenedLeastDistance:
    """Stands in for a `LeastDistance`. The rows are scaled so that their bounds are near one."""

    def __init__(self, rows: Rows, *, often_infeasible: bool = False) -> None:
        self._rows, self._often_infeasible = rows, often_infeasible
        self.forget()

    def forget(self) -> None:
        """Drop the warm start."""
        self.multipliers = np.zeros(len(self._rows.squares))
        self._hessian = _Hessian(self._rows)

    def solve(self, room: Array, softness: Array, start: Array | None = None) -> QpSolution:
        """Solve from the multipliers `start`, or else from those of the last optimum."""
        rows, hessian = self._rows, self._hessian
        if np.isnan(room).any():
            return self._failure(Status.NUMERICAL_ERROR)
        sets = _Sets(rows.squares, room, softness, self.multipliers if start is None else start)
        t, values = np.zeros(rows.size), np.zeros(len(softness))
        for _ in range(_MAX_ROUNDS):
            if not hessian.factorise(sets.penalised, softness):
                return self._failure(Status.NUMERICAL_ERROR)
            status, t = self._solve_round(sets, t, values)
            if status is not Status.OPTIMAL:
                return self._failure(status)
            values = rows.times(t)
            if sets.revise(values):
                continue
            multipliers = sets.multipliers + sets.forces(values)
            if not len(sets.penalised) or self._is_stationary(t, multipliers):
                self.multipliers = multipliers
                return QpSolution(Status.OPTIMAL, t)
        return self._failure(Status.ITERATION_LIMIT)

    def _solve_round(self, sets: "_Sets", t: Array, values: Array) -> QpSolution:
        """The optimum for these sets. As a step from t, it also mends the round-off in t."""
        working = np.flatnonzero(sets.working)
        A, room = self._rows.take(working), sets.room[:, working]
        if len(sets.penalised):
            # With the Hessian L L', the cost is |L'(t - centre)|^2: least distance again.
            gradient = t + self._rows.transposed_times(sets.forces(values))
            centre, L = t - self._hessian.solve(gradient), self._hessian.L
            room = room - A.dot(centre)
            A = blas.dtrsm(1.0, L, A.T, lower=True, overwrite_b=True).T
        if len(working):
            solver = LeastDistance(A, often_infeasible=self._often_infeasible)
            status, z = solver.solve(room, sets.softness[working], sets.multipliers[working])
            sets.multipliers[working] = solver.multipliers
        else:
            status, z = Status.OPTIMAL, np.zeros_like(t)
        if len(sets.penalised):
            z = centre + blas.dtrsv(L, z, lower=True, trans=True)
        return QpSolution(status, z)

    def _is_stationary(self, t: Array, multipliers: Array) -> bool:
        """Whether the KKT residual asks for no further step, beyond its own round-off."""
        step = self._hessian.solve(t + self._rows.transposed_times(multipliers))
        terms = np.abs(multipliers).dot(np.sqrt(self._rows.squares))
        return bool(np.abs(step).max() <= _TOLERANCE * (1 + np.abs(t).max()) + _ROUND_OFF * terms)

    def _failure(self, status: Status) -> QpSolution:
        self.forget()
        return QpSolution(status, np.full(self._rows.size, np.nan))


class _Sets:
    """The guess of which rows are penalised, and at which bound, and which are working."""

    def __init__(self, squares: Array, room: Array, softness: Array, start: Array) -> None:
        if (off := np.isinf(softness)).any():
            room, softness = np.where(off, [[-np.inf], [np.inf]], room), np.where(off, 0, softness)
        self.room, self.softness, self._squares = room, softness, squares
        self._mild = squares < _MILD * softness
        self._chances = (squares < _STIFFEST * softness) * np.int8(_MAX_MISTAKES)

        active = np.flatnonzero(start)
        bounds = room[(start[active] > 0).astype(np.intp), active]
        active, bounds = active[np.isfinite(bounds)], bounds[np.isfinite(bounds)]
        self.multipliers = np.zeros(len(start))
        """Those of the working rows."""
        self.multipliers[active] = start[active]
        self.working = _widened(self.multipliers != 0, 1)
        deep = self._mild[active] | (np.abs(start[active]) * softness[active] > _DEEP)
        self._penalise(active[deep], start[active[deep]] > 0)

    def forces(self, values: Array) -> Array:
        """The multipliers of the penalised rows, and 0 for the others."""
        rows, forces = self.penalised, np.zeros(len(values))
        forces[rows] = (values[rows] - self._bounds) / self.softness[rows]
        return forces

    def revise(self, values: Array) -> bool:
        """Mend the guess where the rows' values belie it, and say whether any did."""
        excess = np.maximum(values - self.room[1], self.room[0] - values)
        beyond = (values[self.penalised] - self._bounds) * np.where(self._above, 1, -1)
        mistaken, kept = self.penalised[beyond < -_TOLERANCE], self.penalised[beyond >= -_TOLERANCE]
        counted = self.working.copy()
        counted[kept] = True
        is_passed = excess > _TOLERANCE
        missed = is_passed & ~counted
        if not (len(mistaken) or missed.any()):
            return False
        self._chances[mistaken] -= 1

        passed, stays = np.flatnonzero(is_passed), np.zeros_like(counted)
        stays[passed] = self._stays_passed(passed, excess[passed], counted[passed])
        stays &= self._chances > 0
        stays[kept] = True
        # Holding a signal's peak mostly holds the steps around it, so they need not all be added.
        worst = _peaks(np.where(missed & ~stays, excess, 0.0), 0.0)
        self.working |= _widened(worst | _peaks(excess, -_NEAR) & ~counted, 2)
        rows = np.flatnonzero(stays)
        self._penalise(rows, values[rows] - self.room[1, rows] > self.room[0, rows] - values[rows])
        return True

    def _stays_passed(self, passed: Indices, excess: Array, counted: Mask) -> Mask:
        """Which of the passed rows are likely to be passed at the optimum too.

        A stiff row is, if it lies deep in a run that also has a row which was left deep though its
        cost was counted, or which would be even if nothing else had to be met.
        """
        softness = self.softness[passed]
        deep = (excess > _DEEP) & (softness > 0)
        hopeless = excess * softness > _DEEP * (softness + self._squares[passed])
        runs = passed - np.cumsum(deep)
        return self._mild[passed] | deep & np.isin(runs, runs[deep & (counted | hopeless)])

    def _penalise(self, rows: Indices, above: Mask) -> None:
        allowed = self._chances[rows] > 0
        if np.count_nonzero(allowed) <= _FEW:
            self.working[rows], allowed[:] = True, False
        self.penalised, self._above = rows[allowed], above[allowed]
        self._bounds = self.room[self._above.astype(np.intp), self.penalised]
        self.working[self.penalised], self.multipliers[self.penalised] = False, 0.0


def _peaks(excess: Array, floor: float) -> Mask:
    peaks = excess > floor
    peaks[1:] &= excess[1:] >= excess[:-1]
    peaks[:-1] &= excess[:-1] > excess[1:]
    return peaks


def _widened(marked: Mask, by: int) -> Mask:
    for _ in range(by):
        marked[1:] |= marked[:-1]
        marked[:-1] |= marked[1:]
    return marked


class _Hessian:
    """I + A'WA and its Cholesky factor L, updated by the rows whose weights change."""

    def __init__(self, rows: Rows) -> None:
        self._rows = rows
        self._weights = np.zeros(0)
        self._heaviest = np.inf
        self.L = self._H = np.zeros((0, 0))

    def factorise(self, penalised: Indices, softness: Array) -> bool:
        """Weigh these rows alone, and say whether there is a factor."""
        if not len(penalised):
            return True
        weights = np.zeros(len(softness))
        weights[penalised] = 1 / softness[penalised]
        # Rows that are taken out again leave their round-off, so heavy ones call for a new start.
        trace = 1 + weights.dot(self._rows.squares)
        if self._heaviest > 1e3 * trace or np.count_nonzero(weights != self._weights) > len(
            penalised
        ):
            self._H, self._weights = np.eye(self._rows.size, order="F"), np.zeros(len(weights))
            self._heaviest = trace
        change = weights - self._weights
        if not change.any():
            return True
        for sign in (1.0, -1.0):
            changed = np.flatnonzero(sign * change > 0)
            for first in range(0, len(changed), _ROWS_AT_ONCE):
                rows = changed[first : first + _ROWS_AT_ONCE]
                A = self._rows.take(rows)
                A *= np.sqrt(sign * change[rows])[:, None]
                self._H = blas.dsyrk(sign, A.T, 1.0, self._H, lower=True, overwrite_c=True)
        self._weights, self._heaviest = weights, max(self._heaviest, trace)
        self.L, failure = lapack.dpotrf(self._H, lower=True, clean=False)
        return not failure

    def solve(self, gradient: Array) -> Array:
        """The inverse of the Hessian, times a vector."""
        half = blas.dtrsv(self.L, gradient, lower=True)
        return np.asarray(blas.dtrsv(self.L, half, lower=True, trans=True))
