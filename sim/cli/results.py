"""The commands that make results and draw them."""

from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

from .common import (
    AllowCodeOption,
    ExitStatus,
    JsonOption,
    OutOption,
    ScenarioArgument,
    SetOption,
    clear_errors,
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
) -> None:
    """Simulate every controller, print their metrics, and write tables, figures and a report."""
    from ..report.content import Section
    from ..report.run import brief_metrics, outcomes
    from ..report.terminal import print_sections
    from ..results import runner
    from ..results.folder import FILES, REPORT, summarise
    from ..results.staging import SUMMARY, free_folder, require_usable

    with clear_errors():
        with prints_to_stderr():
            loaded = load_scenario(scenario, assignments, allow_code)
            folder = out or free_folder(Path(scenario).stem)
            require_usable(folder, [SUMMARY, *FILES])
            with progress_bar("Simulating") as progress:
                result = runner.run(loaded, progress=progress)
        if not as_json:
            print_sections(
                Console(), [Section(loaded.name, [*outcomes(result), *brief_metrics(result)])]
            )
        had_result = (folder / SUMMARY).exists()
        with prints_to_stderr():  # the report's review calls the plant too
            result.save(folder)
    if as_json:
        events = result.events.to_dict(orient="records")
        print_json({**summarise(result), "events": events, "folder": str(folder)})
    else:
        if had_result:
            say(f"The result that was in {folder} has moved to a folder earlier-N inside it.")
        say(f"Report: {folder / REPORT}")
    if (result.metrics["status"] != "finished").any():
        raise typer.Exit(ExitStatus.UNFINISHED)


def plot(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that mpcsim wrote.")],
    as_json: JsonOption = False,
) -> None:
    """Draw the figures and the report of a saved result or study again."""
    from ..report.saving import draw_result, draw_study
    from ..results.folder import open_result
    from ..study.folder import holds_study, open_study

    with clear_errors():
        if holds_study(folder):
            files = [str(path) for path in draw_study(open_study(folder), folder)]
        else:
            files = [str(path) for path in draw_result(open_result(folder), folder)]
    if as_json:
        print_json({"files": files})
    else:
        say("\n".join(files))
