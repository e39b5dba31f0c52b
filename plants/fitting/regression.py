"""Least squares on the simulation error of one output, for a given set of terms.

The offset and the gains enter linearly and are solved for exactly (variable projection), so
Levenberg-Marquardt steps move only the dead times and lags.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from .response import Moves, respond
from .terms import SHORTEST_LAG, START, UnitChannel

_UNIT_STEP = Moves(np.zeros(1), np.ones(1))
_MAX_ITERATIONS = 100
RESOLUTION = 1e-5  # residuals below this share of the output's spread count as rounding


@dataclass(frozen=True, eq=False)
class Regression:
    """One output's n readings, scaled to unit spread, and the inputs that may explain them."""

    time: Array
    readings: Array
    inputs: tuple[Moves, ...]
    max_delays: tuple[float, ...]
    at_rest: bool | None  # at the start; None if that is for the data to show

    @property
    def duration(self) -> float:
        return float(self.time[-1])

    @cached_property
    def _longest_echo(self) -> float:
        """How late a move from before the test may show, without passing for a lone step in it."""
        steps = (moves.times[np.abs(moves.sizes) > 0.2] for moves in self.inputs)
        return min([self.duration / 20, *(times[0] / 2 for times in steps if len(times) == 1)])

    def response(self, term: UnitChannel, time: Array | None = None) -> Array:
        moves = _UNIT_STEP if term.source == START else self.inputs[term.source]
        shifted = (self.time if time is None else time) - term.delay
        return respond(moves, shifted, term.lags, term.integrator)

    def bounds(self, term: UnitChannel) -> list[tuple[float, float]]:
        """The least and the greatest value of each entry of the term's shape."""
        if term.source != START:
            delay, lags = self.max_delays[term.source], (SHORTEST_LAG, 10 * self.duration)
        else:
            delay, lags = 0 if term.integrator else self._longest_echo, (1, self.duration / 4)
        return [(0, delay), (math.log(lags[0]), math.log(lags[1])), (1e-6, 1)][: len(term.shape)]

    def clipped(self, term: UnitChannel) -> UnitChannel:
        pairs = zip(term.shape, self.bounds(term), strict=True)
        return replace(term, shape=tuple(min(max(x, low), high) for x, (low, high) in pairs))


class Trial:
    """A set of terms with their best gains. `basis` is (1 + terms, n): ones, then each response."""

    def __init__(self, regression: Regression, terms: Sequence[UnitChannel]) -> None:
        self.regression = regression
        self.terms = tuple(map(regression.clipped, terms))
        self.basis = np.array(
            [np.ones_like(regression.time), *map(regression.response, self.terms)]
        )
        self.inverse_gram = gram_inverse(self.basis)
        coefficients = self.inverse_gram @ (self.basis @ regression.readings)
        self.offset, self.gains = float(coefficients[0]), coefficients[1:]
        self.residuals: Array = regression.readings - coefficients @ self.basis
        self.cost = float(self.residuals @ self.residuals)
        self.converged = True

    @property
    def size(self) -> int:
        return 1 + sum(term.size for term in self.terms)

    @property
    def variance(self) -> float:
        return self.cost / max(len(self.residuals) - self.size, 1) + RESOLUTION**2

    @cached_property
    def slopes(self) -> Array:
        """The fitted curve's derivative by each entry of each term's shape, as rows."""
        rows = []
        for term, gain, response in zip(self.terms, self.gains, self.basis[1:], strict=True):
            for index in range(len(term.shape)):
                if term.is_static or term.size == 1:
                    rows.append(np.zeros_like(response))
                    continue
                step = -1e-3 * term.shape[2] if index == 2 else 1e-4
                shape = tuple(x + step * (i == index) for i, x in enumerate(term.shape))
                nudged = self.regression.response(replace(term, shape=shape))
                rows.append((nudged - response) * (gain / step))
        return np.array(rows).reshape(len(rows), len(self.residuals))

    def jacobian(self, without: int | None = None) -> Array:
        """The basis above the slopes, perhaps without the rows of one term."""
        owners = [-1, *range(len(self.terms))]
        owners += [index for index, term in enumerate(self.terms) for _ in term.shape]
        rows = np.vstack([self.basis, self.slopes])
        return rows if without is None else rows[np.array(owners) != without]


def whitener(rows: Array) -> Array:
    """W for which W @ rows is an orthonormal basis of the rows, whatever their scale and rank."""
    gram = rows @ rows.T
    norms = np.sqrt(np.diag(gram))
    scale = np.divide(1, norms, out=np.zeros_like(norms), where=norms > 1e-100)
    values, vectors = np.linalg.eigh(gram * scale * scale[:, None])
    kept = values > 1e-13 * values[-1]
    result: Array = (vectors[:, kept] / np.sqrt(values[kept])).T * scale
    return result


def gram_inverse(rows: Array) -> Array:
    factor = whitener(rows)
    return factor.T @ factor


def refine(
    regression: Regression,
    terms: Sequence[UnitChannel],
    *,
    goal: float = math.inf,
    tolerance: float = 0.5,
) -> Trial:
    """Descend until a step gains less than `tolerance` variances, or `goal` is out of reach."""
    trial, damping = Trial(regression, terms), 1e-4
    for iteration in range(_MAX_ITERATIONS if terms else 0):
        better, damping = _step(trial, damping, tolerance * trial.variance)
        if better is None:
            return trial
        gained, trial = trial.cost - better.cost, better
        if gained < tolerance * trial.variance / 10:
            return trial
        if iteration > 1 and trial.cost - 20 * gained > goal:
            return trial
    trial.converged = not terms
    return trial


def _step(trial: Trial, damping: float, negligible: float) -> tuple[Trial | None, float]:
    """One damped Gauss-Newton step that lowers the cost, with the damping for the next."""
    regression, slopes = trial.regression, trial.slopes
    shape = np.concatenate([term.shape for term in trial.terms], dtype=float)
    low, high = np.array([pair for term in trial.terms for pair in regression.bounds(term)]).T
    cross, gradient = slopes @ trial.basis.T, slopes @ trial.residuals
    hessian = slopes @ slopes.T - cross @ trial.inverse_gram @ cross.T
    held = np.where(gradient > 0, shape >= high, shape <= low) | (np.diag(hessian) <= 0)
    gradient, hessian = gradient[~held], hessian[np.ix_(~held, ~held)]
    # A term that explains next to nothing would take huge steps, and spoil those of the others.
    reach = np.concatenate([(1 + sum(t.lags), 1, 1)[: len(t.shape)] for t in trial.terms])[~held]
    weights = np.diag(hessian) + 100 * trial.variance / reach**2
    ends = np.cumsum([len(term.shape) for term in trial.terms])[:-1]
    for _ in range(8):
        step = np.linalg.solve(hessian + np.diag(damping * weights), gradient)
        if step @ gradient < negligible and (damping <= 1e-4 or step @ gradient < negligible / 100):
            break
        moved = shape.copy()
        moved[~held] += step
        parts = zip(trial.terms, np.split(moved, ends), strict=True)
        candidate = Trial(regression, [replace(t, shape=tuple(part.tolist())) for t, part in parts])
        if candidate.cost < trial.cost:
            as_promised = trial.cost - candidate.cost > step @ gradient / 3
            return candidate, max(damping / 10, 1e-9) if as_promised else damping * 3
        damping = max(10 * damping, 1e-4)
    return None, damping
