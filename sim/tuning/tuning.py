"""What `tune` returns."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ...plants.settings import dotted
from ..results.findings import Finding
from ..scenario.loader import load
from ..scenario.scenario import Scenario
from .field import Candidate
from .objective import METRICS
from .outcome import Outcome
from .space import Space, spelt
from .wording import caveats, findings_of, verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Row = dict[str, Any]


@dataclass(frozen=True, eq=False, repr=False)
class Tuning:
    """The tuned controllers of a scenario, and what they gain. It is true if all passed."""

    stated: Scenario
    """The scenario as it was given."""
    metric: str
    max_travel: float | None
    changes: Mapping[tuple[str, ...], Any]
    """The new values, by the paths of their keys."""
    verdicts: dict[str, str]
    """For each controller: `tuned`, `kept`, or `failed` if no tuning passed."""
    findings: Sequence[Finding]
    settings: pd.DataFrame
    """A row for each number that has changed: `controller`, `key`, `before` and `after`."""
    runs: pd.DataFrame
    """A row for each controller, `tuning` (before or after) and fresh plant, with its metrics."""
    trade_off: pd.DataFrame
    """The stated, the chosen, and faster and slower tunings, on the worst plants found."""

    @classmethod
    def of(
        cls, stated: Scenario, spaces: Mapping[str, Space], outcomes: Mapping[str, Outcome]
    ) -> "Tuning":
        """Gather what the searches found."""
        met = {name: outcome for name, outcome in outcomes.items() if outcome.is_met}
        objective = next(iter(outcomes.values())).field.objective

        findings = (f for n, o in outcomes.items() for f in findings_of(n, o, spaces[n]))

        def table(columns: list[str], rows: Mapping[str, Iterator[Row]]) -> pd.DataFrame:
            named = [{"controller": name, **row} for name, own in rows.items() for row in own]
            return pd.DataFrame(named or {column: [] for column in ("controller", *columns)})

        return cls(
            stated,
            objective.metric,
            objective.max_travel if objective.max_travel < float("inf") else None,
            {
                ("controllers", name, *key): value
                for name, outcome in met.items()
                for key, value in outcome.chosen.changes.items()
            },
            {
                name: "failed" if not o.is_met else "tuned" if o.chosen.changes else "kept"
                for name, o in outcomes.items()
            },
            [*findings, *(caveats(stated) if met else ())],
            table(["key", "before", "after"], {n: _settings(spaces[n], o) for n, o in met.items()}),
            table(["tuning", objective.metric], {n: _runs(o) for n, o in met.items()}),
            table(["tuning", objective.metric], {n: _trade_off(o) for n, o in met.items()}),
        )

    @property
    def passed(self) -> bool:
        """Whether every controller has a tuning that passes."""
        return "failed" not in self.verdicts.values()

    @cached_property
    def scenario(self) -> Scenario:
        """With the tuned controllers, under the same names."""
        return load(self.stated, overrides={dotted(key): v for key, v in self.changes.items()})

    def plot(self) -> "Figure":
        """Draw the trade-off between the metric and input travel."""
        from ..figures.catalogue import show
        from ..figures.tuning import trade_off_plot

        return show([trade_off_plot(self)], None)

    def save(self, file: str | os.PathLike[str]) -> list[Path]:
        """Write the tuned scenario to a new file, and the figure beside it. Return the paths."""
        from ..report.tuning import save_tuning

        return save_tuning(self, Path(file))

    def to_dict(self) -> dict[str, Any]:
        """All of it as plain data."""
        tables = {name: getattr(self, name) for name in ("settings", "runs", "trade_off")}
        return {
            "name": self.stated.name,
            "passed": self.passed,
            "metric": self.metric,
            "max_travel": self.max_travel,
            "verdicts": self.verdicts,
            "findings": [asdict(f) | {"subject": f.subject.rstrip(":")} for f in self.findings],
            **{name: table.to_dict("records") for name, table in tables.items()},
        }

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        from ..report.tuning import tuning_text

        return tuning_text(self)


def _settings(space: Space, outcome: Outcome) -> Iterator[Row]:
    for knob, value in space.values(outcome.chosen.point).items():
        if value != knob.stated:
            yield {"key": spelt(knob), "before": float(knob.stated), "after": float(value)}


def _metrics(scores: Mapping[str, float]) -> Row:
    return {name: scores[name] for name in METRICS if name in scores} | {
        "cycling": bool(scores["cycling"])
    }


def _runs(outcome: Outcome) -> Iterator[Row]:
    for when, each in (("before", outcome.field.stated), ("after", outcome.chosen)):
        for plant in outcome.fresh:
            drawn = {"noise_seed": plant.seed, **dict(plant.values)}
            yield {"tuning": when, "check": verdict(each), **drawn, **_metrics(each.scores[plant])}


def _trade_off(outcome: Outcome) -> Iterator[Row]:
    def row(when: str, each: Candidate) -> Row:
        marks = {"check": verdict(each), "held_back": outcome.field.is_held_back(each)}
        return {"tuning": when, **marks, **_metrics(outcome.field.worst(each))}

    yield row("before", outcome.field.stated)
    side = "faster"
    for each in outcome.curve:
        yield row("after" if each is outcome.chosen else side, each)
        side = "slower" if each is outcome.chosen else side
