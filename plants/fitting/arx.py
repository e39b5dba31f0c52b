"""ARX models of one output, alone or with the other outputs as its states.

    y[t] = A1 y[t-1] + ... + An y[t-n] + B0 u[t] + ... + Bm u[t-m] + c

They are fitted by least squares on a grid of sample intervals. A simulation is driven by the inputs
alone, so the other outputs only help to find the poles, as they do in a subspace method.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Array, Mask
from .noise import filtered
from .problem import Problem
from .validation import JACKKNIFE, SPLITS, Validated, folds, validated


@dataclass(frozen=True)
class _Structure:
    """The lags of the outputs and of the inputs, and how their coefficients are estimated."""

    n: int
    m: int
    ridge: float = 0.01
    tapers: bool = False  # whether the ridge grows with the lag's square, in place of a low order
    prefilter: float = 0.0  # a pole, which turns the fit from the outputs' noise to their movement


_ALONE = (
    *(_Structure(n, m) for n, m in product((1, 2, 3, 4, 6, 10, 20), (2, 5, 10, 20))),
    *(_Structure(20, 20, ridge, tapers=True) for ridge in (1e-4, 1e-3, 1e-2, 1e-1)),
)
_JOINT = tuple(
    _Structure(n, m, ridge=0.3, prefilter=0.6)  # outputs may be nearly collinear
    for n, m in ((3, 5), (5, 8), (8, 10), (8, 20), (12, 15))
)
_OF_A_RAMP = tuple(_Structure(n, 5) for n in (1, 4, 10, 20))
_MOST_COMPANIONS = 7
_WIDEST_GAP = 8  # samples, across which readings are interpolated
_SETTLED = 7  # time constants


def arx_models(problem: Problem) -> Iterator[Validated]:
    """Those that the readings can determine, and whose time constants are within the record."""
    models = _fits(problem, problem.readings[None], _ALONE)
    if others := _companions(problem):
        joint = _fits(problem, np.array([problem.readings, *others]), _JOINT)
        models = chain(models, joint)
    return (model.validated() for model in models if model.settles)


def seems_to_settle(problem: Problem) -> bool:
    """Whether most orders, low and high, find no time constant as long as the record."""
    if not problem.fills_a_grid:
        return False
    models = list(_fits(problem, problem.readings[None], _OF_A_RAMP))
    return 2 * sum(model.settles for model in models) > len(models)


def _fits(problem: Problem, readings: Array, structures: Iterable[_Structure]) -> Iterator["_Arx"]:
    grid = _Grid(problem, readings)
    for each in structures:
        unknowns = each.n * len(readings) + each.m * len(problem.sources)
        if grid.equations(each.n).sum() > (each.n if each.tapers else 2 * unknowns):
            yield _Arx(grid, each)


def _companions(problem: Problem) -> list[Array]:
    """The other outputs that are most like this one, at its readings and no others."""
    time, filled = problem.time, []
    for values in (each[problem.used] for each in problem.companions):
        if (read := np.isfinite(values)).mean() > 0.9 and np.ptp(values[read]):
            filled.append(np.interp(time, time[read], values[read]))
    filled.sort(key=lambda values: -abs(np.cov(values, problem.readings)[0, 1]) / values.std())
    return filled[:_MOST_COMPANIONS]


class _Grid:
    """Samples by signals, as changes from the start."""

    def __init__(self, problem: Problem, readings: Array) -> None:
        self.problem, time = problem, problem.time
        self.time = grid = np.arange(math.ceil(problem.instants[-1]) + 1.0)
        y = np.transpose([np.interp(grid, time, each) for each in readings])
        first_move = min(source.first_move for source in problem.sources.values())
        self.y = y - y[: 1 + (int(first_move) if problem.starts_flat else 0)].mean(axis=0)
        moves = (source.moves for source in problem.sources.values())
        self.u = np.transpose([each.integral(grid + 1) - each.integral(grid) for each in moves])
        bounds = np.r_[-np.inf, time, np.inf]
        after = bounds.searchsorted(grid - 0.5)
        self._is_read = bounds[after] < grid + 0.5
        self._is_known = self._is_read | (bounds[after] - bounds[after - 1] <= _WIDEST_GAP)
        edges = [round(time[fold.start]) for fold in folds(len(time))[1:]]
        self.folds = [slice(*ends) for ends in zip([0, *edges], [*edges, None], strict=True)]

    def equations(self, n: int) -> Mask:
        """The samples that have a reading, and n known ones before it."""
        return np.asarray(self._is_read & _lagged(self._is_known[:, None], n + 1).all(axis=1))


class _Arx:
    """The coefficients for each split. `A` and `B` act from the right, on the newest lag first."""

    def __init__(self, grid: _Grid, structure: _Structure) -> None:
        n, m, problem, k = structure.n, structure.m, grid.problem, grid.y.shape[1]
        self.grid, self.m = grid, m
        self._inputs, past = _lagged(grid.u, m), _lagged(grid.y, n + 1)[:, k:]
        self._inputs[:, : len(problem.sources)] *= [
            source.min_delay < 0 for source in problem.sources.values()
        ]
        constant = np.full(len(past), not problem.at_rest)
        rows = np.c_[past, self._inputs, constant, grid.y] * grid.equations(n)[:, None]
        pole = structure.prefilter
        rows = filtered(np.sqrt([1 - pole**2]), np.array([1, -pole]), rows.T).T if pole else rows
        lags = np.r_[np.arange(1, n + 1).repeat(k), np.arange(m).repeat(len(problem.sources)), 0]
        ridge = np.diag(structure.ridge * lags.clip(1) ** (2 * structure.tapers))
        grams = np.array([rows[fold].T @ rows[fold] for fold in grid.folds])
        grams = np.array([grams[given].sum(axis=0)[:-k] for given in SPLITS])
        fits = np.linalg.solve(grams[..., :-k] + ridge, grams[..., -k:])
        self.A, self.B, self.c = np.split(fits, [n * k, -1], axis=1)
        radius = np.abs(np.linalg.eigvals(np.c_[self.A[0], np.eye(n * k, (n - 1) * k)])).max()
        self.slowest_lag = -1 / math.log(radius + 1e-100) if radius < 1 else math.inf
        self.settles = self.slowest_lag < problem.time[-1]

    def validated(self) -> Validated:
        """With its simulations."""
        problem, time = self.grid.problem, self.grid.time
        forced = self._inputs @ self.B + self.c
        drives = np.concatenate([forced, np.broadcast_to(self.c[:1], forced[:1].shape)])
        curves = _simulate(np.concatenate([self.A, self.A[:1]]), drives[:, None])[:, 0]
        curves = np.array([np.interp(problem.instants, time, each) for each in curves])
        return validated(problem, curves[:-1], curves[-1], self._steps)

    def _steps(self) -> Array:
        B = self.B[:JACKKNIFE].reshape(JACKKNIFE, self.m, -1, self.B.shape[2]).swapaxes(1, 2)
        length = min(math.ceil(_SETTLED * self.slowest_lag), self.grid.problem.longest_response)
        pulses = np.pad(B, ((0, 0), (0, 0), (1, length), (0, 0)))
        return _simulate(self.A[:JACKKNIFE], pulses.cumsum(axis=2))


def _lagged(x: Array | Mask, count: int) -> Array:
    """Each row beside those before it, newest first. Before the first are zeros."""
    windows = sliding_window_view(np.pad(x, ((count - 1, 0), (0, 0))), count, axis=0)
    return np.array(windows[..., ::-1].swapaxes(1, 2), dtype=float).reshape(len(x), -1)


def _simulate(A: Array, drives: Array) -> Array:
    """The first output, from rest. `drives` is by model, run, sample and output."""
    models, runs, samples, k = drives.shape
    with np.errstate(over="ignore", invalid="ignore"):  # a split's model may be unstable
        if k == 1:
            pairs = zip(A[..., 0], drives[..., 0], strict=True)
            first = np.array([filtered(np.ones(1), np.append(1, -a), x) for a, x in pairs])
        else:
            # Time runs backward here, so that the state is a slice.
            y = drives[:, :, ::-1].reshape(models, runs, -1)
            y = np.pad(y, ((0, 0), (0, 0), (0, A.shape[1])))
            for at in range(samples * k, 0, -k):
                y[..., at - k : at] += y[..., at : at + A.shape[1]] @ A
            first = y[..., (samples - 1) * k :: -k]
    return np.asarray(np.nan_to_num(first, nan=1e6).clip(-1e6, 1e6))
