"""The search for one controller's best tuning.

Ladders find the right decade of each kind of setting, and CMA-ES then moves all at once. Now and
then the leader meets further plants, of which the worst join the working ones, and is reviewed.
"""

import math
import statistics

import numpy as np

from ...plants.arrays import Array
from .field import Asks, Candidate, Field, Tier
from .objective import WEIGHTED
from .plants import Plants
from .space import Space
from .tasks import Draw

QUICK, WHOLE = 1, 2
"""The depths of a review."""

_WIDE, _FAR, _NEAR = 12, 5, 2  # rungs on each side
_TRIED_A_KNOB, _TRIED_ANYWAY, _MOST_TRIED = 6, 12, 160
_SPREADS = (0.9, 0.45)  # of CMA-ES, in steps, at the start of each of its stretches
_POLISH = (0.5, 0.125)  # spacings of the last ladders
_MOST_ROUNDS = 2  # of further plants for one leader after another
_WORSE, _SAME = 0.005, 0.005  # shares of the metric


class Search:
    """All that it finds is in `field`. `effort` multiplies the tunings that CMA-ES tries."""

    def __init__(
        self, field: Field, space: Space, plants: Plants, effort: float, seed: int
    ) -> None:
        self.field, self._space, self._plants = field, space, plants
        self._rng, self._depth = np.random.default_rng(seed), 0
        self._challenged: set[Candidate] = set()
        self.favours_idling = False
        """Whether the slowest tuning of all did best at first."""
        tried = min(_TRIED_ANYWAY + _TRIED_A_KNOB * space.size, _MOST_TRIED)
        self.budget = round(effort * tried) * bool(space.size)

    def run(self) -> Asks[Candidate]:
        """Return the best tuning, which has been reviewed unless its runs condemn it."""
        field, space = self.field, self._space
        yield from field.examine([field.stated], WHOLE)
        yield from field.race([field.stated])
        if not field.objective.is_tracking and field.rank(field.stated)[0] <= Tier.WARNED:
            field.references = [field.stated]  # or else doing nothing might win
        yield from self._climb(space.gentler[0], _WIDE)
        yield from self._settle(QUICK)
        *faster, slowest = self.ladder(field.stated, _WIDE)
        self.favours_idling = bool(faster) and field.best is slowest
        if field.rank(field.best)[0] >= Tier.REJECTED and (yield from self._is_singular()):
            return field.best
        yield from self._challenge(QUICK, rounds=1)
        if not field.references:
            field.references = self._references()
            yield from self.add_plants([])
        yield from self._explore()
        yield from self._challenge(self._depth, rounds=1)
        yield from self._evolve(_SPREADS[0], self.budget // 2)
        yield from self._challenge(QUICK, rounds=2)
        return (yield from self.finish())

    def finish(self) -> Asks[Candidate]:
        """The last stretch, which is run again if fresh plants show a fault."""
        yield from self._evolve(_SPREADS[1], self.budget // 2)
        yield from self._challenge(max(self._depth, QUICK), _MOST_ROUNDS)
        for spacing in _POLISH:
            yield from self._climb(self._space.gentler[0], _NEAR, spacing)
        if (chosen := (yield from self._simplest())) is not None:
            return chosen
        yield from self._settle(WHOLE)
        if self._depth == WHOLE and self.field.rank(self.field.best)[0] < Tier.REJECTED:
            yield from self._evolve(_SPREADS[1], self.budget // 3)  # now with its trials in view
        yield from self._challenge(WHOLE, _MOST_ROUNDS)
        return self.field.best

    def ladder(self, through: Candidate, rungs: int, spacing: float = 1.0) -> list[Candidate]:
        """Faster and slower tunings, the fastest first."""
        points = self._space.ladder(through.point, self._space.gentler[0], rungs, spacing)
        return list(dict.fromkeys(map(self.field.at, points)))

    def add_plants(self, plants: list[Draw]) -> Asks[None]:
        """Make them working plants."""
        field = self.field
        field.working += [plant for plant in dict.fromkeys(plants) if plant not in field.working]
        yield from field.meet(field.references, field.working, screens=False)

    def _references(self) -> list[Candidate]:
        """The sound tuning with the least error so far, and the stated one if it is sound too."""
        field = self.field
        if field.objective.is_tracking:
            return [field.best, *[field.stated] * (field.rank(field.stated)[0] < Tier.CYCLES)]
        sound = (each for each in field.candidates if field.rank(each)[0] <= Tier.WARNED)
        ranked = sorted(sound, key=field.rank) or [field.best]
        return [min(ranked, key=lambda each: field.worst(each).get(WEIGHTED, 0.0))]

    def _climb(self, way: Array, rungs: int, spacing: float = 1.0) -> Asks[None]:
        points = self._space.ladder(self.field.best.point, way, rungs, spacing)
        yield from self._try(points, self._value(self.field.best))

    def _explore(self) -> Asks[None]:
        """A gentle estimator allows a far faster optimizer, so the two are tried in pairs."""
        space, (optimizer, *others) = self._space, self._space.gentler
        for estimator in others:
            points = []
            for centre in space.ladder(self.field.best.point, estimator, _NEAR, 0.75):
                is_gentler = (centre - self.field.best.point) @ estimator > 0
                rungs = space.ladder(centre, optimizer, _FAR if is_gentler else 1)
                points += rungs[: _FAR + 2]
            yield from self._try(points, self._value(self.field.best))
        for family in space.families:
            if not any(way[family].any() for way in space.gentler):
                yield from self._climb(family.astype(float), _NEAR)
        yield from self._climb(optimizer, 1, 0.5)

    def _try(self, points: list[Array], cutoff: float) -> Asks[list[Candidate]]:
        candidates = [self.field.at(point) for point in points]
        yield from self.field.race(candidates, cutoff)
        yield from self._settle(self._depth)
        return candidates

    def _value(self, candidate: Candidate) -> float:
        """Its metric, as a cutoff for others."""
        if self.field.rank(candidate)[0] > Tier.WARNED:
            return math.inf
        return self.field.worst(candidate)[self.field.objective.metric]

    def _evolve(self, spread: float, budget: int) -> Asks[None]:
        from cmaes import CMA

        if not budget:
            return
        field, seed = self.field, int(self._rng.integers(1 << 31))
        strategy = CMA(
            field.best.point.copy(),
            spread,
            self._space.bounds,
            seed=seed,
            cov=self._space.covariance,
        )
        cutoff = self._value(field.best)
        for _ in range(max(round(budget / strategy.population_size), 1)):
            points = [strategy.ask() for _ in range(strategy.population_size)]
            candidates = yield from self._try(points, cutoff)
            ranks = [field.rank(each) for each in candidates]
            strategy.tell([(p, sorted(ranks).index(r)) for p, r in zip(points, ranks, strict=True)])
            # CMA-ES learns from the better half, so the other half need not be run to the end.
            cutoff = max(
                statistics.median_low(map(self._value, candidates)), self._value(field.best)
            )

    def _settle(self, depth: int) -> Asks[None]:
        """See that the best has met all working plants, and has passed a review of this depth."""
        field, stride = self.field, 1
        while True:
            ranked = sorted(field.candidates, key=field.rank)
            best = ranked[0]
            if not field.is_complete(best):
                rival = next((each for each in ranked if field.is_complete(each)), None)
                hopeful = ranked[: ranked.index(rival) if rival else None]
                yield from field.race(hopeful[:4], self._value(rival) if rival else math.inf)
            elif best.depth < depth and field.rank(best)[0] < Tier.REJECTED:
                before = field.rank(best)[0]
                yield from field.examine([best], depth)
                if field.rank(best)[0] > before:
                    # From now on every leader is reviewed, and those that rank next are much alike.
                    self._depth, stride = max(self._depth, depth), 2 * stride
                    for each in ranked[1 : stride // 2]:
                        each.is_passed_over = each.depth < depth
            else:
                return

    def _challenge(self, depth: int, rounds: int) -> Asks[None]:
        """Let the leader meet further plants, until it has been no worse on them."""
        field = self.field
        for _ in range(rounds):
            yield from self._settle(depth)
            best = field.best
            if best in self._challenged or field.rank(best)[0] >= Tier.REJECTED:
                return
            self._challenged.add(best)
            counting = [field.objective.metric]
            counting += ["input_travel"] * (field.objective.max_travel < math.inf)
            worst = [max(field.working, key=lambda p: best.scores[p][name]) for name in counting]
            plants = self._plants.next_round([*worst, *self._plants.towards(best.weakest)])
            yield from field.meet([best], plants, screens=True)
            yield from self.add_plants(self._worse(best, plants))
        yield from self._settle(depth)

    def _worse(self, candidate: Candidate, plants: list[Draw]) -> list[Draw]:
        """For each score that counts, the plant that is worst, if it beats the working ones."""
        field, found = self.field, []
        known, met = field.worst(candidate), [p for p in plants if p in candidate.scores]
        bounded = [name for name, most in field.ceilings.items() if most < math.inf]
        for name in ("pole", "cycling", field.objective.metric, *bounded):
            scores = {p: candidate.scores[p][name] for p in met if name in candidate.scores[p]}
            so_far = known.get(name, 0.0)
            share = _WORSE * (name != "economic_cost")
            if scores and max(scores.values()) > so_far + share * abs(so_far):
                found.append(max(scores, key=scores.__getitem__))
        return found

    def _is_singular(self) -> Asks[bool]:
        """Whether the uncertainty holds a plant on which no loop with integral action is stable."""
        gentle = self.ladder(self.field.best, _NEAR)
        yield from self.field.examine(gentle, QUICK)
        examined = [each for each in self.field.candidates if each.depth]
        return all(c.failure for c in examined) and any("singular" in c.mu for c in examined)

    def _simplest(self) -> Asks[Candidate | None]:
        """The best, with each kind of setting put back as stated unless its change has paid.

        None if the whole review objects to that.
        """
        field, chosen = self.field, self.field.best
        tier, value, _ = field.rank(chosen)
        if tier > Tier.WARNED:
            return None
        close = value + _SAME * abs(value) * (field.objective.metric != "economic_cost")
        cutoff = self._value(chosen) + 2 * (close - value)
        for family in self._space.families[::-1]:
            plain = field.at(np.where(family, 0.0, chosen.point))
            yield from field.race([plain], cutoff)
            if field.is_complete(plain) and field.rank(plain)[:2] <= (tier, close):
                chosen = plain
        yield from field.examine([chosen], WHOLE)
        return chosen if field.rank(chosen)[0] <= tier else None
