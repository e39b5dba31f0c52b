"""How wrong may the model be: the structured singular value."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...controllers.analysis.points import Point
from ...controllers.parts import NoLinearLawError
from ...controllers.robustness import MuSweep
from ...controllers.robustness.interconnection import uncovered
from ...controllers.robustness.loop import Robustness, nominal_loop, verdict
from ...plants.arrays import Mask
from ..results.findings import Finding, Level, Table, number
from .subject import Subject
from .topic import Detail, MuCurves, Topic

_KEY, _TITLE = "robustness", "Robustness (mu)"
_SCOPE = "These verdicts hold while no constraint is active in the optimizer."
_DETUNE = "Raise the move weights or the time constant, filter the estimate, or improve the model."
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
    findings, details, figures = _sweeps(subject, loops)
    stable = Finding("pass", subject.name, "is stable on its own model.")
    return Topic(_KEY, _TITLE, [stable, *findings, *gaps], details, data | figures)


def _unstable(subject: Subject, point: Point, loop: Robustness) -> Finding:
    where = _where(subject, point)
    if subject.is_unstable:  # which the stability topic fails, with a remedy that it has tried
        text = f"is unstable on its own model too{where}, so mu means nothing."
        return Finding("note", subject.name, text)
    text = f"is unstable on its own model{where}: "
    text += f"an error grows {number(loop.radius)} times a period."
    remedy = "Lengthen the horizon, or add terminal: riccati. Until then mu means nothing."
    return Finding("fail", subject.name, text, remedy)


def _sweeps(
    subject: Subject, loops: Mapping[Point, Robustness]
) -> tuple[list[Finding], list[Detail], dict[str, Any]]:
    scenario, name = subject.scenario, subject.name
    findings, sweeps = [], {}
    details: list[Detail] = []
    data: dict[str, Any] = {}
    if next(iter(loops.values())).loop.entries:
        point, sweep = _least_robust({p: loop.stability() for p, loop in loops.items()})
        sweeps["robust stability"] = sweep
        findings.append(_stability(subject, point, sweep))
        worst = {"worst_perturbation": _worst(loops[point], sweep)}
        data["stability"] = _figures(subject, point, sweep) | worst
        details += _perturbation(subject, loops[point], sweep)
    if left_out := uncovered(scenario.model):
        text = f"is not checked by mu against {', '.join(left_out)}, whose effect is not linear."
        findings.append(Finding("warn", name, text, "mpcsim compare simulates such parameters."))
        data["not_covered"] = left_out
    if (weight := scenario.spec.performance) is not None:
        point, sweep = _least_robust(
            {p: loop.performance(weight, _judged(p)) for p, loop in loops.items()}
        )
        sweeps["robust performance"] = sweep
        findings.append(_performance(subject, point, sweep))
        data["performance"] = _figures(subject, point, sweep)
    if sweeps:
        details += [_SCOPE, MuCurves(name, sweeps, scenario.spec.time.unit)]
    return findings, details, data


def _judged(point: Point) -> Mask:
    tracked = point.goals.tracked
    return tracked if tracked.any() else ~tracked


def _least_robust(sweeps: Mapping[Point, MuSweep]) -> tuple[Point, MuSweep]:
    return max(sweeps.items(), key=lambda item: (item[1].peak.lower >= 1, item[1].ceiling))


def _where(subject: Subject, point: Point) -> str:
    """Which loop was judged, if there could be others."""
    when = subject.when(point) if len(subject.model_loops) > 1 else ""
    return when if point.rest is None else f" with {subject.active_set(point)}{when}"


def _stability(subject: Subject, point: Point, sweep: MuSweep) -> Finding:
    word, facts = verdict(sweep), _facts(subject, sweep)
    safe, unsafe = _share(sweep.ceiling), _share(sweep.peak.lower)
    where, remedy = _where(subject, point), _DETUNE
    if word == "robust":
        text = f"is robustly stable while no constraint is active ({facts})."
        if sweep.ceiling > 1e-3:
            text += f" It takes {safe} of the stated uncertainty{where}."
        remedy = ""
    elif word == "not robust":
        text = f"is not robustly stable{where} ({facts}): {unsafe} of the uncertainty makes it "
        text += "unstable, until a limit stops it."
    else:
        text = f"is undecided for robust stability{where} ({facts}): "
        text += f"{safe} of the uncertainty is safe."
        remedy = "mpcsim compare --worst-case searches further. " + _DETUNE
    return Finding(_LEVELS[word], subject.name, text, remedy)


def _performance(subject: Subject, point: Point, sweep: MuSweep) -> Finding:
    word = verdict(sweep)
    text = {
        "robust": "meets the performance weight on every plant",
        "not robust": "misses the performance weight on some plant",
        "undecided": "is undecided for robust performance",
    }[word]
    remedy = "" if word == "robust" else "Retune near that frequency, or ask for less there."
    text += f"{_where(subject, point)} ({_facts(subject, sweep)})."
    return Finding(_LEVELS[word], subject.name, text, remedy)


def _facts(subject: Subject, sweep: MuSweep) -> str:
    unit = subject.scenario.spec.time.unit or "unit of time"
    frequency = sweep.critical_frequency
    where = f"at {number(frequency, 3)} rad/{unit}" if frequency else "at steady state"
    return f"mu from {number(sweep.peak.lower, 3)} to {number(sweep.ceiling, 3)}, {where}"


def _share(mu: float) -> str:
    return f"{100 / mu:.0f} %" if 0 < mu < 20 else f"{number(100 / mu, 2)} %" if mu else "all"


def _figures(subject: Subject, point: Point, sweep: MuSweep) -> dict[str, Any]:
    return {
        "verdict": verdict(sweep),
        "time": point.time,
        "active_set": subject.active_set(point),
        "lower": sweep.peak.lower,
        "upper": sweep.ceiling,
        "margin": 1 / sweep.ceiling if sweep.ceiling else math.inf,
        "critical_frequency": sweep.critical_frequency,
    }


def _worst(loop: Robustness, sweep: MuSweep) -> dict[str, float]:
    """Each real parameter's value, and each block's size."""
    if (delta := sweep.peak.delta) is None:
        return {}
    parts = {entry.name: delta[entry.span, entry.span] for entry in loop.loop.entries}
    return {
        name: float(
            part[0, 0].real if name in loop.design.model.parameters else np.linalg.norm(part, 2)
        )
        for name, part in parts.items()
    }


def _perturbation(subject: Subject, loop: Robustness, sweep: MuSweep) -> list[Detail]:
    if not (worst := _worst(loop, sweep)):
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
        for name, value in worst.items()
    ]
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
