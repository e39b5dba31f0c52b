"""A result, split by controller, as figures want it."""

from dataclasses import dataclass

import pandas as pd

from ...plants.arrays import Array
from ..results.result import Result
from ..scenario.errors import ScenarioError
from .plot import colour


@dataclass(frozen=True)
class Run:
    """One controller's rows."""

    name: str
    colour: str
    rows: pd.DataFrame
    metrics: pd.Series

    def __getitem__(self, columns: str | list[str]) -> Array:
        try:
            values: Array = self.rows[columns].to_numpy(dtype=float)
        except (KeyError, ValueError) as error:
            raise ScenarioError(
                f"trajectories.csv lacks numbers that a figure needs ({error.args[0]:.200}). "
                "Restore the file, or run the folder's scenario.yaml again."
            ) from None
        return values

    @property
    def finished(self) -> bool:
        """Whether it ran to the end."""
        return bool(self.metrics["status"] == "finished")


def runs_of(result: Result) -> list[Run]:
    """The controllers that have rows, in the scenario's order."""
    groups = dict(list(result.trajectories.groupby("controller", sort=False)))
    return [
        Run(name, colour(number), groups[name], metrics)
        for number, (name, metrics) in enumerate(result.metrics.iterrows())
        if name in groups
    ]
