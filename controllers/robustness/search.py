"""Search for a small perturbation that makes a loop unstable, where it is not linear in it.

A pole is on the unit circle where M Delta has the eigenvalue 1. So the search follows the loci of
those eigenvalues over frequency, and pushes their furthest crossing of the real axis outwards.
It is local, and proves nothing: its caller must confirm what it finds.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import linalg

from ...plants.arrays import Array, ComplexArray
from ..deadline import check_time
from .boxes import ParametricLoop
from .lower import axis_crossings, matched
from .roots import root_between

MOST_SHARE = 20.0
_SMALL_ORDER, _WINDOW = 12, 6  # a larger loop is followed over this many frequencies each way
_ROUNDS = 8


@dataclass(frozen=True)
class Candidate:
    """The members' values and the blocks' Deltas, for a share of 1, and what they do."""

    values: Array
    deltas: list[ComplexArray]
    frequency: float
    crossing: float = 0.0
    """The furthest real eigenvalue, which is at that frequency."""
    tangent: complex = 1j
    """The way that its locus runs there."""


class Search:
    """All of it is at one `share` of the uncertainty, unless another is given."""

    def __init__(self, problem: ParametricLoop, share: float) -> None:
        self._problem, self.share, self._members = problem, share, problem.members
        self.is_small = min(problem.members.shape) + problem.size <= _SMALL_ORDER

    def values(self, candidate: Candidate, share: float) -> Array:
        """The real parameters at a share."""
        return np.clip(share * candidate.values, self._members.least, self._members.most)

    def starts(self) -> Iterator[list[Candidate]]:
        """Along the weakest direction, at rest and where a quick bound for the stated set is high.

        A large loop is tried at rest first, since each further frequency is dear.
        """
        grid, zeros = self._problem.grid, np.zeros(len(self._members.names))
        box, count = self._problem.whole(1.0), 6 if self.is_small else 3
        if not self.is_small:
            yield [self._aligned(zeros, grid[0], box.weak_spots(grid[:1])[1][0])]
        (norms, pulls), places = self._problem.weak_spots, [0]
        while len(places) < count and (norms := _without(norms, places[-1], len(grid) // 16)).any():
            places.append(int(norms.argmax()))
        found = [self._aligned(zeros, grid[k], pulls[k]) for k in places]
        if not self.is_small:
            yield found[1:]
            return
        for k, way in product(places[1:3], (1j, -1j)):
            found.append(self._aligned(zeros, grid[k], way * pulls[k]))
        yield found + [replace(found[-1], values=zeros + way) for way in (1, -1)]

    def near(self, values: Array, frequency: float) -> Candidate:
        """A start at these values, with the blocks at their worst there."""
        pull = self._problem.whole(self.share).weak_spots(np.array([frequency]))[1][0]
        return replace(self._aligned(values, frequency, pull), values=values / self.share)

    def corners(self, like: Candidate, count: int, seed: int) -> list[Candidate]:
        """Starts at random corners, with the blocks of another."""
        signs = np.random.default_rng(seed).choice([-1.0, 1.0], (count, len(like.values)))
        return [replace(like, values=values) for values in signs]

    def best(self, starts: list[Candidate], climbs: int = 3) -> list[Candidate]:
        """The tops of the hills under the most promising starts, highest first."""
        found = sorted((self._traced(start, self.share) for start in starts), key=_height)
        distinct = {round(start.crossing, 6): start for start in found if start.crossing > 0}
        return sorted(map(self._climb, list(distinct.values())[:climbs]), key=_height)

    def edge(self, candidate: Candidate) -> tuple[float, Candidate] | None:
        """The share at which the candidate's crossing reaches 1, and the candidate there."""

        def excess(share: float) -> float:
            return self._traced(candidate, share).crossing - 1

        low = high = self.share
        crossing = candidate.crossing
        if crossing >= 1:
            while (low := low / min(1.05 * crossing, 4)) > 1e-9:
                if (crossing := 1 + excess(low)) < 1:
                    break
        while crossing < 1 and low >= self.share:
            if high >= MOST_SHARE:
                return None
            low, high = high, min(high * 1.05 / max(crossing, 0.4), MOST_SHARE)
            crossing = 1 + excess(high)
        share = root_between(excess, low, high, 1e-4) if low > 1e-9 else low
        return share, self._traced(candidate, share * (1 + 2e-4))

    def _climb(self, here: Candidate) -> Candidate:
        """Frank and Wolfe's method: towards the corner that is best to first order."""
        for _ in range(_ROUNDS):
            values = self.values(here, self.share)
            goal = self._aligned(values, here.frequency, self._gradient(here))
            for length in (1.0, 0.4, 0.1):
                trial = self._traced(_between(here, goal, length), self.share)
                if trial.crossing > here.crossing * (1 + 1e-4):
                    break
            else:
                break
            here = trial
        return here

    def deltas(self, candidate: Candidate, share: float, frequencies: Array) -> ComplexArray:
        """The whole Delta at each frequency."""
        problem, (w, q) = self._problem, self._members.shape
        Deltas = np.zeros((len(frequencies), w + problem.size, q + problem.size), dtype=complex)
        z = problem.points(frequencies)
        Deltas[:, :w, :q] = self._members.change(self.values(candidate, share), z)
        for (_, span), delta in zip(problem.blocks, candidate.deltas, strict=True):
            Deltas[:, w:, q:][:, span, span] = share * delta
        return Deltas

    def _traced(self, candidate: Candidate, share: float) -> Candidate:
        """The candidate with its furthest crossing."""
        check_time()
        grid = whole = self._problem.grid
        if not self.is_small:
            at = int(np.searchsorted(grid, candidate.frequency))
            grid = grid[max(at - _WINDOW, 0) : at + _WINDOW]
        loci = self._loci(candidate, share, grid)
        before, after = loci[:-1], matched(loci[:-1], loci[1:])
        along, crossings = axis_crossings(before, after)
        crossings *= before.imag * after.imag < 0
        k, i = np.unravel_index(crossings.argmax(), crossings.shape)
        frequency = grid[k] + along[k, i] * (grid[k + 1] - grid[k])
        crossing, tangent = crossings[k, i], complex(after[k, i] - before[k, i])
        if self.is_small and crossing > 0 and abs(tangent) > 0.1 * crossing:
            # So long a chord cuts the corner, so look at the locus itself.
            values = self._loci(candidate, share, np.array([frequency]))[0]
            value = values[np.abs(values - crossing).argmin()]
            other = before[k, i] if value.imag * before[k, i].imag < 0 else after[k, i]
            crossing = (value + (other - value) * value.imag / (value - other).imag).real
        found = [(crossing, frequency, tangent)]
        for end in (0, -1):
            if grid[end] == whole[end]:
                real = loci[end].real * (np.abs(loci[end].imag) < 1e-3 * np.abs(loci[end]))
                found.insert(0, (real.max() * (1 + 1e-6), grid[end], 1j))
        crossing, frequency, tangent = max(found, key=lambda each: each[0])
        return Candidate(
            candidate.values, candidate.deltas, float(frequency), float(crossing), tangent
        )

    def _loci(self, candidate: Candidate, share: float, frequencies: Array) -> ComplexArray:
        Ms, Deltas = self._problem.matrices(frequencies), self.deltas(candidate, share, frequencies)
        loops = Ms @ Deltas if Ms.shape[1] <= Ms.shape[2] else Deltas @ Ms
        return np.linalg.eigvals(loops).astype(complex)

    def _gradient(self, here: Candidate) -> ComplexArray:
        """W such that the crossing grows with the real part of sum(W * Delta)."""
        frequency = np.array([here.frequency])
        M, Delta = self._problem.matrices(frequency)[0], self.deltas(here, self.share, frequency)[0]
        values, left, right = linalg.eig(M @ Delta, left=True)
        k = np.abs(values - here.crossing).argmin()
        overlap = left[:, k].conj() @ right[:, k]
        # The crossing slides along the locus to stay real.
        slide = 1 + 1j * here.tangent.real / here.tangent.imag
        return np.asarray(np.outer(left[:, k].conj() @ M, right[:, k]) * slide / (overlap or 1.0))

    def _aligned(self, values: Array, frequency: float, W: ComplexArray) -> Candidate:
        """What makes the real part of sum(W * Delta) greatest, to first order about `values`."""
        problem, (w, q) = self._problem, self._members.shape
        is_real = frequency in (problem.grid[0], problem.grid[-1])
        weights = (W.real if is_real else W)[w:, q:].astype(complex)
        slopes = self._members.slopes(values, problem.points(np.array([frequency]))[0], W[:w, :q])
        deltas = [_best_block(structure, weights[span, span]) for structure, span in problem.blocks]
        return Candidate(np.sign(slopes.real), deltas, frequency)


def _best_block(structure: str, W: ComplexArray) -> ComplexArray:
    if structure == "full":
        U, _, Vh = np.linalg.svd(W.conj())
        return np.asarray(np.outer(U[:, 0], Vh[0]), dtype=complex)
    pulls = W.diagonal() if structure == "diagonal" else np.full(len(W), W.trace())
    pulls = pulls.real if structure == "repeated_real" else pulls
    return np.diag(np.exp(-1j * np.angle(pulls)))


def _between(start: Candidate, goal: Candidate, length: float) -> Candidate:
    deltas = []
    for old, new in zip(start.deltas, goal.deltas, strict=True):
        delta = old + length * (new - old)
        if np.any(delta != np.diag(delta.diagonal())):  # a full block must keep its rank of 1
            delta = _best_block("full", delta.conj())
        deltas.append(delta)
    return replace(
        start, values=start.values + length * (goal.values - start.values), deltas=deltas
    )


def _without(norms: Array, place: int, width: int) -> Array:
    return np.where(np.abs(np.arange(len(norms)) - place) <= width, 0.0, norms)


def _height(candidate: Candidate) -> float:
    return -candidate.crossing
