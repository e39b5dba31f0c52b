"""One part of a controller's review."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ...controllers.analysis.collinearity import Blocks
from ...controllers.estimators.projection import SweepRecord
from ...controllers.robustness.curve import MuCurve
from ...controllers.solvers.threads import one_thread
from ...plants.arrays import Array, Indices
from ..results.findings import Finding, Table

# In a remedy, these stand for the change that the review finds by trying, after all else.
TRIED, TRIED_ON_OFFSET, TRIED_ON_MU = "\0damping", "\0offset", "\0mu"


@dataclass(frozen=True)
class MuCurves:
    """A controller's sweeps of mu, by title. They are made when they are drawn."""

    controller: str
    sources: Mapping[str, Callable[[], MuCurve]]
    time_unit: str

    @cached_property
    def sweeps(self) -> dict[str, MuCurve]:
        """All of them, made."""
        with one_thread():
            return {title: sweep() for title, sweep in self.sources.items()}


@dataclass(frozen=True)
class OrderLosses:
    """What an estimator loses at each order. `place` is its controller's in the scenario."""

    controller: str
    place: int
    losses: Mapping[int, float]
    in_use: int


@dataclass(frozen=True)
class DesignPath:
    """The sweeps that designed a reduced-order estimator, each with its continuation's path."""

    controller: str
    place: int
    sweeps: Sequence[SweepRecord]


@dataclass(frozen=True)
class GainMatrix:
    """Scaled gains of the outputs with a limit or a setpoint, and their near-collinear blocks."""

    rows: Indices
    """The positions of those outputs among all."""
    outputs: list[str]
    inputs: list[str]
    gains: Array
    blocks: Blocks

    def names(self, blocks: Blocks, k: int = 0) -> tuple[list[str], list[str]]:
        """The outputs and the inputs of one block."""
        rows, columns = sorted(blocks.rows[k]), sorted(blocks.columns[k])
        return [self.outputs[i] for i in rows], [self.inputs[j] for j in columns]


Detail = str | Table | MuCurves | OrderLosses | DesignPath | GainMatrix


@dataclass(frozen=True)
class Topic:
    """Verdicts, the tables and curves behind them, and the same figures for programs."""

    key: str
    """Its name in JSON."""
    title: str
    findings: Sequence[Finding]
    details: Sequence[Detail] = ()
    data: Mapping[str, Any] = field(default_factory=dict)
