"""Small linear systems as dense matrices, and exact sampling."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .arrays import Array, ComplexArray
from .matrices import Operator
from .settings import SettingError


@dataclass(frozen=True)
class Lti:
    """x+ = A x + B v, y = C x + D v."""

    A: Array
    B: Array
    C: Array
    D: Array

    @staticmethod
    def static(D: Array) -> "Lti":
        """The system y = D v."""
        return Lti(np.zeros((0, 0)), np.zeros((0, D.shape[1])), np.zeros((len(D), 0)), D)

    def then(self, after: "Lti") -> "Lti":
        """The series connection, with this system's states first."""
        n = len(self.A)
        A = np.zeros((n + len(after.A),) * 2)
        A[:n, :n], A[n:, :n], A[n:, n:] = self.A, after.B @ self.C, after.A
        B = np.vstack([self.B, after.B @ self.D])
        return Lti(A, B, np.hstack([after.D @ self.C, after.C]), after.D @ self.D)

    def beside(self, other: "Lti") -> "Lti":
        """Both systems, each with its own inputs and outputs."""
        return Lti(*(linalg.block_diag(getattr(self, M), getattr(other, M)) for M in "ABCD"))

    def copies(self, count: int) -> "Lti":
        """So many of this system, side by side."""
        return Lti(*(np.kron(np.eye(count), getattr(self, M)) for M in "ABCD"))

    def response(self, z: complex) -> ComplexArray:
        """The transfer matrix at the point z."""
        return np.asarray(
            self.C @ np.linalg.solve(z * np.eye(len(self.A)) - self.A, self.B) + self.D
        )


def balanced(A: Array) -> tuple[Array, Array]:
    """A with rows and columns of like size, and the scale of each state that makes it so."""
    if A.size and np.isfinite(A).all():
        A, _, _, scale, _ = linalg.lapack.dgebal(A, scale=1)
        return A, scale
    return A, np.ones(len(A))


def hold(A: Array, B: Array, time: float) -> tuple[Array, Array]:
    """Integrate x' = A x + B v exactly over `time`, with v held."""
    n, m = B.shape
    # Balancing, and unit columns of B, keep the exponential accurate in any units.
    A, scale = balanced(A)
    B = B / scale[:, None]
    size = np.abs(B).max(axis=0, initial=0.0) * time
    size[size == 0] = 1.0
    held = np.zeros((n + m, n + m))
    held[:n, :n], held[:n, n:] = A, B / size
    with np.errstate(over="ignore", invalid="ignore"):
        whole = linalg.expm(held * time)
        return whole[:n, :n] * scale[:, None] / scale, whole[:n, n:] * scale[:, None] * size


def require_finite(*matrices: Operator) -> None:
    """Refuse a model that overflows within one sample."""
    if not all(matrix.size == 0 or abs(matrix).max() < 1e150 for matrix in matrices):
        raise SettingError(
            "this model grows past every number within one period. "
            "Shorten the sample time, or check the signs and sizes of its poles."
        )
