"""Both bounds of mu against frequency."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ...controllers.robustness import MuSweep
from ..results.staging import slug
from .plot import INK, LIMIT, Plot, add_legend, colour

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def mu_plot(controller: str, sweeps: Mapping[str, MuSweep], time_unit: str) -> Plot:
    """One colour for each sweep, by its title."""
    caption = (
        "mu lies between its bounds, and must stay below 1. The left edge is the steady state."
    )
    if not all(sweep.solved.all() for sweep in sweeps.values()):
        caption += " Away from the peak there is only a quick upper bound."
    draw = partial(_draw, sweeps, time_unit)
    return Plot(f"mu-{slug(controller)}", f"mu for {controller}", caption, (8.0, 4.2), draw)


def _draw(sweeps: Mapping[str, MuSweep], time_unit: str, figure: "Figure") -> None:
    axes = figure.subplots()
    entries: list[tuple[str, Any]] = []
    for number, (title, sweep) in enumerate(sweeps.items()):
        shade, moving = colour(number), sweep.frequencies > 0
        # Rest has no place on a logarithmic axis, so it stands at the left edge.
        frequencies = np.where(moving, sweep.frequencies, 0.7 * sweep.frequencies[moving].min())
        band = frequencies, sweep.lower, sweep.upper, sweep.solved
        axes.fill_between(*band, color=shade, alpha=0.15, linewidth=0)
        axes.plot(frequencies, sweep.upper, color=shade)
        axes.plot(
            frequencies[sweep.solved], sweep.lower[sweep.solved], ".", color=shade, markersize=4
        )
        critical = max(sweep.critical_frequency, frequencies[0])
        axes.plot(critical, sweep.peak.lower, "o", color=shade, markeredgecolor=INK, clip_on=False)
        entries.append((title, {"color": shade, "linewidth": 5}))
    axes.axhline(1, color=LIMIT, linewidth=0.9)
    highest = max(sweep.ceiling for sweep in sweeps.values())
    axes.set(xscale="log", ylabel="mu", xlabel=f"frequency (rad/{time_unit or 'unit of time'})")
    if highest > 30:
        axes.set(yscale="log", ylim=(0.05, 2 * highest))
    else:
        axes.set_ylim(0, 1.1 * max(highest, 1))
    axes.margins(x=0)
    entries += [
        ("upper bound", {"color": INK}),
        ("lower bound", {"color": INK, "marker": ".", "linestyle": ""}),
        ("worst found", {"color": "white", "marker": "o", "markeredgecolor": INK}),
    ]
    add_legend(figure, entries)
