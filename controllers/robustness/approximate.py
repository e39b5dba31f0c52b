"""Approximate reduction, after Russell and Braatz (1998): drop what is small, bound the error."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ...plants.arrays import ComplexArray
from ..arguments import as_fraction
from .bounds import MuBounds, mu_bounds
from .scalings import inverse
from .structure import BlockSpec, Structure, adjoint, as_matrix, parse_blocks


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
