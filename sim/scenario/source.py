"""Where a scenario came from, so that an error can point at its line."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from ...plants.settings import Key, SettingError, dotted, unknown
from .errors import ScenarioError

_MOST_ERRORS = 5
_EXPECTED = {
    "dict_type": "a mapping of keys to values",
    "model_type": "a mapping of keys to values",
    "model_attributes_type": "a mapping of keys to values",
    "list_type": "a list",
    "string_type": "text (put it in quotes)",
    "bool_type": "true or false",
}

Cells = dict[tuple[Key, ...], str]
"""The file, line and column of each key that a table of channels gave."""

Notes = dict[tuple[Key, ...], str]
"""What a reader should know about the files that were read in and the models, by their keys."""


@dataclass(frozen=True)
class Source:
    """A name for messages, the folder that file names start from, and each key's line."""

    name: str = "scenario"
    folder: Path = field(default_factory=Path)
    lines: dict[tuple[Key, ...], int] = field(default_factory=dict)
    overridden: tuple[tuple[Key, ...], ...] = ()
    allows_code: bool = False
    cells: Cells = field(default_factory=dict)
    notes: Notes = field(default_factory=dict)

    def with_overrides(self, paths: Sequence[tuple[Key, ...]]) -> Self:
        """The source once these keys no longer come from a file."""
        cells = {k: cell for k, cell in self.cells.items() if all(k[: len(p)] != p for p in paths)}
        notes = {k: note for k, note in self.notes.items() if all(k[: len(p)] != p for p in paths)}
        overridden = (*self.overridden, *paths)
        return replace(self, overridden=overridden, cells=cells, notes=notes)

    def describe(self, path: Sequence[Key], problem: str) -> str:
        """`file:line: key: problem`, with the line of the nearest key that the file has."""
        path = tuple(path)
        if path in self.cells:
            path, problem = (*path[:2], "file"), f"{self.cells[path]}: {problem}"
        place = self.name
        if any(path[: len(key)] == key or path == key[:-1] for key in self.overridden):
            place += " (as overridden)"
        else:
            known = (path[:length] for length in range(len(path), -1, -1))
            line = next((self.lines[key] for key in known if key in self.lines), None)
            place += f":{line}" if line else ""
        return ": ".join(part for part in (place, dotted(path), problem) if part)

    @contextmanager
    def blamed(self, data: Any = None) -> Iterator[None]:
        """Turn faults in settings into a ScenarioError. `data` is what is being validated."""
        try:
            yield
        except SettingError as error:
            raise ScenarioError(self.describe(error.path, error.problem)) from None
        except ValidationError as error:
            faults = error.errors(include_url=False)
            messages = [self.describe(*_explain(fault, data)) for fault in faults[:_MOST_ERRORS]]
            if len(faults) > _MOST_ERRORS:
                messages.append(f"... and {len(faults) - _MOST_ERRORS} more.")
            raise ScenarioError("\n".join(dict.fromkeys(messages))) from None


def _explain(fault: ErrorDetails, data: Any) -> tuple[list[Key], str]:
    path, kind, context = _in_data(fault["loc"], data), fault["type"], fault.get("ctx", {})
    if isinstance(cause := context.get("error"), SettingError):
        return [*path, *cause.path], cause.problem
    if kind == "missing":
        return path, f"the key '{fault['loc'][-1]}' is missing. Add it."
    if kind == "union_tag_not_found":
        return path, "the key 'type' is missing. Add it."
    if kind == "union_tag_invalid":
        tags = context["expected_tags"].replace("'", "").split(", ")
        return [*path, "type"], unknown("type", context["tag"], tags)
    if kind == "too_short":
        return path, "this is empty. Give it at least one entry."
    if kind == "too_long":
        most, found = context["max_length"], context["actual_length"] or "more"
        return path, f"this may have {most} entries, but has {found}. Remove some."
    if kind == "literal_error" and fault["loc"][-1] == "type":
        return path, unknown("type", fault["input"], [context["expected"].strip("'")])
    found = "nothing" if fault["input"] is None else repr(fault["input"])
    found = found if len(found) < 60 else f"{found[:57]}..."
    wanted = fault["msg"].replace("Input should be", "expected")
    wanted = f"expected {_EXPECTED[kind]}" if kind in _EXPECTED else wanted[0].lower() + wanted[1:]
    return path, f"{wanted}, but found {found}."


def _in_data(location: Sequence[Key], data: Any) -> list[Key]:
    """The steps that are keys of the data. The others name members of unions."""
    path: list[Key] = []
    for key in location:
        entries = dict(enumerate(data)) if isinstance(data, list) else data
        if isinstance(entries, dict) and key in entries:
            data = entries[key]
            path.append(key)
    return path
