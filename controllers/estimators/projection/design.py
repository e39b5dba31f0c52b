"""The estimator of a given order with the least error variance."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ....plants.arrays import Array
from ...arguments import as_count
from ...status import Status
from .candidate import ProjectedFilter
from .descent import decrement, descend, rebalanced
from .estimation import EstimationProblem, WhitenedModel
from .starts import projection_sweeps, random_projections, truncations

SCREENING_TOLERANCE = 1e-8
_SCREENING_STEPS = 30
_FINAL_TOLERANCE = 1e-14
_CONVERGED = 1e-9  # the share of the cost that may seem left to gain in a converged design


@dataclass(frozen=True)
class ReducedEstimator:
    """xe(k+1) = Ae xe(k) + Be y(k), where Ce xe(k) estimates L x(k).

    `cost` is this estimator's own, whatever the `status`. Converged means a stationary point of
    the cost, which need not be the global minimum; no estimator costs less than `full_cost`.
    """

    Ae: Array
    Be: Array
    Ce: Array
    G: Array  # (n, order): G xe estimates x, and Ce = L G
    Gamma: Array  # (order, n): xe estimates Gamma x, and tau = G Gamma
    cost: float
    full_cost: float  # of the Kalman filter
    minimal_order: int  # of the Kalman filter; states beyond it are left at zero
    status: Status

    @property
    def order(self) -> int:
        return len(self.Ae)

    @property
    def loss(self) -> float:
        """The share by which the cost exceeds the Kalman filter's."""
        return max(self.cost / self.full_cost - 1, 0.0) if self.full_cost else 0.0


def reduced_order_estimator(
    A: ArrayLike,
    C: ArrayLike,
    V1: ArrayLike,
    V2: ArrayLike,
    order: int,
    L: ArrayLike | None = None,
    *,
    max_iterations: int = 1000,
) -> ReducedEstimator:
    """Design the estimator with `order` states that minimises E |L x - Ce xe|^2.

    The system is x+ = A x + w, y = C x + v, with A (n, n) stable and C (m, n). The white noises
    w and v are independent, with covariances V1 (semidefinite) and V2 (definite). L is (q, n),
    by default the identity. An order of n or more gives the Kalman filter, with n states.
    `max_iterations` limits the descent from each start.
    """
    order, max_iterations = as_count("order", order), as_count("max_iterations", max_iterations)
    problem = EstimationProblem.of(A, C, V1, V2, L)
    return design(problem, problem.model(), order, max_iterations)


def design(
    problem: EstimationProblem, model: WhitenedModel, order: int, max_iterations: int = 1000
) -> ReducedEstimator:
    if order >= len(problem.A):
        return _kalman_filter(problem, model)
    starts = truncations(model, min(order, model.minimal_order))
    fallback = starts[0]
    if 0 < order < model.minimal_order and fallback.excess > model.rounding:
        starts += sorted(projection_sweeps(model, order), key=lambda start: start.excess)[:1]
        starts += random_projections(model, order, count=8 if order <= 12 else 2)

    steps = min(_SCREENING_STEPS, max_iterations)
    screened = [descend(start, SCREENING_TOLERANCE, steps)[0] for start in starts]
    # A later start must win by more than rounding error.
    least = min(candidate.excess for candidate in screened) + model.rounding
    best = next(candidate for candidate in screened if candidate.excess <= least)
    best, status = descend(best, _FINAL_TOLERANCE, max_iterations - steps)
    if min(best.excess, decrement(best)) <= _CONVERGED * best.cost + model.rounding:
        status = Status.CONVERGED
    result = _checked(problem, rebalanced(best), order, status)
    if result.status == Status.NUMERICAL_ERROR:
        truncated = _checked(problem, fallback, order, result.status)
        return min(result, truncated, key=lambda estimator: estimator.cost)
    return result


def _checked(
    problem: EstimationProblem, candidate: ProjectedFilter, order: int, status: Status
) -> ReducedEstimator:
    """Return to the caller's units, and find the cost again there by another method."""
    model = candidate.model
    Ae, Be = candidate.Ae, candidate.Be @ model.whitening
    cost = problem.cost(Ae, Be, candidate.Ce)
    if abs(cost - model.full_cost) <= _CONVERGED * cost:
        status = Status.CONVERGED  # at the lower bound, whatever the descent made of it
    elif abs(cost - candidate.cost) > 1e-7 * cost + 1e3 * model.rounding:
        status = Status.NUMERICAL_ERROR
    Gamma = candidate.Gamma
    if status == Status.CONVERGED:
        Gamma = np.linalg.pinv(Gamma @ candidate.G) @ Gamma
    spare, none = (0, order - len(Ae)), (0, 0)
    return ReducedEstimator(
        Ae=np.pad(Ae, spare),
        Be=np.pad(Be, (spare, none)),
        Ce=np.pad(candidate.Ce, (none, spare)),
        G=np.pad(model.embedding @ candidate.G, (none, spare)),
        Gamma=np.pad(Gamma @ model.restriction, (spare, none)),
        cost=cost,
        full_cost=model.full_cost,
        minimal_order=model.minimal_order,
        status=status,
    )


def _kalman_filter(problem: EstimationProblem, model: WhitenedModel) -> ReducedEstimator:
    Be = model.embedding @ model.gain @ model.whitening
    Ae, n = problem.A - Be @ problem.C, len(problem.A)
    cost = problem.cost(Ae, Be, problem.L)
    agrees = abs(cost - model.full_cost) <= 1e-7 * cost + model.rounding
    status = Status.CONVERGED if agrees else Status.NUMERICAL_ERROR
    return ReducedEstimator(
        Ae, Be, problem.L, np.eye(n), np.eye(n), cost, model.full_cost, model.minimal_order, status
    )
