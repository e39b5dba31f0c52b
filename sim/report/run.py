"""The report on a run."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from ..figures.model import MODEL
from ..figures.plot import Plot
from ..results.ending import endings_of
from ..results.findings import Finding, Table, number
from ..results.folder import EVENTS
from ..results.ranking import NEAR_TIE, rankings
from ..results.result import Result
from ..results.staging import SUMMARY
from .answer import answer, highlight_tables
from .content import Block, Group, Report, Section, counted, listed, scenario_listing
from .ending import ending_finding
from .explorer.view import explorer_of
from .last_values import last_values
from .metrics import metrics_tables

_REVIEW = "Design review"
_MOST_EVENTS = 200
_MOST_WARNINGS = 5
_IAE = "IAE is the integral of the true outputs' distances from their setpoints. "
_TOTALS = "Totals add the signals in their own units."
_CAVEAT = (
    f" Controllers within {100 * NEAR_TIE:g} % of the best share its place. This is one plant: "
    "mpcsim compare tries the whole uncertainty."
)


def run_report(result: Result, plots: Sequence[Plot], outcome: Sequence[Finding] = ()) -> Report:
    """Everything about a run but its review, the answer first. `outcome` saves judging it again."""
    scenario, ranked = result.scenario, rankings(result)
    totals, shares = metrics_tables(result, ranked)
    opening: list[Block] = [answer(result, ranked), *(outcome or outcomes(result))]
    aside = _IAE * bool(result.metrics["iae"].notna().any()) + _TOTALS + _CAVEAT * bool(ranked)
    opening += [totals, aside]
    if shares:
        opening.append(Group("Each signal's share, the largest first", [shares], folded=True))
    return Report(
        scenario.name,
        scenario.spec.description,
        [
            Section("Outcome", [*opening, *highlight_tables(result)]),
            Section("Explore the trends", [explorer_of(result)]),
            Section("Limits, targets and last values", last_values(result)),
            Section("Model and plant", [plot for plot in plots if plot.name == MODEL]),
            Section("Figures", _figures([plot for plot in plots if plot.name != MODEL])),
            Section(_REVIEW, []),
            Section("Events", _events(result)),
            Section("Scenario", [scenario_listing(scenario.data)]),
        ],
    )


def with_review(report: Report, review: Sequence[Block]) -> Report:
    """Fill the review's section. Its failures also stand in the first, above the totals."""
    first, *rest = report.sections
    totals = next(k for k, block in enumerate(first.blocks) if isinstance(block, Table))
    opening = [*first.blocks[:totals], *_review_failures(review), *first.blocks[totals:]]
    filled = Section(_REVIEW, [_folded_unless_failed(block) for block in review])
    rest = [filled if section.title == _REVIEW else section for section in rest]
    return replace(report, sections=[replace(first, blocks=opening), *rest])


def terminal_section(result: Result, outcome: Sequence[Finding]) -> Section:
    """The opening of the report, for one screen. It says what it leaves out."""
    ranked = rankings(result)
    totals, shares = metrics_tables(result, ranked)
    blocks: list[Block] = [answer(result, ranked), *outcome, totals, *highlight_tables(result)]
    rest = [f"each signal's share of the totals in {SUMMARY}"] * bool(shares)
    rest += [f"{counted(len(result.events), 'event')} in {EVENTS}"] * bool(len(result.events))
    rest.append(f"the last values of {len(result.scenario.spec.uy)} signals in the report")
    return Section(result.scenario.name, [*blocks, f"Not shown: {listed(rest)}."])


def _review_failures(review: Sequence[Block]) -> list[Finding]:
    """A controller may do well on this plant, and still be unsafe."""
    failed = [each.subject for each in review if isinstance(each, Finding) and each.level == "fail"]
    return [Finding("fail", "", f"The design review, below, fails {listed(failed)}.")] * bool(
        failed
    )


def _figures(plots: Sequence[Plot]) -> list[Block]:
    """The first stays open."""
    return [*plots[:1], *(Group(plot.title, [plot], folded=True) for plot in plots[1:])]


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
    findings, warnings = [], events[events["kind"] == "warning"]
    for _, event in warnings.head(_MOST_WARNINGS).iterrows():
        findings.append(Finding("warn", name, f"at {_span(event, unit)}: {event['message']}"))
    if (left := len(warnings) - _MOST_WARNINGS) > 0:
        findings.append(Finding("warn", name, f"has {counted(left, 'more warning')} in {EVENTS}."))
    troubles = events[events["kind"].str.endswith(("_failed", "_infeasible"))]
    for _, group in troubles.groupby("kind", sort=False):
        first, more = group.iloc[0], f" (and {len(group) - 1} more like it)" * (len(group) > 1)
        findings.append(Finding("warn", name, f"at {_span(first, unit)}: {first['message']}{more}"))
    return findings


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
    title = counted(len(rows), "event")
    if len(rows) < len(merged):
        title = f"The first {len(rows)} events. All are in {EVENTS}"
    return [Group(title, [table], folded=True)]


def _time(time: float, unit: str) -> str:
    return f"{number(time)} {unit}".strip()


def _span(event: pd.Series, unit: str) -> str:
    start = f"{number(event['time'])} to " if event["until"] > event["time"] else ""
    return start + _time(event["until"], unit)
