"""The metrics of a run, with the controllers side by side."""

from ..results.findings import Level, Table, number
from ..results.ranking import Ranking
from ..results.result import Result

TOTALS = {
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
_MOST_OPEN_ROWS = 12


def metrics_tables(result: Result, ranked: dict[str, Ranking]) -> tuple[Table, Table | None]:
    """The table to show; and if that has no room for the signals' shares, one that has them."""
    whole = _table(result, ranked, with_shares=True)
    if len(whole.rows) <= _MOST_OPEN_ROWS:
        return whole, None
    return _table(result, ranked, with_shares=False), whole


def controller_titles(result: Result) -> dict[str, str]:
    """Each controller's name over a column of its numbers."""
    stopped = result.metrics["status"] != "finished"
    return {str(name): f"{name}{' (until it stopped)' * early}" for name, early in stopped.items()}


def _table(result: Result, ranked: dict[str, Ranking], with_shares: bool) -> Table:
    """A total of several signals is followed by their shares, the largest first."""
    metrics, rows = result.metrics, list[list[str]]()
    marks: dict[tuple[int, int], tuple[Level, str]] = {}
    for total, title in TOTALS.items():
        if metrics[total].isna().all():
            continue
        if total in ranked and len(leaders := ranked[total].leaders) < len(ranked[total].values):
            for name in leaders:
                marks[len(rows), 1 + list(metrics.index).index(name)] = "pass", "best"
        rows.append([title, *map(number, metrics[total])])
        shares = [name for name in metrics if name.endswith(f".{_SHARES.get(total)}")]
        if with_shares and len(shares) > 1:
            for name in metrics[shares].max().sort_values(ascending=False, kind="stable").index:
                rows.append([f"  {name.rpartition('.')[0]}", *map(number, metrics[name])])
    return Table(["", *controller_titles(result).values()], rows, marks=marks)
