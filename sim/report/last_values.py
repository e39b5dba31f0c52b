"""Each signal's limits, target and last value."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ...plants.arrays import Array
from ..results.findings import Level, Table, number
from ..results.highlights import highlights
from ..results.result import Result
from ..results.usage import Usage, usage_of
from .content import Block, Group, counted, listed
from .metrics import controller_titles

SIDES = ("min", "max")
_MOST_UNSORTED, _OPEN_ROWS = 12, 8
_DIGITS = 7


def last_values(result: Result) -> list[Block]:
    """The outputs, and then the inputs. A long table has its most urgent rows open."""
    if not (usages := usage_of(result)):
        return []
    spec, blocks = result.scenario.spec, list[Block]()
    places = {each.signal: place for place, each in enumerate(highlights(result))}

    def urgency(k: int) -> tuple[float, float]:
        return -_excess(usages, k), places.get(spec.uy.names[k], np.inf)

    for kind, signals in _kinds(result).items():
        if len(signals) <= _MOST_UNSORTED:
            blocks.append(_table(result, usages, kind, signals))
            continue
        order = sorted(signals, key=urgency)
        first, rest = order[:_OPEN_ROWS], order[_OPEN_ROWS:]
        title = f"The other {counted(len(rest), kind)}"
        if tally := _tally(usages, kind, rest):
            title += f", with {listed(tally)}"
        blocks.append(_table(result, usages, kind, first))
        blocks.append(Group(title, [_table(result, usages, kind, rest)], folded=True))
    if (result.metrics["status"] != "finished").any():
        blocks.append("A controller that stopped is marked against the limits of that time.")
    return blocks


def limits_line(result: Result) -> str:
    """How many signals end at or beyond a limit, in a sentence. Empty if none does."""
    usages = usage_of(result)
    parts = [part for kind, own in _kinds(result).items() for part in _tally(usages, kind, own)]
    return f"The run ends with {listed(parts)}." if parts else ""


def _kinds(result: Result) -> dict[str, range]:
    spec = result.scenario.spec
    return {"output": range(len(spec.u), len(spec.uy)), "input": range(len(spec.u))}


def _excess(usages: dict[str, Usage], k: int) -> float:
    """The most spans by which a signal ends beyond a limit: 0 at one, and -1 clear of them."""
    ends = ((usage.at_limit(k), usage.spans[k]) for usage in usages.values())
    return max((end[1] / span for end, span in ends if end), default=-1.0)


def _tally(usages: dict[str, Usage], kind: str, signals: Sequence[int]) -> list[str]:
    counts = Counter(np.sign([_excess(usages, k) for k in signals]))
    states = (counts[1], "beyond"), (counts[0], "at")
    return [f"{counted(count, kind)} {where} a limit" for count, where in states if count]


def _table(result: Result, usages: dict[str, Usage], kind: str, signals: Sequence[int]) -> Table:
    """A column that would be empty is left out."""
    titles, rows = controller_titles(result), list(signals)
    latest = usages[result.trajectories["controller"].iloc[result.trajectories["time"].argmax()]]
    shared = {"min": latest.limits[0], "max": latest.limits[1], "setpoint": latest.setpoints}
    columns = [(title, values[rows]) for title, values in shared.items()]
    columns = [column for column in columns if np.isfinite(column[1]).any()]
    marks: dict[tuple[int, int], tuple[Level, str]] = {}
    for name, usage in usages.items():
        own = f"{titles[name]}\n" * (len(result.metrics) > 1)
        if np.isfinite(usage.targets[rows]).any():
            columns.append((f"{own}target", _rounded(usage.targets, usage.ranges)[rows]))
        columns.append((f"{own}last", _rounded(usage.last, usage.ranges)[rows]))
        marks |= {(i, len(columns)): mark for i, k in enumerate(rows) if (mark := _mark(usage, k))}
    cells = [map(_cell, values) for _, values in columns]
    header = [kind, *(title for title, _ in columns)]
    return Table(header, list(zip(_names(result, rows), *cells, strict=True)), marks=marks)


def _rounded(values: Array, ranges: Array) -> Array:
    """To four digits of each signal's range, so that what is left of a transient reads as 0."""
    sizes = np.maximum(ranges, 1e-3 * np.abs(np.nan_to_num(values)))
    steps = 10 ** (np.floor(np.log10(np.where(sizes > 0, sizes, 1.0))) - 3)
    return np.asarray(np.round(values / steps) * steps)


def _cell(value: float) -> str:
    return number(value, _DIGITS) if np.isfinite(value) else "-"


def _mark(usage: Usage, k: int) -> tuple[Level, str] | None:
    if (end := usage.at_limit(k)) is None:
        return None
    side, excess = end
    if excess:
        return "fail", f"{number(excess, 2)} {('below', 'above')[side]} {SIDES[side]}"
    return "note", f"at {SIDES[side]}"


def _names(result: Result, rows: list[int]) -> list[str]:
    """With the unit, and the mode if it is not the usual one at the end of the scenario."""
    signals, goals = result.scenario.spec.uy, result.scenario.timeline.last_goals()
    modes = [
        *np.where(goals.manual, "manual", ""),
        *np.where(goals.in_service, "", "out of service"),
    ]
    remarks = (", ".join(filter(None, [signals.elements[k].unit, modes[k]])) for k in rows)
    return [
        signals.names[k] + f" ({remark})" * bool(remark)
        for k, remark in zip(rows, remarks, strict=True)
    ]
