"""The constraints of the D,G problem, in the form that its interior-point method needs.

The unknowns are y = (x, lam): x holds the real coordinates of X = D'D and of Y = D'G D block by
block, and lam is the squared bound. Each constraint keeps a slack S(y) and a multiplier Z positive.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from ...plants.arrays import Array, ComplexArray, Indices
from .scalings import Scalings, as_factors, inverse
from .structure import Structure, adjoint

Slack = NDArray[Any]
# A box for the entries of Y, which may otherwise grow without end. M is of order 1.
_LARGEST_Y = 1e5


class Pattern:
    """A sparse matrix whose entry (rows[e], columns[e]) is (C x)[e], times lam if with_lam[e]."""

    def __init__(self, parts: list[tuple[Indices, Indices, Any, bool]]) -> None:
        from scipy.sparse import vstack

        self.rows = np.concatenate([part[0] for part in parts])
        self.columns = np.concatenate([part[1] for part in parts])
        self.with_lam = np.concatenate([np.full(len(part[0]), float(part[3])) for part in parts])
        C = vstack([part[2] for part in parts], format="csr")
        self.C = C.toarray() if C.shape[0] * C.shape[1] < 8000 else C
        self.C_transposed = self.C.T
        self.pairs = np.ix_(self.columns, self.rows)


class Layout:
    """Where each block's X and Y sit in x, and the patterns of the matrix inequalities."""

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        self.trace = np.zeros(structure.unknowns)  # trace @ x adds up the diagonals of X
        self.X: list[Any] = []
        self.Y: dict[int, Any] = {}
        self.definite: dict[int, Pattern] = {}
        all_Y: list[int] = []
        scalar_X, parts, start = [], [], 0
        for i, block in enumerate(structure.blocks):
            n = block.scaling_order
            r, c = np.divmod(np.arange(n * n), n)
            self.X.append(X := _hermitian_basis(n, start, structure.unknowns))
            self.trace[start + np.arange(n) * (n + 1)] = 1
            if n == 1:
                scalar_X.append(start)
            else:
                self.definite[i] = Pattern([(r, c, X, False)])
            start += n * n
            # S = [I; M]' [lam X, -jY; jY, -X] [I; M]
            u, v = structure.columns[i].start, structure.p + structure.rows[i].start
            if block.kind == "full":
                for at, k, sign in ((u, np.arange(block.p), 1), (v, np.arange(block.q), -1)):
                    parts.append((at + k, at + k, sign * X[0 * k], sign > 0))
            else:
                parts += [(u + r, u + c, X, True), (v + r, v + c, -X, False)]
            if block.kind == "real":
                self.Y[i] = Y = _hermitian_basis(n, start, structure.unknowns)
                parts += [(u + r, v + c, -1j * Y, False), (v + r, u + c, 1j * Y, False)]
                all_Y += range(start, start + n * n)
                start += n * n
        self.main = Pattern(parts)
        self.scalar_X, self.all_Y = np.array(scalar_X, np.intp), np.array(all_Y, np.intp)

    def scalings(self, x: Array) -> Scalings:
        s = self.structure
        D, G = as_factors(np.ones(len(s.blocks))), as_factors(np.zeros(len(s.blocks)))
        scalars = [i for i in range(len(s.blocks)) if i not in self.definite]
        for i, at in zip(scalars, self.scalar_X, strict=True):
            D[i][0, 0] = np.sqrt(x[at])
            G[i][0, 0] = x[at + 1] / x[at] if i in self.Y else 0
        for i in s.repeated:
            n = s.blocks[i].p
            values, V = np.linalg.eigh((self.X[i] @ x).reshape(n, n))
            D[i] = np.sqrt(values.clip(1e-16 * values[-1]))[:, None] * adjoint(V)
            G[i] = np.zeros((n, n), dtype=complex)
            if i in self.Y:
                undo = inverse(D[i])
                half = adjoint(undo) @ (self.Y[i] @ x).reshape(n, n) @ undo / 2
                G[i] = half + adjoint(half)
        return Scalings(s, D, G)


@lru_cache(maxsize=64)
def layout_of(structure: Structure) -> Layout:
    return Layout(structure)


class MatrixCone:
    """The constraint S = N' P(y) N > 0, for a pattern P."""

    def __init__(self, pattern: Pattern, N: ComplexArray) -> None:
        self.pattern, self.N, self.N_adjoint = pattern, N, adjoint(N)
        self.left, self.right = adjoint(N[pattern.rows]), N[pattern.columns]
        self.identity: Slack = np.eye(N.shape[1], dtype=complex)

    def move_to(self, y: Array) -> bool:
        """Set S and its inverse, linearise at y, and tell whether y is strictly inside."""
        entries = self.pattern.C @ y[:-1]
        self.weights = 1 + (y[-1] - 1) * self.pattern.with_lam
        self.by_lam = entries * self.pattern.with_lam
        self.S: Slack = (self.left * (self.weights * entries)) @ self.right
        _, self.S_inverse, failed = lapack.zposv(self.S, self.identity)
        return not failed

    def change(self, dy: Array) -> Slack:
        """Return dS to first order."""
        entries = self.weights * (self.pattern.C @ dy[:-1]) + dy[-1] * self.by_lam
        return np.asarray((self.left * entries) @ self.right)

    def add_gradient(self, Z: Slack, gradient: Array) -> None:
        """Add the gradient of trace(Z S) in y."""
        entries = ((self.right @ Z) * self.left.T).sum(axis=1)
        gradient[:-1] += (self.pattern.C_transposed @ (self.weights * entries)).real
        gradient[-1] += (self.by_lam @ entries).real

    def add_curvature(self, Z: Slack, H: Array) -> None:
        """Add H_ij = Re trace(dS_i inv(S) dS_j Z)."""
        pairs, Ct = self.pattern.pairs, self.pattern.C_transposed
        K = (self.N @ self.S_inverse @ self.N_adjoint)[pairs]
        K *= (self.N @ Z @ self.N_adjoint)[pairs].T
        lam_column = K @ self.by_lam
        K *= self.weights[:, None]
        H[:-1, :-1] += (Ct @ ((Ct @ K) * self.weights).T).real
        mixed = (Ct @ (self.weights * lam_column)).real
        H[:-1, -1] += mixed
        H[-1, :-1] += mixed
        H[-1, -1] += (self.by_lam @ lam_column).real

    def divide(self, A: Slack, B: Slack) -> Slack:
        """Return the Hermitian part of inv(S) A B."""
        product = self.S_inverse @ A @ B
        return np.asarray((product + product.conj().T) / 2)

    @staticmethod
    def shrinkage(S: Slack, dS: Slack) -> float:
        """Return the reciprocal of the step along dS at which S stops being positive."""
        values, _, failed = lapack.zhegv(dS, S, jobz="N", lwork=33 * len(S))
        return np.inf if failed else -float(values[0])


class LinearCone:
    """The constraints that each scalar X is positive and that Y stays in its box."""

    def __init__(self, layout: Layout) -> None:
        self.index = np.concatenate([layout.scalar_X, layout.all_Y, layout.all_Y])
        counts = [len(layout.scalar_X), len(layout.all_Y), len(layout.all_Y)]
        self.sign = np.repeat([1.0, 1.0, -1.0], counts)
        self.offset = np.repeat([0.0, _LARGEST_Y, _LARGEST_Y], counts)

    def move_to(self, y: Array) -> bool:
        self.S: Slack = self.offset + self.change(y)
        if inside := bool((self.S > 0).all()):
            self.S_inverse: Slack = 1 / self.S
        return inside

    def change(self, dy: Array) -> Slack:
        return np.asarray(self.sign * dy[self.index])

    def add_gradient(self, Z: Slack, gradient: Array) -> None:
        gradient += np.bincount(self.index, self.sign * Z, len(gradient))

    def add_curvature(self, Z: Slack, H: Array) -> None:
        H.flat[:: len(H) + 1] += np.bincount(self.index, Z * self.S_inverse, len(H))

    def divide(self, A: Slack, B: Slack) -> Slack:
        return np.asarray(self.S_inverse * A * B)

    @staticmethod
    def shrinkage(S: Slack, dS: Slack) -> float:
        return -float((dS / S).min(initial=0.0))


def _hermitian_basis(n: int, start: int, unknowns: int) -> Any:
    """Return the sparse map from x to the n * n entries of the Hermitian matrix at x[start:]."""
    from scipy.sparse import csr_array

    entry = np.arange(n * n)
    r, c = np.divmod(entry, n)
    above, below = np.minimum(r, c) * n + np.maximum(r, c), np.maximum(r, c) * n + np.minimum(r, c)
    values = np.concatenate([np.ones(n * n), 1j * np.sign(c - r)])
    where = (np.tile(entry, 2), start + np.concatenate([above, below]))
    return csr_array((values, where), shape=(n * n, unknowns))
