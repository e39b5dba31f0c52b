"""The constrained plan for one set of goals, solved as a least-distance QP.

Input limits are hard. An output limit is soft or firm at each step on its own, so that a violation
which no move can prevent loosens nothing else.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ....plants.arrays import Array, Mask, in_order
from ....plants.signals import Signals
from ...goals import Goals
from ...parts import Instant, Plan, Shortfall, SolveError
from ...solvers.firm import FirmLeastDistance
from ...solvers.least_distance import LeastDistance
from ...solvers.screening import StoredRows
from ...status import Status
from ..plans import output_limits
from .prediction import Prediction

_UNREACHABLE = 1e-9
_GIVEN_UP, _FAR = 1e-6, 1e4  # of an output's reach
_FEW_ROWS = 300  # of output limits, which DAQP then takes all at once


class Planner:
    """Holds the bounds and the softness of the rows of w that count, and the solvers' warm starts.

    A small plan is `tabulated`: its unconstrained optimum is then one product.
    """

    def __init__(
        self,
        signals: Signals,
        prediction: Prediction,
        goals: Goals,
        limited_ahead: Mask | None,
        *,
        tabulated: bool,
        has_target: bool,
    ) -> None:
        self._names, self._has_target = signals.y.names, has_target
        self._prediction, self._layout = prediction, (layout := prediction.layout)
        self._inputs = np.array([goals.input_lower, goals.input_upper])
        self._outputs = np.array([goals.output_lower, goals.output_upper])
        self._moves, self._nominal = goals.move_limits * [[-1], [1]], signals.u.nominal
        self._may_lag = bool(np.isfinite(self._inputs).any() and goals.limits_moves)

        # Inside a dead time no move reaches an output, and its row is all zeros.
        self._output_rows, self._shown = prediction.outputs, prediction.shown
        squares = prediction.rows.squares[self._output_rows].reshape(-1, layout.horizon)
        self._reachable = squares > _UNREACHABLE**2 * squares.max(axis=1, keepdims=True)
        self._all_bounds = self._stated_bounds()

        counts = np.isfinite(self._all_bounds[0]) | np.isfinite(self._all_bounds[1])
        limited = np.isfinite(self._outputs).any(axis=0)
        if limited_ahead is not None:
            inputs, outputs = np.split(limited_ahead, [len(self._nominal)])
            counts[layout.inputs] |= inputs.repeat(layout.blocks)
            counts[self._output_rows] |= (self._reachable & outputs[self._shown, None]).ravel()
            limited |= outputs
        rows, matrix, next_period = np.arange(len(counts)), prediction.rows, None
        if np.count_nonzero(counts[self._output_rows]) <= _FEW_ROWS:
            rows = rows[counts]
            matrix = StoredRows(matrix.take(rows))
        else:
            next_period = np.append(layout.next_period, rows[layout.outputs.start :])
            runs = rows[self._output_rows].reshape(-1, layout.horizon)
            next_period[runs[:, :-1]] = runs[:, 1:]
        self._rows, self._bounds = rows, self._all_bounds.take(rows, axis=1)
        softness, ranks, runs = self._kinds_of_rows(signals, limited)[:, rows]
        self._solver = FirmLeastDistance(matrix, softness, ranks, runs.astype(np.intp), next_period)
        self._table, self._was_constrained = None, False
        self._last: tuple[Array, Array | None] | None = None  # p and t
        if tabulated:
            first = layout.input_scales[:, None] * prediction.table[layout.first_inputs]
            self._table = np.vstack([first, prediction.table[rows]])

    def solve(self, p: Array, now: Instant) -> Array:
        """The first inputs of the best plan. What it gives up goes into `now.passed_limits`."""
        self._last = None
        try:
            return self._first_inputs(p, now)
        except SolveError:
            if (nearer := self._with_nearer_reference(p)) is None:
                raise
            return self._first_inputs(nearer, now)

    def last_plan(self) -> Callable[[], Plan] | None:
        """See `Optimizer.last_plan`."""
        if self._last is None:
            return None
        p, t = self._last
        return partial(self._prediction.plan, p, None if t is None else t.copy())

    def _with_nearer_reference(self, p: Array) -> Array | None:
        """A setpoint may be so far away that its round-off hides the limits. None if none is."""
        layout, nearer = self._layout, p.copy()
        known = layout.split(nearer)
        outputs = self._prediction.free(known)[layout.outputs][:: layout.horizon]
        lower, upper = np.add.outer([-_FAR, _FAR], outputs) * layout.reach
        np.clip(known.reference, lower, upper, out=known.reference)
        return None if np.array_equal(nearer, p) else nearer

    def _first_inputs(self, p: Array, now: Instant) -> Array:
        inputs, values = self._unconstrained(p)
        room = self._bounds_for(now) - values
        if not self._was_constrained and LeastDistance.allows_origin(room):
            self._last = p, None
            return inputs
        t, _ = self._shortest(room, now)
        self._was_constrained, self._last = bool(np.count_nonzero(t)), (p, t)
        inputs += self._prediction.first_move.dot(t)
        return inputs

    def nearest(self, p: Array, now: Instant, plan: Array) -> tuple[Array, Array | None]:
        """The plan nearest to `plan` (blocks, inputs) that keeps the limits.

        Then its excess over the firm limits, as (outputs, horizon), if it has any.
        """
        prediction, layout = self._prediction, self._layout
        w = prediction.following(layout.split(p), plan)
        t, excess = self._shortest(self._bounds_for(now) - w[self._rows], now)
        return plan + layout.by_block(prediction.input_rows.dot(t)), excess

    def _shortest(self, room: Array, now: Instant) -> tuple[Array, Array | None]:
        status, t, by_row = self._solver.solve(room)
        if status is not Status.OPTIMAL:
            raise SolveError(f"The QP ended with {status}.")
        now.passed_limits = ()
        if by_row is None or np.abs(by_row).max() <= _GIVEN_UP:
            return t, None
        layout, whole = self._layout, np.zeros(self._all_bounds.shape[1])
        whole[self._rows] = by_row
        excess = whole[self._output_rows].reshape(-1, layout.horizon)
        excess *= layout.reach[self._shown, None]
        ends = np.zeros((2, len(layout.reach)))
        np.minimum.at(ends[0], self._shown, excess.min(axis=1))
        np.maximum.at(ends[1], self._shown, excess.max(axis=1))
        worst: Array = np.where(ends.sum(axis=0) < 0, ends[0], ends[1])
        passed = np.flatnonzero(np.abs(worst) > _GIVEN_UP * layout.reach)
        now.passed_limits = [_passed(self._names[i], worst[i]) for i in passed.tolist()]
        return t, excess

    def _unconstrained(self, p: Array) -> tuple[Array, Array]:
        """The first inputs, and the rows that count, at the unconstrained optimum."""
        layout = self._layout
        if self._table is not None:
            values, m = self._table.dot(p[: self._table.shape[1]]), len(layout.input_scales)
            return values[:m], values[m:]
        w = self._prediction.unconstrained(layout.split(p))
        return layout.input_scales * w[layout.first_inputs], w[self._rows]

    def _stated_bounds(self) -> Array:
        """The lower and the upper bound on every row of w."""
        layout = self._layout
        bounds = np.outer([-np.inf, np.inf], np.ones(len(self._prediction.weights)))
        coupled = layout.couplings.room(self._nominal, self._inputs)
        for side in range(2):
            limits = self._inputs[side], self._moves[side], coupled[side], self._outputs[side]
            bounds[side, : len(layout.scales)] = layout.spread(*limits) / layout.scales
        self._set_output_bounds(bounds, self._outputs[:, None])
        return bounds

    def _kinds_of_rows(self, signals: Signals, limited: Mask) -> Array:
        """Each row's softness; its rank if it is firm, or else 0; and its run, or else -1."""
        layout, stated, shown = self._layout, self._prediction.tuning.softness, self._shown
        ranks = signals.y.field("rank") * (limited & (stated == 0))
        softness = stated / layout.reach**2 * np.bincount(shown)  # an output's runs share its cost
        kinds = np.outer([0.0, 0.0, -1.0], np.ones(len(self._prediction.weights)))
        by_run = np.array([softness[shown], ranks[shown], np.arange(len(shown))])
        kinds[:, self._output_rows] = by_run.repeat(layout.horizon, axis=1)
        return kinds

    def _bounds_for(self, now: Instant) -> Array:
        walks, moved = (
            self._must_walk(now),
            output_limits(now, self._has_target, self._layout.reach),
        )
        if not walks and moved is None:
            return self._bounds
        bounds, layout = self._all_bounds.copy(), self._layout
        if walks:
            limits, reached = self._walk(now)
            coupled = layout.couplings.room(self._nominal, reached) / layout.coupling_scales
            bounds[:, layout.inputs] = (limits / layout.input_scales).swapaxes(1, 2).reshape(2, -1)
            bounds[:, layout.coupled] = coupled.swapaxes(1, 2).reshape(2, -1)
        if moved is not None:
            self._set_output_bounds(bounds, moved)
        return bounds.take(self._rows, axis=1)

    def _must_walk(self, now: Instant) -> bool:
        """Whether the inputs are outside limits, now or ahead, that may take some moves to meet."""
        limits, previous, couplings = self._inputs, now.previous, self._layout.couplings
        if now.future_limits is not None:
            return True
        if self._may_lag and not in_order(limits[0], previous, limits[1]):
            return True
        return couplings.has_sums and bool(couplings.excess(previous + self._nominal).any())

    def _walk(self, now: Instant) -> tuple[Array, Array]:
        """The inputs' limits in each block, and the range that they can reach there.

        A limit that has moved past an input gives way, as far as the move limit demands.
        """
        limits = self._limits_by_block(now)
        reached, last = np.empty_like(limits), np.array([now.previous] * 2)
        for own, within in zip(limits.swapaxes(0, 1), reached.swapaxes(0, 1), strict=True):
            lowest, highest = last + self._moves
            own[:] = np.minimum(own[0], highest), np.maximum(own[1], lowest)
            last = within[:] = np.clip(own, lowest, highest)
        for k in reversed(range(self._layout.blocks - 1)):  # what is to come needs its run-up
            reached[:, k] = np.clip(reached[:, k], *(reached[:, k + 1] - self._moves[::-1]))
        return limits, reached

    def _limits_by_block(self, now: Instant) -> Array:
        """An input is held for a block, so it has the tightest limits of all those periods."""
        present, starts = self._inputs[:, None], self._layout.block_starts
        if now.future_limits is None:
            return present.repeat(len(starts), axis=1)
        lower, upper = np.hstack([present, now.future_limits[:, :-1, : len(now.previous)]])
        # Where those leave no room, the block's first period decides.
        tightest = np.clip(np.maximum.reduceat(lower, starts), lower[starts], upper[starts])
        return np.array([tightest, np.maximum(np.minimum.reduceat(upper, starts), tightest)])

    def _set_output_bounds(self, bounds: Array, limits: Array) -> None:
        scaled, none = (limits / self._layout.reach).swapaxes(1, 2), [[[-np.inf]], [[np.inf]]]
        scaled = np.where(self._reachable, scaled.take(self._shown, axis=1), none)
        bounds[:, self._output_rows] = scaled.reshape(2, -1)


def _passed(name: str, excess: float) -> Shortfall:
    side = "above its max" if excess > 0 else "below its min"
    message = f"No plan meets every limit. This one takes {name} {abs(excess):.4g} {side}."
    return Shortfall(name, message, (abs(excess),))
