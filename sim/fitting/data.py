"""The columns of a step test, under names that a scenario can use."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, count
from pathlib import Path

import numpy as np

from ...plants.arrays import Array
from ..reading import ReadError, Table
from ..reading.alignment import Log, as_logged, on_one_grid, usual_interval
from ..reading.clocks import find_clocks, own_clocks, read_times
from ..reading.layout import Column
from ..reading.table import is_stamped
from ..reading.tags import Tag, note_on_text, read_values, tag_finder
from ..scenario.errors import ScenarioError
from ..scenario.files import look_like_serial_dates, seconds_in
from ..scenario.spec import OWN_COLUMNS

_LONGEST_NAME = 60
_PREFIXES = {"inputs": "u", "disturbances": "d", "outputs": "y"}


@dataclass(frozen=True, eq=False)
class Series:
    """One column. `role` is the scenario's section for it, and `word` is what chose it."""

    name: str
    role: str
    word: str
    unit: str
    values: Array


@dataclass(frozen=True, eq=False)
class StepTest:
    """The chosen columns, with a value or NaN for each row."""

    path: Path
    time: Array
    time_unit: str
    series: Sequence[Series]
    notes: Sequence[str]

    def of(self, *roles: str) -> list[Series]:
        """The series in these roles."""
        return [series for series in self.series if series.role in roles]

    def between(self, start: float | None, end: float | None) -> "StepTest":
        """The part of the test within these times."""
        start, end = -math.inf if start is None else start, math.inf if end is None else end
        kept = ~((self.time < start) | (self.time > end))
        if not np.isfinite(self.time[kept]).any():
            raise ScenarioError(
                f"{self.path}: no row lies between --start and --end. Its times run from "
                f"{np.nanmin(self.time):g} to {np.nanmax(self.time):g} {self.time_unit}".rstrip()
                + "."
            )
        series = [replace(each, values=each.values[kept]) for each in self.series]
        return replace(self, time=self.time[kept], series=series)


def one_line(text: str) -> str:
    """The text with single spaces in place of line breaks and all else that cannot be printed."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def choose(
    table: Table,
    time: str | None,
    roles: dict[str, list[str]],
    unit: str | None,
    interval: float | None = None,
) -> StepTest:
    """`roles` holds the command line's words for the inputs, the disturbances and the outputs.

    `interval` is the time between the rows of a file that has no times.
    """
    chosen = _chosen(table, roles)
    tags = [tag for _, _, tag in chosen]
    held = [role != "outputs" for role, _, _ in chosen]
    names, renamed = _names(chosen)
    values, unread = read_values(table, tags)
    if interval is None:
        times, unit, notes = _times(table, tags, find_clocks(table, tags, time), unit)
    else:
        times, notes = _counted_times(table, tags, time, interval)
    logs = [Log(*log) for log in zip(names, held, times, values, strict=True)]
    if _share_rows(tags, logs):
        rows = as_logged(logs)
    else:
        rows = on_one_grid(table.path, list(map(_entries, tags, logs)), unit or "")
    series = [
        Series(name, role, word, one_line(tag.unit), column)
        for name, (role, word, tag), column in zip(names, chosen, rows.values, strict=True)
    ]
    notes += [*renamed, *unread, *rows.notes]
    return StepTest(table.path, rows.time, one_line(unit or ""), series, notes)


def _chosen(table: Table, roles: dict[str, list[str]]) -> list[tuple[str, str, Tag]]:
    """Each signal's role, the word that chose it, and its cells."""
    parts = [part for words in roles.values() for word in words for part in _parts(word)]
    find = tag_finder(table, parts)
    chosen, places = [], set()
    for role, words in roles.items():
        found = [each for word in words for each in _tags(find, word)]
        if words and not found:
            raise ScenarioError(f"--{role}: name at least one column.")
        for word, tag in found:
            if (place := (tag.column, tag.rows[0])) in places:
                raise ScenarioError(f"{table.path}: {word!r} is chosen twice. Drop one.")
            places.add(place)
            chosen.append((role, word, tag))
    return chosen


def _parts(word: str) -> list[str]:
    return [part.strip() for part in word.split(",") if part.strip()]


def _tags(find: Callable[[str], Tag], word: str) -> list[tuple[str, Tag]]:
    """Commas part the names, unless the whole word is one name."""
    try:
        return [(part, find(part)) for part in _parts(word)]
    except ReadError:
        with suppress(ReadError):
            return [(word, find(word))]
        raise


def _names(chosen: list[tuple[str, str, Tag]]) -> tuple[list[str], list[str]]:
    """The signals' names, and a note on each that is not the file's."""
    names: list[str] = []
    notes, counts = [], Counter[str]()
    for role, word, tag in chosen:
        counts[role] += 1
        wanted = one_line(tag.name)[:_LONGEST_NAME].strip()
        names.append(free_name(wanted or f"{_PREFIXES[role]}{counts[role]}", names))
        if names[-1] != wanted:
            notes.append(f"Column {word!r} is named {names[-1]!r}.")
    return names, notes


def free_name(wanted: str, taken: list[str]) -> str:
    """The results have columns NAME and NAME.SOMETHING, beside some of their own."""
    if wanted.rpartition(".")[0] in taken:
        wanted = wanted.replace(".", "_")
    used = {*taken, *(name.rpartition(".")[0] for name in taken), *OWN_COLUMNS}
    names = chain([wanted], (f"{wanted}_{number}" for number in count(2)))
    return next(name for name in names if name not in used)


def _counted_times(
    table: Table, tags: list[Tag], time: str | None, interval: float
) -> tuple[list[Array], list[str]]:
    if not 0 < interval < 1e100:
        raise ScenarioError(f"--interval: expected a positive time, but found {interval!r}.")
    if time is not None or tags[0].is_stacked or own_clocks(table, tags, None):
        cause = "with --time" if time is not None else "for tags that have their own times"
        raise ScenarioError(f"--interval is for a file with no times. Leave it out {cause}.")
    notes, skips = [], np.diff(table.lines)
    if skips.size and np.ptp(skips):
        notes.append(
            f"Lines that hold no row, such as line {table.lines[skips.argmax()] + 1}, were taken "
            "to last no time. If one stands for a lost reading, write NaN in its cells."
        )
    return [interval * np.arange(len(table.lines), dtype=float)] * len(tags), notes


def _times(
    table: Table, tags: list[Tag], clocks: list[Column], unit: str | None
) -> tuple[list[Array], str, list[str]]:
    """In `unit`, if the file says what its own unit is. Otherwise `unit` only names it."""
    if twice := [tag for tag in tags if tag.column in clocks]:
        raise ScenarioError(f"{table.path}: {table.name(twice[0].column)!r} is chosen twice.")
    times, theirs = read_times(table, tags, clocks)
    notes = [
        note
        for tag, clock, own in zip(tags, clocks, times, strict=True)
        for note in note_on_text(table, clock, tag.rows[np.isnan(own)], table.name(clock))
    ]
    longest = max(times, key=lambda own: np.isfinite(own).sum())
    if is_stamped(clocks[0]) and unit is None:
        interval = usual_interval(longest)
        unit = "s" if interval < 30 else "min" if interval < 1800 else "h"
    if not theirs and seconds_in(unit or "") != seconds_in("d") and look_like_serial_dates(longest):
        notes.append(
            "The times look like a spreadsheet's serial dates. If they are, every time here is in "
            "days: give --time-unit d, or save them as dates."
        )
    notes = list(dict.fromkeys(notes))
    if unit is None or (old := seconds_in(theirs)) is None:
        return times, unit or theirs, notes
    if (new := seconds_in(unit)) is None:
        raise ScenarioError(
            f"--time-unit: times in {theirs} cannot be converted to {unit!r}. Use s, min, h or d."
        )
    return [own * old / new for own in times], unit, notes


def _share_rows(tags: list[Tag], logs: list[Log]) -> bool:
    """Whether the file is a plain table, in which an empty cell of an input is a lost reading."""
    sparse = (
        3 * tag.column.cells.count("") > len(tag.rows)
        for tag, log in zip(tags, logs, strict=True)
        if log.is_held
    )
    is_alike = all(np.array_equal(log.times, logs[0].times, equal_nan=True) for log in logs)
    return is_alike and not any(sparse)


def _entries(tag: Tag, log: Log) -> Log:
    """Without the empty cells, which mean that nothing was stored."""
    kept = np.isfinite(log.times) & [bool(tag.column.cells[row]) for row in tag.rows]
    return replace(log, times=log.times[kept], values=log.values[kept])
