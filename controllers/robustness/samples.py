"""The frequencies that a sweep has visited, and what it knows at each."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from numpy.typing import ArrayLike

from ...plants.arrays import ComplexArray
from ..status import Status
from .balancing import balance_diagonally
from .lower import Lower
from .problem import Problem
from .structure import BlockSpec, Structure, as_matrix
from .upper import LARGE_ORDER, Upper

_WARM_STARTS = 2  # besides the neighbour's perturbation


@dataclass(eq=False)
class Sample:
    """Proved bounds at one frequency. `solved` tells that they were optimised to the end."""

    frequency: float
    M: ComplexArray
    upper: Upper
    lower: Lower = field(default_factory=Lower)
    solved: bool = False
    tuned: bool = False  # its scalings were computed for it, and are worth lending
    lender: "Sample | None" = None
    reduced_blocks: tuple[BlockSpec, ...] = ()


class Samples:
    """Samples in order of frequency. Each starts from the nearest one already worked on."""

    def __init__(
        self, response: Callable[[float], ArrayLike], structure: Structure, tolerance: float
    ) -> None:
        self.response, self.structure, self.tolerance = response, structure, tolerance
        self.ordered: list[Sample] = []
        self.peak = 0.0  # the highest upper bound that has been optimised

    def matrix(self, frequency: float) -> ComplexArray:
        return as_matrix(f"response({frequency:g})", self.response(frequency), self.structure)

    def at(self, frequency: float) -> Sample:
        """Return the sample at this frequency. A new one has only the bound from balancing."""
        k = bisect_left(self.ordered, frequency, key=lambda sample: sample.frequency)
        if k == len(self.ordered) or self.ordered[k].frequency != frequency:
            M = self.matrix(frequency)
            scalings = balance_diagonally(M[None], self.structure)
            upper = Upper(scalings.bound(M), scalings, Status.ITERATION_LIMIT)
            self.ordered.insert(k, Sample(frequency, M, upper))
        return self.ordered[k]

    def solve(
        self,
        sample: Sample,
        *,
        target: float = 0.0,
        starts: int = _WARM_STARTS,
        guess: ComplexArray | None = None,
    ) -> None:
        """Optimise both bounds, unless the upper one falls below `target` on the way."""
        self._borrow(sample)
        if guess is None:
            near = self._nearest(sample, lambda other: other.lower.delta is not None)
            guess = near.lower.delta if near else None
        problem = Problem(
            sample.M[None], self.structure, self.tolerance, warm=sample.upper.scalings
        )
        problem.solve(starts, guess, target)
        upper = problem.upper()
        sample.upper = replace(min(upper, sample.upper, key=lambda u: u.bound), status=upper.status)
        sample.lower = max(sample.lower, problem.lower(), key=lambda lower: lower.bound)
        sample.reduced_blocks = problem.reduced_blocks
        sample.tuned = True
        sample.solved |= problem.upper_estimate >= target
        if sample.solved:
            self.peak = max(self.peak, sample.upper.bound)

    def solve_all(self) -> None:
        for sample in self.ordered:
            if not sample.solved:
                self.solve(sample)

    def solve_above_peak(self) -> None:
        """Work on the highest unsolved bound until none is above the highest solved one."""
        # Scalings with room to spare serve the neighbours too, but are dear for a large matrix.
        room = 0.9 if self.structure.p < LARGE_ORDER else 0.995
        while waiting := [
            sample
            for sample in self.ordered
            if not sample.solved and sample.upper.bound > self.peak * (1 + self.tolerance)
        ]:
            sample = max(waiting, key=lambda sample: sample.upper.bound)
            if sample.tuned:
                self.solve(sample)
            elif not self._borrow(sample):
                self.solve(sample, target=room * self.peak)

    def _borrow(self, sample: Sample) -> bool:
        """Try the nearest computed scalings, and tell whether they were new to this sample."""
        lender = self._nearest(sample, lambda other: other.tuned)
        if lender is None or lender is sample or lender is sample.lender:
            return False
        sample.lender, scalings = lender, lender.upper.scalings
        if (bound := scalings.bound(sample.M)) < sample.upper.bound:
            sample.upper = Upper(bound, scalings, Status.ITERATION_LIMIT)
        return True

    def _nearest(self, sample: Sample, wanted: Callable[[Sample], bool]) -> Sample | None:
        k = self.ordered.index(sample)
        found = [i for i, other in enumerate(self.ordered) if wanted(other)]
        return self.ordered[min(found, key=lambda i: abs(i - k))] if found else None
