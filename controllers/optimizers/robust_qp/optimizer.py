"""The running `robust_qp` optimizer."""

from dataclasses import dataclass, field
from typing import cast

import numpy as np

from ....plants.arrays import Array, Mask
from ...design import Design
from ...goals import Goals
from ...parts import Cache, Instant
from ..qp.optimizer import QpOptimizer, QpState
from ..qp.prediction import Prediction
from ..qp.tuning import Tuning
from .corners import Corners, CornersState
from .prediction import CornerPrediction


@dataclass(slots=True)
class RobustQpState(QpState):
    """That of `qp`, and the corners'."""

    corners: CornersState = field(kw_only=True)


class RobustQpOptimizer(QpOptimizer):
    """The cost and the linear law are those of `qp`. The corners only add rows with limits."""

    def __init__(self, design: Design, corners: Corners, tuning: Tuning, has_target: bool) -> None:
        super().__init__(design, corners.estimator.augmented, tuning, has_target)
        self._corners, self._joined = corners, Cache()
        self.work *= 1 + len(corners.systems) / 3

    def start(self) -> RobustQpState:
        return RobustQpState(corners=self._corners.start())

    def move(self, state: QpState, now: Instant) -> Array:
        self._corners.follow(cast(RobustQpState, state).corners, now)
        return super().move(state, now)

    def _to_plan_on(self, goals: Goals, limited_ahead: Mask | None) -> tuple[Prediction, bool]:
        model, tabulated = super()._to_plan_on(goals, limited_ahead)
        limited = np.isfinite(goals.output_lower) | np.isfinite(goals.output_upper)
        if limited_ahead is not None:
            limited |= limited_ahead[-len(limited) :]
        if not limited.any():
            return model, tabulated
        key = model, limited.tobytes()
        if (joined := self._joined.get(key)) is None:
            joined = CornerPrediction(model, self._corners, limited.nonzero()[0], tabulated)
            self._joined = Cache({key: joined})
        return joined, False

    def _known(self, state: QpState, now: Instant) -> Array:
        corners = self._corners.known(cast(RobustQpState, state).corners, now.estimate)
        return np.concatenate((super()._known(state, now), corners))
