"""A scenario's file again, with some keys changed, for another place."""

import csv
import io
import os
from collections.abc import Mapping
from itertools import count
from pathlib import Path
from typing import Any

from ...plants.settings import Key
from ..reading import read_text
from .channel_table import reaches_into_table
from .editing import edited
from .overrides import override
from .plain import Copier
from .scenario import Scenario
from .shipped import shipped
from .yaml_text import parse

Changes = Mapping[tuple[str, ...], Any]
"""New values, by the paths of their keys."""

_COLUMNS = ("output", "source", "gain", "lag", "lag2", "lead", "delay", "integrator")


def rewritten(
    scenario: Scenario, overrides: Mapping[str, Any], changes: Changes, file: Path
) -> dict[Path, str]:
    """The texts of `file` and of any new tables beside it.

    They state the scenario, which was read from a file with these overrides, with the changes.
    """
    source = scenario.source
    text = read_text(Path(source.name))
    data = Copier().plain(parse(text, source.name)[0])
    for key, value in overrides.items():
        if not reaches_into_table(data, key):
            override(data, key, Copier().plain(value))
    _rebase(data, source.folder, file.parent)

    tables = []
    for section in ("model", "plant"):
        is_touched = (
            any(path[:2] == (section, "channels") for path in changes)
            or any(reaches_into_table(data, k) and k.startswith(section) for k in overrides)
            or Path(source.name) in shipped().values()  # its tables lie inside the package
        )
        if is_touched and reaches_into_table(data, f"{section}.channels.*"):
            data[section]["channels"] = Copier().plain(scenario.data[section]["channels"])
            tables.append(section)
    for path, value in changes.items():
        put(data, path, value)

    texts = {}
    for section in tables:
        if table := _table_text(data[section]["channels"]):
            names = (f"{file.stem}-{section}{f'-{n}' * (n > 1)}.csv" for n in count(1))
            name = next(name for name in names if not os.path.lexists(file.with_name(name)))
            texts[file.with_name(name)], data[section]["channels"] = table, {"file": name}
    return {**texts, file: edited(text, data, source.name)}


def put(node: dict[str, Any], path: tuple[str, ...], value: Any) -> None:
    """Set the key at this path, making missing mappings."""
    for key in path[:-1]:
        if node.get(key) is None:
            node[key] = {}
        node = node[key]
    node[path[-1]] = value


def _rebase(node: Any, old: Path, new: Path, key: Key = "") -> None:
    """Let each relative file name lead from the new folder to the same file."""
    if isinstance(node, dict):
        name = node.get("file")
        # Under sensor and valve, `file` is a signal's name. Beside code, it is only a label.
        is_read = isinstance(name, str) and key not in ("sensor", "valve") and not node.get("code")
        if is_read and not os.path.isabs(node["file"]) and old.resolve() != new.resolve():
            target = (old / node["file"]).resolve()
            is_reachable = target.anchor == new.resolve().anchor
            path = Path(os.path.relpath(target, new.resolve())) if is_reachable else target
            node["file"] = path.as_posix()
    if isinstance(node, dict | list):
        for step, item in node.items() if isinstance(node, dict) else enumerate(node):
            _rebase(item, old, new, step)


def _table_text(channels: Mapping[str, Mapping[str, Any]]) -> str:
    """Empty if a table cannot hold them, or a spreadsheet would take a name for a formula."""
    rows = []
    for output, row in channels.items():
        for source, channel in row.items():
            rest = dict(channel) if isinstance(channel, dict) else {"gain": channel}
            lags, leads = rest.pop("lags", []), rest.pop("leads", [])
            if rest.keys() - set(_COLUMNS) or not isinstance(lags, list) or len(lags) > 2:
                return ""
            if not isinstance(leads, list) or len(leads) > 1:
                return ""
            if any(name[0] in "=+-@" or name != name.strip() for name in (output, source)):
                return ""
            cells = {"output": output, "source": source, **rest}
            cells |= dict(zip(("lag", "lag2"), lags, strict=False))
            cells |= dict(zip(("lead",), leads, strict=False))
            if cells.pop("integrator", False):
                cells["integrator"] = "yes"
            rows.append(cells)
    text, used = io.StringIO(), [name for name in _COLUMNS if any(name in row for row in rows)]
    writer = csv.DictWriter(text, used, lineterminator="\n")
    writer.writeheader()
    for cells in rows:
        writer.writerow(
            {k: str(v).removesuffix(".0") if isinstance(v, float) else v for k, v in cells.items()}
        )
    return text.getvalue()
