"""The controller stack: estimate, target, optimize, apply, monitor."""

import math
from collections.abc import Sequence
from enum import StrEnum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..plants.arrays import Array
from ..plants.model import Model
from ..plants.settings import SettingError, whole_multiple, within
from .design import Design
from .estimators.kalman import Kalman
from .goals import Goals
from .guard import Guard
from .journal import Event, Journal
from .law import export_law
from .parts import (
    EstimatorSettings,
    Instant,
    Monitor,
    MonitorSettings,
    OptimizerSettings,
    Parts,
    SolveError,
    Target,
    TargetSettings,
)


class StepStatus(StrEnum):
    """How a period went."""

    OK = "ok"
    RELAXED = "relaxed"
    """The target gave up a limit or a setpoint."""
    FALLBACK = "fallback"
    """A solve failed, so the last target or the last inputs were kept."""


class Stack:
    """A controller to step by hand, once a period, in engineering units."""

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
        self.parts = _build(design, estimator or Kalman(), target, optimizer)
        self.monitors: list[Monitor] = []
        if monitors is None:
            monitors = [] if target is None else target.default_monitors()
        for position, monitor in enumerate(monitors):
            with within("monitors", position):
                self.monitors.append(monitor.build(self.parts))
        self._nominal_inputs, self._nominal_outputs = self.signals.u.nominal, self.signals.y.nominal
        self._seen = self.signals.d.field("measured")
        self.reset()

    def reset(self) -> None:
        """Go back to time 0, keeping the design and nothing of the last run."""
        signals, parts = self.signals, self.parts
        for part in (parts.estimator, parts.target, parts.optimizer, *self.monitors):
            if part is not None:
                part.reset()
        self.goals = Goals(signals)
        self.status = StepStatus.OK
        self.now = Instant(
            goals=self.goals,
            journal=Journal(self.period),
            previous=np.zeros(len(signals.u)),
            readings=np.zeros(len(signals.y)),
            disturbances=np.zeros(len(signals.d)),
            future_setpoints=None,
            future_disturbances=None,
            state=parts.estimator.augmented.x0,
            target=None,
        )
        self._guard = Guard(signals, self.goals)
        self._periods = 0
        self._target_failure = ""

    @property
    def events(self) -> list[Event]:
        """What the parts have reported so far."""
        return self.now.journal.events

    def step(
        self,
        readings: ArrayLike,
        disturbances: ArrayLike | None = None,
        *,
        future_setpoints: ArrayLike | None = None,
        future_disturbances: ArrayLike | None = None,
    ) -> Array:
        """Return the inputs for this period. A reading that did not arrive is NaN.

        Disturbances left out keep their last values. For preview, the futures have a row for each
        coming period, setpoints from the next one and disturbances from this one.
        """
        now, parts = self.now, self.parts
        now.journal.time = self._periods * self.period
        self.status = StepStatus.OK
        self._take_in(readings, disturbances)
        if parts.optimizer.preview:
            self._take_in_futures(future_setpoints, future_disturbances)
        now.state = parts.estimator.correct(now)
        if parts.target is not None:
            self._aim()
        inputs = self.goals.inputs = self._guard.clip(self._optimize() + self._nominal_inputs)
        applied = inputs - self._nominal_inputs
        for monitor in self.monitors:
            monitor.observe(now, applied)
        parts.estimator.predict(applied, now.disturbances)
        now.previous = applied
        self._periods += 1
        return inputs.copy()

    def linear_law(self) -> Any:
        """The unconstrained controller as a discrete python-control system, in deviations.

        Its inputs are the readings, the disturbances and the setpoints. Raises ValueError, with
        the reason, if the stack has no such law.
        """
        return export_law(self.parts, self.goals)

    def _take_in(self, readings: ArrayLike, disturbances: ArrayLike | None) -> None:
        now = self.now
        now.readings = _vector("readings", readings, self._nominal_outputs) - self._nominal_outputs
        if disturbances is not None and len(self._seen):
            nominal = self.signals.d.nominal
            deviations = _vector("disturbances", disturbances, nominal) - nominal
            usable = np.isfinite(deviations) & (self._seen > 0)
            now.disturbances = np.where(usable, deviations, now.disturbances)

    def _take_in_futures(self, setpoints: ArrayLike | None, disturbances: ArrayLike | None) -> None:
        now, goals, periods = self.now, self.goals, self.parts.optimizer.preview
        now.future_setpoints = now.future_disturbances = None
        if setpoints is not None:
            future = _rows("future_setpoints", setpoints, periods, len(self.signals.y))
            now.future_setpoints = goals.as_reference(
                np.where(np.isnan(future), goals.setpoints, future)
            )
        if disturbances is not None and len(self._seen):
            future = _rows("future_disturbances", disturbances, periods, len(self._seen))
            now.future_disturbances = (future - self.signals.d.nominal) * self._seen

    def _aim(self) -> None:
        now, parts = self.now, self.parts
        if parts.target is not None and self._periods % parts.target_every == 0:
            try:
                now.target, self._target_failure = parts.target.solve(now), ""
            except SolveError as error:
                self._target_failure = f"{error} The last target is kept."
        if now.target is None:
            now.target = Target(now.previous, parts.estimator.augmented.C @ now.state)
        for shortfall in now.target.shortfalls:
            self.status = StepStatus.RELAXED
            now.journal.report("target_infeasible", shortfall.signal, shortfall.message)
        if self._target_failure:
            self.status = StepStatus.FALLBACK
            now.journal.report("target_failed", "", self._target_failure)

    def _optimize(self) -> Array:
        try:
            inputs = self.parts.optimizer.move(self.now)
            if not math.isfinite(inputs.dot(inputs)):
                raise SolveError("The optimizer's move is not finite.")
        except SolveError as error:
            self.status = StepStatus.FALLBACK
            self.now.journal.report("optimizer_failed", "", f"{error} The inputs are held.")
            return self.now.previous
        return inputs


def _build(
    design: Design,
    estimator: EstimatorSettings,
    target: TargetSettings | None,
    optimizer: OptimizerSettings,
) -> Parts:
    with within("optimizer"):  # before any design, which for a large model takes long
        if optimizer.needs_target and target is None:
            raise SettingError("this optimizer needs an input target. Add target: {type: lp}.")
        optimizer.require_solvable(design)
    with within("estimator"):
        running_estimator = estimator.build(design)
    augmented, running_target, every = running_estimator.augmented, None, 1
    if target is not None:
        with within("target", "period"):
            every = whole_multiple(
                target.period or design.period, design.period, "the controller's period"
            )
        with within("target"):
            running_target = target.build(design, augmented)
    with within("optimizer"):
        running_optimizer = optimizer.build(design, augmented, target is not None)
    return Parts(design, running_estimator, running_target, every, running_optimizer)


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
