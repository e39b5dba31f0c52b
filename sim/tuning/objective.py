"""What a search lowers, and what it must not buy that with."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..scenario.scenario import Scenario
from ..study import statistics

Scores = dict[str, float]
"""The metrics of one run or the worst of several, with `cycling` and `pole`. NaN is left out."""

WEIGHTED = "weighted_iae"
METRICS = {**statistics.METRICS, WEIGHTED: "weighted IAE"}
TRACKING = ("iae", WEIGHTED)

_TRAVEL_MARGIN = 0.95  # for plants and noise that the search has not met
_LEEWAY = 1.1  # times a reference tuning's score
_PRICE_OF_TRAVEL = 0.003  # the share of an error that twice the travel must save


def error_weights(scenario: Scenario, name: str) -> dict[str, float]:
    """By output with a setpoint: the root of its weight, as a share of the largest.

    The weights are the controller's own, or if it has none, those of the first that has.
    """
    spec = scenario.spec
    optimizers = [each.optimizer for each in (spec.controllers[name], *spec.controllers.values())]
    stated = [w for each in optimizers if (w := getattr(each, "output_weights", None)) is not None]
    weights = spec.y.spread(stated[0] if stated else 1.0)
    untracked = np.isnan(scenario.timeline.tables()[0])
    roots = {
        output: float(np.sqrt(weights[places]).mean())
        for output in spec.outputs
        if not untracked[:, places := spec.y.select(output)].all()
    }
    top = max(roots.values(), default=0.0)
    return {output: root / top if top else 1.0 for output, root in roots.items()}


@dataclass(frozen=True)
class Objective:
    """The worst `metric` over the plants, with the worst travel within `max_travel`."""

    metric: str
    weights: Mapping[str, float]
    max_travel: float

    def scores(self, metrics: Mapping[str, Any]) -> Scores:
        """From the metrics of a run. One that stopped early is infinite in all."""
        scores = {name: metrics[name] for name in statistics.METRICS}
        if self.weights:
            shares = (w * metrics.get(f"{name}.iae", 0.0) for name, w in self.weights.items())
            scores[WEIGHTED] = sum(shares)
        scores = {name: score for name, score in scores.items() if not math.isnan(score)}
        if metrics["status"] != "finished":
            scores = dict.fromkeys([*scores, self.metric], math.inf)
        return scores | {"cycling": float(metrics["cycling"])}

    def value(self, worst: Scores) -> tuple[float, float]:
        """Less is better. The second number breaks ties, as between loops that pass no limit."""
        value, travel = worst.get(self.metric, -math.inf), worst.get("input_travel", 0.0)
        if self.metric in (*TRACKING, "peak_error") and travel > 0:
            value *= travel ** math.log2(1 + _PRICE_OF_TRAVEL)
        return value, worst.get(WEIGHTED, worst.get("economic_cost", travel))

    @property
    def is_tracking(self) -> bool:
        """Whether the metric sees the error throughout a run."""
        return self.metric in TRACKING

    def ceilings(self, reference: Scores) -> Scores:
        """What the scores that the metric does not see may reach, given those of a `reference`."""
        held = {"limit_violation", *[WEIGHTED] * (not self.is_tracking)} - {self.metric}
        ceilings = {name: _LEEWAY * reference[name] for name in sorted(held & reference.keys())}
        return ceilings | {"input_travel": _TRAVEL_MARGIN * self.max_travel}


def worst_of(runs: Iterable[Scores]) -> Scores:
    """The largest of each score."""
    worst: Scores = {}
    for scores in runs:
        for name, score in scores.items():
            worst[name] = max(score, worst.get(name, score))
    return worst
