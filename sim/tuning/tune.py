"""Search each controller's settings for the best worst case over the uncertainty."""

import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

from ..results.progress import Progress
from ..scenario.errors import ScenarioError
from ..scenario.loader import ScenarioLike, load
from ..scenario.scenario import Scenario
from ..study.dispatch import Dispatcher, run_together
from ..study.engines import open_engine
from ..study.job import digest
from ..study.journal import JOURNAL, RunJournal, open_journal
from ..study.options import MOST_WORKERS, Options, require_count
from ..study.plan import make_plan
from .field import Field
from .objective import Objective, error_weights
from .outcome import conclude
from .plants import Plants
from .request import Request, request_for
from .search import Search
from .space import Space
from .tuning import Tuning

_OTHER_TASKS = 80  # of one search, about, beside those of CMA-ES


def tune(
    scenario: ScenarioLike,
    *,
    controller: str | Iterable[str] | None = None,
    metric: str | None = None,
    max_travel: float | None = None,
    pin: str | Iterable[str] = (),
    runs: int = 32,
    effort: float = 1.0,
    workers: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: Progress | None = None,
) -> Tuning:
    """Find the settings with the least worst `metric` that pass `check`.

    `controller` names one or several, and by default all are tuned. The worst input travel stays
    within `max_travel`, and the keys in `pin` stay as they are. The result is judged on `runs`
    fresh plants. `effort` multiplies the number of tunings that are tried.

    `workers`, `scheduler` and `progress` are as for `compare`. With `out`, the tuned scenario is
    written to that new file, and `resume` completes a search for it that was cut short.
    """
    loaded, file = load(scenario), None if out is None else Path(out)
    request = request_for(loaded, controller, metric, max_travel, pin, runs, effort)
    return carry_out(loaded, request, workers, scheduler, file, resume, progress)[0]


def carry_out(
    scenario: Scenario,
    request: Request,
    workers: int | None,
    scheduler: str | None,
    file: Path | None,
    resume: bool,
    progress: Progress | None,
) -> tuple[Tuning, list[Path]]:
    """The result, and the files written. The runs behind it stay on disk until those are."""
    require_count("workers", workers, MOST_WORKERS)
    folder = _folder_for(scenario, file, resume)
    point = make_plan(scenario, Options(1)).points[0]
    spaces = {name: Space(scenario, name, request.pins) for name in request.controllers}
    searches = []
    for name, space in spaces.items():
        plants = Plants(scenario, point)
        objective = Objective(request.metric, error_weights(scenario, name), request.max_travel)
        field = Field(point.parcel, name, space, objective, plants.first())
        searches.append((Search(field, space, plants, request.effort, scenario.spec.seed), plants))

    with open_engine(workers, scheduler) as engine:
        if folder is not None:
            folder.mkdir(parents=True, exist_ok=True)
        with open_journal(folder) as journal:
            held = list(map(str, scenario.source.overridden))
            _begin(journal, digest(point.parcel, held), request, folder, resume)
            dispatcher = Dispatcher(journal, engine, progress)
            dispatcher.expect(sum(search.budget + _OTHER_TASKS for search, _ in searches))
            outcomes = run_together(
                [conclude(*each, request.runs) for each in searches], dispatcher.answers
            )
    tuning = Tuning.of(scenario, spaces, dict(zip(spaces, outcomes, strict=True)))
    files = tuning.save(file) if file and any(outcome.is_met for outcome in outcomes) else []
    if folder is not None:
        (folder / JOURNAL).unlink(missing_ok=True)
        with suppress(OSError):  # unless it is empty
            folder.rmdir()
    return tuning, files


def unfinished_folder(file: Path) -> Path:
    """Where the runs of a search for this file wait."""
    return file.with_name(f"{file.name}.unfinished")


def _folder_for(scenario: Scenario, file: Path | None, resume: bool) -> Path | None:
    if file is None:
        if resume:
            raise ScenarioError("resume: give `out`, the file of the search to complete.")
        return None
    if os.path.lexists(file):
        raise ScenarioError(f"{file} exists already. Give another name with --out.")
    if scenario.objects:
        raise ScenarioError(
            "out: a file cannot hold a plant or a part that is a Python object. Leave this out, "
            "and use the result's `scenario`."
        )
    nearest = next(place for place in file.absolute().parents if os.path.lexists(place))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise ScenarioError(f"{nearest} is not a folder that can be written to. Choose another.")
    return unfinished_folder(file)


def _begin(
    journal: RunJournal, scenario: str, request: Request, folder: Path | None, resume: bool
) -> None:
    """Refuse to mix the runs of two different searches."""
    identity = {"scenario": scenario, **asdict(request)}
    if not len(journal):
        journal.begin(identity)
    elif not resume:
        raise ScenarioError(
            f"{folder} holds an unfinished search. Complete it with --resume, or delete it."
        )
    elif changed := [
        key for key, was in (journal.identity or {}).items() if was != identity.get(key)
    ]:
        what = "the scenario or the version of mpcsim" if "scenario" in changed else changed[0]
        raise ScenarioError(
            f"the search in {folder} cannot be resumed: {what} has changed. Repeat the command as "
            "it was, or delete that folder."
        )
