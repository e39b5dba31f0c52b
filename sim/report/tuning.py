"""What a terminal says of a tuning, and its files."""

from contextlib import ExitStack
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any

from ...plants.settings import dotted
from ..figures.tuning import trade_off_plot
from ..results.findings import Table, number
from ..scenario import yaml_text
from ..scenario.new_files import write_beside, write_new_file
from ..scenario.rewriting import rewritten
from ..study.wording import amount
from ..tuning.objective import METRICS, WEIGHTED
from ..tuning.tuning import Tuning
from .content import Block, Section
from .terminal import as_text

_MOST_SETTINGS = 40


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
    with ExitStack() as undo:
        for path, text in texts.items():
            write_new_file(path, text)
            undo.callback(path.unlink)
        figure = write_beside(file, "", image)
        undo.pop_all()
    return [*reversed(texts), figure]


def _scores(tuning: Tuning) -> Table:
    runs, metric = tuning.runs, tuning.metric
    others = [m for m in ("input_travel", "limit_violation") if m != metric and runs[m].any()]
    if metric in ("input_travel", "limit_violation", "economic_cost") and WEIGHTED in runs:
        others.append(WEIGHTED)
    rows = [
        [
            name,
            when,
            own["check"].iloc[0],
            *(amount(value) for value in (own[metric].max(), own[metric].median())),
            *(amount(own[other].max(), 3) for other in others),
            str(own["cycling"].sum()),
        ]
        for (name, when), own in runs.groupby(["controller", "tuning"], sort=False)
    ]
    titles = [
        f"worst\n{METRICS[metric]}",
        "median",
        *(f"worst\n{METRICS[m].removeprefix('input ').removeprefix('limit ')}" for m in others),
    ]
    count = len(runs) // len(rows)
    title = f"On {count} fresh plants" if count > 1 else "On the scenario's plant"
    return Table(
        ["controller", "", "check", *titles, "runs that\ncycle"], _named_once(rows), 3, title
    )


def _named_once(rows: list[list[str]]) -> list[list[str]]:
    above = ["", *(row[0] for row in rows)]
    return [[row[0] * (row[0] != last), *row[1:]] for row, last in zip(rows, above, strict=False)]
