"""A few plans of a run, chosen while it goes.

The run is cut into stretches: at its events, and then evenly. Each stretch keeps the plan behind
its largest move, which mostly is the answer to the event that starts it.
"""

from bisect import bisect_right

import numpy as np

from ...controllers.stack import Stack
from ...plants.arrays import Array, length
from ..scenario.scenario import Scenario
from .snapshot import Snapshot

_FEWEST, _MOST = 3, 12
_MOST_VALUES = 30_000  # in all the plans of a controller
_AT_EVENTS = 2 / 3  # the largest share of the stretches
_LARGER = 1 + 1e-4  # Of moves at their limit, the first is kept.


class PlanSample:
    """Is offered every period of one controller."""

    def __init__(self, scenario: Scenario, stack: Stack) -> None:
        signals, timeline = stack.signals, scenario.timeline
        values = stack.parts.optimizer.horizon * len(signals.uy)
        count = min(max(_MOST_VALUES // values, _FEWEST), _MOST)
        self._stack, self._starts = stack, _starts(list(timeline.due), timeline.rows, count)
        self._previous, self._per_scale = signals.u.nominal, 1 / stack.parts.design.input_scales
        self._kept: dict[int, Snapshot] = {}
        self._stretch, self._largest = 0, -1.0

    @staticmethod
    def of(scenario: Scenario, stack: Stack) -> "PlanSample | None":
        """None for a controller that makes no plan."""
        return PlanSample(scenario, stack) if stack.parts.optimizer.horizon else None

    @property
    def snapshots(self) -> list[Snapshot]:
        """In the order of time."""
        return list(self._kept.values())

    def offer(self, tick: int, inputs: Array) -> None:
        """Look at the step that has just returned these inputs."""
        previous, self._previous = self._previous, inputs
        size = length((inputs - previous) * self._per_scale)
        stretch = bisect_right(self._starts, tick)
        is_wanted = stretch != self._stretch or size > self._largest
        if is_wanted and (snapshot := Snapshot.of(self._stack, tick, previous)):
            self._kept[stretch], self._stretch, self._largest = snapshot, stretch, _LARGER * size


def _starts(events: list[int], rows: int, count: int) -> list[int]:
    """The first samples of at most `count` stretches."""
    edges = sorted({0, *(tick for tick in events if tick < rows)})
    chosen = np.linspace(0, len(edges) - 1, min(len(edges), int(_AT_EVENTS * count)))
    edges = [edges[round(k)] for k in chosen]
    spans, pieces = np.diff([*edges, rows]), np.ones(len(edges), dtype=int)
    for _ in range(count - len(edges)):
        pieces[np.argmax(spans / pieces)] += 1
    cuts = zip(edges, spans.tolist(), pieces.tolist(), strict=True)
    return sorted({edge + span * k // n for edge, span, n in cuts for k in range(n)})
