"""The order in which a run's end is judged."""

import pandas as pd

from ..once import once_per_result
from ..ranking import contenders
from ..result import Result
from .circumstances import Circumstances
from .following import following
from .kinds import Ending
from .misses import missed
from .record import Record
from .unrest import between_limits, unbalanced, unprovoked, unsettled


@once_per_result
def endings_of(result: Result) -> dict[str, Ending]:
    """Of the controllers that ran to the end without cycling."""
    endings = Endings(result)
    return {name: endings.of(name) for name in contenders(result)}


class Endings:
    """The endings of a result's controllers."""

    def __init__(self, result: Result) -> None:
        self._result, self._shared = result, Circumstances(result.scenario)

    def of(self, controller: str) -> Ending:
        """The ending of a controller that ran to the end."""
        tables = self._result.trajectories, self._result.events
        rows, events = (table[table["controller"] == controller] for table in tables)
        run = Record(self._shared, controller, rows)
        ending = _by_signals(run)
        if ending.kind in ("settled", "follows") and not run.is_noisy:
            return _given_up(run, events) or ending
        return ending


def _by_signals(run: Record) -> Ending:
    """The first of these that holds: no time to tell, not at rest, at rest in a wrong place."""
    shared = run.shared
    is_quiet = shared.quiet >= shared.dead_time + run.count
    if run.spec.has_random_loads:
        return between_limits(run) or (missed(run) if is_quiet else None) or Ending("random")
    if is_quiet:
        rules = unbalanced, between_limits, unsettled, missed, unprovoked
        found = next(filter(None, (rule(run) for rule in rules)), Ending("settled"))
        had_time = shared.quiet >= max(shared.response_time, 0.1 * len(run.values))
        if had_time or found.kind != "drifting":
            return found
    return following(run) or Ending("too_soon", time=shared.quiet * run.spec.time.sample)


def _given_up(run: Record, events: pd.DataFrame) -> Ending | None:
    """What the controller itself still says it cannot meet, however small the miss."""
    last_period = run.rows["time"].iloc[-1] - (run.period + 0.5) * run.spec.time.sample
    lasting = events[events["until"] > last_period]
    for kind in ("limit_infeasible", "target_infeasible"):
        for signal in lasting.loc[lasting["kind"] == kind, "signal"]:
            return Ending(kind, signal)
    return None
