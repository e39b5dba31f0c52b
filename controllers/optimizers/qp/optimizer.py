"""The running `qp` optimizer."""

from dataclasses import dataclass, field

import numpy as np

from ....plants.arrays import Array, Mask
from ....plants.discrete import Lti
from ...augmented import AugmentedModel
from ...design import Design
from ...goals import Goals
from ...parts import Cache, Instant, Optimizer
from .prediction import Prediction, predict
from .problem import Problem
from .tuning import Tuning


@dataclass(slots=True)
class QpState:
    revision: int = -1
    problems: Cache = field(default_factory=Cache)


class QpOptimizer(Optimizer):
    """Keeps one condensed problem for each pattern of goals that it has met."""

    def __init__(
        self, design: Design, augmented: AugmentedModel, tuning: Tuning, has_target: bool
    ) -> None:
        self._design, self._augmented, self._tuning = design, augmented.whole.dense(), tuning
        self._has_target = has_target
        previews = tuning.previews_setpoints or tuning.previews_disturbances
        self.preview = tuning.horizon if previews else 0
        self._no_input_target = np.zeros(len(design.signals.u))
        self._reach = design.reach(tuning.horizon)
        self._predictions: dict[bytes, tuple[Prediction, Tuning]] = {}
        self._predict(Goals(design.signals))  # so that a design that cannot work fails here

    def start(self) -> QpState:
        return QpState()

    def move(self, state: QpState, now: Instant) -> Array:
        if now.goals.revision != state.revision or not state.problems:
            prediction, tuning = self._predict(now.goals)
            problem = Problem(self._design, prediction, now.goals, tuning.softness, self._reach)
            problem.set_goals(now.goals)
            state.problems[self], state.revision = problem, now.goals.revision
        if now.target is None:
            input_target, reference = self._no_input_target, now.goals.reference
        else:
            input_target, reference = now.target.inputs, now.target.outputs
        disturbances = now.disturbances
        if self.preview:
            disturbances, reference = self._previewed(now, reference)
        known = np.concatenate((now.estimate, now.previous, disturbances, input_target, reference))
        return np.asarray(state.problems[self].solve(known, now))

    def law(self, goals: Goals, held: Mask) -> Lti:
        prediction, _ = self._predict(goals)
        known, signals, tuning = prediction.known, self._design.signals, self._tuning
        still = prediction.moves[:, held].reshape(-1, prediction.moves.shape[-1])
        t = -np.linalg.lstsq(still[:, known:], still[:, :known])[0]
        gain = prediction.inputs[0, :, :known] + prediction.inputs[0, :, known:] @ t

        # Without a future to see, a preview repeats the present.
        m, load_steps = len(signals.u), tuning.horizon if tuning.previews_disturbances else 1
        sizes = [len(self._augmented.A) + m, load_steps * len(signals.d), m]
        state, loads, target, reference = np.split(gain, np.cumsum(sizes), axis=1)
        loads = loads.reshape(m, load_steps, len(signals.d)).sum(axis=1)
        reference = reference.reshape(m, -1, len(signals.y)).sum(axis=1)
        return Lti.static(np.hstack([state, loads, target, reference]))

    def _tracked(self, goals: Goals) -> Mask:
        return goals.in_service if self._has_target else goals.tracked

    def _predict(self, goals: Goals) -> tuple[Prediction, Tuning]:
        tracked = self._tracked(goals)
        if (key := tracked.tobytes()) not in self._predictions:
            tuning = self._tuning.normalised(tracked, self._design.input_scales, self._reach)
            self._predictions[key] = predict(self._design, self._augmented, tuning), tuning
        return self._predictions[key]

    def _previewed(self, now: Instant, reference: Array) -> tuple[Array, Array]:
        disturbances, horizon = now.disturbances, self._tuning.horizon
        if self._tuning.previews_disturbances:
            future = now.future_disturbances
            disturbances = np.tile(disturbances, horizon) if future is None else future.ravel()
        if self._tuning.previews_setpoints:
            # Coming changes add to the reference, which under a target layer is the target.
            future = now.future_setpoints
            changes = np.zeros((horizon, 1)) if future is None else future - now.goals.reference
            reference = (reference + changes).ravel()
        return disturbances, reference
