"""Controllers' plans, to lay over what then happened."""

import json
import math
from collections.abc import Mapping
from itertools import groupby, product
from typing import Any

from ...results.plan_table import Columns
from ...scenario.spec import ScenarioFile
from .series import packed

_MARKS = (".limit", ".move_limit", ".constraint")


def plan_data(
    spec: ScenarioFile, plans: list[Mapping[float, Columns]], size: int
) -> list[dict[str, Any]]:
    """The plans of each controller in turn: all, or evenly spaced ones that fit `size` bytes."""
    data = [
        [_plan(spec, table) | {"controller": controller} for table in tables.values()]
        for controller, tables in enumerate(plans)
    ]
    stride = math.ceil(len(json.dumps(data)) / size)
    return [plan for own in data for plan in own[stride - 1 :: stride]]


def _plan(spec: ScenarioFile, columns: Columns) -> dict[str, Any]:
    """Arrays have a row for each signal, outputs first. Only a robust plan has worst cases."""
    names = [*spec.y.names, *spec.u.names]
    data = {
        "ticks": [round(time / spec.time.sample) for time in columns["time"].tolist()],
        "plan": packed([columns[name] for name in names]),
        "binds": _binds(columns, names),
    }
    for end in ("lowest", "highest"):
        if f"{spec.y.names[0]}.{end}" in columns:
            data[end] = packed([columns[f"{name}.{end}"] for name in spec.y.names])
    return data


def _binds(columns: Columns, names: list[str]) -> list[tuple[int, int, int, str]]:
    """Each stretch in which a limit binds: the signal, the first and last step, and the limit."""
    binds = []
    for (signal, name), mark in product(enumerate(names), _MARKS):
        first = 0
        for limit, steps in groupby(columns.get(name + mark, ())):
            count = len(list(steps))
            if limit:
                binds.append((signal, first, first + count - 1, limit))
            first += count
    return binds
