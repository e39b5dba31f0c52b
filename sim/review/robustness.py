"""How wrong may the model be: the structured singular value."""

import math
from typing import Any

import numpy as np

from ...controllers.parts import NoLinearLawError
from ...controllers.robustness import MuSweep
from ...controllers.robustness.analysis import Robustness, verdict
from ...controllers.robustness.interconnection import uncovered
from ..figures.mu import mu_plot
from ..report.content import Block, Finding, Level, Table, number
from ..scenario.worst import nominal_loop
from .subject import Subject
from .topic import Topic

_KEY, _TITLE = "robustness", "Robustness (mu)"
_SCOPE = "These verdicts hold while no constraint is active in the optimizer."
_DETUNE = "Raise the move weights or the time constant, filter the estimate, or improve the model."
_LEVELS: dict[str, Level] = {"robust": "pass", "undecided": "warn", "not robust": "fail"}


def robustness_topic(subject: Subject) -> Topic | None:
    """Nominal stability, then robust stability, then robust performance."""
    scenario, name = subject.scenario, subject.name
    if not scenario.spec.uncertainty and scenario.spec.performance is None:
        return None
    try:
        loop = nominal_loop(subject.stack, scenario.timeline.setpoint.first_values())
    except NoLinearLawError as error:
        finding = Finding("note", name, f"has no linear law, so mu says nothing of it: {error}.")
        return Topic(_KEY, _TITLE, [finding], data={"verdict": None, "reason": str(error)})
    data: dict[str, Any] = {
        "nominally_stable": loop.is_nominally_stable,
        "pole_radius": loop.radius,
    }
    if not loop.is_nominally_stable:
        text = f"is unstable on its own model: an error grows {number(loop.radius)} times a period."
        remedy = "Lengthen the horizon, or add terminal: riccati. Until then mu means nothing."
        return Topic(_KEY, _TITLE, [Finding("fail", name, text, remedy)], data=data)

    findings = [Finding("pass", name, "is stable on its own model.")]
    details: list[Block] = []
    sweeps = {}
    if loop.loop.entries:
        sweep = sweeps["robust stability"] = loop.stability()
        findings.append(_stability(subject, sweep))
        data["stability"] = _figures(sweep) | {"worst_perturbation": _worst(loop, sweep)}
        details += _perturbation(subject, loop, sweep)
    if left_out := uncovered(scenario.model):
        text = f"is not checked by mu against {', '.join(left_out)}, whose effect is not linear."
        findings.append(Finding("warn", name, text, "mpcsim compare simulates such parameters."))
        data["not_covered"] = left_out
    tracked = subject.stack.goals.tracked
    if scenario.spec.performance is not None:
        judged = tracked if tracked.any() else ~tracked
        sweep = sweeps["robust performance"] = loop.performance(scenario.spec.performance, judged)
        findings.append(_performance(subject, sweep))
        data["performance"] = _figures(sweep)
    if sweeps:
        details += [_SCOPE, mu_plot(name, sweeps, scenario.spec.time.unit)]
    return Topic(_KEY, _TITLE, findings, details, data)


def _stability(subject: Subject, sweep: MuSweep) -> Finding:
    word, facts = verdict(sweep), _facts(subject, sweep)
    safe, unsafe = _share(sweep.ceiling), _share(sweep.peak.lower)
    remedy = _DETUNE
    if word == "robust":
        text = f"is robustly stable while no constraint is active ({facts})."
        text += f" It takes {safe} of the stated uncertainty." if sweep.ceiling > 1e-3 else ""
        remedy = ""
    elif word == "not robust":
        text = f"is not robustly stable ({facts}): {unsafe} of the uncertainty makes it unstable, "
        text += "until a limit stops it."
    else:
        text = f"is undecided for robust stability ({facts}): {safe} of the uncertainty is safe."
        remedy = "mpcsim compare --worst-case searches further. " + _DETUNE
    return Finding(_LEVELS[word], subject.name, text, remedy)


def _performance(subject: Subject, sweep: MuSweep) -> Finding:
    word = verdict(sweep)
    text = {
        "robust": "meets the performance weight on every plant",
        "not robust": "misses the performance weight on some plant",
        "undecided": "is undecided for robust performance",
    }[word]
    remedy = "" if word == "robust" else "Retune near that frequency, or ask for less there."
    return Finding(_LEVELS[word], subject.name, f"{text} ({_facts(subject, sweep)}).", remedy)


def _facts(subject: Subject, sweep: MuSweep) -> str:
    unit = subject.scenario.spec.time.unit or "unit of time"
    frequency = sweep.critical_frequency
    where = f"at {number(frequency, 3)} rad/{unit}" if frequency else "at steady state"
    return f"mu from {number(sweep.peak.lower, 3)} to {number(sweep.ceiling, 3)}, {where}"


def _share(mu: float) -> str:
    return f"{100 / mu:.0f} %" if 0 < mu < 20 else f"{number(100 / mu, 2)} %" if mu else "all"


def _figures(sweep: MuSweep) -> dict[str, Any]:
    return {
        "verdict": verdict(sweep),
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


def _perturbation(subject: Subject, loop: Robustness, sweep: MuSweep) -> list[Block]:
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
    replay = f"To see it happen, run with plant: {{worst_for: {subject.name}, scale: 1.1}}."
    return [Table(["uncertainty", "", "at the edge"], rows, 2, title), replay]
