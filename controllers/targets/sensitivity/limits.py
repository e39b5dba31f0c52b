"""Stability limits of a linear program, after Al-Shammari and Forbes (2007).

A basis stays optimal while its duals keep their signs, which depends on the costs alone, and while
its vertex stays feasible, which depends on the limits alone. Each gives a cone of changes.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ....plants.arrays import Array, Indices
from ...arguments import as_weights
from ...status import Status
from .cone import Cone, grow_box, individual_ranges
from .problem import Constraint, Constraints, read_constraints, read_costs
from .results import ByLimit, Ranges, StabilityLimits
from .vertex import Vertex, optimal_vertex


def stability_limits(
    c: ArrayLike,
    A_ub: ArrayLike | None = None,
    b_ub: ArrayLike | None = None,
    A_eq: ArrayLike | None = None,
    b_eq: ArrayLike | None = None,
    bounds: Any = (0, None),
    *,
    weights: Mapping[str, ArrayLike] | None = None,
) -> StabilityLimits:
    """Minimise c'x, and find how far costs and limits may move before the basis changes.

    The problem is stated as for `scipy.optimize.linprog`. `weights` maps any of "costs", "b_ub",
    "b_eq", "lower" and "upper" to the speeds (default 1) at which those sides of the simultaneous
    box grow. A weight of zero marks a number that never moves, and leaves its room to the rest.

    Units do not matter, so no number counts as zero for being small. A variable with equal bounds
    may keep both fixed in the box: state it as an equality to see how far it may move.
    """
    c = read_costs(c)
    constraints = read_constraints(len(c), A_ub, b_ub, A_eq, b_eq, bounds)
    cost_weights, limit_weights = _read_weights(weights, constraints)
    vertex = optimal_vertex(c, constraints)
    if isinstance(vertex, Status):
        return _without_optimum(vertex, constraints)

    costs, limits = _cost_cone(vertex, constraints), _limit_cone(vertex, constraints)
    cost_box = grow_box(costs.R, costs.slack, cost_weights)
    limit_weights[_bounds_to_keep_equal(vertex, constraints, cost_box)] = 0.0
    limit_box = grow_box(limits.R, limits.slack, limit_weights)
    x = vertex.values[: len(c)]
    is_bounded = vertex.sides != 0
    return StabilityLimits(
        status=Status.OPTIMAL,
        x=x,
        cost=float(c @ x),
        simultaneous=_ranges(constraints, cost_box, limit_box),
        individual=_ranges(
            constraints,
            individual_ranges(costs.R, costs.slack),
            individual_ranges(limits.R, limits.slack),
        ),
        shadow_prices=ByLimit(*constraints.split(_by_limit(vertex, constraints, vertex.duals))),
        slopes=ByLimit(*constraints.split(_by_limit(vertex, constraints, vertex.T[: len(c)].T))),
        cost_cone=costs,
        limit_cone=limits,
        active=constraints.names(vertex.held[is_bounded], vertex.sides[is_bounded]),
        degenerate=_degenerate(vertex, constraints),
        tied=_tied(costs),
    )


def _cost_cone(vertex: Vertex, constraints: Constraints) -> Cone:
    """Duals must push against their limits. An equality's is free; a free variable's is zero."""
    held, sides = vertex.held, vertex.sides
    is_inequality = constraints.lower[held] < constraints.upper[held]
    not_above = np.flatnonzero(is_inequality & (sides >= 0))
    not_below = np.flatnonzero(is_inequality & (sides <= 0))
    chosen = np.concatenate((not_above, not_below))
    signs = np.repeat([1.0, -1.0], [len(not_above), len(not_below)])
    R = signs[:, None] * vertex.T[: len(held), chosen].T
    return Cone(R, np.abs(vertex.duals[chosen]), constraints.names(held[chosen], sides[chosen]))


def _limit_cone(vertex: Vertex, constraints: Constraints) -> Cone:
    """Every entry must stay within its limits, which may move as well."""
    rooms = np.array([vertex.room_down, vertex.room_up])
    can_break = np.isfinite(rooms)
    can_break[(vertex.sides > 0).astype(int), vertex.held] = False
    can_break[:, vertex.held[vertex.held >= len(vertex.held)]] = False  # a row has only one limit
    is_upper, entries = np.nonzero(can_break)
    signs = 2.0 * is_upper - 1.0
    R = _by_limit(vertex, constraints, vertex.T[entries].T * signs).T
    R[np.arange(len(R)), constraints.limit_numbers(entries, signs)] -= signs
    return Cone(R, rooms[can_break], constraints.names(entries, signs))


def _by_limit(vertex: Vertex, constraints: Constraints, by_held_entry: Array) -> Array:
    """Move each held entry's row to the place of the limit that holds it; the rest are zero."""
    m, n = constraints.A.shape
    is_bounded = vertex.sides != 0
    spread = np.zeros((m + 2 * n, *by_held_entry.shape[1:]))
    numbers = constraints.limit_numbers(vertex.held, vertex.sides)
    spread[numbers[is_bounded]] = by_held_entry[is_bounded]
    return spread


def _bounds_to_keep_equal(vertex: Vertex, constraints: Constraints, cost_box: Array) -> Indices:
    """Return the bounds of fixed variables whose dual can change sign within the cost box.

    If such bounds parted, the costs could send the variable from one to the other.
    """
    m, n = constraints.A.shape
    held = vertex.held
    fixed = np.flatnonzero((held < n) & (constraints.lower[held] == constraints.upper[held]))
    R = vertex.sides[fixed, None] * vertex.T[:n, fixed].T
    worst_corner = np.select([R < 0, R > 0], [cost_box[:, 0], cost_box[:, 1]])
    variables = held[fixed[(R * worst_corner).sum(axis=1) > np.abs(vertex.duals[fixed])]]
    return np.concatenate((m + variables, m + n + variables))


def _degenerate(vertex: Vertex, constraints: Constraints) -> tuple[Constraint, ...]:
    touches = np.column_stack((vertex.room_down, vertex.room_up)) == 0
    touches[vertex.held] = False
    entries, is_upper = np.nonzero(touches)
    return tuple(dict.fromkeys(constraints.names(entries, 2.0 * is_upper - 1.0)))


def _tied(costs: Cone) -> tuple[Constraint, ...]:
    return tuple(sorted({costs.constraints[row] for row in np.flatnonzero(costs.slack == 0)}))


def _ranges(constraints: Constraints, costs: Array, limits: Array) -> Ranges:
    b_ub, b_eq, lower, upper = constraints.split(limits)
    return Ranges(b_ub, b_eq, lower, upper, costs)


def _read_weights(weights: Any, constraints: Constraints) -> tuple[Array, Array]:
    m, n = constraints.A.shape
    rows = constraints.inequalities
    counts = {"costs": n, "b_ub": rows, "b_eq": m - rows, "lower": n, "upper": n}
    weights = {} if weights is None else weights
    if not isinstance(weights, Mapping) or not weights.keys() <= counts.keys():
        found = list(weights) if isinstance(weights, Mapping) else type(weights).__name__
        raise ValueError(f"weights must be a mapping with keys among {list(counts)}, not {found}")
    costs, *limits = (
        as_weights(f"weights['{key}']", weights.get(key), count) for key, count in counts.items()
    )
    return costs, np.concatenate(limits)


def _without_optimum(status: Status, constraints: Constraints) -> StabilityLimits:
    m, n = constraints.A.shape
    count = m + 2 * n
    ranges = _ranges(constraints, np.full((n, 2), np.nan), np.full((count, 2), np.nan))
    return StabilityLimits(
        status=status,
        x=np.full(n, np.nan),
        cost=np.nan,
        simultaneous=ranges,
        individual=ranges,
        shadow_prices=ByLimit(*constraints.split(np.full(count, np.nan))),
        slopes=ByLimit(*constraints.split(np.full((count, n), np.nan))),
        cost_cone=_unknown_cone(n),
        limit_cone=_unknown_cone(count),
        active=(),
        degenerate=(),
        tied=(),
    )


def _unknown_cone(size: int) -> Cone:
    """A cone with no rows would allow every change; one row of NaN allows none."""
    return Cone(np.full((1, size), np.nan), np.full(1, np.nan), (Constraint("unknown", 0),))
