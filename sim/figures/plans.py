"""The uncertainty of a robust peak optimizer, and what it does to an open-loop plan."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from ...controllers.optimizers.peak import PeakSolution, solve_peak_tracking
from ...controllers.stack import Stack
from ...plants.arrays import Array, Indices
from ..results.result import Result
from .drawing.plans import Response, Steps, WorstCase, draw_steps, draw_worst_case
from .plot import Deferred, Plot, colour, label
from .runs import Run, runs_of

if TYPE_CHECKING:
    from ...controllers.optimizers.peak.optimizer import PeakOptimizer

_MOST_PANELS, _MOST_PERIODS, _MEMBERS = 4, 500, 12
_PLANS = {
    "nominal": "The inputs with the least peak error on the model alone.",
    "robust": "The inputs with the least peak error on the worst model.",
}


def plan_plots(result: Result) -> Iterator[Plot]:
    """Those of the first controller that plans for the uncertainty."""
    for run in runs_of(result):
        if getattr(result.scenario.spec.controllers[run.name].optimizer, "robust", False):
            stack = result.scenario.stacks[run.name]
            if (optimizer := stack.parts.optimizer.peak) is not None:
                yield from _plots(_Study(result, run, stack, optimizer))
                return


@dataclass(frozen=True)
class _Study:
    """Signals are deviations from the nominal values, at the controller's period."""

    result: Result
    run: Run
    stack: Stack
    optimizer: "PeakOptimizer"

    @cached_property
    def setpoints(self) -> Array:
        """(periods, outputs), with NaN for none."""
        outputs = self.stack.signals.y
        every = round(self.stack.period / self.result.scenario.spec.time.sample)
        table = self.run.rows.reindex(columns=[f"{name}.setpoint" for name in outputs.names])
        return np.asarray(table.to_numpy(dtype=float)[::every][:_MOST_PERIODS] - outputs.nominal)

    @cached_property
    def tracked(self) -> Indices:
        is_set = np.isfinite(self.setpoints).all(axis=0)
        return np.flatnonzero(is_set & (self.optimizer.tuning.output_weights > 0))

    @cached_property
    def wanted(self) -> Array:
        """The tracked setpoints, after enough rest that no unreachable error sets the peak."""
        wanted = self.setpoints[:, self.tracked]
        rest = max(self.optimizer.tuning.horizon // 2 - int(wanted.any(axis=1).argmax()), 0)
        return np.pad(wanted, ((rest, 0), (0, 0)))

    @cached_property
    def plans(self) -> dict[str, tuple[PeakSolution, Array]]:
        """Each plan, with the output and its directions (periods, 1 + p, tracked) from rest."""
        family, inputs = self.optimizer.family, self.stack.signals.u
        A, B, C = family.A, family.B[:, : len(inputs)], family.C[:, self.tracked]
        plans = {}
        for kind, rows in zip(_PLANS, (C[:1], C), strict=True):
            states = [np.zeros(len(A))]
            plan = solve_peak_tracking(
                A, B, rows, states[0], self.wanted[1:], len(self.wanted) - 1, hold=True,
                u_min=inputs.lower - inputs.nominal, u_max=inputs.upper - inputs.nominal,
                max_move=self.stack.signals.move_limits.min(axis=0), weights=self.weights,
            )  # fmt: skip
            for u in plan.u:
                states.append(A @ states[-1] + B @ u)
            plans[kind] = plan, np.einsum("pon,tn->tpo", C, states)
        return plans

    @property
    def weights(self) -> Array:
        return np.sqrt(self.optimizer.tuning.output_weights[self.tracked])

    @property
    def time_label(self) -> str:
        return label("time", self.result.scenario.spec.time.unit)


def _plots(study: _Study) -> Iterator[Plot]:
    signals, tuning = study.stack.signals, study.optimizer.tuning
    outputs = np.argsort(tuning.output_weights == 0, kind="stable")
    outputs = (study.tracked if study.tracked.size else outputs)[:_MOST_PANELS]
    columns = min(len(signals.u), _MOST_PANELS)
    yield Plot(
        "step-responses",
        "Step responses of the uncertain model",
        f"The responses to a unit step that {study.run.name} plans for: the model's, those of "
        f"some corners of the uncertainty, and the range of all. At most {_MOST_PANELS} outputs "
        "and inputs are shown.",
        (max(7.0, 2.8 * columns), 2.2 + 1.8 * len(outputs)),
        Deferred(draw_steps, partial(_steps, study, outputs, columns)),
    )
    if study.setpoints[1:, study.tracked].any() and not study.stack.parts.design.system.is_unstable:
        for number, (kind, meaning) in enumerate(_PLANS.items()):
            yield Plot(
                f"plan-{kind}",
                f"The worst case of the {kind} plan",
                f"{meaning} They are planned once, from rest, knowing the scenario's setpoints, "
                "and applied without feedback. Input limits hold; disturbances and output limits "
                "play no part. The worst model is the one on which the weighted error peaks.",
                (8.0, 3.6 + 1.8 * len(outputs)),
                Deferred(draw_worst_case, partial(_worst_case, study, kind, colour(number))),
            )


def _steps(study: _Study, outputs: Indices, columns: int) -> Steps:
    signals, steps = study.stack.signals, 3 * study.optimizer.tuning.horizon // 2
    responses = study.optimizer.family.step_response(steps)
    responses = np.concatenate((np.zeros_like(responses[:1]), responses))
    corners = np.random.default_rng(0).choice([-1.0, 1.0], (responses.shape[1] - 1, _MEMBERS))
    shown = np.moveaxis(responses[:, :, outputs, :columns], 1, -1)
    model, directions = shown[..., 0], shown[..., 1:]
    return Steps(
        np.arange(steps + 1.0) * study.stack.period,
        model,
        np.abs(directions).sum(axis=-1),
        model[..., None] + directions @ corners,
        [signals.y.names[i] for i in outputs],
        signals.u.names[:columns],
        study.time_label,
    )


def _worst_case(study: _Study, kind: str, shade: str) -> WorstCase:
    signals, (plan, y), wanted = study.stack.signals, study.plans[kind], study.wanted
    time = (np.arange(-len(wanted), 0.0) + len(study.setpoints)) * study.stack.period
    error, doubt = y[:, 0] - wanted, np.abs(y[:, 1:]).sum(axis=1)
    errors = (np.abs(error) + doubt) * study.weights
    when, where = np.unravel_index(errors.argmax(), errors.shape)
    corner = np.sign(y[when, 1:, where]) * np.copysign(1.0, error[when, where])
    worst = y[:, 0] + corner @ y[:, 1:]

    responses = []
    for k, i in enumerate(study.tracked[:_MOST_PANELS]):
        base, text = signals.y.nominal[i], label(signals.y.names[i], signals.y.elements[i].unit)
        band = y[:, 0, k] + base - doubt[:, k], y[:, 0, k] + base + doubt[:, k]
        reach, peak = _reach(study, k, base), int(when) if k == where else None
        responses.append(Response(text, wanted[:, k] + base, worst[:, k] + base, band, reach, peak))
    doubtful = "" if plan.status == "optimal" else f". Not proven optimal: {plan.status}"
    title = f"Worst-case peak error {errors.max():.3g}{doubtful}"
    inputs = dict(zip(signals.u.names[:_MOST_PANELS], plan.u.T, strict=False))
    return WorstCase(title, time, responses, inputs, shade, study.time_label)


def _reach(study: _Study, k: int, base: float) -> tuple[float, float]:
    """Both plans get one scale for a tracked output, so that they can be compared by eye."""
    y = np.concatenate([outputs[..., k] for _, outputs in study.plans.values()])
    model, doubt = y[:, 0] + base, np.abs(y[:, 1:]).sum(axis=1)
    return (model - doubt).min(), (model + doubt).max()
