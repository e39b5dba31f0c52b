"""A dense quadratic program: warm-started DAQP, with every answer checked and PIQP in reserve."""

from typing import Any, NamedTuple

import daqp
import numpy as np
from numpy.typing import NDArray

from ...plants.arrays import Array
from ..status import Status

_INFINITY = 1e30  # that of DAQP and PIQP
_DAQP_SETTINGS = {"primal_tol": 1e-9}
_DAQP_INFEASIBLE = -1
# DAQP's flags on a row: soft; and inactive, active at its upper bound, or active at its lower one.
_SOFT, _FLAGS_BY_SIGN = 8, np.array([0, 1, 3], dtype=np.intc)
_SHORTEST_SOFT_ROW = 1e-3  # DAQP ignores a row that is nearly zero, however heavy its cost
_ACCEPTED_RESIDUAL, _ACCEPTED_GAP = 1e-6, 1e-8
_RESERVE_TOLERANCES = (1e-12, 1e-8)


class QpSolution(NamedTuple):
    """The minimiser, which holds NaN unless the status is optimal."""

    status: Status
    x: Array


class QuadraticProgram:
    """Minimise x'Hx / 2 + f'x subject to lower <= (x, A x) <= upper, for fixed H > 0 and A.

    Bounds as long as A alone leave x free, and an H of None is the identity. A row of A with a
    `softness` above 0 may pass its bounds at a cost of excess^2 / (2 softness).

    The tolerances are absolute, so the caller scales the constraints to numbers near one. A caller
    that has a way out when there is no feasible point says `often_infeasible`, and DAQP's word on
    that is then taken without a second opinion.
    """

    def __init__(
        self,
        H: Array | None,
        A: Array,
        softness: Array | None = None,
        *,
        often_infeasible: bool = False,
    ) -> None:
        self._H = None if H is None else np.ascontiguousarray(H)
        self._A = np.ascontiguousarray(A)
        self._softness = softness if softness is not None and np.count_nonzero(softness) else None
        self._often_infeasible = often_infeasible
        self._model: Any = None
        self._stretch: Array | None = None
        self._flag, self._had_equalities = 0, False
        self._start: Array | None = None
        self.multipliers = np.zeros(len(A))
        """Those of the last optimum: positive at an upper bound, and negative at a lower one."""

    def start_from(self, multipliers: Array) -> None:
        """Start the next solve from the rows that have a multiplier, not from the last optimum."""
        self._start = multipliers

    def forget(self) -> None:
        """Drop the warm start, so that the next answer does not depend on earlier solves."""
        self._model = self._start = None

    def solve(self, f: Array, lower: Array, upper: Array) -> QpSolution:
        """Solve from the warm start, then from scratch, then by an interior-point method."""
        self._f = f
        self._lower, self._upper = np.maximum(lower, -_INFINITY), np.minimum(upper, _INFINITY)
        for _ in range(1 if self._model is None and self._start is None else 2):
            if self._load() and (x := self._checked_answer()) is not None:
                return QpSolution(Status.OPTIMAL, x)
            self.forget()
            if self._often_infeasible and self._flag == _DAQP_INFEASIBLE:
                return QpSolution(Status.INFEASIBLE, np.full(len(f), np.nan))
        return self._solve_by_interior_point()

    def _load(self) -> bool:
        """Hand DAQP the data and the warm start, and say whether it took them."""
        start, self._start = self._start, None
        if self._model is None:
            self._set_up()
            self._had_equalities = True
            if self._flag >= 0 and start is not None:
                self._flag = self._model.update(sense=self._sense_of(start))
            return self._flag >= 0
        # DAQP keeps bounds that were once equal as an equality until it is told otherwise.
        sense = self._sense if self._had_equalities else None
        self._had_equalities = bool(np.count_nonzero(self._upper - self._lower < 1e-9))
        sense = sense if start is None else self._sense_of(start)
        upper, lower = self._stretched_bounds()
        f = None if self._H is None else self._f
        self._flag = self._model.update(f=f, bupper=upper, blower=lower, sense=sense)
        return self._flag >= 0

    def _set_up(self) -> None:
        A, softness = self._A, self._softness
        self._sense = np.zeros(len(self._lower), dtype=np.intc)
        if softness is not None:
            self._sense[softness > 0] = _SOFT
            lengths = np.sqrt(np.vecdot(A, A))
            if np.count_nonzero(short := (lengths < _SHORTEST_SOFT_ROW) & (softness * lengths > 0)):
                stretch = np.divide(_SHORTEST_SOFT_ROW, lengths, np.ones(len(A)), where=short)
                self._stretch, A, softness = stretch, stretch[:, None] * A, stretch**2 * softness
        H, f = (np.eye(A.shape[1]), None) if self._H is None else (self._H, self._f)
        self._model = daqp.Model()
        self._flag, _ = self._model.setup(H, f, A, *self._stretched_bounds(), self._sense)
        if self._flag >= 0:
            self._model.settings = _DAQP_SETTINGS
            if softness is not None:
                self._model.soft_weights(softness, softness)

    def _sense_of(self, multipliers: Array) -> NDArray[np.intc]:
        return self._sense + _FLAGS_BY_SIGN.take(np.sign(multipliers).astype(np.intp))

    def _stretched_bounds(self) -> tuple[Array, Array]:
        if self._stretch is None:
            return self._upper, self._lower
        upper, lower = self._stretch * self._upper, self._stretch * self._lower
        return np.minimum(upper, _INFINITY), np.maximum(lower, -_INFINITY)

    def _checked_answer(self) -> Array | None:
        x: Array
        x, _, self._flag, info = self._model.solve()
        multipliers = info["lam"] if self._stretch is None else self._stretch * info["lam"]
        return x if self._flag > 0 and self._accepts(x, multipliers) else None

    def _accepts(self, x: Array, multipliers: Array) -> bool:
        """Whether the KKT conditions hold, which with NaN they do not. Keeps the multipliers."""
        values, simple = self._A.dot(x), len(multipliers) - len(self._A)
        pull = multipliers[simple:].dot(self._A)
        if simple:
            values, pull = np.concatenate((x, values)), pull + multipliers[:simple]
        if self._softness is not None:
            values -= self._softness * multipliers
        gradient = x if self._H is None else self._H.dot(x) + self._f
        imbalance = gradient + pull
        # Zero where a row is within its bounds, and at the one that its multiplier names.
        miss = np.minimum(np.maximum(values + multipliers, self._lower), self._upper) - values
        if not miss.dot(miss) + imbalance.dot(imbalance) <= _ACCEPTED_RESIDUAL**2:
            # Large terms leave their round-off, and an interior point stays a little inside.
            excess = np.clip(values, self._lower, self._upper) - values
            terms = np.abs(multipliers[simple:]).dot(np.abs(self._A)) + np.abs(self._f)
            gap = np.abs(multipliers * miss)[np.abs(miss) > _ACCEPTED_RESIDUAL].sum()
            if not (
                excess.dot(excess) <= _ACCEPTED_RESIDUAL**2
                and np.abs(imbalance).max() <= _ACCEPTED_RESIDUAL + 1e-10 * terms.max()
                and gap <= _ACCEPTED_GAP * (1 + abs(gradient.dot(x)))
            ):
                return False
        self.multipliers = multipliers
        return True

    def _solve_by_interior_point(self) -> QpSolution:
        import piqp

        (count, n), f, simple = self._A.shape, self._f, len(self._lower) - len(self._A)
        nothing = np.full(n, np.nan)
        if not np.isfinite(f).all() or np.isnan(self._lower + self._upper).any():
            return QpSolution(Status.NUMERICAL_ERROR, nothing)
        if np.any(self._lower > self._upper):
            return QpSolution(Status.INFEASIBLE, nothing)

        # PIQP has no soft rows, so here alone each gets a slack, scaled to cost its square.
        give = np.zeros(count) if self._softness is None else np.sqrt(self._softness)
        A = np.hstack([self._A, -np.diag(give)[:, give > 0]])
        H, size = np.eye(A.shape[1]), A.shape[1]
        if self._H is not None:
            H[:n, :n] = self._H
        box = np.outer([-np.inf, np.inf], np.ones(size))
        box[:, :simple] = self._lower[:simple], self._upper[:simple]
        # PIQP prints a warning for each row without a finite bound.
        rows = simple + np.flatnonzero(np.maximum(self._lower, -self._upper)[simple:] > -_INFINITY)
        for tolerance in _RESERVE_TOLERANCES:
            solver = piqp.DenseSolver()
            solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = tolerance
            solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = tolerance
            solver.setup(
                np.asfortranarray(H), np.pad(f, (0, size - n)), None, None,
                np.asfortranarray(A[rows - simple]), self._lower[rows], self._upper[rows], *box,
            )  # fmt: skip
            outcome, result = solver.solve(), solver.result
            x, multipliers = np.array(result.x[:n]), np.zeros(len(self._lower))
            multipliers[:simple] = (result.z_bu - result.z_bl)[:simple]
            multipliers[rows] = result.z_u - result.z_l
            if outcome == piqp.PIQP_SOLVED and self._accepts(x, multipliers):
                # An interior point leaves a trace of a multiplier on every row.
                multipliers[np.abs(multipliers) < _ACCEPTED_RESIDUAL] = 0.0
                return QpSolution(Status.OPTIMAL, x)
            if outcome == piqp.PIQP_PRIMAL_INFEASIBLE:
                break
        failures = {
            piqp.PIQP_PRIMAL_INFEASIBLE: Status.INFEASIBLE,
            piqp.PIQP_DUAL_INFEASIBLE: Status.UNBOUNDED,
            piqp.PIQP_MAX_ITER_REACHED: Status.ITERATION_LIMIT,
        }
        return QpSolution(failures.get(outcome, Status.NUMERICAL_ERROR), nothing)
