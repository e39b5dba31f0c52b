"""The result of a study."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ...controllers.solvers.threads import one_thread
from ..results.findings import number
from ..results.folder import REPORT
from ..results.staging import replacing
from ..scenario import yaml_text
from ..scenario.code import with_objects
from ..scenario.errors import ScenarioError
from ..scenario.loader import read
from ..scenario.scenario import Scenario
from . import statistics
from .draws import plant_section
from .options import Options

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Record:
    """How a study was laid out. With the scenario, it decides every result."""

    options: Options
    points: list[dict[str, Any]]
    """The overrides at each point of the sweep."""
    held: list[str]
    notes: list[str]
    version: str

    @staticmethod
    def of(data: dict[str, Any]) -> "Record":
        """From plain data."""
        return Record(**{**data, "options": Options(**data["options"])})


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The table of runs, and what follows from it."""

    scenario: Scenario
    runs: pd.DataFrame
    """A row for each run and controller."""
    nominal: pd.DataFrame
    """The same columns, for the plant at the centre of the uncertainty set."""
    worst: pd.DataFrame
    """The same, for the worst plant that the search found for the controller in `worst_for`."""
    bands: pd.DataFrame
    """Percentiles of the trajectories. A sweep has none."""
    record: Record

    def __repr__(self) -> str:
        shown = [*self.swept, "controller", "cycling", "diverged", "broke_limit"]
        shown += [f"{self.metric}.{name}" for name in ("median", "p95", "worst")]
        table = self.statistics[shown].to_string(index=False, max_rows=30, float_format=number)
        return f"Study of {self.scenario.name}; every run is in .runs\n{table}"

    @property
    def metric(self) -> str:
        """The metric that the search raises, and that the report dwells on."""
        return str(self.record.options.metric)

    @property
    def swept(self) -> list[str]:
        """The keys of the sweep."""
        return list(self.record.options.sweep)

    @property
    def controllers(self) -> list[str]:
        """In the scenario's order."""
        return list(self.runs["controller"].unique())

    @cached_property
    def statistics(self) -> pd.DataFrame:
        """For each controller: the shares in trouble, and each metric's median, p95 and worst."""
        return self._by_point(statistics.spread)

    @cached_property
    def differences(self) -> pd.DataFrame:
        """Paired differences between controllers, with 95% confidence intervals."""
        return self._by_point(statistics.differences)

    @cached_property
    def influences(self) -> pd.DataFrame:
        """How much of each metric's spread each parameter explains."""
        return self._by_point(statistics.influences)

    def replay(self, run: int, file: str | os.PathLike[str] | None = None) -> Scenario:
        """The scenario that repeats a run exactly. With `file`, it is also written there."""
        tables = self.runs, self.nominal, self.worst
        found = [table[table["run"] == run] for table in tables if (table["run"] == run).any()]
        if not found:
            last = max(table["run"].max() for table in tables if len(table))
            raise ScenarioError(f"there is no run {run!r}. Choose one from 0 to {last}.")
        row = found[0].iloc[0]
        at_point = read(self.scenario.data, self.record.points[row.get("point", 0)])
        seed = int(row["noise_seed"])
        data = at_point.data | {"name": f"{self.scenario.name}, run {run}", "seed": seed}
        if values := row[statistics.drawn_columns(self.runs)].dropna().astype(float).to_dict():
            with one_thread():
                data["plant"] = plant_section(at_point, values, seed)
        data = with_objects(data, self.scenario.objects)
        scenario = read(data, allow_code=self.scenario.source.allows_code)
        if file is not None:
            _write_once(Path(file), yaml_text.render(scenario.data))
        return scenario

    def plot(self, name: str | None = None) -> "Figure":
        """Draw one figure with pyplot: by default the first."""
        from ..figures.catalogue import show, study_plots

        return show(study_plots(self), name)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write the tables, the scenario, the figures and the report. Return the folder."""
        from ..report.saving import save_study

        return save_study(self, Path(folder))

    def _by_point(self, rows_of: Callable[[pd.DataFrame], Iterator[Any]]) -> pd.DataFrame:
        if not self.swept:
            return pd.DataFrame(rows_of(self.runs))
        keys = ["point", *self.swept]
        return pd.DataFrame(
            dict(zip(keys, where, strict=True)) | row
            for where, runs in self.runs.groupby(keys, sort=False)
            for row in rows_of(runs)
        )


def finish_folder(study: Study, folder: Path) -> None:
    """Add the figures and the report to a study's saved tables, unless they are there."""
    from ..report.saving import finish

    if not (folder / REPORT).exists():
        finish(study, folder)


def _write_once(file: Path, text: str) -> None:
    if not os.path.lexists(file):
        file.parent.mkdir(parents=True, exist_ok=True)
        with replacing(file) as scratch:
            scratch.write_text(text, encoding="utf-8")
    elif not file.is_file() or file.read_bytes().splitlines() != text.encode().splitlines():
        raise ScenarioError(f"{file} exists already, and differs. Move it, or give another name.")
