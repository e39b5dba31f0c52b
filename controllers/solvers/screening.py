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

import math
from typing import Protocol

import numpy as np
from scipy.linalg import blas, lapack

from ...plants.arrays import Array, Indices, Mask
from ..status import Status
from .least_distance import switched_off
from .qp import QpSolution, QuadraticProgram

_TOLERANCE, _SAME, _ROUND_OFF = 1e-9, 1e-6, 1e-14
_FAR = 1e30  # stands for infinity, which a weight of zero would turn into NaN
_MAX_ROUNDS, _MAX_MISTAKES = 100, 5
_ROWS_AT_ONCE, _NEIGHBOURS, _WORN = 2000, 2, 1e3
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
        return self.A.take(rows, axis=0)


class ScreenedLeastDistance:
    """Stands in for a `LeastDistance`. The rows are scaled so that their bounds are near one."""

    def __init__(self, rows: Rows, *, often_infeasible: bool = False) -> None:
        self._rows, self._often_infeasible = rows, often_infeasible
        self._kinds = _Kinds(rows.squares, np.zeros(len(rows.squares)))
        self.forget()

    def forget(self) -> None:
        """Drop the warm start."""
        self.multipliers = np.zeros(len(self._rows.squares))
        self._last_values: Array | None = None
        self._hessian = _Hessian(self._rows)

    def expect(self, multipliers: Array) -> None:
        """Start the next solve from these multipliers."""
        self.multipliers = multipliers

    def solve(self, room: Array, softness: Array) -> QpSolution:
        """Solve from the last optimum, or from what is expected."""
        if np.count_nonzero(room[0] <= room[1]) < len(softness):
            has_nan = np.isnan(room).any()
            return self._failure(Status.NUMERICAL_ERROR if has_nan else Status.INFEASIBLE)
        if softness.tobytes() != self._kinds.key:
            self._kinds = _Kinds(self._rows.squares, softness)
        sets = _Sets(self._kinds, room, self.multipliers, self._last_values)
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

    def _solve_round(self, sets: "_Sets", t: Array, values: Array) -> QpSolution:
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

    def _solve_working(self, sets: "_Sets", working: Indices, A: Array, room: Array) -> QpSolution:
        softness, start = self._kinds.softness[working], sets.multipliers[working]
        if np.count_nonzero(start) <= _FEW and (same := _with_active_set(A, room, softness, start)):
            z, sets.multipliers[working] = same
            return QpSolution(Status.OPTIMAL, z)
        program = QuadraticProgram(None, A, softness, often_infeasible=self._often_infeasible)
        program.start_from(start)
        solution = program.solve(np.zeros(A.shape[1]), room[0], room[1])
        sets.multipliers[working] = program.multipliers
        return solution

    def _is_stationary(self, t: Array, multipliers: Array) -> bool:
        """Whether the KKT residual asks for no further step, beyond its own round-off."""
        step = self._hessian.solve(t + self._rows.transposed_times(multipliers))
        round_off = _ROUND_OFF * np.abs(multipliers).dot(self._kinds.lengths)
        return math.sqrt(step.dot(step)) <= _TOLERANCE * (1 + math.sqrt(t.dot(t))) + float(
            round_off
        )

    def _failure(self, status: Status) -> QpSolution:
        self.forget()
        return QpSolution(status, np.full(self._rows.size, np.nan))


class _Kinds:
    """What follows for each row from its length and its softness."""

    def __init__(self, squares: Array, softness: Array) -> None:
        self.key, self.lengths = softness.tobytes(), np.sqrt(squares)
        self.off, self.softness = switched_off(softness)
        may_be_penalised = squares < _STIFFEST * self.softness
        self.mild = squares < _MILD * self.softness
        self.stiff = may_be_penalised & ~self.mild
        self.chances = may_be_penalised * np.int8(_MAX_MISTAKES)
        self.weights = np.zeros(len(squares))
        np.divide(1.0, softness, out=self.weights, where=may_be_penalised)
        # Even if nothing else had to be met, a row passed by this much would stay deep.
        self.unyielding = _DEEP * (1 + squares * self.weights)
        self.deep_force = _DEEP * self.weights * self.stiff + np.where(may_be_penalised, 0, np.inf)


class _Sets:
    """The guess of which rows are working, and which are penalised and at what bound."""

    def __init__(self, kinds: _Kinds, room: Array, start: Array, values: Array | None) -> None:
        if kinds.off is not None:
            room = np.where(kinds.off, [[-np.inf], [np.inf]], room)
        self._kinds, self._chances, above = kinds, kinds.chances, start > 0
        self.multipliers = start * np.isfinite(np.where(above, room[1], room[0]))
        self.room = np.minimum(np.maximum(room, -_FAR), _FAR)
        self._lower, self._upper = self.room
        penalised = np.abs(self.multipliers) > kinds.deep_force
        self.working = (self.multipliers != 0) & ~penalised
        if values is not None:
            # The last t, under the new bounds, tells more about the mild rows and the peaks.
            excess, is_above = self._excess(values)
            penalised = np.where(kinds.mild, excess > 0, penalised)
            above = np.where(kinds.mild, is_above, above)
            self.working |= _peaks(excess, -_NEAR) & ~kinds.mild
        _widen(self.working)
        self._penalise(penalised, above)

    def forces(self, values: Array) -> Array:
        """The multipliers of the penalised rows, and 0 for the others."""
        return self.weights * (values - self._bounds)

    def revise(self, values: Array) -> bool:
        """Mend the guess where the rows' values belie it, and say whether any did."""
        excess, above = self._excess(values)
        mistaken = self._penalised & ((excess < -_TOLERANCE) | (above ^ self._above))
        kept, passed = self._penalised ^ mistaken, excess > _TOLERANCE
        counted = self.working | kept
        missed = passed & ~counted
        if not np.count_nonzero(mistaken | missed):
            return False
        self._chances = self._chances - mistaken
        stays = passed & self._kinds.mild
        if np.count_nonzero(deep := (excess > _DEEP) & self._kinds.stiff):
            # A stiff row is likely to stay passed if its run has one that is sure to.
            runs = np.cumsum(excess <= _DEEP)
            sure = counted & deep | (excess > self._kinds.unyielding) & (self._kinds.weights > 0)
            stays |= deep & (np.bincount(runs, sure)[runs] > 0)
        penalised = kept | stays & (self._chances > 0)
        if np.count_nonzero(missed := missed & ~penalised):
            # Holding a signal's peak mostly holds the steps around it, so not all are added.
            peaks = _peaks(np.where(missed, excess, 0.0), 0.0) | _peaks(excess, -_NEAR) & ~counted
            self.working |= _widen(peaks)
        self._penalise(penalised, above)
        return True

    def _excess(self, values: Array) -> tuple[Array, Mask]:
        """How far each row is beyond its nearer bound, and whether that is the upper one."""
        over, under = values - self._upper, self._lower - values
        return np.maximum(over, under), over > under

    def _penalise(self, rows: Mask, above: Mask) -> None:
        self.penalises = np.count_nonzero(rows) > _FEW
        if self.penalises:
            self.working &= ~rows
        else:
            self.working |= rows
            rows = np.zeros_like(rows)
        self.multipliers *= self.working
        self._penalised, self.weights = rows, self._kinds.weights * rows
        self._above, self._bounds = above, np.where(above, self._upper, self._lower)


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
    return (z, multipliers) if miss.dot(miss) <= _TOLERANCE**2 else None


def _peaks(excess: Array, floor: float) -> Mask:
    peaks, rises = excess > floor, excess[1:] >= excess[:-1]
    peaks[1:] &= rises
    peaks[:-1] &= ~rises
    return peaks


def _widen(marked: Mask) -> Mask:
    """Mark the neighbours too, in place."""
    centres = marked.copy()
    for distance in range(1, _NEIGHBOURS + 1):
        marked[distance:] |= centres[:-distance]
        marked[:-distance] |= centres[distance:]
    return marked


class _Hessian:
    """I + A'WA, updated by the rows whose weights change."""

    def __init__(self, rows: Rows) -> None:
        self._rows, self._weights, self._heaviest = rows, np.zeros(len(rows.squares)), np.inf
        self._H = self._L = np.zeros((0, 0))

    def factorise(self, weights: Array) -> Array | None:
        """The lower Cholesky factor for these weights, or None if there is none."""
        trace, change = 1 + weights.dot(self._rows.squares), weights - self._weights
        # Rows that are taken out again leave their round-off, so heavy ones call for a new start.
        if self._heaviest > _WORN * trace:
            self._H, change, self._heaviest = np.eye(self._rows.size, order="F"), weights, trace
        changed = (change != 0).nonzero()[0]
        for first in range(0, len(changed), _ROWS_AT_ONCE):
            rows = changed[first : first + _ROWS_AT_ONCE]
            A = self._rows.take(rows).T
            weighted = A * change[rows]
            self._H = blas.dgemm(1.0, weighted, A, 1.0, self._H, trans_b=True, overwrite_c=True)
        self._weights, self._heaviest = weights, max(self._heaviest, trace)
        if len(changed):
            self._L, failure = lapack.dpotrf(self._H, lower=True, clean=False)
            return None if failure else self._L
        return self._L

    def solve(self, gradient: Array) -> Array:
        """The inverse of the Hessian, times a vector."""
        half = blas.dtrsv(self._L, gradient, lower=True)
        return np.asarray(blas.dtrsv(self._L, half, lower=True, trans=True))
