"""Where is a record heading, once its causes are constant? It has a row for each period.

Its columns are scaled alike, and only the largest movement among them counts.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...plants.arrays import Array

Fate = Literal["settles", "creeps", "ramps", "rings", "cycles", "diverges", "runs_away"]

_STILL, _VISIBLE, _FADED, _LEFT = 1e-4, 3e-3, 1e-2, 3e-2  # of the largest movement
_MANY_CYCLES = 16  # in which a swing that keeps 80 % a cycle falls to what is _LEFT
_SPEEDS_UP = 1.2  # from one quarter of the record to the next
_SHRINKS = 0.7  # from one stretch to the next
_FEWEST_STRETCHES, _STRETCHES_TO_CYCLE, _STRETCHES_TO_CREEP = 3, 12, 8
_SUSTAINED, _LASTING, _SLOW = 0.99, 0.85, 0.3  # what is left of a swing, later in the record
_EXTENSION = 3
_STRETCHES_TO_RAMP, _STRAIGHT, _FROZEN = 24, 1e-5, 1e-9


@dataclass(frozen=True)
class Course:
    """How a record ends. `size` is the last swing of the column `signal`, from peak to peak."""

    fate: Fate
    signal: int = 0
    size: float = 0.0
    period: float = np.inf


@dataclass(frozen=True)
class Patience:
    """In rows: between two looks, before a fading response passes for settled, and as a rule."""

    stretch: int
    least: int
    most: int
    extension: int = _EXTENSION
    """How many times `most` a record may take while it is unclear."""


def judge(record: Array, patience: Patience, largest: float) -> Course | None:
    """None while it is too soon to tell. `largest` is the widest movement of the loop so far."""
    stretch, floor = patience.stretch, _STILL * largest
    count = len(record) // stretch
    if count < _FEWEST_STRETCHES:
        return None
    moves = np.array(
        [
            np.ptp(record[max(len(record) - k * stretch - 1, 0) :][: stretch + 1], 0)
            for k in (3, 2, 1)
        ]
    )
    if moves[1:].max() <= floor / 10:
        return Course("settles")
    is_patient, ranges = len(record) < patience.least, np.ptp(record, axis=0)
    # Each signal counts against its own range, or an input's first kick would hide the rest.
    first, second, last = (moves / (ranges + _FADED * ranges.max())).max(axis=1)
    if not is_patient and last <= min(_FADED, _SHRINKS * second) and second <= _SHRINKS * first:
        # A drift that ends can hide a swing that does not.
        earlier, later = (_swings(half).max() for half in np.split(record[-2 * stretch :], 2))
        if later <= max(floor, _SHRINKS * earlier):
            return Course("settles")
    is_last = len(record) >= patience.extension * patience.most
    if count < _STRETCHES_TO_CREEP or (count % 4 and not is_last):
        return None

    quarters = np.array_split(record, 4)[1:]
    swings = np.array([_swings(quarter) for quarter in quarters])
    signal, (early, middle, late) = int(swings[1:].max(axis=0).argmax()), swings.max(axis=1)
    is_over = len(record) >= patience.most
    if count >= _STRETCHES_TO_CYCLE and _EXTENSION * len(record) >= patience.most:
        travel = min(np.abs(np.diff(quarter[:, signal])).sum() for quarter in quarters)
        lasts = late >= _SUSTAINED * early and min(middle, late) >= _LASTING * max(early, middle)
        # A swing that a move limit holds up may yet fade, unless it repeats or still widens.
        repeats = np.ptp(swings[:, signal]) < (1 - _SUSTAINED) * late
        is_clear = is_over or repeats or late > _SPEEDS_UP * max(early, middle)
        if lasts and is_clear and late > _VISIBLE * largest and travel > 3 * early > 0:
            return _swinging("cycles", record, signal)

    before, after = (np.ptp(quarter, axis=0) for quarter in quarters[1:])
    growth, signal = after.max() / max(before.max(), 1e-300), int(after.argmax())
    is_calm = max(middle, late) <= floor or (is_over and late < _SLOW * early)
    if after.max() <= _VISIBLE * largest and growth < _SPEEDS_UP and (is_over or is_calm):
        return None if is_patient else Course("settles")
    if is_calm and growth < _SUSTAINED and after.max() <= _LEFT * ranges.max() and not is_patient:
        return Course("creeps", signal, float(after[signal]))
    return _at_the_end(record, largest, growth) if is_last else None


def open_ramp(record: Array, inputs: int, patience: Patience, largest: float) -> Array | None:
    """The slope of each column that runs straight on while the first `inputs` columns stand still.

    None unless the ramp is most of the loop's `largest` movement, and all else is calm and slows.
    """
    if len(record) < max(_STRETCHES_TO_RAMP * patience.stretch, patience.least):
        return None
    count = len(record) // 4
    tail = record[-3 * count - 1 :]
    _, before, after = np.diff(tail[::count], axis=0)
    leader, frozen = np.abs(after).argmax(), _FROZEN * largest
    if 5 * abs(after[leader]) < largest or np.ptp(tail[:, :inputs], axis=0).max() > frozen:
        return None
    is_straight = np.abs(after - before) <= _STRAIGHT * np.abs(after) + frozen
    slows = np.abs(after) < np.abs(before)
    if not (is_straight[leader] and (is_straight | slows).all()):
        return None
    is_calm = _swings(tail[count:]).max() <= _STILL * largest
    return after * is_straight / count if is_calm else None


def swings_on(record: Array, largest: float) -> bool:
    """Whether the second half swings visibly, and about as widely as the first."""
    first, second = (_swings(half).max() for half in np.array_split(record, 2))
    return bool(second > max(_VISIBLE * largest, _SLOW * first))


def ringing(record: Array, largest: float) -> Course | None:
    """The swing of a record that did come to rest, if that took very many cycles."""
    for signal in np.flatnonzero(np.ptp(record, axis=0) > _SLOW * largest).tolist():
        values = record[np.flatnonzero(np.diff(record[:, signal])), signal]
        turns = np.flatnonzero(np.diff(np.sign(np.diff(values)))) + 1
        swings = np.abs(np.diff(values[turns]))
        wide = np.flatnonzero(swings > _LEFT * np.ptp(values))
        if len(wide) > 2 * _MANY_CYCLES:
            period = 2 * float(np.median(np.diff(turns)[wide]))
            return Course("rings", signal, float(np.median(swings[wide])), period)
    return None


def _at_the_end(record: Array, largest: float, growth: float) -> Course:
    """Swings may be so slow, or come in bursts so far apart, that a quarter shows none."""
    _, first, second = np.array_split(record, 3)
    earlier, later = _swings(first), _swings(second)
    if max(earlier.max(), later.max()) > _VISIBLE * largest:
        both = _swings(np.vstack([first, second]))
        if later.max() > _SLOW * earlier.max():
            is_lasting = later.max() > _LASTING * earlier.max()
            return _swinging("cycles" if is_lasting else "rings", record, int(both.argmax()))
    moved = np.ptp(second, axis=0)
    fate: Fate = "creeps" if growth < _SUSTAINED else "ramps" if growth < _SPEEDS_UP else "diverges"
    return Course(fate, int(moved.argmax()), float(moved.max()))


def _swings(values: Array) -> Array:
    """How far each column goes both up and down: nothing, for one that never turns."""
    falls = (np.maximum.accumulate(values) - values).max(axis=0)
    rises = (values - np.minimum.accumulate(values)).max(axis=0)
    return np.asarray(np.minimum(falls, rises))


def _swinging(fate: Fate, record: Array, signal: int) -> Course:
    values = record[len(record) // 2 :, signal]
    low, high = values.min(), values.max()
    beyond = np.flatnonzero(np.abs(values - (low + high) / 2) > (high - low) / 6)
    is_high = values[beyond] > (low + high) / 2
    rises = beyond[1:][is_high[1:] & ~is_high[:-1]]
    period = float(np.diff(rises).mean()) if len(rises) > 1 else np.inf
    return Course(fate, signal, float(_swings(values[:, None])[0]), period)
