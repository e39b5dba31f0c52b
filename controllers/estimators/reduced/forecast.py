"""What an error in the estimate costs: the error in the outputs that are forecast from it."""

from dataclasses import dataclass

import numpy as np

from ....plants.arrays import Array
from ....plants.matrices import compact
from ..noise_model import NoiseModel
from ..projection.gramians import square_root

_SETTLED = 0.1
_LONGEST_TAIL = 200  # periods, beyond those that dead time could take


@dataclass(frozen=True)
class ForecastCost:
    """An error z of the augmented state costs |L z|^2, the weighted mean of (C A^j z / spread)^2.

    The mean is over the outputs and the periods j = 0 .. horizon. The weights are 1 / (1 + j), so
    that fast and slow errors both count. `spread` is the standard deviation of the same error in
    the Kalman filter, plus sensor noise, so that no output counts for its units or its growth.
    """

    L: Array
    effects: Array
    """The most that a unit step of each drive moves any output, in spreads."""

    @classmethod
    def of(cls, noise: NoiseModel, kalman_error: Array, horizon: int) -> "ForecastCost":
        """`kalman_error` is the covariance of the error of the Kalman filter's estimate."""
        augmented, floor = noise.augmented.whole.dense(), noise.sensor_noise
        advance, rows = compact(augmented.A.T), augmented.C.T
        response = np.zeros((augmented.B.shape[1], len(floor)))
        weight, effects = np.zeros_like(augmented.A), np.zeros(len(response))
        shares = 1 / np.arange(1, horizon + 2)
        for share in shares / shares.sum() / len(floor):
            # Rescaling what is carried on keeps an unstable model from overflowing.
            spread = np.sqrt(np.sum(kalman_error @ rows * rows, axis=0).clip(0) + floor**2)
            rows, response, floor = rows / spread, response / spread, floor / spread
            weight += share * (rows @ rows.T)
            effects = np.maximum(effects, np.abs(response).max(axis=1))
            rows, response = advance @ rows, response + augmented.B.T @ rows
        return cls(square_root(weight).T, effects)


def settling_time(A: Array, start: Array, C: Array) -> int:
    """The periods until a tenth is left, for good, of the transient C A^j start."""
    sizes = []
    for _ in range(len(A) + _LONGEST_TAIL):
        sizes.append(np.linalg.norm(C @ start))
        start = A @ start
        if np.linalg.norm(C) * np.linalg.norm(start) <= _SETTLED * max(sizes):
            break
    return int(np.flatnonzero(np.array(sizes) > _SETTLED * max(sizes)).max(initial=0)) + 2
