"""The residuals' covariance S, on which standard errors and tests of significance rest.

S is white noise plus a disturbance with correlation exp(-|t - t'| / memory). Residuals look
calmer than the noise was, since the fit absorbs its slow part; the restricted likelihood allows
for that. S is averaged over a grid of memories and shares, weighted by that likelihood.
"""

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs

from ..arrays import Array
from .regression import RESOLUTION, Trial, whitener

_RATIOS = np.geomspace(0.01, 3000, 12)  # the disturbance's variance over the white noise's
_MEMORIES = 10
_MAX_BLOCKS = 2000


class Noise:
    """S for one trial. It is modelled on sums over blocks, at the time scale that the fit sees."""

    def __init__(self, trial: Trial) -> None:
        jacobian, time = trial.jacobian(), trial.regression.time
        self._starts = np.arange(0, len(time), _block_length(jacobian))
        self._roots = np.sqrt(np.diff(self._starts, append=len(time)))
        intervals = np.diff(self._blocks(time) / self._roots)
        residuals = self._blocks(trial.residuals)
        within = max(trial.cost - float(residuals @ residuals), 0)
        self._within = within / max(len(time) - len(residuals), 1)
        memories = np.geomspace(float(np.median(intervals)) / 2, time[-1] - time[0], _MEMORIES)
        self._precisions = [_precision(intervals / memory) for memory in memories]
        regressors = self._blocks(jacobian)
        rows = np.vstack([whitener(regressors) @ regressors, residuals])
        self._white, self._coloured = _average_variances(rows, self._precisions)

    def covariance(self, rows: Array) -> Array:
        """rows @ S @ rows.T"""
        blocks = self._blocks(rows)
        whole, between = rows @ rows.T, blocks @ blocks.T
        result: Array = self._white * between + self._within * (whole - between)
        for variance, (diagonal, beside) in zip(self._coloured, self._precisions, strict=True):
            result += variance * blocks @ _solve(diagonal, beside, blocks.T)[0]
        return result + RESOLUTION**2 * whole

    def evidence(self, rich: Trial, plain: Trial) -> float:
        """The fall in cost from `plain` to `rich`, in variances of the noise along the change."""
        if rich.cost >= plain.cost:
            return 0.0
        change = plain.residuals - rich.residuals
        variance = self.covariance(change[None])[0, 0] / (change @ change)
        return float((plain.cost - rich.cost) / variance)

    def _blocks(self, rows: Array) -> Array:
        sums: Array = np.add.reduceat(rows, self._starts, axis=-1) / self._roots
        return sums


def is_white(trial: Trial, skip: int = 0) -> bool:
    """Whether neighbouring residuals are next to uncorrelated, so that nothing is left to fit."""
    residuals = trial.residuals[skip:]
    allowed = 0.05 + 2 / np.sqrt(len(residuals))
    energy = residuals @ residuals + len(residuals) * RESOLUTION**2
    return bool(residuals[1:] @ residuals[:-1] < allowed * energy)


def _block_length(jacobian: Array) -> int:
    """The longest block whose means keep nine tenths of the variance of a typical row."""
    count: int = jacobian.shape[1]
    centred = jacobian - jacobian.mean(axis=1, keepdims=True)
    centred = centred[centred.any(axis=1)]
    energies = (centred**2).sum(axis=1)
    length = 1 + count // _MAX_BLOCKS
    while count // (2 * length) >= max(60, 5 * len(jacobian)):
        sums = np.add.reduceat(centred, np.arange(0, count, 2 * length), axis=1)
        if len(sums) and np.quantile((sums**2).sum(axis=1) / energies, 0.25) < 0.9 * 2 * length:
            break
        length *= 2
    return length


def _precision(intervals: Array) -> tuple[Array, Array]:
    """The diagonal and the off-diagonal of the inverse of the correlation exp(-|t - t'|)."""
    kept = np.exp(-np.clip(intervals, 1e-7, 40))
    share = kept / (1 - kept**2)
    return 1 + np.append(kept * share, 0) + np.append(0, kept * share), -share


def _solve(diagonal: Array, beside: Array, right: Array) -> tuple[Array, float]:
    """Solve a positive definite tridiagonal system, and give its log determinant."""
    pivots, multipliers, failed = dpttrf(diagonal, beside)
    if failed:
        raise np.linalg.LinAlgError("the noise model is not positive definite")
    return dpttrs(pivots, multipliers, right)[0], float(np.log(pivots).sum())


def _average_variances(rows: Array, precisions: list[tuple[Array, Array]]) -> tuple[float, Array]:
    """The mean variance of the white noise, and of the disturbance of each memory.

    `rows` are the regressors, then the residuals. With P a precision, S = v (I + ratio P^-1), whose
    inverse is (P + ratio I)^-1 P / v.
    """
    plain = rows @ rows.T
    grams, log_determinants = [plain], [0.0]
    for diagonal, beside in precisions:
        own = _solve(diagonal, beside, rows[-1])[1]
        for ratio in _RATIOS:
            solved, shifted = _solve(diagonal + ratio, beside, rows.T)
            grams.append(plain - ratio * rows @ solved)
            log_determinants.append(shifted - own)
    floor = 1e-10 * np.diag(plain) + 1e-30
    pivots = np.diagonal(np.linalg.cholesky(np.array(grams) + np.diag(floor)), 0, 1, 2) ** 2
    freedom = max(rows.shape[1] - len(rows) + 1, 3)
    deviance = np.log(pivots[:, :-1]).sum(axis=1) + freedom * np.log(pivots[:, -1])
    deviance += log_determinants
    deviance[0] -= 2 * np.log(len(grams))  # white noise alone is as likely as all the rest
    weights = np.exp(np.maximum(deviance.min() - deviance, -200) / 2)
    variances = weights / weights.sum() * pivots[:, -1] / (freedom - 2)
    return float(variances.sum()), variances[1:].reshape(len(precisions), -1) @ _RATIOS
