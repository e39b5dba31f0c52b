"""The estimator of a given order with the least error variance."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ....plants.arrays import Array
from ...arguments import as_count
from ...status import Status
from .candidate import Candidate
from .continuation import PathPoint
from .descent import decrement, rebalanced
from .designer import NO_LOSS, Designer, Effort, Method, Reduction
from .estimation import EstimationProblem, WhitenedModel
from .projections import Starts

_MOST_SWEEPS = 100
_FEW_STATES = 12  # an estimator up to this order is cheap enough for many rival starts


@dataclass(frozen=True)
class ReducedEstimator:
    """xe(k+1) = Ae xe(k) + Be y(k), where Ce xe(k) estimates L x(k).

    `cost` is this estimator's own, whatever the `status`. Converged means a stationary point of
    the cost, which need not be the global minimum; no estimator costs less than `full_cost`.
    `iteration_limit` and `stalled` mean that polishing ended early. `numerical_error` means that
    two computations of the cost disagree, as they do if redundant sensors have next to no noise.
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
    method: Method = "truncation"  # what designed it; descent then polishes
    truncation_cost: float | None = None  # of the balanced truncation that it started from
    continuation_cost: float | None = None  # of the equations' own estimator, if they gave one
    residual: float | None = None  # of the optimal projection equations, at that estimator
    path: tuple[PathPoint, ...] = ()  # of the continuation from the Kalman filter
    failures: tuple[str, ...] = ()  # why the equations had no solution at a start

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
    `max_iterations` limits the sweeps of the equations, and the steps of each descent.
    """
    order, max_iterations = as_count("order", order), as_count("max_iterations", max_iterations)
    problem = EstimationProblem.of(A, C, V1, V2, L)
    model = problem.model()
    if order >= len(problem.A):
        return _kalman_filter(problem, model)
    designer = Designer(model.problem, effort_for(order, max_iterations))
    reduction = designer.design(order)
    result = _checked(problem, model, designer, reduction, order)
    if result.status == Status.NUMERICAL_ERROR:
        truncation = replace(
            reduction, estimator=designer.truncation(order)[1], method="truncation"
        )
        fallback = replace(
            _checked(problem, model, designer, truncation, order), status=result.status
        )
        return min(result, fallback, key=lambda estimator: estimator.cost)
    return result


def effort_for(order: int, max_iterations: int) -> Effort:
    """Arrays are designed once and for good, so the search is thorough."""
    return Effort(
        residual=1e-5,
        sweeps=min(max_iterations, _MOST_SWEEPS),
        tolerance=1e-14,
        steps=max_iterations,
        quick_steps=10,
        rivals=11 if order <= _FEW_STATES else 5,
    )


def _checked(
    problem: EstimationProblem,
    model: WhitenedModel,
    designer: Designer,
    reduction: Reduction,
    order: int,
) -> ReducedEstimator:
    """Return to the caller's units, and find the cost again there by another method."""
    candidate, solution = rebalanced(reduction.estimator), reduction.solution
    Ae, from_y = np.hsplit(candidate.dynamics, [candidate.order])
    Be, G, Gamma = from_y @ model.whitening, candidate.Gs, candidate.Gamma
    Ce = model.problem.L @ G
    cost = problem.cost(Ae, Be, Ce)
    status = _status(candidate, cost, reduction.status)
    if status == Status.CONVERGED:
        Gamma = np.linalg.pinv(Gamma @ G) @ Gamma
    spare, none = (0, order - len(Ae)), (0, 0)
    return ReducedEstimator(
        Ae=np.pad(Ae, spare),
        Be=np.pad(Be, (spare, none)),
        Ce=np.pad(Ce, (none, spare)),
        G=np.pad(model.embedding @ G, (none, spare)),
        Gamma=np.pad(Gamma @ model.restriction, (spare, none)),
        cost=cost,
        full_cost=model.problem.full_cost,
        minimal_order=designer.minimal_order,
        status=status,
        method=reduction.method,
        truncation_cost=reduction.truncation_cost,
        continuation_cost=solution.estimator.cost if solution else None,
        residual=solution.residual if solution else None,
        path=solution.sweeps[0].path if solution else (),
        failures=reduction.failures,
    )


def _status(candidate: Candidate, checked_cost: float, of_descent: Status) -> Status:
    if abs(checked_cost - candidate.problem.full_cost) <= NO_LOSS * checked_cost:
        return Status.CONVERGED  # at the lower bound, whatever the descent made of it
    if abs(checked_cost - candidate.cost) > 1e-7 * checked_cost + 1e3 * candidate.rounding:
        return Status.NUMERICAL_ERROR
    left_to_gain = min(candidate.excess, decrement(candidate))
    is_stationary = left_to_gain <= NO_LOSS * candidate.cost + candidate.rounding
    return Status.CONVERGED if is_stationary else of_descent


def _kalman_filter(problem: EstimationProblem, model: WhitenedModel) -> ReducedEstimator:
    whitened, identity = model.problem, np.eye(len(problem.A))
    Be = model.embedding @ whitened.kalman.gain @ model.whitening
    Ae, full_cost = problem.A - Be @ problem.C, whitened.full_cost
    cost, minimal_order = problem.cost(Ae, Be, problem.L), Starts(whitened).minimal_order
    agrees = abs(cost - full_cost) <= 1e-7 * cost + whitened.rounding
    status = Status.CONVERGED if agrees else Status.NUMERICAL_ERROR
    return ReducedEstimator(
        Ae, Be, problem.L, identity, identity.copy(), cost, full_cost, minimal_order, status
    )
