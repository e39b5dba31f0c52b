"""The shortest vector that meets two-sided linear constraints."""

import numpy as np

from ...plants.arrays import Array
from .qp import QpSolution, QuadraticProgram

_TOLERANCE = 1e-10


class LeastDistance:
    """Minimise |t|^2 subject to room[0] <= A t <= room[1], for a fixed A."""

    def __init__(self, A: Array, *, often_infeasible: bool = False) -> None:
        size = A.shape[1]
        self._program = QuadraticProgram(np.eye(size), A, often_infeasible=often_infeasible)
        self._no_cost = np.zeros(size)
        self._sides = np.outer([1.0, -1.0], np.ones(len(A)))

    def allows_origin(self, room: Array) -> bool:
        """Whether t = 0 is feasible, and so optimal. NaN is not."""
        return bool(np.count_nonzero(room * self._sides <= _TOLERANCE) == room.size)

    def solve(self, room: Array) -> QpSolution:
        """Solve from the last active set."""
        return self._program.solve(self._no_cost, room[0], room[1])

    def forget(self) -> None:
        """Drop the warm start."""
        self._program.forget()
