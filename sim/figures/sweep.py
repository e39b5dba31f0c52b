"""The figures of a sweep: curves and a trade-off for one key, and maps for two."""

import math
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...plants.arrays import Array
from ..study.statistics import METRICS, metrics_in
from ..study.study import Study
from ..study.wording import amount, short_keys, swept_value
from .axes import Scale, grid_size, panels
from .plot import FAINT, INK, LIMIT, Plot, add_legend, colour, label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_TICKS = 40
_MOST_MAPS = 9
_MOST_WRITTEN = 6  # values across a map, if each cell is to hold its number
_STEADY, _CYCLING = "#e3eef5", "#E69F00"
_WORST: dict[str, Any] = {"linestyle": (0, (3, 2)), "linewidth": 1.0}
_CROSS: dict[str, Any] = {"marker": "x", "markersize": 7, "markeredgewidth": 1.5, "linestyle": ""}
_TAG: dict[str, Any] = {"textcoords": "offset points", "size": 8}
_TAG["bbox"] = {"facecolor": "white", "linewidth": 0, "pad": 0.8}  # a line would hide a minus sign


def sweep_plots(study: Study) -> Iterator[Plot]:
    """Those that apply."""
    name, is_spread = study.scenario.name, (study.record.options.runs or 1) > 1
    if len(study.swept) == 2:
        rows, columns = grid_size(min(len(study.controllers), _MOST_MAPS), 3)
        across, up = (min(study.statistics[key].nunique(), _MOST_TICKS) for key in study.swept)
        size = 3.4 + max(2.6, 0.17 * across) * columns, 1.1 + max(3.1, 1.2 + 0.17 * up) * rows
        caption = "A cell is one point of the sweep."
        shares = " Its shade is the share of runs that cycle or diverge." * is_spread
        yield Plot(
            "map",
            f"{name}: where the loop cycles",
            caption + shares,
            size,
            partial(_draw_map, study),
        )
        title = f"{name}: {'median ' * is_spread}{METRICS[study.metric]}"
        yield Plot("sweep", title, f"{caption} Less is better.", size, partial(_draw_levels, study))
        return
    metrics = metrics_in(study.runs)
    caption = "Solid lines are medians. " * is_spread
    size = 10, 1 + 2.5 * grid_size(len(metrics) + is_spread, 3)[0] + 0.3
    draw = partial(_draw_curves, study, metrics, is_spread)
    yield Plot("sweep", f"{name}: {study.swept[0]}", f"{caption}Less is better.", size, draw)
    if study.metric != "input_travel":
        caption = f"{'Medians. ' * is_spread}Labels are values of {study.swept[0]}."
        draw = partial(_draw_trade_off, study)
        yield Plot("trade-off", f"{name}: the trade-off", caption, (8, 5), draw)


def _curves(study: Study) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each controller's colour, and its statistics along the key."""
    key = study.swept[0]
    for place, (_, own) in enumerate(study.statistics.groupby("controller", sort=False)):
        yield colour(place), own.sort_values(key) if _is_numeric(own[key]) else own


def _is_numeric(values: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(values) and bool(np.isfinite(values).all())


def _line(axes: "Axes", x: Array, y: Array, cycling: pd.Series, shade: str) -> None:
    crossed = cycling.to_numpy() > 0
    axes.plot(
        x, y, color=shade, marker="o", markersize=3.5, markevery=list(~crossed), clip_on=False
    )
    if crossed.any():
        axes.plot(x[crossed], y[crossed], color=shade, clip_on=False, **_CROSS)


def _legend(study: Study, figure: "Figure", *more: tuple[str, Any]) -> None:
    entries = [(name, {"color": colour(place)}) for place, name in enumerate(study.controllers)]
    cycles = [("a run cycles", {"color": INK, **_CROSS})] * bool(study.runs["cycling"].any())
    add_legend(figure, [*entries, *more, *cycles])


def _draw_curves(study: Study, metrics: list[str], is_spread: bool, figure: "Figure") -> None:
    key, table = study.swept[0], study.statistics
    grid, values = panels(figure, len(metrics) + is_spread, 3), table[key].drop_duplicates()
    places = {v: v if _is_numeric(values) else place for place, v in enumerate(values)}
    for axes, metric in zip(grid, metrics, strict=False):
        scale = Scale(table[[f"{metric}.median", f"{metric}.worst"]])
        for shade, own in _curves(study):
            x, medians = own[key].map(places).to_numpy(float), scale.place(own[f"{metric}.median"])
            _line(axes, x, medians, own["cycling"], shade)
            worst = scale.place(own[f"{metric}.worst"])
            if is_spread:
                axes.plot(x, worst, color=shade, clip_on=False, **_WORST)
        scale.apply(axes, "y")
        axes.set_title(METRICS[metric])
    if is_spread:
        for shade, own in _curves(study):
            x = own[key].map(places).to_numpy(float)
            grid[-1].plot(x, 100 * _troubled(own), color=shade, marker="o", markersize=3.5)
        grid[-1].set(title="runs that cycle or diverge (%)", ylim=(-5, 105))
    for axes in grid:
        axes.set_xlabel(label(short_keys([key])[0], width=40))
        if not _is_numeric(values):
            _name_ticks(axes, "x", list(values))
        elif values.min() > 0 and values.max() > 30 * values.min():
            axes.set_xscale("log")
    _legend(study, figure, *[("worst run", {"color": INK, **_WORST})] * is_spread)


def _draw_trade_off(study: Study, figure: "Figure") -> None:
    axes, columns = figure.subplots(), ["input_travel.median", f"{study.metric}.median"]
    across, up = (Scale(study.statistics[column]) for column in columns)
    across.apply(axes, "x")
    up.apply(axes, "y")
    to_share, labelled = axes.transScale + axes.transLimits, list[Array]()
    for shade, own in _curves(study):
        x, y = across.place(own[columns[0]]), up.place(own[columns[1]])
        _line(axes, x, y, own["cycling"], shade)
        moves = np.ptp(x) > 0 or np.ptp(y) > 0  # the key may leave a controller alone
        for point, value in zip(zip(x, y, strict=True), own[study.swept[0]], strict=True):
            share = to_share.transform(point)
            if moves and all((np.abs(share - other) > (0.07, 0.045)).any() for other in labelled):
                labelled.append(share)
                text = label(swept_value(value))
                axes.annotate(text, point, (6, 6), color=shade, **_TAG)
    axes.set(xlabel=METRICS["input_travel"], ylabel=METRICS[study.metric])
    _legend(study, figure)


def _troubled(table: pd.DataFrame) -> pd.Series:
    return table["cycling"] + table["diverged"] + table["failed"]


def _maps(study: Study, values: pd.Series, figure: "Figure") -> Iterator[tuple["Axes", Array]]:
    """For each controller, labelled axes and the values on its grid: the first key runs across."""
    table, names = study.statistics.assign(**{" value": values}), study.controllers[:_MOST_MAPS]
    across, up = study.swept
    ticks = {key: table[key].drop_duplicates() for key in study.swept}
    ticks = {
        key: list(own.sort_values() if _is_numeric(own) else own) for key, own in ticks.items()
    }
    for axes, name in zip(panels(figure, len(names), 3), names, strict=True):
        own = table[table["controller"] == name].pivot(index=up, columns=across, values=" value")
        titles = [label(key, width=30) for key in short_keys(study.swept)]
        axes.set(title=label(name, width=30), xlabel=titles[0], ylabel=titles[1])
        axes.grid(visible=False)
        _name_ticks(axes, "x", ticks[across])
        _name_ticks(axes, "y", ticks[up])
        yield axes, own.reindex(index=ticks[up], columns=ticks[across]).to_numpy(float)


def _cells(axes: "Axes", values: Array, **look: Any) -> Any:
    edges = [np.arange(length + 1) - 0.5 for length in reversed(values.shape)]
    return axes.pcolormesh(*edges, values, edgecolors="white", linewidth=0.8, **look)


def _draw_map(study: Study, figure: "Figure") -> None:
    from matplotlib.colors import LinearSegmentedColormap
    from matplotlib.patches import Patch

    table, is_spread = study.statistics, (study.record.options.runs or 1) > 1
    # A single run in trouble must stand out from none.
    colours = ["#fbe7b8", _CYCLING, LIMIT] if is_spread else [_CYCLING, _CYCLING, LIMIT]
    shades = LinearSegmentedColormap.from_list("trouble", colours).with_extremes(under=_STEADY)
    values = 100 * _troubled(table) - (0 if is_spread else 50 * table["cycling"])
    for axes, grid in _maps(study, values, figure):
        mesh = _cells(axes, grid, cmap=shades, vmin=1e-9, vmax=100)
    states = {"no cycle": _STEADY, "cycles": _CYCLING, "diverges or fails": LIMIT}
    if is_spread:
        figure.colorbar(mesh, ax=figure.axes, label="runs that cycle or diverge (%)")
        states = {"no run cycles or diverges": _STEADY}
    add_legend(figure, [(state, Patch(color=shade)) for state, shade in states.items()])


def _draw_levels(study: Study, figure: "Figure") -> None:
    from matplotlib import colormaps
    from matplotlib.colors import LogNorm, Normalize
    from matplotlib.patches import Patch

    values = study.statistics[f"{study.metric}.median"]
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if len(finite) else (0, 1)
    norm = (LogNorm if 0 < 30 * low < high else Normalize)(low, high)
    shades = colormaps["viridis"].with_extremes(bad=FAINT)
    for axes, grid in _maps(study, values, figure):
        mesh = _cells(axes, np.ma.masked_invalid(grid), cmap=shades, norm=norm)
        if grid.shape[1] <= _MOST_WRITTEN and len(grid) <= 2 * _MOST_WRITTEN:
            for (row, column), value in np.ndenumerate(grid):
                ink = "white" if np.isfinite(value) and norm(value) < 0.6 else INK
                text = amount(value, 3)
                axes.text(column, row, text, color=ink, size=7, ha="center", va="center")
    figure.colorbar(mesh, ax=figure.axes, label=METRICS[study.metric])
    if len(finite) < len(values):
        add_legend(figure, [("diverges or fails", Patch(color=FAINT))])


def _name_ticks(axes: "Axes", axis: str, values: list[Any]) -> None:
    """Each value has its label, up to a point, and upright if they would not fit side by side."""
    is_few = len(values) <= _MOST_WRITTEN
    texts = [label(swept_value(value), width=14 if is_few else 40) for value in values]
    step = math.ceil(len(values) / _MOST_TICKS)
    getattr(axes, f"set_{axis}ticks")(range(0, len(values), step), texts[::step])
    if axis == "x" and sum(min(len(text), 14) + 1 for text in texts) > 36:
        axes.tick_params("x", labelrotation=90)
