"""Did the loop cycle of its own accord, anywhere in the run?"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...controllers.monitors.oscillation import (
    FEWEST_CYCLES,
    SHORTEST_WINDOW,
    detrended,
    find_oscillation,
)
from ...plants.arrays import Array, Indices

_WINDOWS = (0.5, 0.85)  # the closing shares of a stretch that are looked at
_SHORT_WINDOW = 1000  # samples that may be copied, to sieve all signals at once
_INVISIBLE = 1e-4  # of a signal's range over the run
_SOLVER_JITTER, _PLAIN = 1e-4, 1e-2  # of an input's scale, unless that is this much of its range
_ABOVE_NOISE = 6.0  # swings of this many standard deviations of the noise are not the noise's


@dataclass(frozen=True)
class Cycle:
    """The signal that swings most for its scale, with the period in samples."""

    signal: int
    period: float
    amplitude: float
    window: slice


@dataclass(frozen=True)
class RunTables:
    """A run, as tables with a row for each sample. Signals are the inputs and then the outputs."""

    inputs: Array
    outputs: Array
    causes: list[Array]
    """What the scenario did to the loop: setpoints, disturbances and offsets."""
    event_ticks: list[int]
    """In rising order."""
    scales: Array
    noise: Array
    preview: int = 0
    """How many samples before an event the controller may start to answer it."""
    beats: tuple[int, ...] = ()
    """The samples between two moves, and between two solves of the target."""
    has_random_loads: bool = False
    """They are no part of `causes`, and can explain swings of any size."""


def find_cycle(record: RunTables) -> Cycle | None:
    """The last sustained oscillation that neither noise nor the scenario's events explain."""
    floors = _floors(record)
    causes = [
        table[:, column]
        for table in record.causes
        for column in np.flatnonzero(np.fmax.reduce(table) > np.fmin.reduce(table))
    ]
    for window in _windows(len(record.inputs), record.event_ticks, record.preview):
        if cycles := _cycles_in(record, window, floors, causes):
            outputs = [cycle for cycle in cycles if cycle.signal >= record.inputs.shape[1]]
            return max(outputs or cycles, key=lambda c: c.amplitude / record.scales[c.signal])
    return None


def _floors(record: RunTables) -> Array:
    """The amplitudes that round-off explains, or in an input the tolerance of a solver."""
    moved, m = np.ptp(record.inputs, axis=0), record.inputs.shape[1]
    jitter = np.clip(_SOLVER_JITTER * record.scales[:m], _INVISIBLE * moved, _PLAIN * moved)
    unseen = np.concatenate([jitter, _INVISIBLE * np.ptp(record.outputs, axis=0)])
    sizes = np.abs(np.concatenate([record.inputs[0], record.outputs[0]]))
    return np.asarray(unseen + 1e-9 * record.scales + 1e-13 * sizes)


def _windows(rows: int, event_ticks: list[int], preview: int) -> Iterator[slice]:
    """The ends of the stretches between events, the latest first, and the end of the whole run."""
    edges = sorted({0, rows, *(tick for tick in event_ticks if tick < rows)})
    stretches = dict.fromkeys([*reversed(list(pairwise(edges))), (0, rows)])
    for start, end in stretches:
        stop = end - preview * (end < rows)
        for share in _WINDOWS:
            if (length := int(share * (stop - start))) >= SHORTEST_WINDOW:
                yield slice(stop - length, stop)


def _cycles_in(record: RunTables, window: slice, floors: Array, moving: list[Array]) -> list[Cycle]:
    """`moving` are the causes that change at some time in the run."""
    tables = record.inputs[window], record.outputs[window]
    candidates = _candidates(tables, floors)
    if not len(candidates):
        return []

    causes = [cause for column in moving if (cause := column[window]).max() > cause.min()]
    ticks = record.event_ticks
    has_event = bisect_right(ticks, window.start) < bisect_left(ticks, window.stop)
    maybe_noise = (
        causes or has_event or record.has_random_loads or _is_within_noise(tables[1], record.noise)
    )
    columns = [*tables[0].T, *tables[1].T]
    cycles = []
    for signal in candidates:
        found = find_oscillation(columns[signal], floors[signal], bool(maybe_noise))
        # A cause that keeps moving is answered in steps, which leaves a ripple at their pace.
        if found and causes and any(abs(found.period / beat - 1) < 0.02 for beat in record.beats):
            continue
        if found and not any(_repeats_at(cause, found.period) for cause in causes):
            cycles.append(Cycle(int(signal), found.period, found.amplitude, window))
    return cycles


def _is_within_noise(outputs: Array, noise: Array) -> bool:
    """Whether there is noise, and no output that has some swings far beyond it."""
    noisy = np.flatnonzero(noise)
    late = outputs[len(outputs) // 3 :]
    return bool(noisy.size) and not any(
        np.linalg.norm(detrended(late[:, i])[0]) > _ABOVE_NOISE * noise[i] * math.sqrt(len(late))
        for i in noisy
    )


def _candidates(tables: tuple[Array, Array], floors: Array) -> Indices:
    """A cheap sieve: the signals that swing to the end, and either often or ever further."""
    third = len(tables[0]) // 3 + 1
    if len(tables[0]) > _SHORT_WINDOW:
        first = np.concatenate([np.ptp(table[:third], axis=0) for table in tables])
        last = np.concatenate([np.ptp(table[-third:], axis=0) for table in tables])
        return np.flatnonzero((last > 2 * floors) & (last > 0.5 * first))
    values = np.concatenate(tables, axis=1)
    first, last = np.ptp(values[:third], axis=0), np.ptp(values[-third:], axis=0)
    above = detrended(values)[0] > 0
    crosses = (above[1:] > above[:-1]).sum(axis=0) > FEWEST_CYCLES
    return np.flatnonzero((last > 2 * floors) & (last > np.where(crosses, 0.5, 2.0) * first))


def _repeats_at(cause: Array, period: float) -> bool:
    """Whether the cause's spectrum has a peak at this period, so that the loop only follows it."""
    swing = detrended(cause)[0]
    if np.ptp(swing) <= 1e-9 * np.ptp(cause):
        return False
    power = np.abs(np.fft.rfft(swing * np.hanning(len(swing)))) ** 2
    line = round(len(swing) / period)
    peak = power[max(line - 1, 0) : line + 2].max()
    around = np.quantile(power[line // 2 : 2 * line + 2], 0.25)
    return bool(peak > 30 * around and peak > 1e-4 * power.sum())
