"""The last word on every move: hard limits hold exactly, whatever a solver's tolerance was."""

import numpy as np

from ..plants.arrays import Array
from ..plants.signals import Signals
from .goals import Goals

# A sum rounds, so a limit on a difference is drawn in by the most that rounding can add.
_ROUNDING = 2 * np.finfo(float).eps


def neighbour_differences(signals: Signals) -> tuple[Array, Array]:
    """The matrix D and the limits for which |D u| <= limits, with u in engineering units."""
    identity = np.eye(len(signals.u))
    rows, limits = [identity[:0]], [np.zeros(0)]
    for name, signal in signals.inputs.items():
        if signal.max_difference is not None:
            rows.append(np.diff(identity[signals.u.select(name)], axis=0))
            limits.append(np.full(len(rows[-1]), signal.max_difference))
    return np.vstack(rows), np.concatenate(limits)


def clip(inputs: Array, goals: Goals) -> Array:
    """The nearest allowed inputs, element by element, in engineering units.

    Limits can conflict after an operator has changed one. The move limit then goes first, so the
    input walks to its new range; the limit between neighbours goes last.
    """
    lower, upper = goals.hard_lower, goals.hard_upper
    if goals.limits_moves:
        reach = goals.max_move * (1 - _ROUNDING) - _ROUNDING * np.abs(goals.inputs)
        np.maximum(reach, 0.0, out=reach)
        lowest, highest = goals.inputs - reach, goals.inputs + reach
        lower = np.minimum(np.maximum(lower, lowest), highest)
        upper = np.minimum(np.maximum(upper, lowest), highest)
    inputs = np.minimum(np.maximum(inputs, lower), upper)
    for chain, gap in goals.chains:
        if np.any(np.abs(np.diff(inputs[chain])) > gap):
            inputs[chain] = _linked(inputs[chain], lower[chain], upper[chain], gap)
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
