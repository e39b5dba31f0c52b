"""Tell a sustained oscillation from noise and from one that dies away."""

import math
from dataclasses import dataclass

import numpy as np

from ...plants.arrays import Array

SHORTEST_WINDOW = 8
_HYSTERESIS = 0.3  # in standard deviations
_REGULAR = 0.85  # the autocorrelation, one period on, of a cycle that repeats
# The fewest whole cycles that count: for a repeating shape, for an erratic one, and amid noise.
FEWEST_CYCLES, _CYCLES_ERRATIC, _CYCLES_IN_NOISE = 2, 16, 6
# The amplitude is measured at these shares of a record. Rates are e-foldings over all of it.
_PLACES = np.linspace(0.0, 1.0, 12)
_FAST_RATES, _SLOW_RATES = np.geomspace(0.1, 40, 300), np.array([0, *np.geomspace(0.03, 3, 24)])
_CYCLES_TO_EXTRAPOLATE = 5
_DECISIVE = 2.5  # the ratio of two misfits that settles which curve the amplitudes follow


@dataclass(frozen=True)
class Oscillation:
    """The period in samples, and half of the swing at the end."""

    period: float
    amplitude: float


def find_oscillation(values: Array, floor: float, maybe_noise: bool) -> Oscillation | None:
    """The oscillation of amplitude above `floor` that lasts to the end of `values`, if any.

    Where noise could explain swings of this size, only a cycle that keeps its phase counts.
    """
    if len(values) < SHORTEST_WINDOW * (3 if maybe_noise else 1):
        return None
    if not maybe_noise and (growing := _growing(values, floor)):
        return growing
    swing, slope = detrended(values)
    locked = _locked_period(swing) if maybe_noise else 0.0
    if maybe_noise and not locked:
        return None
    band = _HYSTERESIS * math.sqrt(swing.dot(swing) / len(swing))
    beyond = np.flatnonzero(np.abs(swing) > band)
    rises = beyond[1:][(swing[beyond[1:]] > 0) & (swing[beyond[:-1]] < 0)]
    cycles = len(rises) - 1
    if cycles < FEWEST_CYCLES or len(values) - rises[-1] > 1.5 * np.diff(rises).max():
        return None
    period = _best_period(values, float(rises[-1] - rises[0]) / cycles)
    amplitude = float(np.ptp(values[-max(len(values) // 3, round(period) + 1) :])) / 2
    # A staircase on a ramp never turns back, though it swings about its trend.
    if amplitude <= floor or np.ptp(swing) / 2 <= abs(slope) * period:
        return None

    if maybe_noise:
        period = period if abs(period - locked) < 0.02 * locked else locked
        rises = np.arange(0, len(swing), period).astype(int)
        lasts = not _dies_away(swing, period, _shrinks(swing, rises, 0.85))
    elif _correlation(swing, period) > _REGULAR:
        lasts = not _dies_away(swing, period, _shrinks(swing, rises, 0.95))
    else:
        lasts = cycles >= _CYCLES_ERRATIC and not _shrinks(swing, rises, 0.7)
    return Oscillation(period, amplitude) if lasts else None


def _growing(values: Array, floor: float) -> Oscillation | None:
    """Swings that keep growing, which may be so fast that the last one hides all the others."""
    moving = np.flatnonzero(np.diff(values))
    rising = values[moving + 1] > values[moving]
    turns = moving[1:][rising[1:] != rising[:-1]]
    if len(turns) <= 2 * FEWEST_CYCLES:
        return None
    swings = np.abs(np.diff(values[turns]))[-2 * FEWEST_CYCLES :]
    if swings[-1] <= 2 * floor:
        return None
    period = float(turns[-1] - turns[-1 - len(swings)]) / FEWEST_CYCLES
    halves = np.diff(turns)[-len(swings) :]
    is_steady = np.ptp(halves) <= 0.3 * period and len(values) - turns[-1] <= period
    if is_steady and np.all(swings[1:] > 1.2 * swings[:-1]):
        return Oscillation(period, float(swings[-1]) / 2)
    return None


def detrended(values: Array) -> tuple[Array, Array]:
    """The values less their straight line, and its slope for one sample. Columns are separate."""
    count = len(values)
    time = np.arange(count) - (count - 1) / 2
    slope = time.dot(values) / time.dot(time)
    return values - values.sum(axis=0) / count - np.multiply.outer(time, slope), slope


def _correlation(swing: Array, lag: float) -> float:
    """With itself `lag` samples on, which need not be a whole number."""
    time = np.arange(len(swing), dtype=float)
    early = swing[: int(len(swing) - lag)]
    late = np.interp(time[: len(early)] + lag, time, swing)
    size = np.sqrt((early @ early) * (late @ late))
    return float(early @ late / size) if size > 0 else 0.0


def _best_period(values: Array, rough: float) -> float:
    """The whole number of samples near `rough` after which the values repeat, if there is one."""
    for lag in np.unique(np.linspace(0.97 * rough, 1.03 * rough, 25).round().astype(int)):
        if np.abs(values[lag:] - values[:-lag]).max() < 1e-3 * np.ptp(values):
            return float(lag)
    return rough


def _locked_period(swing: Array) -> float:
    """The period of a cycle that is still in phase half a window later, or else 0.

    Noise adds crossings, so the period comes from the spectrum.
    """
    length = 4 * len(swing)
    power = np.abs(np.fft.rfft(swing, length)) ** 2
    period = length / max(int(power.argmax()), 1)
    cycles = len(swing) / period
    if cycles < _CYCLES_IN_NOISE:
        return 0.0
    width, total = max(int(period / 8), 1), np.cumsum(swing)
    smooth = total[width:] - total[:-width]
    # Chance explains less, the more cycles agree.
    needed = 0.55 + 0.4 * math.sqrt(_CYCLES_IN_NOISE / cycles)
    if (first := _correlation(smooth, period)) < needed:
        return 0.0
    # Noise through a resonance agrees with itself too, but less with every turn.
    needed = max(needed, 0.85 * first)
    turns = np.unique(np.linspace(1, int(cycles / 2), 8).astype(int))
    return 0.0 if any(_correlation(smooth, period * turn) < needed for turn in turns) else period


def _dies_away(swing: Array, period: float, shrinks: bool) -> bool:
    """Whether the amplitude heads for zero. For a short record, that is whether it `shrinks`.

    Three curves are fitted: one exponential, one above a constant, and a sum of two. The swings
    level off if the constant is needed, is most of what is left, and does not decay itself.
    """
    if len(swing) < _CYCLES_TO_EXTRAPOLATE * period:
        return shrinks
    sizes = _amplitudes(swing, period)
    if sizes.min() <= 0:
        return shrinks
    slope, start = np.polyfit(_PLACES, np.log(sizes), 1)
    curve = np.exp(start + slope * _PLACES)
    drop, to_zero = curve[0] - curve[-1], np.linalg.norm(sizes - curve)
    if not (drop > 5 * to_zero + 1e-5 or (shrinks and np.ptp(sizes) > 0.03)):
        return False
    misfits, levels = _two_exponentials(sizes)
    misfits += 1e-3 * drop  # what the grid of rates cannot resolve
    if to_zero < _DECISIVE * misfits[0] or levels[0] < sizes[-1] / 2:
        return True
    # The further the constant is from the last swing, the better it has to fit.
    allowed = _DECISIVE if levels[0] > 0.9 * sizes[-1] else 1.05
    return bool(misfits[0] > allowed * misfits.min())


def _amplitudes(swing: Array, period: float) -> Array:
    """Of the fundamental. A Hann window of whole periods keeps out the harmonics and the trend."""
    length = max(len(swing) // (8 * period), 3) * period
    time = np.arange(math.ceil(length))
    wave = np.sin(np.pi * time / length) ** 2 * np.exp(2j * np.pi * time / period)
    starts = np.rint(_PLACES * (len(swing) - len(time))).astype(int)
    sizes = np.abs([swing[start : start + len(time)] @ wave for start in starts])
    return np.asarray(np.interp(_PLACES * starts[-1], starts, sizes / sizes.max()))


def _two_exponentials(sizes: Array) -> tuple[Array, Array]:
    """Fit a exp(-slow t) + b exp(-fast t): for each slow rate, the least misfit and its a."""
    slow, fast = (np.exp(-np.outer(rates, _PLACES)) for rates in (_SLOW_RATES, _FAST_RATES))
    ss, sf, ff = (slow**2).sum(axis=1)[:, None], slow @ fast.T, (fast**2).sum(axis=1)
    sy, fy = (slow @ sizes)[:, None], fast @ sizes
    determinant = np.maximum(ss * ff - sf**2, 1e-12)
    a, b = (ff * sy - sf * fy) / determinant, (ss * fy - sf * sy) / determinant
    curves = a[..., None] * slow[:, None] + b[..., None] * fast
    misfits = np.where((a > 0) & (b > 0), np.linalg.norm(curves - sizes, axis=2), np.inf)
    return misfits.min(axis=1), a[np.arange(len(a)), misfits.argmin(axis=1)]


def _shrinks(swing: Array, rises: np.ndarray, kept: float) -> bool:
    """Whether the last cycles have less than `kept` of the first ones' size, or shrink steadily."""
    # Each cycle about its own mean, so that a bent trend does not pass for a change in size.
    lengths, whole = np.diff(rises), swing[: rises[-1]]
    means = np.add.reduceat(whole, rises[:-1]) / lengths
    sizes = np.sqrt(np.maximum(np.add.reduceat(whole**2, rises[:-1]) / lengths - means**2, 0.0))
    first, *_, last = (part.mean() for part in np.array_split(sizes, min(len(sizes), 3)))
    if last < kept * first:
        return True
    steps = np.diff([part.mean() for part in np.array_split(sizes, min(len(sizes), 4))])
    return bool(last < 0.995 * first and np.all(steps < 0.3 * steps.min()))
