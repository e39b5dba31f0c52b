"""How wrong may each gain, sensor and actuator be before the needed inputs leave their limits?"""

from typing import NamedTuple

import numpy as np

from ...controllers.analysis.held import HeldSystem
from ...controllers.analysis.points import Point
from ..results.findings import Finding, Table, number
from .subject import Subject
from .topic import Topic
from .wording import MOST_ROWS, amount, percent

_SUBJECT = "Gain tolerance:"
_AMPLE = 0.2
_EXPLANATION = (
    "Errors count from the plant's gains, either way, with inputs measured from their nominal "
    "values. A sensor's is that of each gain in its row at once, and an actuator's in its column."
)


class _Item(NamedTuple):
    share: float
    kind: str
    name: str
    gain: float
    point: Point


def tolerance_topic(subject: Subject) -> Topic | None:
    """None unless an LP target holds an output. Each item is given at its tightest point."""
    scales = subject.parts.design.input_scales
    systems = {
        p: HeldSystem(p.plant.steady, p.rest.active, p.rest.target.inputs, p.goals, scales)
        for p in subject.points
        if p.rest is not None and p.rest.found and not p.rest.target.shortfalls
    }
    tightest: dict[tuple[str, str], _Item] = {}
    found = [item for point, held in systems.items() for item in _items(subject, point, held)]
    for item in sorted(found, key=lambda item: round(item.share, 9)):
        tightest.setdefault((item.kind, item.name), item)
    items = [item for item in tightest.values() if np.isfinite(item.share)]
    if not items:
        return None
    rows = [
        [item.kind, item.name, number(item.gain, 3), percent(item.share)]
        for kind, most in (("gain", MOST_ROWS), ("sensor", 3), ("actuator", 3))
        for item in [item for item in items if item.kind == kind][:most]
    ]
    table = Table(["", "of", "plant", "may be wrong by"], rows, 2, "Gain tolerances")
    data = {
        f"{kind}s": {item.name: item.share for item in items if item.kind == kind}
        for kind in ("gain", "sensor", "actuator")
    }
    finding = _verdict(subject, items, systems)
    return Topic("tolerances", "Gain tolerances", [finding], [table, _EXPLANATION], data)


def _items(subject: Subject, point: Point, held: HeldSystem) -> list[_Item]:
    if not held.rows.size:
        return []
    spec, found = subject.scenario.spec, held.tolerances()
    ramps = [f"the ramp of {spec.y.names[i]}" for i in point.plant.steady.integrating]
    all_names = [*spec.y.names, *ramps, *["an unseen ramp"] * len(point.plant.steady.rates)]
    names = [all_names[row] for row in held.rows]
    # A balance's gains are known only up to a factor.
    gains = np.where(held.rows[:, None] < len(spec.y), held.gains, np.nan)
    least = np.argsort(found.gains, axis=None, kind="stable")[: 10 * MOST_ROWS]
    items = [
        _Item(found.gains[i, j], "gain", f"{spec.u.names[j]} to {names[i]}", gains[i, j], point)
        for i, j in zip(*np.unravel_index(least, gains.shape), strict=True)
    ]
    for kind, own, shares in (
        ("sensor", names, found.sensors),
        ("actuator", spec.u.names, found.actuators),
    ):
        items += [_Item(s, kind, name, np.nan, point) for name, s in zip(own, shares, strict=True)]
    return items


def _verdict(subject: Subject, items: list[_Item], systems: dict[Point, HeldSystem]) -> Finding:
    first = items[0]
    gain = next((item for item in items if item.kind == "gain"), first)
    text = (
        f"the inputs can hold the target{subject.when(gain.point)} while the gain from "
        f"{gain.name} is off by less than {percent(gain.share)}"
    )
    if first.share < 0.99 * gain.share:
        text += f", or all gains of the {first.kind} {first.name} by {percent(first.share)}"
    beyond = _beyond_limits(subject, systems)
    if first.share >= _AMPLE and not beyond:
        return Finding("pass", _SUBJECT, f"{text}.")
    remedy = "Test these gains first, or widen the limits of the inputs that are free."
    return Finding("note", _SUBJECT, f"{text}.{beyond}", remedy)


def _beyond_limits(subject: Subject, systems: dict[Point, HeldSystem]) -> str:
    """The furthest that a corner of the uncertainty would need an input past its limits."""
    inputs, scales = subject.scenario.spec.u, subject.parts.design.input_scales
    worst, words = 1e-6, ""
    for point, held in systems.items():
        for corner in subject.corners if held.is_vertex else []:
            try:
                needed = held.needed_inputs(corner.gains)
            except np.linalg.LinAlgError:
                return " The uncertainty holds a plant for which no inputs can."
            excess = np.maximum(point.goals.input_lower - needed, needed - point.goals.input_upper)
            j = int((excess / scales).argmax())
            if excess[j] / scales[j] > worst:
                worst = excess[j] / scales[j]
                value = amount(needed[j] + inputs.nominal[j], inputs.elements[j].unit)
                words = f" A corner of the uncertainty would need {inputs.names[j]} at {value}."
    return words
