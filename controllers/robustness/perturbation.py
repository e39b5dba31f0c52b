"""Perturbations of norm 1, and how the eigenvalue that they give M responds to them.

If Q has the structure and norm 1, and M Q has the real eigenvalue beta, then Delta = Q / beta makes
I - M Delta singular, and so mu >= |beta|.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from ...plants.arrays import Array, ComplexArray
from .structure import Structure, adjoint

LARGEST_DENSE = 20  # above this order, follow one eigenvalue rather than compute them all


@dataclass(frozen=True)
class Perturbation:
    """Block i is values[i] times the identity or, if it is full, times u_i v_i' of norm 1.

    u (p) and v (q) are 1 throughout the scalar blocks.
    """

    structure: Structure
    values: ComplexArray
    u: ComplexArray
    v: ComplexArray

    @classmethod
    def mapping(cls, s: Structure, z: ComplexArray, w: ComplexArray) -> "Perturbation":
        """Return the perturbation of norm at most 1 that comes nearest to taking z to w."""
        products = block_sums(s, w[s.scalar_columns] * z[s.scalar_rows].conj())
        z_sizes, w_sizes = block_norms(s.row_owner, z), block_norms(s.column_owner, w)
        ratios = (products.real / np.maximum(z_sizes**2, 1e-300)).clip(-1, 1)
        values = np.where(s.is_real, ratios, np.exp(1j * np.angle(products)))
        return cls(
            s, values, _units(s, s.column_owner, w, w_sizes), _units(s, s.row_owner, z, z_sizes)
        )

    def with_values(self, values: ComplexArray) -> "Perturbation":
        return Perturbation(self.structure, values, self.u, self.v)

    @cached_property
    def factors(self) -> tuple[ComplexArray, ComplexArray, np.ndarray]:
        """U, V and `owner` such that the perturbation is U diag(values[owner]) V'."""
        s, count = self.structure, len(self.structure.scalar_owner)
        U = np.zeros((s.p, count + len(s.full)), dtype=complex)
        V = np.zeros((s.q, count + len(s.full)), dtype=complex)
        U[s.scalar_columns, np.arange(count)] = V[s.scalar_rows, np.arange(count)] = 1
        for k, i in enumerate(s.full, count):
            U[s.columns[i], k], V[s.rows[i], k] = self.u[s.columns[i]], self.v[s.rows[i]]
        return U, V, np.concatenate([s.scalar_owner, np.array(s.full, dtype=int)])

    def dense(self) -> ComplexArray:
        U, V, owner = self.factors
        return np.asarray((U * self.values[owner]) @ adjoint(V), dtype=complex)


class Eigenvalue:
    """One eigenvalue of M Q, followed as the values of Q change and its directions stay."""

    def __init__(self, M: ComplexArray, Q: Perturbation) -> None:
        self.M, self.Q = M, Q
        self.U, self.V, self.owner = Q.factors
        self.A = adjoint(self.V) @ M @ self.U  # M Q has the eigenvalues of A diag(values[owner])
        self.value = 0j
        self.right = self.left = np.ones(len(self.A), dtype=complex)

    def choose(self, near: float | None = None) -> None:
        """Take the eigenvalue nearest to `near`, or else the likeliest to become large and real."""
        values, left, right, _ = lapack.zgeev(self.A * self.Q.values[self.owner])
        penalty = 0.5 if self.Q.structure.has_real else 0.0
        promise = np.abs(values) - penalty * np.abs(values.imag)
        k = np.argmax(promise) if near is None else np.argmin(np.abs(values - near))
        self.value, self.left, self.right = values[k], left[:, k], right[:, k]

    def seek(self, z: ComplexArray, y: ComplexArray) -> None:
        """Take the eigenvalue whose `signals` are near z and y."""
        self.right = _normalised(adjoint(self.V) @ z)
        self.left = _normalised(self.Q.values[self.owner].conj() * (adjoint(self.U) @ y))
        self.move_to(self.Q.values)

    def move_to(self, values: ComplexArray) -> None:
        self.Q = self.Q.with_values(values)
        B = self.A * values[self.owner]
        if len(B) > LARGEST_DENSE:
            self._iterate(B)
            return
        eigenvalues, left, right, _ = lapack.zgeev(B)
        # The product of the two spectral projectors' overlaps does not depend on the scaling.
        overlaps = np.abs((self.left.conj() @ right) * (self.right.conj() @ left))
        k = np.argmax(overlaps / (np.abs((left.conj() * right).sum(axis=0)) + 1e-8))
        self.value, self.left, self.right = eigenvalues[k], left[:, k], right[:, k]

    def slopes(self) -> ComplexArray:
        """Return the derivative of the eigenvalue in each block's value."""
        terms = (self.left.conj() @ self.A) * self.right / self._overlap()
        count = len(self.Q.values)
        return np.bincount(self.owner, terms.real, count) + 1j * np.bincount(
            self.owner, terms.imag, count
        )

    def signals(self) -> tuple[ComplexArray, ComplexArray]:
        """Return z (q) and y (p) such that a change dQ moves the eigenvalue by y' dQ z / value."""
        z = self.M @ (self.U @ (self.Q.values[self.owner] * self.right))
        return z, adjoint(self.M) @ (self.V @ self.left) / np.conj(self._overlap())

    def residual(self) -> float:
        """Return how far the real part of the value is from an eigenvalue, in norm."""
        miss = self.A @ (self.Q.values[self.owner] * self.right) - self.value.real * self.right
        return float(np.linalg.norm(miss) / (np.linalg.norm(self.right) or np.nan))

    def _overlap(self) -> complex:
        overlap = complex(np.vdot(self.left, self.right))
        return overlap if abs(overlap) > 1e-12 else 1e-12

    def _iterate(self, B: ComplexArray) -> None:
        """Two-sided Rayleigh quotient iteration."""
        for _ in range(8):
            shift = np.vdot(self.left, B @ self.right) / self._overlap()
            factors, pivots, failed = lapack.zgetrf(B - (shift + 1e-14) * np.eye(len(B)))
            if failed:
                return
            for _ in range(2):
                self.right = _normalised(lapack.zgetrs(factors, pivots, self.right)[0])
                self.left = _normalised(lapack.zgetrs(factors, pivots, self.left, trans=2)[0])
            image = B @ self.right
            self.value = complex(np.vdot(self.right, image))
            if np.linalg.norm(image - self.value * self.right) < 1e-14:
                return


def block_sums(s: Structure, terms: ComplexArray) -> ComplexArray:
    """Add up, block by block, one term for each scalar entry of Delta."""
    count = len(s.blocks)
    real, imag = (np.bincount(s.scalar_owner, part, count) for part in (terms.real, terms.imag))
    return np.asarray(real + 1j * imag, dtype=complex)


def block_norms(owner: np.ndarray, x: ComplexArray) -> Array:
    return np.sqrt(np.bincount(owner, np.abs(x) ** 2), dtype=float)


def _units(s: Structure, owner: np.ndarray, x: ComplexArray, sizes: Array) -> ComplexArray:
    if not s.full:
        return np.ones(len(x), dtype=complex)
    if sizes.min() < 1e-140:
        x = np.where(sizes[owner] < 1e-140, 1, x)
        sizes = block_norms(owner, x)
    return np.where(s.is_full[owner], x / sizes[owner], 1)


def _normalised(x: ComplexArray) -> ComplexArray:
    size = np.abs(x).max()
    if not 0 < size < np.inf:
        return np.full(len(x), len(x) ** -0.5, dtype=complex)
    return np.asarray(x / size / np.linalg.norm(x / size))
