"""What the report on a run opens with: who did best on what, and the signals that matter."""

from collections.abc import Iterator

from ..results.ending import endings_of
from ..results.findings import Table, number
from ..results.highlights import Highlight
from ..results.ranking import Ranking, contenders
from ..results.result import Result
from ..results.usage import Usage
from .content import Answer, listed
from .metrics import TOTALS

SIDES = ("min", "max")
_ENDINGS = {
    "falls_behind": "falls behind",
    "unbalanced": "ramps, and cannot be balanced",
    "swinging": "still swings at the end",
    "between_limits": "still swings between its limits",
    "drifting": "still drifts at the end",
    "unprovoked": "went from one limit to the other",
    "beyond_limit": "ends beyond its limit",
    "off_setpoint": "ends off its setpoint",
    "off_target": "ends off its economic target",
    "limit_infeasible": "has a limit that the plan gives up",
    "target_infeasible": "has a goal that the target gives up",
}


def answer(result: Result, ranked: dict[str, Ranking]) -> Answer:
    """Who did best on what, and who was left out."""
    names, fit = list(result.metrics.index), contenders(result)
    if len(names) == 1:
        state = "ran to the end without cycling" if fit else _fate(result, names[0])
        return Answer([f"{names[0]} is the only controller. It {state}."])
    others = listed([f"{name} {_fate(result, name)}" for name in names if name not in fit])
    if not fit:
        return Answer([f"No controller did well: {others}."])
    if len(fit) == 1:
        return Answer([f"Only {fit[0]} ran to the end without cycling: {others}."])
    sentences = list(ranking_sentences({TOTALS[metric]: each for metric, each in ranked.items()}))
    if "economic_cost" not in ranked and result.metrics["economic_cost"].notna().any():
        sentences.append("Economic cost is not ranked, as the controllers' costs differ.")
    return Answer([*sentences, *[f"Not ranked: {others}."] * bool(others)])


def ranking_sentences(ranked: dict[str, Ranking]) -> Iterator[str]:
    """One for each set of leaders, those that beat somebody first. The keys name the metrics."""
    groups: dict[tuple[tuple[str, ...], bool, bool], list[str]] = {}
    for title, each in ranked.items():
        (best, *_), rest = each.values, each.values.iloc[len(each.leaders) :]
        if len(rest):
            title += f" ({number(best)} against {number(rest.iloc[0])})"
        groups.setdefault((each.leaders, each.is_tie, rest.empty), []).append(title)
    for (leaders, is_tie, is_all), titles in sorted(groups.items(), key=lambda group: group[0][2]):
        tie = "tie" if is_tie else "nearly tie"
        verb = tie if is_all else "did best" if len(leaders) == 1 else f"{tie} for best"
        yield f"{listed(leaders)} {verb} on {listed(titles)}."


def _fate(result: Result, controller: str) -> str:
    status = result.metrics.at[controller, "status"]
    return {"finished": "cycles", "diverged": "diverged"}.get(str(status), "stopped early")


def highlight_table(result: Result, usages: dict[str, Usage], shown: list[Highlight]) -> Table:
    """Each signal, with the reason to look at it."""
    is_alone = len(result.metrics) == 1
    rows = [
        [each.signal, *[each.controller] * (not is_alone), _why(result, usages, each)]
        for each in shown
    ]
    header = ["signals that matter", *["under"] * (not is_alone), "why"]
    return Table(header, rows, text_columns=len(header))


def _why(result: Result, usages: dict[str, Usage], highlight: Highlight) -> str:
    signals, usage = result.scenario.spec.uy, usages[highlight.controller]
    k = signals.select(highlight.signal)[0]

    def amount(value: float) -> str:
        return f"{number(value, 3)} {signals.elements[k].unit}".strip()

    match highlight.reason:
        case "cycles":
            return f"cycles by ±{amount(result.metrics['cycle_amplitude'][highlight.controller])}"
        case "ending":
            return _ENDINGS[endings_of(result)[highlight.controller].kind]
        case "violation":
            side = usage.mean_excess[:, k].argmax()
            share, peak = _share(usage.time_beyond[side, k]), amount(usage.peak_excess[side, k])
            return f"beyond its {SIDES[side]} for {share}, by up to {peak}"
        case "error":
            mean, peak = amount(usage.mean_error[k]), amount(usage.peak_error[k])
            return f"off its setpoint by {mean} on average, and {peak} at most"
        case "at_limit":
            side = usage.time_at_limit[:, k].argmax()
            return f"at its {SIDES[side]} for {_share(usage.time_at_limit[side, k])}"
        case "travel":
            return f"travels {amount(usage.travel[k])} in all"
    return highlight.reason


def _share(share: float) -> str:
    percent = "under 1" if share < 0.01 else "over 99" if 0.99 < share < 1 else f"{100 * share:.0f}"
    return f"{percent} % of the run"
