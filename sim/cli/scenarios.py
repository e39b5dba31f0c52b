"""The commands that help to write a scenario."""

import json
import shlex
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ..scenario.errors import ScenarioError
from ..scenario.shipped import headline, shipped
from .common import JsonOption, clear_errors, say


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
    """Copy a shipped scenario, to edit."""
    with clear_errors():
        if name not in shipped():
            from ...plants.settings import unknown

            raise ScenarioError(unknown("scenario", name, shipped()))
        file = file or Path(f"{name}.yaml")
        write_new_file(file, shipped()[name].read_text(encoding="utf-8"))
    if as_json:
        typer.echo(json.dumps({"file": str(file)}))
    else:
        say(f"Wrote {file}. Edit it, then: mpcsim run {shlex.quote(str(file))}")


def write_new_file(file: Path, text: str) -> None:
    """Write a file that must not exist yet: all of it, or nothing."""
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        copy = file.open("x", encoding="utf-8")
    except (FileExistsError, NotADirectoryError) as error:
        raise ScenarioError(f"{error.filename} exists already. Give another name.") from None
    try:
        with copy:
            copy.write(text)
    except BaseException:
        file.unlink()
        raise


def schema(as_json: JsonOption = True) -> None:
    """Print the JSON Schema of scenario files, for an editor's completion and checks."""
    from ..scenario.spec import json_schema

    typer.echo(json.dumps(json_schema(), indent=2, allow_nan=False))
