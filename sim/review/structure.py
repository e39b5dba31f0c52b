"""What the model alone tells: interaction, near-collinear gains, and dead time."""

import numpy as np

from ...controllers.analysis.collinearity import LARGE_RGA
from ...controllers.analysis.interaction import RelativeGains, relative_gains, scaled_gains
from ...controllers.targets.basis import listed
from ...plants.arrays import Mask
from ..results.findings import Finding, Table, number
from .collinearity import Collinearity
from .subject import Subject
from .topic import Detail, Topic
from .wording import MOST_ROWS

_WIDEST_TABLE = 5


def conditioning_topic(subject: Subject) -> Topic | None:
    """The scaled gains of the outputs that have a setpoint or a limit. None for a single one."""
    gains = scaled_gains(subject.parts.design)
    controlled = _controlled(subject) & gains.any(axis=1)
    if controlled.sum() < 2 or gains.shape[1] < 2:
        return None
    findings: list[Finding] = []
    details: list[Detail] = []
    data: dict[str, object] = {}
    collinear = Collinearity.of(subject)
    if len(collinear.matrix.blocks):
        findings, details, data = [collinear.finding()], [collinear.table()], collinear.data()
        if subject.name == next(iter(subject.scenario.spec.controllers)):  # all have one model
            details.append(collinear.matrix)
    arrays = [found for point in subject.distinct if (found := relative_gains(gains, point))]
    if arrays:
        worst = max(arrays, key=lambda found: np.abs(found.array).max())
        interaction = _interaction(subject, worst, subject.when(worst.point) * (len(arrays) > 1))
        if not collinear.is_about(worst):
            findings += interaction.findings
        elif not collinear.usable.any():
            findings = list(interaction.findings)
        details += interaction.details
        data |= interaction.data
    return Topic("conditioning", "Conditioning", findings, details, data) if findings else None


def _interaction(subject: Subject, worst: RelativeGains, when: str) -> Topic:
    rga, condition, spec = worst.array, worst.condition, subject.scenario.spec
    outputs = [spec.y.names[i] for i in np.flatnonzero(worst.outputs)]
    inputs = [spec.u.names[j] for j in np.flatnonzero(worst.inputs)]
    i, j = np.unravel_index(np.abs(rga).argmax(), rga.shape)
    text = (
        f"the largest relative gain{when} is {number(rga[i, j], 3)}, from {inputs[j]} to "
        f"{outputs[i]}. The scaled condition number is {number(condition, 3)}."
    )
    remedy = "Let one of these outputs float within limits, or weigh the moves heavily."
    if condition > 1e9:
        text = f"the inputs cannot set {listed(outputs)} independently{when}."
    elif abs(rga[i, j]) > LARGE_RGA:
        text += f" An error of {number(100 / abs(rga[i, j]), 2)} % in that gain makes it singular."
    else:
        remedy = ""
    finding = Finding("note" if remedy else "pass", "Interaction:", text, remedy)
    details: list[Detail] = []
    data = {"largest_relative_gain": rga[i, j], "condition_number": condition}
    if len(inputs) <= _WIDEST_TABLE and len(outputs) <= MOST_ROWS:
        cells = [
            [y, *(number(round(v, 6), 3) for v in row)] for y, row in zip(outputs, rga, strict=True)
        ]
        details.append(Table(["", *inputs], cells, title=f"Relative gain array{when}"))
    return Topic("conditioning", "Conditioning", [finding], details, data)


def horizon_topic(subject: Subject) -> Topic | None:
    """None for an optimizer without a horizon, and for a model without dead time."""
    spec, design = subject.scenario.spec, subject.parts.design
    optimizer = spec.controllers[subject.name].optimizer
    horizon, controlled = getattr(optimizer, "horizon", None), _controlled(subject)
    if horizon is None:
        return None
    channels = (design.scales.responses > 0) & controlled[:, None]
    waits = design.system.dead_times(channels)[:, : len(spec.u)]
    if not np.any(waits > 0):
        return None
    is_blind = np.fmin.reduce(waits, axis=1) >= horizon
    shown = np.where(is_blind[:, None], waits, np.nan) if is_blind.any() else waits
    i, j = np.unravel_index(np.nanargmax(shown), shown.shape)
    text = (
        f"{subject.time(horizon * design.period)}, beside a dead time of "
        f"{subject.time(waits[i, j] * design.period)} from {spec.u.names[j]} to {spec.y.names[i]}."
    )
    finding = Finding("pass", "Horizon:", text)
    if waits[i, j] >= horizon:
        remedy = f"Raise horizon well above {int(np.nanmax(waits))}, to cover the settling too."
        if getattr(optimizer, "terminal", "none") != "none":
            text += " Only the terminal cost sees that far, and it minds no limits."
            finding = Finding("warn", "Horizon:", text, remedy)
        elif is_blind.any():
            text += f" No move reaches {spec.y.names[i]} within it."
            finding = Finding("fail", "Horizon:", text, remedy)
        else:
            finding = Finding("warn", "Horizon:", f"{text} The plan misses that effect.", remedy)
    data = {"horizon": horizon * design.period, "dead_time": np.nanmax(waits) * design.period}
    return Topic("horizon", "Horizon", [finding], data=data)


def _controlled(subject: Subject) -> Mask:
    masks = [
        goals.tracked | np.isfinite(goals.output_lower) | np.isfinite(goals.output_upper)
        for goals in (point.goals for point in subject.points)
    ]
    return np.asarray(np.any(masks, axis=0))
