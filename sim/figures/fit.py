"""The fitted curves against the data, with what is left over."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ...plants.arrays import Array
from ...plants.fitting import OutputFit, StepTestFit
from ..fitting.data import Series, StepTest
from .plot import FAINT, INK, LIMIT, Plot, add_legend, colour, label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LOOKS: dict[str, dict[str, Any]] = {
    "data": {"color": INK, "marker": ".", "markersize": 3, "linestyle": "", "alpha": 0.35},
    "fit": {"color": colour(1), "linewidth": 1.6},
    "model alone, from rest": {"color": colour(0), "linewidth": 1.1, "linestyle": (0, (4, 2))},
    "set aside": {"color": LIMIT, "marker": "x", "markersize": 4, "linestyle": ""},
}


def fit_plot(test: StepTest, fit: StepTestFit) -> Plot:
    """Each output over its residuals, then the inputs."""
    heights = [2.0, 0.7] * len(fit.outputs) + [0.9] * len(fit.nominal_inputs)
    return Plot(
        "fit",
        f"Fit of {test.path.name}",
        "The fitted curves are simulated from the inputs alone.",
        (9.5, 1.3 + sum(heights)),
        partial(_draw, test, fit, heights),
    )


def _draw(test: StepTest, fit: StepTestFit, heights: list[float], figure: "Figure") -> None:
    grid = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    panels, used = iter(grid), set()
    for series in test.of("outputs"):
        used |= _output(next(panels), next(panels), test.time, series, fit.outputs[series.name])
    order = np.argsort(test.time, kind="stable")
    for axes, series in zip(panels, test.of("inputs", "disturbances"), strict=True):
        rows = order[np.isfinite(series.values[order])]
        axes.plot(test.time[rows], series.values[rows], color=INK, drawstyle="steps-post", lw=1.1)
        axes.set_ylabel(label(series.name, series.unit, 12))
        axes.margins(y=0.15)
    grid[-1].set_xlabel(label("time", test.time_unit))
    grid[-1].set_xlim(np.nanmin(test.time), np.nanmax(test.time))
    figure.align_ylabels()
    add_legend(figure, [(kind, look) for kind, look in _LOOKS.items() if kind in used])


def _output(axes: "Axes", below: "Axes", time: Array, series: Series, fit: OutputFit) -> set[str]:
    """Returns the looks that it used."""
    aside, order = fit.spikes | fit.gaps, np.argsort(time, kind="stable")
    curves = {
        "data": (time[~aside], series.values[~aside]),
        "fit": (time[order], fit.fitted[order]),
    }
    if np.nanmax(np.abs(fit.transient)) > fit.rmse:
        curves["model alone, from rest"] = (time[order], (fit.fitted - fit.transient)[order])
    for kind, curve in curves.items():
        axes.plot(*curve, **_LOOKS[kind])
    # A spike must not flatten the rest, so it is drawn at the edge.
    if (shown := aside & np.isfinite(series.values + time)).any():
        axes.set_ylim(limits := axes.get_ylim())
        values = series.values[shown].clip(*limits)
        axes.plot(time[shown], values, clip_on=False, **_LOOKS["set aside"])
    axes.set_ylabel(label(series.name, series.unit, 20))
    axes.set_title(f"R² {fit.r_squared:.4f}, RMS error {fit.rmse:.3g} {series.unit[:20]}")
    below.axhline(0, color=FAINT, linewidth=0.8)
    below.plot(time[~aside], (series.values - fit.fitted)[~aside], **_LOOKS["data"])
    below.set_ylabel("residual")
    return {*curves, *["set aside"] * bool(shown.any())}
