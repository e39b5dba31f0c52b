"""The report on a run."""

from collections.abc import Sequence

import pandas as pd

from ..figures.plot import Plot
from ..results.result import Result
from ..scenario import yaml_text
from .content import Block, Finding, Listing, Report, Section, Table, number

_MOST_EVENTS = 200
_LONGEST_LISTING = 100_000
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


def run_report(result: Result, plots: Sequence[Plot], review: Sequence[Block]) -> Report:
    """Everything about a run, the verdict first."""
    scenario = result.scenario
    text = yaml_text.render(scenario.data)
    if len(text) > _LONGEST_LISTING:
        text = f"{text[:_LONGEST_LISTING]}\n... The whole of it is in scenario.yaml."
    explanation = (
        "Errors are the true outputs' distances from their setpoints. IAE, limit violation and "
        "economic cost are integrals over time. Totals add the signals in their own units."
    )
    return Report(
        scenario.name,
        scenario.spec.description,
        [
            Section("Outcome", outcomes(result)),
            Section("Metrics", [metrics_table(result), explanation]),
            Section("Figures", plots),
            Section("Design review", review),
            Section("Events", _events(result)),
            Section("Scenario", [Listing("The file, with all that it refers to read in", text)]),
        ],
    )


def outcomes(result: Result) -> list[Finding]:
    """How each controller fared, and what went wrong on the way."""
    findings = []
    unit = result.scenario.spec.time.unit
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
            findings.append(Finding("pass", name, "ran to the end without cycling."))
        troubles = events[events["kind"].str.endswith(("_failed", "_infeasible", "warning"))]
        for _, group in troubles.groupby("kind", sort=False):
            first, more = group.iloc[0], f" (and {len(group) - 1} more like it)" * (len(group) > 1)
            text = f"at {_span(first, unit)}: {first['message']}{more}"
            findings.append(Finding("warn", name, text))
    return findings


def metrics_table(result: Result) -> Table:
    """The controllers side by side. A total of several signals is followed by their shares."""
    metrics, rows = result.metrics, []
    for total, title in _TOTALS.items():
        if metrics[total].isna().all():
            continue
        rows.append([title, *map(number, metrics[total])])
        shares = [name for name in metrics if name.endswith(f".{_SHARES.get(total)}")]
        if len(shares) > 1:
            rows += [
                [f"  {name.rpartition('.')[0]}", *map(number, metrics[name])] for name in shares
            ]
    stopped = metrics["status"] != "finished"
    names = [f"{name} (until it stopped)" if early else name for name, early in stopped.items()]
    return Table(["", *names], rows)


def _events(result: Result) -> list[Table | str]:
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
    if len(merged) > _MOST_EVENTS:
        return [table, f"These are the first {_MOST_EVENTS}. All are in events.csv."]
    return [table]


def _time(time: float, unit: str) -> str:
    return f"{number(time)} {unit}".strip()


def _span(event: pd.Series, unit: str) -> str:
    start = f"{number(event['time'])} to " if event["until"] > event["time"] else ""
    return start + _time(event["until"], unit)
