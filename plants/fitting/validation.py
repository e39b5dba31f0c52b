"""Cross-validation of a simulation, over stretches of one output's readings."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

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


def own_weights(models: Sequence[Validated], readings: Array) -> Array:
    """Each model's by its own error. A short test averages widely, and a long one selects."""
    errors = np.array([each.error for each in models])
    power = min(_POWER_A_READING * independent_readings(readings), _HIGHEST_POWER)
    weights = (errors.min() / errors) ** power
    weights[weights < _LEAST_WEIGHT] = 0
    return np.asarray(weights / weights.sum())


def stacked_weights(models: Sequence[Validated]) -> Array:
    """Those, none negative, whose mixture has the least errors: it seeks errors that cancel."""
    from scipy.optimize import nnls

    errors, weights = np.array([each.error for each in models]), np.zeros(len(models))
    is_near = errors < _WORST_STACKED * errors.min()
    near = list(compress(models, is_near))
    gram = np.zeros((len(near), len(near)))
    for rows in np.array([each.unseen for each in near]), np.array([each.ahead for each in near]):
        products = rows @ rows.T + 1e-20 * np.eye(len(near))
        gram += products / products.diagonal().min()
    root = linalg.cholesky(gram + 1e-3 * np.diag(gram.diagonal()))
    # Whatever the sum of the weights, their best proportions are the same.
    weights[is_near] = nnls(np.vstack([root, np.ones(len(near))]), np.eye(len(near) + 1)[-1])[0]
    return np.asarray(weights / weights.sum())


def independent_readings(values: Array) -> float:
    """How many independent values these are worth, by Bartlett's formula."""
    power = np.abs(np.fft.fft(values - values.mean(), 2 * len(values))) ** 2 + 1e-100
    return float(len(values) * power.mean() ** 2 / np.mean(power**2))
