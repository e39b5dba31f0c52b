"""The constrained plan for one set of goals, solved as a least-distance QP.

Input limits are hard. An output limit is soft at each step on its own, so that a violation which
no move can prevent loosens nothing else. Passing a firm limit costs a heavy square. Where that
leaves the firm limits nearly met, the plan is solved again with them hard, so that limits which
can be met are met exactly.
"""

import numpy as np

from ....plants.arrays import Array
from ....plants.signals import Signals
from ...goals import Goals
from ...parts import Instant, SolveError
from ...solvers.least_distance import LeastDistance
from ...solvers.screening import ScreenedLeastDistance
from ...status import Status
from ..limits import firm_softness
from .prediction import Prediction

_UNREACHABLE = 1e-9
_MET, _NEARLY_MET = 1e-10, 1e-2
_FEW_ROWS = 300  # of output limits, which DAQP then takes all at once


class Planner:
    """Holds the bounds and the softness of the rows of w that count, and the solvers' warm starts.

    A small plan is `tabulated`: its unconstrained optimum is then one product.
    """

    def __init__(
        self, signals: Signals, prediction: Prediction, goals: Goals, *, tabulated: bool
    ) -> None:
        self._prediction, self._layout = prediction, (layout := prediction.layout)
        self._inputs = np.array([goals.input_lower, goals.input_upper])
        self._outputs = np.array([goals.output_lower, goals.output_upper])
        self._max_move = goals.max_move.copy()
        self._may_lag = bool((np.isfinite(self._inputs) & np.isfinite(self._max_move)).any())

        # Inside a dead time no move reaches an output, and its row is all zeros.
        squares = prediction.rows.squares[layout.outputs].reshape(-1, layout.horizon)
        self._reachable = squares > _UNREACHABLE**2 * squares.max(axis=1, keepdims=True)
        self._all_bounds = self._stated_bounds(signals)

        counts = np.isfinite(self._all_bounds[0]) | np.isfinite(self._all_bounds[1])
        rows, self._shift = np.flatnonzero(counts), None
        self._solver: LeastDistance | ScreenedLeastDistance
        self._exact: LeastDistance | ScreenedLeastDistance
        if np.count_nonzero(counts[layout.outputs]) <= _FEW_ROWS:
            M = prediction.rows.take(rows)
            self._solver, self._exact = LeastDistance(M), LeastDistance(M, often_infeasible=True)
        else:
            rows = np.arange(len(counts))
            self._shift = np.append(layout.next_period, rows[layout.outputs.stop :])
            self._solver = ScreenedLeastDistance(prediction.rows)
            self._exact = ScreenedLeastDistance(prediction.rows, often_infeasible=True)
        self._rows, self._bounds = rows, self._all_bounds.take(rows, axis=1)

        self._softness, self._firm_softness = self._softness_of_rows(signals)
        self._exact_softness = self._softness - self._firm_softness
        self._has_firm_rows = bool(self._firm_softness.any())
        self._table, self._was_constrained = None, False
        if tabulated:
            first = layout.input_scales[:, None] * prediction.table[layout.first_inputs]
            self._table = np.vstack([first, prediction.table[rows]])

    def solve(self, p: Array, now: Instant) -> Array:
        """The first inputs of the best plan."""
        inputs, values = self._unconstrained(p)
        room = self._bounds_for(now) - values
        if not self._was_constrained and LeastDistance.allows_origin(room):
            return inputs
        solver = self._solver
        if self._shift is not None:
            solver.expect(solver.multipliers[self._shift])
        status, t = solver.solve(room, self._softness)
        if status is not Status.OPTIMAL:
            raise SolveError(f"The QP ended with {status}.")
        if (
            self._has_firm_rows
            and _MET < np.abs(self._firm_softness * solver.multipliers).max() < _NEARLY_MET
        ):
            self._exact.expect(solver.multipliers)
            exact = self._exact.solve(room, self._exact_softness)
            t = exact.x if exact.status is Status.OPTIMAL else t
        self._was_constrained = bool(np.count_nonzero(t))
        inputs += self._prediction.first_move.dot(t)
        return inputs

    def _unconstrained(self, p: Array) -> tuple[Array, Array]:
        """The first inputs, and the rows that count, at the unconstrained optimum."""
        layout = self._layout
        if self._table is not None:
            values, m = self._table.dot(p), len(layout.input_scales)
            return values[:m], values[m:]
        w = self._prediction.unconstrained(layout.split(p))
        return layout.input_scales * w[layout.first_inputs], w[self._rows]

    def _stated_bounds(self, signals: Signals) -> Array:
        """The lower and the upper bound on every row of w."""
        layout = self._layout
        bounds = np.outer([-np.inf, np.inf], np.ones(len(self._prediction.weights)))
        offsets = layout.pairs @ signals.u.nominal
        for side, sign in enumerate((-1, 1)):
            limits = self._inputs[side], sign * self._max_move, sign * layout.gaps - offsets
            stated = layout.spread(*limits, self._outputs[side]) / layout.scales
            bounds[side, : len(stated)] = stated
        self._set_output_bounds(bounds, self._outputs)
        return bounds

    def _softness_of_rows(self, signals: Signals) -> tuple[Array, Array]:
        """That of every row that counts, and that of the firm ones alone."""
        layout, stated = self._layout, self._prediction.tuning.softness
        limited = np.isfinite(self._outputs).any(axis=0)
        firm = firm_softness(signals.y.field("rank"), limited) * (limited & (stated == 0))
        softness = np.zeros((2, len(self._prediction.weights)))
        by_output = np.array([stated / layout.reach**2 + firm, firm])
        softness[:, layout.outputs] = by_output.repeat(layout.horizon, axis=1)
        return softness[0, self._rows], softness[1, self._rows]

    def _bounds_for(self, now: Instant) -> Array:
        limits, previous, layout = self._inputs, now.previous, self._layout
        lags = self._may_lag and np.count_nonzero((previous < limits[0]) | (previous > limits[1]))
        target = now.target if now.target is not None and now.target.shortfalls else None
        if not lags and target is None:
            return self._bounds
        bounds = self._all_bounds.copy()
        if lags:
            # A limit has moved past an input, which follows as fast as its move limit allows.
            travel = np.arange(1, layout.blocks + 1)[:, None] * self._max_move
            walk = (
                np.minimum(limits[0], previous + travel),
                np.maximum(limits[1], previous - travel),
            )
            bounds[:, layout.inputs] = (walk / layout.input_scales).swapaxes(1, 2).reshape(2, -1)
        if target is not None:
            # What the target gave up, the plan must not fight for.
            lower, upper = self._outputs
            moved = np.minimum(lower, target.outputs), np.maximum(upper, target.outputs)
            self._set_output_bounds(bounds, np.array(moved))
        return bounds.take(self._rows, axis=1)

    def _set_output_bounds(self, bounds: Array, limits: Array) -> None:
        scaled, none = (limits / self._layout.reach)[..., None], [[[-np.inf]], [[np.inf]]]
        bounds[:, self._layout.outputs] = np.where(self._reachable, scaled, none).reshape(2, -1)
