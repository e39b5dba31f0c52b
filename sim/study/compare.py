"""Run every controller of a scenario over its uncertainty set, or over a sweep."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from ..results.progress import Progress
from ..results.staging import require_usable
from ..scenario.errors import ScenarioError
from ..scenario.loader import ScenarioLike, read
from ..version import version
from .bands import bands
from .conduct import Conductor
from .dispatch import Dispatcher
from .engines import open_engine
from .folder import FILES, holds_study, open_study, save_tables
from .journal import JOURNAL, open_journal
from .options import MOST_WORKERS, Options, plain_sweep, require_count
from .plan import Plan, make_plan
from .resume import identity_of, inherit, require_same
from .study import Record, Study, finish_folder


def compare(
    scenario: ScenarioLike,
    runs: int | None = None,
    *,
    sampling: str | None = None,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    worst_case: bool = False,
    metric: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: Progress | None = None,
) -> Study:
    """Run the controllers against the same `runs` plants, with the same noise.

    The result's `runs` is a DataFrame with a row for each run and controller.

    `runs` is 200 by default, and `sampling` is "sobol" or "corners". `sweep` maps one or two keys
    of the scenario to their values; without `runs`, each point meets the scenario's own plant.
    `worst_case` searches the real parameters for each controller's highest `metric`.

    The work goes to `workers` processes (by default one for each core), or to the Dask cluster at
    the address `scheduler`. The results do not depend on which. With `out`, runs are saved in
    that folder as they finish, and `resume` completes a study that was cut short there.
    `progress` is called with the runs done and their total.
    """
    options = Options(runs, sampling, plain_sweep(sweep), bool(worst_case), metric)
    folder = None if out is None else Path(out)
    study = measure(scenario, options, workers, scheduler, folder, resume, progress)
    if folder is not None:
        finish_folder(study, folder)
    return study


def measure(
    scenario: ScenarioLike,
    options: Options,
    workers: int | None,
    scheduler: str | None,
    folder: Path | None,
    resume: bool,
    progress: Progress | None,
) -> Study:
    """Make the runs and save their tables. Nothing is drawn."""
    require_count("workers", workers, MOST_WORKERS)
    loaded = read(scenario)
    if resume and folder is None:
        raise ScenarioError("resume: give `out`, the folder of the study to complete.")
    if resume and loaded.objects:
        raise ScenarioError(
            "resume: a change to a plant or a part that is a Python object would go unseen. Put "
            "its code in a file, and give it as {type: python, file: NAME.py}."
        )
    begun, finished = (None, None) if folder is None else _inspect(folder, resume)
    plan = make_plan(loaded, inherit(options, begun) if begun else options)
    record = _record(plan)
    identity = identity_of(loaded, record)
    if begun:
        require_same(begun, identity, folder)
    if finished is not None:
        return finished

    with open_engine(workers, scheduler) as engine:
        if folder is not None:
            folder.mkdir(parents=True, exist_ok=True)
        with open_journal(folder) as journal:
            if len(journal):  # another process may have been here since the inspection
                require_same(journal.identity or identity, identity, folder)
            else:
                journal.begin(identity)
            tables = Conductor(plan, Dispatcher(journal, engine, progress)).tables()
            traced = 0 if plan.options.sweep else plan.options.runs
            percentiles = bands(loaded.spec, journal, traced) if traced else pd.DataFrame()
            study = Study(loaded, *tables, percentiles, record)
            if folder is not None:
                save_tables(study, folder)
    if folder is not None:
        (folder / JOURNAL).unlink(missing_ok=True)
    return study


def _record(plan: Plan) -> Record:
    points = [point.overrides for point in plan.points]
    return Record(plan.options, points, plan.held, plan.notes, version())


def _inspect(folder: Path, resume: bool) -> tuple[dict[str, Any] | None, Study | None]:
    """The identity of the study to resume, if there is one, and that study if it is finished."""
    require_usable(folder, FILES)
    if (folder / JOURNAL).exists():
        with open_journal(folder) as journal:
            if len(journal) and not resume:
                raise ScenarioError(
                    f"{folder} holds an unfinished study, with {len(journal)} runs done. Complete "
                    f"it with --resume, choose another folder, or delete {folder / JOURNAL}."
                )
            return journal.identity if resume else None, None
    if resume and holds_study(folder):
        study = open_study(folder)
        return identity_of(study.scenario, study.record), study
    return None, None
