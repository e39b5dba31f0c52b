"""What a terminal says of a tuning, and its files."""

from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any

from ...plants.settings import dotted
from ..figures.tuning import trade_off_plot
from ..results.findings import Table, number
from ..scenario import yaml_text
from ..scenario.new_files import all_or_none, write_beside
from ..scenario.rewriting import rewritten
from ..study.wording import amount
from ..tuning.objective import METRICS, TRACKING, WEIGHTED
from ..tuning.tuning import Tuning
from .content import Block, Section
from .terminal import as_text

_MOST_SETTINGS, _MOST_BESIDE = 40, 3  # rows; and columns, at which the median gives way
_BESIDE = {
    "input_travel": "travel",
    "limit_violation": "violation",
    WEIGHTED: "error",
    "economic_cost": "cost",
}


def tuning_sections(tuning: Tuning) -> list[Section]:
    """The verdicts, the scores before and after, and the settings that have changed."""
    blocks: list[Block] = list(tuning.findings)
    if len(tuning.runs):
        blocks.append(_scores(tuning))
    if tuning.metric == WEIGHTED:
        blocks.append("Each output's IAE counts by the root of its weight, the largest as 1.")
    if len(settings := tuning.settings):
        rows = [[n, key, number(old), number(new)] for n, key, old, new in settings.to_numpy()]
        if len(rows) > _MOST_SETTINGS:
            rows[_MOST_SETTINGS:] = [["", f"{len(rows) - _MOST_SETTINGS} more", "", ""]]
        blocks.append(Table(["controller", "key", "before", "after"], _named_once(rows), 2))
    return [Section(f"Tuning of {tuning.stated.name}", blocks)]


def tuning_text(tuning: Tuning) -> str:
    """As a terminal shows it."""
    return as_text(tuning_sections(tuning))


def save_tuning(tuning: Tuning, file: Path) -> list[Path]:
    """Write all files, or none. The scenario comes first, and the figure last."""
    image, stated = trade_off_plot(tuning).png, tuning.stated
    if stated.source.lines:
        data: Any = stated.data
        overrides = {dotted(p): reduce(getitem, p, data) for p in stated.source.overridden}
        texts = rewritten(stated, overrides, tuning.changes, file)
    else:
        texts = {file: yaml_text.render(tuning.scenario.data)}
    with all_or_none(texts):
        figure = write_beside(file, "", image)
    return [*reversed(texts), figure]


def _scores(tuning: Tuning) -> Table:
    runs, metric = tuning.runs, tuning.metric
    shown = {metric, WEIGHTED} if metric in TRACKING else {metric}
    beside = [name for name in _BESIDE if name in runs and name not in shown and runs[name].any()]
    has_room = len(beside) < _MOST_BESIDE
    rows = [
        [
            name,
            when,
            own["check"].iloc[0],
            amount(own[metric].max()),
            *[amount(own[metric].median())] * has_room,
            *(amount(own[other].max()) for other in beside),
            str(own["cycling"].sum()),
        ]
        for (name, when), own in runs.groupby(["controller", "tuning"], sort=False)
    ]
    header = ["controller", "", "check", f"worst\n{_BESIDE.get(metric, METRICS[metric])}"] + [
        "median"
    ] * has_room
    header += [*(f"worst\n{_BESIDE[name]}" for name in beside), "cycles"]
    count = len(runs) // len(rows)
    title = f"On {count} fresh plants" if count > 1 else "On the scenario's plant"
    return Table(header, _named_once(rows), 3, title)


def _named_once(rows: list[list[str]]) -> list[list[str]]:
    above = ["", *(row[0] for row in rows)]
    return [[row[0] * (row[0] != last), *row[1:]] for row, last in zip(rows, above, strict=False)]
