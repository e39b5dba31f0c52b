"""The plans of a run: a few that were kept, and any other by replay."""

import math
import warnings
from dataclasses import astuple
from functools import cached_property
from numbers import Real

import pandas as pd

from ...controllers.parts import Cache
from ...plants.code import NOT_ALLOWED
from ...plants.settings import unknown
from ..loop.replay import Mismatch, Replay
from ..loop.snapshot import Snapshot
from ..scenario.errors import ScenarioError
from ..scenario.loader import read
from ..scenario.scenario import Scenario
from .plan_table import plan_table

_ON_SAMPLE = 1e-6  # of a sample, so that 0.3 is not taken for just before 3 * 0.1
_CAUSES = (
    "Another release of mpcsim made this result, or it was edited, or a part of your own does not "
    "repeat itself. Run its scenario again."
)


class PlanBook:
    """Keeps each controller's replay, so that asking for rising times costs one pass."""

    def __init__(self, scenario: Scenario, trajectories: pd.DataFrame) -> None:
        self._scenario, self._trajectories = scenario, trajectories
        self._replays, self.sampled = Cache(), Cache()

    def table(self, controller: str, time: float, allow_code: bool) -> pd.DataFrame:
        """The plan in force at this time, which is that of the last period until then."""
        tick = self._tick(controller, time)
        replay = self._replay(controller, allow_code)
        if not replay.stack.parts.optimizer.horizon:
            kind = self._scenario.spec.controllers[controller].optimizer.type
            raise ScenarioError(
                f"'{controller}' makes no plan: its optimizer ({kind}) chooses one move at a time. "
                "Name a controller whose optimizer has a horizon, such as qp or peak."
            )
        # This checks all of a saved run, once. Moves at their limits would agree under any tuning.
        self.sample(controller)
        tick -= tick % replay.every
        snapshot = replay.snapshot(tick)
        self._require_same(controller, tick, replay.mismatches)
        if snapshot is None:
            raise ScenarioError(
                f"'{controller}' had no plan at time {self._time(tick):g}: its solve failed, and "
                "the inputs were held. The events say why. Choose another time."
            )
        return plan_table(self._scenario, snapshot)

    def sample(self, controller: str) -> list[Snapshot]:
        """Those that the run kept, or else the same ones from one replay."""
        if controller not in self.sampled:
            self.sampled[controller] = self._replay(controller, False).sample()
        snapshots: list[Snapshot] = self.sampled[controller]
        return snapshots

    def _tick(self, controller: str, time: float) -> int:
        spec = self._scenario.spec
        if controller not in list(spec.controllers):
            raise ScenarioError(unknown("controller", controller, spec.controllers))
        if (last := self._counts.get(controller, 0) - 1) < 0:
            raise ScenarioError(f"'{controller}' made no move in this run. Name another.")
        samples = float(time) / spec.time.sample if isinstance(time, Real) else math.nan
        if not -_ON_SAMPLE < samples < last + _ON_SAMPLE:
            raise ScenarioError(
                f"'{controller}' ran from time 0 to {self._time(last):g}. "
                f"Choose a time in that range, not {time!r:.60}."
            )
        return math.floor(samples + _ON_SAMPLE)

    @cached_property
    def _counts(self) -> dict[str, int]:
        return dict(self._trajectories["controller"].value_counts())

    def _time(self, tick: int) -> float:
        return tick * self._scenario.spec.time.sample

    def _replay(self, controller: str, allow_code: bool) -> Replay:
        if controller not in self._replays:
            scenario = _with_code(self._scenario) if allow_code else self._scenario
            rows = self._trajectories[self._trajectories["controller"] == controller]
            try:
                self._replays[controller] = Replay(scenario, controller, rows)
            except ScenarioError as error:
                if NOT_ALLOWED not in str(error):
                    raise
                raise ScenarioError(
                    f"'{controller}' has a part that is Python code, which can do whatever you "
                    "can. If you trust it, ask for the plan with allow_code=True."
                ) from None
        replay: Replay = self._replays[controller]
        return replay

    def _require_same(self, controller: str, tick: int, mismatches: dict[int, Mismatch]) -> None:
        """Refuse a plan whose first move is not the recorded one, and warn of other moves."""
        if not mismatches:
            return
        at = tick if tick in mismatches else min(mismatches)
        name, recorded, replayed = astuple(mismatches[at])
        problem = (
            f"Replaying '{controller}' gives {name} = {replayed:.7g} at time {self._time(at):g}, "
            f"but the run recorded {recorded:.7g}"
        )
        if at == tick:
            raise ScenarioError(f"{problem}, so its plan cannot be rebuilt. {_CAUSES}")
        doubt = "This plan starts with the recorded move, but may differ after it."
        warnings.warn(f"{problem}. {doubt} {_CAUSES}", RuntimeWarning, stacklevel=4)


def _with_code(scenario: Scenario) -> Scenario:
    """The plant is left out: its code is not needed, and its FMU may be gone."""
    if scenario.source.allows_code or scenario.objects:
        return scenario
    return read({key: part for key, part in scenario.data.items() if key != "plant"}, None, True)
