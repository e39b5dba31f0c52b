"""What a search comes to: its choice judged on fresh plants, or why there is none."""

import math
from dataclasses import dataclass

from .field import Asks, Candidate, Field, Tier
from .objective import Scores, worst_of
from .plants import Plants
from .search import QUICK, WHOLE, Search
from .tasks import Draw

_MOST_RETRIES, _SURPRISE = 2, 0.05
_RUNGS, _SPACING = 3, 0.5  # of the trade-off curve
_LESS_TRAVEL, _MOST_FURTHER = 0.7, 5
_SHARES = (0.9, 0.75, 0.5, 0.25, 0.1)


@dataclass(frozen=True)
class Outcome:
    """Without `is_met`, `chosen` is only the nearest miss."""

    field: Field
    chosen: Candidate
    is_met: bool
    fresh: list[Draw]
    curve: list[Candidate]
    """Faster and slower tunings than the chosen one, the fastest first."""
    favours_idling: bool = False
    simulated_share: float = math.nan
    """Where mu says nothing: the most of the uncertainty on which some tuning settled."""

    def on_fresh(self, candidate: Candidate) -> Scores:
        """Its worst scores."""
        return worst_of(candidate.scores[plant] for plant in self.fresh)


def conclude(search: Search, plants: Plants, count: int) -> Asks[Outcome]:
    """Fresh plants that show a fault join the search, and others then take their place."""
    field, chosen = search.field, (yield from search.run())
    for retries in range(_MOST_RETRIES, -1, -1):
        if not _is_met(field, chosen):
            return (yield from _failure(search, plants, chosen))
        fresh = plants.fresh(count)
        yield from field.meet([chosen], fresh, screens=False)
        faulty = _faulty(field, chosen, fresh) + _surprising(field, chosen, fresh)
        if not (retries and faulty):
            break
        yield from search.add_plants(faulty)
        chosen = yield from search.finish()
    yield from field.meet([field.stated], [*fresh, *field.working], screens=False)
    curve = yield from _curve(search, chosen)
    is_met = not _faulty(field, chosen, fresh, counts_cycles=False)
    return Outcome(field, chosen, is_met, fresh, curve, search.favours_idling)


def _curve(search: Search, chosen: Candidate) -> Asks[list[Candidate]]:
    """A move weight may be too light to matter, so the curve goes on until the travel falls."""
    field, curve = search.field, search.ladder(chosen, _RUNGS, _SPACING)
    yield from field.race(curve)
    enough = _LESS_TRAVEL * field.worst(chosen)["input_travel"]
    for _ in range(_MOST_FURTHER):
        slower = search.ladder(curve[-1], 1)[-1]
        if slower in curve or field.worst(curve[-1]).get("input_travel", 0.0) < enough:
            break
        curve.append(slower)
        yield from field.race([slower])
    curve = [each for each in curve if field.rank(each)[0] < Tier.DIVERGES or each is chosen]
    yield from field.examine(curve[: curve.index(chosen)], QUICK)
    return curve


def _is_met(field: Field, chosen: Candidate) -> bool:
    travel = field.worst(chosen).get("input_travel", 0.0)
    is_passing = field.rank(chosen)[0] < Tier.REJECTED and chosen.depth == WHOLE
    return is_passing and travel <= field.objective.max_travel


def _faulty(
    field: Field, chosen: Candidate, fresh: list[Draw], counts_cycles: bool = True
) -> list[Draw]:
    """The plant with the most travel if that is too much, and one on which the loop cycles."""
    travel = {plant: chosen.scores[plant]["input_travel"] for plant in fresh}
    furthest = max(fresh, key=travel.__getitem__)
    is_too_far = travel[furthest] > field.objective.max_travel or travel[furthest] == math.inf
    is_new = counts_cycles and not field.worst(chosen)["cycling"]
    cycling = [plant for plant in fresh if is_new and chosen.scores[plant]["cycling"]]
    return [furthest] * is_too_far + cycling[:1]


def _surprising(field: Field, chosen: Candidate, fresh: list[Draw]) -> list[Draw]:
    """The worst fresh plant, if it is clearly worse than any that the search has found."""
    metric = field.objective.metric
    worst = max(fresh, key=lambda plant: chosen.scores[plant][metric])
    known = field.worst(chosen)[metric]
    return [worst] * (chosen.scores[worst][metric] > known + _SURPRISE * abs(known))


def _failure(search: Search, plants: Plants, nearest: Candidate) -> Asks[Outcome]:
    """Find out how much of the uncertainty some tuning takes."""
    field, share = search.field, math.nan
    if field.rank(nearest)[0] >= Tier.REJECTED:
        ladder = search.ladder(nearest, _RUNGS)
        yield from field.examine(ladder, QUICK)
        drawn = [plant for plant in field.working if plant.values]
        if drawn and not any(each.mu for each in field.candidates):
            share = yield from _simulated_share(field, plants, ladder, drawn)
    return Outcome(field, nearest, False, [], [], simulated_share=share)


def _simulated_share(
    field: Field, plants: Plants, ladder: list[Candidate], drawn: list[Draw]
) -> Asks[float]:
    ladder = [each for each in ladder if not each.error]
    for share in (1.0, *_SHARES):
        nearer = [plants.shrunk(plant, share) for plant in drawn]
        yield from field.meet(ladder, nearer, screens=False)
        for each in ladder:
            worst = worst_of(each.scores[plant] for plant in nearer)
            if not worst["cycling"] and worst["input_travel"] < math.inf:
                return share
    return 0.0
