"""The `compare` command."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from ..scenario.errors import ScenarioError
from .common import (
    AllowCodeOption,
    JsonOption,
    OutOption,
    ScenarioArgument,
    SetOption,
    Terminal,
    clear_errors,
    drawing,
    load_scenario,
    print_json,
    prints_to_stderr,
    resumable,
    say,
    shell_word,
)
from .progress import progress_bar


def option(name: str, metavar: str | None, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, show_default=False)


_RUNS = option("--runs", "N", "How many plants to draw. Default: 200, or none with --sweep.")
_SAMPLING = option("--sampling", "HOW", "sobol (the default) or corners.")
_SWEEP = option("--sweep", "KEY=V1,V2", "Vary a key of the scenario. Give it twice for a map.")
_WORST_CASE = option("--worst-case", None, "Search for each controller's worst plant.")
_METRIC = option("--metric", "NAME", "What counts as worst, such as iae or limit_violation.")
WORKERS = option("--workers", "K", "How many runs go on at once. Default: one a core.")
SCHEDULER = option("--scheduler", "ADDRESS", "Run on this Dask cluster.")
_RESUME = option("--resume", None, "Complete a study that was cut short.")
_REPLAY = option("--replay", "RUN", "Write a run as a scenario. Give the study's folder.")


def compare(
    scenario: ScenarioArgument,
    runs: Annotated[int | None, _RUNS] = None,
    sampling: Annotated[str | None, _SAMPLING] = None,
    sweeps: Annotated[list[str] | None, _SWEEP] = None,
    worst_case: Annotated[bool, _WORST_CASE] = False,
    metric: Annotated[str | None, _METRIC] = None,
    workers: Annotated[int | None, WORKERS] = None,
    scheduler: Annotated[str | None, SCHEDULER] = None,
    out: OutOption = None,
    resume: Annotated[bool, _RESUME] = False,
    replay: Annotated[int | None, _REPLAY] = None,
    assignments: SetOption = None,
    allow_code: AllowCodeOption = False,
    as_json: JsonOption = False,
) -> None:
    """Run the controllers over the uncertainty set, and write runs.csv and a report."""
    from ..report.study import terminal_sections
    from ..report.terminal import print_sections
    from ..results.folder import REPORT
    from ..results.staging import free_folder, next_archive
    from ..study import compare as studies
    from ..study.folder import summarise
    from ..study.options import Options, plain_sweep
    from ..study.study import finish_folder

    if replay is not None:
        with clear_errors():
            others = runs, sampling, sweeps, worst_case, metric, workers, scheduler, resume
            if any(others) or assignments:
                raise ScenarioError("--replay takes a study's folder, and no option but --out.")
            _write_replay(Path(scenario), replay, out, as_json)
        return
    with clear_errors(), prints_to_stderr():
        sweep = _parse_sweeps(sweeps or [])
        loaded = load_scenario(scenario, assignments, allow_code)
        folder = out or (_last_unfinished if resume else free_folder)(Path(scenario).stem)
        archive = None if resume else next_archive(folder)
        options = Options(runs, sampling, plain_sweep(sweep), worst_case, metric)
        with resumable(lambda: _how_to_resume(folder)), progress_bar("Comparing") as progress:
            study = studies.measure(loaded, options, workers, scheduler, folder, resume, progress)
    if not as_json:
        print_sections(Terminal(), terminal_sections(study))
    with clear_errors(), drawing(folder), progress_bar("Making the figures and the report"):
        finish_folder(study, folder)
    if as_json:
        print_json({**summarise(study), "folder": str(folder)})
    else:
        kept = f" The result that was there has moved to {archive}." if archive else ""
        say(f"Report: {folder / REPORT}{kept}")


def _parse_sweeps(texts: list[str]) -> dict[str, list[Any]]:
    from ..scenario.yaml_text import parse

    sweep: dict[str, list[Any]] = {}
    for text in texts:
        key, _, values = (part.strip() for part in text.partition("="))
        if not key or not values:
            raise ScenarioError(f"--sweep {text}: expected KEY=V1,V2,..., such as seed=1,2,3.")
        if key in sweep:
            raise ScenarioError(f"--sweep {key} is given twice. List all its values once.")
        sweep[key] = parse(f"[{values}]", f"--sweep {key}")[0]
    return sweep


def _last_unfinished(title: str) -> Path:
    from ..results.staging import slug
    from ..study.journal import JOURNAL

    ours = re.compile(rf"{slug(title)}(-\d+)?")
    journals = [f for f in Path("results").glob(f"*/{JOURNAL}") if ours.fullmatch(f.parent.name)]
    if not journals:
        raise ScenarioError(
            f"results/ holds no unfinished study of {title}. Name its folder with --out."
        )
    return max(journals, key=lambda file: file.stat().st_mtime).parent


def _how_to_resume(folder: Path) -> str:
    from ..study.journal import JOURNAL

    hint = f" The finished runs are in {folder}: repeat the command with --resume."
    return hint * (folder / JOURNAL).exists()


def _write_replay(folder: Path, run: int, out: Path | None, as_json: bool) -> None:
    from ..study.folder import open_study, replay_file

    file = replay_file(out or folder, run)
    open_study(folder).replay(run, file)
    if as_json:
        print_json({"file": str(file)})
    else:
        say(f"Wrote {file}. Replay it with: mpcsim run {shell_word(file)}")
