"""What a table of runs says. A run that stopped has infinite metrics, and counts in everything."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...plants.arrays import Array
from .draws import BLOCKS, PARAMETERS

METRICS = {
    "iae": "IAE",
    "peak_error": "peak error",
    "input_travel": "input travel",
    "limit_violation": "limit violation",
    "economic_cost": "economic cost",
}
"""With their titles. Less is better in all."""

_CONFIDENCE = 0.95
_MOST_FOR_ALL_PAIRS = 4
_ROUND_OFF = 1e-9
_FEWEST_FOR_INFLUENCE = 8
_MOST_BINS = 10

_CHANCE = 0.01  # that any parameter of a controller and metric is named for no reason

Row = dict[str, Any]


def quantile(ordered: np.ndarray, share: float) -> Array:
    """Along the first axis of sorted values: numpy's default rule, made safe for infinities."""
    place = share * (len(ordered) - 1)
    below, above = (np.asarray(ordered[f(place)], dtype=float) for f in (math.floor, math.ceil))
    with np.errstate(invalid="ignore"):
        between = below + (place % 1) * (above - below)
    return np.where(np.isinf(below), below, np.where(np.isinf(above), above, between))


def metrics_in(runs: pd.DataFrame) -> list[str]:
    """The metrics that apply: there is no IAE without a setpoint, for instance."""
    has_limit = any(name.endswith(".violation") for name in runs)
    stated = [metric for metric in METRICS if runs[metric].notna().any()]
    return [metric for metric in stated if has_limit or metric != "limit_violation"]


def drawn_columns(runs: pd.DataFrame) -> list[str]:
    """The columns that say which plant a run met."""
    before_metrics = runs.columns[: runs.columns.get_loc("status")]
    return [name for name in before_metrics if name.startswith((PARAMETERS, BLOCKS))]


def spread(runs: pd.DataFrame) -> Iterator[Row]:
    """For each controller, the shares of runs in trouble and the range of each metric."""
    metrics = metrics_in(runs)
    for controller, own in runs.groupby("controller", sort=False):
        row = {"controller": controller, "runs": len(own), "cycling": own["cycling"].mean()}
        row |= {status: (own["status"] == status).mean() for status in ("diverged", "failed")}
        row["broke_limit"] = own["broke_limit"].mean()
        for metric in metrics:
            ordered = np.sort(own[metric].to_numpy())
            for name, share in (("median", 0.5), ("p95", 0.95), ("worst", 1.0)):
                row[f"{metric}.{name}"] = float(quantile(ordered, share))
        yield row


def pairs(controllers: Sequence[str]) -> list[tuple[str, str]]:
    """(baseline, controller): all pairs of a few controllers, and else each with the first."""
    if len(controllers) <= _MOST_FOR_ALL_PAIRS:
        return list(itertools.combinations(controllers, 2))
    return [(controllers[0], other) for other in controllers[1:]]


def differences(runs: pd.DataFrame) -> Iterator[Row]:
    """Controller minus baseline, on the same plant with the same noise."""
    groups, metrics = dict(list(runs.groupby("controller", sort=False))), metrics_in(runs)
    for (baseline, controller), metric in itertools.product(pairs(list(groups)), metrics):
        ours, theirs = (groups[name][metric].to_numpy() for name in (controller, baseline))
        yield {"controller": controller, "baseline": baseline, "metric": metric} | paired(
            ours, theirs
        )


def paired(ours: Array, theirs: Array) -> dict[str, float]:
    """The median difference with the sign test's interval, and the mean with Student's.

    Two runs that both stopped are a tie in the median, and leave the mean undefined.
    """
    from scipy import stats

    count = len(ours)
    with np.errstate(invalid="ignore", over="ignore"):
        gaps = ours - theirs
        mean, margin = gaps.mean(), math.nan
        if count > 1:
            margin = stats.t.ppf((1 + _CONFIDENCE) / 2, count - 1) * gaps.std(ddof=1) / count**0.5
        ordered = np.sort(np.where(np.isclose(ours, theirs, _ROUND_OFF, 0), 0.0, gaps))
        outside = int(stats.binom.ppf((1 - _CONFIDENCE) / 2, count, 0.5))
        return {
            "median": float(quantile(ordered, 0.5)),
            "median_low": ordered[outside - 1] if outside else math.nan,
            "median_high": ordered[-outside] if outside else math.nan,
            "mean": mean,
            "mean_low": mean - margin,
            "mean_high": mean + margin,
            "better": np.mean(ordered < 0),
            "worse": np.mean(ordered > 0),
        }


def influences(runs: pd.DataFrame) -> Iterator[Row]:
    """For each controller and metric, how much each coordinate explains: the most first."""
    columns, metrics = [c for c in drawn_columns(runs) if runs[c].nunique() > 1], metrics_in(runs)
    for controller, own in runs.groupby("controller", sort=False):
        for metric in metrics if len(own) >= _FEWEST_FOR_INFLUENCE else []:
            rows = [
                {"controller": controller, "metric": metric, "parameter": column}
                | influence(own[column].to_numpy(), own[metric].to_numpy())
                for column in columns
            ]
            yield from sorted(rows, key=lambda row: -row["share"])


def telling(influences: pd.DataFrame) -> pd.DataFrame:
    """The influences that chance does not explain."""
    return influences[influences["p_value"] < _CHANCE / influences["parameter"].nunique()]


def influence(cause: Array, effect: Array) -> dict[str, float]:
    """The share of the variance of the effect's rank that lies between bins of the cause.

    Unlike a correlation, this sees an effect that is bad at both ends. What chance alone would
    put between the bins is taken off. `p_value` is the Kruskal-Wallis test's.
    """
    from scipy import stats

    if np.allclose(effect, effect[0], _ROUND_OFF, 0, equal_nan=True):
        return {"share": 0.0, "correlation": 0.0, "p_value": 1.0}
    count, places, ranks = len(cause), stats.rankdata(cause), stats.rankdata(effect)
    wanted = min(round(math.sqrt(count / 2)), _MOST_BINS)
    bins = np.unique((places - 1) * wanted // count, return_inverse=True)[1]
    ranks, freedom = ranks - ranks.mean(), int(bins.max())
    between = (np.bincount(bins, ranks) ** 2 / np.bincount(bins)).sum() / (ranks @ ranks)
    statistic = (count - 1) * between
    return {
        "share": max((statistic - freedom) / (count - 1 - freedom), 0.0),
        "correlation": np.corrcoef(places, ranks)[0, 1],
        "p_value": stats.chi2.sf(statistic, freedom) if freedom else 1.0,
    }
