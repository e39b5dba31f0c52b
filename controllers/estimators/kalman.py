"""The `kalman` estimator: an offset-free Kalman filter."""

from typing import Literal

import numpy as np

from ...plants.arrays import Array, Mask
from ...plants.discrete import for_products
from ...plants.settings import SettingError
from ..design import Design
from ..parts import EstimatorSettings
from ..solvers.riccati import solve_riccati
from .noise_model import NoiseModel, NoiseSettings
from .observer import Observer, as_sensed, sensor_lags

_STIRRING = 1e-6  # the variance, in scaled states, that wakes a mode which no noise reaches
_BACK_TO_STEADY = 1e-9


class Kalman(NoiseSettings, EstimatorSettings):
    """A Kalman filter with one integrating disturbance for each sensor."""

    type: Literal["kalman"] = "kalman"

    def build(self, design: Design) -> "KalmanFilter":
        return KalmanFilter(design, self.noise_model(design))


class ScaledModel:
    """The augmented model as its sensors show it, in scaled states and readings of unit noise.

    Q is the covariance of the process noise, and `steady` that of the Kalman filter's prior error.
    """

    def __init__(self, design: Design, noise: NoiseModel) -> None:
        self.sensed = sensed = as_sensed(noise.augmented, design)
        self.measured = design.signals.y.field("measured") > 0
        in_transit = np.repeat(noise.sensor_noise, sensor_lags(design))
        self.scales = scales = np.concatenate([noise.scales, in_transit])
        shocks = np.pad(noise.shocks, ((0, len(in_transit)), (0, 0))) / scales[:, None]
        self.A = sensed.A * scales / scales[:, None]
        self.C = sensed.C * scales / noise.sensor_noise[:, None]
        self.Q, self.steady = _steady_covariance(self.A, self.C[self.measured], shocks @ shocks.T)


class KalmanFilter(Observer):
    """Runs on its steady gain, and on the exact time-varying one after a reading was missing.

    Covariances are kept in scaled states, and for readings scaled to unit noise.
    """

    def __init__(self, design: Design, noise: NoiseModel) -> None:
        scaled = ScaledModel(design, noise)
        self._scaled_A, self._scaled_C = for_products(scaled.A), scaled.C
        self._units = scaled.scales[:, None] / noise.sensor_noise
        self._Q, self._steady = scaled.Q, scaled.steady
        gain, _ = self._update(self._steady, scaled.measured)
        super().__init__(design, noise.augmented, scaled.sensed, gain)

    def reset(self) -> None:
        super().reset()
        self._covariance: Array | None = None

    def _gain_for(self, present: Mask, complete: bool) -> Array:
        if complete and self._covariance is None:
            return self.gain
        prior = self._steady if self._covariance is None else self._covariance
        gain, posterior = self._update(prior, present)
        following = self._scaled_A @ (self._scaled_A @ posterior).T + self._Q
        self._covariance = (following + following.T) / 2
        if complete:
            distance = np.abs(following - self._steady).max()
            if distance <= _BACK_TO_STEADY * self._steady.max():
                self._covariance = None
        return gain

    def _update(self, prior: Array, present: Mask) -> tuple[Array, Array]:
        """The gain in engineering units, and the covariance after the readings."""
        C = self._scaled_C[present]
        seen = C @ prior
        gain = np.zeros(self._units.shape)
        gain[:, present] = np.linalg.solve(seen @ C.T + np.eye(len(C)), seen).T
        return gain * self._units, prior - gain[:, present] @ seen


def _steady_covariance(A: Array, C: Array, Q: Array) -> tuple[Array, Array]:
    """The process noise that was used, and the steady prior covariance of a stable filter."""
    for noise in (Q, Q + _STIRRING * np.eye(len(Q))):
        P = solve_riccati(A.T, C.T @ C, noise)
        if P is not None:
            error_dynamics = np.linalg.solve(np.eye(len(A)) + C.T @ C @ P, A.T)
            if np.abs(np.linalg.eigvals(error_dynamics)).max() < 1 - 1e-12:
                return noise, P
    raise SettingError(
        "the model has a mode that does not decay and that no sensor shows, so its state cannot "
        "be estimated. Measure an output that shows it, or take it out of the model."
    )
