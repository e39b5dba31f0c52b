"""Choosing one output's terms: grow a generous model, then prune what the data do not support."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from .noise import Noise, is_white
from .pruning import TO_KEEP_LAG, needed_evidence, prune
from .regression import Regression, Trial, refine
from .scan import Scanner
from .terms import DRIFT, START, Terms, UnitChannel, make_term, richer, swap

_TO_TRY = 4.0
_GROSS = 100.0  # a ratio of costs
_MAX_DECAYS = 3
_MAX_SWEEPS = 6
_SURVEY_ROWS = 4000


def search(regression: Regression) -> Trial:
    """The best model that the data support. The test is taken to start at rest unless it shows."""
    rested = _search(replace(regression, at_rest=True), ())
    if regression.at_rest:
        return rested
    free = replace(regression, at_rest=False)
    hint = min(Trial(free, [*rested.terms, term]).cost for term in _start_terms(rested))
    is_clear = is_white(rested) and not _has_slow(rested.terms, regression.duration)
    if is_clear and rested.cost - hint < _TO_TRY * rested.variance:
        return rested
    moving = _search(free, rested.terms)
    return moving if regression.at_rest is False or _prefers(moving, rested) else rested


def _prefers(moving: Trial, rested: Trial) -> bool:
    """Whether the fit that allows for an unknown past is the better one.

    Its slow terms also soak up nonlinearity, at the price of absurd gains. So unless only white
    noise is left, they must mend a misfit that is gross, or that lies at the start of the test.
    """
    if all(term.source != START for term in moving.terms):
        extra = moving.size - rested.size
        return rested.cost - moving.cost > TO_KEEP_LAG * extra * moving.variance
    if Noise(moving).evidence(moving, rested) < TO_KEEP_LAG:
        return False
    if [term for term in moving.terms if term.source == START] == [DRIFT] and all(
        any(term.integrator for term in each.terms if term != DRIFT) for each in (moving, rested)
    ):
        return True  # an integrator is seldom in balance
    early = len(rested.residuals) // 10
    mended = rested.residuals**2 - moving.residuals**2
    at_start = mended[:early].sum() > mended.sum() / 3
    return bool(is_white(moving, skip=early) or at_start or rested.cost > _GROSS * moving.cost)


def _search(regression: Regression, guess: Terms) -> Trial:
    survey = _thinned(regression)
    scanner = Scanner(survey)
    firsts = sorted(_first_trials(survey, scanner, guess), key=lambda first: first.cost)
    trial = _grow(firsts[0], scanner)
    for previous, first in pairwise(firsts):
        if not is_white(trial) and first.cost > 1.02 * previous.cost:
            trial = min(trial, _grow(first, scanner), key=lambda grown: grown.cost)
    trial = prune(trial)
    if survey is not regression:
        trial, scanner = refine(regression, trial.terms), Scanner(regression)
    # What was pruned no longer distracts the scan, and all the rows may show more than the survey.
    grown = _grow(trial, scanner, strict=True)
    return _soonest(trial if grown is trial else prune(grown))


def rivals(trial: Trial) -> Iterator[tuple[int, Trial]]:
    """Each term that an input with no channel could stand in for, with the fit where it does."""
    if absent := _absent_inputs(trial):
        scanner, noise = Scanner(trial.regression), Noise(trial)
        for index, term in enumerate(trial.terms):
            for source in absent if term.source != START else ():
                (found,) = scanner.candidates(source, trial.jacobian(without=index), 1)
                like = replace(term, source=source, shape=(found.delay, *term.shape[1:]))
                swapped = _best(trial, [swap(trial.terms, index, new) for new in (found, like)])
                if noise.evidence(trial, swapped) < _TO_TRY:
                    yield index, swapped


def _soonest(trial: Trial) -> Trial:
    """Of two inputs that explain a response equally well, credit the one that moved last."""
    for _ in range(len(trial.terms) * len(trial.regression.inputs)):
        sooner = (new for i, new in rivals(trial) if new.terms[i].delay < trial.terms[i].delay)
        if (swapped := next(sooner, None)) is None:
            break
        trial = prune(swapped)
    return trial


def _thinned(regression: Regression) -> Regression:
    count = len(regression.time)
    if count <= 1.5 * _SURVEY_ROWS:
        return regression
    # Unevenly, so that a periodic input cannot hide between the rows.
    rows = np.sort(np.random.default_rng(0).choice(count, _SURVEY_ROWS, replace=False))
    return replace(regression, time=regression.time[rows], readings=regression.readings[rows])


def _first_trials(regression: Regression, scanner: Scanner, guess: Terms) -> Iterator[Trial]:
    """Starts: each input against loose models of the others, one input at a time, and the guess."""
    sources = range(len(regression.inputs))
    shares = () if regression.at_rest else (15, 4, 50)
    decays = [make_term(START, 0, (regression.duration / share,)) for share in shares]
    loose = [make_term(source, 0, (lag,)) for source in sources for lag in scanner.ladder[1::2]]
    loose += [make_term(source, 0, (), integrator=True) for source in sources]
    loose += [*decays, DRIFT] if decays else []
    basis = Trial(regression, loose).basis
    owners = np.array([START, *(term.source for term in loose)])
    for longest in (regression.duration, regression.duration / 16):
        terms = [scanner.candidates(i, basis[owners != i], 1, longest)[0] for i in sources]
        drifts = decays and _has_slow(terms, regression.duration)
        yield refine(regression, terms + decays[:1] + ([DRIFT] if drifts else []))

    trial = Trial(regression, decays[:1])
    while absent := _absent_inputs(trial):
        found = [scanner.candidates(source, trial.basis, 1)[0] for source in absent]
        best = min(
            (Trial(regression, [*trial.terms, term]) for term in found), key=lambda t: t.cost
        )
        trial = refine(regression, best.terms, tolerance=5)
    yield refine(regression, trial.terms)
    if guess:
        yield refine(regression, [*guess, *decays[:1]])


def _has_slow(terms: Sequence[UnitChannel], duration: float) -> bool:
    """Whether some response does not settle, and so may be confused with a drift."""
    return any(term.integrator or sum(term.lags) > duration / 3 for term in terms)


def _absent_inputs(trial: Trial) -> list[int]:
    return sorted(set(range(len(trial.regression.inputs))) - {term.source for term in trial.terms})


def _best(current: Trial, options: Sequence[Terms]) -> Trial:
    trials = (refine(current.regression, terms, goal=current.cost) for terms in options)
    return min(trials, key=lambda trial: trial.cost)


def _grow(trial: Trial, scanner: Scanner, *, strict: bool = False) -> Trial:
    """Move, enrich and add terms for as long as that helps."""

    def improved(trial: Trial, options: Sequence[Terms]) -> Trial:
        if not options:
            return trial
        new = _best(trial, options)
        if trial.cost - new.cost < _TO_TRY * new.variance:
            return trial
        if new.size <= trial.size:
            return new
        needed = needed_evidence(new, trial) if strict else _TO_TRY
        has_room = 3 * new.size <= len(new.residuals)
        return new if has_room and Noise(new).evidence(new, trial) > needed else trial

    for _ in range(_MAX_SWEEPS):
        before = trial
        for index in range(len(trial.terms)):
            trial = improved(trial, _moved(trial, index, scanner))
            enriched = richer(trial.terms[index], trial.regression.duration)
            trial = improved(trial, [swap(trial.terms, index, term) for term in enriched])
        for source in _absent_inputs(trial):
            found = scanner.candidates(source, trial.jacobian(), 1)
            trial = improved(trial, [(*trial.terms, *found)])
        if not trial.regression.at_rest:
            found = _start_terms(trial)
            trial = improved(trial, [(*trial.terms, term) for term in found])
        if trial.cost > 0.97 * before.cost:
            break
    return trial


def _moved(trial: Trial, index: int, scanner: Scanner) -> list[Terms]:
    """The terms, with one of them moved to each other promising place."""
    term = trial.terms[index]
    if term.source == START:
        return []
    found = scanner.candidates(term.source, trial.jacobian(without=index), 2)
    return [swap(trial.terms, index, new) for new in found]


def _start_terms(trial: Trial) -> list[UnitChannel]:
    """Ways in which the past may show: a drift, or a decay like that of one of the channels."""
    duration = trial.regression.duration
    decays = [make_term(START, 0, (duration / share,)) for share in (4, 15, 50, 200)]
    for term in trial.terms:
        if term.source != START and term.lags:
            decays += [make_term(START, delay, term.lags[:1]) for delay in (0, term.delay)]
    best = min(decays, key=lambda term: Trial(trial.regression, [*trial.terms, term]).cost)
    has_room = sum(term.source == START and term != DRIFT for term in trial.terms) < _MAX_DECAYS
    return ([best] if has_room else []) + ([] if DRIFT in trial.terms else [DRIFT])
