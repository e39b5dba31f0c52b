"""Is a run still moving at its end? Tables have a row for each sample, and a column a signal."""

import numpy as np

from ....controllers.monitors.oscillation import detrended
from ....plants.arrays import Array, Mask

# In standard deviations: the widest swing of noise, and the largest trend that it fakes.
_NOISE_SWING, _NOISE_TREND = 8.0, 2.0
_SCATTER_TREND = 4.0


def unrest(closing: Array, bands: Array, noise: Array, is_noisy: bool) -> Array:
    """How far each signal moves, as a multiple of what passes for rest.

    `noise` is how much noise each may carry, and is NaN where that is unknown.
    """
    swing = np.nan_to_num(np.ptp(closing, axis=0) / (bands + _NOISE_SWING * noise))
    if not is_noisy:
        return np.asarray(swing)
    scatter, slope = detrended(closing)
    chance = _NOISE_TREND * np.nan_to_num(noise) + _SCATTER_TREND * scatter.std(axis=0)
    return np.asarray(np.maximum(swing, np.abs(slope) * len(closing) / (bands + chance)))


def turns(values: Array, band: float) -> int:
    """How often one signal turns back by more than `band`."""
    count, direction = 0, 0
    low = high = float(values[0])
    for value in values.tolist():
        low, high = min(low, value), max(high, value)
        if direction <= 0 and value > low + band:
            count, direction, high = count + (direction < 0), 1, value
        elif direction >= 0 and value < high - band:
            count, direction, low = count + (direction > 0), -1, value
    return count


def crossings(values: Array, lower: Array, upper: Array) -> tuple[Array, Mask]:
    """How often each signal goes from one limit to the other, and whether it still does."""
    counts, goes_on = np.zeros(len(lower)), np.zeros(len(lower), dtype=bool)
    near = 1e-3 * (upper - lower)
    for k in np.flatnonzero(np.isfinite(near) & (near > 0)):
        sides = 1 * (values[:, k] >= upper[k] - near[k]) - (values[:, k] <= lower[k] + near[k])
        touches = np.flatnonzero(sides)
        arrivals = touches[1:][np.diff(sides[touches]) != 0]
        counts[k] = len(arrivals)
        if len(arrivals) > 2:
            goes_on[k] = len(values) - arrivals[-1] <= 1.5 * np.diff(arrivals).max()
    return counts, goes_on
