"""A dense quadratic program: warm-started DAQP, with every answer checked and PIQP in reserve."""

from typing import Any, NamedTuple

import daqp
import numpy as np
from scipy.linalg import block_diag

from ...plants.arrays import Array
from ..status import Status

_INFINITY = 1e30  # that of DAQP and PIQP
_LOWEST, _HIGHEST = np.array(-_INFINITY), np.array(_INFINITY)
_DAQP_SETTINGS = {"primal_tol": 1e-9}
_DAQP_INFEASIBLE = -1
_LARGE = 100_000  # entries of A
# DAQP's flags on a row: soft; and inactive, active at its upper bound, or active at its lower one.
_SOFT, _FLAGS_BY_SIGN = 8, np.array([0, 1, 3], dtype=np.intc)
_SHORTEST_SOFT_ROW = 1e-3  # DAQP ignores a row that is nearly zero, however heavy its cost
_ACCEPTED_RESIDUAL, _ACCEPTED_GAP = 1e-6, 1e-8
# PIQP's tolerance, and the power of a row's softness that is the unit of its slack.
_RESERVE_ATTEMPTS = ((1e-12, 0.25), (1e-12, 0.0), (1e-12, 0.5), (1e-8, 0.25))


class QpSolution(NamedTuple):
    """The minimiser, which holds NaN unless the status is optimal."""

    status: Status
    x: Array


class QuadraticProgram:
    """Minimise x'Hx / 2 + f'x subject to lower <= (x, A x) <= upper, for fixed H > 0 and A.

    Bounds as long as A alone leave x free, and an H of None is the identity. A row of A with a
    `softness` above 0 may pass its bounds at a cost of excess^2 / (2 softness).

    The tolerances are absolute, so the caller scales the constraints to numbers near one. A caller
    that has a way out when there is no feasible point says `often_infeasible`, and the word of a
    fresh DAQP on that is then taken without a second opinion.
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
        self._flag = 0
        self._start: Array | None = None
        self.multipliers = np.zeros(len(A))
        """Those of the last optimum: positive at an upper bound, and negative at a lower one."""

    def start_from(self, multipliers: Array) -> None:
        """Start the next solve from the rows that have a multiplier, not from the last optimum."""
        self._model, self._start = None, multipliers

    def forget(self) -> None:
        """Drop the warm start, so that the next answer does not depend on earlier solves."""
        self._model = self._start = None

    def solve(self, f: Array, lower: Array, upper: Array) -> QpSolution:
        """Solve from the warm start, then from scratch, then by an interior-point method."""
        self._f = f
        self._lower, self._upper = np.maximum(lower, _LOWEST), np.minimum(upper, _HIGHEST)
        if self._model is not None and self._update() and (x := self._checked_answer()) is not None:
            return QpSolution(Status.OPTIMAL, x)
        starts = [None] if self._start is None else [self._start, None]
        self.forget()
        for start in starts:
            if self._set_up(start) and (x := self._checked_answer()) is not None:
                return QpSolution(Status.OPTIMAL, x)
            self.forget()
            if self._often_infeasible and self._flag == _DAQP_INFEASIBLE:
                return QpSolution(Status.INFEASIBLE, np.full(len(f), np.nan))
            if self._often_infeasible and self._A.size > _LARGE:  # more tries could take minutes
                return QpSolution(Status.STALLED, np.full(len(f), np.nan))
        return self._solve_by_interior_point()

    def _update(self) -> bool:
        """Hand DAQP the new data. It keeps its active set, and the factor of that."""
        f, (upper, lower) = None if self._H is None else self._f, self._stretched_bounds()
        return bool(self._model.update(f=f, bupper=upper, blower=lower) >= 0)

    def _set_up(self, start: Array | None) -> bool:
        """Hand DAQP the whole problem, and say whether it took it."""
        A, softness = self._A, self._softness
        sense = np.zeros(len(self._lower), dtype=np.intc)
        if softness is not None:
            sense[softness > 0] = _SOFT
            lengths = np.sqrt(np.vecdot(A, A))
            short = (lengths < _SHORTEST_SOFT_ROW) & (softness * lengths > 1 / _INFINITY)
            if np.count_nonzero(short):
                stretch = np.divide(_SHORTEST_SOFT_ROW, lengths, np.ones(len(A)), where=short)
                self._stretch, A, softness = stretch, stretch[:, None] * A, stretch**2 * softness
        H, f = (np.eye(A.shape[1]), None) if self._H is None else (self._H, self._f)
        self._model = daqp.Model()
        # DAQP has room for an active row for each variable and each row that is soft at set-up, and
        # writes past it when round-off hides that rows are dependent. So all start as soft.
        roomy = np.full_like(sense, _SOFT)
        self._flag, _ = self._model.setup(H, f, A, *self._stretched_bounds(), roomy)
        if self._flag < 0:
            return False
        self._model.settings = _DAQP_SETTINGS
        if softness is not None:
            self._model.soft_weights(softness, softness)
        if start is not None:
            sense += _FLAGS_BY_SIGN.take(np.sign(start).astype(np.intp))
        self._flag = self._model.update(sense=sense)
        return bool(self._flag >= 0)

    def _stretched_bounds(self) -> tuple[Array, Array]:
        if self._stretch is None:
            return self._upper, self._lower
        upper, lower = self._stretch * self._upper, self._stretch * self._lower
        return np.minimum(upper, _HIGHEST), np.maximum(lower, _LOWEST)

    def _checked_answer(self) -> Array | None:
        x: Array
        x, _, self._flag, info = self._model.solve()
        multipliers = info["lam"] if self._stretch is None else self._stretch * info["lam"]
        return x if self._flag > 0 and self._accepts(x, multipliers) else None

    def _accepts(self, x: Array, multipliers: Array) -> bool:
        """Whether the KKT conditions hold, which with NaN they do not. Keeps the multipliers."""
        A = self._A
        if len(multipliers) > len(A):
            A = np.vstack([np.eye(len(x)), A])
        values = A.dot(x)
        if self._softness is not None:
            values -= self._softness * multipliers
        gradient = x if self._H is None else self._H.dot(x) + self._f
        imbalance = gradient + multipliers.dot(A)
        # Zero where a row is within its bounds, and at the one that its multiplier names.
        miss = np.minimum(np.maximum(values + multipliers, self._lower), self._upper) - values
        if not miss.dot(miss) + imbalance.dot(imbalance) <= _ACCEPTED_RESIDUAL**2:
            # Large terms leave their round-off, and an interior point stays a little inside.
            excess = np.clip(values, self._lower, self._upper) - values
            terms = np.abs(multipliers).dot(np.abs(A)) + np.abs(self._f)
            gap = np.abs(multipliers * miss)[np.abs(miss) > _ACCEPTED_RESIDUAL].sum()
            passing = 0.0 if self._softness is None else self._softness.dot(multipliers**2)
            if not (
                excess.dot(excess) <= _ACCEPTED_RESIDUAL**2
                and np.abs(imbalance).max() <= _ACCEPTED_RESIDUAL + 1e-10 * terms.max()
                and gap <= _ACCEPTED_GAP * (1 + abs(gradient.dot(x)) + passing)
            ):
                return False
        self.multipliers = multipliers
        return True

    def _solve_by_interior_point(self) -> QpSolution:
        import piqp

        n, lower, upper = len(self._f), self._lower, self._upper
        nothing = np.full(n, np.nan)
        if not np.isfinite(self._f).all() or np.isnan(lower + upper).any():
            return QpSolution(Status.NUMERICAL_ERROR, nothing)
        if np.any(lower > upper):
            return QpSolution(Status.INFEASIBLE, nothing)

        rows = np.maximum(lower, -upper) > -_INFINITY  # PIQP prints a warning for any other
        A = np.vstack([np.eye(len(lower) - len(self._A), n), self._A])[rows]
        softness = np.zeros(len(A)) if self._softness is None else self._softness[rows]
        # DAQP mostly fails on long rows that are nearly parallel. With x = T v they are neither.
        T = np.linalg.inv(np.linalg.qr(np.vstack([A, np.eye(n)]), mode="r"))
        H, soft = T.T @ (T if self._H is None else self._H @ T), softness > 0
        for tolerance, power in _RESERVE_ATTEMPTS:
            # PIQP has no soft rows, so here alone each gets a slack.
            units = softness[soft] ** power
            slacks = np.zeros((len(A), len(units)))
            slacks[soft] = -np.diag(units)
            solver = piqp.DenseSolver()
            solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = tolerance
            solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = tolerance
            solver.setup(
                np.asfortranarray(block_diag(H, np.diag(units**2 / softness[soft]))),
                np.pad(self._f @ T, (0, len(units))), None, None,
                np.asfortranarray(np.hstack([A @ T, slacks])), lower[rows], upper[rows],
            )  # fmt: skip
            outcome, multipliers = solver.solve(), np.zeros(len(lower))
            x, multipliers[rows] = T @ solver.result.x[:n], solver.result.z_u - solver.result.z_l
            if self._accepts(x, multipliers):
                # An interior point leaves a trace of a multiplier on every row.
                multipliers[np.abs(multipliers) < _ACCEPTED_RESIDUAL] = 0.0
                return QpSolution(Status.OPTIMAL, x)
        failures = {
            piqp.PIQP_PRIMAL_INFEASIBLE: Status.INFEASIBLE,
            piqp.PIQP_DUAL_INFEASIBLE: Status.UNBOUNDED,
            piqp.PIQP_MAX_ITER_REACHED: Status.ITERATION_LIMIT,
        }
        return QpSolution(failures.get(outcome, Status.NUMERICAL_ERROR), nothing)
