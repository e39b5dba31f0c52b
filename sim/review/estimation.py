"""What a reduced-order estimator gives up."""

import numpy as np

from ...controllers.estimators.reduced import ReducedFilter
from ...controllers.robustness.loop import Robustness
from ...controllers.status import Status
from ..results.findings import Finding, Level, Table, number
from .robustness import applies
from .subject import Subject
from .topic import Detail, OrderLosses, Topic
from .wording import percent_lost

_LARGE_LOSS = 0.25
_MOST_OUTPUTS = 12


def estimation_topic(subject: Subject) -> Topic | None:
    """None where it does not apply."""
    estimator = subject.parts.estimator.reduced
    if estimator is None:
        return None
    split, reduction = estimator.search.split, estimator.reduction
    losses = estimator.search.losses() | {reduction.order: reduction.loss}
    losses = dict(sorted(losses.items()))
    outputs = subject.scenario.spec.y.names
    errors = dict(zip(outputs, np.transpose(reduction.output_errors).tolist(), strict=True))
    loop, place = _loop(subject), list(subject.scenario.stacks).index(subject.name)
    details: list[Detail] = [
        "The cost is the mean squared error of the outputs that are forecast from the estimate, up "
        f"to {split.horizon} periods ahead. It is exact for a plant that equals the model, with "
        "the estimator's noise settings, every reading present, and independent random moves of "
        "move_size. In the loop the optimizer chooses the moves: larger ones cost more.",
        _order_table(estimator, losses),
        OrderLosses(subject.name, place, losses, reduction.order),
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
        f"order {reduction.order} of {split.transient} costs {percent_lost(reduction.loss)} "
        f"more than the Kalman filter. States in all: {estimator.states}, where the Kalman filter "
        f"has {split.persistent + split.transient}."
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


def _order_table(estimator: ReducedFilter, losses: dict[int, float]) -> Table:
    own, full_cost = estimator.reduction.order, estimator.search.split.full_cost
    rows = [
        [
            f"{order} (in use)" if order == own else str(order),
            str(estimator.states - own + order),
            number(full_cost * (1 + loss)),
            percent_lost(loss),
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
