"""The figure of a tuning: what a loop gains for more input travel."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..tuning.objective import METRICS
from ..tuning.tuning import Tuning
from .axes import Scale
from .plot import INK, LIMIT, Plot, add_legend, colour

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

_WIDE = 3  # times its lower quartile, from which an axis is logarithmic
_MARKS: dict[str, dict[str, Any]] = {
    "chosen": {"marker": "*", "markersize": 15, "markeredgecolor": "white"},
    "as stated": {"marker": "s", "markersize": 8, "markerfacecolor": "none"},
    "fails check, or cycles": {"marker": "x", "markersize": 7, "markeredgewidth": 1.5},
    "passes limits more, or tracks worse": {"marker": "o", "markerfacecolor": "white"},
}


def trade_off_plot(tuning: Tuning) -> Plot:
    """One curve for each controller that passed."""
    caption = "Each curve speeds up and slows down the chosen tuning, on the worst plants found."
    title = f"{tuning.stated.name}: the trade-off"
    return Plot("trade-off", title, caption, (8, 5), partial(_draw, tuning))


def _draw(tuning: Tuning, figure: "Figure") -> None:
    axes, table = figure.add_subplot(), tuning.trade_off
    if table.empty:
        axes.set_axis_off()
        axes.text(0.5, 0.5, "No tuning passed.", ha="center")
        return
    others = ("weighted_iae", "economic_cost", "limit_violation")
    shown = tuning.metric
    if shown == "input_travel":
        shown = next(name for name in others if name in table)
    entries = _draw_curves(axes, table, shown, list(tuning.stated.spec.controllers))
    if tuning.max_travel is not None:
        look: dict[str, Any] = {"color": LIMIT, "linestyle": (0, (4, 2)), "linewidth": 1.0}
        axes.axvline(tuning.max_travel, **look)
        entries.append(("most travel allowed", look))
    add_legend(figure, entries)


def _draw_curves(
    axes: "Axes", table: pd.DataFrame, metric: str, names: list[str]
) -> list[tuple[str, Any]]:
    """The rows of `Tuning.trade_off`, in the colours of `names`. Return the legend's entries."""
    across, up = (Scale(table[name], _WIDE) for name in ("input_travel", metric))
    entries: list[tuple[str, Any]] = []
    used = set()
    for name, own in table.groupby("controller", sort=False):
        x, y = across.place(own["input_travel"]), up.place(own[metric])
        shade, when = colour(names.index(name)), own["tuning"].to_numpy()
        is_bad = ((own["check"] == "fail") | own["cycling"]).to_numpy()
        on_curve = when != "before"
        is_held = own["held_back"].to_numpy() & ~is_bad & np.isin(when, ("faster", "slower"))
        dots = list(~(is_bad | is_held)[on_curve])
        axes.plot(x[on_curve], y[on_curve], color=shade, marker="o", markersize=3.5, markevery=dots)
        entries.append((name, {"color": shade}))
        places = when == "after", ~on_curve, is_bad, is_held
        for (text, mark), where in zip(_MARKS.items(), places, strict=True):
            if np.any(where):
                axes.plot(x[where], y[where], color=shade, linestyle="", clip_on=False, **mark)
                used.add(text)
    across.apply(axes, "x")
    up.apply(axes, "y")
    for axis in (axes.xaxis, axes.yaxis):
        _number_plainly(axis)
    axes.set(xlabel="worst input travel", ylabel=f"worst {METRICS[metric]}")
    marks = {text: {"color": INK, "linestyle": "", **mark} for text, mark in _MARKS.items()}
    return entries + [(text, look) for text, look in marks.items() if text in used]


def _number_plainly(axis: "Axis") -> None:
    """1, 2, 5, 10 on a logarithmic axis that spans few decades."""
    from matplotlib.ticker import LogLocator, NullLocator

    low, high = axis.get_view_interval()
    if axis.get_scale() == "log" and high < 1e4 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=12))
        axis.set_minor_locator(NullLocator())
        axis.set_major_formatter("{x:g}")
