"""Which controllers did best by each metric. Less is better in all."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...plants.arrays import Array
from .result import Result
from .usage import usage_of

NEAR_TIE = 0.02
"""The share by which a controller may be behind the best, and still lead with it."""
_TIE, _ROUND_OFF = 1e-6, 1e-9


@dataclass(frozen=True)
class Ranking:
    """`values` are by controller, the least first. Several `leaders` tie, or nearly."""

    values: pd.Series
    leaders: tuple[str, ...]
    is_tie: bool

    @staticmethod
    def of(values: pd.Series, size: float | None = None, round_off: float = 0.0) -> "Ranking":
        """Gaps count as shares of `size`, which is the least value unless it is given."""
        least = values.min()
        gaps, size = values - least - round_off, abs(least) if size is None else size
        leaders = values.index[gaps <= NEAR_TIE * size]
        is_tie = bool((gaps[leaders] <= _TIE * size).all())
        return Ranking(values.sort_values(kind="stable"), tuple(leaders), is_tie)


def contenders(result: Result) -> list[str]:
    """The controllers that ran to the end without cycling. The others' totals mean little."""
    metrics = result.metrics
    return list(metrics.index[(metrics["status"] == "finished") & ~metrics["cycling"].astype(bool)])


def rankings(result: Result) -> dict[str, Ranking]:
    """By metric, for those that apply. Empty if there are no two controllers to compare."""
    if len(names := contenders(result)) < 2:
        return {}
    spec, metrics = result.scenario.spec, result.metrics.loc[names]
    usage = usage_of(result)[names[0]]
    inputs, outputs = map(np.sum, np.split(_ROUND_OFF * usage.spans, [len(spec.u)]))
    round_off = {"iae": outputs * spec.time.duration, "peak_error": outputs}
    round_off["input_travel"] = inputs * spec.time.steps
    if any(column.endswith(".violation") for column in metrics):
        round_off["limit_violation"] = round_off["iae"]
    found = {
        metric: Ranking.of(metrics[metric], round_off=floor)
        for metric, floor in round_off.items()
        if metrics[metric].notna().all()
    }
    if metrics["economic_cost"].notna().all() and (prices := _shared_prices(result)) is not None:
        # The cost at the nominal values is nobody's merit, so gaps count against what can change.
        costs, at_stake = metrics["economic_cost"], prices @ usage.ranges * spec.time.duration
        size = min(float(at_stake), abs(costs.min()))
        found["economic_cost"] = Ranking.of(costs, size, _ROUND_OFF * costs.abs().max())
    return found


def _shared_prices(result: Result) -> Array | None:
    """The largest size of each signal's cost, unless the contenders are charged differently."""
    spec = result.scenario.spec
    stated = {name: getattr(each.target, "costs", None) for name, each in spec.controllers.items()}
    first: dict[str, float] = next(filter(None, stated.values()), {})
    own = np.array([spec.uy.spread(stated[name] or first) for name in contenders(result)])
    if (own != own[0]).any():
        return None
    changed = [spec.uy.spread(event.costs) for event in spec.events if event.costs]
    return np.asarray(np.abs([own[0], *changed]).max(axis=0))
