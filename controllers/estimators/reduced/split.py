"""The augmented model, split into its persistent modes and the transient that may be reduced.

    a+ = Aa a + Ba v + wa          k persistent states: disturbances, integrators, unstable modes
    s+ = As s + Bm m + ws          n transient states
    y  = Ca a + Cs (s + S v_) + e  p readings, with unit noise e

v holds the known drives in units of their typical move, v_ is the last period's, and m = v - v_
is taken for unit white noise. s is the distance of the decaying modes from S v_, where they would
settle. So s is zero at rest, and leaving any of it out cannot cause an offset.
"""

from functools import cached_property

import numpy as np
from scipy import linalg

from ....plants.arrays import Array
from ...design import Design
from ..kalman import ScaledModel
from ..noise_model import NoiseModel
from ..projection.gramians import EPSILON
from ..projection.stein import SchurForm
from .forecast import ForecastCost, settling_time

_PERSISTENT = 1 - 1e-4  # round-off splits a repeated pole at 1 by about this much
_SLOW = 0.99
_USUAL_MOVE = 3.0  # in spreads of the Kalman filter's forecast
_NO_EFFECT = 1e-9


class Split:
    """The design problem, and the Kalman filter that solves it at full order.

    The cost is the variance of L times the error of the corrected estimate of (a, s).
    """

    @classmethod
    def of(cls, design: Design, noise: NoiseModel, move_sizes: Array) -> "Split":
        """`move_sizes` has one for each input and disturbance, and NaN where none is stated.

        Slow modes make s so large that rounding can hide the cost. Then they are kept whole too.
        Raises LinAlgError if that does not help.
        """
        for cut in (_PERSISTENT, _SLOW):
            split = cls(design, noise, move_sizes, cut)
            if split.rounding <= 1e-3 * split.full_cost or split.full_cost == 0:
                return split
        raise np.linalg.LinAlgError("rounding error hides the cost")

    def __init__(self, design: Design, noise: NoiseModel, move_sizes: Array, cut: float) -> None:
        scaled, signals = ScaledModel(design, noise), design.signals
        self.augmented, self.sensor_noise = noise.augmented, noise.sensor_noise
        self.measured, matrices, (Q, P) = scaled.measured, scaled.system.dense(), scaled.covariances
        self.known = np.append(np.ones(len(signals.u)), signals.d.field("measured")) > 0

        self.Aa, self.As, basis, inverse = _separate(matrices.A, cut)
        self.persistent, self.transient = k, n = len(self.Aa), len(self.As)
        self.lift = (scaled.scales[:, None] * basis)[
            : noise.augmented.states
        ]  # to the augmented model's state
        self.start = inverse @ scaled.system.x0
        self.C = matrices.C[self.measured] @ basis
        self.Ca, self.Cs = self.C[:, :k], self.C[:, k:]
        self.Q = inverse @ Q @ inverse.T
        self._solve_in_full(inverse @ P @ inverse.T)

        B = inverse @ matrices.B
        S = np.linalg.solve(np.eye(n) - self.As, B[k:])
        self._choose_cost(noise, S * noise.drive_scales)
        usual = _USUAL_MOVE / np.where(self._effects > _NO_EFFECT, self._effects, 1.0)
        sizes = np.where(np.isnan(move_sizes), usual * noise.drive_scales, move_sizes)
        self.move_sizes = sizes[self.known]
        self.Ba, self.S = (B[:k] * sizes)[:, self.known], (S * sizes)[:, self.known]
        self.Bm = -self.As @ self.S
        self._find_covariances()

    def _solve_in_full(self, prior: Array) -> None:
        k, seen = self.persistent, self.C @ prior
        self.innovations = seen @ self.C.T + np.eye(len(seen))
        self.correction = np.linalg.solve(self.innovations, seen).T
        self.gain = np.vstack([self.Aa @ self.correction[:k], self.As @ self.correction[k:]])
        self.full_error = prior - self.correction @ seen  # the Kalman filter's covariance

    def _choose_cost(self, noise: NoiseModel, transients: Array) -> None:
        shown = (
            noise.augmented.outputs(self.lift[:, self.persistent :]) / noise.sensor_noise[:, None]
        )
        self.horizon = settling_time(self.As, transients, shown)
        forecast = ForecastCost.of(noise, self.lift @ self.full_error @ self.lift.T, self.horizon)
        self.L, self._effects = forecast.L @ self.lift, forecast.effects * noise.drive_scales
        self.full_cost = float(np.vdot(self.L @ self.full_error, self.L))

    def _find_covariances(self) -> None:
        """What every candidate needs of s, and of g = (Cs s + e, m), which drives the candidate."""
        k, p = self.persistent, len(self.C)
        self.schur = SchurForm.of(self.As)
        self.schur_transposed = self.schur.transposed()
        self.s_covariance = self.schur.lyapunov(self.Q[k:, k:] + self.Bm @ self.Bm.T)
        self.s_with_y = self.s_covariance @ self.Cs.T
        self.next_with_g = np.hstack([self.As @ self.s_with_y, self.Bm])
        self.g_covariance = np.eye(self.next_with_g.shape[1])
        self.g_covariance[:p, :p] += self.Cs @ self.s_with_y
        self.signal = float(np.vdot(self.L[:, k:] @ self.s_covariance, self.L[:, k:]))
        slowness = 50 + 2 / (1 - self.schur.radius)
        self.rounding = EPSILON * (self.signal + self.full_cost) * slowness

    @cached_property
    def error_weight(self) -> Array:
        """The cost, summed over time, that an error in its prior causes the Kalman filter."""
        closed = linalg.block_diag(self.Aa, self.As) - self.gain @ self.C
        shown = self.L - self.L @ self.correction @ self.C
        return SchurForm.of(closed.T).lyapunov(shown.T @ shown)


def _separate(A: Array, cut: float) -> tuple[Array, Array, Array, Array]:
    """Aa, As, T and inv(T), where inv(T) A T has the diagonal blocks Aa and As and no others."""
    T, U, k = linalg.schur(A, sort=lambda re, im: abs(complex(re, im)) > cut)
    basis, inverse = U.copy(), U.T.copy()
    if 0 < k < len(A):
        coupling = linalg.solve_sylvester(T[:k, :k], -T[k:, k:], -T[:k, k:])
        basis[:, k:] += U[:, :k] @ coupling
        inverse[:k] -= coupling @ U.T[k:]
    return T[:k, :k], T[k:, k:], basis, inverse
