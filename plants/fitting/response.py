"""The exact response of one channel to an input that is held between uneven samples."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dtbsv

from ..arrays import Array

_LEAST_SPLIT = 1e-4  # equal lags are parted by this share, which changes the response by its square


@dataclass(frozen=True, eq=False)
class Moves:
    """An input as steps from zero. The first step is at time 0, and may have size 0."""

    times: Array
    sizes: Array


def respond(moves: Moves, time: Array, lags: tuple[float, ...], integrator: bool) -> Array:
    """The response of 1 / (s^integrator prod(lag s + 1)); a dead time is a shift of `time`.

    A sample taken at the instant of a move does not yet show it.
    """
    last = np.searchsorted(moves.times, time) - 1
    started = last >= 0
    last *= started
    since = (time - moves.times[last]) * started
    levels = np.cumsum(moves.sizes)
    intervals = np.diff(moves.times)

    def still_to_come(lag: float) -> Array:
        # e[k] = exp(-interval / lag) e[k-1] + size[k] is a bidiagonal system.
        band = np.zeros((2, len(levels)), order="F")
        band[1, :-1] = -_decay(intervals, lag)
        at_moves: Array = dtbsv(1, band, moves.sizes, lower=1, diag=1)
        return at_moves[last] * _decay(since, lag)

    result: Array = levels[last]
    if integrator:
        areas = np.concatenate([[0.0], np.cumsum(levels[:-1] * intervals)])
        ramp = areas[last] + result * since
        result = ramp - lags[0] * (result - still_to_come(lags[0])) if lags else ramp
    elif len(lags) == 1:
        result -= still_to_come(lags[0])
    elif lags:
        mean = sum(lags) / 2
        half = max(abs(lags[0] - mean), _LEAST_SPLIT * mean)
        slow, fast = mean + half, mean - half
        result -= (slow * still_to_come(slow) - fast * still_to_come(fast)) / (2 * half)
    result *= started
    return result


def _decay(elapsed: Array, lag: float) -> Array:
    return np.exp(np.maximum(elapsed * (-1 / lag), -60))  # underflow is slow
