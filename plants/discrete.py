"""Discrete linear systems, on which every simulation and every design works.

Notation: n states x; the plant's drive v = (u, d), inputs then disturbances; outputs y.
All are deviations from the nominal values, in engineering units.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from .arrays import Array, ComplexArray, Mask
from .settings import SettingError

MAX_STATES = 3000


def require_room(states: float) -> None:
    """Refuse a model before it is built if it would have too many states."""
    if states > MAX_STATES:
        raise SettingError(
            f"this model needs {states:.6g} states, and the limit is {MAX_STATES}. Each sample of "
            "dead time or of an FIR is a state: lengthen the sample time, or shorten them."
        )


def for_products(matrix: Array) -> Any:
    """The matrix in the form that multiplies quickest: dead time makes large ones sparse."""
    is_sparse = matrix.size > 40_000 and np.count_nonzero(matrix) < 0.1 * matrix.size
    return sparse.csr_array(matrix) if is_sparse else np.ascontiguousarray(matrix)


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
        A = linalg.block_diag(self.A, after.A)
        A[len(self.A) :, : len(self.A)] = after.B @ self.C
        B = np.vstack([self.B, after.B @ self.D])
        return Lti(A, B, np.hstack([after.D @ self.C, after.C]), after.D @ self.D)

    def beside(self, other: "Lti") -> "Lti":
        """Both systems, each with its own inputs and outputs."""
        return Lti(*(linalg.block_diag(getattr(self, M), getattr(other, M)) for M in "ABCD"))

    def copies(self, count: int) -> "Lti":
        """So many of this system, side by side."""
        return Lti(*(linalg.block_diag(*[getattr(self, M)] * count) for M in "ABCD"))

    def response(self, z: complex) -> ComplexArray:
        """The transfer matrix at the point z."""
        return np.asarray(
            self.C @ np.linalg.solve(z * np.eye(len(self.A)) - self.A, self.B) + self.D
        )


@dataclass(frozen=True)
class Discrete:
    """x+ = A x + B v, y = C x, from the state x0. A sampled plant has no feedthrough."""

    A: Array
    B: Array
    C: Array
    x0: Array
    layout: tuple[float, ...] = ()
    """Numbers that two systems must share if their states are to mean the same."""

    @staticmethod
    def measured_first(system: Lti, x0: Array) -> "Discrete":
        """y(k) is read before v(k) is applied, so D acts on v(k - 1), which becomes a state."""
        fed = np.flatnonzero(system.D.any(axis=0))
        return Discrete(
            linalg.block_diag(system.A, np.zeros((len(fed), len(fed)))),
            np.vstack([system.B, np.eye(system.B.shape[1])[fed]]),
            np.hstack([system.C, system.D[:, fed]]),
            np.concatenate([x0, np.zeros(len(fed))]),
        )

    @property
    def lti(self) -> Lti:
        """The same system, without its initial state."""
        return Lti(self.A, self.B, self.C, np.zeros((len(self.C), self.B.shape[1])))

    @cached_property
    def poles(self) -> ComplexArray:
        """The eigenvalues of A."""
        return np.asarray(np.linalg.eigvals(self.A), dtype=complex)

    @property
    def growth(self) -> float:
        """The spectral radius of A."""
        return float(np.abs(self.poles).max(initial=0.0))

    def every(self, steps: int) -> "Discrete":
        """The system seen every `steps` samples, with its drive held in between."""
        n, m = self.B.shape
        held = np.block([[self.A, self.B], [np.zeros((m, n)), np.eye(m)]])
        with np.errstate(over="ignore", invalid="ignore"):
            lifted = np.linalg.matrix_power(held, steps)
        return Discrete(lifted[:n, :n], lifted[:n, n:], self.C, self.x0)

    def step_response(self, steps: int) -> Array:
        """y(1) to y(steps) after a unit step of each drive at 0: shape (steps, outputs, drives)."""
        A, x = for_products(self.A), np.zeros_like(self.B)
        response = np.empty((steps, len(self.C), self.B.shape[1]))
        for k in range(steps):
            x = A @ x + self.B
            response[k] = self.C @ x
        return response


def reached(A: Array, marked: Mask) -> Mask:
    """Mark every state to which x+ = A x can carry the marked ones."""
    fresh = marked
    while fresh.any():
        fresh = A[:, fresh].any(axis=1) & ~marked
        marked = marked | fresh
    return marked


def balanced(A: Array) -> tuple[Array, Array]:
    """A with rows and columns of like size, and the scale of each state that makes it so."""
    with np.errstate(invalid="ignore"):  # scipy casts the scales to integers, and never uses those
        A, (scale, _) = linalg.matrix_balance(A, permute=False, separate=True)
    return A, scale


def hold(A: Array, B: Array, time: float) -> tuple[Array, Array]:
    """Integrate x' = A x + B v exactly over `time`, with v held."""
    n, m = B.shape
    # Balancing, and unit columns of B, keep the exponential accurate in any units.
    A, scale = balanced(A)
    B = B / scale[:, None]
    size = np.where(B.any(axis=0), np.abs(B).max(axis=0, initial=0.0) * time, 1.0)
    size[size == 0] = 1.0
    with np.errstate(over="ignore", invalid="ignore"):
        whole = linalg.expm(np.block([[A, B / size], [np.zeros((m, n + m))]]) * time)
        return whole[:n, :n] * scale[:, None] / scale, whole[:n, n:] * scale[:, None] * size


def require_finite(*matrices: Array) -> None:
    """Refuse a model that overflows within one sample."""
    if not all(np.all(np.abs(matrix) < 1e150) for matrix in matrices):
        raise SettingError(
            "this model grows past every number within one period. "
            "Shorten the sample time, or check the signs and sizes of its poles."
        )
