"""Every signal against time, with the controllers overlaid."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from ...plants.signals import element_names
from ..results.result import Result
from ..scenario.events import Event
from .drawing.trends import Panel, Trace, Trends, draw_trends
from .limits import limit_lines
from .plot import INK, Deferred, Entries, Plot, label
from .runs import Run, runs_of

LONGEST_VECTOR = 12
"""Longer vectors are drawn as profiles instead."""

_PANELS_A_PAGE = 16
_FEW_PAGES = 2
_MOST_EVENT_MARKS = 40


def trend_plots(result: Result) -> Iterator[Plot]:
    """One figure, or several if there are many signals."""
    spec = result.scenario.spec
    moved = [name for name in spec.d.names if result.trajectories[name].nunique() > 1]
    names = [
        element
        for name, signal in {**spec.outputs, **spec.inputs, **spec.disturbances}.items()
        for element in element_names(name, signal)
        if (signal.count or 1) <= LONGEST_VECTOR and (name not in spec.d or element in moved)
    ]
    pages = math.ceil(len(names) / _PANELS_A_PAGE)
    is_large = pages > _FEW_PAGES
    for page in range(pages):
        shown = names[len(names) * page // pages : len(names) * (page + 1) // pages]
        columns = 1 if len(shown) <= 5 else 2
        rows = math.ceil(len(shown) / columns)
        title = result.scenario.name + (f" ({page + 1} of {pages})" if pages > 1 else "")
        yield Plot(
            "trends" if page == 0 else f"trends-{page + 1}",
            f"{title}: {shown[0]} to {shown[-1]}" if is_large else title,
            "The true outputs, then the inputs, then the disturbances that change.",
            (7 + 2.5 * columns, 1.1 + rows * (2.3 if rows <= 2 else 1.6)),
            Deferred(draw_trends, partial(_trends, result, shown, columns, is_large)),
        )


def _trends(result: Result, names: list[str], columns: int, is_large: bool) -> Trends:
    spec, runs, end = result.scenario.spec, runs_of(result), _end(result)
    events = sorted((each for each in spec.events if 0 < each.at < end), key=lambda each: each.at)
    events = events if len(events) <= _MOST_EVENT_MARKS else []
    panels = [_panel(result, runs, name, events) for name in names]
    times, time_label = [event.at for event in events], label("time", spec.time.unit)
    return Trends(panels, columns, times, end, time_label, legend_entries(runs), is_large)


def _end(result: Result) -> float:
    """If every run stopped early, the time axis ends soon after the last one."""
    time = result.scenario.spec.time
    return float(min(time.duration, 1.1 * result.trajectories["time"].max() + time.sample))


def legend_entries(runs: list[Run]) -> Entries:
    """Each controller's colour, and its name with how it stopped if it did."""
    return [
        (
            run.name if run.finished else f"{run.name} ({run.metrics['status']})",
            {"color": run.colour},
        )
        for run in runs
    ]


def _panel(result: Result, runs: list[Run], name: str, events: list[Event]) -> Panel:
    spec = result.scenario.spec
    is_output, longest = name in spec.y, max(runs, key=lambda run: len(run.rows))
    signals = spec.y if is_output else spec.v
    text = label(name, signals.elements[signals.select(name)[0]].unit, 18)
    notes = [_note(event, name) for event in events]
    if name in spec.d:
        return Panel(text, False, [Trace(INK, longest["time"], longest[name])], notes)

    setpoints = None
    if is_output and np.isfinite(values := longest[f"{name}.setpoint"]).any():
        setpoints = longest["time"], values
    # The run that swings most goes underneath, and those that diverged do not set the scale.
    ordered = sorted(runs, key=lambda run: -np.abs(np.diff(run[name])).sum())
    any_finished = any(run.finished for run in runs)
    traces = [_trace(run, name, is_output, any_finished and not run.finished) for run in ordered]
    return Panel(text, is_output, traces, notes, setpoints, limit_lines(result.scenario, name))


def _trace(run: Run, name: str, is_output: bool, is_behind: bool) -> Trace:
    """Readings are left out if they only repeat the true value."""
    values, targets = run[name], run[f"{name}.target"]
    readings = run[f"{name}.measured"] if is_output else values
    return Trace(
        run.colour,
        run["time"],
        values,
        targets if np.isfinite(targets).any() else None,
        readings if np.any(np.abs(readings - values) > 0) else None,
        is_behind,
    )


def _note(event: Event, name: str) -> str:
    """What an event does to a signal, unless the curve shows it."""
    return ", ".join(
        _word(kind, value)
        for kind, named, value in event.changes
        if kind not in ("setpoint", "disturbance", "limits", "tuning")
        if name == named or name.startswith(f"{named}[")
    )


def _word(kind: str, value: object) -> str:
    if kind == "manual":
        return "auto" if value is False else "manual"
    if kind == "service":
        return "in service" if value else "out of service"
    return f"{kind} {value}" if isinstance(value, str) else kind
