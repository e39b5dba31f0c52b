"""Will the target cycle, with the stated plant and with others that the uncertainty allows?"""

import math
from collections.abc import Mapping

import numpy as np

from ...controllers.analysis.cycling import Cycling, cycling_at, most_harmful_gain, worst_cycling
from ...controllers.analysis.modes import Modes
from ...controllers.analysis.points import Point, bias_share
from ...controllers.analysis.rest import Rest
from ...controllers.targets.basis import listed
from ...controllers.targets.gain_set import Corner
from ...controllers.targets.layer import LpTarget
from ..results.findings import LEVELS, Finding, Level, Table, number
from .subject import Subject
from .topic import TRIED, Topic
from .wording import root

_SUBJECT = "Cycling:"
_ASSUMPTION = (
    "A multiplier is what each solve of the target does to an error, if the plant settles in "
    "between and the active set stays. The worst is sought among corners of the uncertainty."
)


def cycling_topic(subject: Subject) -> Topic | None:
    """None without an LP target, and for a plant that does not come to rest by itself."""
    target = subject.lp
    points = {p: p.rest for p in subject.distinct if p.rest is not None}
    if target is None or not points:
        return None
    if not all(point.plant.is_stable for point in points) or len(target.steady.rates):
        text = "the plant or the model does not settle by itself, so no multiplier applies."
        finding = Finding("note", _SUBJECT, text, "Go by the verdict on stability.")
        return Topic("cycling", "Cycling", [finding, *_setpoints_first(subject, target)])

    share, corners = bias_share(subject.parts), subject.corners
    stated = {p: cycling_at(target, r, p.plant.steady.gains, share) for p, r in points.items()}
    verdicts = [_verdict(subject, target, p, rest, stated[p]) for p, rest in points.items()]
    findings = [max(verdicts, key=lambda finding: LEVELS.index(finding.level))]
    if findings[0].level == "pass":
        findings = [verdicts[int(np.argmax([abs(c.multiplier) for c in stated.values()]))]]
    worst = {p: worst_cycling(target, r, corners, share) for p, r in points.items() if corners}
    if worst and findings[0].level != "fail":
        findings.append(_over_the_set(subject, target, worst))

    findings += _setpoints_first(subject, target)

    data, rows = [], []
    for point, cycling in stated.items():
        cases = {"plant": cycling} | ({"worst_corner": worst[point][0]} if worst else {})
        data.append({"time": point.time} | {k: _data(subject, c) for k, c in cases.items()})
        rows += [
            [
                subject.time(point.time),
                k.replace("_", " "),
                root(c.multiplier),
                _filters(subject, c),
            ]
            for k, c in cases.items()
        ]
    table = Table(["from", "gains of", "multiplier", "filters that settle"], rows, 2, "Cycling")
    return Topic("cycling", "Cycling", findings, [table, _ASSUMPTION], {"points": data})


def _verdict(
    subject: Subject, target: LpTarget, point: Point, rest: Rest, cycling: Cycling
) -> Finding:
    """The true dynamics have the last word, wherever they are known."""
    modes, settles = subject.modes[point], point.plant.settles
    when = subject.when(point) if len(subject.distinct) > 1 else ""
    where = f"with {subject.active_set(point)}{when}"
    claim = f"each solve multiplies an error by {root(cycling.multiplier)}"
    if not settles:
        claim = f"the steady-state multiplier is {root(cycling.multiplier)}"
    gain = _wrong_gain(subject, target, point, rest)
    swings = any(trial.is_own and trial.fails for trial in subject.trials.done)
    if cycling.largest_filter == 0 or (rest.repelled and rest.target.shortfalls):
        text = f"{where}, the plant answers against the model, so the target runs away."
        return Finding(_level(subject, not rest.is_one_sided), _SUBJECT, text, gain)
    if cycling.settles and (rest.trapped or not rest.found):
        text = f"the target would rest {where}, but it swings between other active sets instead."
        if not rest.found:
            text = f"no steady state was found at which the target would rest{when}."
        return _doubt(subject, text, rest.trapped and _moves_at_once(subject), gain)
    if cycling.settles:
        if swings or (isinstance(modes, Modes) and modes.is_unstable):
            text = f"the gains alone would settle (multiplier {root(cycling.multiplier)})."
            return Finding("note", _SUBJECT, text, "The trouble lies in the dynamics.")
        return Finding("pass", _SUBJECT, f"{where}, {claim}.")

    if isinstance(modes, Modes) and modes.is_stable and not swings:
        text = f"{where}, {claim}. Yet with the true dynamics, the loop is stable."
        return Finding("note", _SUBJECT, text, f"Check again before tuning it faster. {gain}")
    is_sure = modes.is_unstable if isinstance(modes, Modes) else settles and _moves_at_once(subject)
    is_sure |= swings
    text = f"the target {'will' if is_sure else 'may'} cycle: {where}, {claim}."
    if settles:
        text += f" It would settle with a bias filter {_filters(subject, cycling)}."
    return _doubt(subject, text, is_sure, gain)


def _level(subject: Subject, is_sure: bool) -> Level:
    """What the steady state leaves open, the trials decide."""
    return "fail" if is_sure else "note" if subject.trials.are_damped else "warn"


def _doubt(subject: Subject, text: str, is_sure: bool, gain: str) -> Finding:
    if (level := _level(subject, is_sure)) == "note":
        return Finding(level, _SUBJECT, f"{text} Yet it settles in every trial.")
    return Finding(level, _SUBJECT, text, f"{TRIED} {gain}".strip())


def _over_the_set(
    subject: Subject, target: LpTarget, worst: Mapping[Point, tuple[Cycling, Corner]]
) -> Finding:
    point = min(worst, key=lambda p: (worst[p][0].largest_filter, -abs(worst[p][0].multiplier)))
    (cycling, corner), name = worst[point], "Uncertain gains:"
    values = listed([f"{key} = {value:g}" for key, value in corner.parameters.items()], 3)
    where = f"at {values or 'a corner of the uncertainty'}{subject.when(point)}"
    is_safe = target.is_robust and bias_share(subject.parts) == 1
    if is_safe and all(p.plant.settles and not p.goals.tracked.any() for p in subject.points):
        return Finding("pass", name, "every move keeps the limits for all of them.")
    if cycling.largest_filter == 0:
        text = f"{where}, the plant would answer against the model, and no filter would settle."
        return Finding("warn", name, text, "Narrow the uncertainty with a plant test.")
    multiplier = root(cycling.multiplier)
    if cycling.settles:
        return Finding("pass", name, f"the worst multiplier at their corners is {multiplier}.")
    text = f"{where}, the multiplier would be {multiplier}"
    if point.plant.settles:
        remedy = f"A bias filter {_filters(subject, cycling)} settles at every corner."
        return Finding("warn", name, f"{text}, and the target would cycle.", remedy)
    text += ", if the plant settled between solves. It does not, so this decides nothing."
    return Finding("note", name, text, "Use mpcsim compare to try such plants.")


def _setpoints_first(subject: Subject, target: LpTarget) -> list[Finding]:
    """What the order of setpoints and robust limits risks."""
    has_setpoints = any(point.goals.tracked.any() for point in subject.points)
    if not (target.setpoints_first and has_setpoints):
        return []
    text = (
        "the setpoints come first: a move that they need keeps the limits only for the "
        "model's gains."
    )
    return [Finding("note", "Robust limits:", text)]


def _wrong_gain(subject: Subject, target: LpTarget, point: Point, rest: Rest) -> str:
    """Name the gain whose error adds most to the loop's, if any is wrong."""
    spec, model, plant = subject.scenario.spec, target.steady.gains, point.plant.steady.gains
    i, j = most_harmful_gain(target, rest, plant)
    if math.isclose(model[i, j], plant[i, j], rel_tol=1e-6):
        return ""
    return (
        f"Correct the gain from {spec.u.names[j]} to {spec.y.names[i]}: the model has "
        f"{number(model[i, j], 3)}, and the plant {number(plant[i, j], 3)}."
    )


def _moves_at_once(subject: Subject) -> bool:
    parts, is_slewed = subject.parts, subject.points[0].goals.limits_moves
    is_plain = parts.optimizer.goes_straight_to_target and parts.estimator.bias_filter is not None
    return is_plain and not is_slewed


def _largest_setting(subject: Subject, cycling: Cycling) -> float:
    """The estimator filters every period, and a slow target sees the effect of several."""
    if math.isinf(cycling.largest_filter):
        return math.inf
    return float(1 - (1 - cycling.largest_filter) ** (1 / subject.parts.target_every))


def _filters(subject: Subject, cycling: Cycling) -> str:
    largest = _largest_setting(subject, cycling)
    return "all" if math.isinf(largest) else f"below {number(largest, 3)}" if largest else "none"


def _data(subject: Subject, cycling: Cycling) -> dict[str, object]:
    return {
        "multiplier": {"real": cycling.multiplier.real, "imaginary": cycling.multiplier.imag},
        "settles": cycling.settles,
        "largest_filter": min(_largest_setting(subject, cycling), 1.0),
    }
