"""Spikes and gaps: finding what would mislead a fit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from ..arrays import Array, Mask
from .record import Gap, StepTest
from .regression import Regression, Trial
from .response import Moves
from .terms import START, UnitChannel

_SPIKE = 6.0  # standard deviations
_MAX_RETIMED = 20
_WINDOW = 15  # so a spike may last for 7 readings


def jitter(values: Array) -> float:
    """A robust standard deviation of the sample-to-sample noise."""
    return float(np.quantile(np.abs(np.diff(values, 2)), 0.75) / (1.1503 * np.sqrt(6)))


def find_spikes(readings: Array, residuals: Array | None = None) -> Mask:
    """Readings that stand out from their neighbours, and from the fit if there is one."""
    levels = np.unique(readings)
    quantum = np.diff(levels).min() if len(levels) > 3 else 0.0
    least = max(quantum / 2, 0.002 * np.ptp(np.quantile(readings, [0.05, 0.95])))

    def prominence(values: Array, window: int) -> Array:
        apart = np.abs(values - median_filter(values, window, mode="mirror"))
        spread = max(jitter(values), np.quantile(apart, 0.8) / 1.2816, least, 1e-100)
        return np.asarray(apart / spread)

    if residuals is None:
        return prominence(readings, _WINDOW) > _SPIKE
    # Where the model misses a sharp but true turn, the readings themselves are smooth.
    is_sharp = np.abs(readings - median_filter(readings, _WINDOW, mode="mirror")) > 2 * least
    return np.asarray((prominence(residuals, _WINDOW) > _SPIKE) & is_sharp)


def after_unseen_moves(record: StepTest, terms: tuple[UnitChannel, ...]) -> Mask:
    """The instants that still feel a move made during a gap, if the test can do without them."""
    unsettled = np.zeros(len(record.time), dtype=bool)
    for term in terms:
        if term.source == START or term.integrator:
            continue
        source = record.inputs[term.source]
        if np.count_nonzero(np.abs(source.moves.sizes) > 0.1) >= 2 * len(source.unseen_moves):
            for start, seen in source.unseen_moves:
                end = seen + term.delay + 4 * sum(term.lags)
                unsettled[slice(*np.searchsorted(record.time, [start, end]))] = True
    return unsettled if unsettled.mean() < 0.4 else np.zeros_like(unsettled)


def retimed(
    regression: Regression, terms: tuple[UnitChannel, ...], unseen: Sequence[tuple[Gap, ...]]
) -> tuple[Moves, ...]:
    """The inputs, with each move that was made during a gap put where it fits best."""
    from scipy.optimize import minimize_scalar

    def moved_to(time: float, regression: Regression, source: int, seen: float) -> Regression:
        inputs = list(regression.inputs)
        times = np.where(inputs[source].times == seen, time, inputs[source].times)
        inputs[source] = replace(inputs[source], times=times)
        return replace(regression, inputs=tuple(inputs))

    def cost(time: float, regression: Regression, source: int, seen: float) -> float:
        return Trial(moved_to(time, regression, source, seen), terms).cost

    for source in sorted({term.source for term in terms} - {START}):
        for start, seen in unseen[source][:_MAX_RETIMED]:
            best = minimize_scalar(cost, bounds=(start, seen), args=(regression, source, seen))
            if best.success and best.fun < cost(seen, regression, source, seen):
                regression = moved_to(best.x, regression, source, seen)
    return regression.inputs
