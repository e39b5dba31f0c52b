"""A first controller for an imported model, and events that try it out."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...plants.arrays import Array, Indices
from ..fitting.trials import trial_events
from ..fitting.tuning import ESTIMATOR, MOVE_BLOCKS, holdable, round_down
from ..scenario.errors import ScenarioError
from .responses import ModelResponses
from .signals import Unit

_SAMPLES_A_PACE = 5
_SHORTEST_HORIZON, _USUAL_HORIZON, _LONGEST_STAGE = 20, 120, 1000
_MOST_EVENTS, _MOST_SAMPLES = 4, 200_000


@dataclass(frozen=True)
class Tuning:
    """The scenario's sections, and the outputs that have a setpoint."""

    time: dict[str, float]
    held: list[str]
    controller: dict[str, Any]
    events: list[dict[str, Any]]


def first_tunings(unit: Unit) -> Iterator[Tuning]:
    """The one to prefer, and then those to fall back on."""
    model = ModelResponses(unit)
    outputs = list(unit.signals["outputs"].values())
    moved = model.sizes > 0
    limited = np.flatnonzero(moved & [bool({"min", "max"} & keys.keys()) for keys in outputs])
    held = np.flatnonzero(moved & ["setpoint" in keys for keys in outputs])
    if not moved.any():
        raise ScenarioError(
            f"{unit.model.path}: no input has a lasting effect on an output. Check the gains."
        )
    if is_free := not (len(held) or len(limited)):
        held = holdable(model)
    else:  # a level must be kept somewhere
        held = np.union1d(held, np.setdiff1d(np.flatnonzero(model.integrating), limited))
    for patience in (1, 2, 4):
        yield _tuning(unit, model, held, limited, patience)
    while is_free and (spare := len(held) - max(model.integrating[held].sum(), 1)):
        for _ in range(math.ceil(spare / 3)):
            held = _without_the_weakest(model, held)
        yield _tuning(unit, model, held, limited, 2)


def _without_the_weakest(model: ModelResponses, held: Indices) -> Indices:
    """Without the output that the others come nearest to fixing, unless it integrates."""
    rows = model.steady_effects[held, : model.m] / model.sizes[held, None]
    needs = np.linalg.norm(np.linalg.pinv(rows), axis=0)
    return np.delete(held, np.argmax(needs * ~model.integrating[held]))


def _tuning(
    unit: Unit, model: ModelResponses, held: Indices, limited: Indices, patience: int
) -> Tuning:
    """The horizon covers `patience` times the settling time of the single channels."""
    controlled = np.union1d(held, limited)
    reach = patience * model.settling(controlled)
    period = _period(unit, model, controlled, reach)
    stage = min(max(10 * math.ceil(reach / period / 10), _SHORTEST_HORIZON), _LONGEST_STAGE)
    horizon = stage if model.comes_to_rest else _SHORTEST_HORIZON  # with a terminal cost
    inputs, outputs = np.array(model.sources[: model.m]), np.array(model.outputs)
    moves = _move_weights(model, controlled, period)
    optimizer: dict[str, Any] = {
        "type": "qp",
        "horizon": horizon,
        "moves": [block for block in MOVE_BLOCKS if 4 * block <= horizon],
        "output_weights": _by_name(outputs[held], model.sizes[held] ** -2) or 0,
        "move_weights": _by_name(inputs, moves),
    }
    sample = unit.model.section.get("sample", period)
    controller: dict[str, Any] = {"period": period} if period != sample else {}
    controller["estimator"] = ESTIMATOR if model.comes_to_rest else {"type": "kalman"}
    if unit.costs or len(limited):
        controller["target"] = {"type": "lp", "costs": unit.costs}
        optimizer["input_weights"] = _by_name(inputs, moves / (horizon / 4) ** 2)
    if len(limited):
        optimizer["softness"] = _by_name(outputs[limited], model.sizes[limited] ** 2 / 100)
    if not model.comes_to_rest:
        optimizer |= {"moves": horizon, "terminal": "riccati"}
    events, duration = _events(unit, model, held, period, stage, "target" in controller)
    if duration / sample > _MOST_SAMPLES:
        raise ScenarioError(
            f"the sample time {sample:g} is too short for a model that takes {reach:.3g} to "
            f"settle. Save it at a sample time of about {period:.2g}, or as a continuous model."
        )
    time = {"sample": sample, "duration": duration}
    return Tuning(time, outputs[held].tolist(), controller | {"optimizer": optimizer}, events)


def _period(unit: Unit, model: ModelResponses, controlled: Indices, reach: float) -> float:
    """A fifth of the fastest pace, unless the horizon would be long. A multiple of the file's."""
    fastest = min(model.pace(i) for i in controlled) / _SAMPLES_A_PACE
    wanted = min(max(fastest, 2 * reach / _USUAL_HORIZON, model.interval), model.urgency / 4)
    own = unit.model.interval
    return round_down(wanted) if own is None else float(f"{own * max(wanted // own, 1):.12g}")


def _move_weights(model: ModelResponses, controlled: Indices, period: float) -> Array:
    """A move costs as much as the error that it would build up at the loop's pace, squared."""
    spans, weights = model.spans[: model.m], np.zeros(model.m)
    for i in controlled:
        pace = max(model.pace(i), 3 * period)
        weights += (model.step(i, 2 * pace) / 2 * spans / model.sizes[i] * pace / period) ** 2
    return np.asarray(np.maximum(weights, max(weights.max() / 100, 0.01)) / spans**2)


def _by_name(names: Array, values: Array) -> dict[str, float]:
    return {str(name): float(f"{value:.2g}") for name, value in zip(names, values, strict=True)}


def _events(
    unit: Unit, model: ModelResponses, held: Indices, period: float, stage: int, has_target: bool
) -> tuple[list[dict[str, Any]], float]:
    """The events, two stages apart, and the duration. A target layer gets time before them."""
    apart = np.intersect1d(held, holdable(model))
    trials = trial_events(model, apart if len(apart) else holdable(model)[:1])
    if len(apart) < max(len(held), 1):  # no step of the setpoints is known to be within reach
        del trials[0]
    keys = {name: own for signals in unit.signals.values() for name, own in signals.items()}
    events, at = [], 2 * stage if has_target else 10
    for kind, changes in trials[:_MOST_EVENTS]:
        starts = {
            n: keys[n].get("setpoint", keys[n]["nominal"]) * (kind != "offset") for n in changes
        }
        values = {name: starts[name] + float(f"{change:.3g}") for name, change in changes.items()}
        events.append({"at": at * period, kind: values})
        at += 2 * stage
    return events, (at + stage) * period
