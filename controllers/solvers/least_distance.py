"""The shortest vector that meets two-sided linear constraints, some of which may be soft."""

import numpy as np

from ...plants.arrays import Array, Mask, all_true
from .qp import QpSolution, QuadraticProgram

_BELOW, _ABOVE = np.array(-1e-10), np.array(1e-10)  # the tolerance; arrays compare quicker
_SIDES = np.array([[1.0], [-1.0]])


class LeastDistance:
    """Minimise |t|^2 + sum(excess^2 / softness), where A t passes room[0] or room[1] by the excess.

    A is fixed. A row of softness 0 is hard, as all are by default, and one of infinite softness is
    switched off.
    """

    def __init__(self, A: Array, *, often_infeasible: bool = False) -> None:
        self._A, self._often_infeasible = A, often_infeasible
        self._no_cost = np.zeros(A.shape[1])
        self._off: Mask | None
        self._soften(None)

    @property
    def multipliers(self) -> Array:
        """Those of the last optimum: positive at an upper bound, and negative at a lower one."""
        return self._program.multipliers

    @staticmethod
    def allows_origin(room: Array) -> bool:
        """Whether t = 0 passes no bound, and so is optimal. With NaN it is not."""
        return all_true(room[0] <= _ABOVE) and all_true(room[1] >= _BELOW)

    def solve(self, room: Array, softness: Array | None = None) -> QpSolution:
        """Solve from the last active set, or from scratch if the softness has changed."""
        if (None if softness is None else softness.tobytes()) != self._softened_by:
            self._soften(softness)
        if self._off is not None:
            room = np.where(self._off, -np.inf * _SIDES, room)
        return self._program.solve(self._no_cost, room[0], room[1])

    def expect(self, multipliers: Array) -> None:
        """Take no hint: with few rows, the factor that DAQP has kept is worth more."""

    def forget(self) -> None:
        """Drop the warm start."""
        self._program.forget()

    def _soften(self, softness: Array | None) -> None:
        self._softened_by = None if softness is None else softness.tobytes()
        self._off, softness = (None, None) if softness is None else switched_off(softness)
        self._program = QuadraticProgram(
            None, self._A, softness, often_infeasible=self._often_infeasible
        )


def switched_off(softness: Array) -> tuple[Mask | None, Array]:
    """The rows of infinite softness, or None for none, and the softness with 0 in their place."""
    off = np.isinf(softness)
    return (off, np.where(off, 0.0, softness)) if off.any() else (None, softness)
