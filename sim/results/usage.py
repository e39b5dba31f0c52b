"""How a run used each signal: against its limits and its target, throughout and at the end.

Arrays have the inputs first, and then the outputs.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...plants.arrays import Array
from .result import Result

AT_LIMIT = 0.005
"""The share of its span within which a signal is at a limit."""


@dataclass(frozen=True)
class Usage:
    """One controller's. `violation`, `error` and `travel` are in spans, so signals compare."""

    spans: Array
    last: Array
    limits: Array
    """The last min and max, as two rows."""
    setpoints: Array
    targets: Array
    """The last steady-state targets. Like the setpoints, NaN where there is none."""
    violation: Array
    """An output's mean distance beyond its limits."""
    error: Array
    """An output's mean distance from its setpoint."""
    on_limit: Array
    """The share of the rows in which an input is at a limit."""
    travel: Array
    """The sum of an input's moves."""


def usage_of(result: Result) -> dict[str, Usage]:
    """By controller, for those that have rows."""
    runs = {str(name): rows for name, rows in result.trajectories.groupby("controller", sort=False)}
    finished = [rows for name, rows in runs.items() if result.metrics["status"][name] == "finished"]
    spans = _spans(result, finished or list(runs.values()))
    with np.errstate(over="ignore", invalid="ignore"):  # a run may have diverged
        return {name: _usage(result, rows, spans) for name, rows in runs.items()}


def _spans(result: Result, runs: list[pd.DataFrame]) -> Array:
    """From min to max. Short of two limits: what covers the run, the nominal and the limit."""
    signals = result.scenario.spec.uy
    marks = [signals.nominal, signals.lower, signals.upper, signals.field("setpoint")]
    for rows in runs:
        values = rows[signals.names].to_numpy(float)
        marks += [values.min(axis=0), values.max(axis=0)]
    finite = np.where(np.isfinite(marks), marks, signals.nominal)
    covered = np.ptp(finite, axis=0)
    for name in signals.declared:  # the elements of a vector are in one unit
        covered[signals.select(name)] = covered[signals.select(name)].max()
    between = signals.upper - signals.lower
    spans = np.where(np.isfinite(between) & (between > 0), between, covered)
    return np.where(spans > 0, spans, 1.0)


def _usage(result: Result, rows: pd.DataFrame, spans: Array) -> Usage:
    spec, schedule = result.scenario.spec, result.scenario.timeline.limits
    violation, error, on_limit, travel = np.zeros((4, len(spec.uy)))
    last, setpoints, targets = np.full((3, len(spec.uy)), np.nan)
    last_limits = np.empty((2, len(spec.uy)))
    for k, name in enumerate(spec.uy.names):
        values, limits = rows[name].to_numpy(float), schedule.of(k, len(rows))
        last[k], last_limits[:, k] = values[-1], limits[:, -1]
        targets[k] = rows[f"{name}.target"].iloc[-1]
        if k < len(spec.u):
            on_limit[k] = np.mean(np.abs(limits - values).min(axis=0) <= AT_LIMIT * spans[k])
            travel[k] = np.abs(np.diff(values, prepend=spec.u.nominal[k])).sum() / spans[k]
        else:
            wanted = rows[f"{name}.setpoint"].to_numpy(float)
            setpoints[k] = wanted[-1]
            error[k] = np.nansum(np.abs(values - wanted)) / len(rows) / spans[k]
            violation[k] = np.abs(values - np.clip(values, *limits)).mean() / spans[k]
    return Usage(spans, last, last_limits, setpoints, targets, violation, error, on_limit, travel)
