"""Cross-validation of a simulation, over stretches of one output's readings."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from ..arrays import Array
from .problem import Problem

FOLDS = 6

# The folds that each fit is given: all, all but one, and the first few.
_ALL_BUT_ONE = [[k for k in range(FOLDS) if k != left_out] for left_out in range(FOLDS)]
SPLITS = [list(range(FOLDS)), *_ALL_BUT_ONE, [0, 1, 2], [0, 1, 2, 3]]
JACKKNIFE = 1 + FOLDS  # the splits before those of the first few
_FORECASTS = [k for k, given in enumerate(SPLITS) if k and given == list(range(len(given)))]

# A model's own weight is a tempered likelihood, with a cap that keeps the near rivals in.
_POWER_A_READING, _HIGHEST_POWER = 1 / 3, 8.0
_LEAST_WEIGHT = 0.01  # of the highest
_WORST_STACKED = 10.0  # an error, over the least


def folds(rows: int) -> list[slice]:
    """Equal stretches."""
    return [slice(k * rows // FOLDS, (k + 1) * rows // FOLDS) for k in range(FOLDS)]


@dataclass(frozen=True, eq=False)
class Validated:
    """A model that was fitted to each split."""

    curve: Array  # at every instant, from all folds
    start: Array  # the part of it that the inputs did not cause
    unseen: Array  # the error at each reading, of the fit without its fold
    ahead: Array  # the errors of the fits to the first few folds, on all that follows
    steps: Callable[[], Array]  # by split of the jackknife, source, and sample from -1

    @cached_property
    def error(self) -> float:
        """The geometric mean of both mean squares: what bridges a gap may yet fail a forecast."""
        return float(np.sqrt(np.mean(self.unseen**2) * np.mean(self.ahead**2))) + 1e-20


def validated(
    problem: Problem, curves: Array, start: Array, steps: Callable[[], Array]
) -> Validated:
    """`curves` has each split's simulation, at any level."""
    residuals = problem.readings - np.nan_to_num(curves[:, problem.used], nan=1e6).clip(-1e6, 1e6)
    stretches, level = folds(len(problem.time)), residuals[0].mean()

    def errors(split: int, rows: slice) -> Array:
        return np.asarray(residuals[split, rows] - np.delete(residuals[split], rows).mean())

    unseen = np.concatenate([errors(1 + k, rows) for k, rows in enumerate(stretches)])
    ahead = np.concatenate(
        [errors(k, slice(stretches[len(SPLITS[k])].start, None)) for k in _FORECASTS]
    )
    return Validated(curves[0] + level, start + level, unseen, ahead, steps)


def weights_of(models: Sequence[Validated], readings: Array) -> Array:
    """Half by each model's own error, and half by stacking, which seeks errors that cancel."""
    errors = np.array([each.error for each in models])
    power = min(_POWER_A_READING * independent_readings(readings), _HIGHEST_POWER)
    own = (errors.min() / errors) ** power
    own[own < _LEAST_WEIGHT] = 0
    weights = own / own.sum()
    near = np.flatnonzero(errors < _WORST_STACKED * errors.min())
    weights[near] += _stacked([models[k] for k in near])
    return np.asarray(weights / 2)


def _stacked(models: Sequence[Validated]) -> Array:
    """The shares, none negative, whose mixture has the least errors of both kinds."""
    from scipy.optimize import nnls

    gram = np.zeros((len(models), len(models)))
    for errors in np.array([m.unseen for m in models]), np.array([m.ahead for m in models]):
        products = errors @ errors.T + 1e-20 * np.eye(len(models))
        gram += products / products.diagonal().min()
    root = linalg.cholesky(gram + 1e-3 * np.diag(gram.diagonal()))
    # Whatever the sum of the shares, their best proportions are the same.
    shares = nnls(np.vstack([root, np.ones(len(root))]), np.eye(len(root) + 1)[-1])[0]
    return np.asarray(shares / shares.sum())


def independent_readings(values: Array) -> float:
    """How many independent values these are worth, by Bartlett's formula."""
    power = np.abs(np.fft.fft(values - values.mean(), 2 * len(values))) ** 2 + 1e-100
    return float(len(values) * power.mean() ** 2 / np.mean(power**2))
