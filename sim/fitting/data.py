"""The columns of a step test, under names that a scenario can use."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, count
from pathlib import Path

import numpy as np

from ...plants.arrays import Array
from ..reading import ReadError, Table
from ..scenario.errors import ScenarioError
from ..scenario.files import look_like_serial_dates, seconds_in
from ..scenario.spec import OWN_COLUMNS

_LONGEST_NAME = 60
_PREFIXES = {"inputs": "u", "disturbances": "d", "outputs": "y"}


@dataclass(frozen=True, eq=False)
class Series:
    """One column. `role` is the scenario's section for it."""

    name: str
    role: str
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


def choose(table: Table, time: str, roles: dict[str, list[str]], unit: str | None) -> StepTest:
    """`roles` holds the command line's words for the inputs, the disturbances and the outputs."""
    times, unit = _times(table, time, unit)
    series: list[Series] = []
    notes, chosen = _unread(table, time), {_identity(table, time)}
    if not table.unit(time) and seconds_in(unit) != seconds_in("d") and _is_serial(table, time):
        notes.append(
            "The times look like a spreadsheet's serial dates. If they are, every time here is in "
            "days: give --time-unit d, or save them as dates."
        )
    for role, words in roles.items():
        columns = _columns(table, words)
        if words and not columns:
            raise ScenarioError(f"--{role}: name at least one column.")
        for number, column in enumerate(columns, 1):
            values = table.numbers(column)
            if (identity := _identity(table, column)) in chosen:
                raise ScenarioError(f"{table.path}: column {column!r} is chosen twice. Drop one.")
            chosen.add(identity)
            wanted = table.name(column) if table.has_header else ""
            wanted = one_line(wanted)[:_LONGEST_NAME].strip() or f"{_PREFIXES[role]}{number}"
            name = _free_name(wanted, [each.name for each in series])
            if name != wanted or not table.has_header:
                notes.append(f"Column {column!r} is named {name!r}.")
            series.append(Series(name, role, one_line(table.unit(column) or ""), values))
            notes += _unread(table, column)
    return StepTest(table.path, times, one_line(unit), series, notes)


def _columns(table: Table, words: list[str]) -> list[str]:
    """Commas part the columns, unless the whole word is one column's name."""
    columns = []
    for word in words:
        parts = [part.strip() for part in word.split(",") if part.strip()]
        is_whole = not all(_has(table, part) for part in parts) and _has(table, word)
        columns += [word] if is_whole else parts
    return columns


def _has(table: Table, column: str) -> bool:
    try:
        table.name(column)
    except ReadError:
        return False
    return True


def _identity(table: Table, column: str) -> tuple[str, str | None, bytes]:
    """The same for every way to spell one column."""
    return table.name(column), table.unit(column), table.times(column).values.tobytes()


def _free_name(wanted: str, taken: list[str]) -> str:
    """The results have columns NAME and NAME.SOMETHING, beside some of their own."""
    if wanted.rpartition(".")[0] in taken:
        wanted = wanted.replace(".", "_")
    used = {*taken, *(name.rpartition(".")[0] for name in taken), *OWN_COLUMNS}
    names = chain([wanted], (f"{wanted}_{number}" for number in count(2)))
    return next(name for name in names if name not in used)


def _times(table: Table, column: str, unit: str | None) -> tuple[Array, str]:
    """In `unit`, if the file says what its own unit is. Otherwise `unit` only names it."""
    times = table.times(column)
    theirs = "s" if times.stamped else table.unit(column) or ""
    if unit is None and times.stamped:
        steps = np.diff(np.unique(times.values[np.isfinite(times.values)]))
        interval = np.median(steps) if steps.size else 0
        unit = "s" if interval < 30 else "min" if interval < 1800 else "h"
    if unit is None or (old := seconds_in(theirs)) is None:
        return times.values, unit or theirs
    if (new := seconds_in(unit)) is None:
        raise ScenarioError(
            f"--time-unit: times in {theirs} cannot be converted to {unit!r}. Use s, min, h or d."
        )
    return times.values * old / new, unit


def _is_serial(table: Table, column: str) -> bool:
    times = table.times(column)
    return not times.stamped and look_like_serial_dates(times.values)


def _unread(table: Table, column: str) -> list[str]:
    texts = {line: text for line, text in table.missing(column).items() if text.strip()}
    if not texts:
        return []
    line, text = next(iter(texts.items()))
    return [
        f"Cells of column {table.name(column)!r} that hold text were taken as missing: "
        f"{len(texts)}, the first being {text[:30]!r} on line {line}."
    ]
