"""The `check` command."""

from typing import Annotated

import typer
from rich.console import Console

from .common import (
    AllowCodeOption,
    ExitStatus,
    JsonOption,
    ScenarioArgument,
    SetOption,
    clear_errors,
    load_scenario,
    print_json,
    prints_to_stderr,
    say,
)

DetailsOption = Annotated[
    bool, typer.Option("--details", help="Print every finding, and the tables behind them.")
]


def check(
    scenario: ScenarioArgument,
    assignments: SetOption = None,
    details: DetailsOption = False,
    allow_code: AllowCodeOption = False,
    as_json: JsonOption = False,
) -> None:
    """Review each controller without simulating: will it cycle, and how wrong may the model be?"""
    from ..report.review import review_sections
    from ..report.terminal import print_sections
    from ..results.folder import summary_header
    from ..review.review import review_of

    with clear_errors(), prints_to_stderr():
        loaded = load_scenario(scenario, assignments, allow_code)
        for note in loaded.notes:
            say(note)
        review = review_of(loaded)
    if as_json:
        print_json({**summary_header("check"), **review.to_dict()})
    else:
        print_sections(Console(), review_sections(review, details))
        if not details:
            say("Add --details for the figures behind these.")
    if "fail" in review.verdicts.values():
        raise typer.Exit(ExitStatus.CHECK_FAILED)
    if not review.passed:
        raise typer.Exit(ExitStatus.UNFINISHED)
