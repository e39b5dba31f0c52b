"""Lower and upper bounds on the structured singular value, each with its proof."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from numpy.typing import ArrayLike

from ...plants.arrays import ComplexArray
from ..arguments import as_count, as_fraction
from ..status import Status
from .lower import Lower
from .problem import Problem
from .structure import BlockSpec, as_matrix, parse_blocks
from .upper import Upper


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
    problem = Problem(matrix[None], structure, tolerance, reduce=reduce)
    problem.solve(starts)
    return collect(problem.lower(), problem.upper(), problem.reduced_blocks)


def collect(lower: Lower, upper: Upper, blocks: tuple[BlockSpec, ...]) -> MuBounds:
    """Return the public form of a problem's bounds."""
    # Bounds that meet can cross by rounding. Scalings prove any larger number too.
    bound = max(upper.bound, lower.bound)
    return MuBounds(lower.bound, bound, lower.delta, *upper.scalings.dense(), blocks, upper.status)
