"""Is the unconstrained loop stable with the plant's true dynamics?"""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

from ...controllers.analysis.modes import Modes, modes_at
from ...controllers.analysis.points import Point
from ...controllers.analysis.poles import Poles
from ...controllers.parts import Parts
from ...plants.dynamics import LinearDynamics
from ...plants.settings import SettingError
from ...plants.variation import Variation
from ..results.findings import Finding, Level, Table, number
from .subject import Subject
from .topic import Topic
from .wording import percent

_SUBJECT = "Stability:"
# Each try repeats the trial runs, which on a larger unit take up to a minute.
_MOST_STATES_TO_TUNE, _MOST_CHANNELS_TO_TUNE = 500, 100


def stability_topic(subject: Subject) -> Topic:
    """The poles at each active set, and what the review leaves out."""
    known = {point: modes for point, modes in subject.modes.items() if isinstance(modes, Modes)}
    findings = [_verdict(subject, known)] if known else []
    for point, reason in subject.modes.items():
        if isinstance(reason, str):
            text = f"not known{subject.when(point) * bool(known)}, as {reason}."
            remedy = "Only a simulation can tell: use mpcsim run, or mpcsim compare."
            findings.append(Finding("warn", _SUBJECT, text, remedy))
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
    if modes.growth is not None:
        doubling = subject.parts.design.period * math.log(2) / math.log(modes.growth.factor)
        text = (
            f"the loop is unstable where it rests on its limits, with {subject.active_set(point)}"
            f"{when}: as they bind, a small upset doubles in {subject.time(doubling)}."
        )
        if not modes.is_unstable:
            text += " It does so one way only, so the loop may burst or find another rest."
        remedy = _remedy(subject, known, poles)
        return Finding("fail" if modes.is_unstable else "warn", _SUBJECT, text, remedy)
    if not poles.is_stable:
        level: Level = "fail"
        text = f"the loop is unstable with the plant's dynamics{when}: {_growth(subject, poles)}."
        if not modes.is_unstable:
            level, side = "warn", "on" if poles is modes.held else "off"
            where = "move one way" if modes.is_one_sided else f"are {side} their limits"
            text = (
                f"with {subject.active_set(point)}{when}, the loop is unstable only while the "
                f"inputs {where}: {_growth(subject, poles)}. It may cycle."
            )
        return Finding(level, _SUBJECT, text, _remedy(subject, known, poles))
    for point, modes in known.items():
        if (root := modes.free.ringing) is not None:
            period = modes.free.period(root)
            lost = percent(1 - abs(root) ** (period / modes.free.step))
            text = (
                f"the loop is stable but rings{subject.when(point) if len(known) > 1 else ''}: a "
                f"swing with a period of {subject.time(period)} loses only {lost} in a cycle."
            )
            return Finding("warn", _SUBJECT, text, _remedy(subject, known, modes.free))
        if modes.rings_on_limits:
            text = (
                f"the loop rings where it rests on its limits, with {subject.active_set(point)}"
                f"{subject.when(point)}: as they bind, a small swing hardly dies away."
            )
            return Finding("warn", _SUBJECT, text, _remedy(subject, known, modes.free))
    scope = f" at its {len(known)} operating points" if len(known) > 1 else ""
    loop = "the loop" if subject.lp else "away from its limits, the loop"
    text = f"{loop} is stable with the plant's dynamics{scope}."
    if abs(poles.slowest) > 0.05:
        text += f" Slowest time constant: {subject.time(poles.time_constant(poles.slowest))}."
    return Finding("pass", _SUBJECT, text)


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


def _remedy(subject: Subject, known: Mapping[Point, Modes], poles: Poles) -> str:
    """The mildest single change that is found to damp the loop at every point."""
    spec = subject.scenario.spec
    is_small = len(poles.roots) <= _MOST_STATES_TO_TUNE and poles.are_all
    if is_small and len(spec.u) * len(spec.y) <= _MOST_CHANNELS_TO_TUNE:
        for change, parts in _detuned(subject):
            loops = (modes_at(parts, point) for point in known)
            if all(modes.is_damped for modes in loops):
                return f"{change}: that makes it stable and damped."
    if math.isinf(poles.period(poles.slowest)) and not poles.is_stable:
        return (
            "Detuning only slows this. Correct the model where the plant answers the other way, "
            "leave its weakest directions alone, and control every unstable mode."
        )
    return "Correct the model's gains and dead times, or retune the estimator and the optimizer."


def _detuned(subject: Subject) -> Iterator[tuple[str, Parts]]:
    settings, parts = subject.scenario.spec.controllers[subject.name], subject.parts
    design, augmented = parts.design, parts.estimator.augmented
    for advice, estimator in settings.estimator.detuned(design):
        yield advice, replace(parts, estimator=estimator.build(design))
    for advice, optimizer in settings.optimizer.detuned(design):
        with suppress(SettingError):
            built = optimizer.build(design, augmented, parts.has_target)
            yield advice, replace(parts, optimizer=built)


def _left_out(subject: Subject) -> list[Finding]:
    spec, gaps = subject.scenario.spec, []
    if subject.unreviewed_from is not None:
        gaps.append(f"the events from time {subject.time(subject.unreviewed_from)} on")
    if any(isinstance(m, Modes) and not m.free.are_all for m in subject.modes.values()):
        gaps.append("quick ringing, as only the slowest poles of so large a loop are sought")
    if any(event.sensor or event.valve for event in spec.events):
        gaps.append("sensor and valve faults")
    if any(hasattr(value, "times") for event in spec.events for _, _, value in event.changes):
        gaps.append(
            "the course of a profile, but for its values just before each event and the end"
        )
    if not isinstance(spec.plant, Variation | LinearDynamics):
        gaps.append("the plant's nonlinearity, as it is linearised at the nominal values")
    if not gaps:
        return []
    return [Finding("note", "Scope:", f"not reviewed: {'; '.join(gaps)}.", "A run shows these.")]
