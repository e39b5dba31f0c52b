"""The biases within their bands, the margins, the time left and the active constraints."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from ...controllers.monitors.margins import COST_MARGIN, JOINT_MARGIN, MARGIN, TIME_LEFT
from ...controllers.targets.basis import Active
from ...plants.arrays import Array
from ..results.result import Result
from ..results.staging import slug
from .drawing.margins import FEW_NAMES, MOST_NAMES, Bias, Margins, TimeLeft, draw_margins
from .plot import LIMIT, Deferred, Plot, label
from .runs import Run, runs_of

_MOST_BIASES = 4
_MARGINS: dict[str, tuple[str, dict[str, Any]]] = {
    MARGIN: ("margin of one bias", {"color": "#0072B2"}),
    JOINT_MARGIN: ("of all biases and limits", {"color": "#D55E00"}),
    COST_MARGIN: ("of all costs", {"color": "#CC79A7", "linestyle": "--"}),
}
_STATES = {
    Active.MIN: ("at min", "#56B4E9"),
    Active.MAX: ("at max", "#E69F00"),
    Active.FIXED: ("at setpoint, or in manual", "#BBBBBB"),
    Active.GIVEN_UP: ("given up", LIMIT),
    Active.NEIGHBOUR: ("at max_difference", "#6B4C9A"),
    Active.IN_SUM: ("held by a constraint", "#009E73"),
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
        bars = max(0.24 * np.clip(len(held), 1, FEW_NAMES), 0.16 * min(len(held), MOST_NAMES))
        heights = [1.45] * (len(outputs) + _outlooks(result, run)) + [0.35 + bars]
        yield Plot(
            f"margins-{number}-{slug(run.name)}",
            f"The margins of {run.name}",
            "Each bias alone may move within its band without a change of the active set. A darker "
            "band holds while all other biases, limits and costs move too. A margin is a share of "
            "each signal's range, or of each cost. The time left is that until the active set "
            "changes, at the present drift. Below: what holds the target.",
            (9.5, 1.3 + sum(heights)),
            Deferred(draw_margins, partial(_margins, result, run, outputs, active, heights)),
        )


def _outlooks(result: Result, run: Run) -> int:
    """How many panels are under the biases. An earlier release saved no columns for them."""
    if TIME_LEFT not in run.rows:
        return 0
    is_in_sight = np.any(run[TIME_LEFT] < result.scenario.spec.time.duration)
    return 2 if is_in_sight else 1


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


def _margins(
    result: Result, run: Run, outputs: list[str], active: Array, heights: list[float]
) -> Margins:
    spec, outlooks = result.scenario.spec, _outlooks(result, run)
    held = np.flatnonzero(active.any(axis=0))
    return Margins(
        run["time"],
        spec.time.sample,
        spec.time.duration,
        label("time", spec.time.unit),
        heights,
        [_bias(result, run, name) for name in outputs],
        _shares(run) if outlooks else None,
        _time_left(result, run) if outlooks > 1 else None,
        [spec.uy.names[k] for k in held],
        active[:, held],
        {int(code): state for code, state in _STATES.items() if code in active},
    )


def _bias(result: Result, run: Run, name: str) -> Bias:
    outputs, band = result.scenario.spec.y, _band(run, name)
    text = label(f"bias of {name}", outputs.elements[outputs.select(name)[0]].unit, 20)
    box = [f"{name}.joint_bias_{end}" for end in ("low", "high")]
    has_box = box[0] in run.rows and run.rows[box[0]].notna().any()
    return Bias(text, band[0], band[1:], run[box].T if has_box else None)


def _shares(run: Run) -> list[tuple[str, dict[str, Any], Array]]:
    return [(*entry, run[key]) for key, entry in _MARGINS.items() if np.isfinite(run[key]).any()]


def _time_left(result: Result, run: Run) -> TimeLeft:
    left, clock, events = run[TIME_LEFT], result.scenario.spec.time, result.events
    top = min(clock.duration, 4 * np.median(left[left < clock.duration]) + clock.sample)
    is_own = (events["controller"] == run.name) & (events["kind"] == "basis_change_ahead")
    is_warned = np.isin(run["time"].round(9), events["time"][is_own].round(9))
    return TimeLeft(label("time left", clock.unit), left, top, is_warned)
