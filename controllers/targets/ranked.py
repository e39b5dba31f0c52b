"""An LP with ranked objectives, whose last tie is broken by least movement."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...plants.arrays import Array
from ...plants.settings import Shared
from ..parts import Cache, SolveError
from ..solvers.lp import LinearProgram
from ..status import Status
from .face import Face

_BINDING = 1e-9
_KEPT_VERTICES = 3

_FAILURES = {
    Status.UNBOUNDED: "The target LP is unbounded: a cost rewards a signal that has no limit.",
    Status.INFEASIBLE: "The target LP is infeasible: the hard limits on the inputs conflict.",
}


@dataclass(slots=True)
class WarmStart:
    """What one solve leaves for the next."""

    face: Face | None = None
    vertices: tuple[Face, ...] = ()
    """The last few that were left, to which a target that cycles or flickers comes back."""
    solvers: Cache = field(default_factory=Cache)
    solver_calls: int = 0


class RankedLp(Shared):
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

    def solve(
        self, warm: WarmStart, shift: Array, centre: Callable[[], Array]
    ) -> tuple[Array, Face]:
        """Return (x, A x) and its face, which is a recent one if that is feasible."""
        if (last := warm.face) is not None:
            if (values := last.nearest(shift, centre, warm.solvers)) is not None:
                return values, last
            warm.solvers.pop(last, None)
            earlier = [face for face in warm.vertices if face is not last]
            warm.vertices = tuple([last] * last.is_vertex + earlier)[:_KEPT_VERTICES]
            for face in earlier:
                if (values := face.nearest(shift, centre, warm.solvers)) is not None:
                    warm.face = face
                    return values, face
        return self._solve_anew(warm, shift, centre)

    def _solve_anew(
        self, warm: WarmStart, shift: Array, centre: Callable[[], Array]
    ) -> tuple[Array, Face]:
        warm.face, warm.solver_calls = None, warm.solver_calls + 1
        if self not in warm.solvers:
            warm.solvers[self] = LinearProgram(self.A)
        solver, upper = warm.solvers[self], self.upper.copy()
        upper[self._slacks] = 0.0
        status, vertex, *bounds = self._narrow(solver, [self.cost], upper, shift)
        if status is Status.INFEASIBLE:
            stages = [*self._violations, self.cost]
            status, vertex, *bounds = self._narrow(solver, stages, self.upper.copy(), shift)
        if status is not Status.OPTIMAL:
            raise SolveError(_FAILURES.get(status, f"The target LP ended with {status}."))
        warm.face = Face(self.A, bounds[0], bounds[1], bounds[2], self._weights)
        values = warm.face.nearest(shift, centre, warm.solvers)
        # A face that is a single point can miss the feasible set by round-off.
        return vertex if values is None else values, warm.face

    def _narrow(
        self, solver: LinearProgram, stages: Sequence[Array], upper: Array, shift: Array
    ) -> tuple[Status, Array, Array, Array, Array]:
        """Hold, stage by stage, each entry whose dual shows that every optimum holds it."""
        lower, priced = self.lower.copy(), np.zeros(len(upper))
        for cost in stages:
            size = np.abs(cost).max() or 1.0
            solution = solver.solve(cost / size, lower + shift, upper + shift)
            if solution.status is not Status.OPTIMAL:
                break
            at_lower = (solution.duals > _BINDING) & np.isfinite(lower)
            at_upper = (solution.duals < -_BINDING) & np.isfinite(upper)
            priced = (1.0 * at_lower - at_upper) * (lower < upper)
            upper[at_lower], lower[at_upper] = lower[at_lower], upper[at_upper]
        return solution.status, solution.values, lower, upper, priced
