"""Choosing one output's terms: grow a generous model, then prune what the data do not support."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from .noise import Noise, is_white
from .regression import Problem, Trial, refine
from .scan import Scanner
from .terms import DRIFT, START, Term, make_term, richer, simpler

# The evidence (a chi-squared statistic) needed to keep a part. A whole term has been picked from
# many dead times and lags, so chance alone gives it more.
_TO_KEEP_TERM = 18.0
_TO_KEEP_LAG = 8.0
_TO_TRY = 4.0
_GROSS = 100.0  # a ratio of costs
_MAX_START_TERMS = 3
_MAX_SWEEPS = 6
_SURVEY_ROWS = 4000

Terms = tuple[Term, ...]


def search(problem: Problem) -> Trial:
    """The best model that the data support. The test is taken to start at rest unless it shows."""
    rested = _search(replace(problem, at_rest=True), ())
    free = replace(problem, at_rest=False)
    hint = min(Trial(free, [*rested.terms, term]).cost for term in _start_terms(rested))
    if is_white(rested) and rested.cost - hint < _TO_TRY * rested.variance:
        return rested
    moving = _search(free, rested.terms)
    return moving if _prefers(moving, rested) else rested


def _prefers(moving: Trial, rested: Trial) -> bool:
    """Whether the fit that allows for an unknown past is the better one.

    Its slow terms also soak up nonlinearity, at the price of absurd gains. So unless only white
    noise is left, they must mend a misfit that is gross, or that lies at the start of the test.
    """
    if all(term.source != START for term in moving.terms):
        return moving.cost + 8 * moving.size * moving.variance < (
            rested.cost + 8 * rested.size * moving.variance
        )
    if Noise(moving).evidence(moving, rested) < _TO_KEEP_LAG:
        return False
    if [term for term in moving.terms if term.source == START] == [DRIFT] and all(
        any(term.integrator for term in each.terms if term != DRIFT) for each in (moving, rested)
    ):
        return True  # an integrator is seldom in balance
    early = len(rested.residuals) // 10
    mended = rested.residuals**2 - moving.residuals**2
    at_start = mended[:early].sum() > mended.sum() / 3
    return bool(is_white(moving) or at_start or rested.cost > _GROSS * moving.cost)


def _search(problem: Problem, guess: Terms) -> Trial:
    survey = _thinned(problem)
    scanner = Scanner(survey)
    firsts = sorted(_first_trials(survey, scanner, guess), key=lambda first: first.cost)
    trial = _grow(firsts[0], scanner)
    for previous, first in pairwise(firsts):
        if not is_white(trial) and first.cost > 1.02 * previous.cost:
            trial = min(trial, _grow(first, scanner), key=lambda grown: grown.cost)
    trial = _prune(trial)
    if survey is not problem:
        trial, scanner = refine(problem, trial.terms), Scanner(problem)
    # What was pruned no longer distracts the scan, and all the rows may show more than the survey.
    grown = _grow(trial, scanner, strict=True)
    return _soonest(trial if grown is trial else _prune(grown))


def rivals(trial: Trial) -> Iterator[tuple[int, Trial]]:
    """Each term that an input with no channel could stand in for, with the fit where it does."""
    if absent := _absent_inputs(trial):
        scanner, noise = Scanner(trial.problem), Noise(trial)
        for index, term in enumerate(trial.terms):
            for source in absent if term.source != START else ():
                (found,) = scanner.candidates(source, trial.jacobian(without=index), 1)
                like = replace(term, source=source, shape=(found.delay, *term.shape[1:]))
                swapped = _best(trial, [_swap(trial.terms, index, new) for new in (found, like)])
                if noise.evidence(trial, swapped) < _TO_TRY:
                    yield index, swapped


def _soonest(trial: Trial) -> Trial:
    """Of two inputs that explain a response equally well, credit the one that moved last."""
    for _ in trial.terms:
        sooner = (new for i, new in rivals(trial) if new.terms[i].delay < trial.terms[i].delay)
        if (swapped := next(sooner, None)) is None:
            break
        trial = _prune(swapped)
    return trial


def _thinned(problem: Problem) -> Problem:
    count = len(problem.time)
    if count <= 1.5 * _SURVEY_ROWS:
        return problem
    # Unevenly, so that a periodic input cannot hide between the rows.
    rows = np.sort(np.random.default_rng(0).choice(count, _SURVEY_ROWS, replace=False))
    return replace(problem, time=problem.time[rows], readings=problem.readings[rows])


def _first_trials(problem: Problem, scanner: Scanner, guess: Terms) -> Iterator[Trial]:
    """Starts: each input against loose models of the others, one input at a time, and the guess."""
    sources = range(len(problem.inputs))
    shares = () if problem.at_rest else (15, 4, 50)
    decays = [make_term(START, 0, (problem.duration / share,)) for share in shares]
    loose = [make_term(source, 0, (lag,)) for source in sources for lag in scanner.ladder[1::2]]
    basis = Trial(problem, loose + decays).basis
    owners = np.array([START, *(term.source for term in loose + decays)])
    for longest in (problem.duration, problem.duration / 16):
        terms = [scanner.candidates(i, basis[owners != i], 1, longest)[0] for i in sources]
        yield refine(problem, terms + decays[:1])

    trial = Trial(problem, decays[:1])
    while absent := _absent_inputs(trial):
        found = [scanner.candidates(source, trial.basis, 1)[0] for source in absent]
        best = min((Trial(problem, [*trial.terms, term]) for term in found), key=lambda t: t.cost)
        trial = refine(problem, best.terms, tolerance=5)
    yield refine(problem, trial.terms)
    if guess:
        yield refine(problem, [*guess, *decays[:1]])


def _absent_inputs(trial: Trial) -> list[int]:
    return sorted(set(range(len(trial.problem.inputs))) - {term.source for term in trial.terms})


def _swap(terms: Terms, index: int, *new: Term) -> Terms:
    return (*terms[:index], *new, *terms[index + 1 :])


def _best(current: Trial, options: Sequence[Terms]) -> Trial:
    trials = (refine(current.problem, terms, goal=current.cost) for terms in options)
    return min(trials, key=lambda trial: trial.cost)


def _needed(rich: Trial, plain: Trial) -> float:
    whole_term = len(rich.terms) > len(plain.terms) and rich.size > plain.size + 1
    return _TO_KEEP_TERM if whole_term else _TO_KEEP_LAG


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
        needed = _needed(new, trial) if strict else _TO_TRY
        has_room = 3 * new.size <= len(new.residuals)
        return new if has_room and Noise(new).evidence(new, trial) > needed else trial

    for _ in range(_MAX_SWEEPS):
        before = trial
        for index in range(len(trial.terms)):
            trial = improved(trial, _moved(trial, index, scanner))
            enriched = richer(trial.terms[index], trial.problem.duration)
            trial = improved(trial, [_swap(trial.terms, index, term) for term in enriched])
        for source in _absent_inputs(trial):
            found = scanner.candidates(source, trial.jacobian(), 1)
            trial = improved(trial, [(*trial.terms, *found)])
        starts = sum(term.source == START for term in trial.terms)
        if starts < _MAX_START_TERMS and not trial.problem.at_rest:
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
    return [_swap(trial.terms, index, new) for new in found]


def _start_terms(trial: Trial) -> list[Term]:
    """Ways in which the past may show: a drift, or a decay like that of one of the channels."""
    duration = trial.problem.duration
    decays = [make_term(START, 0, (duration / share,)) for share in (4, 15, 50, 200)]
    for term in trial.terms:
        if term.source != START and term.lags:
            decays += [make_term(START, delay, term.lags[:1]) for delay in (0, term.delay)]
    best = min(decays, key=lambda term: Trial(trial.problem, [*trial.terms, term]).cost)
    return [best] if DRIFT in trial.terms else [best, DRIFT]


def _prune(trial: Trial) -> Trial:
    """Make the least missed simplification, until every part that is left is significant."""
    missed: dict[tuple[int, int, int], float] = {}  # by the change; a guide to the next round
    while trial.terms:
        noise = Noise(trial)
        plainer: list[tuple[float, int, Trial]] = []
        for key, terms in _simplifications(trial):
            if missed.get(key, 0) < 30:
                plain = refine(trial.problem, terms, goal=1.5 * trial.cost)
                ratio = noise.evidence(trial, plain) / _needed(trial, plain)
                missed[key] = ratio if key[0] != START else 0
                plainer.append((max(ratio, 0.25), len(plainer), plain))
                if ratio <= 0.25:
                    break
        if not plainer or min(plainer)[0] >= 1:
            break
        trial = refine(trial.problem, min(plainer)[2].terms)
    return trial


def _simplifications(trial: Trial) -> Iterator[tuple[tuple[int, int, int], Terms]]:
    """Each model that is one step simpler. The least plausible terms are the first to go."""
    duration = trial.problem.duration
    order = sorted(enumerate(trial.terms), key=lambda it: (it[1].source != START, -it[1].delay))
    for index, term in order:
        yield (term.source, term.size, -1), _swap(trial.terms, index)
        if term.source == START or term.delay > duration / 16:  # it may stand in for a second lag
            others = _swap(trial.terms, index)
            enriched = tuple((richer(other, duration) or [other])[0] for other in others)
            if enriched != others:
                yield (term.source, term.size, -2), enriched
    for index, term in order:
        for new in simpler(term, duration):
            yield (term.source, term.size, new.integrator), _swap(trial.terms, index, new)
            if new.integrator and new != DRIFT and not trial.problem.at_rest:
                # An integrator that starts out of balance drifts, where a slow lag would decay.
                terms = _swap(trial.terms, index, new)
                slowest = max(terms, key=lambda t: (t.source == START, t == DRIFT, t.lags))
                if slowest.source == START and slowest != DRIFT:
                    yield (term.source, term.size, 2), _swap(terms, terms.index(slowest), DRIFT)
