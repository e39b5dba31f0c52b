"""The control period: estimate, target, optimize, apply, monitor. Nothing else runs a stack."""

from collections.abc import Sequence
from dataclasses import replace
from enum import StrEnum

import numpy as np

from ..plants.arrays import Array, length
from .design import Design
from .goals import Goals
from .guard import clip
from .journal import Journal
from .parts import Instant, Parts, Shortfall, SolveError, Target, TargetLayer
from .preview import future_targets

_PASSED = 1e-9  # of the scale of a sum
_OVERFLOWS = 1e154  # when it is squared


class StepStatus(StrEnum):
    """How a period went."""

    OK = "ok"
    RELAXED = "relaxed"
    """The target or the optimizer gave up a limit or a setpoint."""
    FALLBACK = "fallback"
    """A solve failed, so the last target or the last inputs were kept."""


class StackState:
    """All that changes while a stack runs, at time 0. `copy.deepcopy` copies it."""

    def __init__(self, parts: Parts, goals: Goals | None = None) -> None:
        self.now = at_rest(parts, goals or Goals(parts.design.signals))
        self.estimator = parts.estimator.start()
        self.target = None if parts.target is None else parts.target.start()
        self.optimizer = parts.optimizer.start()
        self.monitors = [monitor.start() for monitor in parts.monitors]
        self.monitored = [np.full(len(monitor.columns), np.nan) for monitor in parts.monitors]
        self.periods, self.status, self.target_failure = 0, StepStatus.OK, ""
        self.solved_for = self.now.goals.reference
        """The setpoints that the target last saw."""
        for warning in parts.warnings:
            self.now.journal.note("warning", "", warning)


def at_rest(parts: Parts, goals: Goals) -> Instant:
    """The first instant of a loop."""
    signals, model = parts.design.signals, parts.estimator.augmented.whole
    inputs, loads = np.zeros(len(signals.u)), np.zeros(len(signals.d))
    journal = Journal(parts.design.period)
    return Instant(goals, journal, inputs, model.outputs(model.x0), loads, model.x0)


def control(parts: Parts, state: StackState) -> Array:
    """Run one period on the readings in `state.now`. Return the inputs, in engineering units."""
    now, nominal = state.now, parts.design.signals.u.nominal
    now.journal.time, state.status = state.periods * parts.design.period, StepStatus.OK
    now.estimate = parts.estimator.correct(state.estimator, now)
    if parts.target is not None:
        _find_target(parts, parts.target, state)
    asked = _optimize(parts, state) + nominal
    inputs = now.goals.inputs = clip(asked, now.goals, parts.design, parts.optimizer.leaves_alone)
    if parts.design.couplings.has_sums:
        _report_passed_sums(parts.design, state)
    applied = inputs - nominal
    for k, monitor in enumerate(parts.monitors):
        state.monitored[k] = monitor.observe(state.monitors[k], now, applied)
    parts.estimator.predict(state.estimator, applied, now.disturbances)
    now.previous = applied
    state.periods += 1
    return inputs


def _find_target(parts: Parts, layer: TargetLayer, state: StackState) -> None:
    now = state.now
    if not layer.applies(now.goals):
        now.target = now.future_targets = None
        return
    if state.periods % parts.target_every == 0:
        try:
            now.target, state.target_failure = layer.solve(state.target, now), ""
            state.solved_for = now.goals.reference
        except SolveError as error:
            last = now.target or Target(
                now.previous, parts.estimator.augmented.outputs(now.estimate)
            )
            now.target = replace(last, optimum=None)
            state.target_failure = f"{error} The last target is kept."
    assert now.target is not None
    if parts.optimizer.previews_setpoints:
        now.future_targets = future_targets(parts, state.target, now, state.solved_for)
    for shortfall in now.target.shortfalls:
        state.status = StepStatus.RELAXED
        now.journal.report_worst(
            "target_infeasible", shortfall.signal, shortfall.message, shortfall.severity
        )
    if state.target_failure:
        state.status = StepStatus.FALLBACK
        now.journal.report("target_failed", "", state.target_failure)


def _optimize(parts: Parts, state: StackState) -> Array:
    now = state.now
    now.passed_limits = ()
    try:
        inputs = parts.optimizer.move(state.optimizer, now)
        if not length(inputs) < _OVERFLOWS:
            raise SolveError("The optimizer's move is not finite.")
    except SolveError as error:
        state.status = StepStatus.FALLBACK
        now.journal.report("optimizer_failed", "", f"{error} The inputs are held.")
        return now.previous
    if now.passed_limits:
        _report(state, now.passed_limits)
    return inputs


def _report_passed_sums(design: Design, state: StackState) -> None:
    couplings = design.couplings
    excess = couplings.excess(state.now.goals.inputs)
    is_passed = np.abs(excess) > _PASSED * couplings.sizes(design.input_scales)
    is_passed[: couplings.differences] = False
    passed = []
    for k in np.flatnonzero(is_passed):
        name, size = couplings.names[k], abs(excess[k])
        side = "above its max" if excess[k] > 0 else "below its min"
        message = f"The inputs' own limits and modes leave {name} {size:.4g} {side}."
        passed.append(Shortfall(name, message, (size,)))
    if passed:
        _report(state, passed)


def _report(state: StackState, shortfalls: Sequence[Shortfall]) -> None:
    if state.status is StepStatus.OK:
        state.status = StepStatus.RELAXED
    for passed in shortfalls:
        state.now.journal.report_worst(
            "limit_infeasible", passed.signal, passed.message, passed.severity
        )
