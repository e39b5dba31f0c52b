"""The plans of a run: a few that were kept, and any other by replay."""

import math
import warnings
from numbers import Real

import pandas as pd

from ...controllers.parts import Cache
from ...plants.settings import unknown
from ..loop.replay import Mismatch, Replay
from ..loop.snapshot import Snapshot
from ..scenario.errors import ScenarioError
from ..scenario.loader import read
from ..scenario.scenario import Scenario
from .plan_table import plan_table

_ON_SAMPLE = 1e-6  # of a sample, so that 0.3 is not taken for just before 3 * 0.1
_CAUSES = "The result was edited, or another release of mpcsim made it. Run its scenario again."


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
        last = int((self._trajectories["controller"] == controller).sum()) - 1
        if not (
            isinstance(time, Real)
            and 0 <= time / spec.time.sample + _ON_SAMPLE <= last + 2 * _ON_SAMPLE
        ):
            raise ScenarioError(
                f"'{controller}' ran from time 0 to {self._time(max(last, 0)):g}. "
                f"Choose a time in that range, not {time!r:.60}."
            )
        return math.floor(time / spec.time.sample + _ON_SAMPLE)

    def _time(self, tick: int) -> float:
        return tick * self._scenario.spec.time.sample

    def _replay(self, controller: str, allow_code: bool) -> Replay:
        if controller not in self._replays:
            scenario, table = self._scenario, self._trajectories
            if allow_code and not scenario.source.allows_code and not scenario.objects:
                # The plant's code is not needed, and its FMU may be gone.
                data = {key: value for key, value in scenario.data.items() if key != "plant"}
                scenario = read(data, allow_code=True)
            rows = table[table["controller"] == controller]
            self._replays[controller] = Replay(scenario, controller, rows)
        replay: Replay = self._replays[controller]
        return replay

    def _require_same(self, controller: str, tick: int, mismatches: list[Mismatch]) -> None:
        """Refuse a plan whose first move is not the recorded one, and warn of earlier moves."""
        if not mismatches:
            return
        shown = mismatches[-1 if mismatches[-1].tick == tick else 0]
        problem = (
            f"Replaying '{controller}' gives {shown.name} = {shown.replayed:.7g} at time "
            f"{self._time(shown.tick):g}, but the run recorded {shown.recorded:.7g}"
        )
        if shown.tick == tick:
            raise ScenarioError(f"{problem}, so its plan cannot be rebuilt. {_CAUSES}")
        doubt = "This plan starts with the recorded move, but may differ after it."
        warnings.warn(f"{problem}. {doubt} {_CAUSES}", RuntimeWarning, stacklevel=4)
