"""Bounds of mu against frequency, and an estimator's loss against its order."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...results.findings import number
from ..plot import INK, LIMIT, Entries, add_legend, colour
from . import Array, Mask

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Sweep(NamedTuple):
    """The lower bound is known only where it is `solved`. `worst` is a frequency and its mu."""

    frequencies: Array
    lower: Array
    upper: Array
    solved: Mask
    worst: tuple[float, float]
    ceiling: float


def draw_mu(time_unit: str, sweeps: Mapping[str, Sweep], figure: "Figure") -> None:
    """Each sweep has a colour, and its title in the legend."""
    axes = figure.subplots()
    entries: Entries = []
    for place, (title, sweep) in enumerate(sweeps.items()):
        shade, moving = colour(place), sweep.frequencies > 0
        # Rest has no place on a logarithmic axis, so it stands at the left edge.
        frequencies = np.where(moving, sweep.frequencies, 0.7 * sweep.frequencies[moving].min())
        band = frequencies, sweep.lower, sweep.upper, sweep.solved
        axes.fill_between(*band, color=shade, alpha=0.15, linewidth=0)
        axes.plot(frequencies, sweep.upper, color=shade)
        axes.plot(
            frequencies[sweep.solved], sweep.lower[sweep.solved], ".", color=shade, markersize=4
        )
        worst = max(sweep.worst[0], frequencies[0]), sweep.worst[1]
        axes.plot(*worst, "o", color=shade, markeredgecolor=INK, clip_on=False)
        entries.append((title, {"color": shade, "linewidth": 5}))
    axes.axhline(1, color=LIMIT, linewidth=0.9)
    highest = max(sweep.ceiling for sweep in sweeps.values())
    axes.set(xscale="log", ylabel="mu", xlabel=f"frequency (rad/{time_unit or 'unit of time'})")
    if highest > 30:
        axes.set(yscale="log", ylim=(0.05, 2 * highest))
    else:
        axes.set_ylim(0, 1.1 * max(highest, 1))
    axes.margins(x=0)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    entries += [
        ("upper bound", {"color": INK}),
        ("lower bound", {"color": INK, "marker": ".", "linestyle": ""}),
        ("worst found", {"color": "white", "marker": "o", "markeredgecolor": INK}),
    ]
    add_legend(figure, entries)


def draw_orders(
    losses: Mapping[int, float], own: int, in_use: str, shade: str, figure: "Figure"
) -> None:
    """Losses are in per cent. `in_use` names the estimator's `own` order in the legend."""
    from matplotlib.ticker import MaxNLocator, NullFormatter

    axes, orders, heights = figure.subplots(), list(losses), list(losses.values())
    axes.set(yscale="log", ylim=(min(heights) / 3, max(heights) * 3))
    (curve,) = axes.plot(orders, heights, "o-", color=shade, ms=4)
    (ring,) = axes.plot(own, losses[own], "o", ms=11, mfc="none", color=INK)
    axes.set(xlabel="order", ylabel="cost above the Kalman filter's (%)")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.yaxis.set_major_formatter(lambda value, _: number(value))
    axes.yaxis.set_minor_formatter(NullFormatter())
    add_legend(figure, [("quick designs (upper bounds)", curve), (in_use, ring)])
