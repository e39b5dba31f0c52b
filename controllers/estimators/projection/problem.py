"""The estimation problem that the loop and the array functions share, and its Kalman filter.

    a+ = Aa a + wa                 k persistent states, which do not decay and are all kept
    s+ = As s + Bm m + ws          n transient states, driven by known moves m of unit variance
    y  = Ca a + Cs s + e           p readings, with unit noise e

The cost is the variance of L times the error in the estimate of (a, s). The paper's problem has
k = 0, no moves, and a predictor.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from ....plants.arrays import Array
from .gramians import EPSILON
from .stein import SchurForm


@dataclass(frozen=True)
class KalmanGains:
    """The best use of the readings, if the error before them has the covariance `prior`."""

    prior: Array
    innovations: Array  # their covariance
    gain: Array  # from the innovation to the next state
    correction: Array  # from the innovation to this period's estimate; zero for a predictor

    @classmethod
    def of(cls, A: Array, C: Array, prior: Array, *, corrects: bool) -> "KalmanGains":
        seen = C @ prior
        innovations = seen @ C.T + np.eye(len(C))
        correction = np.asarray(np.linalg.solve(innovations, seen).T, dtype=float)
        return cls(prior, innovations, A @ correction, correction * corrects)

    @property
    def error(self) -> Array:
        """The covariance of the error in the estimate."""
        return self.prior - self.correction @ self.innovations @ self.correction.T


@dataclass(frozen=True)
class ReductionProblem:
    """In states of like size. `kalman` solves it at full order, at `full_cost`."""

    Aa: Array
    As: Array
    Bm: Array
    C: Array
    V1: Array  # the covariance of (wa, ws)
    L: Array
    corrects: bool  # whether the estimate uses this period's readings
    kalman: KalmanGains
    full_cost: float

    @property
    def persistent(self) -> int:
        return len(self.Aa)

    @property
    def transient(self) -> int:
        return len(self.As)

    @property
    def Ca(self) -> Array:
        return self.C[:, : self.persistent]

    @property
    def Cs(self) -> Array:
        return self.C[:, self.persistent :]

    @cached_property
    def A(self) -> Array:
        return np.asarray(block_diag(self.Aa, self.As))

    @cached_property
    def schur(self) -> SchurForm:
        return SchurForm.of(self.As)

    # What every candidate needs of s, and of g = (Cs s + e, m), which drives the candidate.

    @cached_property
    def s_covariance(self) -> Array:
        k = self.persistent
        return self.schur.lyapunov(self.V1[k:, k:] + self.Bm @ self.Bm.T)

    @cached_property
    def s_with_y(self) -> Array:
        return self.s_covariance @ self.Cs.T

    @cached_property
    def next_with_g(self) -> Array:
        return np.hstack([self.As @ self.s_with_y, self.Bm])

    @cached_property
    def g_covariance(self) -> Array:
        readings = self.Cs @ self.s_with_y + np.eye(len(self.C))
        return np.asarray(block_diag(readings, np.eye(self.Bm.shape[1])))

    @cached_property
    def signal(self) -> float:
        """The cost of estimating s as zero."""
        Ls = self.L[:, self.persistent :]
        return float(np.vdot(Ls @ self.s_covariance, Ls))

    @cached_property
    def rounding(self) -> float:
        """The error of a cost: it is a difference from the signal, and slow poles blur that."""
        return EPSILON * (self.signal + self.full_cost) * (50 + 2 / (1 - self.schur.radius))

    def loss(self, cost: float) -> float:
        """The share by which a cost exceeds the Kalman filter's."""
        return max(cost / self.full_cost - 1, 0.0) if self.full_cost else 0.0

    def drive(self, gains: KalmanGains) -> Array:
        """A factor of the covariance that the readings and the moves add to the estimate of s."""
        innovations = gains.gain[self.persistent :] @ np.linalg.cholesky(gains.innovations)
        return np.hstack([innovations, self.Bm])

    def shown(self, gains: KalmanGains) -> Array:
        """What the cost sees of an error before the readings."""
        return self.L - self.L @ gains.correction @ self.C
