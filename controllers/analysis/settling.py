"""Where is a record heading, once its causes are constant? It has a row for each period.

Its columns are scaled alike, and only the largest movement among them counts.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...plants.arrays import Array

Fate = Literal["settles", "creeps", "ramps", "rings", "cycles", "diverges"]

STILL, _FADED = 1e-4, 1e-2  # of the largest movement
_SHRINKS = 0.7  # from one stretch to the next
_FEWEST_STRETCHES, _STRETCHES_TO_CYCLE, _STRETCHES_TO_CREEP = 3, 12, 8
_SUSTAINED, _LASTING, _SLOW = 0.99, 0.85, 0.3  # what is left of a swing, later in the record
_EXTENSION = 3


@dataclass(frozen=True)
class Course:
    """How a record ends. `size` is the last swing of the column `signal`, from peak to peak."""

    fate: Fate
    signal: int = 0
    size: float = 0.0
    period: float = np.inf


@dataclass(frozen=True)
class Patience:
    """In rows: between two looks, before a fading response passes for settled, and in all."""

    stretch: int
    least: int
    most: int


def judge(record: Array, patience: Patience, largest: float) -> Course | None:
    """None while it is too soon to tell. `largest` is the widest movement of the loop so far."""
    stretch, floor = patience.stretch, STILL * largest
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
        return Course("settles")
    is_over = len(record) >= patience.most
    if count < _STRETCHES_TO_CREEP or (count % 4 and not is_over):
        return None

    quarters = np.array_split(record, 4)[1:]
    swings = np.array([_swings(quarter) for quarter in quarters])
    if swings[1:].max() <= floor:
        return _without_swings(quarters, floor, is_over, is_patient)
    signal = int(swings[1:].max(axis=0).argmax())
    early, middle, late = swings.max(axis=1)
    turns = [np.abs(np.diff(q[:, signal])).sum() / swings[1:].max() for q in quarters]
    repeats = count >= _STRETCHES_TO_CYCLE and min(turns[1:]) > 3
    if repeats and late >= _SUSTAINED * middle >= _SUSTAINED**2 * early:
        return _swinging("cycles", record, signal)
    if not is_over:
        return None
    if late < _SLOW * early and late < _SHRINKS * middle:
        return _without_swings(quarters, floor, is_over, is_patient)
    if len(record) < _EXTENSION * patience.most:
        return None
    # Bursts come and go, so a quiet last quarter proves nothing unless the swings shrank in turn.
    fades = late < middle < early and late < _LASTING * early
    return _swinging("rings" if fades else "cycles", record, signal)


def _swings(values: Array) -> Array:
    """How far each column goes both up and down: nothing, for one that never turns."""
    falls = (np.maximum.accumulate(values) - values).max(axis=0)
    rises = (values - np.minimum.accumulate(values)).max(axis=0)
    return np.asarray(np.minimum(falls, rises))


def _without_swings(
    quarters: list[Array], floor: float, is_over: bool, is_patient: bool
) -> Course | None:
    middle, late = (np.ptp(quarter, axis=0) for quarter in quarters[1:])
    signal, growth = int(late.argmax()), late.max() / max(middle.max(), 1e-300)
    if late.max() <= floor and growth <= 1:
        return Course("settles")
    # It may yet meet a limit, and whatever speeds up is followed to the end.
    if not is_over and (is_patient or growth > 1.01):
        return None
    fate: Fate = "creeps" if growth < 0.99 else "ramps" if growth < 1.2 else "diverges"
    return Course(fate, signal, float(late[signal]))


def _swinging(fate: Fate, record: Array, signal: int) -> Course:
    values = record[len(record) // 2 :, signal]
    low, high = values.min(), values.max()
    beyond = np.flatnonzero(np.abs(values - (low + high) / 2) > (high - low) / 6)
    is_high = values[beyond] > (low + high) / 2
    rises = beyond[1:][is_high[1:] & ~is_high[:-1]]
    period = float(np.diff(rises).mean()) if len(rises) > 1 else np.inf
    return Course(fate, signal, float(_swings(values[:, None])[0]), period)
