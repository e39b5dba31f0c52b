"""Carry a plan out, and gather its tables. Whatever the journal holds is not run again."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .dispatch import Dispatcher, run_together
from .job import Job
from .plan import NOT_DRAWN, Plan, SweepPoint
from .search import STARTS, climb, usual_trials
from .statistics import METRICS

_ROWS_AT_ONCE = 1000
_SHARES = (".iae", ".peak_error", ".violation", ".travel")

Trial = tuple[SweepPoint, int, Job]
"""A job, with the point and the draw that it comes from."""


class Conductor:
    """Makes the runs of a plan, and searches for the worst plants."""

    def __init__(self, plan: Plan, dispatcher: Dispatcher) -> None:
        self._plan, self._dispatcher = plan, dispatcher
        self._numbers = itertools.count()

    def tables(self) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
        """The runs, the nominal runs and the worst plants found, numbered in that order."""
        centres = [(p, NOT_DRAWN, p.job(NOT_DRAWN)) for p in self._plan.points if p.columns]
        self._dispatcher.complete([job for *_, job in (*centres, *self._draws())])
        runs = self._table(self._draws())
        nominal = self._table(centres) if centres else runs.head(0)
        worst = runs.head(0).assign(worst_for=runs["controller"].head(0))
        if self._plan.options.worst_case:
            worst = self._worst(pd.concat([runs, nominal] if centres else [runs]))
        return runs, nominal, worst

    def _draws(self) -> Iterator[Trial]:
        return ((p, draw, p.job(draw)) for p in self._plan.points for draw in p.draws())

    def _table(self, trials: Iterable[Trial]) -> pd.DataFrame:
        columns = dict.fromkeys((c for p in self._plan.points for c in p.columns), math.nan)
        rows = (row for trial in trials for row in self._rows(*trial, columns))
        parts = []
        while some := list(itertools.islice(rows, _ROWS_AT_ONCE)):
            parts.append(pd.DataFrame(some))
        return _count_stopped_runs(pd.concat(parts, ignore_index=True))

    def _rows(
        self, point: SweepPoint, draw: int, job: Job, columns: dict[str, float]
    ) -> Iterator[dict[str, Any]]:
        start = {"run": next(self._numbers), "controller": ""}
        where = {"point": point.number, **point.labels} if point.labels else {}
        for row in self._dispatcher.journal.rows(job.key):
            yield (
                start | where | {"draw": draw, "noise_seed": job.seed} | columns | job.values | row
            )

    def _worst(self, tried: pd.DataFrame) -> pd.DataFrame:
        """Each controller's worst plant at each point, with every controller run against it."""
        metric, points = self._plan.options.metric, self._plan.points
        ranked = tried.sort_values(metric, ascending=False, kind="stable")
        ranked = ranked if "point" in ranked else ranked.assign(point=0)
        starts = ranked.groupby(["point", "controller"], sort=False).head(STARTS)
        origins = list(zip(starts["point"], starts["controller"], starts["draw"], strict=True))
        searches = [
            climb(points[p].start(draw, name), score)
            for (p, name, draw), score in zip(origins, starts[metric], strict=True)
        ]
        self._dispatcher.expect(sum(usual_trials(points[p].columns) for p, *_ in origins))
        found = sorted(
            zip(run_together(searches, self._scores), origins, strict=True), key=lambda f: -f[0][0]
        )
        self._dispatcher.expect(0)
        best: dict[tuple[int, str], Trial] = {}
        for (_, job), (p, name, draw) in found:
            best.setdefault((p, name), (points[p], draw, replace(job, controllers=())))
        names = list(tried["controller"].unique())
        order = sorted(best, key=lambda key: (key[0], names.index(key[1])))
        self._dispatcher.complete([best[key][2] for key in order])
        table = self._table(best[key] for key in order)
        owners = dict(zip(table["run"].unique(), (name for _, name in order), strict=True))
        return table.assign(worst_for=table["run"].map(owners))

    def _scores(self, jobs: list[Job]) -> list[float]:
        rows = (own[0] for own in self._dispatcher.answers(jobs))
        metric = str(self._plan.options.metric)
        return [row[metric] if row["status"] == "finished" else math.inf for row in rows]


def _count_stopped_runs(table: pd.DataFrame) -> pd.DataFrame:
    """Integrals up to an early stop would flatter a run, so its metrics become infinite."""
    stopped = table["status"] != "finished"
    broke_limit = table["limit_violation"] > 0
    for name in table.columns[table.columns.get_loc("status") :]:
        if (name in METRICS or name.endswith(_SHARES)) and table[name].notna().any():
            table[name] = np.where(stopped, np.inf, table[name])
    table = table.copy()  # joins the columns of many parameters, or pandas warns
    table.insert(table.columns.get_loc("cycling"), "broke_limit", broke_limit)
    return table
