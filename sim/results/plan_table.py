"""A plan as a table: its signals in engineering units, and the limits that bind at each step."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...controllers.design import Design
from ...controllers.parts import Plan
from ...plants.arrays import Array
from ..loop.snapshot import Snapshot
from ..scenario.scenario import Scenario

Marks = NDArray[np.object_]
Columns = dict[str, Array | Marks]

# Within this share of a signal's size, a limit is touched. Solvers end about so near to one.
_TOUCHED = 1e-4
_LEAST_SIZE = 1e-2  # of a signal's scale


def plan_table(scenario: Scenario, snapshot: Snapshot) -> pd.DataFrame:
    """A row for each period, from the plan's own to the end of its horizon."""
    groups = _groups(scenario, snapshot)
    blocks = [
        pd.DataFrame(block, columns=[name + suffix for name in names], dtype=block.dtype)
        for names, columns in groups
        for suffix, block in columns.items()
    ]
    order = [name + suffix for names, columns in groups for name in names for suffix in columns]
    return pd.concat(blocks, axis=1)[order]


def plan_columns(scenario: Scenario, snapshot: Snapshot) -> Columns:
    """The columns of that table, which are quicker to make."""
    return {
        name + suffix: column
        for names, columns in _groups(scenario, snapshot)
        for suffix, block in columns.items()
        for name, column in zip(names, block.T, strict=True)
    }


def _groups(scenario: Scenario, snapshot: Snapshot) -> list[tuple[list[str], Columns]]:
    """Names, with a block for each suffix. A block has a column for each name."""
    plan, design = snapshot.plan(), snapshot.parts.design
    steps, signals = np.arange(len(plan.inputs) + 1), design.signals
    times = snapshot.tick * scenario.spec.time.sample + steps * design.period
    limits = np.repeat(snapshot.limits[:, None], len(steps), axis=1)
    if snapshot.future_limits is not None:
        limits[:, 1:] = snapshot.future_limits
    of_inputs, of_outputs = np.split(limits, [len(signals.u)], axis=2)
    disturbances = plan.disturbances[np.minimum(steps, len(plan.disturbances) - 1)]
    known = np.where(signals.d.field("measured") > 0, disturbances + signals.d.nominal, np.nan)
    return [
        (["time"], {"": scenario.timeline.rounded(times)[:, None]}),
        (signals.y.names, _outputs(snapshot, plan, of_outputs)),
        (signals.u.names, _inputs(snapshot, plan, of_inputs[:, :-1])),
        (signals.d.names, {"": known}),
    ]


def _outputs(snapshot: Snapshot, plan: Plan, limits: Array) -> Columns:
    """The first row is the estimate, which no plan can change."""
    design = snapshot.parts.design
    start = snapshot.parts.estimator.augmented.outputs(snapshot.estimate)
    outputs, nominal = np.vstack([start, plan.outputs]), design.signals.y.nominal
    columns: Columns = {"": outputs + nominal}
    marks = _marks(outputs, limits, design.scales.outputs)
    if plan.output_range is not None:
        for suffix, end in zip((".lowest", ".highest"), plan.output_range, strict=True):
            worst = np.vstack([start, end])
            columns[suffix] = worst + nominal
            at_worst = _marks(worst, limits, design.scales.outputs)
            marks = np.where((marks == "") & (at_worst != ""), at_worst + " at worst", marks)
    marks[0] = ""
    return columns | {".limit": marks}


def _inputs(snapshot: Snapshot, plan: Plan, limits: Array) -> Columns:
    """The last row only shows where the inputs end, so nothing binds there."""
    design, inputs = snapshot.parts.design, plan.inputs
    marks = {".limit": _marks(inputs, limits, design.input_scales)}
    marks[".limit"][:, snapshot.manual] = "manual"
    moves = np.diff(inputs, axis=0, prepend=snapshot.previous[None])
    down, up = snapshot.move_limits * (1 - _TOUCHED)
    sides = np.select([moves <= -down, moves >= up], ["max_move_down", "max_move_up"], "")
    marks[".move_limit"] = sides.astype(object)
    if len(design.couplings):
        marks[".constraint"] = _coupled(design, inputs)
    columns: Columns = {"": np.vstack([inputs, inputs[-1]]) + design.signals.u.nominal}
    blank = np.full(inputs.shape[1], "", dtype=object)
    return columns | {suffix: np.vstack([block, blank]) for suffix, block in marks.items()}


def _coupled(design: Design, inputs: Array) -> Marks:
    """Each sum or difference that binds is named at every input in it."""
    couplings, marks = design.couplings, np.full(inputs.shape, "", dtype=object)
    room, sizes = couplings.room(design.signals.u.nominal), couplings.sizes(design.input_scales)
    sides = _marks(inputs @ couplings.matrix.T, room[:, None], sizes)
    for step, k in np.argwhere(sides != "").tolist():
        is_sum = k >= couplings.differences
        mark = f"{couplings.names[k]} {sides[step, k]}" if is_sum else "max_difference"
        for j in np.flatnonzero(couplings.matrix[k]):
            if (before := marks[step, j]) != mark:
                marks[step, j] = f"{before}, {mark}" if before else mark
    return marks


def _marks(values: Array, limits: Array, scales: Array) -> Marks:
    """Which limit each value touches or passes."""
    near = _TOUCHED * np.clip(np.abs(values).max(axis=0), _LEAST_SIZE * scales, scales)
    below, above = limits[0] - values, values - limits[1]
    cases = [below > near, above > near, below >= np.maximum(-near, above), above >= -near]
    return np.select(cases, ["below min", "above max", "min", "max"], "").astype(object)
