"""A linear program that HiGHS keeps between solves, so that each starts from the last basis."""

from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from ...plants.arrays import Array, Mask
from ...plants.matrices import compact
from ..status import Status

_STATUSES = {
    highspy.HighsModelStatus.kOptimal: Status.OPTIMAL,
    highspy.HighsModelStatus.kInfeasible: Status.INFEASIBLE,
    highspy.HighsModelStatus.kUnbounded: Status.UNBOUNDED,
    highspy.HighsModelStatus.kIterationLimit: Status.ITERATION_LIMIT,
}
_ACCEPTED = 1e-6  # a KKT residual, beside its terms
_OPTIONS = {
    "output_flag": False,
    "solver": "simplex",
    # Presolve can end on "infeasible or unbounded" without saying which.
    "presolve": "off",
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
}


@dataclass(frozen=True)
class LpSolution:
    """A vertex and its proof. Unless the status is optimal, every array holds NaN.

    `values` and `duals` have an entry for each variable and then for each row, like the bounds.
    A dual is the rise of the cost for a unit rise of the bound that holds that entry.
    """

    status: Status
    x: Array
    values: Array
    duals: Array


class LinearProgram:
    """Minimise c'x subject to lower <= (x, A x) <= upper, for a fixed dense or sparse A.

    HiGHS's tolerances are absolute, so the caller scales the problem to numbers near one.
    """

    def __init__(self, A: Any) -> None:
        matrix = sparse.csr_array(A)
        self._A, self._sizes = compact(matrix), compact(abs(matrix))
        rows, self._size = matrix.shape
        self._columns = np.arange(self._size, dtype=np.int32)
        self._rows = np.arange(rows, dtype=np.int32)
        self._highs = highspy.Highs()
        for option, value in _OPTIONS.items():
            self._highs.setOptionValue(option, value)
        self._highs.addVars(self._size, np.zeros(self._size), np.zeros(self._size))
        added = self._highs.addRows(
            rows, np.zeros(rows), np.zeros(rows),
            matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data,
        )  # fmt: skip
        self._is_loaded = added != highspy.HighsStatus.kError

    def solve(self, c: Array, lower: Array, upper: Array) -> LpSolution:
        """Solve from the last basis, and from scratch if that gives no verdict."""
        if np.any(lower > upper):
            return self._without_answer(Status.INFEASIBLE)
        if not self._load(c, lower, upper):
            return self._without_answer(Status.NUMERICAL_ERROR)
        solution = self._run(c, lower, upper)
        if solution.status is Status.NUMERICAL_ERROR:
            self.forget()
            solution = self._run(c, lower, upper)
        return solution

    def basic(self) -> Mask:
        """Mark the variables and rows that are basic at the last optimum; the rest are held."""
        basis = self._highs.getBasis()
        is_basic = highspy.HighsBasisStatus.kBasic
        return np.array([entry == is_basic for entry in basis.col_status + basis.row_status])

    def forget(self) -> None:
        """Drop the basis, so that the next answer does not depend on earlier solves."""
        self._highs.clearSolver()

    def _load(self, c: Array, lower: Array, upper: Array) -> bool:
        if not np.isfinite(c).all() or np.isnan(lower).any() or np.isnan(upper).any():
            return False
        n, highs = self._size, self._highs
        outcomes = (
            highs.changeColsCost(n, self._columns, c),
            highs.changeColsBounds(n, self._columns, lower[:n], upper[:n]),
            highs.changeRowsBounds(len(self._rows), self._rows, lower[n:], upper[n:]),
        )
        return bool(self._is_loaded) and highspy.HighsStatus.kError not in outcomes

    def _run(self, c: Array, lower: Array, upper: Array) -> LpSolution:
        self._highs.run()
        status = _STATUSES.get(self._highs.getModelStatus(), Status.NUMERICAL_ERROR)
        if status is not Status.OPTIMAL:
            return self._without_answer(status)
        found = self._highs.getSolution()
        values = np.array(found.col_value + found.row_value)
        duals = np.array(found.col_dual + found.row_dual)
        solution = LpSolution(status, values[: self._size], values, duals)
        if not self._is_optimal(solution, c, lower, upper):
            return self._without_answer(Status.NUMERICAL_ERROR)
        return solution

    def _is_optimal(self, found: LpSolution, c: Array, lower: Array, upper: Array) -> bool:
        """Whether the KKT conditions hold on our own data, which with NaN they do not."""
        x, (on_x, on_rows) = found.x, np.split(found.duals, [self._size])
        values = np.concatenate((x, self._A @ x))
        allowed = _ACCEPTED * (1 + np.concatenate((np.abs(x), self._sizes @ np.abs(x))))
        terms = 1 + np.abs(c) + np.abs(on_rows) @ self._sizes
        least = _ACCEPTED * (1 + np.abs(found.duals).max())
        # A dual holds its entry at a bound.
        highest = np.where(found.duals > least, lower, upper)
        lowest = np.where(found.duals < -least, upper, lower)
        return bool(
            np.all((lowest - allowed <= values) & (values <= highest + allowed))
            and np.all(np.abs(c - on_x - on_rows @ self._A) <= _ACCEPTED * terms)
        )

    def _without_answer(self, status: Status) -> LpSolution:
        nothing = np.full(self._size + len(self._rows), np.nan)
        return LpSolution(status, nothing[: self._size], nothing, nothing)
