"""Trajectory bands over all runs, in a fixed amount of memory.

A run's trace is the least and the greatest value of each signal in each of a few hundred spans of
time, so that no fast cycle is missed. Traces wait on disk, and are read back a slice at a time.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...plants.arrays import Array
from ...plants.signals import element_names
from ..results.runner import Run
from ..scenario.spec import ScenarioFile
from .journal import RunJournal
from .statistics import quantile

LEVELS = ("min", "p5", "median_low", "median_high", "p95", "max")

_MOST_SPANS = 300
_MOST_SIGNALS = 12
_LONGEST_VECTOR = 4  # the elements of a longer one share a band
_VALUES_AT_ONCE = 1_000_000
_STORED = np.dtype("<f4")


class Banded(NamedTuple):
    """A signal that has a band, its columns in the trajectories, and the origin of its trace."""

    name: str
    elements: list[str]
    origin: float


def banded_signals(spec: ScenarioFile) -> list[Banded]:
    """The outputs that have a setpoint or a limit, the inputs, and the other outputs."""
    aimed = {name for event in spec.events for name in (*event.setpoint, *event.limits)}
    controlled = {
        name: output
        for name, output in spec.outputs.items()
        if name in aimed or output.setpoint is not None or np.isfinite(output.limits).any()
    }
    groups = []
    for name, signal in {**controlled, **spec.inputs, **spec.outputs}.items():
        elements = element_names(name, signal)
        is_long = len(elements) > _LONGEST_VECTOR
        groups += [(name, elements)] if is_long else [(own, [own]) for own in elements]
    return [
        Banded(name, elements, float(spec.uy.nominal[spec.uy.select(name)].mean()))
        for name, elements in groups[:_MOST_SIGNALS]
    ]


def trace(spec: ScenarioFile, runs: list[Run]) -> bytes:
    """By controller, signal and span: the least and the greatest value.

    A run that has stopped could be anywhere, and so counts as beyond both edges of a band.
    """
    signals, starts = banded_signals(spec), _span_starts(spec)
    shape = len(runs), len(signals), spec.time.steps + 1
    lows, highs = np.full(shape, -np.inf), np.full(shape, np.inf)
    with np.errstate(over="ignore", invalid="ignore"):
        for low, high, (_, log, outcome, _) in zip(lows, highs, runs, strict=True):
            rows = outcome.rows
            table = np.vstack([log.inputs[:rows].T, log.outputs[:rows].T])
            for place, signal in enumerate(signals):
                values = table[spec.uy.select(signal.name)] - signal.origin
                low[place, :rows], high[place, :rows] = values.min(axis=0), values.max(axis=0)
        lows[np.isnan(lows)], highs[np.isnan(highs)] = -np.inf, np.inf
        edges = np.minimum.reduceat(lows, starts, 2), np.maximum.reduceat(highs, starts, 2)
        return np.stack(edges, axis=-1).astype(_STORED).tobytes()


def bands(spec: ScenarioFile, journal: RunJournal, runs: int) -> pd.DataFrame:
    """A row for each controller, signal and span, with a column for each of LEVELS."""
    signals, starts = banded_signals(spec), _span_starts(spec)
    times = (starts + np.append(starts[1:] - 1, spec.time.steps)) / 2 * spec.time.sample
    index = pd.MultiIndex.from_product(
        [list(spec.controllers), [signal.name for signal in signals], times],
        names=["controller", "signal", "time"],
    )
    at_once, pair = max(_VALUES_AT_ONCE // (2 * runs), 1), 2 * _STORED.itemsize
    slices = []
    for first in range(0, len(index), at_once):
        count = min(at_once, len(index) - first)
        pieces = b"".join(journal.trace_pieces(first * pair, count * pair))
        slices.append(_levels(np.frombuffer(pieces, _STORED).reshape(-1, count, 2)))
    origins = np.tile(np.repeat([s.origin for s in signals], len(starts)), len(spec.controllers))
    levels = np.concatenate(slices) + origins[:, None]
    return pd.DataFrame(levels, index, list(LEVELS)).reset_index()


def _levels(traces: np.ndarray) -> Array:
    ordered = np.sort(traces, axis=0)
    lows, highs = ordered[..., 0], ordered[..., 1]
    return np.column_stack(
        [quantile(lows, share) for share in (0, 0.05, 0.5)]
        + [quantile(highs, share) for share in (0.5, 0.95, 1)]
    )


def _span_starts(spec: ScenarioFile) -> np.ndarray:
    rows = spec.time.steps + 1
    return np.arange(0, rows, math.ceil(rows / _MOST_SPANS))
