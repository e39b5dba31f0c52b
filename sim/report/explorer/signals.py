"""Each signal of a run, with the lines that are drawn in its row."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ....plants.arrays import Array
from ....plants.signals import Output
from ...figures.runs import Run
from ...loop.log import signal_columns
from ...scenario.scenario import Scenario
from .series import Series, fair_share

_Columns = dict[str, Array]


class _Line(NamedTuple):
    """A line that no controller owns is the same for all. chart.js has a look for each kind."""

    kind: str
    controller: int | None
    series: Series


def signal_data(scenario: Scenario, runs: list[Run], size: int) -> list[dict[str, Any]]:
    """The outputs, the inputs and the disturbances, with their lines in `size` bytes in all."""
    spec = scenario.spec
    names = [name for group in signal_columns(spec) for name in group]
    tables = [dict(zip(names, np.ascontiguousarray(run[names].T), strict=True)) for run in runs]
    signals = [
        (name, signal.unit, group.kind)
        for group in (spec.y, spec.u, spec.d)
        for name, signal in zip(group.names, group.elements, strict=True)
    ]
    lines = [list(_lines(scenario, tables, name)) for name, _, _ in signals]
    share = fair_share([line.series for own in lines for line in own], size)
    return [
        {"name": name, "unit": unit, "role": role, "lines": [_data(line, share) for line in own]}
        for (name, unit, role), own in zip(signals, lines, strict=True)
    ]


def _data(line: _Line, size: float) -> dict[str, Any]:
    return {"kind": line.kind, "controller": line.controller, **line.series.within(size).data()}


def _lines(scenario: Scenario, tables: list[_Columns], name: str) -> Iterator[_Line]:
    longest = max(tables, key=lambda columns: len(columns[name]))
    if name in scenario.spec.d:
        yield _Line("value", None, Series.of(longest[name]))
        return
    own = enumerate(_own(columns, name) for columns in tables)
    for controller, kinds in ((None, _shared(scenario, longest, name)), *own):
        for kind, values in kinds:
            if np.isfinite(values).any():
                yield _Line(kind, controller, Series.of(values))


def _own(columns: _Columns, name: str) -> Iterator[tuple[str, Array]]:
    """Readings and demands are left out if they only repeat the true value."""
    yield "value", columns[name]
    yield "target", columns[f"{name}.target"]
    for kind, column in (("reading", f"{name}.measured"), ("demand", f"{name}.demand")):
        if column in columns and not np.array_equal(columns[column], columns[name]):
            yield kind, columns[column]


def _shared(scenario: Scenario, columns: _Columns, name: str) -> Iterator[tuple[str, Array]]:
    spec = scenario.spec
    limits = scenario.timeline.limits.of(spec.uy.select(name)[0], len(columns[name]))
    yield "max", limits[1]
    yield "min", limits[0]
    if name in spec.y:
        yield "setpoint", columns[f"{name}.setpoint"]
        output = spec.y.elements[spec.y.select(name)[0]]
        yield from _outages(output, columns[f"{name}.measured"], spec.time.sample)


def _outages(output: Output, readings: Array, sample: float) -> Iterator[tuple[str, Array]]:
    """A line that is 1 while a reading is overdue. As a peak, a short one outlasts thinning."""
    if output.measured and (is_gap := np.isnan(readings)).any():
        ticks = np.arange(len(readings))
        ages = ticks - np.maximum.accumulate(np.where(is_gap, -1, ticks))
        if (is_overdue := ages >= round((output.period or sample) / sample)).any():
            yield "outage", is_overdue.astype(float)
