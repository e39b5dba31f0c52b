"""Changes to a controller, each offered only once it has been tried and has worked."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from ...controllers.analysis.modes import Modes, modes_at, target_gain
from ...controllers.law import linear_law
from ...controllers.robustness.loop import Robustness
from ...controllers.stack import Stack
from ...controllers.targets.lp import Lp, RobustLp
from ...plants.dynamics import ProcessError
from ...plants.settings import SettingError
from .offsets import offset_in
from .robustness import judged_outputs
from .subject import Subject
from .trial_set import Trials

_MOST_WORK = 25_000  # in periods of a small controller, after which no new try starts
_MOST_SWEEPS, _WIDEST_STRIDE = 8, 3
_WORK_ON_POLES = 3e-5  # for each cube of a loop's states

Change = tuple[str, dict[str, Any]]


class OverBudgetError(Exception):
    """The next try would take a search beyond its `budget`, in periods of a small controller."""


def damping_remedy(subject: Subject, budget: float = math.inf) -> str:
    """The mildest single change with which the loop is damped at every point, and settles."""
    if any(trial.fails and trial.loop.plant.has_faults for trial in subject.trials.done):
        return (
            "A valve or a sensor has a fault then. Mend that, as detuning only slows such a cycle."
        )
    known = {point: modes for point, modes in subject.modes.items() if isinstance(modes, Modes)}

    def cures(stack: Stack, trials: Trials) -> bool:
        if not all(modes_at(stack.parts, point, screening=True).is_damped for point in known):
            return False
        return trials.run_corners(subject.lacks_poles).are_damped

    # With damped poles the limits are to blame, and softer ones are the surest cure.
    is_damped = all(modes.is_damped for modes in known.values())
    advice, count = _first_that(cures, subject, _gentler(subject), budget, limits_first=is_damped)
    if advice:
        return f"{advice}: in a trial, that made it stable and damped."
    tried = f"No gentler tuning that was tried cures it ({count} in all). " * bool(count)
    failed = next((trial for trial in subject.trials.done if trial.fails), None)
    if failed is not None and failed.parameters:
        return f"{tried}Narrow the uncertainty with a plant test, or change the design."
    if subject.plant_is_model:
        return f"{tried}The plant is the model, so the fault lies in the design or the limits."
    # Only as much is run as it takes to meet the same trouble.
    on_model = subject.trials_on_model
    on_model = on_model.run_own() if failed is not None and failed.is_own else on_model.run()
    if all(trial.comes_to_rest for trial in on_model.done):
        return f"{tried}It settles when the plant is the model, so correct the model."
    return f"{tried}It does not settle even when the plant is the model, so change the design."


def robust_remedy(subject: Subject, budget: float = math.inf) -> str:
    """The mildest single change that is proved robust at every point, and with which it settles."""
    loops = {p: loop for p, loop in subject.model_loops.items() if not isinstance(loop, str)}
    weight, sweeps = subject.scenario.spec.performance, iter(range(_MOST_SWEEPS))

    def cures(stack: Stack, trials: Trials) -> bool:
        for point in loops:
            law = linear_law(stack.parts, point.goals, target_gain(stack.parts, point))
            loop = Robustness(stack.parts.design, law)
            if (
                any(map(loop.is_broken_like, subject.unstable_plants))
                or not loop.is_nominally_stable
            ):
                return False
            if next(sweeps, None) is None:
                return False
            goal = None if weight is None else (weight, judged_outputs(point))
            if (goal or loop.loop.is_uncertain) and loop.margin(goal).verdict != "robust":
                return False
        return trials.run().are_damped

    advice, _ = _first_that(cures, subject, _gentler(subject, targets=False), budget)
    if advice:
        return f"{advice}: mu then proves it robust."
    return "No single change of the tuning that was tried makes it robust. Narrow the uncertainty."


def offset_remedy(subject: Subject, budget: float = math.inf) -> str:
    """The first change that leaves no offset on a perfect model."""

    def cures(stack: Stack, trials: Trials) -> bool:
        return trials.run().are_damped and offset_in(trials, stack.parts) is None

    advice, _ = _first_that(cures, subject, _offset_free(subject), budget, on_model=True)
    if advice:
        return f"{advice}: in a trial, that removed it."
    return "No change of the weights, the horizon or the target that was tried removes it."


def _first_that(
    cures: Callable[[Stack, Trials], bool],
    subject: Subject,
    changes: Iterator[Change],
    budget: float,
    *,
    on_model: bool = False,
    limits_first: bool = False,
) -> tuple[str, int]:
    """The advice, or none, and how many changes were tried."""
    scenario, work, count = subject.scenario, 0.0, 0
    settings: dict[str, Any] = {**dict(scenario.spec.controllers[subject.name]), "monitors": []}
    truth = subject.model_truth if on_model else scenario.truth
    # A large loop has the time for few tries, which are then spread from mild to strong.
    waiting = list(changes)
    stride = min(max(int(len(waiting) * subject.trials.work / _MOST_WORK), 1), _WIDEST_STRIDE)
    first = [each for each in waiting if limits_first and _softens(subject, each)]
    waiting = [each for each in waiting if each not in first]
    for advice, change in first + waiting[min(stride, len(waiting)) - 1 :: stride]:
        if work > _MOST_WORK:
            break
        if work + subject.trials.work + (count + 1) * _work_on_poles(subject) > budget:
            raise OverBudgetError
        with suppress(SettingError, ProcessError):
            stack = Stack(scenario.model, **settings | change)
            trials = Trials(scenario, subject.name, stack, truth, strict=True)
            count += 1
            if cures(stack, trials):
                return advice, count
            work += trials.work
    return "", count


def _work_on_poles(subject: Subject) -> float:
    """Plant and estimator each have the model's states, and the law about one for each signal."""
    design = subject.parts.design
    return _WORK_ON_POLES * (2 * design.system.states + len(design.signals.uy)) ** 3


def _softens(subject: Subject, change: Change) -> bool:
    stated = subject.scenario.spec.controllers[subject.name].optimizer
    changed = change[1].get("optimizer", stated)
    return getattr(changed, "softness", None) != getattr(stated, "softness", None)


def _gentler(subject: Subject, targets: bool = True) -> Iterator[Change]:
    settings, design = subject.scenario.spec.controllers[subject.name], subject.parts.design
    for key in ("estimator", "optimizer"):
        for advice, part in getattr(settings, key).detuned(design):
            yield advice, {key: part}
    if targets and isinstance(settings.target, Lp) and subject.scenario.spec.uncertainty:
        robust = RobustLp(costs=settings.target.costs, period=settings.target.period)
        yield "Use robust_lp as the target", {"target": robust}


def _offset_free(subject: Subject) -> Iterator[Change]:
    settings, design = subject.scenario.spec.controllers[subject.name], subject.parts.design
    if settings.target is None and subject.parts.optimizer.tuning is not None:
        yield "Add target: {type: lp}", {"target": Lp()}
    for key in ("estimator", "optimizer"):
        for advice, part in getattr(settings, key).without_offset(design):
            yield advice, {key: part}
