"""Run every controller of a scenario."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..loop.closed_loop import ClosedLoop, Outcome
from ..loop.log import Log, RunLog
from ..scenario.loader import ScenarioLike, load
from ..scenario.scenario import Scenario, Truth
from .metrics import measure
from .progress import Progress
from .result import EVENT_COLUMNS, Result


class Run(NamedTuple):
    """One controller's run. Only the first `outcome.rows` of the log are its own."""

    name: str
    log: RunLog
    outcome: Outcome
    metrics: dict[str, Any]


def run(scenario: ScenarioLike, *, progress: Progress | None = None) -> Result:
    """Simulate each controller against its own copy of the plant, with the same noise.

    `progress` is called now and then with the samples done and their total.
    """
    loaded = load(scenario)
    return simulate(loaded, loaded.truth, progress=progress)


def simulate(
    scenario: Scenario,
    truth: Truth,
    controllers: Sequence[str] | None = None,
    progress: Progress | None = None,
) -> Result:
    """Run some of a loaded scenario's controllers (by default all) against any plant."""
    runs, log = run_controllers(scenario, truth, controllers, progress, samples_plans=True)
    events = [{"controller": run.name, **vars(e)} for run in runs for e in run.outcome.events]
    columns = {
        name: np.array([event[name] for event in events], float if kind is float else object)
        for name, kind in EVENT_COLUMNS.items()
    }
    columns |= {name: scenario.timeline.rounded(columns[name]) for name in ("time", "until")}
    table = pd.DataFrame(
        {n: pd.Series(columns[n], dtype=kind) for n, kind in EVENT_COLUMNS.items()}
    )
    result = Result.of(scenario, log.trajectories(), table, {run.name: run.metrics for run in runs})
    result._plans.sampled |= {run.name: run.outcome.plans for run in runs}
    return result


def run_controllers(
    scenario: Scenario,
    truth: Truth,
    controllers: Sequence[str] | None = None,
    progress: Progress | None = None,
    samples_plans: bool = False,
) -> tuple[list[Run], Log]:
    """As `simulate`, without the tables, which take as long to make as a short run."""
    stacks = {name: scenario.stacks[name] for name in controllers or scenario.stacks}
    log, rows, runs = Log(scenario, stacks), scenario.timeline.rows, []
    for number, name in enumerate(stacks):
        record = log.open_run()
        offsets = record.outputs.copy() if any(e.offset for e in scenario.spec.events) else None

        def report(tick: int, done: int = number * rows) -> None:
            if progress is not None:
                progress(done + tick, rows * len(stacks))

        loop = ClosedLoop(scenario, name, truth, record, samples_plans)
        outcome = loop.run(report if progress else None)
        log.close_run(name, outcome.rows)
        runs.append(Run(name, record, outcome, measure(scenario, name, record, offsets, outcome)))
    return runs, log
