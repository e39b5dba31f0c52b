"""The commands that make results and draw them."""

from pathlib import Path
from typing import Annotated

import typer

from ..review import TIME_LIMIT
from .common import (
    AllowCodeOption,
    ExitStatus,
    JsonOption,
    OutOption,
    ScenarioArgument,
    SetOption,
    Terminal,
    TimeLimitOption,
    clear_errors,
    drawing,
    load_scenario,
    print_json,
    prints_to_stderr,
    progress_bar,
    say,
)


def run(
    scenario: ScenarioArgument,
    out: OutOption = None,
    assignments: SetOption = None,
    allow_code: AllowCodeOption = False,
    as_json: JsonOption = False,
    time_limit: TimeLimitOption = TIME_LIMIT,
) -> None:
    """Simulate every controller, print their metrics, and write tables, figures and a report."""
    from ..report.run import outcome_data, outcomes, terminal_section
    from ..report.saving import finish, save_tables
    from ..report.terminal import print_sections
    from ..results import runner
    from ..results.folder import FILES, REPORT, summarise
    from ..results.staging import SUMMARY, free_folder, next_archive, require_usable

    with clear_errors():
        with prints_to_stderr():
            loaded = load_scenario(scenario, assignments, allow_code)
            folder = out or free_folder(Path(scenario).stem)
            require_usable(folder, [SUMMARY, *FILES])
            with progress_bar("Simulating") as progress:
                result = runner.run(loaded, progress=progress)
        archive = next_archive(folder)
        save_tables(result, folder)
        with drawing(folder):  # it says how to go on, should the judging be cut short
            outcome = outcomes(result)
        if not as_json:
            print_sections(Terminal(), [terminal_section(result, outcome)])
            if archive:
                say(f"The result that was in {folder} has moved to {archive}.")
        with drawing(folder):
            finish(result, folder, time_limit, outcome)
    if as_json:
        events = result.events.to_dict(orient="records")
        summary = summarise(result) | {"outcome": outcome_data(outcome)}
        print_json({**summary, "events": events, "folder": str(folder)})
    else:
        say(f"Report: {folder / REPORT}")
    if (result.metrics["status"] != "finished").any():
        raise typer.Exit(ExitStatus.UNFINISHED)


def plot(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that mpcsim wrote.")],
    as_json: JsonOption = False,
    time_limit: TimeLimitOption = TIME_LIMIT,
) -> None:
    """Draw the figures and the report of a saved result or study again."""
    from ..report.saving import finish
    from ..results.folder import open_result
    from ..study.folder import holds_study, open_study

    with clear_errors():
        saved = open_study(folder) if holds_study(folder) else open_result(folder)
        with drawing(folder):
            files = [str(path) for path in finish(saved, folder, time_limit)]
    if as_json:
        print_json({"files": files})
    else:
        say("\n".join(files))
