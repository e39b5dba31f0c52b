"""Does the loop rest off a setpoint that it could reach, even on a perfect model?"""

from typing import NamedTuple

from ...controllers.parts import Parts
from ..results.findings import Finding
from .misses import offset
from .rehearsal import Trial
from .subject import Subject
from .topic import TRIED_ON_OFFSET, Topic
from .trial_set import Trials
from .wording import amount


class Offset(NamedTuple):
    trial: Trial
    output: int
    size: float


def offset_topic(subject: Subject) -> Topic | None:
    """None if there is no such offset."""
    found = offset_in(subject.trials, subject.parts)
    if found is not None and not subject.plant_is_model:
        on_model = subject.trials_on_model
        found = offset_in(on_model.run_own(), subject.parts)
        found = found or offset_in(on_model.run(), subject.parts)
    if found is None:
        return None
    spec, (trial, i, size) = subject.scenario.spec, found
    name, unit = spec.y.names[i], spec.y.elements[i].unit
    when = "after an upset" if trial.upset is not None else f"from time {subject.time(trial.time)}"
    text = (
        f"even on a perfect model, {name} rests {amount(size, unit)} off a setpoint that the "
        f"inputs could come nearer to ({when})."
    )
    finding = Finding("warn", "Offset:", text, TRIED_ON_OFFSET)
    if getattr(spec.controllers[subject.name].optimizer, "modes", None):
        finding = Finding("note", "Offset:", f"{text} Its modes leave that error by design.")
    return Topic("offset", "Offset", [finding], data={"output": name, "offset": size})


def offset_in(trials: Trials, parts: Parts) -> Offset | None:
    """The first that the model's gains could at least halve, with nothing else made worse."""
    for trial in trials.done:
        if trial.course.fate != "settles" or trial.parameters or trial.loop.plant.has_faults:
            continue
        # A trial ends early, and a slow approach must not pass for an offset.
        if offset(trial.loop, parts.design.system):
            longer = trials.prolonged(trial)
            if longer.course.fate == "settles" and (
                found := offset(longer.loop, parts.design.system)
            ):
                return Offset(longer, *found)
    return None
