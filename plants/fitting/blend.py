"""The FIR that is kept: a mean of regularised FIR and ARX fits, weighted by cross-validation.

On real data the likelihood is a poor guide to the order and the noise model, since what the fit
misses is not noise. So each choice counts by how well it simulates stretches that it has not seen.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, compress

import numpy as np

from ..arrays import Array
from .arx import arx_models
from .fir import Design, Fir, likeliest_fir
from .noise import WHITE, Noise, Whitener, filtered
from .problem import Problem
from .validation import FOLDS, JACKKNIFE, SPLITS, Validated, own_weights, stacked_weights, validated

_DIRECT_NOISES = (WHITE, Noise(np.array([1, -0.7]), np.ones(1)))  # beside the fitted one
_COMMON_POLE_NOISES = (WHITE, Noise(np.ones(1), np.array([1, -0.85])))
_COMMON_POLE_DECAYS = (2.0, 4.0, 8.0, 16.0)
_DIVERGED = 3.0  # a split's step response, over the largest of the fit to all folds


@dataclass(frozen=True, eq=False)
class FirFit:
    """`steps` and their standard errors have a row for each source, at -1, 0, 1, ... samples."""

    curve: Array  # at every instant
    start: Array  # the part of it that the inputs did not cause
    steps: Array
    errors: Array


class Blend:
    """`noise` is the noise model of the low-order fit."""

    def __init__(self, problem: Problem, noise: Noise) -> None:
        members = _members(problem, noise)
        own = own_weights(members, problem.readings)
        weights = (own + stacked_weights(members)) / 2
        self._members = list(compress(members, weights))
        self._weights, self._own = weights[weights > 0], own[weights > 0]
        self.curve: Array = self._weights @ [each.curve for each in self._members]
        self.unseen_error = float(np.std(self._weights @ [each.unseen for each in self._members]))

    def fit(self) -> FirFit:
        """With errors from the jackknife over the folds, and the good members' distance from it."""
        steps = [member.steps() for member in self._members]
        length = max(each.shape[2] for each in steps)
        mean, whole = np.zeros((*steps[0].shape[:2], length)), []
        for weight, each in zip(self._weights, steps, strict=True):
            held = np.pad(each, ((0, 0), (0, 0), (0, length - each.shape[2])), "edge")
            bound = _DIVERGED * np.abs(each[0]).max()
            mean += weight * held.clip(-bound, bound)
            whole.append(held[0].copy())
        distance = np.tensordot(self._own, (whole - mean[0]) ** 2, 1)
        variance = (FOLDS - 1) * mean[1:].var(axis=0) + distance
        start = self._weights @ [member.start for member in self._members]
        return FirFit(self.curve, start, mean[0], np.sqrt(variance))


def unblended(fir: Fir) -> FirFit:
    """One fit, for a test with too few moves to cross-validate.

    With so few, its noise model may have taken up a slow response. So beside its posterior errors,
    it is in doubt by its difference from a fit in white noise.
    """
    problem, fit, covariance = fir.design.problem, fir.coefficients(), fir.covariance()
    count = len(problem.knots) - 1
    end = min(problem.time[-1], problem.longest_response)
    to_steps = _on_grid(np.eye(count), problem.knots, end)
    blocks = [slice(1 + k * count, 1 + (k + 1) * count) for k in range(len(problem.sources))]
    variances = [(covariance[block, block] @ to_steps * to_steps).sum(axis=0) for block in blocks]
    steps, plain = (
        each[1:].reshape(-1, count) @ to_steps
        for each in (fit, likeliest_fir(problem, WHITE).coefficients())
    )
    level = np.full(len(problem.instants), fit[0])
    return FirFit(fir.curve(), level, steps, np.sqrt(np.abs(variances) + (steps - plain) ** 2))


def _on_grid(rises: Array, knots: Array, end: float) -> Array:
    """The step responses at -1, 0, 1, ... `end` samples."""
    steps = np.cumsum(np.pad(rises, ((0, 0), (1, 0))), axis=1)
    return np.array([np.interp(np.arange(-1, int(end) + 1), knots, step) for step in steps])


class _SplitFir:
    """One regularised FIR, fitted to each split."""

    def __init__(self, fir: Fir) -> None:
        self.problem = problem = fir.design.problem
        fits = np.array([fir.coefficients(given) for given in SPLITS])
        self._rises = fits[:, 1:].reshape(len(fits), -1, len(problem.knots) - 1)
        self._denominators = None
        if fir.design.own_past:
            own = _on_grid(self._rises[:, -1], problem.knots, 8 * fir.decay)
            self._denominators = np.c_[np.ones(len(fits)), -np.diff(own)[:, 1:]]
        self._levels = fits[:, :1]

    def validated(self) -> Validated:
        """With its simulations."""
        problem = self.problem
        # Common poles start from the first reading, unless the test starts at rest.
        is_at_rest = problem.starts_flat if problem.at_rest is None else problem.at_rest
        levels = (self._levels - problem.readings[0]) * (not is_at_rest)
        drives = np.repeat(levels, len(problem.instants), axis=1)
        start = self._simulate(drives[:1].copy())[0]
        for k, source in enumerate(problem.sources.values()):
            drives += self._rises[:, k] @ source.regressors
        return validated(problem, self._simulate(drives), start, self._steps)

    @property
    def is_stable(self) -> bool:
        """Whether the common poles of the fit to all folds are."""
        if self._denominators is None:
            return True
        phase = np.unwrap(np.angle(np.fft.rfft(self._denominators[0], 4096)))
        return bool(abs(phase[0]) + abs(phase[-1]) < 1)  # Nyquist's criterion

    def _steps(self) -> Array:
        end = self.problem.longest_response
        rises = self._rises[:JACKKNIFE, : len(self.problem.sources)]
        return self._through_poles(
            np.array([_on_grid(each, self.problem.knots, end) for each in rises])
        )

    def _simulate(self, drives: Array) -> Array:
        if self._denominators is None:
            return drives
        instants = self.problem.instants
        grid = np.arange(instants[-1] + 1)
        curves = self._through_poles(np.array([np.interp(grid, instants, row) for row in drives]))
        return np.array([np.interp(instants, grid, row) for row in curves])

    def _through_poles(self, rows: Array) -> Array:
        if self._denominators is None:
            return rows
        pairs = zip(self._denominators, rows, strict=False)
        curves = np.array([filtered(np.ones(1), den, row) for den, row in pairs])
        return np.asarray(np.nan_to_num(curves, nan=1e6).clip(-1e6, 1e6))  # a fold's may diverge


def _members(problem: Problem, noise: Noise) -> list[Validated]:
    direct, with_poles = _direct(problem, noise), []
    if problem.fills_a_grid:
        with_poles = [*_with_common_poles(problem), *arx_models(problem)]
    # If the longest decay validates best, the response outlasts them all, and only poles can tell.
    if with_poles and np.argmin([min(each.error for each in row) for row in direct[::-1]]) == 0:
        return with_poles
    return [*chain(*direct), *with_poles]


def _direct(problem: Problem, noise: Noise) -> list[list[Validated]]:
    """By rising decay, and then by noise model."""
    longest = max(problem.time[-1] / 6, 8)
    decays = np.geomspace(4, longest, min(round(np.log2(longest)) - 1, 6))
    designs = [Design(problem, Whitener(each, problem.time)) for each in (*_DIRECT_NOISES, noise)]
    return [[_SplitFir(Fir(design, decay)).validated() for design in designs] for decay in decays]


def _with_common_poles(problem: Problem) -> Iterator[Validated]:
    for noise in _COMMON_POLE_NOISES:
        design = Design(problem, Whitener(noise, problem.time), own_past=True)
        fits = (_SplitFir(Fir(design, decay)) for decay in _COMMON_POLE_DECAYS)
        yield from (fit.validated() for fit in fits if fit.is_stable)
