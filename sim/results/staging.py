"""Put a set of files into a folder without ever destroying what is there."""

import json
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from ..scenario.errors import ScenarioError

SUMMARY = "summary.json"
"""Lists a result's files. It is the first to leave and the last to arrive."""


def free_folder(title: str) -> Path:
    """`results/TITLE`, or the first of `results/TITLE-2`, ... that does not exist."""
    candidates = (Path("results", slug(title) + (f"-{n}" if n > 1 else "")) for n in count(1))
    return next(folder for folder in candidates if not os.path.lexists(folder))


def slug(text: str) -> str:
    """A short, safe part of a file name."""
    return re.sub(r"[^a-z0-9]+", "-", text.lower())[:60].strip("-") or "untitled"


def require_usable(folder: Path, names: list[str]) -> None:
    """Refuse a folder in which one of `names` is taken by something that is not a result's."""
    nearest = next(
        place for place in (folder, *folder.absolute().parents) if os.path.lexists(place)
    )
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise ScenarioError(f"{nearest} is not a folder that can be written to. Choose another.")
    ours = _listed(folder)
    for name in names:
        if os.path.lexists(folder / name) and name not in ours:
            raise ScenarioError(
                f"{folder / name} exists, and is not part of a result. Choose another folder."
            )


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """Yield a scratch folder, and move its files into `folder` if the block succeeds.

    An earlier result moves to `earlier-N` inside the folder first.
    """
    require_usable(folder, [SUMMARY])
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".unfinished-", dir=folder) as scratch:
        yield Path(scratch)
        names = sorted(os.listdir(scratch), key=lambda name: name == SUMMARY)
        require_usable(folder, names)
        if earlier := _listed(folder):
            places = (folder / f"earlier-{number}" for number in count(1))
            archive = next(place for place in places if not os.path.lexists(place))
            archive.mkdir()
            for name in earlier:
                (folder / name).rename(archive / name)
        for name in names:
            Path(scratch, name).rename(folder / name)


@contextmanager
def replacing(file: Path) -> Iterator[Path]:
    """Yield a scratch file that takes the place of `file`, whole, if the block succeeds."""
    with tempfile.TemporaryDirectory(prefix=".unfinished-", dir=file.parent) as scratch:
        yield Path(scratch, file.name)
        Path(scratch, file.name).replace(file)


def _listed(folder: Path) -> list[str]:
    """The files of the result in the folder, if there is one, with the summary first."""
    try:
        summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))
        names = summary["files"] if "mpcsim" in summary else None
        present = os.listdir(folder)
        return (
            [] if names is None else [SUMMARY, *(n for n in present if n in names and n != SUMMARY)]
        )
    except (OSError, ValueError, TypeError, KeyError):
        return []
