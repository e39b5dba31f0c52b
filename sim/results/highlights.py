"""Which signals of a run deserve a look first, and why."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import zip_longest
from typing import Literal

import numpy as np

from ...plants.arrays import Array, Mask
from .ending import endings_of
from .result import Result
from .usage import Usage, usage_of

Reason = Literal["diverged", "cycles", "ending", "violation", "error", "at_limit", "travel"]
_NEGLIGIBLE = 1e-6
_BRIEFLY = 0.05  # of the run


@dataclass(frozen=True)
class Highlight:
    """A signal, the reason to look at it, and the controller under which that shows most."""

    signal: str
    reason: Reason
    controller: str


def signals_that_matter(result: Result, count: int) -> list[str]:
    """The names of `count` outputs and inputs, or of all there are, the most important first."""
    spec = result.scenario.spec
    names = [each.signal for each in highlights(result)]
    return list(dict.fromkeys([*names, *spec.y.names, *spec.u.names]))[:count]


def highlights(result: Result) -> list[Highlight]:
    """Signals that an outcome names, and then in turn the worst that is left by each measure."""
    # The numbers of a run that stopped say only that it stopped.
    usages = usage_of(result)
    finished = result.metrics.index[result.metrics["status"] == "finished"]
    judged = {name: usages[name] for name in finished} or usages
    in_turn = (each for place in zip_longest(*_rankings(result, judged)) for each in place if each)
    first: dict[str, Highlight] = {}
    for each in (*_named_by_outcomes(result), *in_turn):
        if each.signal in result.scenario.spec.uy:
            first.setdefault(each.signal, each)
    return list(first.values())


def _named_by_outcomes(result: Result) -> Iterator[Highlight]:
    stops = result.events[result.events["kind"] == "diverged"]
    for controller, signal in zip(stops["controller"], stops["signal"], strict=True):
        yield Highlight(signal, "diverged", controller)
    for controller, signal in result.metrics["cycle_signal"].items():
        yield Highlight(signal, "cycles", str(controller))
    for controller, ending in endings_of(result).items():
        yield Highlight(ending.signal, "ending", controller)


def _rankings(result: Result, usages: dict[str, Usage]) -> Iterator[list[Highlight]]:
    spec, controllers = result.scenario.spec, list(usages)
    is_input = np.arange(len(spec.uy)) < len(spec.u)
    measures = [_measures(usage, is_input) for usage in usages.values()]
    for reason in next(iter(measures), {}):
        scores = np.nan_to_num([each[reason] for each in measures])
        worst, under = scores.max(axis=0), scores.argmax(axis=0)
        order = [k for k in np.argsort(-worst, kind="stable") if worst[k] > _NEGLIGIBLE]
        yield [Highlight(spec.uy.names[k], reason, controllers[under[k]]) for k in order]


def _measures(usage: Usage, is_input: Mask) -> dict[Reason, Array]:
    """Free of units, so that signals compare."""
    is_free = usage.limits[0] < usage.limits[1]
    held = usage.time_at_limit.max(axis=0) * (is_input & is_free)
    return {
        "violation": usage.mean_excess.sum(axis=0) / usage.spans * ~is_input,
        "error": usage.mean_error / usage.spans,
        "at_limit": held * (held >= _BRIEFLY),
        "travel": usage.travel / usage.spans * is_input,
    }
