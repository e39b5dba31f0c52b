"""simpy on whole ticks, with a fixed order within each instant."""

from collections.abc import Callable, Generator, Iterable
from enum import IntEnum

import simpy
from simpy.events import EventPriority


class Phase(IntEnum):
    """What happens at one tick, in order."""

    EVENTS = 1
    MEASURE = 2
    CONTROL = 3
    LOG = 4
    """And then the plant moves on to the next tick."""


class Clock:
    """Runs actions at given ticks.

    simpy orders simultaneous timeouts by when they were scheduled, so a slow process would
    overtake a fast one. Each alarm therefore carries its phase as its priority.
    """

    def __init__(self) -> None:
        self._environment = simpy.Environment()

    def schedule(self, phase: Phase, ticks: Iterable[int], action: Callable[[int], None]) -> None:
        """Call `action(tick)` at each of the rising ticks."""
        self._environment.process(self._process(EventPriority(int(phase)), ticks, action))

    def run(self) -> None:
        """Run until nothing is left to do. An action's exception ends the run."""
        self._environment.run()

    def _process(
        self, priority: EventPriority, ticks: Iterable[int], action: Callable[[int], None]
    ) -> Generator[simpy.Event, None, None]:
        environment, now = self._environment, 0
        for tick in ticks:
            yield _Alarm(environment, tick - now, priority)
            now = tick
            action(tick)


class _Alarm(simpy.Event):
    """A timeout with a priority."""

    def __init__(self, environment: simpy.Environment, delay: int, priority: EventPriority) -> None:
        self.env, self.callbacks = environment, []
        self._ok, self._value = True, None
        environment.schedule(self, priority, delay)
