"""Every signal against time, with the controllers overlaid."""

import math
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ...plants.signals import element_names
from ..results.result import Result
from .limits import limit_lines
from .plot import FAINT, INK, LIMIT, Plot, add_legend, label
from .runs import Run, runs_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

LONGEST_VECTOR = 12
"""Longer vectors are drawn as profiles instead."""

_PANELS_A_PAGE = 16
_FEW_PAGES = 2
_MOST_EVENT_MARKS = 40
_BEHIND = {"zorder": 2.5, "alpha": 0.45, "linewidth": 0.9}  # a stopped run must not hide the rest
LOOKS: dict[str, dict[str, Any]] = {
    "setpoint": {"color": INK, "linestyle": (0, (4, 2)), "linewidth": 1.0},
    "target": {"color": INK, "linestyle": (0, (1, 1.5)), "linewidth": 1.2},
    "limit": {"color": LIMIT, "linewidth": 0.9},
    "reading": {"color": INK, "marker": ".", "markersize": 2.5, "linestyle": "", "alpha": 0.3},
    "event": {"color": FAINT, "linewidth": 0.7, "linestyle": (0, (6, 3))},
}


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
            partial(_draw, result, shown, columns, is_large),
        )


def _draw(result: Result, names: list[str], columns: int, is_large: bool, figure: "Figure") -> None:
    spec, runs = result.scenario.spec, runs_of(result)
    rows = math.ceil(len(names) / columns)
    if is_large:  # fitting the margins to the labels takes longer than the drawing
        figure.set_layout_engine(None)
    grid = figure.subplots(rows, columns, sharex=True, squeeze=False).T.ravel()
    if len(grid) > len(names):  # the spare panel goes on top, so that the time axes line up
        grid[rows].remove()
        grid = np.delete(grid, rows)
    grid[0].set_xlim(0, _end(result))
    used: set[str] = set()
    for axes, name in zip(grid, names, strict=False):
        used |= _panel(axes, result, runs, name)
    for axes in (grid[rows - 1], grid[-1]):
        axes.set_xlabel(label("time", spec.time.unit))
    looks = [(kind, look) for kind, look in LOOKS.items() if kind in used]
    add_legend(figure, [*legend_entries(runs), *looks])
    if is_large:
        _fix_margins(figure)
    else:
        figure.align_ylabels()


def _fix_margins(figure: "Figure") -> None:
    """Leave room for tick labels of eight characters, and a name of three lines."""
    height, legend = (
        figure.get_figheight(),
        figure.legends[0].get_window_extent().height / figure.dpi,
    )
    bottom, top = (legend + 0.55) / height, 1 - 0.6 / height
    figure.subplots_adjust(0.105, bottom, 0.98, top, wspace=0.28, hspace=0.16)
    for axes in figure.axes:
        axes.yaxis.set_label_coords(-0.16, 0.5)


def _end(result: Result) -> float:
    """If every run stopped early, the time axis ends soon after the last one."""
    time = result.scenario.spec.time
    return float(min(time.duration, 1.1 * result.trajectories["time"].max() + time.sample))


def legend_entries(runs: list[Run]) -> list[tuple[str, Any]]:
    """Each controller's colour, and its name with how it stopped if it did."""
    return [
        (
            run.name if run.finished else f"{run.name} ({run.metrics['status']})",
            {"color": run.colour},
        )
        for run in runs
    ]


def _panel(axes: "Axes", result: Result, runs: list[Run], name: str) -> set[str]:
    """Draw one signal, and return which of the standard looks it used."""
    spec = result.scenario.spec
    signals = spec.y if name in spec.y else spec.v
    axes.set_ylabel(label(name, signals.elements[signals.select(name)[0]].unit, 18))
    longest = max(runs, key=lambda run: len(run.rows))
    used = _mark_events(axes, result, name)
    if name in spec.d:
        axes.plot(longest["time"], longest[name], color=INK, drawstyle="steps-post")
        return used

    if name in spec.y and np.isfinite(setpoints := longest[f"{name}.setpoint"]).any():
        axes.plot(longest["time"], setpoints, drawstyle="steps-post", zorder=4, **LOOKS["setpoint"])
        used.add("setpoint")
    # The run that swings most goes underneath, and those that diverged do not set the scale.
    ordered = sorted(runs, key=lambda run: -np.abs(np.diff(run[name])).sum())
    any_finished = any(run.finished for run in runs)
    for run in ordered:
        if run.finished or not any_finished:
            used |= _trace(axes, run, name, name in spec.y)
    used |= _mark_limits(axes, result, name)
    axes.set_ylim(_not_too_narrow(*axes.get_ylim()))
    for run in ordered:
        if any_finished and not run.finished:
            used |= _trace(axes, run, name, name in spec.y, **_BEHIND)
    return used


def _trace(
    axes: "Axes", run: Run, name: str, is_output: bool, zorder: float = 3, **line: Any
) -> set[str]:
    time, values, used = run["time"], run[name], set()
    style = "default" if is_output else "steps-post"
    axes.plot(time, values, color=run.colour, drawstyle=style, zorder=zorder, **line)
    if np.isfinite(targets := run[f"{name}.target"]).any():
        look = {**LOOKS["target"], "color": run.colour, "alpha": 0.8}
        axes.plot(time, targets, drawstyle="steps-post", **look)
        used.add("target")
    if is_output and np.any(np.abs((readings := run[f"{name}.measured"]) - values) > 0):
        axes.plot(time, readings, zorder=1.5, **{**LOOKS["reading"], "color": run.colour})
        used.add("reading")
    return used


def _mark_limits(axes: "Axes", result: Result, name: str) -> set[str]:
    """Shade what is beyond the limits. One that is far from the action must not flatten it."""
    (time, limits), (low, high) = limit_lines(result.scenario, name), axes.get_ylim()
    limits[(limits < low - (high - low)) | (limits > high + (high - low))] = np.nan
    if np.isnan(limits).all():
        return set()
    least, most = np.nanmin(limits), np.nanmax(limits)
    margin = 0.07 * (max(high, most) - min(low, least))
    low, high = min(low, least - margin), max(high, most + margin)
    for limit, edge in zip(limits, (low, high), strict=True):
        axes.plot(time, limit, drawstyle="steps-post", zorder=2, **LOOKS["limit"])
        axes.fill_between(time, limit, edge, step="post", color=LIMIT, alpha=0.07, linewidth=0)
    axes.set_ylim(low, high)
    return {"limit"}


def _mark_events(axes: "Axes", result: Result, name: str) -> set[str]:
    """A line at each event, named on the signal that it concerns unless the curve shows it."""
    end = _end(result)
    events = [event for event in result.scenario.spec.events if 0 < event.at < end]
    if len(events) > _MOST_EVENT_MARKS:
        return set()
    last_text = -math.inf
    for event in sorted(events, key=lambda event: event.at):
        axes.axvline(event.at, zorder=1, **LOOKS["event"])
        words = [
            _word(kind, value)
            for kind, named, value in event.changes
            if kind not in ("setpoint", "disturbance", "limits", "tuning")
            if name == named or name.startswith(f"{named}[")
        ]
        share = event.at / end
        if words and share - last_text > 0.14:
            axes.annotate(
                ", ".join(words), (event.at, 1), (0, 1), xycoords=("data", "axes fraction"),
                textcoords="offset points", fontsize=8, color="#555555", va="bottom",
                ha="center" if 0.07 < share < 0.93 else "left" if share < 0.5 else "right",
            )  # fmt: skip
            last_text = share
    return {"event"} if events else set()


def _word(kind: str, value: object) -> str:
    if kind == "manual":
        return "auto" if value is False else "manual"
    if kind == "service":
        return "in service" if value else "out of service"
    return f"{kind} {value}" if isinstance(value, str) else kind


def _not_too_narrow(low: float, high: float) -> tuple[float, float]:
    """Round-off on a flat line is not worth a whole panel."""
    missing = max(1e-6 * max(abs(low), abs(high)) - (high - low), 0.0) / 2
    return low - missing, high + missing
