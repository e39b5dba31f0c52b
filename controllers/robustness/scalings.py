"""D,G scalings, the upper bound that they prove, and cheap ones to start from.

With N = D_left M inv(D_right), mu(M) <= beta whenever N'N + j(G N - N'G') <= beta^2 I.
Balancing is Osborne's method by blocks: it shrinks the Frobenius norm of N.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ...plants.arrays import Array, ComplexArray
from .structure import Structure, adjoint

_ROUNDING = 4 * np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class Scalings:
    """For each block an invertible D and a Hermitian G, of its `scaling_order`.

    G is zero unless the block is real, and a 1 x 1 D is positive.
    """

    structure: Structure
    D: list[ComplexArray]
    G: list[ComplexArray]

    @classmethod
    def identity(cls, structure: Structure) -> Self:
        D = [np.eye(block.scaling_order, dtype=complex) for block in structure.blocks]
        return cls(structure, D, [0 * factor for factor in D])

    @cached_property
    def inverses(self) -> dict[int, ComplexArray]:
        """Those of the repeated blocks' D."""
        return {i: inverse(self.D[i]) for i in self.structure.repeated}

    @cached_property
    def _d(self) -> Array:
        """Each scalar D, and 1 for a repeated block."""
        return np.array([D.item().real if D.size == 1 else 1.0 for D in self.D])

    def after(self, first: "Scalings") -> "Scalings":
        """Return the scalings of M, given that these are for `first.apply(M)`."""
        return Scalings(
            self.structure, [a @ b for a, b in zip(self.D, first.D, strict=True)], self.G
        )

    def for_multiple(self, factor: float) -> "Scalings":
        """Return the scalings that do for factor * M what these do for M."""
        return Scalings(self.structure, self.D, [factor * G for G in self.G])

    def apply(self, M: ComplexArray) -> ComplexArray:
        """Return D_left M inv(D_right), for a matrix or a stack."""
        s, d = self.structure, self._d
        N: ComplexArray = M * (d[s.row_owner, None] / d[s.column_owner])
        for i in s.repeated:
            N[..., s.rows[i], :] = self.D[i] @ N[..., s.rows[i], :]
            N[..., s.columns[i]] = N[..., s.columns[i]] @ self.inverses[i]
        return N

    def undo(self, inputs: ComplexArray) -> ComplexArray:
        """Return inv(D_right) inputs: the same inputs, as M sees them."""
        return self.inverted().redo(inputs)

    def redo(self, inputs: ComplexArray) -> ComplexArray:
        """Return D_right inputs."""
        s = self.structure
        scaled = inputs * self._d[s.column_owner, None]
        for i in s.repeated:
            scaled[s.columns[i]] = self.D[i] @ inputs[s.columns[i]]
        return scaled

    def inverted(self) -> "Scalings":
        D = [1 / D if D.size == 1 else self.inverses[i] for i, D in enumerate(self.D)]
        return Scalings(self.structure, D, self.G)

    def times_G(self, N: ComplexArray) -> ComplexArray:
        """Return G N, for a matrix or a stack."""
        s = self.structure
        GN = np.zeros((*N.shape[:-2], s.p, N.shape[-1]), dtype=complex)
        g = np.array([G.item().real if G.size == 1 else 0.0 for G in self.G])[s.scalar_owner, None]
        GN[..., s.scalar_columns, :] = g * N[..., s.scalar_rows, :]
        for i in s.repeated:
            GN[..., s.columns[i], :] = self.G[i] @ N[..., s.rows[i], :]
        return GN

    def form(self, N: ComplexArray) -> ComplexArray:
        """Return N'N + j(G N - N'G') for a matrix or a stack that is already scaled."""
        H = adjoint(N) @ N
        if self.structure.has_real:
            twist = 1j * self.times_G(N)
            H += twist + adjoint(twist)
        return H

    def bound(self, M: ComplexArray) -> float:
        """Return the bound on mu that these scalings prove, with an allowance for rounding.

        The form is convex in M, so for a stack the bound holds on its whole convex hull.
        """
        N = self.apply(M)
        size = float(np.abs(N).max(initial=0.0))
        if size == 0 or not np.isfinite(size):
            return 0.0 if size == 0 else np.inf
        N /= size
        unit = self.for_multiple(1 / size)
        wide = not self.structure.has_real and self.structure.q < self.structure.p
        H = N @ adjoint(N) if wide else unit.form(N)
        magnitude = np.linalg.norm(N) ** 2 + np.abs(H).sum(axis=-1).max()
        if self.structure.repeated:
            magnitude += self._cancellation(M / size, N, size)
        largest = np.linalg.eigvalsh(H).max() + _ROUNDING * magnitude
        return size * float(np.sqrt(max(largest, 0.0)))

    def distance(self, other: "Scalings") -> float:
        """Return the most by which the bounds from two scalings can differ, as a factor."""
        if self.structure.repeated or any(G.any() for G in (*self.G, *other.G)):
            return np.inf
        ratios = self._d / other._d
        return float(ratios.max() / ratios.min())

    def _cancellation(self, M: ComplexArray, N: ComplexArray, size: float) -> float:
        """Return the size of the terms that cancel in the form if a D is ill conditioned."""
        s, d = self.structure, self._d
        terms = np.abs(M) * (d[s.row_owner, None] / d[s.column_owner])
        for i in s.repeated:
            terms[..., s.rows[i], :] = np.abs(self.D[i]) @ terms[..., s.rows[i], :]
        for i in s.repeated:
            D, undo, part = self.D[i], self.inverses[i], s.columns[i]
            doubt = np.abs(D) @ np.abs(undo) + np.abs(D @ undo - np.eye(len(D))) / _ROUNDING
            terms[..., part] = terms[..., part] @ np.abs(undo) + np.abs(N[..., part]) @ doubt
        weights = np.abs(adjoint(N) + 1j / size * self.times_G(np.eye(s.q, dtype=complex)))
        return float(np.linalg.norm(weights @ terms)) / 2

    def dense(self) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
        """Return D_left (q x q), D_right (p x p) and G (p x q)."""
        s, d = self.structure, self._d.astype(complex)
        left, right = np.diag(d[s.row_owner]), np.diag(d[s.column_owner])
        G = np.zeros((s.p, s.q), dtype=complex)
        for i in s.repeated:
            left[s.rows[i], s.rows[i]] = right[s.columns[i], s.columns[i]] = self.D[i]
        for i in s.real:
            G[s.columns[i], s.rows[i]] = self.G[i]
        return left, right, G


def inverse(D: ComplexArray) -> ComplexArray:
    """Invert a scaling whose rows, or whose columns, may differ by many orders of magnitude."""
    # Pivoting is blind to the size of columns but not of rows, so the transpose may do better.
    X = np.linalg.inv(D)
    if (miss := np.abs(D @ X - np.eye(len(D))).max()) > 1e-12:
        other = np.linalg.inv(D.T).T
        if np.abs(D @ other - np.eye(len(D))).max() < miss:
            X = other
    return np.asarray(X, dtype=complex)


def as_factors(values: Array) -> list[ComplexArray]:
    """Return each number as a 1 x 1 matrix."""
    return list(values.astype(complex).reshape(-1, 1, 1))


def balance_diagonally(
    Ms: ComplexArray, structure: Structure, *, within_blocks: bool = True
) -> Scalings:
    """Return a diagonal D that evens out the rows and columns, whatever their units."""
    orders = [block.scaling_order if within_blocks else 1 for block in structure.blocks]
    first = np.cumsum([0, *orders])
    row_starts, column_starts = (
        [part.start + k for part, order in zip(parts, orders, strict=True) for k in range(order)]
        for parts in (structure.rows, structure.columns)
    )
    sizes = np.abs(Ms)
    squares = ((sizes / (sizes.max() or 1.0)) ** 2).sum(axis=0)
    d = _osborne(np.add.reduceat(np.add.reduceat(squares, row_starts), column_starts, axis=1))
    D = as_factors(d[first[:-1]])
    for i in structure.repeated:
        D[i] = np.eye(structure.blocks[i].p, dtype=complex)
        D[i] *= d[first[i] : first[i + 1]]
    return Scalings(structure, D, [0 * factor for factor in D])


def balance(Ms: ComplexArray, structure: Structure) -> Scalings:
    """Balance with a full D for each repeated scalar. The entries of Ms must be of order 1."""
    scalings = balance_diagonally(Ms, structure)
    N = scalings.apply(Ms)
    for _ in range(6 if structure.repeated else 0):
        before = np.linalg.norm(N)
        for i in structure.repeated:
            step = _balance_block(N, structure, i)
            scalings, N = step.after(scalings), step.apply(N)
        step = balance_diagonally(N, structure, within_blocks=False)
        scalings, N = step.after(scalings), step.apply(N)
        if np.linalg.norm(N) > 0.99 * before:
            break
    return scalings


def _osborne(W: Array) -> Array:
    """Return d such that d_i^2 W_ij / d_j^2 has equal row and column sums."""
    # The floor ends the endless scaling of a triangular matrix, and does not depend on d.
    floor = 1e-14 * (np.sqrt(W) * np.sqrt(W.T)).max() + 1e-280
    W = W - np.diag(W.diagonal())
    squares = np.ones(len(W))
    for _ in range(60):
        ratio = (W.T @ squares / squares + floor) / (W @ (1 / squares) * squares + floor)
        # All entries move at once, so each takes only a part of its own best step, ratio^(1/2).
        squares = (squares * ratio.clip(1e-30, 1e30) ** 0.3).clip(1e-100, 1e100)
        if ratio.max() < 1.02 and ratio.min() > 0.98:
            break
    return np.sqrt(squares)


def _balance_block(N: ComplexArray, structure: Structure, i: int) -> Scalings:
    """Return a long step that ignores the block's own part of N or, failing that, a short one."""
    rows, columns = N[:, structure.rows[i]], N[:, :, structure.columns[i]]
    own = rows[:, :, structure.columns[i]]
    R, C = (rows @ adjoint(rows)).sum(axis=0), (adjoint(columns) @ columns).sum(axis=0)
    floor = (1e-9 * (np.trace(R) + np.trace(C)).real / len(R) + 1e-100) * np.eye(len(R))
    R_own, C_own = (own @ adjoint(own)).sum(axis=0), (adjoint(own) @ own).sum(axis=0)
    step = Scalings.identity(structure)
    for ignored in (1.0, 0.0):
        step.D[i] = _equaliser(R - ignored * R_own + floor, C - ignored * C_own + floor)
        if np.linalg.norm(step.apply(N)) < 0.999 * np.linalg.norm(N):
            return step
    return Scalings.identity(structure)


def _equaliser(R: ComplexArray, C: ComplexArray) -> ComplexArray:
    """Return D with D R D' = inv(D)' C inv(D), by square-root balancing."""
    root_R, root_C = np.linalg.cholesky(R), np.linalg.cholesky(C, upper=True)
    U, values, _ = np.linalg.svd(root_C @ root_R)
    return np.asarray(adjoint(U) @ root_C / np.sqrt(values)[:, None], dtype=complex)
