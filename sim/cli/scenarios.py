"""The commands that help to write a scenario."""

import json
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ..scenario.errors import ScenarioError
from ..scenario.new_files import write_new_file
from ..scenario.shipped import headline, shipped, tables_of
from .common import JsonOption, clear_errors, say, shell_word


def list_shipped(as_json: JsonOption = False) -> None:
    """List the shipped scenarios."""
    headlines = {name: headline(file) for name, file in shipped().items()}
    if as_json:
        typer.echo(json.dumps([{"name": n, "about": h} for n, h in headlines.items()], indent=2))
        return
    grid = Table.grid(padding=(0, 2))
    grid.add_column(no_wrap=True)
    for name, about in headlines.items():
        grid.add_row(Text(name, "bold"), Text(about))
    Console().print(grid)


def new(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A shipped scenario.")],
    file: Annotated[Path | None, typer.Argument(help="The copy. Default: NAME.yaml.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Copy a shipped scenario and its tables, to edit."""
    with clear_errors():
        if name not in shipped():
            from ...plants.settings import unknown

            raise ScenarioError(unknown("scenario", name, shipped()))
        file = file or Path(f"{name}.yaml")
        tables = {file.parent / table.name: table for table in tables_of(shipped()[name])}
        with ExitStack() as undo:
            write_new_file(file, shipped()[name].read_text(encoding="utf-8"))
            undo.callback(file.unlink)
            for copy, table in tables.items():
                write_new_file(copy, table.read_text(encoding="utf-8"), "Copy to another folder.")
                undo.callback(copy.unlink)
            undo.pop_all()
    names = list(map(str, tables))
    if as_json:
        typer.echo(json.dumps({"file": str(file)} | ({"tables": names} if names else {})))
    else:
        beside = f", with {' and '.join(names)}" * bool(names)
        say(f"Wrote {file}{beside}. Edit it, then: mpcsim run {shell_word(file)}")


def schema(as_json: JsonOption = True) -> None:
    """Print the JSON Schema of scenario files, for an editor's completion and checks."""
    from ..scenario.spec import json_schema

    typer.echo(json.dumps(json_schema(), indent=2, allow_nan=False))
