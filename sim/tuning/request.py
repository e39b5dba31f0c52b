"""What a search is asked to do, with all bad input found beforehand."""

import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass

from ...plants.settings import unknown
from ..scenario.errors import ScenarioError
from ..scenario.scenario import Scenario
from ..study.options import Options, require_count
from ..study.plan import make_plan
from .objective import METRICS, WEIGHTED, error_weights
from .space import is_named, knobs_of, spelt

_MOST_FRESH, _MOST_EFFORT = 100_000, 100


@dataclass(frozen=True)
class Request:
    """The arguments that decide the result, checked."""

    controllers: list[str]
    metric: str
    max_travel: float
    pins: list[str]
    runs: int
    effort: float


def request_for(
    scenario: Scenario,
    controller: str | Iterable[str] | None,
    metric: str | None,
    max_travel: float | None,
    pin: str | Iterable[str],
    runs: int,
    effort: float,
) -> Request:
    """From the arguments of `tune`. Raises ScenarioError."""
    known = scenario.spec.controllers
    names = _listed(controller) or list(known)
    for name in names:
        if name not in known:
            raise ScenarioError(unknown("controller", name, known))
    for key in (pins := _listed(pin)):
        _require_key(scenario, names, key)
    require_count("runs", runs, _MOST_FRESH)
    _require_positive("effort", effort, _MOST_EFFORT)
    max_travel = math.inf if max_travel is None else max_travel
    _require_positive("max_travel", max_travel, math.inf)
    metric = _metric(scenario, names, metric)
    return Request(names, metric, float(max_travel), pins, int(runs), float(effort))


def _listed(given: str | Iterable[str] | None) -> list[str]:
    return [given] if isinstance(given, str) else list(dict.fromkeys(given or ()))


def _require_positive(name: str, value: object, most: float) -> None:
    if not (isinstance(value, numbers.Real) and 0 < float(value) <= most):
        bound = f" and up to {most:g}" * (most < math.inf)
        raise ScenarioError(f"{name}: expected a number above 0{bound}, but got {value!r}.")


def _metric(scenario: Scenario, names: list[str], metric: str | None) -> str:
    """As a study's, but errors count by their outputs' weights where those differ."""
    if metric is not None and metric not in METRICS:
        raise ScenarioError(unknown("metric", metric, METRICS))
    usual = make_plan(scenario, Options(1, metric="iae" if metric == WEIGHTED else metric))
    are_unequal = any(len(set(error_weights(scenario, name).values())) > 1 for name in names)
    return metric or (WEIGHTED if are_unequal else str(usual.options.metric))


def _require_key(scenario: Scenario, names: list[str], pin: str) -> None:
    """A key that is never searched may be pinned too, but not one that is misspelt."""
    searched = {(name, spelt(knob)) for name in names for knob in knobs_of(scenario, name)}
    others = {
        (name, f"{part}.{key}")
        for name in names
        for part in ("estimator", "optimizer")
        for key, _ in getattr(scenario.spec.controllers[name], part)
    }
    if not any(is_named(pin, name, key) for name, key in searched | others):
        keys = sorted({key.partition(".")[2] for _, key in searched})
        raise ScenarioError(f"pin: {unknown('key', pin, keys)}")
