"""The commands that make results and draw them."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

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
    say,
)
from .progress import progress_bar

if TYPE_CHECKING:
    from ..results.result import Result
    from ..scenario.scenario import Scenario

NoReviewOption = Annotated[
    bool, typer.Option("--no-review", help="Leave the design review out of the report.")
]
NoFiguresOption = Annotated[
    bool, typer.Option("--no-figures", help="Draw no figures, as files or in the report.")
]


def run(
    scenario: ScenarioArgument,
    out: OutOption = None,
    assignments: SetOption = None,
    allow_code: AllowCodeOption = False,
    as_json: JsonOption = False,
    time_limit: TimeLimitOption = TIME_LIMIT,
    no_review: NoReviewOption = False,
    no_figures: NoFiguresOption = False,
) -> None:
    """Simulate every controller, print their metrics, and write tables, figures and a report."""
    with clear_errors(), ExitStack() as workers:
        from ..figures.rendering import drawers

        with prints_to_stderr():
            standby = None if no_figures else workers.enter_context(drawers())
            loaded = load_scenario(scenario, assignments, allow_code)
        from ..review.review import reviewing

        # It needs only the scenario, so it starts before even the tables' library is imported.
        review = None if no_review else workers.enter_context(reviewing(loaded, time_limit))
        from ..results.staging import free_folder, next_archive

        folder = out or free_folder(Path(scenario).stem)
        result, archive = _simulate(loaded, folder), next_archive(folder)
        from ..report.run import outcome_data, outcomes, terminal_section
        from ..report.saving import Contents, finish, save_tables
        from ..report.terminal import print_sections
        from ..results.folder import REPORT, summarise

        with progress_bar("Saving the tables"):
            save_tables(result, folder)
        with drawing(folder), progress_bar("Judging the outcome"):
            outcome = outcomes(result)
        if not as_json:
            print_sections(Terminal(), [terminal_section(result, outcome)])
            if archive:
                say(f"The result that was in {folder} has moved to {archive}.")
        with drawing(folder):
            finish(result, folder, Contents(review, not no_figures, outcome, standby), progress_bar)
    if as_json:
        events = result.events.to_dict(orient="records")
        summary = summarise(result) | {"outcome": outcome_data(outcome)}
        print_json({**summary, "events": events, "folder": str(folder)})
    else:
        say(f"Report: {folder / REPORT}")
    if (result.metrics["status"] != "finished").any():
        raise typer.Exit(ExitStatus.UNFINISHED)


def _simulate(scenario: "Scenario", folder: Path) -> "Result":
    """A folder that could not take the result is refused first."""
    with prints_to_stderr(), progress_bar("Simulating") as progress:
        from ..results import runner
        from ..results.folder import FILES
        from ..results.staging import SUMMARY, require_usable

        require_usable(folder, [SUMMARY, *FILES])
        return runner.run(scenario, progress=progress)


def plot(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that mpcsim wrote.")],
    as_json: JsonOption = False,
    time_limit: TimeLimitOption = TIME_LIMIT,
) -> None:
    """Draw the figures and the report of a saved result or study again."""
    with clear_errors(), ExitStack() as workers:
        with prints_to_stderr(), progress_bar("Reading the folder"):
            from ..report.saving import finish, in_full
            from ..results.folder import open_result
            from ..study.folder import holds_study, open_study

            saved = open_study(folder) if holds_study(folder) else open_result(folder)
            contents = workers.enter_context(in_full(saved, time_limit))
        with drawing(folder):
            files = [str(path) for path in finish(saved, folder, contents, progress_bar)]
    if as_json:
        print_json({"files": files})
    else:
        say("\n".join(files))
