"""What a study is asked to do."""

import json
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...plants.settings import unknown
from ..scenario.errors import ScenarioError
from .statistics import METRICS

SAMPLINGS = ("sobol", "corners")
MOST_RUNS, MOST_WORKERS = 1_000_000, 4096
_MOST_SWEPT_KEYS = 2
_LONGEST_LABEL = 60


@dataclass(frozen=True)
class Options:
    """The arguments of `compare` that decide its results. None leaves the choice to the study."""

    runs: int | None = None
    sampling: str | None = None
    sweep: dict[str, list[Any]] = field(default_factory=dict)
    worst_case: bool = False
    metric: str | None = None

    def __post_init__(self) -> None:
        require_count("runs", self.runs, MOST_RUNS)
        for name, given, known in (
            ("sampling", self.sampling, SAMPLINGS),
            ("metric", self.metric, METRICS),
        ):
            if given is not None and given not in known:
                raise ScenarioError(unknown(name, given, known))


def require_count(name: str, value: Any, most: int) -> None:
    """Refuse what is neither None nor a whole number from 1 to `most`."""
    is_whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if value is not None and not (is_whole and 1 <= value <= most):
        raise ScenarioError(f"{name}: expected a whole number from 1 to {most}, but got {value!r}.")


def plain_sweep(sweep: Mapping[str, Iterable[Any]] | None) -> dict[str, list[Any]]:
    """A sweep as lists of plain data."""
    if sweep is not None and not isinstance(sweep, Mapping):
        raise ScenarioError(f"sweep: expected a mapping of keys to values, but got {sweep!r:.60}.")
    if len(sweep or {}) > _MOST_SWEPT_KEYS:
        raise ScenarioError("sweep: expected one key or two. Fix the others with --set.")
    return {str(key): _plain_values(key, values) for key, values in (sweep or {}).items()}


def cells(values: list[Any]) -> list[Any]:
    """Swept values as a column holds them: all floats, or else all text."""
    if all(isinstance(value, int | float) and not isinstance(value, bool) for value in values):
        return [float(value) for value in values]
    texts = [v if isinstance(v, str) else json.dumps(v).replace('"', "") for v in values]
    if max(map(len, texts)) <= _LONGEST_LABEL and len(set(texts)) == len(texts):
        return texts
    return [f"{place + 1}: {text[:_LONGEST_LABEL]}" for place, text in enumerate(texts)]


def _plain_values(key: str, values: Any) -> list[Any]:
    expected = f"sweep: expected a list of different values for {key}"
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise ScenarioError(f"{expected}, but got {values!r:.60}.")
    try:
        plain: list[Any] = json.loads(json.dumps(list(values), default=_plain_value))
    except (TypeError, ValueError) as error:
        raise ScenarioError(f"{expected}, as a scenario file could hold them: {error}") from None
    if not plain or any(value in plain[:place] for place, value in enumerate(plain)):
        raise ScenarioError(f"{expected}, but got {plain!r:.60}.")
    return plain


def _plain_value(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"{value!r:.60} is not plain data.")
