"""All tunings of one controller that have been tried, and how they rank.

A tuning is scored on a few working plants, each of which has been the worst for some tuning.
One that has lost on the first of them is run no further, so its score is a lower bound.
"""

import math
from collections.abc import Generator, Iterable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, TypeVar

import numpy as np

from ...plants.arrays import Array
from ..review.verdict import UNFINISHED
from ..study.job import Parcel
from .objective import Objective, Scores, worst_of
from .space import Changes, Space
from .tasks import Draw, Examination, OnTuning, Race

_Found = TypeVar("_Found")
Asks = Generator[list[OnTuning], list[list[dict[str, Any]]], _Found]
"""Yields tasks, and is sent the rows of their answers."""

_PLANTS_A_TASK = 6
_SHAPED_BY_TUNING = {"cycling", "stability", "trials", "horizon", "offset", "robustness"}


class Tier(IntEnum):
    """What is wrong with a tuning. Any in a lower tier is better."""

    NOTHING = 0
    WARNED = 1
    OVER_CEILING = 2
    CYCLES = 3
    REJECTED = 4
    DIVERGES = 5
    UNSTABLE = 6
    NO_DESIGN = 7


@dataclass(eq=False)
class Candidate:
    """One tuning, and all that is known of it."""

    point: Array
    changes: Changes
    scores: dict[Draw, Scores] = field(default_factory=dict)
    error: str = ""
    findings: list[tuple[str, str, str]] = field(default_factory=list)
    """The topic, level and text of the review's warnings and failures."""
    mu: dict[str, float] = field(default_factory=dict)
    weakest: dict[str, float] = field(default_factory=dict)
    """The parameters with which mu found its loop nearest to instability."""
    depth: int = 0
    """1 after the quick topics of the review, and 2 after all."""
    is_passed_over: bool = False
    """Whether it is taken to fail the review, like those that rank next to it."""

    @property
    def failure(self) -> str:
        """The review's first objection."""
        objections = (t for key, level, t in self.findings if level == "fail" or key == UNFINISHED)
        return next(objections, "")

    @property
    def warned(self) -> set[str]:
        """The topics of those warnings that another tuning might not get."""
        return {key for key, _, _ in self.findings} & _SHAPED_BY_TUNING


class Field:
    """It asks workers for what it needs to know, and never asks twice."""

    def __init__(
        self, parcel: Parcel, name: str, space: Space, objective: Objective, working: list[Draw]
    ) -> None:
        self._parcel, self._name, self._space = parcel, name, space
        self.objective, self.working = objective, working
        self._candidates: dict[str, Candidate] = {}
        self._tolerated = set(_SHAPED_BY_TUNING)
        self.stated = self.at(np.zeros(space.size))
        self.references: list[Candidate] = []
        """No tuning may gain on the metric by being much worse than these in another way."""

    @property
    def candidates(self) -> list[Candidate]:
        """In the order in which they came."""
        return list(self._candidates.values())

    @property
    def best(self) -> Candidate:
        """As far as is known."""
        return min(self.candidates, key=self.rank)

    def at(self, point: Array) -> Candidate:
        """The tuning at a point. Points that round to the same settings are one."""
        changes = self._space.changes(point)
        return self._candidates.setdefault(repr(changes), Candidate(point, changes))

    def worst(self, candidate: Candidate) -> Scores:
        """On those working plants that it has met."""
        return worst_of(candidate.scores[p] for p in self.working if p in candidate.scores)

    @property
    def ceilings(self) -> Scores:
        """What the scores beside the metric may reach."""
        runs = (each.scores.get(plant, {}) for each in self.references for plant in self.working)
        return self.objective.ceilings(worst_of(s for s in runs if math.inf not in s.values()))

    def rank(self, candidate: Candidate) -> tuple[Tier, float, float]:
        """Less is better."""
        worst = self.worst(candidate)
        value, tie = self.objective.value(worst)
        if candidate.error:
            return Tier.NO_DESIGN, 0.0, 0.0
        if "pole" in worst:
            return Tier.UNSTABLE, worst["pole"], 0.0
        if value == math.inf:
            return Tier.DIVERGES, 0.0, 0.0
        if candidate.failure or candidate.is_passed_over:
            return Tier.REJECTED, max(candidate.mu.values(), default=math.inf), value
        if worst.get("cycling"):
            return Tier.CYCLES, value, tie
        ceilings = self.ceilings.items()
        if over := [worst[k] / (most or 1e-300) for k, most in ceilings if worst.get(k, 0) > most]:
            return Tier.OVER_CEILING, max(over), value
        return Tier.WARNED if candidate.warned - self._tolerated else Tier.NOTHING, value, tie

    def is_held_back(self, candidate: Candidate) -> bool:
        """Whether it is too much worse than the references in what the metric does not see."""
        worst, ceilings = self.worst(candidate), self.ceilings.items()
        return any(worst.get(k, 0) > most for k, most in ceilings if k != "input_travel")

    def is_complete(self, candidate: Candidate) -> bool:
        """Whether further working plants could not change its rank."""
        has_met_all = all(plant in candidate.scores for plant in self.working)
        return has_met_all or self.rank(candidate)[0] >= Tier.DIVERGES

    def race(self, candidates: Iterable[Candidate], cutoff: float = math.inf) -> Asks[None]:
        """Score them on the working plants, each until it passes the cutoff or a ceiling."""
        leader = self.best.scores
        plants = sorted(self.working, key=lambda p: -self._badness(leader.get(p, {})))
        waiting = [each for each in dict.fromkeys(candidates) if not self.is_complete(each)]
        tasks = []
        for each in waiting:
            cutoffs = {**self.ceilings, self.objective.metric: cutoff, "cycling": 0.0}
            unmet = [plant for plant in plants if plant not in each.scores]
            tasks.append(self._race(each, unmet, cutoffs if cutoff < math.inf else {}, True))
        yield from self._gather(waiting, tasks)

    def meet(
        self, candidates: Sequence[Candidate], plants: Sequence[Draw], screens: bool
    ) -> Asks[None]:
        """Score them on all of these plants."""
        owners, tasks = [], []
        for each in dict.fromkeys(candidates):
            known = {p for p, scores in each.scores.items() if screens or "cycling" in scores}
            unmet = [plant for plant in plants if plant not in known]
            for first in range(0, len(unmet), _PLANTS_A_TASK):
                owners.append(each)
                tasks.append(self._race(each, unmet[first:][:_PLANTS_A_TASK], {}, screens))
        yield from self._gather(owners, tasks)

    def examine(self, candidates: Iterable[Candidate], depth: int) -> Asks[None]:
        """Review them to this depth."""
        waiting = [each for each in dict.fromkeys(candidates) if each.depth < depth]
        if not waiting:
            return
        tasks = [Examination(self._parcel, self._name, c.changes, depth > 1) for c in waiting]
        for each, (row,) in zip(waiting, (yield list(tasks)), strict=True):
            each.depth, each.error = depth, row.pop("error", "")
            each.findings = [(key, level, text) for key, level, text in row.pop("findings", [])]
            each.weakest = row.pop("weakest", {})
            each.mu, each.is_passed_over = row, False
            if not (each.failure or each.error):
                # A warning counts against a tuning once another has been seen without it.
                seen = _SHAPED_BY_TUNING if depth > 1 else {"horizon", "robustness"}
                self._tolerated -= seen - each.warned

    def _badness(self, scores: Scores) -> float:
        return scores.get(self.objective.metric, math.inf)

    def _race(self, of: Candidate, plants: list[Draw], cutoffs: Scores, screens: bool) -> Race:
        race = self.objective, tuple(plants), cutoffs, screens
        return Race(self._parcel, self._name, of.changes, *race)

    def _gather(self, owners: list[Candidate], tasks: list[Race]) -> Asks[None]:
        if not tasks:
            return
        for owner, task, rows in zip(owners, tasks, (yield list(tasks)), strict=True):
            for row in rows:
                if "error" in row:
                    owner.error = row["error"]
                else:
                    plant = task.plants[row.pop("plant")]
                    owner.scores[plant] = owner.scores.get(plant, {}) | row
