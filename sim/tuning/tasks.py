"""The two things that a search asks of a worker."""

from dataclasses import dataclass
from typing import ClassVar

from ..study.job import Parcel, digest
from .objective import Objective, Scores
from .space import Changes


@dataclass(frozen=True)
class Draw:
    """A plant and its noise. With no values, it is the scenario's own plant."""

    values: tuple[tuple[str, float], ...]
    seed: int


@dataclass(frozen=True)
class OnTuning:
    """Work on one controller of a scenario, with some keys changed."""

    worker: ClassVar[str] = f"{__package__}.worker"

    parcel: Parcel
    controller: str
    changes: Changes

    @property
    def key(self) -> str:
        """Equal for tasks of one search that give equal answers."""
        return digest(*(value for name, value in vars(self).items() if name != "parcel"))


@dataclass(frozen=True)
class Race(OnTuning):
    """Run it against these plants in turn, until a score passes its cutoff.

    The answer has a row of scores for each plant that was run, with its place in `plant`.
    """

    objective: Objective
    plants: tuple[Draw, ...]
    cutoffs: Scores
    screens: bool
    """Whether to look at the poles first, and run nothing if one of the loops is unstable."""


@dataclass(frozen=True)
class Examination(OnTuning):
    """Review it as `check` does, or else only by the topics that need no trial runs."""

    is_whole: bool
