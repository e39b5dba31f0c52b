"""The fit of a whole plant test, one output at a time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from ..arrays import Array, Mask
from .choice import ModelKind
from .feedback import find_loop
from .fir import likeliest_fir
from .knowledge import Knowledge, Known
from .noise import FIRST_GUESS
from .notes import Notes
from .output import Scaled, fit_output
from .record import MIN_READINGS, StepTest, as_series, entangled_inputs, listed, make_record
from .results import OutputFit, StepTestFit
from .screening import jitter, suspect_inputs

_UNANSWERED = 10.0  # the fall in deviance, without suspect input values, that shows them false


def fit_step_test(
    time: ArrayLike,
    inputs: Mapping[str, ArrayLike],
    outputs: Mapping[str, ArrayLike],
    *,
    max_delay: float | None = None,
    at_rest: bool | None = None,
    disturbances: Mapping[str, ArrayLike] | None = None,
    skip: Sequence[tuple[float, float]] = (),
    before: Mapping[str, float] | None = None,
    known: Known | None = None,
    model: ModelKind | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> StepTestFit:
    """Fit a low-order transfer function or an FIR from each input to each output.

    Every series has a value for each entry of `time`, and NaN where it is missing. Dead times are
    sought up to `max_delay`, and to at most half of the time that follows an input's first move.
    `at_rest` says whether the test started at rest; left out, the data decide. `disturbances` are
    inputs that no controller can have moved. The outputs' readings within each (from, to) of `skip`
    are left out. `before` has inputs' levels before the first row. `known[output][input]` is
    "zero", "positive", "negative" or "settles", or a list of those. `model` is "transfer" or "fir";
    left out, it is what validates best. `progress` is told the outputs done and their total.

    Raises ValueError, with their names, for inputs that never moved, that moved together, or that
    only followed the outputs.
    """
    sources = {**inputs, **(disturbances or {})}
    if not inputs or not outputs:
        raise ValueError("inputs and outputs must each name at least one series")
    if shared := [name for name in sources if name in outputs]:
        raise ValueError(f"{listed(shared)} cannot be both an input and an output")
    if shared := [name for name in disturbances or {} if name in inputs]:
        raise ValueError(f"{listed(shared)} cannot be both an input and a disturbance")
    if model not in (None, "transfer", "fir"):
        raise ValueError(f"model must be 'transfer' or 'fir', but is {model!r}")
    knowledge = Knowledge(max_delay, at_rest, skip, before or {}, known or {})
    knowledge.check(sources, outputs)
    time = as_series("time", time)
    logged = {name: as_series(f"input {name!r}", u, len(time)) for name, u in sources.items()}
    readings = {name: as_series(f"output {name!r}", y, len(time)) for name, y in outputs.items()}
    with threadpool_limits(1):  # the matrices are thin, and threads only wait for each other
        return _fit(time, logged, list(inputs), readings, knowledge, model, progress)


def _fit(
    time: Array,
    logged: dict[str, Array],
    manipulated: list[str],
    readings: dict[str, Array],
    knowledge: Knowledge,
    kind: ModelKind | None,
    progress: Callable[[int, int], None] | None,
) -> StepTestFit:
    notes, skipped = Notes(), knowledge.skipped(time)
    first = make_record(time, logged, knowledge.before)
    outputs = {
        name: _scaled(name, np.where(skipped, np.nan, y), first) for name, y in readings.items()
    }
    record, false = _without_false_inputs(time, logged, outputs, first, knowledge, notes)
    _remark_on_inputs(record, notes)
    closed_loop = _is_closed_loop(record, manipulated, outputs, notes)
    fits: dict[str, OutputFit] = {}
    for name, scaled in outputs.items():
        if progress:
            progress(len(fits), len(outputs))
        if unread := (np.isnan(readings[name]) & ~skipped).sum():
            notes.add("gap", f"{unread} of {name!r}")
        problem = knowledge.problem(name, scaled.values, record, closed_loop)
        others = tuple(each.clipped for each in outputs.values() if each is not scaled)
        problem = replace(problem, companions=others)
        missing = np.isnan(readings[name]) | skipped
        # Under feedback a simulation's error favours the inverse of the controller.
        own_kind = "transfer" if closed_loop else kind
        fits[name] = fit_output(name, problem, scaled, missing, record, own_kind, notes)
    if progress:
        progress(len(fits), len(outputs))
    _refuse_mere_noise(record, fits)
    nominal = {each.name: each.nominal for each in record.inputs}
    return StepTestFit(fits, nominal, record.sample_time, (*first.notes, *notes), false)


def _scaled(name: str, values: Array, record: StepTest) -> Scaled:
    readings = record.averaged(values)
    if (read := np.isfinite(readings).sum()) < (needed := MIN_READINGS + 4 * len(record.inputs)):
        raise ValueError(f"output {name!r} needs {needed} readings, but has {read}")
    return Scaled(readings)


def _without_false_inputs(
    time: Array,
    logged: dict[str, Array],
    outputs: dict[str, Scaled],
    record: StepTest,
    knowledge: Knowledge,
    notes: Notes,
) -> tuple[StepTest, dict[str, Mask]]:
    """Suspect values of an input are false if the outputs are likelier without them."""

    def deviance(record: StepTest) -> float:
        problems = (
            knowledge.problem(name, each.clipped, record, closed_loop=False)
            for name, each in outputs.items()
        )
        return sum(likeliest_fir(each, FIRST_GUESS).deviance for each in problems if each.sources)

    false = {name: np.zeros(len(record.time), dtype=bool) for name in logged}
    suspects = [(each.name, found) for each in record.inputs for found in suspect_inputs(each.held)]
    least = deviance(record) if suspects else 0.0
    for name, suspect in suspects:
        cleaned = logged | {name: np.where(record.in_rows(suspect), np.nan, logged[name])}
        try:
            other = make_record(time, cleaned, knowledge.before)
        except ValueError:  # they were its only moves
            continue
        if (without := deviance(other)) < least - _UNANSWERED:
            record, logged, least = other, cleaned, without
            false[name] |= suspect
    rows = {name: record.in_rows(marked) for name, marked in false.items()}
    for name in (name for name in false if false[name].any()):
        first = f"first in row {rows[name].argmax() + 1} of the data"
        notes.add("false input", f"{name!r} at {record.stretches(false[name])} ({first})")
    return record, rows


def _remark_on_inputs(record: StepTest, notes: Notes) -> None:
    for name in entangled_inputs(record):
        notes.add("entangled", repr(name))
    for each in record.inputs:
        if each.unseen_moves:
            notes.add("unseen", repr(each.name))


def _is_closed_loop(
    record: StepTest, manipulated: list[str], outputs: dict[str, Scaled], notes: Notes
) -> bool:
    """Raises for a loop that nothing excited."""
    values = {name: each.clipped for name, each in outputs.items()}
    loops = {
        each.name: find_loop(each, values) for each in record.inputs if each.name in manipulated
    }
    for name, loop in loops.items():
        if loop and not loop.is_excited:
            raise ValueError(
                f"{name!r} follows {loop.output!r}, as under feedback at a fixed setpoint, so this "
                "record shows the controller and cannot tell the plant. Move the setpoint, or test "
                "with the loop in manual. If it is a measured disturbance, name it as one."
            )
        if loop:
            notes.add("loop", f"{name!r} follows {loop.output!r}")
    return any(loops.values())


def _refuse_mere_noise(record: StepTest, fits: dict[str, OutputFit]) -> None:
    """A measured input that stood still is not constant, but it is all jitter and has no effect."""
    still = [
        each.name
        for each in record.inputs
        if jitter(each.held) > 0.7 * np.std(each.held)
        and len(np.unique(each.held)) > 3
        and not any(each.name in fit.channels for fit in fits.values())
    ]
    if still:
        raise ValueError(
            f"{listed(still)} never moved by more than noise, so the data cannot show any effect. "
            "Leave such an input out, or use a test in which it is stepped."
        )
