"""Minimise a `Cost` over the moves, with the solver of the open-loop problem."""

import math

import numpy as np

from ....plants.arrays import Array
from ....plants.directions import Family
from ....plants.matrices import reached
from ...parts import SolveError
from ...status import Status
from .limits import FAR, ROUNDING, Limits
from .terms import Cost

_TOLERANCE = 1e-7
_USABLE_GAP = 1e-4  # A solve that ends early still serves if it is proven this near the optimum.
# A heavy penalty on a limit that just binds makes the data so large that they blur the proof.
_BLUR, _WIDEST_GAP = 1e-11, 1e-2
_MAX_ITERATIONS = 100


class PeakPlanner:
    """Holds the solver's memory. The signals are the outputs, and then the inputs."""

    def __init__(self, family: Family, cost: Cost, moves: int) -> None:
        from .program import TrackingProgram

        terms, m = [*cost.peaks, *cost.squares], len(cost.move_weights)
        width, outputs, n = family.C.shape
        signal, weight, self._steps, is_robust, is_limit = map(np.array, zip(*terms, strict=True))
        self._signal, self._is_limit, self._moves = signal, is_limit.astype(int), moves

        rows = np.zeros((outputs + m, width, n + m))
        rows[:outputs, :, :n], rows[outputs:, 0, n:] = family.C.transpose(1, 0, 2), np.eye(m)
        counts = rows[signal].any(axis=2) & is_robust[:, None]
        counts[:, 0] = True
        # Each term keeps only the directions that act on its signal.
        self._direction = np.argsort(~counts, kind="stable")[:, : counts.sum(axis=1).max()]
        self._root = np.sqrt(weight)[:, None] * np.take_along_axis(counts, self._direction, axis=1)
        rows = rows[signal[:, None], self._direction] * self._root[..., None]

        A, B = family.A, family.B[:, :m]
        # Only the states between an input and a term cost the solver any work.
        kept = reached(A, np.asarray(B.any(axis=1))) & reached(A.T, rows[..., :n].any(axis=(0, 1)))
        kept[0] |= not kept.any()
        self._program = TrackingProgram(
            A[kept][:, kept], B[kept], rows[..., np.r_[kept, np.ones(m, bool)]],
            self._steps.shape[1], moves, shared=len(cost.peaks), hold=True,
            move_costs=cost.move_weights,
        )  # fmt: skip
        self.move_weights = cost.move_weights
        self._rest = np.zeros(kept.sum())
        # The most that a unit move of each input does to any term.
        steps = Family(A, B, rows[None, :, 0, :n], family.x0).step_response(self._steps.shape[1])
        effects = np.abs(steps[:, 0] + rows[:, 0, n:]).max(axis=(0, 1))
        self._gains = np.maximum(effects, np.sqrt(cost.move_weights))

    def plan(
        self, free: Array, lower: Array, upper: Array, previous: Array, limits: Limits
    ) -> tuple[Array, Array]:
        """Return the inputs (moves, m) and each signal's excess for the model, or raise SolveError.

        `free` (signals, 1 + p, horizon) is what happens if the inputs stay at `previous`. The bands
        are (2, signals, horizon): the setpoints or targets, and then the limits.
        """
        program, root = self._program, self._root[..., None]
        weighted = root * free[self._signal[:, None], self._direction]
        for side, band, far in ((program.lower, lower, -FAR), (program.upper, upper, FAR)):
            side[:] = -weighted
            side[:, 0] += np.where(
                self._steps, root[:, 0] * band[self._is_limit, self._signal], far
            )
            np.clip(side, -FAR, FAR, out=side)
        outside = np.maximum(np.maximum(limits.lower - previous, previous - limits.upper), 0.0)
        held = np.maximum(-program.upper, program.lower).sum(axis=1).max()
        error, size = max(held, outside @ self._gains), np.abs(weighted).max()
        if not math.isfinite(error + size):
            raise SolveError("The prediction is not finite.")
        if error <= ROUNDING * size and not outside.any():
            return np.tile(previous, (self._moves, 1)), np.zeros(len(free))
        found = program.solve(
            self._rest, limits, previous, previous, error / self._gains, max(size, error),
            _TOLERANCE, _MAX_ITERATIONS,
        )  # fmt: skip
        blur = min(_BLUR * size**2, _WIDEST_GAP * found.cost)
        is_near = found.lower_bound >= (1 - _USABLE_GAP) * found.cost - blur
        if found.status is not Status.OPTIMAL and not is_near:
            raise SolveError(f"The peak problem ended with {found.status}.")
        y, excess, is_limit = found.y[:, 0], np.zeros(len(free)), self._is_limit > 0
        passed = np.maximum(y - program.upper[:, 0], program.lower[:, 0] - y).max(axis=1)
        np.maximum.at(excess, self._signal[is_limit], (passed / self._root[:, 0])[is_limit])
        return found.u, excess
