"""How a run used each signal: against its limits and its target, throughout and at the end.

Arrays have the inputs first, and then the outputs. A pair of rows is for the min and the max.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...plants.arrays import Array
from .once import once_per_result
from .result import Result

_AT_LIMIT, _ROUND_OFF = 5e-3, 1e-6  # shares of a signal's range
_NO_LIMIT = 1e12  # a limit this large only stands for "none"


@dataclass(frozen=True)
class Usage:
    """One controller's, in the signals' own units. NaN stands for no setpoint or target."""

    ranges: Array
    """How far each signal ranges from the nominal, under all controllers that finished."""
    spans: Array
    """From min to max. Short of two limits: what covers the range, the limit and the setpoint."""
    last: Array
    limits: Array
    setpoints: Array
    targets: Array
    """These four are of the last row."""
    peak_excess: Array
    mean_excess: Array
    """The distance beyond each limit."""
    time_beyond: Array
    time_at_limit: Array
    """Shares of the rows."""
    peak_error: Array
    mean_error: Array
    travel: Array

    def at_limit(self, signal: int) -> tuple[int, float] | None:
        """The limit that a signal ends at or beyond, as 0 or 1, and how far beyond it."""
        excess = _excess(self.last[signal], self.limits[:, signal], self.ranges[signal])
        side = int(excess.argmax())
        is_near = excess[side] >= -_AT_LIMIT * self.ranges[signal]
        return (side, max(float(excess[side]), 0.0)) if is_near else None


@once_per_result
def usage_of(result: Result) -> dict[str, Usage]:
    """By controller, for those that have rows."""
    runs = {str(name): rows for name, rows in result.trajectories.groupby("controller", sort=False)}
    finished = [rows for name, rows in runs.items() if result.metrics["status"][name] == "finished"]
    with np.errstate(over="ignore", invalid="ignore"):  # a run may have diverged
        sizes = _sizes(result, finished or list(runs.values()))
        return {name: _usage(result, rows, *sizes) for name, rows in runs.items()}


def _sizes(result: Result, runs: list[pd.DataFrame]) -> tuple[Array, Array]:
    """The ranges and the spans."""
    signals = result.scenario.spec.uy
    reached = [signals.nominal]
    for rows in runs:
        values = rows[signals.names].to_numpy(float)
        reached += [np.fmin.reduce(values), np.fmax.reduce(values)]
    stated = np.array([signals.lower, signals.upper, signals.field("setpoint")])
    is_stated = np.abs(stated) < _NO_LIMIT
    covered = np.ptp([*reached, *np.where(is_stated, stated, signals.nominal)], axis=0)
    for name in signals.declared:  # the elements of a vector are in one unit
        covered[signals.select(name)] = covered[signals.select(name)].max()
    between = stated[1] - stated[0]
    spans = np.where(is_stated[:2].all(axis=0) & (between > 0), between, covered)
    return np.ptp(reached, axis=0), np.where(spans > 0, spans, 1.0)


def _usage(result: Result, rows: pd.DataFrame, ranges: Array, spans: Array) -> Usage:
    signals, schedule = result.scenario.spec.uy, result.scenario.timeline.limits
    every_value, every_setpoint, targets = (
        part.reindex(columns=[name + suffix for name in signals.names]).to_numpy(float).T
        for part, suffix in ((rows, ""), (rows, ".setpoint"), (rows.tail(1), ".target"))
    )
    columns = []
    for k, (values, setpoints) in enumerate(zip(every_value, every_setpoint, strict=True)):
        limits = schedule.of(k, len(rows))
        errors = np.nan_to_num(np.abs(values - setpoints))
        excess = _excess(values, limits, ranges[k])
        column = {
            "last": values[-1],
            "limits": limits[:, -1],
            "setpoints": setpoints[-1],
            "targets": targets[k, 0],
            "peak_excess": excess.max(axis=1, initial=0.0),
            "mean_excess": np.maximum(excess, 0.0).mean(axis=1),
            "time_beyond": (excess > 0).mean(axis=1),
            "time_at_limit": (excess >= -_AT_LIMIT * ranges[k]).mean(axis=1),
            "peak_error": errors.max(),
            "mean_error": errors.mean(),
            "travel": np.abs(np.diff(values, prepend=signals.nominal[k])).sum(),
        }
        columns.append(column)
    tables = {key: np.array([column[key] for column in columns]).T for key in columns[0]}
    return Usage(ranges, spans, **tables)


def _excess(values: Array, limits: Array, size: float) -> Array:
    """How far beyond each limit: negative within it, and 0 within the solvers' tolerance."""
    excess = np.array([limits[0] - values, values - limits[1]])
    return np.where(np.abs(excess) <= _ROUND_OFF * size + 1e-12 * np.abs(values), 0.0, excess)
