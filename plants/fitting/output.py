"""The fit of one output, in the user's units and rows, with its remarks."""

import math
from dataclasses import replace

import numpy as np

from ..arrays import Array, Mask
from .choice import ModelKind, choose, screened
from .estimates import Estimate, of_fir, of_forms
from .notes import Notes
from .problem import Problem
from .record import StepTest, entangled_inputs, moved_together, runs
from .regression import Trial
from .results import WIDTH, OutputFit
from .screening import LONGEST_SPIKE, frozen, jitter
from .search import Reduction, swaps

_AS_GOOD = 4.0  # in deviance
_WIDEST = 6.0  # spreads


class Scaled:
    """An output's readings at each instant, in units of a spread that spikes do not inflate."""

    def __init__(self, readings: Array) -> None:
        live = readings[~frozen(readings)]
        low, self.centre, high = np.nanquantile(live, [0.02, 0.5, 0.98]).tolist()
        self.spread = (high - low) / 3 or float(np.nanmax(np.abs(readings - low))) or 1.0
        self.values = (readings - self.centre) / self.spread
        self.clipped = self.values.clip(-_WIDEST, _WIDEST)  # for use before it is screened


def fit_output(
    name: str,
    problem: Problem,
    scaled: Scaled,
    missing: Mask,
    record: StepTest,
    kind: ModelKind | None,
    notes: Notes,
) -> OutputFit:
    """`missing` marks the given rows that have no reading."""
    used, held_out, converged = problem.used, None, True
    if problem.sources:
        reduction = _screened(problem, record)
        choice = choose(reduction, kind)
        used, held_out = reduction.problem.used, choice.held_out
        if choice.fir:
            estimate = of_fir(choice.fir, reduction.problem, record, scaled.spread)
            if kind is None:
                notes.add("fir", repr(name))
        else:
            estimate = of_forms(reduction, record, scaled.spread)
            converged = reduction.trial.converged
            _remark_on_search(name, reduction.trial, record, notes)
        _remark_on_channels(name, problem, estimate, record, scaled.spread, notes)
    else:
        level, flat = float(problem.readings.mean()), np.zeros(len(record.time))
        estimate = Estimate({}, level + flat, flat, level, 0.0, {})

    errors, variance = (problem.values - estimate.curve)[used], np.var(problem.values[used])
    rows, timed, spread = record.instants, record.instants >= 0, scaled.spread
    level = estimate.level + _first_offset(errors, record.time[used], record)
    fit = OutputFit(
        channels=estimate.channels,
        nominal=float(scaled.centre + spread * level),
        drift=float(spread * estimate.drift / record.sample_time),
        r_squared=float(max(1 - np.mean(errors**2) / variance, 0)) if variance else 0.0,
        rmse=spread * math.sqrt(np.mean(errors**2)),
        noise=spread * float(np.std(np.diff(errors))) / math.sqrt(2),
        converged=converged,
        fitted=np.where(timed, scaled.centre + spread * estimate.curve[rows], np.nan),
        transient=np.where(timed, spread * estimate.transient[rows], np.nan),
        spikes=record.in_rows(problem.used & ~used) & ~missing,
        gaps=missing | ~timed,
        held_out=held_out if estimate.channels else None,
    )
    _remark_on_readings(name, problem.used, used, record, notes)
    notes.add_output(name, fit, record)
    return fit


def _screened(problem: Problem, record: StepTest) -> Reduction:
    return screened(problem, {j: record.inputs[j].unseen_moves for j in problem.sources})


def _first_offset(errors: Array, time: Array, record: StepTest) -> float:
    """The operating point is where the test began, so a plain error there belongs to it."""
    first = errors[time <= min(each.first_move for each in record.inputs)]
    is_plain = len(first) > 3 and abs(first.mean()) * math.sqrt(len(first)) > 4 * jitter(errors)
    return float(first.mean()) if is_plain else 0.0


def _remark_on_readings(name: str, read: Mask, used: Mask, record: StepTest, notes: Notes) -> None:
    stretches, instants = np.zeros_like(read), np.flatnonzero(read)
    for run in runs(~used[read]):
        if run.stop - run.start > LONGEST_SPIKE:
            stretches[instants[run][0] : instants[run][-1] + 1] = True
    for remark, marked in (("stretch", stretches), ("spike", read & ~used & ~stretches)):
        if marked.any():
            notes.add(remark, f"{name!r} at {record.stretches(marked)}")


def _remark_on_channels(
    name: str, problem: Problem, estimate: Estimate, record: StepTest, spread: float, notes: Notes
) -> None:
    for remark, sources in estimate.remarks.items():
        notes.add_channels(remark, name, sources)
    signs = {record.inputs[j].name: source.sign for j, source in problem.sources.items()}
    absent = [source for source in signs if source not in estimate.channels]
    notes.add_channels("absent", name, (source for source in absent if not signs[source]))
    if not (signed := [source for source in absent if signs[source]]):
        return
    unsigned = {j: replace(source, sign=0) for j, source in problem.sources.items()}
    free = of_forms(_screened(replace(problem, sources=unsigned), record), record, spread).channels
    for source in signed:
        if (found := free.get(source)) and -signs[source] * found.gain > WIDTH * found.gain_error:
            gain = f"{found.gain:.3g} ± {found.gain_error:.2g}"
            notes.add("contradicted", f"{name!r} from {source!r} has a gain of {gain}")
        else:
            notes.add_channels("sign", name, [source])


def _remark_on_search(name: str, trial: Trial, record: StepTest, notes: Notes) -> None:
    """Where the search met its limit, or a second explanation that is as good."""
    names, sources = [each.name for each in record.inputs], trial.regression.problem.sources
    at_limit = (t.source for t in trial.terms if 0 < sources[t.source].max_delay <= t.delay)
    notes.add_channels("limit", name, (names[j] for j in at_limit))
    own = {term.source for term in trial.terms}
    for swapped in swaps(trial):
        if swapped.deviance < trial.deviance + _AS_GOOD:
            theirs = {term.source for term in swapped.terms}
            chosen, rival = names[(own - theirs).pop()], names[(theirs - own).pop()]
            if {chosen, rival} <= set(entangled_inputs(record)):
                raise moved_together(each for each in names if each in (chosen, rival))
            notes.add("rival", f"{rival!r} in place of {chosen!r} for {name!r}")
