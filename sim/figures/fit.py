"""A fit: its curves against the data, and its step responses."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ...plants.arrays import Array
from ...plants.fitting import ChannelFit, OutputFit, StepTestFit
from ..fitting.data import Series, StepTest
from ..results.findings import number
from .drawing.step_matrix import Cell, StepMatrix, draw_step_matrix, matrix_size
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


def fit_plot(test: StepTest, fit: StepTestFit | None) -> Plot:
    """Each output over its residuals, then the inputs. With no fit, the data alone."""
    outputs, sources = len(test.of("outputs")), len(test.of("inputs", "disturbances"))
    heights = ([2.0, 0.7] if fit else [2.0]) * outputs + [1.0] * sources
    return Plot(
        "fit",
        f"{'Fit of' if fit else 'Data in'} {test.path.name}",
        "The fitted curves are simulated from the inputs alone.",
        (9.5, 1.3 + sum(heights) + 0.25 * (outputs + sources)),
        partial(_draw, test, fit, heights),
    )


def step_plot(test: StepTest, fit: StepTestFit) -> Plot:
    """A row for each output, and a column for each source."""
    return Plot(
        "steps",
        f"Responses to a unit step, fitted to {test.path.name}",
        "The band is how far the response may be off.",
        matrix_size(len(fit.outputs), len(fit.nominal_inputs)),
        partial(_draw_steps, test, fit),
    )


def _draw(test: StepTest, fit: StepTestFit | None, heights: list[float], figure: "Figure") -> None:
    grid = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    panels, used = iter(grid), set()
    for series in test.of("outputs"):
        if fit:
            used |= _output(next(panels), next(panels), test.time, series, fit.outputs[series.name])
        else:
            _titled(next(panels), series).plot(test.time, series.values, **_LOOKS["data"])
    order = np.argsort(test.time, kind="stable")
    for axes, series in zip(panels, test.of("inputs", "disturbances"), strict=True):
        false = fit.false_inputs[series.name] if fit else np.zeros(len(order), dtype=bool)
        rows = order[(np.isfinite(series.values) & ~false)[order]]
        axes.plot(test.time[rows], series.values[rows], color=INK, drawstyle="steps-post", lw=1.1)
        _titled(axes, series).margins(y=0.15)
        used |= _set_aside(axes, test.time[false], series.values[false])
    grid[-1].set_xlabel(label("time", test.time_unit))
    if np.nanmin(test.time) < np.nanmax(test.time):
        grid[-1].set_xlim(np.nanmin(test.time), np.nanmax(test.time))
    if used:
        add_legend(figure, [(kind, look) for kind, look in _LOOKS.items() if kind in used])


def _titled(axes: "Axes", series: Series) -> "Axes":
    """A name goes above its panel, where a long one has room."""
    axes.set_title(label(series.name, series.unit, 60))
    return axes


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
    quality = f"R² {fit.r_squared:.4f}, RMS error {fit.rmse:.3g}"
    held_out = "" if fit.held_out is None else f", held out {fit.held_out:.0f}%"
    _titled(axes, series)
    below.set_title(f"residual: {quality}{held_out}", fontsize=9, color="#555555")
    below.axhline(0, color=FAINT, linewidth=0.8)
    below.plot(time[~aside], (series.values - fit.fitted)[~aside], **_LOOKS["data"])
    return {*curves, *_set_aside(axes, time[aside], series.values[aside])}


def _set_aside(axes: "Axes", time: Array, values: Array) -> set[str]:
    """A spike must not flatten the rest, so it is drawn at the edge."""
    if not np.isfinite(time + values).any():
        return set()
    axes.set_ylim(limits := axes.get_ylim())
    axes.plot(time, values.clip(*limits), clip_on=False, **_LOOKS["set aside"])
    return {"set aside"}


def _draw_steps(test: StepTest, fit: StepTestFit, figure: "Figure") -> None:
    outputs, sources, cells = test.of("outputs"), test.of("inputs", "disturbances"), {}
    for i, output in enumerate(outputs):
        channels = fit.outputs[output.name].channels
        spans = (
            each.delay + 5 * each.lag_time or each.step.times[-1] for each in channels.values()
        )
        end = max(spans, default=1.0) + 5 * fit.sample_time
        for j, source in enumerate(sources):
            if source.name in channels:
                cells[i, j] = _step_response(channels[source.name], end, test.time_unit)
    matrix = StepMatrix(
        [(each.name, each.unit) for each in outputs],
        [(each.name, each.unit) for each in sources],
        cells,
        {"response": {"color": colour(0)}},
        test.time_unit,
        remark="Above each cell is its gain or ramp rate. An empty cell has no effect.",
        band="how far it may be off",
    )
    draw_step_matrix(matrix, figure)


def _step_response(channel: ChannelFit, end: float, time_unit: str) -> Cell:
    time = np.append(channel.step.times[channel.step.times < end], end)
    beyond = channel.integrator * np.maximum(time - channel.step.times[-1], 0)
    values = np.interp(time, channel.step.times, channel.step.values) + channel.gain * beyond
    band = np.interp(time, channel.step.times, channel.band) + channel.gain_margin * beyond
    unit = f" /{time_unit or 'time'}" * channel.integrator
    note = f"{number(channel.gain, 3)}{unit}, margin {number(channel.gain_margin, 2)}"
    return Cell(time, {"response": values}, note, np.array([values - band, values + band]))
