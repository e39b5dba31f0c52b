"""The last word on every move: hard limits hold exactly, whatever a solver's tolerance was."""

from dataclasses import replace

import numpy as np

from ..plants.arrays import Array, Mask
from .design import Design
from .goals import Goals
from .solvers.least_distance import LeastDistance
from .status import Status

# A sum rounds, so a limit on a difference is drawn in by the most that rounding can add.
_ROUNDING = 2 * np.finfo(float).eps
_TOLERANCE, _SOFT = 1e-8, 1e-6


def allowed_range(goals: Goals) -> tuple[Array, Array]:
    """The least and the most that each input may be next, in engineering units."""
    lower, upper = goals.hard_lower, goals.hard_upper
    if goals.limits_moves:
        reach = goals.move_limits * (1 - _ROUNDING) - _ROUNDING * np.abs(goals.inputs)
        np.maximum(reach, 0.0, out=reach)
        lowest, highest = goals.inputs - reach[0], goals.inputs + reach[1]
        lower = np.minimum(np.maximum(lower, lowest), highest)
        upper = np.minimum(np.maximum(upper, lowest), highest)
    return lower, upper


def clip(inputs: Array, goals: Goals, design: Design, still: Mask | bool) -> Array:
    """The nearest allowed inputs, in engineering units.

    Limits can conflict after an operator has changed one. The move limit then goes first, so the
    input walks to its new range; the limits between neighbours and on sums go last. No input
    that is to stay `still` is moved for a sum.
    """
    if not design.couplings.names and _is_allowed(inputs, goals):
        return inputs
    lower, upper = allowed_range(goals)
    inputs = np.minimum(np.maximum(inputs, lower), upper)
    for chain, gap in goals.chains:
        if np.any(np.abs(np.diff(inputs[chain])) > gap):
            inputs[chain] = _linked(inputs[chain], lower[chain], upper[chain], gap)
    if design.couplings.has_sums and design.couplings.excess(inputs).any():
        return _coupled(inputs, np.where(still, inputs, [lower, upper]), design)
    return inputs


def _is_allowed(inputs: Array, goals: Goals) -> bool:
    """Whether each input is within its limits, and its move short of those on moves."""
    steps = zip(inputs.tolist(), goals.inputs.tolist(), goals.limits_by_input, strict=True)
    for value, last, (lower, upper, down, up) in steps:
        if not (lower <= value <= upper and -down < value - last < up):
            return False
    return True


def _coupled(inputs: Array, box: Array, design: Design) -> Array:
    """The nearest inputs in the box, in shares of their scales, that meet every coupling."""
    couplings, scales = design.couplings, design.input_scales
    sizes, excess = couplings.sizes(scales), np.abs(couplings.excess(inputs))
    # The solver's tolerance is absolute, so the largest excess is scaled to one.
    unit = (excess / sizes).max()
    rounding = len(inputs) * _ROUNDING * np.abs(couplings.matrix) @ np.abs(inputs)
    spare = np.minimum(_TOLERANCE * unit * sizes + rounding, np.ptp(couplings.ends, axis=0) / 2)
    within = replace(couplings, ends=couplings.ends + np.outer([1, -1], spare))
    room = np.hstack([(box - inputs) / scales, within.room(inputs, box - inputs) / sizes]) / unit
    rows = np.vstack([np.eye(len(inputs)), couplings.matrix * scales / sizes[:, None]])
    solver = LeastDistance(rows, often_infeasible=True)
    # Couplings that conflict with each other share the excess.
    for softness in (None, np.repeat([0.0, _SOFT], [len(inputs), len(couplings)])):
        status, change = solver.solve(room, softness)
        if status is Status.OPTIMAL:
            return np.asarray(np.clip(inputs + unit * scales * change, *box))
    return inputs


def _linked(values: Array, lower: Array, upper: Array, gap: float) -> Array:
    """Values within their bounds whose neighbours differ by at most `gap`."""
    gap -= 2 * _ROUNDING * (gap + float(np.abs(values).max()))
    # Narrow each range to what leaves room for all later elements, then walk forward.
    low, high, chain = lower.tolist(), upper.tolist(), values.tolist()
    for i in range(len(chain) - 2, -1, -1):
        low[i], high[i] = max(low[i], low[i + 1] - gap), min(high[i], high[i + 1] + gap)
    for i in range(len(chain)):
        if i > 0:
            chain[i] = min(max(chain[i], chain[i - 1] - gap), chain[i - 1] + gap)
        chain[i] = min(max(chain[i], low[i]), high[i])
    return np.asarray(np.clip(chain, lower, upper))
