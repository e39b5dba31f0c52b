"""simpy on whole ticks, with a fixed order within each instant."""

from collections.abc import Callable, Generator, Iterable
from enum import IntEnum

import simpy


class Phase(IntEnum):
    """What happens at one tick, in order."""

    EVENTS = 0
    SAMPLE = 1
    """Measure, control, log, and move the plant on to the next tick."""
    PROGRESS = 2


class Clock:
    """Runs actions at given ticks.

    simpy orders simultaneous timeouts by when they were scheduled, so a slow process would
    overtake a fast one. Each phase therefore has a whole number of its own on simpy's time axis.
    """

    def __init__(self) -> None:
        self._environment = simpy.Environment()

    def schedule(self, phase: Phase, ticks: Iterable[int], action: Callable[[int], None]) -> None:
        """Call `action(tick)` at each of the rising ticks."""
        self._environment.process(self._process(int(phase), ticks, action))

    def run(self) -> None:
        """Run until nothing is left to do. An action's exception ends the run."""
        self._environment.run()

    def _process(
        self, phase: int, ticks: Iterable[int], action: Callable[[int], None]
    ) -> Generator[simpy.Event, None, None]:
        environment, phases, others_due = self._environment, len(Phase), 0.0
        for tick in ticks:
            if (due := tick * phases + phase) >= others_due:  # until then, there is no need to wait
                yield environment.timeout(due - environment.now)
                others_due = environment.peek()
            action(tick)
