"""The controller stack, as a program steps it."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from ..plants.arrays import Array
from ..plants.model import Model
from ..plants.settings import SettingError, whole_multiple, within
from .design import Design
from .estimators.idle import IdleEstimator
from .estimators.kalman import Kalman
from .goals import Goals
from .journal import Event
from .law import export_law
from .monitors.margins import Margins
from .parts import (
    EstimatorSettings,
    MonitorSettings,
    OptimizerSettings,
    Parts,
    PartSettings,
    TargetSettings,
)
from .period import StackState, StepStatus, control
from .ranks import idle_ranks, setpoint_ranking


class Stack:
    """A controller to step by hand, once a period, in engineering units.

    `parts` is its design, and `state` all that a step changes. A deep copy shares the design.
    """

    def __init__(
        self,
        model: Model,
        *,
        optimizer: OptimizerSettings,
        estimator: EstimatorSettings | None = None,
        target: TargetSettings | None = None,
        monitors: Sequence[MonitorSettings] | None = None,
        period: float | None = None,
    ) -> None:
        self.signals = model.signals
        self.period = period or model.sample
        with within("period"):
            whole_multiple(self.period, model.sample)
            design = Design(model, self.period)
        self.parts = _build(
            design,
            _settings("estimator", estimator or Kalman(), EstimatorSettings),
            target and _settings("target", target, TargetSettings),
            _settings("optimizer", optimizer, OptimizerSettings),
            monitors and [_settings("monitors", each, MonitorSettings) for each in monitors],
        )
        self._nominal_outputs = self.signals.y.nominal
        self._seen = self.signals.d.field("measured")
        self.reset()

    def reset(self) -> None:
        """Go back to time 0, keeping the design and nothing of the last run."""
        self.state = StackState(self.parts)

    def without_monitors(self) -> Self:
        """A stack at time 0 that makes the same moves, for runs whose log nobody reads."""
        other = copy.copy(self)
        other.parts = replace(self.parts, monitors=())
        other.reset()
        return other

    @property
    def goals(self) -> Goals:
        """Setpoints, limits, costs and modes, which may be changed between steps."""
        return self.state.now.goals

    @property
    def status(self) -> StepStatus:
        """How the last period went."""
        return self.state.status

    @property
    def events(self) -> list[Event]:
        """What the parts have reported so far."""
        return self.state.now.journal.events

    def step(
        self,
        readings: ArrayLike,
        disturbances: ArrayLike | None = None,
        *,
        future_setpoints: ArrayLike | None = None,
        future_disturbances: ArrayLike | None = None,
        future_limits: tuple[ArrayLike, ArrayLike] | None = None,
    ) -> Array:
        """Return the inputs for this period. A reading that did not arrive is NaN.

        Disturbances left out keep their last values. For preview, the futures have a row for each
        coming period: disturbances from this one, and the others from the next. `future_limits` is
        the min and the max, each with a column for every input and then every output.
        """
        self._take_in(readings, disturbances)
        if self.parts.optimizer.preview:
            self._take_in_futures(future_setpoints, future_disturbances)
        if self.parts.optimizer.previews_limits:
            self.state.now.future_limits = future_limits and self._coming_bounds(*future_limits)
        return control(self.parts, self.state).copy()

    def linear_law(self) -> Any:
        """The unconstrained controller as a discrete python-control system, in deviations.

        Its inputs are the readings, the disturbances and the setpoints. Raises ValueError, with
        the reason, if the stack has no such law.
        """
        return export_law(self.parts, self.goals, self.state.now.target)

    def _take_in(self, readings: ArrayLike, disturbances: ArrayLike | None) -> None:
        now = self.state.now
        now.readings = _vector("readings", readings, self._nominal_outputs) - self._nominal_outputs
        if disturbances is not None and len(self._seen):
            nominal = self.signals.d.nominal
            deviations = _vector("disturbances", disturbances, nominal) - nominal
            usable = np.isfinite(deviations) & (self._seen > 0)
            now.disturbances = np.where(usable, deviations, now.disturbances)

    def _take_in_futures(self, setpoints: ArrayLike | None, disturbances: ArrayLike | None) -> None:
        now, goals, periods = self.state.now, self.goals, self.parts.optimizer.preview
        now.future_setpoints = now.future_disturbances = None
        if setpoints is not None:
            future = _rows("future_setpoints", setpoints, periods, len(self.signals.y))
            now.future_setpoints = goals.as_reference(
                np.where(np.isnan(future), goals.setpoints, future)
            )
        if disturbances is not None and len(self._seen):
            future = _rows("future_disturbances", disturbances, periods, len(self._seen))
            now.future_disturbances = (future - self.signals.d.nominal) * self._seen

    def _coming_bounds(self, *sides: ArrayLike) -> Array:
        shape = self.parts.optimizer.preview, len(self.signals.uy)
        limits = np.array([_rows("future_limits", side, *shape) for side in sides])
        if len(limits) != 2 or not (limits[0] <= limits[1]).all():
            raise ValueError("future_limits must be a min and a max, with no min above its max")
        return self.goals.as_bounds(limits)


def _settings(key: str, given: Any, kind: type) -> Any:
    with within(key):
        if not isinstance(given, kind):
            raise SettingError(
                f"expected the settings of such a part, but found {given!r:.60}. Give a class of "
                f"your own through controllers.Python{key.removesuffix('s').title()}."
            )
        return cast(PartSettings, given).resolved()


def _build(
    design: Design,
    estimator: EstimatorSettings,
    target: TargetSettings | None,
    optimizer: OptimizerSettings,
    monitors: Sequence[MonitorSettings] | None,
) -> Parts:
    with within("optimizer"):  # before any design, which for a large model takes long
        if optimizer.needs_target and target is None:
            raise SettingError("this optimizer needs an input target. Add target: {type: lp}.")
        optimizer.require_solvable(design)
    is_idle = target is None and not optimizer.needs_estimate
    with within("estimator"):
        observer = IdleEstimator(design) if is_idle else estimator.build(design)
    augmented, layer, every = observer.augmented, None, 1
    if target is not None:
        with within("target", "period"):
            every = whole_multiple(
                target.period or design.period, design.period, "the controller's period"
            )
        with within("target"):
            layer = target.build(design, augmented)
    with within("optimizer"):
        planner = optimizer.build_after(design, observer, target is not None)
    if monitors is None:
        monitors = [Margins()] if layer is not None and layer.lp is not None else []
    warnings = idle_ranks(design, planner) if layer is None else []
    if planner.tuning is None and np.isfinite(design.signals.y.field("response_time")).any():
        warnings.append("The outputs' response_time takes no effect in this optimizer. Use qp.")
    if is_idle and estimator != Kalman():
        warnings.append("The estimator takes no effect without a target layer. Leave it out.")
    layer = layer or setpoint_ranking(design, augmented, planner)
    parts, watching = Parts(design, observer, layer, every, planner, warnings=warnings), []
    for position, monitor in enumerate(monitors):
        with within("monitors", position):
            watching.append(monitor.build(parts))
    return replace(parts, monitors=tuple(watching))


def _vector(name: str, values: ArrayLike, like: Array) -> Array:
    vector = np.asarray(values, dtype=float)
    if vector.ndim > 1 or vector.size != len(like):
        raise ValueError(f"{name} must hold {len(like)} numbers, but has shape {vector.shape}")
    return vector


def _rows(name: str, values: ArrayLike, count: int, width: int) -> Array:
    """`count` rows, the last given one standing for all later ones."""
    rows = np.asarray(values, dtype=float)
    if rows.ndim != 2 or rows.shape[1] != width or len(rows) == 0:
        raise ValueError(f"{name} must have rows of {width} numbers, but has shape {rows.shape}")
    return rows[np.minimum(np.arange(count), len(rows) - 1)]
