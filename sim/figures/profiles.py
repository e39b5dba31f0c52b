"""Long vector signals: final profiles, and maps over position and time."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ...plants.arrays import Array
from ...plants.signals import Signal, element_names
from ..results.result import Result
from .plot import LIMIT, Plot, add_legend, label
from .runs import Run, runs_of
from .trends import LONGEST_VECTOR, LOOKS, legend_entries

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def profile_plots(result: Result) -> Iterator[Plot]:
    """The profiles at the end with their spread over time, and a map of each."""
    spec = result.scenario.spec
    limited = {**spec.outputs, **spec.inputs}
    vectors: dict[str, Signal] = {
        n: s for n, s in limited.items() if (s.count or 1) > LONGEST_VECTOR
    }
    if not vectors:
        return
    yield Plot(
        "profiles",
        result.scenario.name,
        "Left: each profile at the end of the run. Right: its root mean square distance from the "
        "setpoint, or from the nominal value, over time.",
        (12.0, 1.2 + 2.6 * len(vectors)),
        partial(_draw_profiles, result, vectors),
    )
    yield Plot(
        "maps",
        f"{result.scenario.name}: position and time",
        "Each element's distance from its setpoint, or from its nominal value. The controllers "
        "share one colour scale, and values beyond it take the colour of its end.",
        (1.5 + 10.5 * min(len(result.metrics), 3) / 3, 0.9 + 2.7 * len(vectors)),
        partial(_draw_maps, result, vectors),
    )


def _departures(run: Run, name: str, signal: Signal) -> Array:
    names = element_names(name, signal)
    origin = np.array(signal.nominal)
    if f"{names[0]}.setpoint" in run.rows:
        setpoints = run[[f"{element}.setpoint" for element in names]]
        origin = np.where(np.isnan(setpoints), origin, setpoints)
    return np.asarray(run[names] - origin)


def _draw_profiles(result: Result, vectors: dict[str, Signal], figure: "Figure") -> None:
    spec, timeline, runs = result.scenario.spec, result.scenario.timeline, runs_of(result)
    grid = figure.subplots(len(vectors), 2, squeeze=False, width_ratios=[2, 1])
    used: dict[str, Any] = {}
    for (final, spread), (name, signal) in zip(grid, vectors.items(), strict=True):
        names = element_names(name, signal)
        positions = np.arange(1, len(names) + 1)
        for run in sorted(runs, key=lambda run: -np.abs(np.diff(run[names][-1])).sum()):
            if run.finished or not any(other.finished for other in runs):
                final.plot(positions, run[names][-1], color=run.colour, linewidth=1.2)
                size = np.sqrt(np.mean(_departures(run, name, signal) ** 2, axis=1))
                spread.plot(run["time"], size, color=run.colour)
        if name in spec.outputs:
            setpoints = runs[0][[f"{element}.setpoint" for element in names]][-1]
            if np.isfinite(setpoints).any():
                final.plot(positions, setpoints, **used.setdefault("setpoint", LOOKS["setpoint"]))
        low, high = final.get_ylim()
        reach = (high - low) / 2  # a limit that is further away would flatten the profiles
        limits = np.array([timeline.last_limits(element, timeline.rows) for element in names])
        for side in limits.T:
            if np.any((side > low - reach) & (side < high + reach)):
                final.plot(
                    positions, side, **used.setdefault("limit", {"color": LIMIT, "linewidth": 0.9})
                )
        final.set(xlim=(1, len(names)), xlabel="position", ylabel=label(name, signal.unit))
        spread.set(xlim=(0, spec.time.duration), ylim=(0, None), ylabel="root mean square")
        spread.set_xlabel(label("time", spec.time.unit))
    figure.align_ylabels()
    add_legend(figure, [*legend_entries(runs), *used.items()])


def _draw_maps(result: Result, vectors: dict[str, Signal], figure: "Figure") -> None:
    runs, time = runs_of(result), result.scenario.spec.time
    grid = figure.subplots(len(vectors), len(runs), squeeze=False, sharex=True, sharey="row")
    for row, (name, signal) in zip(grid, vectors.items(), strict=True):
        tables = [_departures(run, name, signal) for run in runs]
        # The middle controller sets the scale, so that a wild one does not wash the others out.
        reach = float(np.median([np.nanmax(np.abs(table)) for table in tables])) or 1.0
        for axes, run, table in zip(row, runs, tables, strict=True):
            extent = (0, run["time"][-1] + time.sample, 0.5, table.shape[1] + 0.5)
            image = axes.imshow(
                table.T, cmap="RdBu_r", vmin=-reach, vmax=reach, extent=extent,
                origin="lower", aspect="auto", interpolation="antialiased",
            )  # fmt: skip
            axes.set_xlim(0, time.duration)
            axes.grid(False)
        row[0].set_ylabel("position")
        figure.colorbar(image, ax=row, label=label(name, signal.unit), extend="both", pad=0.015)
    for top, bottom, (title, _) in zip(grid[0], grid[-1], legend_entries(runs), strict=True):
        top.set_title(label(title))
        bottom.set_xlabel(label("time", time.unit))
