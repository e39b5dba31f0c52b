"""What a worker does with a job."""

import json
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from ...controllers.solvers.threads import one_thread
from ...controllers.stack import Stack
from ...plants.variation import Delta, Variation
from ..results.runner import Run, run_controllers
from ..scenario.code import python_sections, with_objects
from ..scenario.errors import ScenarioError
from ..scenario.loader import read
from ..scenario.scenario import Scenario, Truth
from ..version import version
from .bands import trace
from .draws import plant_section
from .job import Answer, Job, Parcel
from .objects import unpack_objects

_UNSEEN_BY_CONTROLLERS = ("name", "description", "seed", "plant", "events")
_NOT_REPEATABLE = ("solve_time_ms", "max_solve_time_ms")

# Controllers have state and the BLAS limit is global, so the threads of a process take turns.
_TURN = threading.RLock()


def carry_out(job: Job) -> Answer:
    """Simulate a job."""
    with unpacked(job.parcel) as scenario:
        truth = truth_of(scenario, job.values, job.seed)
        runs, _ = run_controllers(scenario, truth, job.controllers)
        traced = trace(scenario.spec, runs) if job.traced else b""
        return Answer(job.key, _rows(scenario, runs), traced)


@contextmanager
def unpacked(parcel: Parcel) -> Iterator[Scenario]:
    """The scenario to work on, with one BLAS thread so that every process rounds alike."""
    with _TURN, one_thread():
        yield _unpack(parcel)


def truth_of(scenario: Scenario, values: dict[str, float], seed: int) -> Truth:
    """The plant of a draw."""
    if not values:
        return replace(scenario.truth, seed=seed)
    section = plant_section(scenario, values, seed)
    blocks = {name: Delta(**delta) for name, delta in section.get("blocks", {}).items()}
    return scenario.truth_for(Variation(parameters=section["parameters"], blocks=blocks), seed)


def design_controllers(scenario: Scenario) -> None:
    """Give a scenario its controllers. Those that a sweep leaves alone are not designed again."""
    seen = {key: part for key, part in scenario.data.items() if key not in _UNSEEN_BY_CONTROLLERS}
    with _TURN, one_thread():
        if any(python_sections(seen)):  # their objects are not in the text
            scenario.prepare()
            return
        scenario.stacks = {
            name: _designed(json.dumps({**seen, "controllers": {name: settings}}), name)
            for name, settings in scenario.data["controllers"].items()
        }


@lru_cache(maxsize=128)
def _designed(text: str, name: str) -> Stack:
    return read(json.loads(text)).stacks[name]


@lru_cache(maxsize=8)
def _unpack(parcel: Parcel) -> Scenario:
    if parcel.version != version():
        raise ScenarioError(
            f"a worker has mpcsim {version()}, and this is {parcel.version}. "
            "Install the same version everywhere."
        )
    data = with_objects(json.loads(parcel.text), unpack_objects(parcel.objects))
    scenario = read(data, allow_code=parcel.allows_code)
    design_controllers(scenario)
    scenario.stacks = {name: stack.without_monitors() for name, stack in scenario.stacks.items()}
    return scenario


def _rows(scenario: Scenario, runs: list[Run]) -> list[dict[str, Any]]:
    """All have the same columns, though a run that stopped early may lack some metrics."""
    columns = {key: math.nan for run in runs for key in run.metrics}
    rows = []
    for name, _, outcome, metrics in runs:
        last = math.nan if outcome.status == "finished" else max(outcome.rows - 1, 0)
        stopped_at = float(scenario.timeline.rounded(np.array(last * scenario.spec.time.sample)))
        row = {"controller": name, **columns, **metrics, "stopped_at": stopped_at}
        rows.append({key: cell for key, cell in row.items() if key not in _NOT_REPEATABLE})
    return rows
