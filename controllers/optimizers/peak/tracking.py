"""`solve_peak_tracking`: the open-loop problem of Vandenberghe, Boyd and Nouralishahi."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ....plants.arrays import Array, as_array
from ...arguments import as_choice, as_count, as_flag, as_fraction, as_weights, per_item
from ...status import Status
from .limits import FAR, checked_limits
from .open_loop import OpenLoopPlan, OpenLoopProblem, by_step, checked_model, data_size, input_units


@dataclass(frozen=True)
class PeakSolution:
    """The best inputs found, which meet their limits unless the problem is infeasible.

    Whatever the status, the optimum lies between `lower_bound` and `cost`. Where an input has no
    limit, `lower_bound` covers only plans up to ten times as large as the solver's own.
    For any inputs, cost >= sum(multipliers * weights * (c_i'x(t) - [i = 0] y_des(t))).
    """

    status: Status
    u: Array  # (M, m)
    peak: float  # the largest of `errors`
    cost: float  # the objective at `u`: the peak, or the sum of `errors`
    lower_bound: float
    iterations: int
    errors: Array  # (N, outputs): the weighted worst-case error of `u` at steps 1..N
    multipliers: Array  # (N, 1 + p, outputs): the dual solution behind `lower_bound`


def solve_peak_tracking(
    A: ArrayLike,
    B: ArrayLike,
    C: ArrayLike,
    x0: ArrayLike,
    y_des: ArrayLike,
    control_horizon: int,
    *,
    u_min: ArrayLike = -1.0,
    u_max: ArrayLike = 1.0,
    hold: bool = False,
    max_move: ArrayLike = math.inf,
    u_previous: ArrayLike = 0.0,
    weights: ArrayLike = 1.0,
    objective: Literal["peak", "l1"] = "peak",
    uncertainty: Literal["box", "ellipsoid"] = "box",
    tolerance: float = 1e-6,
    max_iterations: int = 200,
) -> PeakSolution:
    """Find the inputs with the least worst-case peak of |y(t) - y_des(t)| over t = 1..N.

    The model is x(t+1) = A x(t) + B u(t) and y = (c_0 + sum(rho_i c_i))' x, with every |rho_i| <= 1
    (`box`) or ||rho|| <= 1 (`ellipsoid`). C has the rows c_0..c_p, and y_des has length N. For
    several outputs, C is (1 + p, outputs, n), y_des is (N, outputs), and `weights` scale errors.

    After `control_horizon` steps the input is zero or, with `hold`, keeps its last value.
    `max_move` limits each change, the first being from `u_previous`, and needs `hold`. A limit is
    one number or one for each input, and may be infinite. `l1` minimises the sum of the worst-case
    errors instead of their peak. The ellipsoid is a cone program, which is slower to solve.

    The status is `optimal` only if the cost is proven to be within the relative `tolerance` of the
    least possible, or within rounding of zero. With `iteration_limit` or `stalled` the gap stayed
    wider. Expect `stalled` if an unstable A grows about 1e8 times over the horizon, or if unlimited
    inputs must invert a zero outside the unit circle. `numerical_error` is an overflow, and
    `infeasible` means that the first move cannot reach the limits.
    """
    A, B, C = checked_model(A, B, C)
    (n, m), outputs = B.shape, C.shape[1]
    y_des = by_step("y_des", y_des, None, outputs)
    if len(y_des) == 0:
        raise ValueError("y_des must have at least one step, but is empty")
    weights = as_weights("weights", weights, outputs)
    problem = OpenLoopProblem(
        A, B, C.transpose(1, 0, 2) * weights[:, None, None], as_array("x0", x0, (n,)),
        (y_des * weights).T, as_count("control_horizon", control_horizon, 1, len(y_des)),
        checked_limits(m, u_min, u_max, max_move), per_item("u_previous", u_previous, m),
        as_flag("hold", hold), as_choice("objective", objective, "peak", "l1"),
    )  # fmt: skip
    as_choice("uncertainty", uncertainty, "box", "ellipsoid")
    max_iterations = as_count("max_iterations", max_iterations, 1)
    tolerance = as_fraction("tolerance", tolerance)
    if not hold and problem.limits.max_move.min() < math.inf:
        raise ValueError("max_move needs hold=True: otherwise the input drops to zero in one move")
    if hold and _cannot_reach_limits(problem):
        return _infeasible(problem)
    if uncertainty == "ellipsoid" and len(C) > 2:  # With one parameter the two sets are the same.
        from .ellipsoid import solve_by_cones as method
    else:
        method = _solve_by_riccati
    status, iterations, bound, u, errors, multipliers = method(problem, tolerance, max_iterations)
    peak = float(errors.max())
    cost = peak if objective == "peak" else float(errors.sum())
    multipliers = multipliers.transpose(2, 1, 0).copy()
    return PeakSolution(status, u, peak, cost, min(bound, cost), iterations, errors.T, multipliers)


def _solve_by_riccati(
    problem: OpenLoopProblem, tolerance: float, max_iterations: int
) -> OpenLoopPlan:
    """Take the quick way, and if that stalls, the careful one."""
    quick = _attempt(problem, tolerance, max_iterations, cautious=False)
    if quick.status is not Status.STALLED or quick.iterations == max_iterations:
        return quick
    careful = _attempt(problem, tolerance, max_iterations - quick.iterations, cautious=True)
    better = careful if careful.status is Status.OPTIMAL else quick
    return better._replace(iterations=quick.iterations + careful.iterations)


def _attempt(
    problem: OpenLoopProblem, tolerance: float, max_iterations: int, *, cautious: bool
) -> OpenLoopPlan:
    from .program import Shape, Start, TrackingProgram

    A, B, C, x0, y_des, M, limits, u_previous, hold, objective = problem
    (outputs, width, n), N = C.shape, y_des.shape[1]
    edges, shared = width * np.arange(outputs + 1), outputs if objective == "peak" else 0
    program = TrackingProgram(A, B, C.reshape(-1, n), Shape(N, M, edges, shared, hold))
    program.sides[:, ::width], program.x0[:] = y_des, x0
    size = data_size(problem)
    # Between limits that are even about zero, the start is zero and the units play no part.
    is_even = not hold and all(
        0 < high == -low < FAR for low, high in zip(*limits[:2], strict=True)
    )
    units = limits.upper if is_even else input_units(problem, size)
    start = Start(u_previous, np.zeros(len(units)), units, size)
    found = program.solve(limits, start, tolerance, max_iterations, cautious=cautious)
    if math.isfinite(found.cost):
        errors = np.abs(found.y - program.sides[0]).reshape(outputs, width, N).sum(axis=1)
    else:
        errors = np.full((outputs, N), np.inf)
    multipliers = found.multipliers.reshape(outputs, width, N)
    return OpenLoopPlan(
        found.status, found.iterations, found.lower_bound, found.u, errors, multipliers
    )


def _cannot_reach_limits(problem: OpenLoopProblem) -> bool:
    (lower, upper, max_move), u = problem.limits, problem.u_previous
    return bool(((u + max_move < lower) | (u - max_move > upper)).any())


def _infeasible(problem: OpenLoopProblem) -> PeakSolution:
    (outputs, N), width = problem.y_des.shape, problem.C.shape[1]
    u = np.full((problem.M, problem.B.shape[1]), np.nan)
    errors, multipliers = np.full((N, outputs), np.nan), np.full((N, width, outputs), np.nan)
    return PeakSolution(Status.INFEASIBLE, u, math.nan, math.nan, math.inf, 0, errors, multipliers)
