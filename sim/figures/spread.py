"""Metrics over the uncertainty set: their spread, pair by pair, and against the parameters."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...plants.arrays import Array
from ..study.statistics import METRICS, metrics_in, pairs
from ..study.study import Study
from ..study.wording import coordinate
from .axes import Scale, grid_size, panels
from .plot import FAINT, INK, Plot, add_legend, colour, label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 6
_MARKS: dict[str, dict[str, Any]] = {
    "median": {"marker": "|", "markersize": 16, "markeredgewidth": 2.2},
    "95th percentile": {"marker": "|", "markersize": 11, "markeredgewidth": 1.1},
    "nominal plant": {"marker": "D", "markersize": 5.5, "markerfacecolor": "white"},
    "worst found": {"marker": "*", "markersize": 10, "markerfacecolor": "white"},
}
_INKED: dict[str, Any] = {"color": INK, "linestyle": ""}


def spread_plots(study: Study) -> Iterator[Plot]:
    """Those that apply."""
    metrics, title = metrics_in(study.runs), METRICS[study.metric]
    rows, _ = grid_size(len(metrics), 3)
    yield Plot(
        "spread",
        f"{study.scenario.name}: every run",
        "Each dot is one plant. Less is better.",
        (10.5, 1 + rows * (0.9 + 0.5 * len(study.controllers))),
        partial(_draw_spread, study, metrics),
    )
    if shown := pairs(study.controllers)[:_MOST_PANELS]:
        rows, columns = grid_size(len(shown), 3)
        yield Plot(
            "pairs",
            f"Plant by plant: {title}",
            "Below the diagonal, the controller on the vertical axis does better.",
            (2.2 + 2.7 * columns, 0.9 + rows * (3.3 if columns > 1 else 3.9)),
            partial(_draw_pairs, study, shown),
        )
    if len(study.influences):
        own = study.influences[study.influences["metric"] == study.metric]
        causes = list(own.groupby("parameter", sort=False)["share"].max().nlargest(3).index)
        yield Plot(
            "parameters",
            f"What moves the {title}",
            "The parameters that explain the most, from the left.",
            (4.6 + 1.8 * len(causes), 4.1),
            partial(_draw_parameters, study, causes),
        )


def _of(table: pd.DataFrame, controller: str) -> pd.DataFrame:
    return table[table["controller"] == controller]


def _dots(axes: "Axes", x: Array, y: Array, cycling: pd.Series, shade: str) -> None:
    """Runs that cycle are crosses."""
    look: dict[str, Any] = {"color": shade, "linestyle": "", "clip_on": False}
    look["alpha"] = float(np.clip(8 / len(x) ** 0.5, 0.1, 0.8))
    crossed = cycling.to_numpy()
    for which, marker, edge in ((~crossed, "o", 0), (crossed, "x", 1)):
        if which.any():
            axes.plot(x[which], y[which], marker=marker, markersize=4, markeredgewidth=edge, **look)


def _dot_legend(study: Study, cycles: str = "a run that cycles") -> list[tuple[str, Any]]:
    entries = [("a run", {"marker": "o", "markersize": 4, "color": FAINT, "linestyle": ""})]
    if study.runs["cycling"].any():
        entries.append((cycles, {**entries[0][1], "marker": "x"}))
    return entries


def _draw_spread(study: Study, metrics: list[str], figure: "Figure") -> None:
    names, used = study.controllers, set()
    for axes, metric in zip(panels(figure, len(metrics), 3), metrics, strict=True):
        scale = Scale(np.concatenate([t[metric] for t in (study.runs, study.nominal, study.worst)]))
        for place, name in enumerate(names):
            own, row = _of(study.runs, name), study.statistics.iloc[place]
            jitter = (np.arange(len(own)) * 0.618034 % 1 - 0.5) * 0.5  # even, and repeatable
            _dots(axes, scale.place(own[metric]), place + jitter, own["cycling"], colour(place))
            found = _of(study.worst[study.worst["worst_for"] == name], name)
            marks = {
                "median": [row[f"{metric}.median"]],
                "95th percentile": [row[f"{metric}.p95"]],
                "nominal plant": _of(study.nominal, name)[metric],
                "worst found": found[metric] if metric == study.metric else [],
            }
            for kind, values in marks.items():
                if len(values):
                    axes.plot(scale.place(values), [place], clip_on=False, **_INKED, **_MARKS[kind])
                    used.add(kind)
        scale.apply(axes, "x")
        axes.set_title(METRICS[metric])
        axes.set_yticks(range(len(names)), [label(name, width=18) for name in names])
        axes.set_ylim(len(names) - 0.5, -0.5)
        axes.grid(axis="y", visible=False)
    marked = [(kind, _INKED | look) for kind, look in _MARKS.items() if kind in used]
    add_legend(figure, [*_dot_legend(study), *marked])


def _draw_pairs(study: Study, shown: list[tuple[str, str]], figure: "Figure") -> None:
    for axes, pair in zip(panels(figure, len(shown), 3), shown, strict=True):
        x, y = (_of(study.runs, name).reset_index() for name in pair)
        scale = Scale([x[study.metric], y[study.metric]])
        places = scale.place(x[study.metric]), scale.place(y[study.metric])
        _dots(axes, *places, x["cycling"] | y["cycling"], colour(study.controllers.index(pair[1])))
        scale.apply(axes, "x")
        scale.apply(axes, "y")
        axes.plot([0, 1], [0, 1], color=FAINT, linewidth=0.8, transform=axes.transAxes, zorder=1)
        axes.set(xlabel=label(pair[0]), ylabel=label(pair[1]), box_aspect=1)
    add_legend(figure, _dot_legend(study, "either one cycles"))


def _draw_parameters(study: Study, causes: list[str], figure: "Figure") -> None:
    scale, grid = Scale(study.runs[study.metric]), panels(figure, len(causes), 3)
    for axes, cause in zip(grid, causes, strict=True):
        for place, name in enumerate(study.controllers):
            own = _of(study.runs, name)
            values = own[cause].to_numpy(), scale.place(own[study.metric])
            _dots(axes, *values, own["cycling"], colour(place))
        scale.apply(axes, "y")
        if cause.endswith(".frequency") and study.runs[cause].min() > 0:
            axes.set_xscale("log")
        axes.set_xlabel(label(coordinate(cause), width=36))
    grid[0].set_ylabel(METRICS[study.metric])
    named = [
        (name, {"color": colour(place), "marker": "o", "markersize": 5, "linestyle": ""})
        for place, name in enumerate(study.controllers)
    ]
    add_legend(figure, [*named, *_dot_legend(study)[1:]])
