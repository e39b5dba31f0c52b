"""The figures of a review."""

from functools import partial

from ..results.staging import slug
from ..review.topic import MuCurves, OrderLosses
from ..review.wording import NO_LOSS, percent_lost
from .drawing.review import Sweep, draw_mu, draw_orders
from .plot import Deferred, Plot, colour


def mu_plot(curves: MuCurves) -> Plot:
    """Both bounds of mu against frequency, with a colour for each sweep."""
    caption = (
        "mu lies between its bounds, and must stay below 1. The left edge is the steady state. "
        "Where there are no dots, there is only a quick upper bound."
    )
    controller = curves.controller
    draw = Deferred(partial(draw_mu, curves.time_unit), partial(_sweeps, curves))
    return Plot(f"mu-{slug(controller)}", f"mu for {controller}", caption, (8.0, 4.2), draw)


def _sweeps(curves: MuCurves) -> dict[str, Sweep]:
    sweeps = {}
    for title, of in curves.sweeps.items():
        worst = of.critical_frequency, of.peak.lower
        sweeps[title] = Sweep(of.frequencies, of.lower, of.upper, of.solved, worst, of.ceiling)
    return sweeps


def order_plot(orders: OrderLosses) -> Plot:
    """An estimator's loss against its order."""
    caption = (
        "What each order gives up, on a logarithmic scale. "
        f"A loss below {100 * NO_LOSS:g} % is drawn at that level."
    )
    own, losses = orders.in_use, orders.losses
    # The orders beyond the first that loses nothing would only squeeze the others.
    last = min((order for order, loss in losses.items() if loss <= NO_LOSS), default=max(losses))
    shown = {k: 100 * max(loss, NO_LOSS) for k, loss in losses.items() if k <= max(last, own)}
    in_use = f"in use: order {own}, {percent_lost(losses[own])}"
    title = f"Cost against order: {orders.controller}"
    draw = partial(draw_orders, shown, own, in_use, colour(orders.place))
    return Plot(f"orders-{orders.place + 1}", title, caption, (7.0, 3.8), draw)
