"""Is the unconstrained loop stable with the plant's true dynamics?"""

import math
from collections.abc import Mapping
from dataclasses import replace

from ...controllers.analysis.modes import Modes
from ...controllers.analysis.points import Point
from ...controllers.poles import Poles
from ..results.findings import Finding, Level, Table, number
from .subject import Subject
from .topic import TRIED, Topic
from .trials import trouble
from .wording import percent

_SUBJECT = "Stability:"


def stability_topic(subject: Subject) -> Topic:
    """The poles at each active set, and what the review leaves out."""
    known = {point: modes for point, modes in subject.modes.items() if isinstance(modes, Modes)}
    findings = [_verdict(subject, known)] if known else []
    if (tried := trouble(subject)) is not None:
        findings = [_with_trial(findings[0], tried) if findings else tried]
    for point, reason in subject.modes.items():
        if isinstance(reason, str):
            when = subject.when(point) * bool(known)
            text = f"only trials judge the loop{when}, and no poles, as {reason}."
            findings.append(Finding("note", _SUBJECT, text))
            break
    radii = [abs(known[p].worst.slowest) if p in known else math.nan for p in subject.distinct]
    rows = [
        [subject.time(point.time), subject.active_set(point), number(radius)]
        for point, radius in zip(subject.distinct, radii, strict=True)
    ]
    table = Table(["from", "active set", "largest pole"], rows, 2, "Operating points")
    data = [
        {"time": point.time, "active_set": subject.active_set(point), "largest_pole": radius}
        for point, radius in zip(subject.distinct, radii, strict=True)
    ]
    findings += [Finding("warn", "Settings:", warning) for warning in subject.parts.warnings]
    findings += _uncorrected(subject) + _left_out(subject)
    return Topic("stability", "Stability", findings, [table], {"points": data})


def _verdict(subject: Subject, known: Mapping[Point, Modes]) -> Finding:
    point = max(known, key=lambda p: _badness(known[p]))
    modes, poles = known[point], known[point].worst
    when = subject.when(point) if len(known) > 1 else ""
    if not poles.is_stable:
        if modes.is_unstable:
            text = f"the loop is unstable with the plant's dynamics{when}, as its poles prove: "
            return Finding("fail", _SUBJECT, f"{text}{_growth(subject, poles)}.", TRIED)
        side = "on" if poles is modes.held else "off"
        where = "move one way" if modes.is_one_sided else f"are {side} their limits"
        text = (
            f"with {subject.active_set(point)}{when}, the loop is unstable only while the "
            f"inputs {where}: {_growth(subject, poles)}."
        )
        if subject.trials.are_damped:
            text = f"the poles decide nothing with {subject.active_set(point)}{when}, as they grow"
            text += f" only while the inputs {where}. The loop settles in every trial."
            return Finding("note", _SUBJECT, text)
        return Finding("warn", _SUBJECT, f"{text} It may cycle.", TRIED)
    for point, modes in known.items():
        if (root := modes.free.ringing) is not None:
            period = modes.free.period(root)
            lost = percent(1 - abs(root) ** (period / modes.free.step))
            text = (
                f"the loop is stable but rings{subject.when(point) if len(known) > 1 else ''}: a "
                f"swing with a period of {subject.time(period)} loses only {lost} in a cycle."
            )
            return Finding("warn", _SUBJECT, text, TRIED)
    scope = f" at its {len(known)} operating points" if len(known) > 1 else ""
    text = f"while no limit binds in the optimizer, its poles prove the loop stable{scope}."
    if abs(poles.slowest) > 0.05:
        text += f" Slowest time constant: {subject.time(poles.time_constant(poles.slowest))}."
    return Finding("pass", _SUBJECT, text)


def _with_trial(by_poles: Finding, tried: Finding) -> Finding:
    """One verdict from both. The worse comes first."""
    if by_poles.level == "pass":
        return replace(tried, text=f"{tried.text} Its poles are stable while no limit binds.")
    first, second = sorted((by_poles, tried), key=lambda f: f.level != "fail")
    level: Level = "fail" if first.level == "fail" else "warn"
    return Finding(
        level,
        _SUBJECT,
        f"{first.text} {second.text[0].upper()}{second.text[1:]}",
        first.remedy or second.remedy,
    )


def _badness(modes: Modes) -> tuple[bool, bool, float]:
    return modes.is_unstable, not modes.is_stable, abs(modes.worst.slowest)


def _uncorrected(subject: Subject) -> list[Finding]:
    """Its error is a pole at 1, which the poles' verdict would pass."""
    if not (caveat := subject.parts.estimator.caveat):
        return []
    return [Finding("warn", "Estimator:", f"expect an offset or worse: {caveat[0]}.", caveat[1])]


def _growth(subject: Subject, poles: Poles) -> str:
    period, constant = poles.period(poles.slowest), poles.time_constant(poles.slowest)
    what = f"a swing with a period of {subject.time(period)}" if period < math.inf else "an error"
    if math.isinf(constant):
        return f"{what} never dies away"
    doubling = constant * math.log(2)
    unseen = ", too slowly to show in this run" * (doubling > subject.scenario.spec.time.duration)
    return f"{what} doubles in {subject.time(doubling)}{unseen}"


def _left_out(subject: Subject) -> list[Finding]:
    spec, gaps = subject.scenario.spec, []
    if (unplayed := subject.trials.unplayed_from) is not None:
        gaps.append(f"the events from time {subject.time(unplayed)} on")
    if subject.unreviewed_from is not None and subject.unreviewed_from != unplayed:
        gaps.append(f"the poles and margins from time {subject.time(subject.unreviewed_from)} on")
    if any(isinstance(m, Modes) and not m.free.are_all for m in subject.modes.values()):
        gaps.append("quick ringing, as only the slowest poles of so large a loop are sought")
    if (cut := subject.trials.cut_from) is not None:
        gaps.append(f"the course of a long ramp or profile after time {subject.time(cut)}")
    is_tried = any(trial.parameters or trial.fails for trial in subject.trials.done)
    if spec.uncertainty and not is_tried:
        gaps.append("other plants of the uncertainty while limits bind")
    if not gaps:
        return []
    return [
        Finding(
            "note", "Scope:", f"not reviewed: {'; '.join(gaps)}.", "Use mpcsim run and compare."
        )
    ]
