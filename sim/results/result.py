"""The result of a run."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..scenario.scenario import Scenario
from .plan_book import PlanBook

if TYPE_CHECKING:
    from matplotlib.figure import Figure

EVENT_COLUMNS = {
    "controller": str,
    "time": float,
    "until": float,
    "kind": str,
    "signal": str,
    "message": str,
}


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Tables of what happened, and the scenario that made it happen."""

    scenario: Scenario
    trajectories: pd.DataFrame
    """A row for each controller and sample."""
    events: pd.DataFrame
    """A row for each thing that happened."""
    metrics: pd.DataFrame
    """A row for each controller, indexed by its name."""

    @staticmethod
    def of(
        scenario: Scenario,
        trajectories: pd.DataFrame,
        events: pd.DataFrame,
        metrics: Mapping[str, Mapping[str, Any]],
    ) -> "Result":
        """A result whose metrics are given by controller."""
        names = pd.Index(list(metrics), name="controller")
        return Result(scenario, trajectories, events, pd.DataFrame(list(metrics.values()), names))

    def __repr__(self) -> str:
        totals = self.metrics[["status", "iae", "input_travel", "limit_violation", "cycling"]]
        return f"Result of {self.scenario.name}\n{totals}"

    def plan(self, controller: str, time: float, *, allow_code: bool = False) -> pd.DataFrame:
        """The inputs and outputs that a controller expected at a time, and the limits that bound.

        The controller is replayed on the recorded readings. A part of it that is Python code in a
        saved scenario runs only with `allow_code`.
        """
        return self._plans.table(controller, time, allow_code)

    @cached_property
    def _plans(self) -> PlanBook:
        return PlanBook(self.scenario, self.trajectories)

    def plot(self, name: str | None = None) -> "Figure":
        """Draw one figure with pyplot: by default the first, which shows the trends."""
        from ..figures.catalogue import plots_of, show

        return show(plots_of(self), name)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write the tables, the scenario, the figures and the report. Return the folder."""
        from ..report.saving import save_result

        return save_result(self, Path(folder))
