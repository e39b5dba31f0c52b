"""The constrained plan for one pattern of goals, solved as a least-distance QP.

Input limits are hard. Each output limit has a slack at each step, so that a violation which no
move can prevent loosens nothing else. Slacks cost a heavy square. Where that leaves them small,
the plan is solved again without them, so that limits which can be met are met exactly.
"""

import numpy as np

from ....plants.arrays import Array, Mask
from ...design import Design
from ...goals import Goals
from ...guard import neighbour_differences
from ...parts import Instant, SolveError
from ...solvers.least_distance import LeastDistance
from ...status import Status
from ..limits import firm_softness
from .prediction import Prediction

_UNREACHABLE = 1e-9
_MET, _NEARLY_MET = 1e-10, 1e-2


class Problem:
    """The rows are, in order: inputs, moves, differences between neighbours, outputs."""

    def __init__(
        self, design: Design, prediction: Prediction, goals: Goals, softness: Array, reach: Array
    ) -> None:
        signals, known = design.signals, prediction.known
        self._input_scales, self._reach = design.input_scales, reach
        blocks, _, columns = prediction.inputs.shape
        self._bounded, self._slewed, limited = limit_pattern(goals)
        pairs, gaps = neighbour_differences(signals)
        pair_scales = np.abs(pairs * design.input_scales).max(axis=1)
        self._gaps = (np.outer([-1, 1], gaps) - pairs @ signals.u.nominal) / pair_scales

        outputs = prediction.outputs / reach[:, None]
        # Inside a dead time no move reaches an output, and its row would be all zeros.
        reachable = np.abs(outputs[..., known:]).max(axis=2)
        soft = (reachable > _UNREACHABLE * reachable.max(axis=0)) & limited
        self._soft_outputs = soft.nonzero()[1]
        scaled = design.input_scales[:, None]
        hard = [
            (prediction.inputs / scaled)[:, self._bounded],
            (prediction.moves / scaled)[:, self._slewed],
            pairs / pair_scales[:, None] @ prediction.inputs,
        ]
        rows = np.vstack([*(part.reshape(-1, columns) for part in hard), outputs[soft]])
        self._blocks, self._soft = blocks, slice(len(rows) - len(self._soft_outputs), None)

        firm = firm_softness(signals.y.field("rank"), limited)
        self._give = np.sqrt(np.where(softness > 0, softness / reach**2, firm))[self._soft_outputs]
        self._is_firm = (softness == 0)[self._soft_outputs]
        slacks = np.zeros((len(rows), len(self._give)))
        slacks[self._soft] = -np.diag(self._give)
        self._solver = LeastDistance(np.hstack([rows[:, known:], slacks]))
        without_firm = np.hstack([rows[:, known:], slacks[:, ~self._is_firm]])
        self._exact = LeastDistance(without_firm, often_infeasible=True)
        self._from_known = np.vstack([prediction.inputs[0, :, :known], rows[:, :known]])
        self._first_move = np.ascontiguousarray(prediction.inputs[0, :, known:])

    def set_goals(self, goals: Goals) -> None:
        """Take the values of the limits, and forget the warm start."""
        self._inputs = np.array([goals.input_lower, goals.input_upper]) / self._input_scales
        self._slew = goals.max_move / self._input_scales
        self._outputs = np.array([goals.output_lower, goals.output_upper])
        hard = (
            self._inputs[:, self._bounded],
            np.outer([-1, 1], self._slew[self._slewed]),
            self._gaps,
        )
        soft = (self._outputs / self._reach)[:, self._soft_outputs]
        self._bounds = np.hstack([*(np.tile(part, self._blocks) for part in hard), soft])
        self._may_lag = bool((self._bounded & self._slewed).any())
        self._solver.forget()
        self._exact.forget()

    def solve(self, known: Array, now: Instant) -> Array:
        """The first inputs of the best plan."""
        values = self._from_known.dot(known)
        m, size = self._first_move.shape
        inputs: Array = values[:m]
        room = self._bounds_for(now) - values[m:]
        if self._solver.allows_origin(room):
            return inputs
        status, t = self._solver.solve(room)
        if status is not Status.OPTIMAL:
            raise SolveError(f"The QP ended with {status}.")
        if (
            len(t) > size
            and _MET < np.abs(t[size:] * self._give * self._is_firm).max() < _NEARLY_MET
        ):
            exact = self._exact.solve(room)
            t = exact.x if exact.status is Status.OPTIMAL else t
        inputs += self._first_move.dot(t[:size])
        return inputs

    def _bounds_for(self, now: Instant) -> Array:
        bounds = self._bounds
        if self._may_lag:
            previous = now.previous / self._input_scales
            if np.count_nonzero((previous < self._inputs[0]) | (previous > self._inputs[1])):
                # A limit has moved past an input, which follows as fast as its move limit allows.
                travel = np.arange(1, self._blocks + 1)[:, None] * self._slew
                lower = np.minimum(self._inputs[0], previous + travel)[:, self._bounded]
                upper = np.maximum(self._inputs[1], previous - travel)[:, self._bounded]
                bounds = bounds.copy()
                bounds[:, : lower.size] = lower.ravel(), upper.ravel()
        if now.target is not None and now.target.shortfalls:
            # What the target gave up, the plan must not fight for.
            lower = np.minimum(self._outputs[0], now.target.outputs)
            upper = np.maximum(self._outputs[1], now.target.outputs)
            bounds = bounds.copy()
            bounds[:, self._soft] = (np.array([lower, upper]) / self._reach)[:, self._soft_outputs]
        return bounds


def limit_pattern(goals: Goals) -> tuple[Mask, Mask, Mask]:
    """Which inputs have limits, which have move limits, and which outputs have limits."""
    return (
        np.isfinite(goals.input_lower) | np.isfinite(goals.input_upper),
        np.isfinite(goals.max_move),
        np.isfinite(goals.output_lower) | np.isfinite(goals.output_upper),
    )
