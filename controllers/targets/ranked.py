"""An LP with ranked objectives, whose last tie is broken by least movement."""

from collections.abc import Sequence

import numpy as np

from ...plants.arrays import Array
from ..parts import SolveError
from ..solvers.lp import LinearProgram
from ..status import Status
from .face import Face

_BINDING = 1e-9

_FAILURES = {
    Status.UNBOUNDED: "The target LP is unbounded: a cost rewards a signal that has no limit.",
    Status.INFEASIBLE: "The target LP is infeasible: the hard limits on the inputs conflict.",
}


class RankedLp:
    """Minimise each of `violations` in turn, then `cost`, then the weighted distance to a centre.

    The constraints are lower + shift <= (x, A x) <= upper + shift. The violations are sums of
    slack variables, which are at least 0.
    """

    def __init__(
        self,
        A: Array,
        lower: Array,
        upper: Array,
        violations: Sequence[Array],
        cost: Array,
        weights: Array,
    ) -> None:
        self.A, self.lower, self.upper, self.cost = A, lower, upper, cost
        self._violations, self._weights = violations, weights
        self._slacks = np.flatnonzero(sum(violations, np.zeros(len(cost))))
        self._program = LinearProgram(A)
        self.face: Face | None = None
        self.solver_calls = 0

    def solve(self, shift: Array, centre: Array) -> Array:
        """Return (x, A x), from the stored face if it is still feasible."""
        values = None if self.face is None else self.face.nearest(shift, centre)
        if values is not None:
            return values
        self.solver_calls += 1
        self.face = None
        upper = self.upper.copy()
        upper[self._slacks] = 0.0
        status, vertex, *bounds = self._narrow([self.cost], self.lower.copy(), upper, shift)
        if status is Status.INFEASIBLE:
            stages = [*self._violations, self.cost]
            status, vertex, *bounds = self._narrow(
                stages, self.lower.copy(), self.upper.copy(), shift
            )
        if status is not Status.OPTIMAL:
            raise SolveError(_FAILURES.get(status, f"The target LP ended with {status}."))
        self.face = Face(self.A, bounds[0], bounds[1], self._weights)
        values = self.face.nearest(shift, centre)
        # A face that is a single point can miss the feasible set by round-off.
        return vertex if values is None else values

    def _narrow(
        self, stages: Sequence[Array], lower: Array, upper: Array, shift: Array
    ) -> tuple[Status, Array, Array, Array]:
        """Hold, stage by stage, each entry whose dual shows that every optimum holds it."""
        for cost in stages:
            size = np.abs(cost).max() or 1.0
            solution = self._program.solve(cost / size, lower + shift, upper + shift)
            if solution.status is not Status.OPTIMAL:
                break
            at_lower = (solution.duals > _BINDING) & np.isfinite(lower)
            at_upper = (solution.duals < -_BINDING) & np.isfinite(upper)
            upper[at_lower], lower[at_upper] = lower[at_lower], upper[at_upper]
        return solution.status, solution.values, lower, upper
