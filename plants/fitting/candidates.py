"""One channel in each of the forms, while the other channels stay as they are."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .catalogue import Match, best_matches
from .fir import Quadratic
from .forms import LONGEST_SECOND_LAG, Past, Term
from .problem import Problem
from .regression import Regression, Trial, refine

# Prices are in deviance.
PAST_PRICE = 14.0
NEAR = 12.0  # forms that are worse than the best by more than this are not pursued

_DELAY_PRICE = 100.0  # of a dead time as long as the record: a late match is often chance
_LAG_PRICE = 8.0  # of a lag as long as the record, which is better called an integrator
_RINGING_PRICE = 2.0  # for each unit of log c: a lightly damped match is often chance, too
_SIGN_REBATE = 12.0  # a channel whose sign is stated is known to exist
_LONGEST_LEAD = 10.0  # of an integrator, over its lag. With a longer one it is only a lag


def price(term: Term, problem: Problem) -> float:
    """The fall in deviance that a term must earn."""
    past = (0, 1, 1.4)[term.past] * PAST_PRICE * (1 if problem.at_rest is None else 0.4)
    times = _DELAY_PRICE * max(term.delay, 0) + _LAG_PRICE * sum(term.lags).real
    ringing = _RINGING_PRICE * max([0.0, *term.shape[2:]])
    rebate = _SIGN_REBATE * abs(problem.sources[term.source].sign)
    return float(term.form.price + past + times / problem.time[-1] + ringing - rebate)


def score(trial: Trial) -> float:
    """The lower, the better."""
    return trial.deviance + sum(price(term, trial.regression.problem) for term in trial.terms)


def candidates(regression: Regression, j: int, present: Term | None) -> list[Trial]:
    """One channel in each form that has a chance, and absent. The best comes first."""
    problem = regression.problem
    trials, past = [Trial(regression, [])], Past.AT_REST
    if present:
        fitted = refine(_with_best_past(regression, present))
        trials += filter(_is_allowed, [fitted])
        past = Past.MOVING if fitted.terms[0].past else Past.AT_REST
    for match in _promising(regression, j, trials[-1]):
        best = min(trials, key=score)
        starts = _starts(replace(match.term, past=past), best)
        start = min((Trial(regression, [term]) for term in starts), key=score)
        fitted = refine(start, rival=score(best) + NEAR - price(match.term, problem))
        trials += filter(
            _is_allowed, [_with_best_past(regression, fitted.terms[0]) if past else fitted]
        )
    by_form = {tuple(t.form for t in each.terms): each for each in sorted(trials, key=score)[::-1]}
    ranked = sorted(by_form.values(), key=score)
    if sign := problem.sources[j].sign:
        # If the data plainly say otherwise, no contortion with the stated sign is wanted.
        near = (t for t in ranked if not t.terms or score(t) < score(ranked[0]) + NEAR)
        return [
            t
            for t in near
            if not t.terms or sign * t.coefficients[0][0] * (0 in t.terms[0].form.powers) > 0
        ]
    return ranked


def _with_best_past(regression: Regression, term: Term) -> Trial:
    pasts = [Past.AT_REST] if regression.problem.at_rest else list(Past)
    return min((Trial(regression, [replace(term, past=past)]) for past in pasts), key=score)


def _promising(regression: Regression, j: int, present: Trial) -> list[Match]:
    """The catalogue's best entry for each form, unless it is far behind."""
    problem = regression.problem
    if present.terms and present.terms[0].past:
        transients = regression.whiten(present.terms[0].transients(problem.time))
        regression = Regression(
            problem, regression.whiten, np.vstack([regression.known, transients])
        )
    white, target = regression.project(regression.whiten(problem.regressors(j))), regression.target
    quadratic = Quadratic(white @ white.T, white @ target, float(target @ target))
    matches = list(best_matches(j, problem.sources[j], quadratic, problem.knots))
    least = min(match.squares for match in matches)
    # The grid is coarse, so an entry may gain a share of what it explains by refinement.
    slack = 0.03 * (quadratic.squares - least)
    reach = min(float(problem.deviance(m.squares)) + price(m.term, problem) for m in matches)
    reach = min(reach, float(problem.deviance(quadratic.squares))) + NEAR
    near = [
        m for m in matches if problem.deviance(m.squares - slack) + price(m.term, problem) < reach
    ]
    return sorted(near, key=lambda match: (match.term.form.jumps, match.term.form.price))


def _starts(term: Term, best: Trial) -> Iterator[Term]:
    """The catalogue's entry, and the same form with the times of the best so far."""
    shapes, source = [term.shape], best.regression.problem.sources[term.source]
    for other in best.terms:
        padded = (*other.shape, *term.shape[len(other.shape) :])[: len(term.shape)]
        if term.form.jumps:
            shapes += [(other.delay + k, *term.shape[1:]) for k in (-1, 0, 1)]
        elif term.form.poles < 2 or term.form.log_c[0] <= padded[2] <= term.form.log_c[1]:
            shapes.append(padded)
    for delay, *rest in shapes:
        delay = min(max(delay, source.min_delay), source.max_delay)
        if term.form.jumps:
            # A plain gain takes the middle of the interval, and the others its end nearest to 0.
            middle = min(math.floor(delay) + 0.5 * (not term.form.poles), source.max_delay)
            delay = middle if delay >= 0 else -1e-3
        rest = [
            min(max(x, low), high)
            for x, (low, high) in zip(rest, best.regression.bounds(term)[1:], strict=True)
        ]
        yield replace(term, shape=(delay, *rest))


def _is_allowed(trial: Trial) -> bool:
    """Whether it is no other form in disguise, and the record can show its poles."""
    (term,), (coefficients,) = trial.terms, trial.coefficients
    if term.second_lag > LONGEST_SECOND_LAG * trial.regression.problem.time[-1]:
        return False
    if term.form.integrator and len(term.form.powers) > 1:
        return bool(
            abs(coefficients[1]) < _LONGEST_LEAD * abs(coefficients[0] * (1 + term.lags[0]))
        )
    return all(abs((1 / lag).imag) < 2.5 for lag in term.lags)
