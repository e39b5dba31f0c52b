"""How far each equality's right-hand side, the bias of a target, may move with any basis."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ....plants.arrays import Array
from ...status import Status
from .problem import Constraints, read_constraints
from .rounding import clean
from .scaling import ScaledProgram
from .vertex import optimal_vertex

_ACCEPTED_VIOLATION = 1e-9


@dataclass(frozen=True)
class FeasibleRanges:
    """`b_eq` has shape (k, 2): the least and greatest feasible change of each entry alone.

    The status is that of the constraints as given. If they are infeasible, a range tells which
    changes would mend them, and is NaN if that entry alone cannot.
    """

    status: Status
    b_eq: Array


def feasible_ranges(
    A_ub: ArrayLike | None = None,
    b_ub: ArrayLike | None = None,
    A_eq: ArrayLike | None = None,
    b_eq: ArrayLike | None = None,
    bounds: Any = (0, None),
) -> FeasibleRanges:
    """Find the changes of each entry of b_eq alone for which the constraints can be met.

    The constraints are stated as for `scipy.optimize.linprog`. Each equality takes two LP solves.
    """
    if A_eq is None:
        raise ValueError("A_eq and b_eq must give the equalities to be ranged, but A_eq is missing")
    constraints = read_constraints(None, A_ub, b_ub, A_eq, b_eq, bounds)
    m, n = constraints.A.shape
    start = optimal_vertex(np.zeros(n), constraints)
    status = start if isinstance(start, Status) else Status.OPTIMAL
    program = ScaledProgram(constraints)
    rows = range(constraints.inequalities, m)
    ranges = np.full((len(rows), 2), np.nan)
    for side, sign in enumerate((-1.0, 1.0)):
        for number, row in enumerate(rows):
            outcome, ranges[number, side] = _furthest(program, constraints, row, sign)
            if outcome not in (Status.OPTIMAL, Status.UNBOUNDED) and outcome is not status:
                status = Status.NUMERICAL_ERROR
    return FeasibleRanges(status, ranges)


def _furthest(
    program: ScaledProgram, constraints: Constraints, row: int, sign: float
) -> tuple[Status, float]:
    """Release one equality, and push its row as far as the other constraints allow."""
    n = constraints.A.shape[1]
    lower, upper = constraints.lower.copy(), constraints.upper.copy()
    b = lower[n + row]
    lower[n + row], upper[n + row] = -np.inf, np.inf
    released, a = replace(constraints, lower=lower, upper=upper), constraints.A[row]

    status, values = program.solve(-sign * a, lower, upper)
    if status is not Status.OPTIMAL or not _is_feasible(values[:n], released):
        vertex = optimal_vertex(-sign * a, released)
        if isinstance(vertex, Status):
            return vertex, sign * np.inf if vertex is Status.UNBOUNDED else np.nan
        values = vertex.values
    return Status.OPTIMAL, float(clean(a @ values[:n] - b, np.abs(a) @ np.abs(values[:n])))


def _is_feasible(x: Array, constraints: Constraints) -> bool:
    A, lower, upper = constraints.A, constraints.lower, constraints.upper
    n = len(x)
    x = np.clip(x, lower[:n], upper[:n])
    violations = np.maximum(lower[n:] - A @ x, A @ x - upper[n:])
    return bool(np.all(violations <= _ACCEPTED_VIOLATION * (np.abs(A) @ np.abs(x))))
