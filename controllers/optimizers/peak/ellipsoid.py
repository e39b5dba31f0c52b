"""Ellipsoidal uncertainty, as a sparse cone program whose answer is then proven.

The worst-case error is |y_0 - y_des| + ||(y_1..y_p)||. It is at most e exactly when, for both
signs, (e -+ (y_0 - y_des), y_1..y_p) lies in a second-order cone.
"""

from itertools import islice
from typing import Any

import numpy as np
from scipy import sparse

from ....plants.arrays import Array
from ...status import Status
from .conic import ConeProgram, iterates
from .limits import REACH, RESOLUTION, ROUNDING
from .problem import Answer, Problem, data_size, input_units

_PATIENCE = 25  # Iterations in a row that may fail to narrow the gap.


def solve_by_cones(problem: Problem, tolerance: float, max_iterations: int) -> Answer:
    size = data_size(problem) or 1.0
    measure = np.max if problem.objective == "peak" else np.sum
    form = _Form(problem, size)
    u = _allowed(problem, np.tile(problem.u_previous, (problem.M, 1)))
    signals = _simulate(problem, u)
    errors, bound, multipliers = _errors(signals), 0.0, np.zeros_like(signals)
    negligible = RESOLUTION * min(measure(errors), size) + ROUNDING * size
    status, iteration, idle = Status.STALLED, 0, 0
    with np.errstate(all="ignore"):  # A step that overflows ends the iteration, or is not kept.
        for v, z in islice(iterates(form.program), max_iterations):
            gap, trial = measure(errors) - bound, _allowed(problem, form.inputs(v))
            signals = _simulate(problem, trial)
            if measure(_errors(signals)) < measure(errors):
                u, errors = trial, _errors(signals)
            slopes, move_prices = form.multipliers(z)
            proven = np.vdot(slopes, signals) + form.best_change(trial, slopes, move_prices)
            if bound < proven <= measure(errors) * (1 + tolerance) + negligible:
                bound, multipliers = float(proven), slopes
            iteration, idle = iteration + 1, 0 if measure(errors) - bound < gap else idle + 1
            if abs(measure(errors) - bound) <= tolerance * bound + negligible:
                status = Status.OPTIMAL
            elif iteration == max_iterations:
                status = Status.ITERATION_LIMIT
            if status is Status.OPTIMAL or idle > _PATIENCE:
                break
    if not np.isfinite(errors).all():
        status = Status.NUMERICAL_ERROR
    return Answer(status, iteration, bound, u, errors, multipliers.transpose(1, 2, 0))


def _allowed(problem: Problem, u: Array) -> Array:
    lower, upper, max_move = problem.limits
    u, before = np.clip(u, lower, upper), problem.u_previous
    for t in range(len(u) if np.isfinite(max_move).any() else 0):
        before = u[t] = np.clip(u[t], before - max_move, before + max_move)
    return u


def _simulate(problem: Problem, u: Array) -> Array:
    """Return the nominal error and the directions, (N, outputs, 1 + p)."""
    x, signals = problem.x0, np.empty((problem.y_des.shape[1], *problem.C.shape[:2]))
    with np.errstate(over="ignore", invalid="ignore"):
        for t in range(len(signals)):
            x = problem.A @ x
            if t < len(u) or problem.hold:
                x += problem.B @ u[min(t, len(u) - 1)]
            signals[t] = problem.C @ x
    signals[..., 0] -= problem.y_des.T
    return signals


def _errors(signals: Array) -> Array:
    errors = np.abs(signals[..., 0]) + np.hypot.reduce(signals[..., 1:], axis=-1)
    return np.where(np.isnan(errors), np.inf, errors).T


class _Form:
    """The program in v = (u, x, y, e): outputs in multiples of `size`, inputs of their units."""

    def __init__(self, problem: Problem, size: float) -> None:
        self._problem, self._size, self._unit = problem, size, input_units(problem, size)
        (outputs, width, n), N, M = problem.C.shape, problem.y_des.shape[1], problem.M
        self._shape, terms = (N, outputs, width), N * outputs
        ends = np.cumsum([0, M * len(self._unit), N * n, terms * width, terms])
        whole = sparse.eye_array(ends[-1], format="csr")
        u, x, y, e = (whole[ends[k] : ends[k + 1]] for k in range(4))

        head = np.eye(width, 1)
        wanted = np.outer(problem.y_des.T / size, head)
        G, h = [], []
        for sign in (1.0, -1.0):
            signs = sparse.diags_array(np.tile(np.r_[sign, np.ones(width - 1)], terms))
            G.append(signs @ y - sparse.kron(e, head))
            h.append(sign * wanted)
        rows, limits = self._limit_rows(u)
        self._is_limited = np.isfinite(limits)
        G.append(sparse.kron(rows[np.flatnonzero(self._is_limited)], head))
        h.append(np.outer(limits[self._is_limited], head))

        equations, constants = self._model_rows(u, x, y)
        cost = e.sum(axis=0)
        if problem.objective == "peak":
            # One variable for the peak would tie all steps together, and fill the factors in.
            equations, cost = sparse.vstack([equations, e[1:] - e[:-1]], "csr"), cost / terms
        constants = np.pad(constants, (0, equations.shape[0] - n))
        is_open = np.tile(np.isinf(problem.limits.upper - problem.limits.lower), M)
        self.program = ConeProgram(
            cost, equations, constants, sparse.vstack(G, "csr"), np.vstack(h),
            u.T @ is_open / REACH**2,
        )  # fmt: skip

    def inputs(self, v: Array) -> Array:
        M, m = self._problem.M, len(self._unit)
        return v[: M * m].reshape(M, m) * self._unit

    def multipliers(self, z: Array) -> tuple[Array, Array]:
        """Slopes for which no cost is below sum(slopes signals), and the prices of the moves."""
        terms = self._shape[0] * self._shape[1]
        above, below = z[: 2 * terms].reshape(2, *self._shape)
        slopes = above + below
        slopes[..., 0] = above[..., 0] - below[..., 0]
        prices = (above + below)[..., :1]
        slopes /= prices.sum() if self._problem.objective == "peak" else prices
        of_limits = np.zeros(self._is_limited.shape)
        of_limits[self._is_limited] = z[2 * terms :, 0]
        _, _, rises, falls = of_limits.reshape(4, self._problem.M, -1)
        return slopes, (rises - falls) * self._size / self._unit

    def best_change(self, u: Array, slopes: Array, move_prices: Array) -> float:
        """Bound the change of sum(slopes signals) from its value at u, within the limits."""
        problem, (lower, upper, max_move) = self._problem, self._problem.limits
        costate, gradient = np.zeros(len(problem.A)), -np.diff(move_prices, axis=0, append=0.0)
        for t in reversed(range(len(slopes))):
            costate = costate @ problem.A + np.tensordot(slopes[t], problem.C)
            if t < len(u) or problem.hold:
                gradient[min(t, len(u) - 1)] += costate @ problem.B
        moves = np.diff(u, axis=0, prepend=problem.u_previous[None])
        room = move_prices * moves - np.abs(move_prices) * np.nan_to_num(max_move, posinf=0.0)
        best = np.where(gradient > 0, lower, upper)
        reach = REACH * np.maximum(self._unit, np.abs(u).max(axis=0))
        best = np.where(np.isfinite(best), best, np.sign(best) * reach)
        return float(room.sum() + np.vdot(gradient, best - u))

    def _limit_rows(self, u: Any) -> tuple[Any, Array]:
        """rows v <= limits: the upper and lower limits, then those of rising and falling moves."""
        M, m = self._problem.M, len(self._unit)
        lower, upper, max_move = (np.tile(side / self._unit, M) for side in self._problem.limits)
        moves = u - sparse.eye_array(M * m, k=-m) @ u
        before = np.pad(self._problem.u_previous / self._unit, (0, (M - 1) * m))
        rows = sparse.vstack([u, -u, moves, -moves], "csr")
        return rows, np.r_[upper, -lower, max_move + before, max_move - before]

    def _model_rows(self, u: Any, x: Any, y: Any) -> tuple[Any, Array]:
        """The model's equations, and the right side of the first step's. The others' is zero."""
        problem, N = self._problem, self._shape[0]
        state_unit = self._size / (np.abs(problem.C).max() or 1.0)
        C = problem.C.reshape(-1, len(problem.A)) * (state_unit / self._size)
        driven = np.arange(N if problem.hold else problem.M)
        applied = sparse.coo_array(
            (np.ones(len(driven)), (driven, np.minimum(driven, problem.M - 1))), (N, problem.M)
        )
        dynamics = x - sparse.kron(sparse.eye_array(N, k=-1), problem.A, "csr") @ x
        dynamics -= sparse.kron(applied, problem.B * self._unit / state_unit, "csr") @ u
        E = sparse.vstack([dynamics, y - sparse.kron(sparse.eye_array(N), C, "csr") @ x], "csr")
        return E, problem.A @ problem.x0 / state_unit
