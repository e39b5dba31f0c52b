"""What `stability_limits` returns."""

from dataclasses import dataclass

import numpy as np

from ....plants.arrays import Array
from ...status import Status
from .cone import Cone
from .problem import Constraint


@dataclass(frozen=True)
class ByLimit:
    """A row for each right-hand side, and for each variable's lower and upper bound."""

    b_ub: Array
    b_eq: Array
    lower: Array
    upper: Array


@dataclass(frozen=True)
class Ranges(ByLimit):
    """Arrays of shape (k, 2): the allowed change down (negative) and up (positive)."""

    costs: Array


@dataclass(frozen=True)
class StabilityLimits:
    """An optimum and the data for which its basis holds. With no optimum, the numbers are NaN.

    `simultaneous` and `individual` hold ranges for `costs`, `b_ub`, `b_eq`, `lower` and `upper`.
    `shadow_prices` and `slopes` are the changes of `cost` and of `x` for a unit rise of each limit.
    `cost_cone`, `limit_cone` and `bias_cone` are the exact regions `R @ change <= slack`.
    `active`, `degenerate` and `tied` list constraints, as pairs such as ("upper", 1).
    """

    status: Status
    x: Array
    cost: float
    simultaneous: Ranges
    """Everything may move at once within these."""
    individual: Ranges
    """Any one number may move within these."""
    shadow_prices: ByLimit
    """The rise of the cost for a unit rise of each limit."""
    slopes: ByLimit
    """Shape (k, n): the change of x for a unit rise of each limit."""
    cost_cone: Cone
    """The exact region for changes of c."""
    limit_cone: Cone
    """The exact region for changes of (b_ub, b_eq, lower, upper), stacked in that order."""
    active: tuple[Constraint, ...]
    """The constraints that the basis holds."""
    degenerate: tuple[Constraint, ...]
    """Constraints that x touches besides: another basis may give the same x."""
    tied: tuple[Constraint, ...]
    """Active inequalities that cost nothing to leave: another x may be as good."""

    @property
    def bias_cone(self) -> Cone:
        """The exact region for changes of b_eq alone."""
        cone, first = self.limit_cone, len(self.individual.b_ub)
        R = cone.R[:, first : first + len(self.individual.b_eq)]
        rows = np.flatnonzero(R.any(axis=1))
        return Cone(R[rows], cone.slack[rows], tuple(cone.constraints[row] for row in rows))
