"""Exact reduction of a mu problem, after Russell and Braatz (1998), and the way back from it.

A direction in which a block's columns of M vanish, or its rows, cannot affect det(I - M Delta).
A full block loses that direction on the one side, and a repeated scalar on both, which may make
further directions vanish. So the cuts are repeated until none is left.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...plants.arrays import ComplexArray
from .scalings import Scalings
from .structure import Block, Structure, adjoint, structure_of

RANK_TOLERANCE = 1e-13
# What lifted scalings leave of the cut rows or columns. The bound grows by its square.
_LEAK = 1e-4


@dataclass(frozen=True)
class _Cut:
    """Block `index` keeps the first `kept` columns of the unitary `basis`, on one side of M."""

    Ms: ComplexArray
    structure: Structure
    index: int
    of_columns: bool
    basis: ComplexArray
    kept: int

    @property
    def sides(self) -> tuple[bool, bool]:
        """Whether the block's columns of M shrink, and whether its rows do."""
        scalar = self.structure.blocks[self.index].kind != "full"
        return scalar or self.of_columns, scalar or not self.of_columns

    def result(self) -> tuple[ComplexArray, Structure]:
        Ms, s, i, Q = self.Ms, self.structure, self.index, self.basis[:, : self.kept]
        if self.kept == 0:
            return _without(Ms, s, i)
        block, (columns, rows) = s.blocks[i], self.sides
        if columns:
            left, own, right = np.split(Ms, [s.columns[i].start, s.columns[i].stop], axis=2)
            Ms, block = np.concatenate([left, own @ Q, right], axis=2), block._replace(p=self.kept)
        if rows:
            above, own, below = np.split(Ms, [s.rows[i].start, s.rows[i].stop], axis=1)
            Ms = np.concatenate([above, adjoint(Q) @ own, below], axis=1)
            block = block._replace(q=self.kept)
        return Ms, structure_of((*s.blocks[:i], block, *s.blocks[i + 1 :]))


@dataclass(frozen=True)
class Reduced:
    """A stack with the same mu as the original one, and the cuts that led to it."""

    Ms: ComplexArray
    structure: Structure
    cuts: list[_Cut]

    def lift_perturbation(self, delta: ComplexArray) -> ComplexArray:
        """Return a perturbation of the original structure, of the same size and effect."""
        s = self.structure
        parts = [delta[columns, rows] for columns, rows in zip(s.columns, s.rows, strict=True)]
        for cut in reversed(self.cuts):
            s, i, Q = cut.structure, cut.index, cut.basis[:, : cut.kept]
            if cut.kept == 0:
                parts.insert(i, np.zeros((s.blocks[i].p, s.blocks[i].q), dtype=complex))
            elif s.blocks[i].kind != "full":
                parts[i] = parts[i][0, 0] * np.eye(s.blocks[i].p)
            else:
                parts[i] = Q @ parts[i] if cut.of_columns else parts[i] @ adjoint(Q)
        lifted = np.zeros((s.p, s.q), dtype=complex)
        for part, columns, rows in zip(parts, s.columns, s.rows, strict=True):
            lifted[columns, rows] = part
        return lifted

    def restrict_perturbation(self, delta: ComplexArray) -> ComplexArray:
        """Return the part of a perturbation of the original structure that is kept."""
        for cut in self.cuts:
            # The adjoint of Delta is laid out like M, and so is cut in the same way.
            delta = adjoint(replace(cut, Ms=adjoint(delta)[None]).result()[0][0])
        return delta

    def lift_scalings(self, scalings: Scalings, bound: float) -> Scalings:
        """Return scalings of the original structure that prove very nearly the same bound."""
        for cut in reversed(self.cuts):
            if cut.kept and cut.structure.blocks[cut.index].kind == "full":
                scalings = replace(scalings, structure=cut.structure)
            else:
                scalings = _lift_over(cut, scalings, max(bound, 1e-6))
        return scalings

    def restrict_scalings(self, scalings: Scalings) -> Scalings:
        """Return what scalings of the original structure do in the directions that are kept."""
        D, G = list(scalings.D), list(scalings.G)
        for cut in self.cuts:
            i = cut.index
            if cut.kept == 0:
                del D[i], G[i]
            elif len(D[i]) > 1:
                U, R = np.linalg.qr(D[i] @ cut.basis[:, : cut.kept])
                D[i], G[i] = R if cut.kept > 1 else np.abs(R) + 0j, adjoint(U) @ G[i] @ U
        return Scalings(self.structure, D, G)


def reduce_exactly(Ms: ComplexArray, structure: Structure) -> Reduced:
    """Make every cut that holds for the whole stack, which must be balanced."""
    cuts: list[_Cut] = []
    threshold = RANK_TOLERANCE * float(np.linalg.norm(Ms))
    while cut := _find_cut(Ms, structure, threshold, cuts[-1].index if cuts else 0):
        cuts.append(cut)
        Ms, structure = cut.result()
    return Reduced(Ms, structure, cuts)


def _find_cut(Ms: ComplexArray, structure: Structure, threshold: float, first: int) -> _Cut | None:
    count = len(structure.blocks)
    squares = (np.abs(Ms) ** 2).sum(axis=0)
    energies = {
        True: np.bincount(structure.column_owner, squares.sum(axis=0), count),
        False: np.bincount(structure.row_owner, squares.sum(axis=1), count),
    }
    for i in [*range(first, count), *range(min(first, count))]:
        for of_columns in (True, False):
            size = structure.blocks[i].p if of_columns else structure.blocks[i].q
            if energies[of_columns][i] <= threshold**2:
                return _Cut(Ms, structure, i, of_columns, np.eye(size, dtype=complex), 0)
            if size > 1:
                part = (
                    adjoint(Ms[:, :, structure.columns[i]])
                    if of_columns
                    else Ms[:, structure.rows[i]]
                )
                basis, rank = _range(np.hstack(list(part)), threshold)
                if rank < size:
                    return _Cut(Ms, structure, i, of_columns, basis, rank)
    return None


def _range(A: ComplexArray, threshold: float) -> tuple[ComplexArray, int]:
    """Return the rank of A and, if it is deficient, a unitary matrix that starts with its range."""
    from scipy.linalg import lapack, qr

    gram = A @ adjoint(A)
    margin = 1e-12 * np.trace(gram).real + threshold**2
    if not lapack.zpotrf(gram - margin * np.eye(len(A)))[1]:
        return gram, len(A)
    Q, R, _ = qr(A, pivoting=True, check_finite=False)
    remainders = np.cumsum((np.abs(R) ** 2).sum(axis=1)[::-1])
    return Q, int((remainders > threshold**2).sum())


def _without(Ms: ComplexArray, structure: Structure, i: int) -> tuple[ComplexArray, Structure]:
    Ms = np.delete(np.delete(Ms, structure.rows[i], axis=1), structure.columns[i], axis=2)
    return Ms, structure_of(structure.blocks[:i] + structure.blocks[i + 1 :])


def _lift_over(cut: _Cut, scalings: Scalings, bound: float) -> Scalings:
    """Extend D to the cut directions, so unevenly that their side that is not zero fades too."""
    s, i, kept = cut.structure, cut.index, cut.kept
    block: Block = s.blocks[i]
    D, G = list(scalings.D), list(scalings.G)
    factor = np.eye(block.scaling_order, dtype=complex)
    twist = 0 * factor
    if kept:
        factor[:kept, :kept], twist[:kept, :kept] = D.pop(i), G.pop(i)
        factor = factor @ adjoint(cut.basis)
    lifted = Scalings(s, [*D[:i], factor, *D[i:]], [*G[:i], twist, *G[i:]])

    N = lifted.apply(cut.Ms)
    columns = N[:, :, s.columns[i].start + kept : s.columns[i].stop]
    row_size = float(np.linalg.norm(N[:, s.rows[i].start + kept : s.rows[i].stop]))
    column_size = float(np.linalg.norm(columns) + np.linalg.norm(lifted.times_G(columns)) / bound)
    large, small = (row_size, column_size) if cut.of_columns else (column_size, row_size)
    if large > _LEAK * bound:
        # Rounding has left `small` above zero, and it grows as `large` fades.
        fade = max(_LEAK * bound / large, np.sqrt(small / large))
        factor[kept:] *= fade if cut.of_columns else 1 / fade
    return lifted
