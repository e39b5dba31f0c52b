"""A result as a folder of files, format 1."""

import json
import math
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..loop.log import signal_columns
from ..scenario import yaml_text
from ..scenario.errors import ScenarioError
from ..scenario.loader import read
from ..scenario.source import Notes
from ..scenario.spec import OWN_COLUMNS
from ..version import version
from .metrics import TOTALS
from .result import EVENT_COLUMNS, Result
from .staging import SUMMARY
from .tables import read_csv, to_json, write_csv

FORMAT = 1
TRAJECTORIES, EVENTS, SCENARIO, REPORT = FILES = (
    "trajectories.csv",
    "events.csv",
    "scenario.yaml",
    "report.html",
)


def summary_header(kind: str) -> dict[str, Any]:
    """What starts every summary: the format, who wrote it, and what it is the summary of."""
    return {"format": FORMAT, "mpcsim": version(), "kind": kind}


def summarise(result: Result) -> dict[str, Any]:
    """The content of summary.json, but for the list of files."""
    return {
        **summary_header("run"),
        "name": result.scenario.name,
        "time_unit": result.scenario.spec.time.unit,
        "metrics": result.metrics.to_dict(orient="index"),
        **({"notes": result.scenario.notes} if result.scenario.notes else {}),
    }


def write_result(result: Result, folder: Path) -> None:
    """Write the tables and the scenario."""
    write_csv(result.trajectories, folder / TRAJECTORIES)
    write_csv(result.events, folder / EVENTS)
    (folder / SCENARIO).write_text(yaml_text.render(result.scenario.data), encoding="utf-8")


def write_summary(summary: dict[str, Any], folder: Path) -> None:
    """It lists the files that are there, so it is written last."""
    text = to_json({**summary, "files": sorted(os.listdir(folder))})
    (folder / SUMMARY).write_text(text + "\n", encoding="utf-8")


def read_summary(folder: Path) -> dict[str, Any]:
    """The summary of a result that this version can open."""
    try:
        summary: dict[str, Any] = json.loads((folder / SUMMARY).read_text(encoding="utf-8-sig"))
        is_newer = summary["format"] > FORMAT
    except (OSError, ValueError, TypeError, KeyError):
        raise ScenarioError(
            f"{folder} holds no result: it has no readable {SUMMARY}. Name a folder that "
            "mpcsim wrote."
        ) from None
    if is_newer:
        raise ScenarioError(
            f"{folder} has format {summary['format']}, and this mpcsim reads up to {FORMAT}. "
            "Upgrade mpcsim."
        )
    return summary


def open_result(folder: str | os.PathLike[str]) -> Result:
    """Read a saved result. Nothing is simulated."""
    folder = Path(folder)
    summary = read_summary(folder)
    if summary.get("kind") == "study":
        raise ScenarioError(f"{folder} holds a study, not one run. Open it with sim.open_study.")
    scenario = read(folder / SCENARIO)
    try:
        # The saved scenario has its files read in, and no longer knows where they were.
        notes: Notes = {(k,): str(note) for k, note in enumerate(summary.get("notes") or [])}
        scenario.source = replace(scenario.source, notes=notes)
        metrics = {
            controller: {name: math.nan if value is None else value for name, value in row.items()}
            for controller, row in summary["metrics"].items()
        }
        trajectories = read_csv(folder / TRAJECTORIES, ["controller", "status"])
        events = read_csv(folder / EVENTS, [n for n, kind in EVENT_COLUMNS.items() if kind is str])
        result = Result.of(scenario, trajectories, events[list(EVENT_COLUMNS)], metrics)
        _require_whole(result)
    except (OSError, ValueError, KeyError, AttributeError, TypeError) as error:
        raise ScenarioError(
            f"{folder} is not a whole result of a run ({error}). Run its {SCENARIO} again."
        ) from None
    return result


def _require_whole(result: Result) -> None:
    """Refuse tables that were edited or cut short."""
    spec, metrics = result.scenario.spec, result.metrics
    columns = [*OWN_COLUMNS, *(name for group in signal_columns(spec) for name in group)]
    if list(metrics.index) != list(spec.controllers):
        raise ValueError(f"{SUMMARY} and {SCENARIO} name different controllers")
    for file, table, names in (
        (TRAJECTORIES, result.trajectories, columns),
        (SUMMARY, metrics, TOTALS),
    ):
        for name in names:
            if name not in table:
                raise ValueError(f"{file} lacks '{name}'")
    rows = result.trajectories["controller"].value_counts()
    for name, status in metrics["status"].items():
        if rows.get(name, 0) < (spec.time.steps + 1 if status == "finished" else 1):
            raise ValueError(f"{TRAJECTORIES} lacks rows of '{name}'")
