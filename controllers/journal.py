"""What a controller has to say while it runs."""

from dataclasses import dataclass

_QUIET_PERIODS = 10  # noise makes a condition flicker: shorter gaps do not end it


@dataclass
class Event:
    """Something that happened at `time`, or that lasted from then to `until`."""

    time: float
    until: float
    kind: str
    signal: str
    message: str


class Journal:
    """A list of events, in which a lasting condition is one event."""

    def __init__(self, period: float) -> None:
        self.time = 0.0
        self.events: list[Event] = []
        self._period = period
        self._conditions: dict[tuple[str, str, str], Event] = {}
        self._worst: dict[tuple[str, str], tuple[Event, tuple[float, ...], str]] = {}

    def note(self, kind: str, signal: str, message: str) -> None:
        """Record something that happens once."""
        self.events.append(Event(self.time, self.time, kind, signal, message))

    def report(self, kind: str, signal: str, message: str, key: str = "") -> None:
        """Record that a condition holds now. The message of its first period is kept.

        `key` tells apart conditions of one kind and signal.
        """
        event = self._conditions.get((kind, signal, key))
        if event is not None and self.time - event.until < (_QUIET_PERIODS + 0.5) * self._period:
            event.until = self.time
        else:
            self.note(kind, signal, message)
            self._conditions[kind, signal, key] = self.events[-1]

    def report_worst(
        self, kind: str, signal: str, message: str, severity: tuple[float, ...]
    ) -> None:
        """As `report`, but the worst period's message is kept, and says so if others differ."""
        self.report(kind, signal, message)
        event, worst = self._conditions[kind, signal, ""], self._worst.get((kind, signal))
        if worst is None or worst[0] is not event or severity > worst[1]:
            worst = self._worst[kind, signal] = event, severity, message
        if message != event.message:
            event.message = f"{worst[2].removesuffix('.')}, at worst."
