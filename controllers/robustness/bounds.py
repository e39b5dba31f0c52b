"""Bounds on the structured singular value of a matrix, each with its proof."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from ...plants.arrays import ComplexArray
from ..arguments import as_count, as_fraction
from ..status import Status
from .lower import Lower
from .scalings import inverse
from .solver import Solver
from .structure import BlockSpec, Structure, adjoint, as_matrix, parse_blocks
from .truncation import strong_part
from .upper import Upper


@dataclass(frozen=True)
class MuBounds:
    """lower <= mu(M) <= upper, for a q x p matrix M.

    `delta` (p x q) has the structure and norm 1 / lower, and makes I - M delta singular. It is None
    if lower is 0. With N = D_left M inv(D_right), N'N + j(G N - N'G') <= upper^2 I.

    `status` is `optimal` if `upper` is the least such bound to within the tolerance, but imaginary
    parts under about 1e-7 of M may count as zero, and with real blocks mu can jump there. Both
    bounds hold whatever the status. `reduced_blocks` is the structure that was left to solve.
    The status is `converged` or `iteration_limit` where first-order steps ended, on scalings with
    over 1000 unknowns, and `stalled` where rounding stopped the search, as it may if mu is 0.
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
    compiled: bool = True,
) -> MuBounds:
    """Bound mu(M), the reciprocal of the norm of the least Delta that makes I - M Delta singular.

    `blocks` lists the diagonal blocks of Delta: ("real", n) and ("complex", n) are a scalar
    repeated n times, and ("full", (rows, columns)) or ("full", n) is any complex matrix. `reduce`
    first cuts the directions that cannot affect mu. `tolerance` is relative. `starts` sets how long
    the search for the lower bound goes on while the bounds have not met; 0 skips it.
    `compiled` solves small matrices in compiled code, which takes a moment to load.
    """
    structure = parse_blocks(blocks)
    matrix = as_matrix("M", M, structure)
    as_fraction("tolerance", tolerance)
    as_count("starts", starts)
    solved = Solver(structure, compiled, reduce=reduce).solve(matrix[None], tolerance, starts)
    return collect(solved.lower, solved.upper, solved.reduced)


def collect(lower: Lower, upper: Upper, reduced: Structure) -> MuBounds:
    """Return the public form of the bounds."""
    # Bounds that meet can cross by rounding. Scalings prove any larger number too.
    bound = max(upper.bound, lower.bound)
    return MuBounds(
        lower.bound, bound, lower.delta, *upper.scalings.dense(), reduced.specs, upper.status
    )


@dataclass(frozen=True)
class ApproximateMu:
    """`bounds` are those of M + E, the matrix that is left: for M itself they are only estimates.

    `error` is the norm of D E inv(D) for their D, and mu(M) <= bounds.upper + error. It is None
    when a block is real, because mu can then jump however small E is. With a repeated complex block
    it holds, but can be very loose, since the best D is nearly singular.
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
    strong = strong_part(matrix[None], structure, cutoff, cutoff)
    left, right = block_diag(*strong.rows), block_diag(*strong.columns)
    truncated = left @ (adjoint(left) @ strong.Ms[0] @ right) @ adjoint(right)
    bounds = mu_bounds(truncated, structure.specs, compiled=False)
    E = truncated - matrix
    return ApproximateMu(bounds, None if structure.has_real else _scaled_norm(E, bounds), E)


def _scaled_norm(E: ComplexArray, bounds: MuBounds) -> float:
    return float(np.linalg.norm(bounds.D_left @ E @ inverse(bounds.D_right), 2))
