"""What the commands share: options, exit statuses and errors."""

import io
import os
import re
import shlex
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from enum import IntEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console
from rich.text import Text

from ..scenario.errors import ScenarioError
from .progress import progress_bar
from .start import defer_numpy_tools

if TYPE_CHECKING:
    from ..scenario.scenario import Scenario

INTERRUPTED = 130  # what a shell gives for Ctrl-C

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A file, or the name of a shipped scenario.")
]
OutOption = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", help="Where to write. Default: a new folder in results/."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print the result as JSON, and no more.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, such as time.duration=100."),
]
AllowCodeOption = Annotated[
    bool, typer.Option("--allow-code", help="Let the scenario run the code that it names.")
]


def _seconds(value: float) -> float:
    if not value > 0:
        raise typer.BadParameter("give a number of seconds above 0, or inf for no limit.")
    return value


TimeLimitOption = Annotated[
    float,
    typer.Option(
        "--time-limit",
        metavar="SECONDS",
        callback=_seconds,
        help="For the design review. What it has no time for is unfinished.",
    ),
]


class ExitStatus(IntEnum):
    """Beside 0, which is success."""

    CHECK_FAILED = 1
    BAD_INPUT = 2
    UNFINISHED = 3


class Terminal(Console):
    """A console whose reader may leave, as `head` does, without stopping the work."""

    def on_broken_pipe(self) -> None:
        self.quiet = True
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), self.file.fileno())


def replace_unprintable() -> None:
    # A console's code page may lack the letters of a user's names.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")


def shell_word(path: Path) -> str:
    """A path as it is typed in a command. cmd.exe knows only double quotes."""
    if sys.platform == "win32":
        return str(path) if re.fullmatch(r"[\w.:/\\-]+", str(path)) else f'"{path}"'
    return shlex.quote(str(path))


def say(text: str, *, error: bool = False) -> None:
    """Print plain text, unwrapped so that paths can be copied."""
    visible = _CONTROL_CHARACTERS.sub(lambda match: ascii(match[0])[1:-1], text)
    line = Text.assemble(("error: ", "bold red"), visible) if error else Text(visible)
    Terminal(stderr=error).print(line, soft_wrap=True)


def print_json(data: Any) -> None:
    """Print strict JSON."""
    from ..results.tables import to_json

    typer.echo(to_json(data))


@contextmanager
def clear_errors() -> Iterator[None]:
    """End on a message and an exit status, instead of a traceback."""
    try:
        yield
    except ScenarioError as error:
        say(str(error), error=True)
        raise typer.Exit(ExitStatus.BAD_INPUT) from None
    except BrokenPipeError:
        raise
    except (OSError, MemoryError) as error:
        say(
            f"could not finish: {str(error) or 'out of memory'}. No earlier file is lost.",
            error=True,
        )
        raise typer.Exit(ExitStatus.UNFINISHED) from None


@contextmanager
def resumable(hint: Callable[[], str]) -> Iterator[None]:
    """Add a hint on how to go on, if the work is interrupted or cannot finish."""
    try:
        yield
    except KeyboardInterrupt:
        say(f"interrupted.{hint()}", error=True)
        raise typer.Exit(INTERRUPTED) from None
    except OSError as error:
        raise OSError(f"{error}.{hint()}".rstrip(".")) from None


@contextmanager
def prints_to_stderr() -> Iterator[None]:
    """Keep standard output for the result, whatever a user's plant prints, here or in a worker."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(kept, 1)
        os.close(kept)


def load_scenario(name: str, assignments: list[str] | None, allow_code: bool) -> "Scenario":
    """Load a scenario with the overrides of --set."""
    with progress_bar("Loading the scenario and designing its controllers"):
        defer_numpy_tools()
        from ..scenario.loader import load
        from ..scenario.overrides import parse_assignment

        overrides = dict(map(parse_assignment, assignments or []))
        return load(name, overrides=overrides, allow_code=allow_code)


@contextmanager
def drawing(folder: Path) -> Iterator[None]:
    """Say how to go on, should the work on a saved result be cut short."""
    hint = f"The tables are saved. To finish: mpcsim plot {shell_word(folder)}"
    try:
        # The report's review calls the plant too.
        with prints_to_stderr():
            yield
    except KeyboardInterrupt:
        say(f"interrupted. {hint}", error=True)
        raise typer.Exit(INTERRUPTED) from None
    except (OSError, MemoryError) as error:
        say(f"could not finish: {str(error) or 'out of memory'}. {hint}", error=True)
        raise typer.Exit(ExitStatus.UNFINISHED) from None
