"""The bias within its band, and the active constraints, over time."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ...controllers.monitors.margins import MARGIN
from ...controllers.targets.basis import Active
from ...plants.arrays import Array
from ..results.result import Result
from ..results.staging import slug
from .plot import INK, LIMIT, Plot, add_legend, label
from .runs import Run, runs_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_BIASES, _FEW_NAMES, _MOST_NAMES = 4, 16, 120
_BAND: dict[str, Any] = {"color": "#009E73", "alpha": 0.18, "linewidth": 0}
_STATES = {
    Active.MIN: ("at min", "#56B4E9"),
    Active.MAX: ("at max", "#E69F00"),
    Active.FIXED: ("at setpoint, or in manual", "#BBBBBB"),
    Active.GIVEN_UP: ("given up", LIMIT),
    Active.NEIGHBOUR: ("at max_difference", "#6B4C9A"),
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
        heights = [1.45] * len(outputs) + [0.35 + bars]
        yield Plot(
            f"margins-{number}-{slug(run.name)}",
            f"The margins of {run.name}",
            "Each bias alone may move within its band without a change of the active set. The band "
            "moves with the other biases, and is another for each active set. Below: what holds "
            "the target.",
            (9.5, 1.3 + sum(heights)),
            partial(_draw, result, run, outputs, held, active, heights),
            is_detail=True,
        )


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
    for axes, name in zip(panels, outputs, strict=True):
        _bias(axes, run, name)
        axes.set_ylabel(label(f"bias of {name}", spec.y.elements[spec.y.select(name)[0]].unit, 20))
    names = [spec.uy.names[k] for k in held]
    _timeline(timeline, run["time"], spec.time.sample, names, active[:, held])
    timeline.set(xlim=(0, spec.time.duration), xlabel=label("time", spec.time.unit))
    figure.align_ylabels(panels)
    entries = [("bias", {"color": INK}), ("same active set", Patch(**_BAND))] if outputs else []
    entries += [(text, Patch(color=c)) for code, (text, c) in _STATES.items() if code in active]
    if entries:
        add_legend(figure, entries)


def _bias(axes: "Axes", run: Run, name: str) -> None:
    """An edge that is far away is left out, so that it does not flatten the bias."""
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


def _timeline(axes: "Axes", time: Array, sample: float, names: list[str], active: Array) -> None:
    for row, codes in enumerate(active.T):
        starts = np.flatnonzero(np.diff(codes, prepend=np.nan))
        spans = np.column_stack([time[starts], np.diff(time[starts], append=time[-1] + sample)])
        thickness = 0.7 if len(names) <= _MOST_NAMES else 1.0
        for code, (_, colour) in _STATES.items():
            if (own := spans[codes[starts] == code]).size:
                bar = (row - thickness / 2, thickness)
                axes.broken_barh(own.tolist(), bar, color=colour, linewidth=0)
    named = np.unique(np.linspace(0, len(names) - 1, min(len(names), _MOST_NAMES)).round())
    width = 24 if len(names) <= _FEW_NAMES else 48  # close rows have no room for a second line
    axes.set_yticks(named, [label(names[int(row)], width=width) for row in named])
    axes.set_ylim(max(len(names), 1) - 0.4, -0.6)
    axes.set_title("active constraints" if names else "no constraint is active")
    axes.grid(axis="y", visible=False)
    axes.tick_params(axis="y", length=0)
