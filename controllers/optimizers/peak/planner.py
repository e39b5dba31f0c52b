"""Peak tracking on a receding horizon, with what it takes to settle without offset or chatter."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ....plants.arrays import Array, Indices, as_array
from ...status import Status
from .limits import FAR, ROUNDING, check_order, checked_limits, non_negative, per_item
from .problem import axes, checked_count, checked_model

_TOLERANCE = 1e-7
_MAX_ITERATIONS = 100


@dataclass(frozen=True)
class PeakPlan:
    """The best plan found. It meets the limits whatever the status, unless it overflowed."""

    status: Status
    u: Array  # (moves, m); apply u[0]
    peak: float  # the largest of `errors`, from each output's `peak_from` on
    errors: Array  # (horizon, outputs): the weighted worst-case distance from the band
    cost: float  # the root of the objective
    lower_bound: float
    iterations: int


class PeakPlanner:
    """Plans for x+ = A x + B u, y = (C[0] + sum(rho_i C[i])) x. C is (1 + p, outputs, n).

    With e the weighted worst-case distance of an output from its band, a plan minimises

        horizon peak(e)^2 + sum(e^2) + sum(move_weights du^2).

    An output counts in the peak from step `peak_from` on: by default, once its dead times and
    inverse responses are over. Uncertainty acts on the change of the state from now. The input is
    held after `moves` steps.
    """

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        C: ArrayLike,
        horizon: int,
        moves: int,
        *,
        weights: ArrayLike = 1.0,
        move_weights: ArrayLike | None = None,
        peak_from: ArrayLike | None = None,
    ) -> None:
        from .program import TrackingProgram

        A, B, C = checked_model(A, B, C)
        N, (n, m), outputs = checked_count("horizon", horizon), B.shape, C.shape[1]
        self._moves = checked_count("moves", moves, N)
        self._weights = non_negative("weights", weights, outputs)
        rows = C.transpose(1, 0, 2) * self._weights[:, None, None]
        self._response = _free_response(A, B, rows, N)
        steps = self._response[..., n:]
        largest = np.abs(steps[:, 0]).max(axis=(0, 1))
        self._gains = np.where(largest > 0, largest, 1.0)
        if move_weights is None:
            # The least weight with which no single step's error calls for more than a static move.
            move_weights = N * self._gains**2 / 4
        self.move_weights = non_negative("move_weights", move_weights, m)
        self.peak_from = (
            _reachable_from(steps) if peak_from is None else _steps(peak_from, outputs, N)
        )
        self._in_peak = np.arange(1, N + 1) >= self.peak_from[:, None]
        self._program = TrackingProgram(
            A, B, np.concatenate((math.sqrt(N) * rows, rows)), N, self._moves,
            shared=outputs, hold=True, move_costs=self.move_weights,
        )  # fmt: skip

    def plan(
        self,
        x: ArrayLike,
        u_previous: ArrayLike,
        y_min: ArrayLike,
        y_max: ArrayLike,
        *,
        u_min: ArrayLike = -math.inf,
        u_max: ArrayLike = math.inf,
        max_move: ArrayLike = math.inf,
        known: ArrayLike = 0.0,
        known_directions: ArrayLike | None = None,
    ) -> PeakPlan:
        """Plan from the state x. A setpoint is a band with y_min = y_max; a limit may be infinite.

        `known` is added to the predicted outputs: the bias, and what measured disturbances do.
        It and the band are one number, (outputs,) or (horizon, outputs). `known_directions`
        (horizon, p, outputs) is the change from now that those disturbances make in each C[i] x.
        An input beyond its limits returns to them as fast as `max_move` allows.
        """
        N, m = self._response.shape[2], len(self._gains)
        x = as_array("x", x, (self._response.shape[3] - m,))
        u_previous = per_item("u_previous", u_previous, m)
        limits = checked_limits(m, u_min, u_max, max_move)
        free, size = self._predict(x, u_previous, known, known_directions)
        lower, upper = self._band(y_min, y_max, free)
        errors = _errors(0.0, lower, upper)
        outside = np.maximum(np.maximum(limits.lower - u_previous, u_previous - limits.upper), 0.0)
        error = max(errors.max(), outside @ self._gains)
        if error <= ROUNDING * size and not outside.any():
            return self._report(
                Status.OPTIMAL, np.tile(u_previous, (self._moves, 1)), errors, 0, 0.0
            )
        program, outputs = self._program, len(free)
        for side, edge, far in ((program.lower, lower, -FAR), (program.upper, upper, FAR)):
            side[:outputs], side[outputs:] = math.sqrt(N) * edge, edge
            side[:outputs, 0][~self._in_peak] = far
            np.clip(side, -FAR, FAR, out=side)
        found = program.solve(
            np.zeros_like(x), limits, u_previous, u_previous, error / self._gains,
            math.sqrt(N) * max(size, error), _TOLERANCE, _MAX_ITERATIONS,
        )  # fmt: skip
        errors = _errors(found.y[outputs:], lower, upper)
        return self._report(
            found.status, found.u, errors, found.iterations, found.lower_bound, found.cost
        )

    def _predict(
        self, x: Array, u: Array, known: ArrayLike, known_directions: ArrayLike | None
    ) -> tuple[Array, float]:
        """Return the weighted signals (outputs, 1 + p, N) if u is held, and their size."""
        outputs, width, N, _ = self._response.shape
        free = self._response @ np.concatenate((x, u))
        size = np.abs(free).max()
        free[:, 0] += self._weights[:, None] * self._over_horizon("known", known)
        if known_directions is not None:
            changes = as_array("known_directions", known_directions, (N, width - 1, outputs))
            free[:, 1:] += self._weights[:, None, None] * changes.T
        return free, float(max(size, np.abs(free).max()))

    def _band(self, y_min: ArrayLike, y_max: ArrayLike, free: Array) -> tuple[Array, Array]:
        """Return the limits on what the moves add to each signal."""
        low = self._over_horizon("y_min", y_min, allow_infinite=True)
        high = self._over_horizon("y_max", y_max, allow_infinite=True)
        check_order("y_min", low, "y_max", high)
        lower, upper, counts = -free, -free, self._weights > 0
        lower[counts, 0] += self._weights[counts, None] * low[counts]
        upper[counts, 0] += self._weights[counts, None] * high[counts]
        lower[~counts, 0], upper[~counts, 0] = -np.inf, np.inf
        return lower, upper

    def _over_horizon(self, name: str, value: ArrayLike, *, allow_infinite: bool = False) -> Array:
        outputs, _, N, _ = self._response.shape
        if axes(value) == 2:
            return as_array(name, value, (N, outputs), allow_infinite=allow_infinite).T
        return per_item(name, value, outputs, allow_infinite=allow_infinite)[:, None].repeat(N, 1)

    def _report(
        self,
        status: Status,
        u: Array,
        errors: Array,
        iterations: int,
        bound: float,
        cost: float | None = None,
    ) -> PeakPlan:
        peak = float(errors[self._in_peak].max())
        if cost is None:
            cost = math.sqrt(errors.shape[1] * peak**2 + np.square(errors).sum())
        return PeakPlan(status, u, peak, errors.T, cost, bound, iterations)


def _errors(change: Array | float, lower: Array, upper: Array) -> Array:
    return np.asarray(np.maximum(np.maximum(change - upper, lower - change).sum(axis=1), 0.0))


def _free_response(A: Array, B: Array, rows: Array, N: int) -> Array:
    """Map (x, a held u) to the signals (outputs, 1 + p, N), the directions less their value now."""
    n, m = B.shape
    response, F = np.empty((*rows.shape[:2], N, n + m)), np.hstack((A, B))
    current = np.concatenate((rows, np.zeros((*rows.shape[:2], m))), axis=-1)
    with np.errstate(over="ignore", invalid="ignore"):
        for t in range(N):
            response[:, :, t] = current[..., :n] @ F
            response[:, :, t, n:] += current[..., n:]
            current = response[:, :, t]
    if not np.abs(response).max() < math.sqrt(FAR):
        raise ValueError(f"horizon must be shorter than {N}: A is so unstable that y overflows")
    response[:, 1:, :, :n] -= rows[:, 1:, None]
    return response


def _reachable_from(steps: Array) -> Indices:
    """Return, for each output, the step from which every input surely moves it the final way.

    `steps` holds the step responses (outputs, 1 + p, N, m). A channel that is not sure even at
    the end has no say.
    """
    nominal, doubt = steps[:, 0], np.abs(steps[:, 1:]).sum(axis=1)
    is_sure = nominal * np.sign(nominal[:, -1:]) - doubt > 1e-9 * np.abs(nominal[:, -1:])
    is_waiting = (~is_sure & is_sure[:, -1:]).any(axis=2)
    return np.asarray(1 + (is_waiting * np.arange(1, nominal.shape[1] + 1)).max(axis=1))


def _steps(peak_from: ArrayLike, outputs: int, N: int) -> Indices:
    steps = per_item("peak_from", peak_from, outputs)
    return np.array(
        [checked_count("peak_from", int(t) if t % 1 == 0 else t, N) for t in steps.tolist()]
    )
