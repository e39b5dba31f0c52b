"""What a reduced-order estimator gives up."""

from typing import TYPE_CHECKING

import numpy as np

from ...controllers.estimators.reduced import ReducedFilter
from ...controllers.robustness.analysis import Robustness
from ...controllers.status import Status
from ..figures.plot import INK, Plot, add_legend, colour
from ..report.content import Block, Finding, Level, Table, number
from .robustness import applies
from .subject import Subject
from .topic import Topic

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LARGE_LOSS = 0.25
_NO_LOSS = 1e-6
_MOST_OUTPUTS = 12


def estimation_topic(subject: Subject) -> Topic | None:
    """None where it does not apply."""
    estimator = subject.stack.parts.estimator
    if not isinstance(estimator, ReducedFilter):
        return None
    split, reduction = estimator.search.split, estimator.reduction
    losses = estimator.search.losses() | {reduction.order: reduction.loss}
    losses = dict(sorted(losses.items()))
    outputs = subject.stack.signals.y.names
    errors = dict(zip(outputs, np.transpose(reduction.output_errors).tolist(), strict=True))
    loop = _loop(subject)
    details: list[Block] = [
        "The cost is the mean squared error of the outputs that are forecast from the estimate, up "
        f"to {split.horizon} periods ahead. It is exact for a plant that equals the model, with "
        "the estimator's noise settings, every reading present, and independent random moves of "
        "move_size. In the loop the optimizer chooses the moves: larger ones cost more.",
        _order_table(estimator, losses),
        _order_plot(subject, estimator, losses),
        _error_table(errors),
    ]
    data = {
        "order": reduction.order,
        "full_order": split.transient,
        "lasting_states": split.persistent,
        "states": estimator.states,
        "status": str(reduction.status),
        "cost": reduction.estimator.cost,
        "full_cost": split.full_cost,
        "loss": reduction.loss,
        "loss_bounds": [{"order": order, "loss": loss} for order, loss in losses.items()],
        "errors": {name: {"kalman": full, "reduced": own} for name, (full, own) in errors.items()},
        "pole_radius": None if loop is None else loop.radius,
    }
    findings = [_loss_finding(estimator), *_cautions(subject, estimator, loop)]
    return Topic("estimation", "Reduced-order estimator", findings, details, data)


def _loop(subject: Subject) -> Robustness | None:
    """The least stable of the unconstrained loops around the model itself, if one is linear."""
    loops = [loop for loop in subject.model_loops.values() if not isinstance(loop, str)]
    return max(loops, key=lambda loop: loop.radius, default=None)


def _loss_finding(estimator: ReducedFilter) -> Finding:
    split, reduction = estimator.search.split, estimator.reduction
    text = (
        f"order {reduction.order} of {split.transient} costs {_percent(reduction.loss)} more than "
        f"the Kalman filter. States in all: {estimator.states}, where the Kalman filter has "
        f"{split.persistent + split.transient}."
    )
    if reduction.loss > _LARGE_LOSS:
        return Finding("warn", "loss", text, "Raise the order, or set order: auto.")
    return Finding("pass", "loss", text)


def _cautions(subject: Subject, estimator: ReducedFilter, loop: Robustness | None) -> list[Finding]:
    found, status = [], estimator.reduction.status
    if status != Status.CONVERGED:
        text = (
            f"the design did not converge ({status}). Its cost is as stated, but a better "
            "estimator of this order may exist."
        )
        found.append(Finding("warn", "design", text, "Raise max_iterations, or change the order."))
    if loop is not None and not loop.is_nominally_stable:
        text = (
            "the loop is unstable even on the model itself: it has a pole of size "
            f"{number(loop.radius, 6)}. A reduced estimator follows the moves only roughly, so a "
            "tuning that suits the Kalman filter can be too quick for it."
        )
        # Stability or mu fails such a loop already, and this only says why.
        level: Level = "note" if subject.is_unstable or applies(subject) else "fail"
        found.append(Finding(level, "loop", text, "Raise the order, or the move weights."))
    if estimator.missed_readings:
        remedy = "Run it beside the kalman estimator, which is exact for such sensors."
        found.append(Finding("warn", "sensors", f"it {estimator.missed_readings}.", remedy))
    return found


def _percent(loss: float) -> str:
    return f"{number(100 * loss, 3 if loss < 10 else 4) if loss > _NO_LOSS else 0} %"


def _order_table(estimator: ReducedFilter, losses: dict[int, float]) -> Table:
    own, full_cost = estimator.reduction.order, estimator.search.split.full_cost
    rows = [
        [
            f"{order} (in use)" if order == own else str(order),
            str(estimator.states - own + order),
            number(full_cost * (1 + loss)),
            _percent(loss),
        ]
        for order, loss in losses.items()
    ]
    title = "Cost against order (upper bounds from quick designs, but for the one in use)"
    return Table(["order", "states in all", "cost", "loss"], rows, title=title)


def _error_table(errors: dict[str, list[float]]) -> Table:
    title = "Standard deviation of the error in each output's estimate"
    names = list(errors)
    if len(names) > _MOST_OUTPUTS:
        names.sort(key=lambda name: -errors[name][1] / (errors[name][0] or 1.0))
        title += f" (the {_MOST_OUTPUTS} that lose most)"
    rows = [[name, *(number(error, 3) for error in errors[name])] for name in names[:_MOST_OUTPUTS]]
    return Table(["output", "Kalman filter", "this estimator"], rows, title=title)


def _order_plot(subject: Subject, estimator: ReducedFilter, losses: dict[int, float]) -> Plot:
    place = list(subject.scenario.stacks).index(subject.name)
    own, shown = estimator.reduction.order, {r: 100 * max(x, _NO_LOSS) for r, x in losses.items()}
    # The orders beyond the first that loses nothing would only squeeze the others.
    last = min((order for order, loss in losses.items() if loss <= _NO_LOSS), default=max(losses))
    orders = [order for order in shown if order <= max(last, own)]

    def draw(figure: "Figure") -> None:
        from matplotlib.ticker import MaxNLocator, NullFormatter

        axes, heights = figure.subplots(), [shown[order] for order in orders]
        axes.set(yscale="log", ylim=(min(heights) / 3, max(heights) * 3))
        (curve,) = axes.plot(orders, heights, "o-", color=colour(place), ms=4)
        (ring,) = axes.plot(own, shown[own], "o", ms=11, mfc="none", color=INK)
        axes.set(xlabel="order", ylabel="cost above the Kalman filter's (%)")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.yaxis.set_major_formatter(lambda value, _: number(value))
        axes.yaxis.set_minor_formatter(NullFormatter())
        in_use = f"in use: order {own}, {_percent(losses[own])}"
        add_legend(figure, [("quick designs (upper bounds)", curve), (in_use, ring)])

    caption = (
        "What each order gives up, on a logarithmic scale. "
        f"A loss below {100 * _NO_LOSS:g} % is drawn at that level."
    )
    title = f"Cost against order: {subject.name}"
    return Plot(f"orders-{place + 1}", title, caption, (7.0, 3.8), draw)
