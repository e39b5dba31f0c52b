"""Biases within their bands, margins, the time left and active constraints."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..plot import INK, LIMIT, Entries, add_legend, label
from . import Array, Mask

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FEW_NAMES, MOST_NAMES = 16, 120
_BAND: dict[str, Any] = {"color": "#009E73", "alpha": 0.18, "linewidth": 0}
_BOX: dict[str, Any] = {**_BAND, "alpha": 0.4}
_AHEAD: dict[str, Any] = {"color": LIMIT, "marker": "v", "linestyle": ""}
_LEAST_MARGIN = 0.01  # per cent


class Bias(NamedTuple):
    """`band` and `box` have a row for each edge. The box holds while all else moves too."""

    label: str
    values: Array
    band: Array
    box: Array | None


class TimeLeft(NamedTuple):
    """Values above `top` are out of sight."""

    label: str
    values: Array
    top: float
    is_warned: Mask


class Margins(NamedTuple):
    """One controller's panels, from the top, with their `heights`. Arrays are by time."""

    time: Array
    sample: float
    duration: float
    time_label: str
    heights: list[float]
    biases: list[Bias]
    shares: list[tuple[str, dict[str, Any], Array]] | None
    """Each margin's name, look and values."""
    time_left: TimeLeft | None
    held: list[str]
    active: Array
    """A column of codes for each signal that is held."""
    states: Mapping[int, tuple[str, str]]
    """The name and the colour of each code that occurs."""


def draw_margins(margins: Margins, figure: "Figure") -> None:
    """All panels share the time axis."""
    from matplotlib.patches import Patch

    time, count = margins.time, len(margins.biases)
    *panels, timeline = figure.subplots(
        len(margins.heights), sharex=True, squeeze=False, height_ratios=margins.heights
    ).ravel()
    entries: Entries = []
    for axes, bias in zip(panels, margins.biases, strict=False):
        entries = _bias(axes, time, bias)
    if margins.shares is not None:
        entries += _shares(panels[count], time, margins.shares)
    if margins.time_left is not None:
        entries += _time_left(panels[count + 1], time, margins.time_left)
    _timeline(timeline, margins)
    timeline.set(xlim=(0, margins.duration), xlabel=margins.time_label)
    figure.align_ylabels(panels)
    entries += [(text, Patch(color=shade)) for text, shade in margins.states.values()]
    if entries:
        add_legend(figure, entries)


def _bias(axes: "Axes", time: Array, of: Bias) -> Entries:
    """An edge that is far away is left out, so that it does not flatten the bias."""
    from matplotlib.patches import Patch

    bias, (low, high) = of.values, of.band
    bottom, top = np.nanmin(bias), np.nanmax(bias)
    nearest = np.nanmedian(np.fmin(bias - low, high - bias))
    reach = max(top - bottom, 1.5 * nearest if np.isfinite(nearest) else 0.0)
    edges = np.concatenate([low, high, bias])
    edges = edges[(edges >= bottom - reach) & (edges <= top + reach)]
    pad = 0.12 * np.ptp(edges) if np.ptp(edges) > 1e-9 else 1.0
    bottom, top = edges.min() - pad, edges.max() + pad
    low, high = np.clip([low, high], bottom, top)
    axes.fill_between(time, low, high, step="post", **_BAND)
    axes.plot(time, bias, color=INK, drawstyle="steps-post", linewidth=1.1)
    axes.set(ylim=(bottom, top), ylabel=of.label)
    entries: Entries = [("bias", {"color": INK}), ("same active set", Patch(**_BAND))]
    if of.box is not None:
        low, high = np.clip(of.box, bottom, top)
        axes.fill_between(time, low, high, step="post", **_BOX)
        entries.append(("while all else moves too", Patch(**{**_BOX, "alpha": 0.5})))
    return entries


def _shares(axes: "Axes", time: Array, shares: list[tuple[str, dict[str, Any], Array]]) -> Entries:
    for _, look, values in shares:
        percent = np.maximum(100 * values, _LEAST_MARGIN)
        axes.plot(time, percent, drawstyle="steps-post", linewidth=1.1, **look)
    axes.set(yscale="log", ylabel="margin (%)")
    if np.ptp(np.log10(axes.get_ylim())) < 2:  # whole decades would give it one label, or none
        axes.locator_params(axis="y", subs=(1, 2, 5))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.tick_params(axis="y", which="minor", labelleft=False)
    return [(name, look) for name, look, _ in shares]


def _time_left(axes: "Axes", time: Array, of: TimeLeft) -> Entries:
    left, top, warned = of.values, of.top, of.is_warned
    axes.plot(time, np.where(left < top, left, np.nan), ".", color=INK, markersize=2.5)
    axes.set(ylim=(0, top), ylabel=of.label)
    if not warned.any():  # an empty line that is not clipped would squeeze all panels
        return []
    axes.plot(time[warned], np.minimum(left[warned], top), clip_on=False, **_AHEAD)
    return [("warning of a change", _AHEAD)]


def _timeline(axes: "Axes", margins: Margins) -> None:
    time, sample, names, active = margins.time, margins.sample, margins.held, margins.active
    title = "active constraints" if names else "no constraint is active"
    if len(names) > MOST_NAMES:
        title += f": the {MOST_NAMES} of {len(names)} that change most often"
        changes = np.count_nonzero(np.diff(active, axis=0), axis=0)
        rows = np.sort(np.argsort(-changes, kind="stable")[:MOST_NAMES])
        names, active = [names[row] for row in rows], active[:, rows]
    for row, codes in enumerate(active.T):
        starts = np.flatnonzero(np.diff(codes, prepend=np.nan))
        spans = np.column_stack([time[starts], np.diff(time[starts], append=time[-1] + sample)])
        for code, (_, shade) in margins.states.items():
            if (own := spans[codes[starts] == code]).size:
                axes.broken_barh(own.tolist(), (row - 0.35, 0.7), color=shade, linewidth=0)
    width = 24 if len(names) <= FEW_NAMES else 48  # close rows have no room for a second line
    axes.set_yticks(range(len(names)), [label(name, width=width) for name in names])
    axes.set_ylim(max(len(names), 1) - 0.4, -0.6)
    axes.set_title(title)
    axes.grid(axis="y", visible=False)
    axes.tick_params(axis="y", length=0)
