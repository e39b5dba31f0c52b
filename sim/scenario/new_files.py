"""Write a scenario and its figures, and never over a file that is there."""

import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path

from .errors import ScenarioError


def write_new_file(file: Path, content: str | bytes, remedy: str = "Give another name.") -> None:
    """Write a file that must not exist yet: all of it, or nothing."""
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        copy = file.open("x", encoding="utf-8") if isinstance(content, str) else file.open("xb")
    except (FileExistsError, NotADirectoryError) as error:
        raise ScenarioError(f"{error.filename} exists already. {remedy}") from None
    try:
        with copy:
            copy.write(content)  # type: ignore[arg-type]
    except BaseException:
        file.unlink()
        raise


@contextmanager
def all_or_none(texts: Mapping[Path, str]) -> Iterator[None]:
    """Write these new files, and take them away again unless the block succeeds."""
    with ExitStack() as undo:
        for path, text in texts.items():
            write_new_file(path, text)
            undo.callback(path.unlink)
        yield
        undo.pop_all()


def write_beside(scenario: Path, suffix: str, image: bytes) -> Path:
    """Write a scenario's figure, under the first name that is free."""
    names = (f"{scenario.stem}{suffix}{f'-{n}' * (n > 1)}.png" for n in count(1))
    figure = next(file for file in map(scenario.with_name, names) if not os.path.lexists(file))
    write_new_file(figure, image)
    return figure
