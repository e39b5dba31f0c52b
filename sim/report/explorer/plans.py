"""Controllers' plans, to lay over what then happened."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...scenario.spec import ScenarioFile
from .series import packed

_MARKS = (".limit", ".move_limit", ".constraint")


def plan_data(
    spec: ScenarioFile, plans: list[Mapping[float, pd.DataFrame]], size: int
) -> list[dict[str, Any]]:
    """The plans of each controller in turn: all, or evenly spaced ones that fit `size` bytes."""
    data = [
        [_plan(spec, table) | {"controller": controller} for table in tables.values()]
        for controller, tables in enumerate(plans)
    ]
    stride = math.ceil(len(json.dumps(data)) / size)
    return [plan for own in data for plan in own[stride - 1 :: stride]]


def _plan(spec: ScenarioFile, table: pd.DataFrame) -> dict[str, Any]:
    """Arrays have a row for each signal, outputs first. Only a robust plan has worst cases."""
    names = [*spec.y.names, *spec.u.names]
    data = {
        "ticks": np.rint(table["time"] / spec.time.sample).astype(int).tolist(),
        "plan": packed(table[names].to_numpy().T),
        "binds": _binds(table, names),
    }
    for end in ("lowest", "highest"):
        if f"{spec.y.names[0]}.{end}" in table:
            data[end] = packed(table[[f"{name}.{end}" for name in spec.y.names]].to_numpy().T)
    return data


def _binds(table: pd.DataFrame, names: list[str]) -> list[tuple[int, int, int, str]]:
    """Each stretch in which a limit binds: the signal, the first and last step, and the limit."""
    owners = {name + mark: k for k, name in enumerate(names) for mark in _MARKS}
    columns = [column for column in owners if column in table]
    marks = np.pad(table[columns].to_numpy(dtype=object).T, ((0, 0), (1, 1)), constant_values="")
    changes, binds = marks[:, 1:] != marks[:, :-1], marks[:, 1:-1] != ""
    firsts, lasts = (
        np.argwhere(binds & ends).tolist() for ends in (changes[:, :-1], changes[:, 1:])
    )
    return [
        (owners[columns[row]], first, last, marks[row, first + 1])
        for (row, first), (_, last) in zip(firsts, lasts, strict=True)
    ]
