"""Can the target be met, and how far may the biases move before its active set changes?"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...controllers.targets.basis import TOUCHING
from ...controllers.targets.layer import LpTarget
from ...controllers.targets.sensitivity import feasible_ranges, grow_box, individual_ranges
from ...plants.arrays import Array
from ..results.findings import Finding, Level, Table, number
from .points import Point
from .program import plain_program
from .rest import Rest
from .subject import Subject
from .topic import Detail, Topic
from .wording import MOST_ROWS, amount, percent, ratio, span

_SUBJECT = "Bias margin:"
_LOW, _AMPLE = 0.02, 0.1
_NOISE = 3.0  # standard deviations


def bias_topic(subject: Subject) -> Topic | None:
    """The tables are for the operating point with the least margin."""
    target = subject.lp
    if target is None:
        return None
    findings = _unmet(subject)
    rests = {p: p.rest for p in subject.points if p.rest is not None and p.rest.found}
    if not rests:
        return Topic("biases", "Target", findings)
    point = min(rests, key=lambda p: round(_shares(rests[p]).min(initial=np.inf), 9))
    findings.append(_margin(subject, target, point, rests[point]))
    details, data = _ranges(subject, target, point, rests[point])
    return Topic("biases", "Target", findings, details, {"time": point.time, **data})


def _unmet(subject: Subject) -> list[Finding]:
    findings = []
    if failed := next((point for point in subject.points if point.failure), None):
        text = f"no solution{subject.when(failed)}. {failed.failure}"
        remedy = "Give each signal with a cost a limit on its cheap side, and the inputs room."
        findings.append(Finding("fail", "Target:", text, remedy))
    for point in subject.points:
        if point.rest is not None and point.rest.found and point.rest.target.shortfalls:
            first, *others = point.rest.target.shortfalls
            text = f"not all can be met at rest{subject.when(point)}. {first.message}"
            text += f" {len(others)} more are given up." if others else ""
            remedy = "Widen the inputs' limits, ask for less, or choose what goes first by rank."
            return [*findings, Finding("warn", "Target:", text, remedy)]
    return findings


def _shares(rest: Rest) -> Array:
    """For each condition and bias, the change that ends the basis, as a share of the span."""
    return ratio(rest.room[:, None], np.abs(rest.basis.R) * rest.basis.spans)


def _margin(subject: Subject, target: LpTarget, point: Point, rest: Rest) -> Finding:
    shares, outputs, when = _shares(rest), subject.scenario.spec.y, subject.when(point)
    if not np.isfinite(shares).any():
        return Finding("pass", _SUBJECT, "no bias can change the active set.")
    condition, bias = map(int, np.unravel_index(shares.argmin(), shares.shape))
    edge, share = rest.basis.edge(condition), float(shares.min())
    if rest.room[condition] < TOUCHING:
        text = f"none{when}. The target is degenerate: with the least bias, {edge}."
        remedy = "Expect the active set to flicker. Drop a setpoint or a limit that others imply."
        return Finding("note", _SUBJECT, text, remedy)

    change, is_noisy = rest.room[condition] / rest.basis.R[condition, bias], False
    if bias < len(outputs):
        output, way = outputs.elements[bias], "rises" if change > 0 else "falls"
        cause = f"the bias of {outputs.names[bias]} {way} by {amount(abs(change), output.unit)}"
        cause += f" ({percent(share)} of its range)"
        is_noisy = bool(abs(change) < _NOISE * output.noise)
    else:
        level_name = outputs.names[target.steady.integrating[bias - len(outputs)]]
        cause = f"the load on {level_name} moves by {percent(share)} of what the inputs can offset"
    text = f"{edge}{when} if {cause}."
    if share >= _AMPLE and not is_noisy:
        return Finding("pass", _SUBJECT, text)
    level: Level = "warn" if share < _LOW or is_noisy else "note"
    remedy = f"Give {edge.signal} more room, or make sure that the next active set will do."
    return Finding(level, _SUBJECT, text + " Noise alone can do that." * is_noisy, remedy)


def _ranges(
    subject: Subject, target: LpTarget, point: Point, rest: Rest
) -> tuple[list[Detail], Mapping[str, Any]]:
    outputs = subject.scenario.spec.y
    count = len(outputs)
    R, bias = rest.basis.R[:, :count], rest.data[:count, None]
    room = np.where(rest.room < TOUCHING, 0.0, rest.room)
    alone = bias + individual_ranges(R, room)
    together = bias + grow_box(R, room, rest.basis.spans[:count])
    shares = _shares(rest)[:, :count].min(axis=0, initial=np.inf)
    shown = [i for i in np.argsort(shares, kind="stable")[:MOST_ROWS] if R[:, i].any()]
    feasible = bias[shown] + _feasible(plain_program(target, point.goals, rest)[1], shown)

    rows, data = [], {}
    for i, reach in zip(shown, feasible, strict=True):
        unit, name = outputs.elements[i].unit, outputs.names[i]
        value = 0.0 if abs(bias[i, 0]) < 1e-9 * rest.basis.spans[i] else bias[i, 0]
        ranges = {"individual": alone[i], "simultaneous": together[i], "feasible": reach}
        label = f"{name} ({unit})" if unit else name
        rows.append([label, number(value, 3), *(span(*ends) for ends in ranges.values())])
        data[name] = {"bias": value, **ranges}
    header = ["output", "bias", "same set, alone", "all at once", "feasible"]
    table = Table(header, rows, title=f"Where each bias may go{subject.when(point)}")
    margin = float(_shares(rest).min(initial=np.inf))
    return [table] if rows else [], {"margin": round(margin, 12), "outputs": data}


def _feasible(constraints: Mapping[str, Any], rows: list[int]) -> Array:
    """Each equality takes two LPs to range, so those not wanted become pairs of inequalities."""
    if not rows:
        return np.zeros((0, 2))
    A, b = constraints["A_eq"], constraints["b_eq"]
    others = np.setdiff1d(np.arange(len(b)), rows)
    A_ub = np.vstack([constraints["A_ub"], A[others], -A[others]])
    b_ub = np.concatenate([constraints["b_ub"], b[others], -b[others]])
    return feasible_ranges(A_ub, b_ub, A[rows], b[rows], constraints["bounds"]).b_eq
