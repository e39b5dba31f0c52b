"""The hard limits that tie inputs together: between neighbours, and on sums."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..plants.arrays import Array
from ..plants.settings import Shared
from ..plants.signals import Signals

_FAR = 1e150  # stands for infinity, which a factor of 0 would turn into NaN


@dataclass(frozen=True)
class Couplings(Shared):
    """ends[0] <= matrix @ u <= ends[1], in engineering units. The differences come first."""

    names: list[str]
    """The later of two neighbours, or a constraint."""
    matrix: Array
    ends: Array
    differences: int

    @classmethod
    def of(cls, signals: Signals) -> "Couplings":
        """Those that the inputs and the constraints state."""
        inputs = signals.u
        rows: list[tuple[str, dict[str, float], tuple[float, float]]] = []
        for name, signal in signals.inputs.items():
            if (gap := signal.max_difference) is not None:
                chain = [inputs.names[j] for j in inputs.select(name)]
                rows += [(b, {a: -1, b: 1}, (-gap, gap)) for a, b in pairwise(chain)]
        differences = len(rows)
        rows += [(name, each.terms, each.limits) for name, each in signals.constraints.items()]
        matrix = np.reshape([inputs.spread(terms) for _, terms, _ in rows], (-1, len(inputs)))
        ends = np.reshape([ends for *_, ends in rows], (-1, 2)).T
        return cls([name for name, *_ in rows], matrix, ends, differences)

    def __len__(self) -> int:
        return len(self.names)

    @property
    def has_sums(self) -> bool:
        """Whether any is a stated constraint."""
        return len(self.names) > self.differences

    def sizes(self, input_scales: Array) -> Array:
        """The scale of each row: that of its largest term."""
        return np.asarray(np.abs(self.matrix * input_scales).max(axis=1))

    def room(self, origin: Array, box: Array | None = None) -> Array:
        """The ends for a change from `origin`, which stays between the two rows of `box`.

        Where the box lies beyond an end, that gives way as far as it must. A box may have a middle
        axis, which the result then has too.
        """
        lower, upper = self.ends - self.matrix.dot(origin)
        if box is None:
            return np.array([lower, upper])
        low, high = np.clip(box, -_FAR, _FAR) @ self.matrix.clip(min=0).T
        most, least = np.clip(box, -_FAR, _FAR) @ self.matrix.clip(max=0).T
        return np.array([np.minimum(lower, most + high), np.maximum(upper, least + low)])

    def excess(self, inputs: Array) -> Array:
        """How far each row is beyond its ends; negative below them."""
        values = self.matrix.dot(inputs)
        return np.asarray(values - np.minimum(np.maximum(values, self.ends[0]), self.ends[1]))
