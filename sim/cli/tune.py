"""The `tune` command."""

from pathlib import Path
from typing import Annotated

import typer

from .common import (
    AllowCodeOption,
    ExitStatus,
    JsonOption,
    ScenarioArgument,
    SetOption,
    Terminal,
    clear_errors,
    load_scenario,
    print_json,
    prints_to_stderr,
    resumable,
    say,
    shell_word,
)
from .compare import SCHEDULER, WORKERS, option
from .progress import progress_bar

_OUT = option("--out", "FILE", "The scenario to write. Default: NAME-tuned.yaml.")
_CONTROLLER = option("--controller", "NAME", "Tune this one. Repeat it for several. Default: all.")
_METRIC = option("--metric", "NAME", "What to lower in the worst case, such as iae or peak_error.")
_MAX_TRAVEL = option("--max-travel", "X", "The most input travel on any plant.")
_PIN = option("--pin", "KEY", "Keep a key as it is, such as horizon or move_weights.steam.")
_RUNS = option("--runs", "N", "How many fresh plants judge the result. Default: 32.")
_EFFORT = option("--effort", "X", "Try this many times as many tunings. Default: 1.")
_RESUME = option("--resume", None, "Complete a search that was cut short.")


def tune(
    scenario: ScenarioArgument,
    out: Annotated[Path | None, _OUT] = None,
    controllers: Annotated[list[str] | None, _CONTROLLER] = None,
    metric: Annotated[str | None, _METRIC] = None,
    max_travel: Annotated[float | None, _MAX_TRAVEL] = None,
    pins: Annotated[list[str] | None, _PIN] = None,
    runs: Annotated[int, _RUNS] = 32,
    effort: Annotated[float, _EFFORT] = 1.0,
    workers: Annotated[int | None, WORKERS] = None,
    scheduler: Annotated[str | None, SCHEDULER] = None,
    resume: Annotated[bool, _RESUME] = False,
    assignments: SetOption = None,
    allow_code: AllowCodeOption = False,
    as_json: JsonOption = False,
) -> None:
    """Find the tunings with the best worst case that pass check, and write them as a scenario."""
    from ..report.terminal import print_sections
    from ..report.tuning import tuning_sections
    from ..results.folder import summary_header
    from ..tuning.request import request_for
    from ..tuning.tune import carry_out, unfinished_folder

    out = out or Path(f"{Path(scenario).stem}-tuned.yaml")
    with clear_errors(), prints_to_stderr():
        loaded = load_scenario(scenario, assignments, allow_code)
        for note in loaded.notes:
            say(note)
        request = request_for(loaded, controllers, metric, max_travel, pins or (), runs, effort)
        hint = " The finished runs are kept: repeat the command with --resume."
        with (
            resumable(lambda: hint * unfinished_folder(out).exists()),
            progress_bar("Tuning") as progress,
        ):
            tuning, files = carry_out(loaded, request, workers, scheduler, out, resume, progress)
    if as_json:
        print_json({**summary_header("tune"), **tuning.to_dict(), "files": list(map(str, files))})
    else:
        print_sections(Terminal(), tuning_sections(tuning))
        left = " Those that failed are in it as they were." * (not tuning.passed)
        say(
            f"Wrote {out}, and the trade-off in {files[-1]}.{left} "
            f"Next: mpcsim run {shell_word(out)}"
            if files
            else "No file was written."
        )
    if not tuning.passed:
        raise typer.Exit(ExitStatus.CHECK_FAILED)
