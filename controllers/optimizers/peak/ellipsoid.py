"""Ellipsoidal uncertainty, by cutting planes on a sparse LP that HiGHS solves from its last basis.

The worst-case error is |y_0 - y_des| + r, with r = ||(y_1..y_p)||. That norm is at most r exactly
when some q has sum(q) <= r and y_i^2 <= q_i r. The tangents q_i >= 2 g y_i - g^2 r of these small
cones close the gap in far fewer rounds than tangents of the whole cone.
"""

import highspy
import numpy as np
from scipy import sparse

from ....plants.arrays import Array, Indices, Mask
from ...status import Status
from .limits import RESOLUTION, ROUNDING, enforce
from .problem import Answer, Problem, data_size, input_units

_OPTIONS = {
    "output_flag": False,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
}


def solve_by_cuts(problem: Problem, tolerance: float, max_iterations: int) -> Answer:
    size = data_size(problem) or 1.0
    relaxation = _Relaxation(problem, size)
    measure = np.max if problem.objective == "peak" else np.sum
    u = enforce(problem.limits, problem.u_previous, np.tile(problem.u_previous, (problem.M, 1)))
    errors, bound = _errors(problem, u), 0.0
    multipliers = np.zeros((*problem.C.shape[:2], errors.shape[1]))
    negligible = RESOLUTION * min(measure(errors), size) + ROUNDING * size
    for iteration in range(1, max_iterations + 1):
        if not relaxation.solve():
            return Answer(Status.NUMERICAL_ERROR, iteration, bound, u, errors, multipliers)
        bound, multipliers = size * relaxation.cost(), relaxation.multipliers()
        trial = enforce(problem.limits, problem.u_previous, relaxation.inputs())
        trial_errors = _errors(problem, trial)
        if measure(trial_errors) < measure(errors):
            u, errors = trial, trial_errors
        if abs(measure(errors) - bound) <= tolerance * bound + negligible:
            return Answer(Status.OPTIMAL, iteration, bound, u, errors, multipliers)
        if not relaxation.tighten(0.1 * tolerance):
            return Answer(Status.STALLED, iteration, bound, u, errors, multipliers)
    return Answer(Status.ITERATION_LIMIT, max_iterations, bound, u, errors, multipliers)


def _errors(problem: Problem, u: Array) -> Array:
    x, errors = problem.x0, np.empty_like(problem.y_des)
    with np.errstate(over="ignore", invalid="ignore"):
        for t, wanted in enumerate(problem.y_des.T):
            x = problem.A @ x
            if t < len(u) or problem.hold:
                x += problem.B @ u[min(t, len(u) - 1)]
            y = problem.C @ x
            errors[:, t] = np.abs(y[:, 0] - wanted) + np.linalg.norm(y[:, 1:], axis=1)
    return np.where(np.isnan(errors), np.inf, errors)


class _Relaxation:
    """The LP, with outputs in multiples of `size` and inputs in multiples of their units."""

    def __init__(self, problem: Problem, size: float) -> None:
        self._highs = highspy.Highs()
        for option, value in _OPTIONS.items():
            self._highs.setOptionValue(option, value)
        (outputs, width, n), N = problem.C.shape, problem.y_des.shape[1]
        self._unit, self._is_loaded = input_units(problem, size), True
        lower, upper, _ = problem.limits
        self._y = self._variables((N, outputs, width))
        self._u = self._variables((problem.M, len(lower)), lower / self._unit, upper / self._unit)
        self._r = self._variables((N, outputs), 0.0)
        self._q = self._variables((N, outputs, width - 1), 0.0)
        e = self._variables((1, 1) if problem.objective == "peak" else (N, outputs), 0.0)
        self._highs.changeColsCost(e.size, e.ravel(), np.ones(e.size))
        self._e = np.broadcast_to(e, (N, outputs))
        self._add_model(problem, size, self._variables((N, n)))
        self._wanted = problem.y_des.T / size
        for sign in (1.0, -1.0):
            columns = np.stack((self._y[..., 0], self._r, self._e), axis=-1)
            self._rows(columns, np.array([sign, 1.0, -1.0]), -np.inf, sign * self._wanted)
            self._cut(
                np.ones(self._q.shape, bool), np.full(self._q.shape, sign / (width - 1) ** 0.5)
            )
        columns = np.concatenate((self._r[..., None], self._q), axis=-1)
        self._rows(columns, np.r_[-1.0, np.ones(width - 1)], -np.inf, 0.0)

    def solve(self) -> bool:
        self._highs.run()
        if not self._is_optimal():  # The last basis can be too ill-conditioned to start from.
            self._highs.clearSolver()
            self._highs.run()
        self._found = self._highs.getSolution()
        self._values = np.array(self._found.col_value)
        return self._is_loaded and self._is_optimal()

    def cost(self) -> float:
        return float(self._highs.getObjectiveValue())

    def inputs(self) -> Array:
        return np.asarray(self._values[self._u] * self._unit)

    def multipliers(self) -> Array:
        return (
            np.array(self._found.row_dual)[: self._y.size].reshape(self._y.shape).transpose(1, 2, 0)
        )

    def tighten(self, slack: float) -> bool:
        """Add tangents at the steps whose true error exceeds the LP's, if there are any."""
        y, e = self._values[self._y], self._values[self._e]
        norm = np.linalg.norm(y[..., 1:], axis=-1)
        is_short = (np.abs(y[..., 0] - self._wanted) + norm > e * (1 + slack) + 1e-10) & (norm > 0)
        slopes = y[..., 1:] / np.where(is_short, norm, 1.0)[..., None]
        if is_short.any():
            self._cut(np.broadcast_to(is_short[..., None], slopes.shape), slopes)
        return bool(is_short.any())

    def _is_optimal(self) -> bool:
        return bool(self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal)

    def _cut(self, where: Mask, slopes: Array) -> None:
        r, g = np.broadcast_to(self._r[..., None], where.shape), slopes[where]
        columns = np.stack((self._y[..., 1:][where], r[where], self._q[where]), axis=-1)
        self._rows(columns, np.stack((2 * g, -g * g, -np.ones_like(g)), axis=-1), -np.inf, 0.0)

    def _add_model(self, problem: Problem, size: float, x: Indices) -> None:
        (N, n), u, y = x.shape, self._u, self._y.reshape(len(x), -1)
        state_unit = size / (np.abs(problem.C).max() or 1.0)
        C = problem.C.reshape(-1, n) * (state_unit / size)
        # The outputs' rows come first, where `multipliers` finds them.
        self._equate(y, [(C, x)], 0.0)
        A, B = problem.A, problem.B * self._unit / state_unit
        driven = N if problem.hold else problem.M
        later = u[np.minimum(np.arange(1, driven), problem.M - 1)]
        self._equate(x[:1], [(B, u[:1])], A @ problem.x0 / state_unit)
        self._equate(x[1:driven], [(A, x[: driven - 1]), (B, later)], 0.0)
        self._equate(x[driven:], [(A, x[driven - 1 : -1])], 0.0)
        max_move, previous = problem.limits.max_move / self._unit, problem.u_previous / self._unit
        self._rows(u[0, :, None], np.ones(1), previous - max_move, previous + max_move)
        self._rows(np.stack((u[1:], u[:-1]), axis=-1), np.array([1.0, -1.0]), -max_move, max_move)

    def _equate(
        self, left: Indices, terms: list[tuple[Array, Indices]], rest: Array | float
    ) -> None:
        """Add left[t] = sum(matrix @ right[t]) + rest, for each step t."""
        rights = [np.repeat(right[:, None], left.shape[1], axis=1) for _, right in terms]
        values = np.column_stack((np.ones(left.shape[1]), *(-matrix for matrix, _ in terms)))
        self._rows(np.concatenate((left[..., None], *rights), axis=-1), values, rest, rest)

    def _variables(
        self, shape: tuple[int, ...], lower: Array | float = -np.inf, upper: Array | float = np.inf
    ) -> Indices:
        first, count = self._highs.getNumCol(), int(np.prod(shape))
        self._highs.addVars(count, np.full(shape, lower).ravel(), np.full(shape, upper).ravel())
        return np.arange(first, first + count, dtype=np.intp).reshape(shape)

    def _rows(
        self, columns: Indices, values: Array, low: Array | float, high: Array | float
    ) -> None:
        """Add a row for each entry of all axes but the last, which runs over the row's terms."""
        shape, terms = columns.shape[:-1], columns.shape[-1]
        if columns.size == 0:
            return
        starts = np.arange(0, columns.size + 1, terms)
        rows = sparse.csr_array((np.full(columns.shape, values).ravel(), columns.flatten(), starts))
        rows.eliminate_zeros()
        outcome = self._highs.addRows(
            rows.shape[0], np.full(shape, low).ravel(), np.full(shape, high).ravel(),
            rows.nnz, rows.indptr[:-1], rows.indices, rows.data,
        )  # fmt: skip
        self._is_loaded &= outcome != highspy.HighsStatus.kError
