"""A study as a folder of files."""

import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from ..results.folder import REPORT, SCENARIO, read_summary, summary_header, write_summary
from ..results.staging import SUMMARY, staged
from ..results.tables import read_csv, write_csv
from ..scenario import yaml_text
from ..scenario.errors import ScenarioError
from ..scenario.loader import read
from .findings import worst_runs
from .options import cells
from .study import Record, Study

KIND = "study"
RECORD = "study.yaml"

_KEPT = ("runs", "nominal", "worst", "bands")
_DERIVED = ("statistics", "differences", "influences")
_FIGURES = ("spread", "pairs", "parameters", "bands", "sweep", "trade-off", "map")
_TEXTS = ("controller", "status", "cycle_signal", "worst_for", "signal")
_FLAGS = ("cycling", "broke_limit")
_COUNTS = ("run", "point", "draw", "noise_seed", "fallbacks")

FILES = [
    *(SUMMARY, RECORD, SCENARIO, REPORT),
    *(f"{name}.csv" for name in (*_KEPT, *_DERIVED)),
    *(f"{name}.png" for name in _FIGURES),
]


def summarise(study: Study) -> dict[str, Any]:
    """The content of summary.json, but for the list of files."""
    options = asdict(study.record.options)
    tables = [*_DERIVED, "nominal", "worst"]
    return {
        **summary_header(KIND),
        "name": study.scenario.name,
        "time_unit": study.scenario.spec.time.unit,
        **options,
        "notes": study.record.notes,
        **{name: getattr(study, name).to_dict(orient="records") for name in tables},
    }


def write_study(study: Study, folder: Path) -> None:
    """Write the tables and the scenarios. A table with no rows has no file."""
    for name in (*_KEPT, *_DERIVED):
        if len(table := getattr(study, name)):
            write_csv(table, folder / f"{name}.csv")
    for name, data in ((SCENARIO, study.scenario.data), (RECORD, asdict(study.record))):
        (folder / name).write_text(yaml_text.render(data), encoding="utf-8")
    if len(study.worst) and not study.swept:
        for run in worst_runs(study)["run"]:
            study.replay(run, replay_file(folder, run))


def save_tables(study: Study, folder: Path) -> None:
    """Write a study that opens, without its figures and its report."""
    with staged(folder) as scratch:
        write_study(study, scratch)
        write_summary(summarise(study), scratch)


def replay_file(folder: Path, run: int) -> Path:
    """Where the scenario that replays a run goes."""
    return folder / f"run-{run}.yaml"


def holds_study(folder: Path) -> bool:
    """Whether a finished study is there."""
    return (folder / SUMMARY).exists() and read_summary(folder).get("kind") == KIND


def open_study(folder: str | os.PathLike[str]) -> Study:
    """Read a saved study. Nothing is simulated."""
    folder = Path(folder)
    summary = read_summary(folder)
    if summary.get("kind") != KIND:
        raise ScenarioError(f"{folder} holds no study. Name a folder that mpcsim compare wrote.")
    scenario = read(folder / SCENARIO)
    try:
        text = (folder / RECORD).read_text(encoding="utf-8-sig")
        record = Record.of(yaml_text.parse(text, str(folder / RECORD))[0])
        runs = _read_table(folder / "runs.csv", record)
        runs[["run", "controller", "status", *_FLAGS, record.options.metric]].iloc[0]
        tables = {
            "nominal": runs.head(0),
            "worst": runs.head(0).assign(worst_for=runs["controller"].head(0)),
            "bands": pd.DataFrame(),
        }
        for name in tables:
            if f"{name}.csv" in summary["files"]:
                tables[name] = _read_table(folder / f"{name}.csv", record)
        return Study(scenario, runs, record=record, **tables)
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise ScenarioError(
            f"{folder} is not a whole study ({error}). Compare its {SCENARIO} again."
        ) from None


def _read_table(file: Path, record: Record) -> pd.DataFrame:
    sweep = record.options.sweep
    labelled = [key for key, values in sweep.items() if isinstance(cells(values)[0], str)]
    table = read_csv(file, [*_TEXTS, *_FLAGS, *_COUNTS, *labelled])
    for name in table.columns.intersection(_FLAGS):
        table[name] = table[name].str.lower() == "true"
    for name in table.columns.intersection(_COUNTS):
        table[name] = pd.to_numeric(table[name])
    return table
