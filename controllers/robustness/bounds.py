"""Bounds on the structured singular value of a matrix, each with its proof.

The steps are to balance, to reduce, to bound, and to lift both proofs back. Approximate reduction,
after Russell and Braatz (1998), first drops what is small, and bounds the error.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ...plants.arrays import ComplexArray
from ..arguments import as_count, as_fraction
from ..status import Status
from .lower import Lower, maximise
from .reduction import Reduced, reduce_exactly
from .scalings import Scalings, balance, balance_diagonally, inverse
from .structure import BlockSpec, Structure, adjoint, as_matrix, parse_blocks
from .upper import (
    LARGE_ORDER,
    MOST_NEWTON_UNKNOWNS,
    Upper,
    approach,
    best_of,
    has_few_unknowns,
    minimise,
)


@dataclass(frozen=True)
class MuBounds:
    """lower <= mu(M) <= upper, for a q x p matrix M.

    `delta` (p x q) has the structure and norm 1 / lower, and makes I - M delta singular. It is None
    if lower is 0. With N = D_left M inv(D_right), N'N + j(G N - N'G') <= upper^2 I.

    `status` is `optimal` if `upper` is the least such bound to within the tolerance. Both bounds
    hold whatever the status. `reduced_blocks` is the structure that was left to solve.
    """

    lower: float
    upper: float
    delta: ComplexArray | None = field(repr=False)
    D_left: ComplexArray = field(repr=False)
    D_right: ComplexArray = field(repr=False)
    G: ComplexArray = field(repr=False)
    reduced_blocks: tuple[BlockSpec, ...] = field(repr=False)
    status: Status


def mu_bounds(
    M: ArrayLike,
    blocks: Iterable[BlockSpec],
    *,
    reduce: bool = True,
    tolerance: float = 1e-6,
    starts: int = 8,
) -> MuBounds:
    """Bound mu(M), the reciprocal of the norm of the least Delta that makes I - M Delta singular.

    `blocks` lists the diagonal blocks of Delta: ("real", n) and ("complex", n) are a scalar
    repeated n times, and ("full", (rows, columns)) or ("full", n) is any complex matrix. `reduce`
    first cuts the directions that cannot affect mu. `tolerance` is relative. `starts` sets how long
    the search for the lower bound goes on while the bounds have not met; 0 skips it.
    """
    structure = parse_blocks(blocks)
    matrix = as_matrix("M", M, structure)
    as_fraction("tolerance", tolerance)
    as_count("starts", starts)
    search = BoundSearch(matrix[None], structure, tolerance, reduce=reduce)
    search.solve(starts)
    return collect(search.lower(), search.upper(), search.reduced_blocks)


def collect(lower: Lower, upper: Upper, blocks: tuple[BlockSpec, ...]) -> MuBounds:
    """Return the public form of the bounds."""
    # Bounds that meet can cross by rounding. Scalings prove any larger number too.
    bound = max(upper.bound, lower.bound)
    return MuBounds(lower.bound, bound, lower.delta, *upper.scalings.dense(), blocks, upper.status)


class BoundSearch:
    """The bounds for a stack `Ms`. The lower bound is for its first matrix.

    Arguments and results are in the terms of the original matrices, attributes with a leading
    underscore in those of the reduced ones.
    """

    def __init__(
        self,
        Ms: ComplexArray,
        structure: Structure,
        tolerance: float,
        *,
        reduce: bool = True,
        warm: Scalings | None = None,
    ) -> None:
        self.Ms, self.structure, self.tolerance = Ms, structure, tolerance
        self.balancing = balance_diagonally(Ms, structure)
        balanced = self.balancing.apply(Ms)
        self.size = float(np.abs(balanced).max()) or 1.0
        balanced /= self.size
        self.reduced = (
            reduce_exactly(balanced, structure) if reduce else Reduced(balanced, structure, [])
        )
        self._lower = Lower()
        self._even = Scalings.identity(self.reduced.structure)
        self._upper = Upper(0.0, self._even, Status.OPTIMAL)
        if self.reduced.Ms.any():
            if self.reduced.cuts or structure.repeated:
                self._even = balance(self.reduced.Ms, self.reduced.structure)
            guesses = [self._even]
            if warm is not None:
                warm = warm.for_multiple(1 / self.size).after(self.balancing.inverted())
                guesses.append(self.reduced.restrict_scalings(warm))
            self._upper = best_of(self.reduced.Ms, guesses)

    @property
    def reduced_blocks(self) -> tuple[BlockSpec, ...]:
        return tuple(block.spec for block in self.reduced.structure.blocks)

    @property
    def lower_bound(self) -> float:
        return self._lower.bound * self.size

    @property
    def upper_estimate(self) -> float:
        """The upper bound of the reduced problem, before it is proved for the original one."""
        return self._upper.bound * self.size

    def solve(self, starts: int, warm: ComplexArray | None = None, target: float = 0.0) -> None:
        """Tighten both bounds until they meet or the upper one falls below `target`.

        With no `starts`, only the upper bound is tightened.
        """
        Ms, structure = self.reduced.Ms, self.reduced.structure
        if structure.p >= LARGE_ORDER and not has_few_unknowns(structure):
            # A lower bound is cheap here, and lets the costly upper bound stop when they meet.
            self._search(min(starts, 1), None, target)
            if structure.unknowns > 2 * structure.p or structure.unknowns > MOST_NEWTON_UNKNOWNS:
                self._upper = approach(Ms, self._upper, self.tolerance, self._goal(target))
                self._search(min(starts, 1), None, target)
        self._upper = minimise(Ms, self._upper, self.tolerance, self._goal(target))
        self._search(starts, warm, target)

    def _goal(self, target: float) -> float:
        return max(target / self.size, self._lower.bound * (1 + self.tolerance))

    def _search(self, starts: int, warm: ComplexArray | None, target: float) -> None:
        upper, structure = self._upper, self.reduced.structure
        enough = upper.bound / (1 + 2 * self.tolerance)
        if (
            not starts
            or self._lower.bound >= enough
            or upper.bound <= max(target / self.size, 1e-12)
        ):
            return
        M, inputs = self.reduced.Ms[0] / upper.bound, upper.inputs
        centre = upper.scalings.for_multiple(1 / upper.bound)
        if inputs is None:
            values, V = np.linalg.eigh(centre.form(centre.apply(M)))
            inputs = centre.undo((V * np.exp(100 * (values - values[-1]).clip(-3)))[:, ::-1])
        if structure.has_real:
            # The search needs accurate eigenvalues, which a nearly singular D would spoil.
            centre = self._even
        if warm is not None:
            warm = self.reduced.restrict_perturbation(warm)
        N, inputs = centre.apply(M), centre.redo(inputs)
        found = maximise(N, structure, inputs, warm, enough / upper.bound, self.tolerance, starts)
        if found.delta is not None and found.bound * upper.bound > self._lower.bound:
            self._lower = Lower(found.bound * upper.bound, found.delta / upper.bound)

    def lower(self) -> Lower:
        if self._lower.delta is None:
            return Lower()
        return Lower(
            self.lower_bound, self.reduced.lift_perturbation(self._lower.delta) / self.size
        )

    def upper(self) -> Upper:
        """Return the bound that the lifted scalings prove for the original matrices."""
        lifted = self.reduced.lift_scalings(self._upper.scalings, self._upper.bound)
        scalings = lifted.for_multiple(self.size).after(self.balancing)
        bound = scalings.bound(self.Ms)
        slack = self.tolerance * self.upper_estimate + 1e-8 * self.size
        if bound <= self.upper_estimate + slack or not self.reduced.cuts:
            return Upper(bound, scalings, self._upper.status)
        # A long chain of cuts needs scalings more uneven than floating point can hold.
        if self.structure.p < LARGE_ORDER or bound > 1.001 * self.upper_estimate:
            whole = BoundSearch(self.Ms, self.structure, self.tolerance, reduce=False)
            whole.solve(0, target=self.upper_estimate + slack)
            if (other := whole.upper()).bound < bound:
                bound, scalings = other.bound, other.scalings
        close = bound <= self.upper_estimate + 2 * slack
        return Upper(bound, scalings, self._upper.status if close else Status.STALLED)


@dataclass(frozen=True)
class ApproximateMu:
    """`bounds` are those of M + E, the matrix that is left: for M itself they are only estimates.

    `error` is the norm of D E inv(D) for their D, and mu(M) <= bounds.upper + error. It is None
    when a block is real, because mu can then jump however small E is.
    """

    bounds: MuBounds
    error: float | None
    E: ComplexArray = field(repr=False)

    def interval(self, exact: MuBounds) -> tuple[float, float]:
        """Return the paper's two-sided bound on `exact.upper`, whose lower end needs M's own D."""
        if self.error is None:
            raise ValueError("the error bounds need complex and full blocks only, but one is real")
        return self.bounds.upper - _scaled_norm(self.E, exact), self.bounds.upper + self.error


def approximate_mu(M: ArrayLike, blocks: Iterable[BlockSpec], cutoff: float) -> ApproximateMu:
    """Bound mu after dropping the directions of M that are weaker than `cutoff`.

    These are the singular values of M below `cutoff` times the largest, and then the singular
    values below `cutoff` of each block's part of the singular vectors.
    """
    structure = parse_blocks(blocks)
    matrix = as_matrix("M", M, structure)
    as_fraction("cutoff", cutoff)
    truncated = _truncate(matrix, structure, cutoff)
    bounds = mu_bounds(truncated, [block.spec for block in structure.blocks])
    E = truncated - matrix
    return ApproximateMu(bounds, None if structure.has_real else _scaled_norm(E, bounds), E)


def _truncate(M: ComplexArray, structure: Structure, cutoff: float) -> ComplexArray:
    U, values, Vh = np.linalg.svd(M, full_matrices=False)
    kept = values > cutoff * values[0]
    U = np.vstack([_strong_part(U[rows][:, kept], cutoff) for rows in structure.rows])
    V = np.vstack([_strong_part(adjoint(Vh[kept, part]), cutoff) for part in structure.columns])
    return np.asarray((U * values[kept]) @ adjoint(V), dtype=complex)


def _strong_part(A: ComplexArray, cutoff: float) -> ComplexArray:
    U, values, Vh = np.linalg.svd(A, full_matrices=False)
    return np.asarray((U * np.where(values > cutoff, values, 0)) @ Vh, dtype=complex)


def _scaled_norm(E: ComplexArray, bounds: MuBounds) -> float:
    return float(np.linalg.norm(bounds.D_left @ E @ inverse(bounds.D_right), 2))
