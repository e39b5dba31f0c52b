"""Boxes inside a cone {d : R d <= slack}, with R of shape (conditions, k) and slack >= 0."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ....plants.arrays import Array, Indices, Mask, as_array
from ...arguments import as_weights, non_negative
from .problem import Constraint


@dataclass(frozen=True)
class Cone:
    """The changes d that keep a basis: R d <= slack. Row i belongs to `constraints[i]`."""

    R: Array
    slack: Array
    constraints: tuple[Constraint, ...]


def individual_ranges(R: ArrayLike, slack: ArrayLike) -> Array:
    """Return how far each d_j alone may move down and up, with shape (k, 2)."""
    R, slack = _checked(R, slack)
    with np.errstate(divide="ignore", invalid="ignore"):
        usage = R / slack[:, None]
    # 0 / 0 is a tight condition that d_j does not touch; fmin and fmax skip its NaN.
    down = np.fmin.reduce(usage, axis=0, initial=0.0)
    up = np.fmax.reduce(usage, axis=0, initial=0.0)
    with np.errstate(divide="ignore"):
        return _as_changes(1 / np.abs(down), 1 / np.abs(up))


def grow_box(R: ArrayLike, slack: ArrayLike, weights: ArrayLike | None = None) -> Array:
    """Return a box in the cone of which no side can grow: changes down and up, of shape (k, 2).

    All sides grow from zero, each at the speed of its weight (default 1). When a condition turns
    tight the sides in it freeze, and the rest go on. A weight of zero keeps that d_j at zero.
    """
    R, slack = _checked(R, slack)
    k = R.shape[1]
    speeds = np.tile(as_weights("weights", weights, k), 2)
    sides = np.where(speeds > 0, np.inf, 0.0)
    is_limited = np.concatenate(((R < 0).any(axis=0), (R > 0).any(axis=0)))
    free = np.flatnonzero(is_limited & (speeds > 0))
    # loads[s, i]: how much of condition i's slack a unit of free side s uses, at the worst corner.
    loads = R.T[free % k]
    loads[: np.searchsorted(free, k)] *= -1
    np.maximum(loads, 0.0, out=loads)
    while free.size:
        rates = speeds[free] @ loads
        times = np.divide(slack, rates, out=np.full(len(R), np.inf), where=rates > 0)
        stopper, is_frozen = _next_to_freeze(loads > 0, times)
        sides[free] = np.where(is_frozen, speeds[free] * times[stopper], 0.0)
        slack = np.maximum(slack - sides[free] @ loads, 0.0)
        free, loads = free[~is_frozen], loads[~is_frozen]
    return _as_changes(sides[:k], sides[k:])


def _next_to_freeze(touches: Mask, times: Array) -> tuple[Indices, Mask]:
    """Return the first condition to stop each side, and mark the sides for which that is final.

    Freezing a side only delays the other conditions. So a condition that comes first for all of
    its sides turns tight on time, and all such conditions can be settled in one round.
    """
    count = len(times)
    integer = np.min_scalar_type(count)  # narrow integers make the two sweeps several times faster
    latest_first = np.argsort(-times)
    urgency = np.empty(count, dtype=integer)
    urgency[latest_first] = np.arange(count)
    stopper = latest_first[(touches * urgency).max(axis=1)]
    members = touches.sum(axis=0, dtype=np.min_scalar_type(len(touches)))
    is_final = np.bincount(stopper, minlength=count) == members
    return stopper, is_final[stopper]


def _checked(R: ArrayLike, slack: ArrayLike) -> tuple[Array, Array]:
    R = as_array("R", R, (None, None))
    slack = non_negative("slack", as_array("slack", slack, (len(R),), allow_infinite=True))
    binds = np.isfinite(slack)
    # abs turns -0.0, which would flip the sign of a quotient, into 0.0.
    return R if binds.all() else R[binds], np.abs(slack[binds])


def _as_changes(down: Array, up: Array) -> Array:
    return np.column_stack((0.0 - down, up))
