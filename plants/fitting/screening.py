"""Spikes, bad stretches, false inputs and moves in gaps: what would mislead a fit."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from ..arrays import Array, Mask
from .fir import likeliest_fir, regressors
from .noise import WHITE
from .problem import Problem
from .record import Gap, runs
from .regression import Regression, Trial
from .search import Reduction

LONGEST_SPIKE = 7  # readings

_FAR, _NEAR = 6.0, 3.0  # standard deviations
_MOST_SET_ASIDE = 0.25  # of the readings
_MAX_RETIMED = 20
_WHOLE_RANGE = 3.0  # an output's usual movement, in its standard deviations
_MOST_FALSE = 1 / 3  # of an input's values


def jitter(values: Array) -> float:
    """A robust standard deviation of the sample-to-sample noise."""
    return float(np.quantile(np.abs(np.diff(values, 2)), 0.75) / (1.1503 * np.sqrt(6)))


def frozen(values: Array) -> Mask:
    """Long runs of one value, in a noisy series that otherwise seldom repeats one."""
    read, stuck = np.flatnonzero(np.isfinite(values)), np.zeros(len(values), dtype=bool)
    changes = np.diff(values[read])
    for run in runs(changes == 0):
        stuck[read[run.start : run.stop + 1]] = (
            run.start > 0 and run.stop - run.start > LONGEST_SPIKE
        )
    if not 0 < stuck[read].mean() < 0.5:
        return np.zeros_like(stuck)
    live = values[read][~stuck[read]]
    turns = np.diff(np.sign(np.diff(live, 2))) != 0
    # Rounding is no noise, and a true plateau may repeat its last digit.
    rounding = max(np.diff(np.unique(values[read])).min(), 1e-6 * np.ptp(live))
    is_noisy = turns.mean() > 0.5 and jitter(live) > rounding and np.mean(np.diff(live) == 0) < 0.2
    return np.asarray(stuck & is_noisy)


def gross_stretches(problem: Problem) -> Mask:
    """Those that stand out with no model at all, and would spoil the first fit."""
    gross = np.zeros_like(problem.used)
    gross[problem.used] = _bad_stretches(problem, problem.time, problem.readings, problem.readings)
    return gross


def false_readings(reduction: Reduction, read: Mask) -> Mask:
    """The spikes and bad stretches among the instants `read`, by the errors of a fit."""
    problem, false = reduction.problem, np.zeros_like(read)
    readings, errors = problem.values[read], (problem.values - reduction.curve)[read]
    if any(term.past for term in reduction.trial.terms):  # a transient can fit any first reading
        errors[0] = readings[0] - (readings - errors)[1:3] @ [2, -1]
    prominence = _prominence(readings, errors)
    if prominence.max() > _FAR:
        # A sharp turn that follows the moves is true, even if no low-order form has it.
        by_fir = (problem.values - likeliest_fir(problem, WHITE).curve())[read]
        prominence = np.minimum(prominence, 2 * _prominence(readings, by_fir))
    # A fit that saw a huge spike cannot judge the small ones, so those wait for the next.
    spikes = prominence > max(_FAR, 0.1 * prominence[problem.used[read]].max())
    heights, usual = _from_neighbours(errors), float(np.std(readings[~spikes]))
    for run in runs(spikes):
        spikes[run] = _is_fault(errors, run, heights[run].max(), usual)
    false[read] = spikes
    if not (false & problem.used).any() or prominence[problem.used[read]].max() < 100:
        false[read] |= _bad_stretches(problem, problem.instants[read], readings, errors)
    return false


def _is_fault(errors: Array, run: slice, height: float, usual: float) -> bool:
    """A fault is abrupt or huge. What builds up within the output's range is a disturbance."""
    jump = np.abs(np.diff(errors[max(run.start - 1, 0) : run.stop + 1])).max()
    return bool(jump > height / 2 or height > _WHOLE_RANGE * usual)


def _prominence(readings: Array, errors: Array) -> Array:
    """How far each error stands out from its neighbours, in standard deviations."""
    levels = np.unique(readings)
    quantum = np.diff(levels).min() if len(levels) > 3 else 0.0
    least = max(quantum / 2, 0.002 * np.ptp(np.quantile(readings, [0.05, 0.95])), 1e-100)
    apart = _from_neighbours(errors)
    spread = max(jitter(errors), np.quantile(apart, 0.8) / 1.2816, least)
    # Where the model misses a steep but true edge, the readings themselves are smooth.
    return np.asarray(
        apart / spread * (_from_neighbours(readings) > np.maximum(2 * least, apart / 3))
    )


def _from_neighbours(values: Array) -> Array:
    return np.asarray(np.abs(values - median_filter(values, 2 * LONGEST_SPIKE + 1, mode="mirror")))


def _bad_stretches(problem: Problem, time: Array, readings: Array, errors: Array) -> Mask:
    """Where the error is far beyond its usual size, and beyond the output's usual movement."""
    sizes, bad = np.abs(errors - np.median(errors)), np.zeros(len(errors), dtype=bool)
    spread = max(np.median(sizes) / 0.6745, 1e-3 * np.ptp(readings))
    usual = float(np.std(readings[sizes <= _NEAR * spread]))
    for run in runs(sizes > _NEAR * spread):
        height = sizes[run].max()
        if run.stop - run.start > LONGEST_SPIKE and height > max(_FAR * spread, usual):
            bad[run] = _is_fault(errors, run, height, usual)
    # What follows most of an input's moves may well be its effect.
    for source in problem.sources.values():
        after = bad[
            np.minimum(time.searchsorted(source.moves.times) + LONGEST_SPIKE, len(time) - 1)
        ]
        if np.abs(source.moves.sizes) @ (after - 0.45) > 0:
            return np.zeros_like(bad)
    return bad if bad.mean() < _MOST_SET_ASIDE else np.zeros_like(bad)


def suspect_inputs(held: Array) -> Iterator[Mask]:
    """Groups of instants at which an input may be false, the wildest first. The outputs decide."""
    core = np.ones(len(held), dtype=bool)
    while (apart := _set_apart(held, core)).any():
        yield apart
        if not core.all():  # one fault may hide the other
            yield apart | ~core
        core &= ~apart
    low, high = np.quantile(held[core], [0.05, 0.95])
    leaps = core & (np.abs(held - median_filter(held, 7, mode="mirror")) > 0.3 * (high - low))
    outside = core & (np.abs(held - (low + high) / 2) > high - low)
    suspect = outside | (leaps & (leaps.sum() <= max(3, len(held) / 100)))
    suspect[-4:] = False  # too late to show
    if high > low and suspect.any():
        yield suspect


def _set_apart(held: Array, core: Mask) -> Mask:
    """The few values beyond a gap that is wider than the range of all the others."""
    levels = np.unique(held[core])
    if len(levels) < 3:
        return np.zeros_like(core)
    gaps = np.diff(levels)
    below = core & (held <= levels[gaps.argmax()])
    few, others = sorted((below, core & ~below), key=np.count_nonzero)
    is_apart = 0 < np.ptp(held[others]) < gaps.max() and others.mean() > 1 - _MOST_FALSE
    return np.asarray(few & is_apart)


def retimed(trial: Trial, unseen: Mapping[int, Sequence[Gap]]) -> Problem:
    """The problem, with each move that was made during a gap put where it fits best."""
    from scipy.optimize import minimize_scalar

    def moved_to(time: float, problem: Problem, j: int, gap: Gap) -> Problem:
        source = problem.sources[j]
        within = (source.moves.times > gap[0]) & (source.moves.times <= gap[1])
        moves = replace(source.moves, times=np.where(within, time, source.moves.times))
        return replace(problem, sources=problem.sources | {j: replace(source, moves=moves)})

    def squares(time: float, problem: Problem, j: int, gap: Gap) -> float:
        whiten, known = trial.regression.whiten, trial.regression.known
        return Trial(
            Regression(moved_to(time, problem, j, gap), whiten, known), trial.terms
        ).squares

    problem = trial.regression.problem
    for j in (term.source for term in trial.terms if unseen[term.source]):
        for gap in unseen[j][:_MAX_RETIMED]:
            best = minimize_scalar(squares, bounds=gap, args=(problem, j, gap))
            if best.success:
                problem = moved_to(best.x, problem, j, gap)
        rows = regressors(problem.sources[j].moves, problem.instants, problem.knots)
        problem = replace(
            problem, sources=problem.sources | {j: replace(problem.sources[j], regressors=rows)}
        )
    return problem
