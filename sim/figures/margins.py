"""The biases within their bands, the margins, the time left and the active constraints."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ...controllers.monitors.margins import COST_MARGIN, JOINT_MARGIN, MARGIN, TIME_LEFT
from ...controllers.targets.basis import Active
from ...plants.arrays import Array
from ..results.result import Result
from ..results.staging import slug
from .plot import INK, LIMIT, Plot, add_legend, label
from .runs import Run, runs_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_Entries = list[tuple[str, Any]]

_MOST_BIASES, _FEW_NAMES, _MOST_NAMES = 4, 16, 120
_BAND: dict[str, Any] = {"color": "#009E73", "alpha": 0.18, "linewidth": 0}
_BOX: dict[str, Any] = {**_BAND, "alpha": 0.4}
_MARGINS: dict[str, tuple[str, dict[str, Any]]] = {
    MARGIN: ("margin of one bias", {"color": "#0072B2"}),
    JOINT_MARGIN: ("of all biases and limits", {"color": "#D55E00"}),
    COST_MARGIN: ("of all costs", {"color": "#CC79A7", "linestyle": "--"}),
}
_AHEAD: dict[str, Any] = {"color": LIMIT, "marker": "v", "linestyle": ""}
_LEAST_MARGIN = 0.01  # per cent
_STATES = {
    Active.MIN: ("at min", "#56B4E9"),
    Active.MAX: ("at max", "#E69F00"),
    Active.FIXED: ("at setpoint, or in manual", "#BBBBBB"),
    Active.GIVEN_UP: ("given up", LIMIT),
    Active.NEIGHBOUR: ("at max_difference", "#6B4C9A"),
    Active.IN_SUM: ("held by a constraint", "#009E73"),
}


def margin_plots(result: Result) -> Iterator[Plot]:
    """One figure for each controller that the `margins` monitor watched."""
    spec = result.scenario.spec
    for number, run in enumerate(runs_of(result), start=1):
        if MARGIN not in run.rows or run.rows[MARGIN].isna().all():
            continue
        outputs = _tightest(run, spec.y.names)
        active = np.nan_to_num(run[[f"{name}.active" for name in spec.uy.names]])
        if not outputs and np.isin(active, (0, Active.FIXED)).all():
            continue  # setpoints alone hold the target, and no bias can change that
        held = np.flatnonzero(active.any(axis=0))
        bars = max(0.24 * np.clip(len(held), 1, _FEW_NAMES), 0.16 * min(len(held), _MOST_NAMES))
        heights = [1.45] * (len(outputs) + len(_outlooks(result, run))) + [0.35 + bars]
        yield Plot(
            f"margins-{number}-{slug(run.name)}",
            f"The margins of {run.name}",
            "Each bias alone may move within its band without a change of the active set. A darker "
            "band holds while all other biases, limits and costs move too. A margin is a share of "
            "each signal's range, or of each cost. The time left is that until the active set "
            "changes, at the present drift. Below: what holds the target.",
            (9.5, 1.3 + sum(heights)),
            partial(_draw, result, run, outputs, held, active, heights),
        )


def _outlooks(result: Result, run: Run) -> list[Callable[[Result, Run, "Axes"], _Entries]]:
    """The panels under the biases. A folder from an earlier release has no columns for them."""
    if TIME_LEFT not in run.rows:
        return []
    is_in_sight = np.any(run[TIME_LEFT] < result.scenario.spec.time.duration)
    return [_margins, _time_left] if is_in_sight else [_margins]


def _band(run: Run, name: str) -> Array:
    return run[[f"{name}.{part}" for part in ("bias", "bias_min", "bias_max")]].T


def _tightest(run: Run, names: list[str]) -> list[str]:
    """The outputs whose bias comes nearest to an edge, for the distance that it travels."""
    nearness = {}
    for name in names:
        bias, low, high = _band(run, name)
        room = np.fmin.reduce(np.fmin(bias - low, high - bias))
        if np.isfinite(room) and not np.allclose(low, high, rtol=1e-9, atol=1e-12):
            nearness[name] = room / (room + np.nanmax(bias) - np.nanmin(bias) + 1e-300)
    chosen = sorted(nearness, key=nearness.__getitem__)[:_MOST_BIASES]
    return [name for name in names if name in chosen]


def _draw(
    result: Result,
    run: Run,
    outputs: list[str],
    held: np.ndarray,
    active: Array,
    heights: list[float],
    figure: "Figure",
) -> None:
    from matplotlib.patches import Patch

    spec = result.scenario.spec
    *panels, timeline = figure.subplots(
        len(heights), sharex=True, squeeze=False, height_ratios=heights
    ).ravel()
    entries: _Entries = []
    for axes, name in zip(panels, outputs, strict=False):
        entries = _bias(axes, run, name)
        axes.set_ylabel(label(f"bias of {name}", spec.y.elements[spec.y.select(name)[0]].unit, 20))
    for axes, outlook in zip(panels[len(outputs) :], _outlooks(result, run), strict=True):
        entries += outlook(result, run, axes)
    names = [spec.uy.names[k] for k in held]
    _timeline(timeline, run["time"], spec.time.sample, names, active[:, held])
    timeline.set(xlim=(0, spec.time.duration), xlabel=label("time", spec.time.unit))
    figure.align_ylabels(panels)
    entries += [(text, Patch(color=c)) for code, (text, c) in _STATES.items() if code in active]
    if entries:
        add_legend(figure, entries)


def _bias(axes: "Axes", run: Run, name: str) -> _Entries:
    """An edge that is far away is left out, so that it does not flatten the bias."""
    from matplotlib.patches import Patch

    time, (bias, low, high) = run["time"], _band(run, name)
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
    axes.set_ylim(bottom, top)
    entries: _Entries = [("bias", {"color": INK}), ("same active set", Patch(**_BAND))]
    box = [f"{name}.joint_bias_{end}" for end in ("low", "high")]
    if box[0] in run.rows and run.rows[box[0]].notna().any():
        low, high = np.clip(run[box].T, bottom, top)
        axes.fill_between(time, low, high, step="post", **_BOX)
        entries.append(("while all else moves too", Patch(**{**_BOX, "alpha": 0.5})))
    return entries


def _margins(result: Result, run: Run, axes: "Axes") -> _Entries:
    shown = {column: entry for column, entry in _MARGINS.items() if np.isfinite(run[column]).any()}
    for column, (_, look) in shown.items():
        percent = np.maximum(100 * run[column], _LEAST_MARGIN)
        axes.plot(run["time"], percent, drawstyle="steps-post", linewidth=1.1, **look)
    axes.set(yscale="log", ylabel="margin (%)")
    if np.ptp(np.log10(axes.get_ylim())) < 2:  # whole decades would give it one label, or none
        axes.locator_params(axis="y", subs=(1, 2, 5))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.tick_params(axis="y", which="minor", labelleft=False)
    return list(shown.values())


def _time_left(result: Result, run: Run, axes: "Axes") -> _Entries:
    time, left, clock = run["time"], run[TIME_LEFT], result.scenario.spec.time
    top = min(clock.duration, 4 * np.median(left[left < clock.duration]) + clock.sample)
    axes.plot(time, np.where(left < top, left, np.nan), ".", color=INK, markersize=2.5)
    axes.set(ylim=(0, top), ylabel=label("time left", clock.unit))
    events = result.events
    is_own = (events["controller"] == run.name) & (events["kind"] == "basis_change_ahead")
    warned = np.isin(time.round(9), events["time"][is_own].round(9))
    if not warned.any():  # an empty line that is not clipped would squeeze all panels
        return []
    axes.plot(time[warned], np.minimum(left[warned], top), clip_on=False, **_AHEAD)
    return [("warning of a change", _AHEAD)]


def _timeline(axes: "Axes", time: Array, sample: float, names: list[str], active: Array) -> None:
    title = "active constraints" if names else "no constraint is active"
    if len(names) > _MOST_NAMES:
        title += f": the {_MOST_NAMES} of {len(names)} that change most often"
        changes = np.count_nonzero(np.diff(active, axis=0), axis=0)
        rows = np.sort(np.argsort(-changes, kind="stable")[:_MOST_NAMES])
        names, active = [names[row] for row in rows], active[:, rows]
    for row, codes in enumerate(active.T):
        starts = np.flatnonzero(np.diff(codes, prepend=np.nan))
        spans = np.column_stack([time[starts], np.diff(time[starts], append=time[-1] + sample)])
        for code, (_, colour) in _STATES.items():
            if (own := spans[codes[starts] == code]).size:
                axes.broken_barh(own.tolist(), (row - 0.35, 0.7), color=colour, linewidth=0)
    width = 24 if len(names) <= _FEW_NAMES else 48  # close rows have no room for a second line
    axes.set_yticks(range(len(names)), [label(name, width=width) for name in names])
    axes.set_ylim(max(len(names), 1) - 0.4, -0.6)
    axes.set_title(title)
    axes.grid(axis="y", visible=False)
    axes.tick_params(axis="y", length=0)
