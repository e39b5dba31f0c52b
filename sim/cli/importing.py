"""The `import` command."""

from pathlib import Path
from typing import Annotated

import typer

from ..scenario.errors import ScenarioError
from .common import JsonOption, clear_errors, print_json, say, shell_word
from .data_files import about_file, with_option


def import_model(
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="A table of channels or step responses, .mdl or .mat."),
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="SCENARIO", help="A new file. Default: FILE's name, .yaml."),
    ] = None,
    disturbances: Annotated[
        list[str] | None, typer.Option(metavar="A,B", help="Sources that are measured, not moved.")
    ] = None,
    tags: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table of roles, limits, units and costs.")
    ] = None,
    ramps: Annotated[
        list[str] | None, typer.Option(metavar="C,D", help="Outputs whose step responses go on.")
    ] = None,
    time_unit: Annotated[
        str | None, typer.Option(metavar="UNIT", help="That of the file's times, such as min.")
    ] = None,
    interval: Annotated[
        float | None, typer.Option(metavar="T", help="The sample time, if the file has none.")
    ] = None,
    encoding: Annotated[str | None, about_file("--encoding", "NAME", "Such as cp1250.")] = None,
    decimal: Annotated[str | None, about_file("--decimal", "MARK", "A point or a comma.")] = None,
    sheet: Annotated[str | None, about_file("--sheet", "NAME", "Of a workbook.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Turn another program's model into a scenario that runs, with a first tuning."""
    from ..importing import draft
    from ..importing.tables import listed
    from ..results.folder import summary_header

    out = out or Path(f"{file.stem}.yaml")
    with clear_errors():
        try:
            scenario = draft.import_model(
                file, out, disturbances=disturbances or [], tags=tags, ramps=ramps or [],
                time_unit=time_unit, interval=interval, encoding=encoding, decimal=decimal,
                sheet=sheet,
            )  # fmt: skip
        except ScenarioError as error:
            raise ScenarioError(with_option(str(error))) from None
    spec = scenario.spec
    signals = {role: list(getattr(spec, role)) for role in ("inputs", "disturbances", "outputs")}
    if as_json:
        time = {"sample": spec.time.sample, "time_unit": spec.time.unit}
        about = {"scenario": str(out), "model": spec.model.type, **signals, **time}
        print_json({**summary_header("import"), **about, "notes": scenario.notes})
        return
    sample = f"{spec.time.sample:g} {spec.time.unit}".rstrip()
    say(f"A {spec.model.type} model from {file}, simulated every {sample}.")
    for role, names in signals.items():
        say(f"  {role:<13}{listed(names) or 'none: name any with --disturbances'}")
    for note in scenario.notes:
        say(f"note: {note}")
    say(f"Wrote {out}. Edit it, then: mpcsim run {shell_word(out)}")
    say(f"To improve on its first controller: mpcsim tune {shell_word(out)}")
