"""The figures of a review."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..results.findings import number
from ..results.staging import slug
from ..review.topic import MuCurves, OrderLosses
from ..review.wording import NO_LOSS, percent_lost
from .plot import INK, LIMIT, Plot, add_legend, colour

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def mu_plot(curves: MuCurves) -> Plot:
    """Both bounds of mu against frequency, with a colour for each sweep."""
    caption = (
        "mu lies between its bounds, and must stay below 1. The left edge is the steady state. "
        "Where there are no dots, there is only a quick upper bound."
    )
    controller, draw = curves.controller, partial(_draw_mu, curves)
    return Plot(f"mu-{slug(controller)}", f"mu for {controller}", caption, (8.0, 4.2), draw)


def _draw_mu(curves: MuCurves, figure: "Figure") -> None:
    axes, sweeps, time_unit = figure.subplots(), curves.sweeps, curves.time_unit
    entries: list[tuple[str, Any]] = []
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
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    entries += [
        ("upper bound", {"color": INK}),
        ("lower bound", {"color": INK, "marker": ".", "linestyle": ""}),
        ("worst found", {"color": "white", "marker": "o", "markeredgecolor": INK}),
    ]
    add_legend(figure, entries)


def order_plot(orders: OrderLosses) -> Plot:
    """An estimator's loss against its order."""
    caption = (
        "What each order gives up, on a logarithmic scale. "
        f"A loss below {100 * NO_LOSS:g} % is drawn at that level."
    )
    title, draw = f"Cost against order: {orders.controller}", partial(_draw_orders, orders)
    return Plot(f"orders-{orders.place + 1}", title, caption, (7.0, 3.8), draw)


def _draw_orders(of: OrderLosses, figure: "Figure") -> None:
    from matplotlib.ticker import MaxNLocator, NullFormatter

    own, losses = of.in_use, of.losses
    shown = {order: 100 * max(loss, NO_LOSS) for order, loss in losses.items()}
    # The orders beyond the first that loses nothing would only squeeze the others.
    last = min((order for order, loss in losses.items() if loss <= NO_LOSS), default=max(losses))
    orders = [order for order in shown if order <= max(last, own)]
    axes, heights = figure.subplots(), [shown[order] for order in orders]
    axes.set(yscale="log", ylim=(min(heights) / 3, max(heights) * 3))
    (curve,) = axes.plot(orders, heights, "o-", color=colour(of.place), ms=4)
    (ring,) = axes.plot(own, shown[own], "o", ms=11, mfc="none", color=INK)
    axes.set(xlabel="order", ylabel="cost above the Kalman filter's (%)")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.yaxis.set_major_formatter(lambda value, _: number(value))
    axes.yaxis.set_minor_formatter(NullFormatter())
    in_use = f"in use: order {own}, {percent_lost(losses[own])}"
    add_legend(figure, [("quick designs (upper bounds)", curve), (in_use, ring)])
