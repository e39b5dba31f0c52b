"""How wrong may the model be: the structured singular value."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from ...controllers.analysis.points import Point
from ...controllers.parts import NoLinearLawError
from ...controllers.robustness.curve import MuCurve
from ...controllers.robustness.loop import Robustness, nominal_loop
from ...controllers.robustness.margin import Margin
from ...controllers.robustness.structure import parse_blocks
from ...plants.arrays import Mask
from ...plants.uncertainty import Weight
from ..results.findings import Finding, Level, Table, number
from .subject import Subject
from .topic import TRIED_ON_MU, Detail, MuCurves, Topic

_KEY, _TITLE = "robustness", "Robustness (mu)"
_SCOPE = "These verdicts hold while no constraint is active in the optimizer."
_SINGULAR = (
    "That plant's steady gains answer against the model's, and no detuning cures that without an "
    "offset. Narrow the uncertainty with a plant test."
)
_MOST_ROWS, _PAST_THE_EDGE = 20, 1.5
_LEVELS: dict[str, Level] = {"robust": "pass", "undecided": "warn", "not robust": "fail"}


def applies(subject: Subject) -> bool:
    """Whether the scenario gives mu something to judge."""
    spec = subject.scenario.spec
    return bool(spec.uncertainty) or spec.performance is not None


def robustness_topic(subject: Subject) -> Topic | None:
    """Nominal stability, then robust stability and performance, each at its worst active set."""
    if not applies(subject):
        return None
    loops = {p: loop for p, loop in subject.model_loops.items() if not isinstance(loop, str)}
    reasons = {p: why for p, why in subject.model_loops.items() if isinstance(why, str)}
    gaps = []
    for point, reason in list(reasons.items())[:1]:
        text = f"has no linear law{subject.when(point) * bool(loops)}, so mu says nothing of it"
        gaps.append(Finding("note", subject.name, f"{text}: {reason}."))
        if not loops:
            return Topic(_KEY, _TITLE, gaps, data={"verdict": None, "reason": reason})
    point = max(loops, key=lambda p: loops[p].radius)
    loop = loops[point]
    data = {"nominally_stable": loop.is_nominally_stable, "pole_radius": loop.radius}
    if not loop.is_nominally_stable:
        return Topic(_KEY, _TITLE, [_unstable(subject, point, loop), *gaps], data=data)
    findings, details, figures = _margins(subject, loops)
    stable = Finding("pass", subject.name, "is stable on its own model.")
    return Topic(_KEY, _TITLE, [stable, *findings, *gaps], details, data | figures)


def _unstable(subject: Subject, point: Point, loop: Robustness) -> Finding:
    where = _where(subject, point)
    if subject.is_unstable:  # which the stability topic fails, with a remedy that it has tried
        text = f"is unstable on its own model too{where}, so mu means nothing."
        return Finding("note", subject.name, text)
    text = f"is unstable on its own model{where}: "
    text += f"an error grows {number(loop.radius)} times a period."
    return Finding("fail", subject.name, text, TRIED_ON_MU)


def _margins(
    subject: Subject, loops: Mapping[Point, Robustness]
) -> tuple[list[Finding], list[Detail], dict[str, Any]]:
    scenario, findings = subject.scenario, []
    curves: dict[str, Callable[[], MuCurve]] = {}
    details: list[Detail] = []
    data: dict[str, Any] = {}
    if next(iter(loops.values())).loop.is_uncertain:
        point, margin = _least_robust(loops, None)
        if loops[point].can_be_swept:
            curves["robust stability"] = loops[point].curve
        if margin.worst is not None and margin.lower > 1:
            beyond = min(margin.lower, _PAST_THE_EDGE)
            subject.unstable_plants.append(loops[point].scaled(margin.worst, beyond))
        findings.append(_stability(subject, point, margin))
        worst = {"worst_perturbation": _worst(margin)}
        data["stability"] = _figures(subject, point, margin) | worst
        details += _perturbation(subject, loops[point], margin)
    if (weight := scenario.spec.performance) is not None:
        point, margin = _least_robust(loops, weight)
        if margin.sweep:
            goal = weight, judged_outputs(point)
            curves["robust performance"] = partial(loops[point].curve, goal)
        findings.append(_performance(subject, point, margin))
        data["performance"] = _figures(subject, point, margin)
    details += [_SCOPE] * bool(findings)
    if curves:
        details.append(MuCurves(subject.name, curves, scenario.spec.time.unit))
    return findings, details, data


def judged_outputs(point: Point) -> Mask:
    """Those to which the performance weight applies."""
    tracked = point.goals.tracked
    return tracked if tracked.any() else ~tracked


def _least_robust(loops: Mapping[Point, Robustness], weight: Weight | None) -> tuple[Point, Margin]:
    """For robust performance if there is a weight, and else for robust stability."""
    found: list[tuple[Point, Margin]] = []
    points = list(loops)
    if weight is None and len(points) > 1:  # the others need then only be shown to be no worse
        points.sort(key=lambda point: -loops[point].suspicion)
    for point in points:
        loop, highest = loops[point], max((margin.upper for _, margin in found), default=0.0)
        if weight is None and 0 < highest < 1 and loop.is_safe_with(1 / highest):
            continue
        margin = loop.margin(None if weight is None else (weight, judged_outputs(point)))
        found.append((point, margin))
        if margin.lower >= 1 and margin.sweep is None:
            break  # the verdict stands, and the other points would each take as long
    return max(found, key=lambda item: (item[1].lower >= 1, item[1].upper))


def _where(subject: Subject, point: Point) -> str:
    """Which loop was judged, if there could be others."""
    when = subject.when(point) if len(subject.model_loops) > 1 else ""
    return when if point.rest is None else f" with {subject.active_set(point)}{when}"


def _stability(subject: Subject, point: Point, margin: Margin) -> Finding:
    word, facts = margin.verdict, _facts(subject, margin)
    safe, unsafe = _share(margin.upper), _share(margin.lower)
    where, remedy = _where(subject, point), TRIED_ON_MU
    if word == "robust":
        text = f"is robustly stable while no constraint is active ({facts})."
        if margin.upper > 1e-3:
            least = "at least " * (margin.upper > 1.1 * margin.lower)
            text += f" It takes {least}{safe} of the stated uncertainty{where}."
        remedy = ""
    elif word == "not robust":
        text = f"is not robustly stable{where} ({facts}): {unsafe} of the uncertainty makes it "
        text += "unstable, until a limit stops it."
        if margin.frequency == 0 and not subject.parts.design.system.is_unstable:
            remedy = _SINGULAR
    else:
        text = f"is undecided for robust stability{where} ({facts}): no unstable plant was found "
        text += "in the uncertainty, but "
        text += (
            f"only {safe} of it is proved safe." if margin.upper < math.inf else "it may hold one."
        )
        remedy = f"{TRIED_ON_MU} mpcsim compare --worst-case searches further."
    return Finding(_LEVELS[word], subject.name, text, remedy)


def _performance(subject: Subject, point: Point, margin: Margin) -> Finding:
    word = margin.verdict
    text = {
        "robust": "meets the performance weight on every plant",
        "not robust": "misses the performance weight on some plant",
        "undecided": "is undecided for robust performance",
    }[word]
    remedy = "" if word == "robust" else TRIED_ON_MU
    text += f"{_where(subject, point)} ({_facts(subject, margin)})."
    return Finding(_LEVELS[word], subject.name, text, remedy)


def _facts(subject: Subject, margin: Margin) -> str:
    lower, unit = number(margin.lower, 3), subject.scenario.spec.time.unit or "unit of time"
    text = f"mu from {lower} to {number(margin.upper, 3)}"
    text = text if margin.upper < math.inf else f"mu at least {lower}"
    if (frequency := margin.frequency) is not None:
        text += f", at {number(frequency, 3)} rad/{unit}" if frequency else ", at steady state"
    if reduction := _reduction(margin):
        text += f", by approximate reduction from order {reduction['order']} to {reduction['kept']}"
        text += f" with its error of at most {max(reduction['error'], 1e-4):.2g} included"
    return text


def _reduction(margin: Margin) -> dict[str, float] | None:
    """The order of M, what approximate reduction kept of it at the peak, and its error bound."""
    if margin.sweep is None or (error := margin.reduction_error) is None:
        return None
    peak = margin.sweep.peak
    return {"order": len(peak.D_right), "kept": parse_blocks(peak.reduced_blocks).p, "error": error}


def _share(mu: float) -> str:
    return f"{100 / mu:.0f} %" if 0 < mu < 20 else f"{number(100 / mu, 2)} %" if mu else "all"


def _figures(subject: Subject, point: Point, margin: Margin) -> dict[str, Any]:
    return {
        "verdict": margin.verdict,
        "time": point.time,
        "active_set": subject.active_set(point),
        "lower": margin.lower,
        "upper": margin.upper,
        "margin": 1 / margin.upper if margin.upper else math.inf,
        "critical_frequency": margin.frequency,
        "reduction": _reduction(margin),
    }


def _worst(margin: Margin) -> dict[str, float]:
    """Each real parameter's value, and each block's size."""
    if (worst := margin.worst) is None:
        return {}
    sizes = {name: float(np.linalg.norm(delta, 2)) for name, delta in worst.blocks.items()}
    return {**worst.parameters, **sizes}


def _perturbation(subject: Subject, loop: Robustness, margin: Margin) -> list[Detail]:
    if not (worst := _worst(margin)):
        return []
    blocks = loop.design.model.blocks
    rows = [
        [
            name,
            f"size of the {blocks[name].structure.replace('_', ' ')} block"
            if name in blocks
            else "value",
            number(value, 3),
        ]
        for name, value in list(worst.items())[:_MOST_ROWS]
    ]
    if len(worst) > _MOST_ROWS:
        rows.append([f"{len(worst) - _MOST_ROWS} more", "in the JSON of the review", ""])
    title = "The least perturbation found that makes the loop unstable (1 is as stated)"
    table = Table(["uncertainty", "", "at the edge"], rows, 2, title)
    replay = f"To see it happen, run with plant: {{worst_for: {subject.name}, scale: 1.1}}."
    return [table, replay] if _is_replayed(subject, loop) else [table]


def _is_replayed(subject: Subject, loop: Robustness) -> bool:
    """`worst_for` takes the active set of the first solve, which may be another."""
    try:
        first = nominal_loop(subject.parts, subject.scenario.timeline.setpoint.first_values())
    except NoLinearLawError:
        return False
    return first.has_feedback_of(loop)
