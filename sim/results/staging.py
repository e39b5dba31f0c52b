"""Put a set of files into a folder without ever destroying what is there."""

import json
import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from ..scenario.errors import ScenarioError
from .tables import to_json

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


def next_archive(folder: Path) -> Path | None:
    """Where the result in the folder will move to when another arrives, if there is one."""
    return _numbered(folder, "earlier") if _listed(folder) else None


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """Yield a scratch folder, and move its files into `folder` if the block succeeds.

    An earlier result moves to `earlier-N` inside the folder first. If a file cannot be moved,
    all go back, and the new result stays whole in `new-N`.
    """
    require_usable(folder, [SUMMARY])
    folder.mkdir(parents=True, exist_ok=True)
    with _scratch(folder) as scratch:
        yield scratch
        names = sorted(os.listdir(scratch), key=lambda name: name == SUMMARY)
        require_usable(folder, names)
        # Out of the scratch folder, so that no failure from here on can delete it.
        new = scratch.rename(_numbered(folder, "new"))
    archive, earlier = _numbered(folder, "earlier"), _listed(folder)
    moves = [(folder / name, archive / name) for name in earlier]
    try:
        if earlier:
            archive.mkdir()
        _move_all([*moves, *((new / name, folder / name) for name in names)])
    except OSError as error:
        raise OSError(
            f"{error}. Close the program that has the file open. The new result is in {new}"
        ) from error
    finally:
        for place in (archive, new):
            with suppress(OSError):  # unless it is empty
                place.rmdir()


@contextmanager
def adding(folder: Path) -> Iterator[Path]:
    """Yield a scratch folder, whose files join the result in `folder` if the block succeeds."""
    with _scratch(folder) as scratch:
        yield scratch
        names, ours = sorted(os.listdir(scratch)), _listed(folder)
        for name in names:
            if ours and name not in ours and os.path.lexists(folder / name):
                raise ScenarioError(
                    f"{folder / name} exists, and is not part of the result. Move it, and run "
                    "mpcsim plot on the folder."
                )
        try:
            for name in names:
                (scratch / name).replace(folder / name)
        finally:
            if ours:
                files = {*ours, *names}.intersection(os.listdir(folder)) - {SUMMARY}
                amend_summary(folder, "files", sorted(files))


def amend_summary(folder: Path, key: str, value: object) -> None:
    """Set one key of a saved summary. The file is replaced whole, or not at all."""
    summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8-sig"))
    if summary.get(key) != value:
        with replacing(folder / SUMMARY) as file:
            file.write_text(to_json(summary | {key: value}) + "\n", encoding="utf-8")


@contextmanager
def replacing(file: Path) -> Iterator[Path]:
    """Yield a scratch file that takes the place of `file`, whole, if the block succeeds."""
    with _scratch(file.parent) as scratch:
        yield scratch / file.name
        (scratch / file.name).replace(file)


@contextmanager
def _scratch(parent: Path) -> Iterator[Path]:
    # Not tempfile's: on Windows its files stay private to their owner when they move out.
    scratch = parent / f".unfinished-{secrets.token_hex(4)}"
    scratch.mkdir()
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _numbered(folder: Path, word: str) -> Path:
    places = (folder / f"{word}-{number}" for number in count(1))
    return next(place for place in places if not os.path.lexists(place))


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Make all the moves, or none."""
    begun = []
    try:
        for source, target in moves:
            begun.append((source, target))
            source.rename(target)
    except BaseException:
        for source, target in reversed(begun):
            if not os.path.lexists(source):
                target.rename(source)
        raise


def _listed(folder: Path) -> list[str]:
    """The files of the result in the folder, if there is one, with the summary first."""
    try:
        summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8-sig"))
        names = summary["files"] if "mpcsim" in summary else None
        present = os.listdir(folder)
        return (
            [] if names is None else [SUMMARY, *(n for n in present if n in names and n != SUMMARY)]
        )
    except (OSError, ValueError, TypeError, KeyError):
        return []
