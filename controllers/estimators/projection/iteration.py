"""Solves the optimal projection equations: sweep after sweep, each at a better projection.

A sweep's estimator proposes the next projection: G from what its state tells of s, and Gamma from
what of s its state should hold. At a solution that is the same projection again. Plain repetition
can creep or circle, so Anderson acceleration extrapolates, and the cost guards the step.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ....plants.arrays import Array
from ...status import Status
from .candidate import Candidate
from .continuation import PathPoint
from .gramians import pseudo_inverse
from .problem import ReductionProblem
from .projections import Projection
from .sweep import Sweep

_MEMORY = 9
_DAMPINGS = (1.0, 0.3, 0.1, 0.02)

_Spans = tuple[Array, Array]  # Gs and Gamma, in any bases of their spans


@dataclass(frozen=True)
class SweepRecord:
    """One accepted sweep."""

    cost: float  # of its estimator
    residual: float  # of the optimal projection equations
    path: tuple[PathPoint, ...]  # of the continuation


@dataclass(frozen=True)
class Solution:
    """The last sweep's estimator, which solves the equations if `status` is converged."""

    estimator: Candidate
    status: Status
    sweeps: tuple[SweepRecord, ...]
    rejections: tuple[str, ...]  # why each other projection was given up for a nearer one

    @property
    def residual(self) -> float:
        return self.sweeps[-1].residual


def solve_projection_equations(
    problem: ReductionProblem, start: Projection, tolerance: float, most_sweeps: int
) -> Solution:
    """Raise LinAlgError, with the reason, if not even the sweep at `start` has a solution."""
    sweep, rejections = Sweep(problem, start, tolerance / 10), list[str]()
    history: deque[tuple[_Spans, _Spans]] = deque(maxlen=_MEMORY)
    records, status = [_record(sweep)], Status.CONVERGED
    while sweep.residual > tolerance:
        if len(records) + len(rejections) >= most_sweeps:
            status = Status.ITERATION_LIMIT
            break
        projection, estimator = sweep.projection, sweep.estimator
        history.append(((projection.Gs, projection.Gamma), (estimator.Gs, estimator.Gamma)))
        if (following := _advance(sweep, history, rejections)) is None:
            status = Status.STALLED
            break
        sweep = following
        records.append(_record(sweep))
    return Solution(sweep.estimator, status, tuple(records), tuple(rejections))


def _record(sweep: Sweep) -> SweepRecord:
    return SweepRecord(sweep.estimator.cost, sweep.residual, sweep.path)


def _advance(
    sweep: Sweep, history: deque[tuple[_Spans, _Spans]], rejections: list[str]
) -> Sweep | None:
    """The first sweep that is better than this one, at ever more cautious steps."""
    chart = _Chart(sweep)
    try:
        steps = list(_steps(chart, history))
    except np.linalg.LinAlgError:
        rejections.append("the estimator does not use all its states")
        return None
    for step, is_extrapolated in steps:
        try:
            trial = Sweep(sweep.problem, chart.projection(step), sweep.accuracy, sweep)
        except np.linalg.LinAlgError as reason:
            rejections.append(str(reason))
            continue
        if _is_better(trial, sweep):
            while len(history) > 1 and not is_extrapolated:
                history.popleft()
            return trial
        rejections.append("the cost rose")
    return None


def _is_better(trial: Sweep, sweep: Sweep) -> bool:
    """Near a solution the cost is flat, and the residual tells more."""
    rise, cost = trial.estimator.cost - sweep.estimator.cost, sweep.estimator.cost
    if trial.residual < 0.9 * sweep.residual:
        return rise <= 1e-3 * cost
    return rise <= 1e-9 * cost + sweep.problem.rounding


def _steps(
    chart: "_Chart", history: Sequence[tuple[_Spans, _Spans]]
) -> Iterator[tuple[Array, bool]]:
    """Anderson's step and a part of it, then the proposed step and parts of that."""
    places = np.array([chart.coordinates(*place) for place, _ in history])
    proposals = np.array([chart.coordinates(*proposal) for _, proposal in history])
    plain = proposals - places
    if len(history) > 1:
        weighed = np.array([chart.weighed(step) for step in plain])
        changes = np.diff(weighed, axis=0)
        mixture = pseudo_inverse(changes @ np.diff(plain, axis=0).T) @ (changes @ plain[-1])
        step = plain[-1] - mixture @ np.diff(proposals, axis=0)
        # Where the cost is concave the extrapolation points uphill, at a saddle.
        step *= np.sign(step @ weighed[-1])
        yield from ((damping * step, True) for damping in _DAMPINGS[:2])
    yield from ((damping * plain[-1], False) for damping in _DAMPINGS)


class _Chart:
    """Coordinates for the projections near a sweep's own, which is the origin."""

    def __init__(self, sweep: Sweep) -> None:
        self._sweep, self._origin, self._k = sweep, sweep.projection, sweep.problem.persistent

    def coordinates(self, Gs: Array, Gamma: Array) -> Array:
        origin = self._origin
        dGs = Gs @ np.linalg.inv(origin.Gamma_s @ Gs) - origin.Gs
        dGamma = np.linalg.inv(Gamma @ origin.G) @ Gamma - origin.Gamma
        return np.append(dGs, dGamma[:, self._k :])

    def projection(self, step: Array) -> Projection:
        origin, (dGs, dGamma) = self._origin, self._parts(step)
        Gs, Gamma_s = origin.Gs + dGs, origin.Gamma_s + dGamma[self._k :]
        Gamma_s = np.asarray(np.linalg.solve(Gamma_s @ Gs, Gamma_s), dtype=float)
        return Projection(Gs, Gamma_s, origin.Y + dGamma[: self._k])

    def weighed(self, step: Array) -> Array:
        return np.append(*self._sweep.weighed(*self._parts(step)))

    def _parts(self, step: Array) -> tuple[Array, Array]:
        Gs = self._origin.Gs
        return step[: Gs.size].reshape(Gs.shape), step[Gs.size :].reshape(-1, len(Gs))
