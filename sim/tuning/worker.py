"""What a worker does with a tuning."""

import copy
import math
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from ...controllers.estimators.observer import as_sensed
from ...controllers.parts import NoLinearLawError
from ...controllers.poles import loop_poles
from ...controllers.stack import Stack
from ...plants.external import ExternalDynamics
from ...plants.settings import SettingError
from ..results.runner import run_controllers
from ..review.external import on_model
from ..review.review import topics_of
from ..review.subject import Subject
from ..scenario.rewriting import put
from ..scenario.scenario import Scenario, Truth
from ..study.job import Answer
from ..study.worker import truth_of, unpacked
from .space import Changes
from .tasks import Draw, Examination, Race

Row = dict[str, Any]

_MOST_SCREENED_STATES = 300  # beyond which the poles cost more than a run
_QUICK_TOPICS = ("stability", "horizon", "robustness")


def carry_out(task: Race | Examination) -> Answer:
    """A tuning that cannot be designed gives one row, with the `error`."""
    with unpacked(task.parcel) as stated, np.errstate(all="ignore"):
        try:
            scenario = _tuned(stated, task.controller, task.changes)
        except SettingError as error:
            return Answer(task.key, [{"error": str(error)}], b"")
        if isinstance(task, Race):
            truths = [_truth(stated, plant) for plant in task.plants]
            return Answer(task.key, list(_race(scenario, task, truths)), b"")
        return Answer(task.key, [_examine(scenario, task)], b"")


def _tuned(stated: Scenario, name: str, changes: Changes) -> Scenario:
    """The scenario with one controller designed anew. It shares all else."""
    settings = stated.spec.controllers[name]
    data = copy.deepcopy(stated.data["controllers"][name])
    for key, value in changes.items():
        put(data, key, value)
    parts = {part: getattr(settings, part).model_validate(data[part]) for part, *_ in changes}
    settings = settings.model_copy(update={**parts, "monitors": []})
    spec = stated.spec.model_copy(
        update={"controllers": stated.spec.controllers | {name: settings}}
    )
    scenario = Scenario(spec, stated.data, stated.source, objects=stated.objects)
    scenario.model, scenario.timeline = stated.model, stated.timeline
    scenario.stacks = stated.stacks | {name: Stack(stated.model, **dict(settings))}
    return scenario


@lru_cache(maxsize=64)
def _truth(scenario: Scenario, plant: Draw) -> Truth:
    return truth_of(scenario, dict(plant.values), plant.seed)


def _race(scenario: Scenario, task: Race, truths: list[Truth]) -> Iterator[Row]:
    if task.screens:
        drawn = {k: truth for k, truth in enumerate(truths) if task.plants[k].values}
        poles = _largest_poles(Subject(scenario, task.controller), drawn)
        if unstable := {k: pole for k, pole in poles.items() if pole > 1}:
            yield from ({"plant": k, "pole": pole} for k, pole in unstable.items())
            return
    for k, truth in enumerate(truths):
        (run,), _ = run_controllers(scenario, truth, [task.controller])
        scores = task.objective.scores(run.metrics)
        yield {"plant": k, **scores}
        if any(scores.get(name, -math.inf) > most for name, most in task.cutoffs.items()):
            return


def _largest_poles(subject: Subject, truths: dict[int, Truth]) -> dict[int, float]:
    """With each plant, of the loops that mu would judge. None if there is no linear law."""
    design, spec, poles = subject.parts.design, subject.scenario.spec, dict[int, float]()
    if not truths or design.system.states > _MOST_SCREENED_STATES:
        return poles
    loops = {id(loop): loop for loop in subject.model_loops.values() if not isinstance(loop, str)}
    for k, truth in truths.items() if loops else ():
        system = truth.dynamics.linearised(spec, spec.time.sample)
        plant = as_sensed(system.every(round(design.period / spec.time.sample)), design)
        with suppress(NoLinearLawError):
            found = [loop_poles([loop.feedback], plant, design.period) for loop in loops.values()]
            poles[k] = max(abs(each.slowest) for each in found)
    return poles


def _examine(scenario: Scenario, task: Examination) -> Row:
    if isinstance(scenario.spec.plant, ExternalDynamics):
        scenario = on_model(scenario)
    subject = Subject(scenario, task.controller)
    topics = topics_of(subject, None if task.is_whole else _QUICK_TOPICS)
    findings = [
        [topic.key, finding.level, f"{finding.subject} {finding.text}"]
        for topic in topics
        for finding in topic.findings
        if finding.level in ("warn", "fail")
    ]
    margins = next((topic.data for topic in topics if topic.key == "robustness"), {})
    return {"findings": findings, **_mu(subject, dict(margins))}


def _mu(subject: Subject, margins: Row) -> Row:
    """Its upper bounds, and the lower one if a plant's steady gains are singular."""
    stability, performance = margins.get("stability"), margins.get("performance")
    row = {"performance": performance["upper"]} if performance else {}
    if stability:
        row["stability"], row["weakest"] = stability["upper"], stability["worst_perturbation"]
        is_static = stability["critical_frequency"] == 0 and stability["lower"] >= 1
        if is_static and not subject.parts.design.system.is_unstable:
            row["singular"] = stability["lower"]
    return row
