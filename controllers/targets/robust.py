"""The `robust_lp` target: each limit is drawn in by the most that the move may miss by.

The bias has absorbed the gain error of the present inputs, so only the move from them is in doubt.
With t >= |D move|, the outputs end within W t of the prediction. At rest t = 0: nothing is lost.

That holds once the plant has settled. Until then the last inputs are only where the optimizer is
passing through. A setpoint given up to stay near them makes the optimizer push them further off,
and the two run away together. `setpoints_first` prevents that, at the price of the guarantee.
"""

from dataclasses import replace
from itertools import compress

import numpy as np

from ...plants.arrays import Array
from ..augmented import AugmentedModel
from ..design import Design
from ..goals import Goals
from .constraints import Row, data_parts
from .gain_set import GainSet
from .layer import GIVEN_UP, LpTarget, Optimum

_BEFORE_SETPOINTS, _AFTER_SETPOINTS = 2, 4


class RobustTarget(LpTarget):
    """Adds a variable t for each direction in which a move has an uncertain effect."""

    is_robust = True
    _limit_caveat = " for the worst gain"

    def __init__(
        self, design: Design, augmented: AugmentedModel, costs: Array, setpoints_first: bool
    ) -> None:
        super().__init__(design, augmented, costs)
        self.setpoints_first = setpoints_first
        W, D = GainSet(design, self.steady.gains).error_bound()
        self._W, self._D = _merged(W, D * design.input_scales)

    def is_one_sided(self, optimum: Optimum) -> bool:
        face, entries = optimum.face, slice(optimum.formulation.slacks.stop, None)
        relative = (optimum.values - optimum.shift)[entries]
        room = np.minimum(relative - face.lower[entries], face.upper[entries] - relative)
        plain = self.steady.gains.shape[1] + self.steady.levels.shape[1]
        tight = compress(optimum.formulation.rows, room < GIVEN_UP)
        return any(row.kind == "limit" and len(row.coefficients) > plain for row in tight)

    def constraints(self, goals: Goals) -> list[Row]:
        scales, outputs = self.design.input_scales, self.design.signals.y
        limited = np.isfinite(goals.output_lower) | np.isfinite(goals.output_upper)
        used = self._W[limited].any(axis=0)
        W, D = self._W[:, used], self._D[used]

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

        previous = data_parts(self.steady)[2] / scales[:, None]
        no_levels = np.zeros(self.steady.levels.shape[1])
        for direction, t in zip(D, np.eye(len(D)), strict=True):
            for signed in (direction, -direction):
                coefficients = np.concatenate([signed, no_levels, -t])
                rows.append(Row("auxiliary", "", coefficients, signed @ previous, -np.inf, 0.0))
        return rows


def _merged(W: Array, D: Array) -> tuple[Array, Array]:
    """The same W |D move|, with the rows of D distinct and of unit size."""
    used = W.any(axis=0) & D.any(axis=1)
    W, D = W[:, used], D[used]
    largest = D[np.arange(len(D)), np.abs(D).argmax(axis=1)]
    directions, group = np.unique(
        np.round(D / largest[:, None], 12) + 0.0, axis=0, return_inverse=True
    )
    return W * np.abs(largest) @ np.eye(len(directions))[group.ravel()], directions
