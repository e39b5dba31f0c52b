"""Ellipsoidal uncertainty, as a sparse cone program for Clarabel, whose answer is then proven.

The worst-case error is |y_0 - y_des| + ||(y_1..y_p)||. It is at most e exactly when, for some r,
(r, y_1..y_p) lies in a second-order cone and r +- (y_0 - y_des) <= e.
"""

from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from ....plants.arrays import Array
from ...status import Status
from .limits import REACH, RESOLUTION, ROUNDING
from .open_loop import OpenLoopPlan, OpenLoopProblem, data_size, input_units

# The proof multiplies the dual residual by the limits, so Clarabel runs until rounding stops it.
_ACCURACY = 1e-14
# A heavy cost makes the multipliers large beside Clarabel's regularisation, and so more accurate.
_COST_WEIGHT = 1e4


def solve_by_cones(problem: OpenLoopProblem, tolerance: float, max_iterations: int) -> OpenLoopPlan:
    """Clarabel's status says why it stopped. Only the proven gap makes an answer optimal."""
    size = data_size(problem) or 1.0
    measure = np.max if problem.objective == "peak" else np.sum
    u = _allowed(problem, np.tile(problem.u_previous, (problem.M, 1)))
    signals = _simulate(problem, u)
    errors, bound, multipliers = _errors(signals), 0.0, np.zeros_like(signals)
    negligible = RESOLUTION * min(measure(errors), size) + ROUNDING * size

    program = _ConeProgram(problem, size)
    found = program.solve(max_iterations)
    with np.errstate(all="ignore"):  # What a failed solve leaves is not kept.
        trial = _allowed(problem, program.inputs(np.array(found.x)))
        signals = _simulate(problem, trial)
        if measure(_errors(signals)) < measure(errors):
            u, errors = trial, _errors(signals)
        slopes, of_moves = program.multipliers(np.array(found.z) / _COST_WEIGHT)
        proven = np.vdot(slopes, signals) + program.best_change(trial, slopes, of_moves)
    if 0 < proven <= measure(errors) * (1 + tolerance) + negligible:
        bound, multipliers = float(proven), slopes

    if not np.isfinite(errors).all():
        status = Status.NUMERICAL_ERROR
    elif abs(measure(errors) - bound) <= tolerance * bound + negligible:
        status = Status.OPTIMAL
    elif found.status == clarabel.SolverStatus.MaxIterations or found.iterations == max_iterations:
        status = Status.ITERATION_LIMIT
    else:
        status = Status.STALLED
    return OpenLoopPlan(status, found.iterations, bound, u, errors, multipliers.transpose(1, 2, 0))


def _allowed(problem: OpenLoopProblem, u: Array) -> Array:
    lower, upper, max_move = problem.limits
    u, before = np.clip(u, lower, upper), problem.u_previous
    for t in range(len(u) if np.isfinite(max_move).any() else 0):
        before = u[t] = np.clip(u[t], before - max_move, before + max_move)
    return u


def _simulate(problem: OpenLoopProblem, u: Array) -> Array:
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


def _state_units(A: Array, B: Array, N: int) -> Array:
    """Return the size of the terms in each state's impulse response, and 0 if it never moves."""
    sizes, magnitudes = np.abs(B).max(axis=1), np.abs(A)
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(min(N, len(A))):
            sizes, B = np.fmax(sizes, (magnitudes @ np.abs(B)).max(axis=1)), A @ B
    return np.where(np.isfinite(sizes), sizes, 1.0)


class _ConeProgram:
    """Minimise sum(e) over v = (u, x, r, e), with h - G v in the cones.

    Outputs are in multiples of `size`, and inputs and states of their own units.
    """

    def __init__(self, problem: OpenLoopProblem, size: float) -> None:
        self._problem, self._size, self._unit = problem, size, input_units(problem, size)
        (outputs, width, n), N, M = problem.C.shape, problem.y_des.shape[1], problem.M
        self._shape, terms = (N, outputs, width), N * outputs
        errors = 1 if problem.objective == "peak" else terms
        ends = np.cumsum([0, M * len(self._unit), N * n, terms, errors])
        whole = sparse.eye_array(ends[-1], format="csr")
        u, x, r, e = (whole[ends[k] : ends[k + 1]] for k in range(4))

        y, dynamics, first = self._model_rows(u, x)
        directions = sparse.diags_array(np.tile(np.sign(np.arange(width)), terms), dtype=float) @ y
        nominal, wanted = y[::width], problem.y_des.T.ravel() / size
        spare = e[np.arange(terms) % errors] - r
        rows, limits = self._limit_rows(u)
        self._is_limited = np.isfinite(limits)
        rows, limits = rows[np.flatnonzero(self._is_limited)], limits[self._is_limited]
        # Clarabel's tolerances are relative to the largest entry of h, which a wide limit would be.
        self._shrink = 1 / np.maximum(np.abs(limits), 1.0)
        G, h = zip(
            (directions - sparse.kron(r, np.eye(width, 1)), np.zeros(terms * width)),
            (sparse.vstack([nominal - spare, -nominal - spare]), np.r_[wanted, -wanted]),
            (sparse.diags_array(self._shrink) @ rows, self._shrink * limits),
            (dynamics, np.pad(first, (0, (N - 1) * n))),
            strict=True,
        )
        self._cost, self._G, self._h = e.sum(axis=0), sparse.vstack(G, "csc"), np.concatenate(h)
        self._cuts = np.cumsum([len(part) for part in h[:-1]])
        self._cones = [clarabel.SecondOrderConeT(width)] * terms
        self._cones.append(clarabel.NonnegativeConeT(2 * terms + len(limits)))
        self._cones.append(clarabel.ZeroConeT(N * n))

    def solve(self, max_iterations: int) -> Any:
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        settings.max_iter = min(max_iterations, 2**32 - 1)
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _ACCURACY
        settings.iterative_refinement_abstol = settings.iterative_refinement_reltol = _ACCURACY / 10
        P, cost = sparse.csc_array((len(self._cost),) * 2), _COST_WEIGHT * self._cost
        return clarabel.DefaultSolver(P, cost, self._G, self._h, self._cones, settings).solve()

    def inputs(self, v: Array) -> Array:
        M, m = self._problem.M, len(self._unit)
        return v[: M * m].reshape(M, m) * self._unit

    def multipliers(self, z: Array) -> tuple[Array, Array]:
        """Slopes for which no cost is below sum(slopes signals), and the moves' multipliers."""
        of_cones, of_errors, rest, _ = np.split(z, self._cuts)
        slopes = of_cones.reshape(self._shape)
        above, below = of_errors.reshape(2, *self._shape[:2])
        slopes[..., 0] = above - below
        duals = np.maximum(above + below, np.linalg.norm(slopes[..., 1:], axis=-1))[..., None]
        slopes /= duals.sum() if self._problem.objective == "peak" else duals
        of_limits = np.zeros(self._is_limited.shape)
        of_limits[self._is_limited] = rest * self._shrink
        _, _, rises, falls = of_limits.reshape(4, self._problem.M, -1)
        return slopes, (rises - falls) * self._size / self._unit

    def best_change(self, u: Array, slopes: Array, of_moves: Array) -> float:
        """Bound the change of sum(slopes signals) from its value at u, within the limits."""
        problem, (lower, upper, max_move) = self._problem, self._problem.limits
        costate, gradient = np.zeros(len(problem.A)), -np.diff(of_moves, axis=0, append=0.0)
        for t in reversed(range(len(slopes))):
            costate = costate @ problem.A + np.tensordot(slopes[t], problem.C)
            if t < len(u) or problem.hold:
                gradient[min(t, len(u) - 1)] += costate @ problem.B
        moves = np.diff(u, axis=0, prepend=problem.u_previous[None])
        room = of_moves * moves - np.abs(of_moves) * np.nan_to_num(max_move, posinf=0.0)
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

    def _model_rows(self, u: Any, x: Any) -> tuple[Any, Any, Array]:
        """The signals, the state equations, and the first step's right side. The others' is 0."""
        problem, N = self._problem, self._shape[0]
        B = problem.B * self._unit
        unit = _state_units(problem.A, np.c_[B, problem.A @ problem.x0], N)
        per_unit = np.divide(1.0, unit, out=np.zeros_like(unit), where=unit > 0)
        A, B = per_unit[:, None] * problem.A * unit, per_unit[:, None] * B
        C = problem.C.reshape(-1, len(A)) * (unit / self._size)
        driven = np.arange(N if problem.hold else problem.M)
        applied = sparse.coo_array(
            (np.ones(len(driven)), (driven, np.minimum(driven, problem.M - 1))), (N, problem.M)
        )
        dynamics = x - sparse.kron(sparse.eye_array(N, k=-1), A, "csr") @ x
        dynamics -= sparse.kron(applied, B, "csr") @ u
        y = sparse.kron(sparse.eye_array(N), C, "csr") @ x
        return y, dynamics, problem.A @ problem.x0 * per_unit
