"""The `kalman` estimator: an offset-free Kalman filter.

All is in scaled states, and in readings scaled to unit noise. P is the covariance of the error
before the readings. A large model has no room for it, and needs none: the gain takes only P C',
and what changes P from one period to the next is L L', with few columns in L.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.linalg import lapack

from ...plants.arrays import Array, Mask
from ...plants.equilibria import NEAR_ONE
from ...plants.settings import SettingError
from ...plants.system import MAX_DENSE_STATES, require_dense
from ..design import Design
from ..knobs import Knob
from ..parts import Cache, EstimatorSettings
from ..solvers.riccati import solve_riccati
from .noise_model import NoiseModel, NoiseSettings
from .observer import Observer, ObserverState, as_sensed

_STIRRING = 1e-6  # the variance, in scaled states, that wakes a mode which no noise reaches
_SMALL = 250  # states, up to which the dense Riccati equation is the quicker
_SETTLED, _BACK_TO_STEADY = 1e-13, 1e-11  # shares of the variances that no longer count
_MOST_STEPS, _COMPRESS_EVERY = 20_000, 8
_KEPT_PATTERNS = 8  # of missing readings


class Kalman(NoiseSettings, EstimatorSettings):
    """A Kalman filter with one integrating disturbance for each sensor."""

    type: Literal["kalman"] = "kalman"

    def build(self, design: Design) -> "KalmanFilter":
        return KalmanFilter(design, self.noise_model(design))

    def knobs(self, design: Design, has_target: bool) -> Iterator[Knob]:
        """Only ratios matter, so the sensors' noise stays."""
        signals, noise = design.signals, self.noise_model(design)
        sensors = np.where(signals.y.field("measured") > 0, noise.sensor_noise, np.nan)
        drift = self._sizes("drift", design, noise.sensor_noise)
        yield from Knob(("drift",), 0, 0.003, 100, step=0.4, gentler=-1).by_signal(
            signals.y.names, drift, sensors
        )
        on_drives = self._sizes("input_noise", design, noise.drive_scales)
        yield from Knob(("input_noise",), 0, 0.003, 300, 0.4, -1, is_shared=True).by_signal(
            signals.v.names, on_drives, noise.drive_scales
        )


class ScaledModel:
    """The augmented model as its sensors show it, driven by `shocks` of unit variance."""

    def __init__(self, design: Design, noise: NoiseModel) -> None:
        self.sensed = as_sensed(noise.augmented.whole, design)
        self.measured = design.signals.y.field("measured") > 0
        in_transit = np.repeat(noise.sensor_noise, design.sensor_lags)
        self.scales = np.concatenate([noise.scales, in_transit])
        self.shocks = np.pad(noise.shocks, ((0, len(in_transit)), (0, 0))) / self.scales[:, None]
        self.system = self.sensed.scaled(self.scales, noise.sensor_noise)
        self.model_states = design.system.states + len(in_transit)

    @cached_property
    def covariances(self) -> tuple[Array, Array]:
        """That of the process noise that was used, and the steady P of a stable filter."""
        matrices, Q = self.system.dense(), self.shocks @ self.shocks.T
        A, C = matrices.A, matrices.C[self.measured]
        for noise in (Q, Q + _STIRRING * np.eye(len(Q))):
            P = solve_riccati(A.T, C.T @ C, noise)
            if P is not None:
                error_dynamics = np.linalg.solve(np.eye(len(A)) + C.T @ C @ P, A.T)
                if np.abs(np.linalg.eigvals(error_dynamics)).max() < 1 - 1e-12:
                    return noise, P
        raise SettingError(
            "the model has a mode that does not decay and that no sensor shows, so its state "
            "cannot be estimated. Measure an output that shows it, or take it out of the model. "
            "If there is none, the sensors are too exact for rounding: raise measurement_noise."
        )

    def steady_cross_covariance(self) -> Array:
        """P C', with a column for each output."""
        poles = self.system.poles
        # Other modes that do not decay may need stirring, which has no low rank.
        is_plain = np.all((np.abs(poles) < 1 - 1e-9) | (np.abs(poles - 1) < NEAR_ONE))
        if is_plain and self.model_states > _SMALL:
            has_fallback = self.model_states <= MAX_DENSE_STATES
            steps = self.system.depth + (10 * self.model_states if has_fallback else _MOST_STEPS)
            if (found := self._by_chandrasekhar(steps)) is not None:
                return found
        require_dense(
            self.model_states,
            "a Kalman filter that settles this slowly"
            if is_plain
            else "an unstable model's filter",
            "Raise drift, or use the bias estimator." if is_plain else "Use a longer period.",
        )
        return self.system.outputs(self.covariances[1]).T

    def _by_chandrasekhar(self, steps: int) -> Array | None:
        """Run the filter from P = 0. Each increment L L' is the Riccati equation's residual."""
        L, total = self.shocks, 0.0
        W = np.zeros((self.system.states, np.count_nonzero(self.measured)))
        S = np.eye(W.shape[1])
        for step in range(steps):
            if step % _COMPRESS_EVERY == 0:
                total += float(np.vdot(L, L))
                L = _compressed(L, _SETTLED * total / len(L))
                if not L.size:
                    spread = np.zeros((len(W), len(self.measured)))
                    spread[:, self.measured] = W
                    return spread
            Y = self.system.outputs(L)[self.measured]
            whitening = _inverse_root(S)
            following = self.system.advance(_after_readings(L, whitening @ Y, W @ whitening.T)[0])
            W += L @ Y.T
            S += Y @ Y.T
            L = following
        return None


class KalmanFilter(Observer):
    """Runs on its steady gain, and on the exact time-varying one after a reading was missing.

    `state.gaps` is then the factor L by which P exceeds its steady value, and a count of periods.
    """

    def __init__(self, design: Design, noise: NoiseModel) -> None:
        scaled = ScaledModel(design, noise)
        self._scaled, self._scales, self._noise = scaled.system, scaled.scales, noise.sensor_noise
        self._W = scaled.steady_cross_covariance() * scaled.measured
        self._S = scaled.system.outputs(self._W) * scaled.measured[:, None] + np.eye(
            len(self._noise)
        )
        self._patterns = Cache()
        self._negligible = _BACK_TO_STEADY * float(np.abs(scaled.shocks).max()) ** 2
        gain = np.linalg.solve(self._S, self._W.T).T * self._scales[:, None] / self._noise
        super().__init__(design, noise.augmented, scaled.sensed, gain)

    def _correction_with_gaps(
        self, state: ObserverState, innovation: Array, present: Mask
    ) -> Array:
        L, periods = state.gaps or (np.zeros((len(self._W), 0)), 0)
        W, whitening, untold = self._with_readings(present)
        Y = whitening @ self._scaled.outputs(L)[present]
        white = whitening @ (innovation / self._noise)[present]
        # The excess adds a change of its own, to what the readings would make of the steady P.
        L, shrinking = _after_readings(L, Y, W)
        change = W @ white + L @ (shrinking @ (white @ Y))
        L = self._scaled.advance(np.hstack([L, untold]))
        if periods % _COMPRESS_EVERY == 0 or untold.shape[1] > _COMPRESS_EVERY:
            L = _compressed(L, self._negligible)
        state.gaps = (L, periods + 1) if L.size else None
        return np.asarray(change * self._scales)

    def _with_readings(self, present: Mask) -> tuple[Array, Array, Array]:
        """P C' for the whitened readings, the matrix that whitens them, and what goes untold.

        The error keeps what the missing readings would have told, beyond the present ones.
        """
        if (key := present.tobytes()) not in self._patterns:
            missing = self._measured & ~present
            whitening = _inverse_root(self._S[present][:, present])
            W, shared = self._W[:, present] @ whitening.T, whitening @ self._S[present][:, missing]
            left = _inverse_root(self._S[missing][:, missing] - shared.T @ shared)
            if len(self._patterns) == _KEPT_PATTERNS:
                self._patterns.clear()
            self._patterns[key] = W, whitening, (self._W[:, missing] - W @ shared) @ left.T
        found: tuple[Array, Array, Array] = self._patterns[key]
        return found


def _after_readings(L: Array, Y: Array, W: Array) -> tuple[Array, Array]:
    """What readings leave of an excess L L' over a covariance P, and the factor that shrank it.

    Y = C L and W = P C', for readings that are whitened so that C P C' + their noise is I.
    """
    shrinking = _inverse_root(np.eye(L.shape[1]) + Y.T @ Y)
    return (L - W @ Y) @ shrinking.T, shrinking


def _inverse_root(S: Array) -> Array:
    """The inverse of the lower Cholesky factor."""
    return np.asarray(lapack.dtrtri(np.linalg.cholesky(S), lower=True)[0]) if len(S) else S


def _compressed(L: Array, negligible: float) -> Array:
    """A factor of L L' without the directions whose variance is negligible."""
    variances, directions = np.linalg.eigh(L.T @ L)
    return np.asarray(
        L @ directions[:, variances > max(negligible, 1e-15 * variances.max(initial=0))]
    )
