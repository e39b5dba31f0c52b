"""The report on a run."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from ..figures.plot import Plot
from ..results.ending import endings_of
from ..results.findings import Finding, Table, number
from ..results.folder import REPORT
from ..results.result import Result
from ..results.staging import SUMMARY
from .content import Block, Group, Report, Section, scenario_listing
from .ending import ending_finding

_MOST_EVENTS = 200
_MOST_OPEN_EVENTS = 12
_MOST_WARNINGS = 5
_MOST_SHARES, _LARGEST_SHARES = 12, 5
_TOTALS = {
    "iae": "IAE",
    "peak_error": "peak error",
    "input_travel": "input travel",
    "limit_violation": "limit violation",
    "economic_cost": "economic cost",
    "cycle_period": "cycle period",
    "cycle_amplitude": "cycle amplitude",
    "solve_time_ms": "solve time (ms)",
}
_SHARES = {"iae": "iae", "peak_error": "peak_error"}
_SHARES |= {"input_travel": "travel", "limit_violation": "violation"}


def run_report(
    result: Result, plots: Sequence[Plot], review: Sequence[Block], outcome: Sequence[Finding] = ()
) -> Report:
    """Everything about a run, the verdict first. `outcome` saves judging it again."""
    scenario = result.scenario
    explanation = (
        "Errors are the true outputs' distances from their setpoints. IAE, limit violation and "
        "economic cost are integrals over time. Totals add the signals in their own units."
    )
    return Report(
        scenario.name,
        scenario.spec.description,
        [
            Section("Outcome", outcome or outcomes(result)),
            Section("Metrics", [*_metrics(result), explanation]),
            Section("Figures", _figures(plots)),
            Section("Design review", [_folded_unless_failed(block) for block in review]),
            Section("Events", _events(result)),
            Section("Scenario", [scenario_listing(scenario.data)]),
        ],
    )


def _figures(plots: Sequence[Plot]) -> list[Block]:
    details = [Group(plot.title, [plot], folded=True) for plot in plots if plot.is_detail]
    return [*(plot for plot in plots if not plot.is_detail), *details]


def _folded_unless_failed(block: Block) -> Block:
    """The headlines name every warning, so a controller's findings can wait for a click."""
    if not isinstance(block, Group):
        return block
    if any(isinstance(each, Finding) and each.level == "fail" for each in block.blocks):
        return block
    return replace(block, title=f"The findings on {block.title}", folded=True)


def outcomes(result: Result) -> list[Finding]:
    """How each controller fared, and what went wrong on the way."""
    findings = []
    unit, endings = result.scenario.spec.time.unit, endings_of(result)
    for name, metrics in result.metrics.iterrows():
        events = result.events[result.events["controller"] == name]
        if metrics["status"] != "finished":
            stop = events[events["kind"] == metrics["status"]].iloc[-1]
            text = f"stopped at {_time(stop['time'], unit)}. {stop['message']}"
            findings.append(Finding("fail", name, text))
        elif metrics["cycling"]:
            signal, period = metrics["cycle_signal"], _time(metrics["cycle_period"], unit)
            swing = number(metrics["cycle_amplitude"], 3)
            text = f"cycles: {signal} swings by ±{swing} with a period of {period}."
            findings.append(Finding("fail", name, text))
        else:
            findings.append(ending_finding(name, endings[str(name)], unit))
        findings += _troubles(name, events, unit)
    return [*findings, *(Finding("note", "", note) for note in result.scenario.notes)]


def outcome_data(outcome: Sequence[Finding]) -> dict[str, dict[str, str]]:
    """Each controller's first line, for JSON."""
    data: dict[str, dict[str, str]] = {}
    for line in outcome:
        if line.subject:
            data.setdefault(
                line.subject, {"level": line.level, "text": line.text, "remedy": line.remedy}
            )
    return data


def _troubles(name: str, events: pd.DataFrame, unit: str) -> list[Finding]:
    """The first of each kind. Warnings have little in common, so each has its own line."""
    findings = []
    for _, event in events[events["kind"] == "warning"].head(_MOST_WARNINGS).iterrows():
        findings.append(Finding("warn", name, f"at {_span(event, unit)}: {event['message']}"))
    troubles = events[events["kind"].str.endswith(("_failed", "_infeasible"))]
    for _, group in troubles.groupby("kind", sort=False):
        first, more = group.iloc[0], f" (and {len(group) - 1} more like it)" * (len(group) > 1)
        findings.append(Finding("warn", name, f"at {_span(first, unit)}: {first['message']}{more}"))
    return findings


def brief_metrics(result: Result) -> list[Block]:
    """For a terminal, which has no room for a large unit's shares."""
    table = _metrics_table(result, is_whole=False)
    rest = f"Only the largest shares are shown. All are in {REPORT} and {SUMMARY}."
    return [table] if table == _metrics_table(result, is_whole=True) else [table, rest]


def _metrics(result: Result) -> list[Block]:
    brief, whole = (_metrics_table(result, is_whole=each) for each in (False, True))
    return (
        [brief] if brief == whole else [brief, Group("Every signal's share", [whole], folded=True)]
    )


def _metrics_table(result: Result, is_whole: bool) -> Table:
    """The controllers side by side. A total of several signals is followed by their shares."""
    metrics, rows = result.metrics, []
    for total, title in _TOTALS.items():
        if metrics[total].isna().all():
            continue
        rows.append([title, *map(number, metrics[total])])
        shares = [name for name in metrics if name.endswith(f".{_SHARES.get(total)}")]
        shown = shares if len(shares) > 1 else []
        if len(shares) > _MOST_SHARES and not is_whole:
            largest = metrics[shares].max().nlargest(_LARGEST_SHARES)
            shown = list(largest.index[largest > 0])
        rows += [[f"  {name.rpartition('.')[0]}", *map(number, metrics[name])] for name in shown]
    stopped = metrics["status"] != "finished"
    names = [f"{name} (until it stopped)" if early else name for name, early in stopped.items()]
    return Table(["", *names], rows)


def _events(result: Result) -> list[Block]:
    """An event that every controller has stands once."""
    events, unit = result.events, result.scenario.spec.time.unit
    same = events.groupby(["time", "until", "kind", "signal", "message"], sort=False)["controller"]
    merged = same.agg(list).reset_index().sort_values("time", kind="stable")
    rows = [
        [
            _span(event, unit),
            "all"
            if len(event["controller"]) == len(result.metrics) > 1
            else ", ".join(event["controller"]),
            event["kind"].replace("_", " "),
            event["signal"],
            event["message"],
        ]
        for _, event in merged.head(_MOST_EVENTS).iterrows()
    ]
    if not rows:
        return ["Nothing happened that needs telling."]
    table = Table(["time", "controller", "kind", "signal", "what happened"], rows, text_columns=5)
    if len(merged) <= _MOST_OPEN_EVENTS:
        return [table]
    title = f"All {len(rows)} events"
    if len(rows) < len(merged):
        title = f"The first {len(rows)} events. All are in events.csv"
    return [Group(title, [table], folded=True)]


def _time(time: float, unit: str) -> str:
    return f"{number(time)} {unit}".strip()


def _span(event: pd.Series, unit: str) -> str:
    start = f"{number(event['time'])} to " if event["until"] > event["time"] else ""
    return start + _time(event["until"], unit)
