"""The running `qp` optimizer."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ....plants.arrays import Array, Mask
from ....plants.discrete import Lti
from ....plants.signals import Signals
from ...augmented import AugmentedModel
from ...design import Design
from ...goals import Goals
from ...parts import Cache, Instant, Optimizer, Plan
from ...solvers.threads import one_thread
from ..plans import aims, changed_weights, limited_ahead
from .convolution import Convolution, StepResponses
from .layout import Layout
from .planner import Planner
from .prediction import Prediction
from .rollout import Rollout, needs_feedback
from .tuning import Tuning

# The entries of a table whose product beats asking the model, and of the roll-out that makes it.
_SMALL_TABLE, _SMALL_ROLLOUT = 400_000, 3_000_000
_KEPT_PREDICTIONS = 4
_UNIT_OF_WORK = 8000  # planned inputs times predicted outputs


@dataclass(slots=True)
class QpState:
    """The planner for the goals of one revision. A copy starts cold."""

    planners: Cache = field(default_factory=Cache)


class QpOptimizer(Optimizer):
    """Condenses the plan for each set of tracked outputs and weights, and keeps the last few."""

    tuning: Tuning

    def __init__(
        self, design: Design, augmented: AugmentedModel, tuning: Tuning, has_target: bool
    ) -> None:
        self._design, self._augmented, self.tuning = design, augmented, tuning
        self._has_target, self.horizon = has_target, tuning.horizon
        previews = tuning.previews_setpoints or tuning.previews_disturbances
        self.preview = tuning.horizon if previews or tuning.previews_limits else 0
        self.previews_setpoints = tuning.previews_setpoints
        self.previews_limits = tuning.previews_limits
        self._layout = layout = Layout(design, augmented, tuning)
        self.work = 1 + layout.planned * tuning.horizon * len(design.signals.y) / _UNIT_OF_WORK
        self._is_small = _is_small(design.signals, layout)
        needs_state = tuning.has_terminal_cost or needs_feedback(design, tuning.horizon)
        is_rolled_out = self._is_small or needs_state
        self._responses = None if is_rolled_out else StepResponses(augmented, layout, tuning)
        self._predictions = Cache()
        self._predict(Goals(design.signals))  # so that a design that cannot work fails here

    def start(self) -> QpState:
        return QpState()

    def move(self, state: QpState, now: Instant) -> Array:
        planner, p = self._planner(state, now), self._known(state, now)
        if self._is_small:
            return planner.solve(p, now)
        with one_thread():
            return planner.solve(p, now)

    def last_plan(self, state: QpState) -> Callable[[], Plan] | None:
        return next((planner.last_plan() for planner in state.planners.values()), None)

    def nearest(self, state: QpState, now: Instant, plan: Array) -> tuple[Array, Array | None]:
        """Bring another optimizer's plan within the limits. See `Planner.nearest`."""
        return self._planner(state, now).nearest(self._known(state, now), now, plan)

    def law(self, goals: Goals, held: Mask) -> Lti:
        return Lti.static(self._predict(goals).law(held))

    def _predict(self, goals: Goals) -> Prediction:
        tracked = goals.in_service if self._has_target else goals.tracked
        key = tracked.tobytes() + goals.weighting
        prediction: Prediction | None = self._predictions.pop(key, None)
        if prediction is None:
            layout = self._layout
            tuning = replace(self.tuning, **changed_weights(self.tuning, goals))
            tuning = tuning.normalised(tracked, layout.input_scales, layout.reach)
            if self._responses is None:
                prediction = Rollout(self._design, self._augmented.whole, layout, tuning)
            else:
                prediction = Convolution(self._responses, tuning)
        self._predictions[key] = prediction
        if len(self._predictions) > _KEPT_PREDICTIONS:
            del self._predictions[next(iter(self._predictions))]
        return prediction

    def _planner(self, state: QpState, now: Instant) -> Planner:
        goals, ahead = now.goals, limited_ahead(now)
        key = goals.revision if ahead is None else (goals.revision, ahead.tobytes())
        planner: Planner | None = state.planners.get(key)
        if planner is None:
            prediction, tabulated = self._to_plan_on(goals, ahead)
            planner = Planner(
                self._design.signals,
                prediction,
                goals,
                ahead,
                tabulated=tabulated,
                has_target=self._has_target,
            )
            state.planners = Cache({key: planner})
        return planner

    def _to_plan_on(self, goals: Goals, limited_ahead: Mask | None) -> tuple[Prediction, bool]:
        """The prediction, and whether to tabulate it."""
        return self._predict(goals), self._is_small

    def _known(self, state: QpState, now: Instant) -> Array:
        """p."""
        input_target, reference = aims(now, self._has_target, self.previews_setpoints)
        disturbances, horizon = now.disturbances, self._layout.horizon
        if self.tuning.previews_disturbances:
            future = now.future_disturbances
            disturbances = _by_step(disturbances if future is None else future, horizon)
        if self.previews_setpoints:
            input_target = _by_step(input_target, horizon)
            reference = _by_step(reference, horizon)
        return np.concatenate((now.estimate, now.previous, disturbances, input_target, reference))


def _by_step(values: Array, steps: int) -> Array:
    """The first rows end to end, or so many copies of a vector."""
    return (values[:steps] if values.ndim > 1 else values[None].repeat(steps, axis=0)).ravel()


def _is_small(signals: Signals, layout: Layout) -> bool:
    """Whether to tabulate the map from what is known to the rows that have limits."""
    limited = np.count_nonzero(np.isfinite(signals.y.lower) | np.isfinite(signals.y.upper))
    rows, columns = layout.outputs.start + int(limited) * layout.horizon, sum(layout.sizes)
    rolled_out = (len(layout.scales) + columns) * (columns + layout.planned)
    return rows * columns <= _SMALL_TABLE and rolled_out <= _SMALL_ROLLOUT
