"""The `robust_lp` target: each limit is drawn in by the most that the move may miss by.

The bias has absorbed the gain error of the present inputs, so only the move from them is in doubt.
With t >= |D move|, the outputs end within W t of the prediction. At rest t = 0: nothing is lost.

An optimizer drives the inputs past their target to gain speed. Counted from there, the target
would be in doubt, and would chase them. So a move counts from the nearest point of that overshoot.
"""

from dataclasses import replace
from itertools import compress

import numpy as np

from ...plants.arrays import Array, Indices
from ...plants.matrices import blocks, compact
from ..augmented import AugmentedModel
from ..design import Design
from ..goals import Goals
from ..parts import Instant
from .constraints import Row
from .gain_set import GainSet
from .layer import GIVEN_UP, Formulation, LpState, LpTarget, Optimum

_BEFORE_SETPOINTS, _AFTER_SETPOINTS = 2, 4


class RobustTarget(LpTarget):
    """Adds a variable t for each direction in which a move has an uncertain effect.

    It adds to the data the two ends of the overshoot in each direction, the lower ones first.
    """

    is_robust = True
    _limit_caveat = " for the worst gain"

    def __init__(
        self, design: Design, augmented: AugmentedModel, costs: Array, setpoints_first: bool
    ) -> None:
        super().__init__(design, augmented, costs)
        self.setpoints_first = setpoints_first
        W, D = GainSet(design, self.steady.gains).error_bound()
        self._W, self._D = _merged(W, D * design.input_scales)
        self._directions = self._D / design.input_scales
        self._ends, known = self._to_data.shape
        previous = self._directions @ np.eye(len(design.input_scales), known, augmented.states)
        self._to_data = compact(blocks([[self._to_data], [previous], [previous]]))
        self._rounding = GIVEN_UP * self.steady.output_scales * ~self.steady.levels.any(axis=1)

    def is_one_sided(self, optimum: Optimum) -> bool:
        face, entries = optimum.face, slice(optimum.formulation.slacks.stop, None)
        relative = (optimum.values - optimum.shift)[entries]
        room = np.minimum(relative - face.lower[entries], face.upper[entries] - relative)
        plain = self.steady.gains.shape[1] + self.steady.levels.shape[1]
        tight = compress(optimum.formulation.rows, room < GIVEN_UP)
        return any(row.kind == "limit" and len(row.coefficients) > plain for row in tight)

    def constraints(self, goals: Goals) -> list[Row]:
        outputs, used = self.design.signals.y, self._used(goals)
        W = self._W[:, used]

        rows, group = [], _AFTER_SETPOINTS if self.setpoints_first else _BEFORE_SETPOINTS
        for row in super().constraints(goals):
            doubt = W[outputs.select(row.signal)[0]] / row.scale if row.kind == "limit" else W[:0]
            if not doubt.any():
                rows.append(row)
                continue
            # If no move is safe for every gain, the model's own gain must still meet the limit.
            rows.append(replace(row, kind="backstop"))
            rank = outputs.elements[outputs.select(row.signal)[0]].rank
            row = replace(row, priority=(group, rank))
            highest, lowest = (np.append(row.coefficients, sign * doubt) for sign in (1, -1))
            if np.isfinite(row.upper):
                rows.append(replace(row, coefficients=highest, lower=-np.inf))
            if np.isfinite(row.lower):
                rows.append(replace(row, coefficients=lowest, upper=np.inf))

        no_levels, count = np.zeros(self.steady.levels.shape[1]), len(self._D)
        for k, t in zip(used.tolist(), np.eye(len(used)), strict=True):
            for sign, end in ((1, self._ends + count + k), (-1, self._ends + k)):
                coefficients = np.concatenate([sign * self._D[k], no_levels, -t])
                shift = sign * np.eye(1, end + 1, end)[0]
                rows.append(Row("auxiliary", "", coefficients, shift, -np.inf, 0.0))
        return rows

    def _used(self, goals: Goals) -> Indices:
        """The directions that matter to a limit."""
        limited = np.isfinite(goals.output_lower) | np.isfinite(goals.output_upper)
        return np.flatnonzero(self._W[limited].any(axis=0))

    def _complete(self, state: LpState, now: Instant, data: Array) -> None:
        # Mending a limit that only rounding has broken, by a gain of doubtful sign, can double it.
        goals, bias = now.goals, data[: len(self._rounding)]
        resting = self.steady.gains.dot(now.previous) + bias
        excess = resting - np.minimum(np.maximum(resting, goals.output_lower), goals.output_upper)
        bias -= excess * (np.abs(excess) < self._rounding)

        lower, upper = data[self._ends :].reshape(2, -1)
        applied = reached = lower.copy()
        if now.target is not None and state.progress is not None:
            start, aim = state.progress, self._directions.dot(now.target.inputs)
            reached = np.minimum(
                np.maximum(applied, np.minimum(start, aim)), np.maximum(start, aim)
            )
        state.progress = reached
        lower[:], upper[:] = np.minimum(applied, reached), np.maximum(applied, reached)

    def _centre(self, now: Instant, data: Array, lp: Formulation) -> Array:
        centre, first = super()._centre(now, data, lp), self._outputs.shape[1]
        aim, ends = self._D.dot(centre[: self._D.shape[1]]), data[self._ends :].reshape(2, -1)
        doubts = np.maximum(np.maximum(ends[0] - aim, aim - ends[1]), 0.0)
        centre[first : lp.slacks.start] = doubts[self._used(now.goals)]
        return centre


def _merged(W: Array, D: Array) -> tuple[Array, Array]:
    """The same W |D move|, with the rows of D distinct and of unit size."""
    used = W.any(axis=0) & D.any(axis=1)
    W, D = W[:, used], D[used]
    largest = D[np.arange(len(D)), np.abs(D).argmax(axis=1)]
    directions, group = np.unique(
        np.round(D / largest[:, None], 12) + 0.0, axis=0, return_inverse=True
    )
    return W * np.abs(largest) @ np.eye(len(directions))[group.ravel()], directions
