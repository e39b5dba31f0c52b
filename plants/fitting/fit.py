"""The fit of a whole step test, one output at a time."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from ..arrays import Array, Mask
from .estimates import channels_of
from .notes import output_notes
from .record import (
    MIN_READINGS,
    StepTest,
    as_series,
    entangled_inputs,
    listed,
    make_record,
    moved_together,
)
from .regression import Regression, Trial, refine
from .results import OutputFit, StepTestFit
from .screening import after_unseen_moves, find_spikes, jitter, retimed
from .search import rivals, search
from .terms import START


def fit_step_test(
    time: ArrayLike,
    inputs: Mapping[str, ArrayLike],
    outputs: Mapping[str, ArrayLike],
    *,
    max_delay: float | None = None,
    at_rest: bool | None = None,
) -> StepTestFit:
    """Fit a gain, lags or an integrator, and a dead time from each input to each output.

    Every series has a value for each entry of `time`, and NaN where it is missing. Dead times are
    sought up to `max_delay`, and to at most half of the time that follows an input's first move.
    `at_rest` says whether the test started at rest; left out, the data decide.
    Raises ValueError, with their names, for inputs that never moved or that moved together.
    """
    if not inputs or not outputs:
        raise ValueError("inputs and outputs must each name at least one series")
    if shared := [name for name in inputs if name in outputs]:
        raise ValueError(f"{listed(shared)} cannot be both an input and an output")
    if max_delay is not None and not max_delay >= 0:
        raise ValueError(f"max_delay must be 0 or more, but is {max_delay}")
    time = as_series("time", time)
    record = make_record(
        time, {name: as_series(f"input {name!r}", u, len(time)) for name, u in inputs.items()}
    )
    readings = {name: as_series(f"output {name!r}", y, len(time)) for name, y in outputs.items()}
    entangled = entangled_inputs(record)
    notes = [*record.notes, *_input_notes(record, entangled)]
    longest = math.inf if max_delay is None else max_delay / record.sample_time
    fits = {}
    with threadpool_limits(1):  # the matrices are thin, and threads only wait for each other
        for name, values in readings.items():
            fits[name], trial = _fit_output(name, values, record, longest, at_rest)
            notes += output_notes(name, fits[name], record)
            notes += _search_notes(name, trial, record, entangled)
    _refuse_mere_noise(record, fits)
    nominal = {each.name: each.nominal for each in record.inputs}
    return StepTestFit(fits, nominal, record.sample_time, tuple(notes))


def _fit_output(
    name: str, values: Array, record: StepTest, longest: float, at_rest: bool | None
) -> tuple[OutputFit, Trial]:
    readings = record.averaged(values)
    read = np.isfinite(readings)
    if read.sum() < (needed := MIN_READINGS + 4 * len(record.inputs)):
        raise ValueError(f"output {name!r} needs {needed} readings, but has {read.sum()}")
    spikes = np.zeros_like(read)
    spikes[read] = find_spikes(readings[read])
    kept = readings[read & ~spikes]
    centre, spread = float(np.median(kept)), float(np.std(kept - kept[0])) or 1.0
    scaled = (readings - centre) / spread
    end = record.time[read][-1]
    delays = tuple(min(longest, max(end - each.first_move, 0) / 2) for each in record.inputs)
    moves = tuple(each.moves for each in record.inputs)
    whole = Regression(record.time, scaled, moves, delays, at_rest)

    trial = search(_only(whole, read & ~spikes))
    unsettled = after_unseen_moves(record, trial.terms)
    unseen = [each.unseen_moves for each in record.inputs]
    if any(unseen):
        trial = search(_only(whole, read & ~spikes & ~unsettled))
        whole = replace(whole, inputs=retimed(_only(whole, read & ~spikes), trial.terms, unseen))
        trial = refine(_only(whole, read & ~spikes & ~unsettled), trial.terms)
    suspected = spikes.copy()
    spikes[read] = find_spikes(scaled[read], (scaled - _curves(whole, trial)[0])[read])
    regression = _only(whole, read & ~spikes & ~unsettled)
    if any(unseen) or (spikes != suspected).mean() > 0.002:
        trial = search(regression)
    trial = refine(regression, trial.terms, tolerance=1e-3)

    fitted, transient = _curves(whole, trial)
    past = [(t, g) for t, g in zip(trial.terms, trial.gains, strict=True) if t.source == START]
    resting = trial.offset + sum(gain for term, gain in past if not term.integrator)
    drift = sum(gain for term, gain in past if term.integrator)
    variation = len(regression.readings) * np.var(regression.readings)
    rows, timed = record.instants, record.instants >= 0
    gaps = ~timed | np.isnan(values) | unsettled[rows]
    fit = OutputFit(
        channels=channels_of(trial, record, spread),
        nominal=float(centre + spread * resting),
        drift=float(spread * drift / record.sample_time),
        r_squared=float(max(1 - trial.cost / variation, 0)) if variation else 0.0,
        rmse=spread * math.sqrt(trial.cost / len(trial.residuals)),
        noise=spread * float(np.std(np.diff(trial.residuals))) / math.sqrt(2),
        converged=trial.converged,
        fitted=np.where(timed, centre + spread * fitted[rows], np.nan),
        transient=np.where(timed, spread * transient[rows], np.nan),
        spikes=spikes[rows] & ~gaps,
        gaps=gaps,
    )
    return fit, trial


def _only(regression: Regression, used: Mask) -> Regression:
    return replace(regression, time=regression.time[used], readings=regression.readings[used])


def _curves(regression: Regression, trial: Trial) -> tuple[Array, Array]:
    """The fitted curve at the readings' instants, and the part that is due to the unknown past."""
    fitted, transient = np.full_like(regression.time, trial.offset), np.zeros_like(regression.time)
    for term, gain in zip(trial.terms, trial.gains, strict=True):
        response = regression.response(term)
        fitted += gain * response
        if term.source == START:
            transient += gain * (response if term.integrator else response - 1)
    return fitted, transient


def _input_notes(record: StepTest, entangled: list[str]) -> list[str]:
    notes = [
        f"{each.name!r} moved during a gap in the data, at a time that is not known exactly."
        for each in record.inputs
        if each.unseen_moves
    ]
    if entangled:
        notes.append(f"{listed(entangled)} mostly moved with other inputs, which blurs the gains.")
    return notes


def _search_notes(name: str, trial: Trial, record: StepTest, entangled: list[str]) -> list[str]:
    """Where the search met its limit, or a second explanation that is as good."""
    names, notes = [each.name for each in record.inputs], []
    for term in trial.terms:
        if term.source != START and 0 < trial.regression.max_delays[term.source] <= term.delay:
            notes.append(
                f"From {names[term.source]!r} to {name!r}, the dead time is the longest that was "
                "tried, and the true one may be longer."
            )
    for index, swapped in rivals(trial):
        chosen, rival = trial.terms[index].source, swapped.terms[index].source
        if names[chosen] in entangled and names[rival] in entangled:
            raise moved_together(names[source] for source in sorted((chosen, rival)))
        notes.append(
            f"What {name!r} seems to owe to {names[chosen]!r} could as well come from "
            f"{names[rival]!r}, with another dead time. A second step in either would tell."
        )
    return notes


def _refuse_mere_noise(record: StepTest, fits: dict[str, OutputFit]) -> None:
    """A measured input that stood still is not constant, but it is all jitter and has no effect."""
    still = [
        each.name
        for each in record.inputs
        if jitter(each.held) > 0.7 * np.std(each.held)
        and len(np.unique(each.held)) > 2
        and not any(each.name in fit.channels for fit in fits.values())
    ]
    if still:
        raise ValueError(
            f"{listed(still)} never moved by more than noise, so the data cannot show any effect. "
            "Leave such an input out, or use a test in which it is stepped."
        )
