"""Dormand and Prince's Runge-Kutta pair of orders 5 and 4, for a sample that takes few steps.

LSODA starts each sample again at order 1, and importing it takes as long as a whole short run.
"""

from collections.abc import Callable

import numpy as np

from ..arrays import Array, length

_STAGES = np.array([
    [1 / 5, 0, 0, 0, 0, 0, 0],
    [3 / 40, 9 / 40, 0, 0, 0, 0, 0],
    [44 / 45, -56 / 15, 32 / 9, 0, 0, 0, 0],
    [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0, 0],
    [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0, 0],
    [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0],
])  # fmt: skip
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
_MOST_STEPS = 40
_STABLE = 3.0  # the step times the fastest rate of decay, up to which errors die away
_VISIBLE = 1e-3  # the share of the tolerance from which an error is more than rounding


def integrate(
    rates: Callable[[Array], Array], x: Array, span: float, relative: float, absolute: Array
) -> Array | None:
    """x after `span`, or None if the equations are stiff or need many steps."""
    slopes, step = np.zeros((len(_ERROR), len(x))), span
    slopes[0] = rates(x)
    for _ in range(_MOST_STEPS):
        step, point = min(step, span), x
        for stage, weights in enumerate(step * _STAGES, 1):
            before, point = point, x + weights.dot(slopes)
            slopes[stage] = rates(point)
        tolerance = absolute + relative * np.abs(point)
        error = step * length(_ERROR.dot(slopes) / tolerance)
        if error <= 1:
            # The last two stages are at the same time, so their difference shows that rate.
            turn, gap = (slopes[-1] - slopes[-2]) / tolerance, (point - before) / tolerance
            if error > _VISIBLE and step * length(turn) > _STABLE * length(gap):
                return None
            if step == span:
                return point
            x, span, slopes[0] = point, span - step, slopes[-1]
        step *= min(5.0, max(0.1, 0.9 * (error + 1e-10) ** -0.2))
    return None
