"""One part of a controller's review."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ...controllers.robustness import MuSweep
from ..results.findings import Finding, Table


@dataclass(frozen=True)
class MuCurves:
    """A controller's sweeps of mu, by title."""

    controller: str
    sweeps: Mapping[str, MuSweep]
    time_unit: str


@dataclass(frozen=True)
class OrderLosses:
    """What an estimator loses at each order. `place` is its controller's in the scenario."""

    controller: str
    place: int
    losses: Mapping[int, float]
    in_use: int


Detail = str | Table | MuCurves | OrderLosses


@dataclass(frozen=True)
class Topic:
    """Verdicts, the tables and curves behind them, and the same figures for programs."""

    key: str
    """Its name in JSON."""
    title: str
    findings: Sequence[Finding]
    details: Sequence[Detail] = ()
    data: Mapping[str, Any] = field(default_factory=dict)
