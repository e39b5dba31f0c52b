"""A panel for each signal, against time."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..plot import FAINT, INK, LIMIT, Entries, add_legend
from . import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BEHIND = {"zorder": 2.5, "alpha": 0.45, "linewidth": 0.9}  # a stopped run must not hide the rest
LOOKS: dict[str, dict[str, Any]] = {
    "setpoint": {"color": INK, "linestyle": (0, (4, 2)), "linewidth": 1.0},
    "target": {"color": INK, "linestyle": (0, (1, 1.5)), "linewidth": 1.2},
    "limit": {"color": LIMIT, "linewidth": 0.9},
    "reading": {"color": INK, "marker": ".", "markersize": 2.5, "linestyle": "", "alpha": 0.3},
    "event": {"color": FAINT, "linewidth": 0.7, "linestyle": (0, (6, 3))},
}


class Trace(NamedTuple):
    """One controller's values. One that is behind does not set the scale."""

    colour: str
    time: Array
    values: Array
    targets: Array | None = None
    readings: Array | None = None
    is_behind: bool = False


class Panel(NamedTuple):
    """One signal. `notes` has a text for each event, which may be empty."""

    label: str
    is_output: bool
    traces: list[Trace]
    notes: list[str]
    setpoints: tuple[Array, Array] | None = None
    limits: tuple[Array, Array] | None = None
    """Times, and a row each for min and max."""


class Trends(NamedTuple):
    """`events` are rising times, and the time axis stops at `end`."""

    panels: list[Panel]
    columns: int
    events: list[float]
    end: float
    time_label: str
    controllers: Entries
    is_large: bool


def draw_trends(trends: Trends, figure: "Figure") -> None:
    """The panels run down each column in turn."""
    rows = math.ceil(len(trends.panels) / trends.columns)
    if trends.is_large:  # fitting the margins to the labels takes longer than the drawing
        figure.set_layout_engine(None)
    grid = figure.subplots(rows, trends.columns, sharex=True, squeeze=False).T.ravel()
    if len(grid) > len(trends.panels):  # the spare panel goes on top, so that the time axes line up
        grid[rows].remove()
        grid = np.delete(grid, rows)
    grid[0].set_xlim(0, trends.end)
    used: set[str] = set()
    for axes, panel in zip(grid, trends.panels, strict=True):
        used |= _mark_events(axes, trends, panel.notes) | _panel(axes, panel)
    for axes in (grid[rows - 1], grid[-1]):
        axes.set_xlabel(trends.time_label)
    looks = [(kind, look) for kind, look in LOOKS.items() if kind in used]
    add_legend(figure, [*trends.controllers, *looks])
    if trends.is_large:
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


def _panel(axes: "Axes", panel: Panel) -> set[str]:
    """Draw one signal, and return which of the standard looks it used."""
    axes.set_ylabel(panel.label)
    used = set()
    if panel.setpoints is not None:
        axes.plot(*panel.setpoints, drawstyle="steps-post", zorder=4, **LOOKS["setpoint"])
        used.add("setpoint")
    for trace in panel.traces:
        if not trace.is_behind:
            used |= _trace(axes, trace, panel.is_output)
    if panel.limits is not None:
        used |= _mark_limits(axes, *panel.limits)
        axes.set_ylim(_not_too_narrow(*axes.get_ylim()))
    for trace in panel.traces:
        if trace.is_behind:
            used |= _trace(axes, trace, panel.is_output, **_BEHIND)
    return used


def _trace(axes: "Axes", trace: Trace, is_output: bool, zorder: float = 3, **line: Any) -> set[str]:
    style, used = "default" if is_output else "steps-post", set()
    axes.plot(trace.time, trace.values, color=trace.colour, drawstyle=style, zorder=zorder, **line)
    if trace.targets is not None:
        look = {**LOOKS["target"], "color": trace.colour, "alpha": 0.8}
        axes.plot(trace.time, trace.targets, drawstyle="steps-post", **look)
        used.add("target")
    if trace.readings is not None:
        look = {**LOOKS["reading"], "color": trace.colour}
        axes.plot(trace.time, trace.readings, zorder=1.5, **look)
        used.add("reading")
    return used


def _mark_limits(axes: "Axes", time: Array, limits: Array) -> set[str]:
    """Shade what is beyond the limits. One that is far from the action must not flatten it."""
    low, high = axes.get_ylim()
    is_far = (limits < low - (high - low)) | (limits > high + (high - low))
    limits = np.where(is_far, np.nan, limits)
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


def _mark_events(axes: "Axes", trends: Trends, notes: list[str]) -> set[str]:
    """A line at each event, with its note if there is room."""
    last_text = -math.inf
    for time, note in zip(trends.events, notes, strict=True):
        axes.axvline(time, zorder=1, **LOOKS["event"])
        share = time / trends.end
        if note and share - last_text > 0.14:
            axes.annotate(
                note, (time, 1), (0, 1), xycoords=("data", "axes fraction"),
                textcoords="offset points", fontsize=8, color="#555555", va="bottom",
                ha="center" if 0.07 < share < 0.93 else "left" if share < 0.5 else "right",
            )  # fmt: skip
            last_text = share
    return {"event"} if trends.events else set()


def _not_too_narrow(low: float, high: float) -> tuple[float, float]:
    """Round-off on a flat line is not worth a whole panel."""
    missing = max(1e-6 * max(abs(low), abs(high)) - (high - low), 0.0) / 2
    return low - missing, high + missing
