"""The channels of a `transfer` model, from a table with a row for each."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ...plants.settings import Key, SettingError, unknown, within
from ..reading import ReadError, Table, header_key, read_table
from .events import FileOptions
from .files import file_errors, seconds_in, time_unit
from .plain import Copier
from .source import Cells

_NAMES = ("output", "source")
_REQUIRED = (*_NAMES, "gain")
_TIMES = ("lag", "lag2", "lead", "delay")
_COLUMNS = (*_REQUIRED, *_TIMES, "integrator")
_BLANK = ("", "-")
_FLAGS = dict.fromkeys(("yes", "y", "true", "x"), True)
_FLAGS |= dict.fromkeys(("no", "n", "false", *_BLANK), False)


def reaches_into_table(scenario: dict[str, Any], key: str) -> bool:
    """Whether an override speaks of a table's channels, and so must wait until they are read."""
    section, _, rest = key.partition(".channels.")
    return section in dict(_tabled(scenario)) and rest not in ("", *FileOptions.model_fields)


def inline_tables(scenario: dict[str, Any], folder: Path, copier: Copier) -> Cells:
    """Put each table's channels in its place, and return where each of their keys came from."""
    cells: Cells = {}
    for section, model in _tabled(scenario):
        with within(section, "channels"), file_errors():
            if model.get("type", "transfer") != "transfer":
                raise SettingError("a table holds gains and lags. Set type: transfer.", "file")
            options = FileOptions(**model["channels"]).model_dump()
            table = read_table(folder / options.pop("file"), headers=_COLUMNS, **options)
            channels, places = _channels(table, time_unit(scenario))
            model["channels"] = copier.plain(channels)
        cells |= {(section, "channels", *path): place for path, place in places.items()}
    return cells


def _tabled(scenario: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    for section in ("model", "plant"):
        match scenario.get(section):
            case {"channels": {"file": str()}}:  # an output named file holds a mapping
                yield section, scenario[section]


def _channels(table: Table, unit: str) -> tuple[dict[str, dict[str, Any]], Cells]:
    headers = _headers(table, unit)
    texts = {column: table.texts(header) for column, header in headers.items()}
    numbers = {c: table.numbers(h, optional=True) for c, h in headers.items() if c not in _NAMES}
    channels: dict[str, dict[str, Any]] = {}
    lines: dict[tuple[str, str], int] = {}
    places: Cells = {}
    for row, line in enumerate(table.lines):
        at = {column: f"{table.path}, line {line}, column {column}" for column in _COLUMNS}
        stated = {c: cells[row] for c, cells in texts.items() if cells[row] not in _BLANK}
        for column in _REQUIRED:
            if column not in stated:
                raise ReadError(f"{at[column]}: this cell is empty. Fill it in, or delete the row.")
        pair = output, source = stated.pop("output"), stated.pop("source")
        if lines.setdefault(pair, line) != line:
            raise ReadError(
                f"{at['source']}: line {lines[pair]} has the channel from {source!r} to "
                f"{output!r} already. Keep one of the two rows."
            )
        values = {c: _value(c, text, float(numbers[c][row]), at[c]) for c, text in stated.items()}
        channel, origins = _channel(values)
        channels.setdefault(output, {})[source] = channel
        places.setdefault((output,), at["output"])
        places |= {(*pair, *path): at[column] for path, column in origins.items()}
    return channels, places


def _headers(table: Table, unit: str) -> dict[str, str]:
    """Each column's header as it is written."""
    place, headers = f"{table.path}, line {table.header_line}", {}
    for header in table.names:
        if (column := header_key(header)) not in _COLUMNS:
            problem = unknown("column", header, _COLUMNS)
            raise ReadError(f"{place}: {problem} Rename it, or delete it.")
        if column in headers:
            raise ReadError(f"{place}: two columns are named {column}. Rename or delete one.")
        headers[column] = header
    for column in _REQUIRED:
        if column not in headers:
            raise ReadError(f"{place}: the column {column} is missing. Add it.")
    for column in filter(headers.__contains__, _TIMES):
        # They are not converted, since an integrator's gain hides a unit of time as well.
        theirs = table.unit(headers[column]) or ""
        if len({seconds_in(theirs), seconds_in(unit)} - {None}) > 1:
            raise ReadError(
                f"{place}, column {column}: its times are in {theirs}, but time.unit is {unit}. "
                "Convert the column, or change time.unit."
            )
    return headers


def _value(column: str, text: str, number: float, place: str) -> float | bool:
    if column == "integrator":
        if (flag := bool(number) if number in (0, 1) else _FLAGS.get(text.casefold())) is None:
            raise ReadError(f"{place}: {text[:50]!r} is neither yes nor no. Write one of those.")
        return flag
    if math.isnan(number):
        raise ReadError(f"{place}: {text[:50]!r} is not a number. Write one, with no unit.")
    if column == "delay" and number < 0:
        raise ReadError(f"{place}: the dead time {number:g} is negative. Make it 0 or more.")
    return number


def _channel(values: Mapping[str, Any]) -> tuple[dict[str, Any], dict[tuple[Key, ...], str]]:
    """A row as a scenario states it, and the column behind each of its keys."""
    channel: dict[str, Any] = {}
    origins: dict[tuple[Key, ...], str] = {(): "source"}
    for column in _COLUMNS:
        if column == "gain" or values.get(column):
            if key := {"lag": "lags", "lag2": "lags", "lead": "leads"}.get(column):
                origins[key, len(channel.setdefault(key, []))] = column
                channel[key].append(values[column])
            else:
                channel[column] = values[column]
            origins[(key or column,)] = column
    return channel, origins
