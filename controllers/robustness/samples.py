"""The frequencies that a sweep has visited, and the searches between them.

Between two samples may lie the top of a peak, or a spike of real mu. `Cover` bounds the rest.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise, product

import numpy as np
from numpy.typing import ArrayLike

from ...plants.arrays import Array, ComplexArray
from ..deadline import check_time
from ..status import Status
from .lower import Lower, matched
from .roots import root_between
from .scalings import Scalings, balance_diagonally
from .solver import Solver
from .structure import Structure, as_matrix
from .upper import LARGE_ORDER, Upper

_WARM_STARTS = 2  # besides the neighbour's perturbation
_MOST_VERTICES = 16


@dataclass(eq=False)
class Sample:
    """Proved bounds at one frequency. `solved` tells that they were optimised to the end."""

    frequency: float
    M: ComplexArray
    upper: Upper
    reduced: Structure
    lower: Lower = field(default_factory=Lower)
    solved: bool = False
    tuned: bool = False  # its scalings were computed for it, and are worth lending
    lender: "Sample | None" = None
    error: float | None = None  # what approximate reduction has added to the upper bound
    _tried: dict[Scalings, float] = field(default_factory=dict)

    def bound_by(self, scalings: Scalings) -> float:
        """Return what these scalings prove here."""
        if scalings is self.upper.scalings:
            return self.upper.bound
        if scalings not in self._tried:
            self._tried[scalings] = scalings.bound(self.M)
        return self._tried[scalings]


class Samples:
    """Samples in order of frequency. Each starts from the nearest one already worked on."""

    def __init__(
        self, response: Callable[[float], ArrayLike], solver: Solver, tolerance: float
    ) -> None:
        self.response, self.solver = response, solver
        self.tolerance = max(tolerance, solver.error / 10)
        self.structure = solver.structure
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
            self.ordered.insert(k, Sample(frequency, M, upper, self.structure))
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
        check_time()
        self._borrow(sample)
        if guess is None:
            near = self._nearest(sample, lambda other: other.lower.delta is not None)
            guess = near.lower.delta if near else None
        lower, upper, sample.reduced, estimate, is_truncated = self.solver.solve(
            sample.M[None],
            self.tolerance,
            starts,
            target=target,
            scalings=sample.upper.scalings,
            delta=guess,
        )
        sample.upper = replace(min(upper, sample.upper, key=lambda u: u.bound), status=upper.status)
        sample.lower = max(sample.lower, lower, key=lambda lower: lower.bound)
        sample.error = max(sample.upper.bound - estimate, 0.0) if is_truncated else None
        sample.tuned = True
        sample.solved |= estimate >= target
        if sample.solved:
            self.peak = max(self.peak, sample.upper.bound)

    def solve_all(self) -> None:
        for sample in self.ordered:
            if not sample.solved:
                self.solve(sample)

    def solve_above_peak(self, share: float = 1.0) -> None:
        """Work on the highest unsolved bound until none is above this share of the peak."""
        # Scalings with room to spare serve the neighbours too, but are dear for a large matrix.
        room = 0.9 if self.structure.p < LARGE_ORDER else 0.995
        while waiting := [
            sample
            for sample in self.ordered
            if not sample.solved and sample.upper.bound > share * self.peak * (1 + self.tolerance)
        ]:
            sample = max(waiting, key=lambda sample: sample.upper.bound)
            if sample.tuned:
                self.solve(sample)
            elif not self._borrow(sample):
                self.solve(sample, target=room * share * self.peak)

    def _borrow(self, sample: Sample) -> bool:
        """Try the nearest computed scalings, and tell whether they were new to this sample."""
        lender = self._nearest(sample, lambda other: other.tuned)
        if lender is None or lender is sample or lender is sample.lender:
            return False
        sample.lender, scalings = lender, lender.upper.scalings
        if (bound := sample.bound_by(scalings)) < sample.upper.bound:
            sample.upper = Upper(bound, scalings, Status.ITERATION_LIMIT)
        return True

    def _nearest(self, sample: Sample, wanted: Callable[[Sample], bool]) -> Sample | None:
        k = self.ordered.index(sample)
        found = [i for i, other in enumerate(self.ordered) if wanted(other)]
        return self.ordered[min(found, key=lambda i: abs(i - k))] if found else None


def refine(samples: Samples, top: Sample, height: Callable[[Sample], float]) -> None:
    """Close in on the maximum of `height` next to `top`, by parabolas and golden sections."""
    tolerance = samples.tolerance
    for step in range(40):
        k = samples.ordered.index(top)
        around = samples.ordered[max(k - 1, 0) : k + 2]
        for sample in around:
            if not sample.solved:
                samples.solve(sample)
        if height(best := max(around, key=height)) > height(top):
            top = best
            continue
        if len(around) < 3:
            return
        left, right = top.frequency - around[0].frequency, around[2].frequency - top.frequency
        rise, fall = (
            (height(top) - height(around[0])) / left,
            (height(top) - height(around[2])) / right,
        )
        # The most that a concave curve could gain. A round top, as of complex mu, gains far less.
        room = max(rise * right, fall * left) / (1 if samples.structure.has_real else 30)
        doubt = max(tolerance * height(top), *(sample.error or 0.0 for sample in around))
        if room <= doubt or min(left, right) < 1e-9 * top.frequency:
            return
        move = (rise * right - fall * left) / (2 * (rise + fall))
        wider = right if right > left else -left
        if abs(move) < 0.05 * min(left, right) or max(left, right) > 8 * min(left, right):
            move = wider * (0.38 if step % 4 == 3 else min(0.38, 2 * min(left, right) / abs(wider)))
        samples.solve(samples.at(top.frequency + move))


def find_spikes(samples: Samples) -> None:
    """Visit the frequencies at which the real blocks alone, at a corner, make the loop singular.

    mu can be far higher at such a frequency than at any other near it.
    """
    s = samples.structure
    rows, columns = (
        np.flatnonzero(s.is_real[s.row_owner]),
        np.flatnonzero(s.is_real[s.column_owner]),
    )
    part, grid = np.ix_(rows, columns), list(samples.ordered)
    Ms = np.array([sample.M[part] for sample in grid])

    def loop(signs: Array, frequency: float) -> ComplexArray:
        return samples.matrix(frequency)[part] * signs

    found = []
    for signs in _vertices(samples, rows, columns):
        values = np.linalg.eigvals(Ms * signs)
        for k, (first, second) in enumerate(pairwise(grid)):
            if crossing := _highest_crossing(values[k], values[k + 1]):
                found.append((crossing, signs, first.frequency, second.frequency))
    found.sort(key=lambda item: -max(map(abs, item[0])))
    for ends, signs, start, stop in found[:12]:
        best = max(sample.lower.bound for sample in samples.ordered)
        if max(map(abs, ends)) < 0.7 * best:
            break
        frequency, value = _cross(partial(loop, signs), start, stop, ends)
        if abs(value) > best * (1 + 1e-9) and abs(value.imag) < 1e-9 * abs(value):
            guess = np.zeros((s.p, s.q), dtype=complex)
            guess[columns, rows] = signs / value.real
            samples.solve(samples.at(frequency), guess=guess)


def _vertices(samples: Samples, rows: np.ndarray, columns: np.ndarray) -> Iterator[Array]:
    """Yield the corners of the real blocks' box up to sign: all, or those of the worst samples."""
    s = samples.structure
    _, first, owner = np.unique(s.row_owner[rows], return_index=True, return_inverse=True)
    if 2 ** (len(first) - 1) <= _MOST_VERTICES:
        corners = [(1.0, *rest) for rest in product((1.0, -1.0), repeat=len(first) - 1)]
    else:
        corners = [(1.0,) * len(first)]
        for sample in sorted(samples.ordered, key=lambda sample: -sample.lower.bound):
            if sample.lower.delta is not None:
                signs = np.copysign(1.0, sample.lower.delta[columns[first], rows[first]].real)
                corners.append(tuple(signs * signs[0]))
    for corner in list(dict.fromkeys(corners))[:_MOST_VERTICES]:
        yield np.array(corner)[owner]


def _highest_crossing(before: ComplexArray, after: ComplexArray) -> tuple[complex, complex] | None:
    """Return the two ends of the largest eigenvalue that passes through the real axis."""
    after = matched(before, after)
    sizes = np.abs(before + after) * (np.sign(before.imag) * np.sign(after.imag) < 0)
    k = sizes.argmax()
    return (before[k], after[k]) if sizes[k] > 1e-9 * np.abs(before).max() else None


def _cross(
    matrix: Callable[[float], ComplexArray],
    start: float,
    stop: float,
    ends: tuple[complex, complex],
) -> tuple[float, complex]:
    """Return where the eigenvalue that runs between `ends` is real, and its value there."""

    def eigenvalue(frequency: float) -> complex:
        expected = ends[0] + (ends[1] - ends[0]) * (frequency - start) / (stop - start)
        values = np.linalg.eigvals(matrix(frequency))
        return complex(values[np.abs(values - expected).argmin()])

    if eigenvalue(start).imag * eigenvalue(stop).imag >= 0:  # it was rounding that crossed
        return start, 0j
    frequency = root_between(lambda w: eigenvalue(w).imag, start, stop, 1e-15)
    return frequency, eigenvalue(frequency)


class Cover:
    """Bounds that hold on the straight line from each sample's M to the next one's.

    Scalings that prove a bound at both ends prove it in between, where a jump of mu cannot hide.
    """

    def __init__(self, samples: Samples, margin: float, budget: int) -> None:
        self.samples, self.margin, self.budget = samples, margin, budget
        self.bounds: dict[tuple[Sample, Sample], float] = {}
        self.optimised: set[tuple[Sample, Sample]] = set()

    @property
    def goal(self) -> float:
        return self.samples.peak * (1 + self.margin)

    def tighten(self) -> float:
        """Optimise or halve the worst interval until it is within the margin. Return its bound."""
        while True:
            pairs = list(pairwise(self.samples.ordered))
            if not pairs:
                return self.samples.ordered[0].upper.bound
            pair = max(pairs, key=self._bound)
            start, stop = (sample.frequency for sample in pair)
            if self.bounds[pair] <= self.goal or self.budget == 0:
                return self.bounds[pair]
            self.budget -= 1
            if pair not in self.optimised:
                self._optimise(pair)
            elif stop - start > 1e-12 * stop:
                self.samples.at(float(np.sqrt(start * stop)) if start else stop / 2)
                self.samples.solve_above_peak()
            else:
                return self.bounds[pair]

    def _bound(self, pair: tuple[Sample, Sample]) -> float:
        if pair not in self.bounds:
            self.bounds[pair] = np.inf
            for own, other in (pair, pair[::-1]):
                if self.bounds[pair] > self.goal:
                    # Below the peak a rough bound will do, as the ceiling is never lower.
                    scalings = own.upper.scalings
                    bound = other.upper.bound * scalings.distance(other.upper.scalings)
                    if not bound <= self.samples.peak:
                        bound = other.bound_by(scalings)
                    self.bounds[pair] = min(self.bounds[pair], max(own.upper.bound, bound))
        return self.bounds[pair]

    def _optimise(self, pair: tuple[Sample, Sample]) -> None:
        Ms = np.array([sample.M for sample in pair])
        target, scalings = self.goal * (1 - self.margin / 5), pair[0].upper.scalings
        found = self.samples.solver.solve(Ms, self.margin / 10, 0, target=target, scalings=scalings)
        self.bounds[pair] = min(self.bounds[pair], found.upper.bound)
        self.optimised.add(pair)
