"""Does the loop rest off a setpoint that it could reach, even on a perfect model?"""

from typing import NamedTuple

import numpy as np

from ...controllers.parts import Parts
from ..results.findings import Finding
from ..results.reach import Rest
from .rehearsal import Trial, Trials
from .subject import Subject
from .topic import TRIED_ON_OFFSET, Topic
from .wording import amount

_BAND = 0.03  # of how far the output moved, or was asked to


class Offset(NamedTuple):
    trial: Trial
    output: int
    size: float


def offset_topic(subject: Subject) -> Topic | None:
    """None if there is no such offset."""
    found = offset_in(subject.trials, subject.parts)
    if found is not None and not subject.plant_is_model:
        found = offset_in(subject.trials_on_model.run(), subject.parts)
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
        if _offset(trial, parts) and (found := _offset(trials.prolonged(trial), parts)):
            return found
    return None


def _offset(trial: Trial, parts: Parts) -> Offset | None:
    design, loop, goals = parts.design, trial.loop, trial.loop.stack.goals
    m, nominal = len(design.signals.u), design.signals.y.nominal
    outputs = loop.values[m:] - nominal
    errors = np.where(goals.tracked, goals.reference - outputs, 0.0)
    ranges = np.maximum((loop.highest - loop.lowest)[m:], np.abs(goals.reference))
    bands = _BAND * np.maximum(ranges, 0.1 * loop.largest * loop.scales[m:])
    missed = (np.abs(errors) > bands) & goals.is_read
    if not missed.any() or trial.course.fate != "settles":
        return None
    limits = np.array([goals.output_lower, goals.output_upper]) - outputs
    wanted = np.where(goals.tracked, errors, [[-np.inf], [np.inf]])
    lower = np.maximum(np.minimum(limits[0], 0), np.minimum(wanted[0], 0))
    upper = np.minimum(np.maximum(limits[1], 0), np.maximum(wanted[1], 0))
    rest = Rest(design.system, goals, loop.values[:m], ~goals.manual, *np.split(loop.scales, [m]))
    least = rest.least_misses(lower, upper, wanted, missed / bands)
    gains = missed * (np.abs(errors) - least) / np.maximum(bands, np.abs(errors) / 2)
    if gains.max() > 1:
        return Offset(trial, int(gains.argmax()), float(abs(errors[gains.argmax()])))
    return None
