"""The `fit` command."""

import math
import os
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from rich.console import Console

from ..scenario.errors import ScenarioError
from ..scenario.new_files import write_beside, write_new_file
from .common import JsonOption, clear_errors, print_json, say, shell_word
from .data_files import about_file, with_option
from .progress import progress_bar


def _about_fit(name: str, metavar: str | None, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel="The fit")


def fit(
    data: Annotated[Path, typer.Argument(metavar="DATA", help="A step test: text, CSV or xlsx.")],
    *,
    time: Annotated[
        str | None, typer.Option(metavar="COL", help="The times: a name, or a number from 1.")
    ] = None,
    interval: Annotated[
        float | None, typer.Option(metavar="T", help="The time between rows that have no times.")
    ] = None,
    inputs: Annotated[list[str], typer.Option(metavar="A,B", help="The manipulated variables.")],
    outputs: Annotated[list[str], typer.Option(metavar="C,D", help="The most important first.")],
    disturbances: Annotated[
        list[str] | None, typer.Option(metavar="E,F", help="Measured disturbances.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A new file. Default: DATA's name, .yaml.")
    ] = None,
    time_unit: Annotated[
        str | None, _about_fit("--time-unit", "UNIT", "The scenario's, such as s, min or h.")
    ] = None,
    sample: Annotated[
        float | None, _about_fit("--sample", "TIME", "The controller's. Default: from the fit.")
    ] = None,
    start: Annotated[float | None, _about_fit("--start", "TIME", "Leave out earlier rows.")] = None,
    end: Annotated[float | None, _about_fit("--end", "TIME", "Leave out later rows.")] = None,
    max_delay: Annotated[
        float | None, _about_fit("--max-delay", "TIME", "The longest dead time to try.")
    ] = None,
    at_rest: Annotated[
        bool | None,
        _about_fit("--at-rest/--not-at-rest", None, "How the test began. Default: from the data."),
    ] = None,
    skip: Annotated[
        list[str] | None, _about_fit("--skip", "FROM:TO", "Leave out a bad stretch of the outputs.")
    ] = None,
    before: Annotated[
        list[str] | None, _about_fit("--before", "NAME=VALUE", "An input before the first row.")
    ] = None,
    known: Annotated[
        list[str] | None,
        _about_fit("--known", "OUT/IN=FACT", "zero, positive, negative or settles."),
    ] = None,
    model: Annotated[
        Literal["transfer", "fir"] | None,
        _about_fit("--model", "transfer|fir", "Default: what validates best."),
    ] = None,
    encoding: Annotated[str | None, about_file("--encoding", "NAME", "Such as cp1250.")] = None,
    decimal: Annotated[str | None, about_file("--decimal", "MARK", "A point or a comma.")] = None,
    day_first: Annotated[
        bool | None, about_file("--day-first/--month-first", None, "How to read 01/02/2024.")
    ] = None,
    sheet: Annotated[str | None, about_file("--sheet", "NAME", "Of a workbook.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Fit a model to a step test, plot it, and write a scenario that runs."""
    from ..figures.fit import fit_plot, step_plot
    from ..fitting import statements
    from ..fitting.data import choose
    from ..fitting.draft import Refusal, draft
    from ..reading import ReadError, read_table
    from ..report.fit import fit_section
    from ..report.terminal import print_sections

    with clear_errors():
        _check_options(sample, start, end, max_delay, decimal)
        out = out or Path(f"{data.stem}.yaml")
        if os.path.lexists(out):
            raise ScenarioError(f"{out} exists already. Give another name with --out.")
        if before and start is not None:
            raise ScenarioError(
                "--before is a level before the file's first row, which --start would cut off. "
                "To leave out early readings, use --skip FROM:TO."
            )
        roles = {"inputs": inputs, "disturbances": disturbances or [], "outputs": outputs}
        try:
            table = read_table(
                data, encoding=encoding, decimal=decimal, day_first=day_first, sheet=sheet
            )
            test = choose(table, time, roles, time_unit, interval).between(start, end)
        except ReadError as error:
            raise ScenarioError(with_option(str(error))) from None
        options = {
            "max_delay": max_delay,
            "at_rest": at_rest,
            "skip": statements.stretches(skip or [], test),
            "before": statements.levels(before or [], test),
            "known": statements.facts(known or [], test),
            "model": model,
        }
        try:
            with progress_bar("Fitting") as progress:
                drafted = draft(test, sample, progress=progress, **options)
        except Refusal as refusal:
            figure = write_beside(out, "", fit_plot(test, refusal.fit).png)
            raise ScenarioError(f"{refusal} The data are drawn in {figure}.") from None
        images = fit_plot(test, drafted.fit).png, step_plot(test, drafted.fit).png
        write_new_file(out, drafted.text)
        figure, steps = write_beside(out, "", images[0]), write_beside(out, "-steps", images[1])
    if as_json:
        files = {"scenario": str(out), "figure": str(figure), "step_figure": str(steps)}
        print_json(drafted.summary() | files)
    else:
        print_sections(Console(), [fit_section(drafted)])
        say(f"Look at {figure} and {steps}. Then: mpcsim run {shell_word(out)}")
        say(f"To improve on its first controller: mpcsim tune {shell_word(out)}")


def _check_options(
    sample: float | None,
    start: float | None,
    end: float | None,
    max_delay: float | None,
    decimal: str | None,
) -> None:
    checks = [
        ("--sample", sample, "a positive time", sample is None or 0 < sample < 1e100),
        ("--start", start, "a time", not math.isnan(start or 0)),
        ("--end", end, "a time", not math.isnan(end or 0)),
        ("--max-delay", max_delay, "a time of 0 or more", (max_delay or 0) >= 0),
        ("--decimal", decimal, "'.' or ','", decimal in (None, ".", ",")),
    ]
    for option, given, expected, is_valid in checks:
        if not is_valid:
            raise ScenarioError(f"{option}: expected {expected}, but found {given!r}.")
