"""What the report on a run opens with: who did best on what, and the signals that matter."""

from ..results.ending import endings_of
from ..results.findings import Table, number
from ..results.highlights import Highlight, highlights
from ..results.ranking import Ranking, contenders
from ..results.result import Result
from ..results.usage import usage_of
from .content import Answer, listed
from .last_values import SIDES, limits_line
from .metrics import TOTALS
from .verdict import verdict

_MOST_HIGHLIGHTS = 5
_TROUBLES = {"finished": "cycles", "diverged": "diverged", "failed": "stopped early"}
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
    metrics, sound = result.metrics, contenders(result)
    troubles = {
        str(name): _TROUBLES[status] * (name not in sound)
        for name, status in metrics["status"].items()
    }
    titled, remarks = {TOTALS[metric]: each for metric, each in ranked.items()}, []
    if "limit_violation" in ranked and not ranked["limit_violation"].values.any():
        del titled[TOTALS["limit_violation"]]
        remarks.append(f"{listed(sound)} stayed within the output limits.")
    if ranked and "economic_cost" not in ranked and metrics["economic_cost"].notna().any():
        remarks.append("Economic cost is not ranked, as the controllers' costs differ.")
    if len(metrics) == 1 and sound and (line := limits_line(result)):
        remarks.append(line)
    return Answer([*verdict(troubles, titled), *remarks])


def highlight_tables(result: Result) -> list[Table]:
    """The signals that matter most, each with the reason. No table if nothing happened."""
    is_alone = len(result.metrics) == 1
    rows = [
        [each.signal, *[each.controller] * (not is_alone), _why(result, each)]
        for each in highlights(result)[:_MOST_HIGHLIGHTS]
    ]
    header = ["signals that matter", *["under"] * (not is_alone), "why"]
    return [Table(header, rows, text_columns=len(header))] if rows else []


def _why(result: Result, highlight: Highlight) -> str:
    signals, usage = result.scenario.spec.uy, usage_of(result)[highlight.controller]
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
            return f"mean error {mean}, peak {peak}"
        case "at_limit":
            side = usage.time_at_limit[:, k].argmax()
            return f"at its {SIDES[side]} for {_share(usage.time_at_limit[side, k])}"
        case "travel":
            return f"travels {amount(usage.travel[k])} in all"
    return highlight.reason


def _share(share: float) -> str:
    percent = "under 1" if share < 0.01 else "over 99" if 0.99 < share < 1 else f"{100 * share:.0f}"
    return f"{percent} % of the run"
