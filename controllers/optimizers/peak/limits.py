"""Limits on the inputs and their moves, and a first plan that lies strictly inside them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ....plants.arrays import Array, Mask
from ...arguments import non_negative, per_item

# A missing limit is one so far away that its row has no effect. The loops then need no masks.
FAR = 1e40
# The curvature that keeps an input where it starts.
PINNED = 1e100
# Where an input has no limit, the lower bound covers this many times its largest planned value.
REACH = 10.0
# A gap counts as zero below these shares of the first plan's cost and of the data's size.
RESOLUTION, ROUNDING = 1e-8, 1e-13


class Limits(NamedTuple):
    """Each is (m,), and may be infinite."""

    lower: Array
    upper: Array
    max_move: Array


def check_order(low_name: str, low: Array, high_name: str, high: Array) -> None:
    crossed = (low > high) | (low == np.inf) | (high == -np.inf)
    if crossed.any():
        raise ValueError(
            f"{low_name} and {high_name} must leave room for a finite value, but "
            f"{low_name} holds {low[crossed][0]:g} where {high_name} holds {high[crossed][0]:g}"
        )


def checked_limits(m: int, u_min: ArrayLike, u_max: ArrayLike, max_move: ArrayLike) -> Limits:
    lower = per_item("u_min", u_min, m, allow_infinite=True)
    upper = per_item("u_max", u_max, m, allow_infinite=True)
    check_order("u_min", lower, "u_max", upper)
    max_move = per_item("max_move", max_move, m, allow_infinite=True)
    return Limits(lower, upper, non_negative("max_move", max_move))


def inside(wanted: Array, low: Array, high: Array, unit: Array) -> tuple[Array, Mask]:
    """Move `wanted` up to a unit inside [low, high], and mark the intervals that have no inside."""
    room = np.maximum(high - low, 0.0)
    nearest = np.minimum(np.maximum(wanted, low), high)
    rounding = 1e-12 * np.maximum(np.abs(nearest), np.abs(wanted))
    margin = np.minimum(0.25 * room, unit + 10 * rounding)
    return np.minimum(np.maximum(wanted, low + margin), high - margin), room <= rounding


def first_plan(limits: Limits, u_previous: Array, unit: Array, M: int) -> tuple[Array, Mask]:
    """Return inputs (M, m) near the previous ones, and a mark on those that have no choice.

    An input beyond its limits returns to them as fast as its move limit allows.
    """
    lower, upper, max_move = limits
    plan, pinned = np.empty((M, len(lower))), np.empty((M, len(lower)), bool)
    u, is_forced = u_previous, np.ones(len(lower), bool)
    for t in range(M):
        low, high = (np.clip(edge, u - max_move, u + max_move) for edge in (lower, upper))
        chosen, has_no_room = inside(u, low, high, unit)
        u, is_forced = np.where(is_forced, chosen, u), is_forced & has_no_room
        plan[t:], pinned[t:] = u, is_forced
        if not (is_forced & ((u < lower) | (u > upper) | (lower < upper)) & (max_move > 0)).any():
            break
    return plan, pinned


def enforce(limits: Limits, u_previous: Array, u: Array) -> Array:
    """Remove the rounding by which a sum of moves can pass a limit. The move limit comes first."""
    u = np.clip(u, limits.lower, limits.upper)
    u[0] = np.clip(u[0], u_previous - limits.max_move, u_previous + limits.max_move)
    for t in range(1, len(u)):
        if (limits.lower <= u[t - 1]).all() and (u[t - 1] <= limits.upper).all():
            break
        u[t] = np.clip(u[t], u[t - 1] - limits.max_move, u[t - 1] + limits.max_move)
    return u
