"""The settings that a tuner may turn, as the parts offer them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

from ..plants.arrays import Array


@dataclass(frozen=True)
class Knob:
    """One number among a part's settings. It is searched in logarithms, and keeps its sign."""

    key: tuple[str, ...]
    """The path within the part."""
    stated: float
    least: float
    most: float
    """Bounds on its size. The stated value may lie outside them, and is then allowed too."""
    step: float = 0.5
    """A change that matters, in decades."""
    gentler: int = 0
    """1 or -1 if it sets the speed of the loop: the way in which it slows the loop down."""
    signal: str | None = None
    """If the key holds a mapping by signal, the one that this is for."""
    is_shared: bool = False
    """Whether all signals of its key go up and down together."""
    is_whole: bool = False

    @property
    def start(self) -> float:
        """Where a search begins. A stated 0 has no logarithm, so that starts next to the least."""
        return self.stated or self.least * 10**self.step

    def by_signal(self, names: Sequence[str], stated: Array, units: Array) -> Iterator[Self]:
        """One like it for each signal, with the bounds in its unit. A unit of NaN fixes it."""
        for name, value, unit in zip(names, stated.tolist(), units.tolist(), strict=True):
            if not math.isnan(unit):
                least, most = self.least * unit, self.most * unit
                yield replace(self, signal=name, stated=value, least=least, most=most)
            else:
                yield replace(self, signal=name, stated=value, least=value, most=value)
