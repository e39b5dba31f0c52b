"""mu over frequency for a figure: what the verdict has found, and an outline of the rest."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...plants.arrays import Array, ComplexArray, Mask
from .margin import Margin
from .samples import Samples
from .solver import Solver
from .structure import Structure
from .sweep import SMALL_ORDER

_TOLERANCE, _STRIDE = 1e-2, 4
_UNSEEN = 0.03  # of the figure's height


@dataclass(frozen=True)
class MuCurve:
    """Proved bounds. `lower` is NaN where it was not searched for. `peak` has the verdict's own."""

    frequencies: Array
    lower: Array
    upper: Array
    peak: Margin

    @property
    def solved(self) -> Mask:
        """Where there are both bounds."""
        return ~np.isnan(self.lower)

    @property
    def critical_frequency(self) -> float:
        """Where the loop is found weakest."""
        return self.peak.frequency or 0.0

    @property
    def ceiling(self) -> float:
        """The highest upper bound."""
        return float(self.upper.max())


def mu_curve(
    margin: Margin, response: Callable[[float], ComplexArray], structure: Structure, grid: Array
) -> MuCurve:
    """The curve behind a margin. `grid` serves if that was found without a sweep."""
    if sweep := margin.sweep:
        frequencies, upper = sweep.frequencies, sweep.upper
        lower = np.where(sweep.solved, sweep.lower, np.nan)
    else:
        frequencies = np.union1d(grid, [margin.frequency or 0.0])
        lower = np.where(frequencies == margin.frequency, margin.lower, np.nan)
        upper = np.full(len(frequencies), margin.upper)
    if not sweep or (structure.p < SMALL_ORDER and not sweep.solved.all()):
        samples = Samples(response, Solver(structure, compiled=False), _TOLERANCE)
        found = _outline(samples, frequencies, _UNSEEN * max(margin.lower, 1.0))
        lower, upper = np.fmax(lower, found[0]), np.minimum(upper, found[1])
    return MuCurve(frequencies, lower, np.fmax(lower, upper), margin)


def _outline(samples: Samples, frequencies: Array, unseen: float) -> tuple[Array, Array]:
    """Solve at every few frequencies, whose scalings then bound mu at those between."""
    # A lower bound of real mu costs several upper ones, and says little away from the peak.
    starts = 0 if samples.structure.has_real else 1
    lower, upper = np.full((2, len(frequencies)), np.nan)
    Ms = [samples.matrix(frequency) for frequency in frequencies.tolist()]
    for k in [*range(0, len(Ms) - 1, _STRIDE), len(Ms) - 1]:
        samples.solve(sample := samples.at(float(frequencies[k])), target=unseen, starts=starts)
        lower[k] = sample.lower.bound or np.nan
        near = slice(max(k + 1 - _STRIDE, 0), k + _STRIDE)
        upper[near] = np.fmin(upper[near], [sample.upper.scalings.bound(M) for M in Ms[near]])
    return lower, upper
