"""One output's model: screen the readings, fit, and choose between the forms and the FIR."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ..arrays import Array
from .arx import seems_to_settle
from .blend import Blend, FirFit, unblended
from .fir import likeliest_fir
from .noise import WHITE
from .problem import Problem
from .record import MIN_READINGS, Gap
from .screening import false_readings, frozen, gross_stretches, retimed
from .search import LONG_RECORD, Reduction, reduce
from .validation import independent_readings

ModelKind = Literal["transfer", "fir"]

_SCREENINGS = 4
_BETTER = 0.9  # the FIR's error on folds that it has not seen, over that of the forms on all
_REFUTED = 3.0  # the forms' error on the last third without it, over their error with it
_SLOW = 5.0  # residuals for each independent one, beyond which they show a misfit
_FAIR = 75.0  # a held-out fit that refutes nothing, however exact the rest
_TIE = 0.5  # points of held-out fit
_DECISIVE = 10.0  # in deviance, so that the likelihood may decide alone, or break a tie


@dataclass(frozen=True, eq=False)
class Choice:
    """`fir` is there if it was kept in place of the forms."""

    held_out: float | None
    fir: FirFit | None = None


def screened(problem: Problem, unseen: Mapping[int, Sequence[Gap]]) -> Reduction:
    """The low-order fit, without the readings that it shows to be false."""
    read = problem.used & ~frozen(problem.values)
    problem = replace(problem, used=read & ~gross_stretches(replace(problem, used=read)))
    reduction = reduce(problem)
    for turn in range(_SCREENINGS):
        if retime := any(unseen.values()) and turn < _SCREENINGS - 1:
            moved = retimed(reduction.trial, unseen).sources
            sources = {
                j: replace(moved[j], min_delay=s.min_delay) for j, s in problem.sources.items()
            }
            problem = replace(problem, sources=sources)
        used = read & ~false_readings(reduction, read)
        if not retime and (used == problem.used).all():
            break
        problem = replace(problem, used=used)
        reduction = reduce(problem)
    return reduction


def choose(reduction: Reduction, kind: ModelKind | None) -> Choice:
    """The forms, unless an FIR is asked for or does better, and agrees with the stated signs."""
    early = _first_two_thirds(reduction)
    first = None if early is None else reduce(early)
    forms = Choice(None if first is None else _held_out(first.curve, reduction, first))
    if not _admits_fir(reduction, kind):
        return forms
    rival = _challenge(reduction, first, is_wanted=kind == "fir")
    signs = [source.sign for source in reduction.problem.sources.values()]
    return rival if rival and rival.fir and (rival.fir.steps[:, -1] * signs >= 0).all() else forms


def _admits_fir(reduction: Reduction, kind: ModelKind | None) -> bool:
    """An FIR cannot ramp, nor improve on forms that leave white noise or outlast the record."""
    if kind:
        return kind == "fir" and not reduction.integrates
    if reduction.is_white:
        return False
    return not reduction.is_unsettled or seems_to_settle(reduction.problem)


def _challenge(reduction: Reduction, first: Reduction | None, is_wanted: bool) -> Choice | None:
    """The FIR, if it is wanted, if the forms are refuted, or if it wins two of three tests.

    The tests are the likelihood, the cross-validation and the last third. Each is often misled,
    the first by a plant that is not linear and the others by a slow disturbance. `first` is the
    fit to the first two thirds.
    """
    likeliest = likeliest_fir(reduction.problem, reduction.noise)
    lead = reduction.score - likeliest.deviance - likeliest.design.whiten.price
    is_wanted = is_wanted and bool(reduction.trial.terms)  # an FIR is not made of noise
    if first is None:
        return Choice(None, unblended(likeliest)) if is_wanted or lead > _DECISIVE else None
    by_forms = _held_out(first.curve, reduction, first)
    is_due = is_wanted or _is_refuted(reduction, first, by_forms)
    if not (is_due or _has_a_chance(reduction, lead)):
        return None
    blend = Blend(reduction.problem, reduction.noise)
    wins = int(lead > 0) + int(blend.unseen_error < _BETTER * reduction.error)
    if not (is_due or wins):
        return None
    by_fir = _held_out(Blend(first.problem, first.noise).curve, reduction, first)
    wins += by_fir > by_forms + (-_TIE if lead > _DECISIVE else _TIE)
    return Choice(by_fir, blend.fit()) if is_due or wins > 1 else None


def _is_refuted(reduction: Reduction, first: Reduction, held_out: float) -> bool:
    """Forms that fit far better than they forecast have taken their shapes from the misfit.

    If they settle and leave little but white noise, the first two thirds were only too short.
    """
    problem, residuals = reduction.problem, reduction.residuals
    is_slow = len(residuals) > _SLOW * independent_readings(residuals)
    if held_out > _FAIR or not (is_slow or reduction.integrates):
        return False
    errors = (problem.values - first.curve)[problem.used & ~first.problem.used]
    return bool(np.sqrt(np.mean(errors**2)) > _REFUTED * reduction.error)


def _has_a_chance(reduction: Reduction, lead: float) -> bool:
    """`lead` is the FIR's in deviance. On a long record, a decisive loss there is final."""
    if lead > 0 or (lead < -_DECISIVE and len(reduction.problem.time) >= LONG_RECORD):
        return lead > 0
    # Unless it does far better on what it has seen, it will not on the rest.
    error = np.std(likeliest_fir(reduction.problem, WHITE).residuals())
    return bool(error < _BETTER**2 * reduction.error)


def _first_two_thirds(reduction: Reduction) -> Problem | None:
    """None if they lack the move of an input that acts, or nothing happens in the last third."""
    problem = reduction.problem
    split = problem.time[2 * len(problem.time) // 3]
    early, acting = problem.instants < split, {term.source for term in reduction.trial.terms}
    late = {j for j, source in problem.sources.items() if source.first_move > 0.9 * split}
    whole, last = (np.std(reduction.curve[rows]) for rows in (problem.used, problem.used & ~early))
    if len(problem.time) < 3 * MIN_READINGS or late == problem.sources.keys():
        return None
    if late & acting or (acting and last < 0.1 * whole):
        return None
    return replace(problem.without(late), used=problem.used & early)


def _held_out(curve: Array, whole: Reduction, first: Reduction) -> float:
    """100, less the last third's simulation error as a percentage of the output's spread."""
    last = whole.problem.used & ~first.problem.used
    values, curve = whole.problem.values[last], curve[last]
    return float(100 - 100 * np.sqrt(np.mean((values - curve) ** 2) / (np.var(values) + 1e-20)))
