"""A dense quadratic program: warm-started DAQP, with every answer checked and PIQP in reserve."""

import math
from typing import Any, NamedTuple

import daqp
import numpy as np

from ...plants.arrays import Array
from ..status import Status

_DAQP_SETTINGS = {"primal_tol": 1e-9}
_DAQP_OPTIMAL, _DAQP_INFEASIBLE = 1, -1
_ACCEPTED_VIOLATION = 1e-6
_PIQP_INFINITY = 1e30
_RESERVE_TOLERANCES = (1e-12, 1e-8)


class QpSolution(NamedTuple):
    """The minimiser, which holds NaN unless the status is optimal."""

    status: Status
    x: Array


class QuadraticProgram:
    """Minimise x'Hx / 2 + f'x subject to lower <= (x, A x) <= upper, for fixed H > 0 and A.

    Bounds as long as A alone leave x free. The tolerances are absolute, so the caller scales the
    constraints to numbers near one. A caller that has a way out when there is no feasible point
    says `often_infeasible`, and DAQP's word on that is then taken without a second opinion.
    """

    def __init__(self, H: Array, A: Array, *, often_infeasible: bool = False) -> None:
        self._often_infeasible = often_infeasible
        self._flag = 0
        self._H = np.ascontiguousarray(H)
        self._A = np.ascontiguousarray(A)
        self._model: Any = None
        self._had_equalities = False

    def solve(self, f: Array, lower: Array, upper: Array) -> QpSolution:
        """Solve from the last active set, then from scratch, then by an interior-point method."""
        self._lower, self._upper = lower, upper
        attempts = (self._solve_warm, self._solve_cold)
        for attempt in attempts[self._model is None :]:
            if (x := attempt(f)) is not None:
                return QpSolution(Status.OPTIMAL, x)
            if self._often_infeasible and self._flag == _DAQP_INFEASIBLE:
                self.forget()
                return QpSolution(Status.INFEASIBLE, np.full(len(f), np.nan))
        self.forget()
        return self._solve_by_interior_point(f)

    def forget(self) -> None:
        """Drop the warm start, so that the next answer does not depend on earlier solves."""
        self._model = None

    def _solve_warm(self, f: Array) -> Array | None:
        # DAQP keeps bounds that were once equal as an equality until it is told otherwise.
        sense = np.zeros(len(self._lower), dtype=np.intc) if self._had_equalities else None
        self._had_equalities = bool(np.count_nonzero(self._upper - self._lower < 1e-9))
        self._flag = self._model.update(f=f, bupper=self._upper, blower=self._lower, sense=sense)
        return self._checked_answer() if self._flag >= 0 else None

    def _solve_cold(self, f: Array) -> Array | None:
        self._model = daqp.Model()
        self._had_equalities = True
        sense = np.zeros(len(self._lower), dtype=np.intc)
        self._flag, _ = self._model.setup(self._H, f, self._A, self._upper, self._lower, sense)
        if self._flag < 0:
            return None
        self._model.settings = _DAQP_SETTINGS
        return self._checked_answer()

    def _checked_answer(self) -> Array | None:
        x: Array
        x, cost, self._flag, _ = self._model.solve()
        is_solved = self._flag == _DAQP_OPTIMAL and math.isfinite(cost)
        return x if is_solved and self._is_feasible(x) else None

    def _is_feasible(self, x: Array) -> bool:
        values = self._A.dot(x)
        if len(values) < len(self._lower):
            values = np.concatenate((x, values))
        excess = np.minimum(np.maximum(values, self._lower), self._upper) - values
        return bool(excess.dot(excess) <= _ACCEPTED_VIOLATION**2)  # False for NaN

    def _solve_by_interior_point(self, f: Array) -> QpSolution:
        import piqp

        n = len(f)
        free = np.full(n + len(self._A) - len(self._lower), np.inf)
        lower, upper = np.concatenate((-free, self._lower)), np.concatenate((free, self._upper))
        nothing = np.full(n, np.nan)
        if not np.isfinite(f).all() or np.isnan(lower).any() or np.isnan(upper).any():
            return QpSolution(Status.NUMERICAL_ERROR, nothing)
        if np.any(lower > upper):
            return QpSolution(Status.INFEASIBLE, nothing)
        # PIQP prints a warning for each row without a finite bound.
        rows = n + np.flatnonzero((lower[n:] > -_PIQP_INFINITY) | (upper[n:] < _PIQP_INFINITY))
        for tolerance in _RESERVE_TOLERANCES:
            solver = piqp.DenseSolver()
            solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = tolerance
            solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = tolerance
            solver.setup(
                np.asfortranarray(self._H), f, None, None,
                np.asfortranarray(self._A[rows - n]), lower[rows], upper[rows],
                lower[:n], upper[:n],
            )  # fmt: skip
            outcome = solver.solve()
            x = np.array(solver.result.x)
            if outcome == piqp.PIQP_SOLVED and self._is_feasible(x):
                return QpSolution(Status.OPTIMAL, x)
            if outcome == piqp.PIQP_PRIMAL_INFEASIBLE:
                break
        failures = {
            piqp.PIQP_PRIMAL_INFEASIBLE: Status.INFEASIBLE,
            piqp.PIQP_DUAL_INFEASIBLE: Status.UNBOUNDED,
            piqp.PIQP_MAX_ITER_REACHED: Status.ITERATION_LIMIT,
        }
        return QpSolution(failures.get(outcome, Status.NUMERICAL_ERROR), nothing)
