"""Tell whether a study is the one that was begun."""

import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from ...plants.settings import Key, dotted
from ..scenario.errors import ScenarioError
from ..scenario.scenario import Scenario
from .options import Options
from .study import Record


def identity_of(scenario: Scenario, record: Record) -> dict[str, Any]:
    """All that decides the results, as plain data."""
    identity = {"scenario": {"name": scenario.name, **scenario.data}, "record": asdict(record)}
    return dict(json.loads(json.dumps(identity)))


def inherit(options: Options, begun: dict[str, Any]) -> Options:
    """Options that are left out stay as they were."""
    given = {name: value for name, value in asdict(options).items() if value}
    return replace(Record.of(begun["record"]).options, **given)


def require_same(begun: dict[str, Any], now: dict[str, Any], folder: Path | None) -> None:
    """Refuse to mix the runs of two different studies."""
    before, after = begun["record"], now["record"]
    if (path := _first_difference(begun["scenario"], now["scenario"])) is not None:
        change = f"the scenario has changed{f' at {dotted(path)}' if path else ''}"
    elif path := _first_difference(before["options"], after["options"]):
        change = f"it was begun with {path[0]} = {before['options'][path[0]]}"
    elif before["version"] != after["version"]:
        change = f"it was begun by mpcsim {before['version']}"
    elif before != after:
        change = "the overrides, or a file that the sweep names, have changed"
    else:
        return
    raise ScenarioError(
        f"the study in {folder} cannot be resumed: {change}. Go back to that, or start a new "
        "study in another folder."
    )


def _first_difference(old: Any, new: Any) -> list[Key] | None:
    """The path to it. The order of keys counts, as it is the order of the signals."""
    if isinstance(old, list) and isinstance(new, list):
        old, new = dict(enumerate(old)), dict(enumerate(new))
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return None if old == new else []
    for key in {**old, **new}:
        if key not in old or key not in new:
            return [key]
        if (rest := _first_difference(old[key], new[key])) is not None:
            return [key, *rest]
    return None if list(old) == list(new) else []
