"""One piece of work, as it travels to a worker and back. It needs no file."""

import hashlib
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol


class Parcel(NamedTuple):
    """A scenario as JSON text, and what a worker must know beside it."""

    text: str
    allows_code: bool
    objects: bytes
    version: str


class Task(Protocol):
    """Any work for an engine."""

    worker: ClassVar[str]
    """The module whose `carry_out` does it."""

    @property
    def key(self) -> str:
        """Equal for tasks of one journal that give equal answers."""


@dataclass(frozen=True)
class Job:
    """Controllers to run against one plant. With no `values`, that is the scenario's own."""

    worker: ClassVar[str] = f"{__package__}.worker"

    parcel: Parcel
    point: int
    """Which point of the sweep the parcel is."""
    values: dict[str, float]
    seed: int
    controllers: tuple[str, ...] = ()
    """Left empty: all."""
    traced: bool = False
    """Whether to send back what the trajectory bands need."""

    @property
    def key(self) -> str:
        """Equal for jobs of one study that give equal answers."""
        return digest(self.point, self.values, self.seed, self.controllers, self.traced)


def digest(*identity: object) -> str:
    """A task's key, from all that decides its answer."""
    return hashlib.blake2b(repr(identity).encode(), digest_size=16).hexdigest()


class Answer(NamedTuple):
    """A job's metrics, with a row for each controller, and its trace."""

    key: str
    rows: list[dict[str, Any]]
    trace: bytes


Engine = Callable[[Iterable[Task]], Generator[Answer, None, None]]
"""Carries out jobs, and yields their answers in any order."""
