"""The `check` command."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console

from ..review import TIME_LIMIT
from ..scenario.errors import ScenarioError
from ..scenario.new_files import all_or_none
from .common import (
    AllowCodeOption,
    ExitStatus,
    JsonOption,
    ScenarioArgument,
    SetOption,
    TimeLimitOption,
    clear_errors,
    load_scenario,
    print_json,
    prints_to_stderr,
    say,
    shell_word,
)
from .progress import progress_bar

if TYPE_CHECKING:
    from ..review.repair import Repair
    from ..scenario.scenario import Scenario

DetailsOption = Annotated[
    bool, typer.Option("--details", help="Print every finding, and the tables behind them.")
]
RepairOption = Annotated[
    Path | None,
    typer.Option(
        "--repair", metavar="FILE", help="Write the scenario with near-collinear gains mended."
    ),
]


def check(
    scenario: ScenarioArgument,
    assignments: SetOption = None,
    details: DetailsOption = False,
    allow_code: AllowCodeOption = False,
    as_json: JsonOption = False,
    repair: RepairOption = None,
    time_limit: TimeLimitOption = TIME_LIMIT,
) -> None:
    """Review each controller: will it cycle, and how wrong may the model be?"""
    with clear_errors(), prints_to_stderr():
        loaded = load_scenario(scenario, assignments, allow_code)
        from ..report.content import Section
        from ..report.review import review_sections
        from ..report.terminal import print_sections
        from ..review.review import review_of

        for note in loaded.notes:
            say(note)
        mended = _write_repair(loaded, assignments or [], repair, time_limit) if repair else None
        with progress_bar("Reviewing") as progress:
            review = review_of(loaded, time_limit, progress)
    if as_json:
        from ..results.folder import summary_header

        repaired = {"repair": {"file": str(repair), **mended.data}} if mended else {}
        print_json({**summary_header("check"), **review.to_dict(), **repaired})
    else:
        print_sections(Console(), review_sections(review, details))
        if repair and mended:
            print_sections(Console(), [Section("Repair", mended.details)])
            say(f"Wrote {repair}. For a review of it: mpcsim check {shell_word(repair)}")
        elif not details:
            say("Add --details for the figures behind these.")
    if "fail" in review.verdicts.values():
        raise typer.Exit(ExitStatus.CHECK_FAILED)
    if not review.passed:
        raise typer.Exit(ExitStatus.UNFINISHED)


def _write_repair(
    scenario: "Scenario", assignments: list[str], file: Path, seconds: float
) -> "Repair":
    """Write all of it and read it back, or leave nothing."""
    from ..review.repair import SECONDS, confirm, repair_of
    from ..scenario.loader import load
    from ..scenario.overrides import parse_assignment
    from ..scenario.rewriting import rewritten

    if os.path.lexists(file):
        raise ScenarioError(f"{file} exists already. Give another name with --repair.")
    with progress_bar("Repairing the gains"):
        repair = repair_of(scenario, min(seconds, SECONDS))
    texts = rewritten(scenario, dict(map(parse_assignment, assignments)), repair.changes, file)
    with all_or_none(texts):
        confirm(scenario, load(file, allow_code=scenario.source.allows_code))
    return repair
