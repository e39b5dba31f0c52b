"""From the FIR to a low-order form for each channel. Every loop here has a fixed bound."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from .candidates import NEAR, PAST_PRICE, candidates, price, score
from .catalogue import best_matches
from .fir import Design, Fir, likeliest_fir
from .forms import Past, Term
from .noise import FIRST_GUESS, WHITE, Noise, Whitener, fit_noise
from .problem import Problem
from .regression import Regression, Trial, refine, rows_of

LONG_RECORD = 2000  # readings

_SWEEPS, _JOINT_STEPS = 4, 4
_SAME_ROW = 5.0  # standard errors
_IMBALANCE_PRICE = 6.0  # of a drift beside an integrator: a level is seldom in balance
_STRAIGHT = 0.5  # the share of the variance that a line must explain, for a drift to be tried
_SLOW = 0.15  # a lag, over the record, that a drift may have made
_STRONG = 10.0  # the deviance by which an integrator must beat a channel that settles or is absent


@dataclass(frozen=True, eq=False)
class Reduction:
    """The chosen forms, fitted together, and for each source the other forms that were tried.

    `doubtful` has the sources whose slow form barely beat a fit without it.
    """

    trial: Trial
    drifts: bool
    rivals: dict[int, list[Trial]] = field(default_factory=dict)
    doubtful: frozenset[int] = frozenset()

    @property
    def problem(self) -> Problem:
        """As it was solved: a dead time may be negative only where the FIR showed that."""
        return self.trial.regression.problem

    @cached_property
    def curve(self) -> Array:
        """The simulated output at every instant."""
        return np.asarray(self.coefficients @ self.rows(self.problem.instants))

    @property
    def integrates(self) -> bool:
        """Whether any channel does."""
        return any(term.form.integrator for term in self.trial.terms)

    @property
    def slow_terms(self) -> dict[int, Term]:
        """By source, those that integrate or have a long lag."""
        longest = _SLOW * self.problem.time[-1]
        return {
            term.source: term
            for term in self.trial.terms
            if term.form.integrator or any(abs(lag) > longest for lag in term.lags)
        }

    @property
    def is_unsettled(self) -> bool:
        """Whether any response integrates, or is still on its way when the record ends."""
        end, sources = self.problem.time[-1], self.problem.sources
        return self.integrates or any(
            sources[term.source].first_move + term.delay + 2 * sum(term.lags).real > end
            for term in self.trial.terms
        )

    @property
    def noise(self) -> Noise:
        """The model of what the forms leave."""
        return self.trial.regression.whiten.noise

    @property
    def is_white(self) -> bool:
        """Whether that is white."""
        return len(self.noise.A) == 1

    @property
    def residuals(self) -> Array:
        """The readings less the curve."""
        return np.asarray(self.problem.readings - self.curve[self.problem.used])

    @property
    def error(self) -> float:
        """Their standard deviation."""
        return float(np.std(self.residuals))

    @property
    def transient(self) -> Array:
        """The part of the curve that is drift, or due to the inputs' past."""
        time = self.problem.instants
        total = time * (self.coefficients[1] if self.drifts else 0.0)
        for term, coefficients in zip(self.trial.terms, self.trial.coefficients, strict=True):
            total += coefficients[len(term.form.powers) :] @ term.transients(time)
        return total

    @property
    def score(self) -> float:
        """The lower, the better, whatever the noise model."""
        drift = _IMBALANCE_PRICE if self.integrates else PAST_PRICE
        return score(self.trial) + drift * self.drifts + self.trial.regression.whiten.price

    def rows(self, time: Array) -> Array:
        """The level, the drift if there is one, and each term's rows."""
        terms = (rows_of(term, self.problem, time) for term in self.trial.terms)
        return np.vstack([_trend(time, self.drifts), *terms])

    @cached_property
    def coefficients(self) -> Array:
        """Of those rows."""
        trial, regression = self.trial, self.trial.regression
        own = np.concatenate([np.zeros(0), *trial.coefficients])
        left = regression.whiten(regression.problem.readings) - own @ trial.white
        return np.append(np.linalg.lstsq(regression.known.T, left)[0], own)


def reduce(problem: Problem) -> Reduction:
    """Start each channel from the FIR, and improve the forms and the noise model in turn."""
    first = Fir(Design(problem, Whitener(FIRST_GUESS, problem.time)), problem.time[-1] / 10)
    fir = likeliest_fir(problem, fit_noise(first.residuals(), problem.time))
    problem = _with_same_row(problem, fir)
    reduction = _start(problem, fir)
    if len(problem.time) < LONG_RECORD:
        # The noise model may have taken up a response that is not yet fitted.
        plain = _start(problem, likeliest_fir(problem, WHITE))
        reduction = min(reduction, plain, key=lambda each: each.score)
    reduction = _with_drift_if_likelier(_improved(reduction))
    if problem.at_rest is None and _has_doubtful_past(reduction):
        rested = [replace(term, past=Past.AT_REST) for term in reduction.trial.terms]
        whiten = reduction.trial.regression.whiten
        reduction = _improved(_together(replace(problem, at_rest=True), whiten, rested))
    reduction = _polished(reduction)
    for j in problem.sources:
        if j in reduction.slow_terms and not reduction.is_white:
            reduction = _beside_a_random_walk(reduction, j)
    return reduction


def _beside_a_random_walk(reduction: Reduction, j: int) -> Reduction:
    """Search anew without a slow channel, and with noise that integrates in its place.

    A slow form that has taken up a drift leaves a noise model with none, which then confirms it.
    """
    problem, claim = reduction.problem, reduction.slow_terms[j]
    others = [term for term in reduction.trial.terms if term is not claim]
    sources = problem.sources | {j: replace(problem.sources[j], may_integrate=False)}
    walk = Whitener(Noise(np.array([1, 1 / len(problem.time) - 1]), FIRST_GUESS.C), problem.time)
    drifts = reduction.drifts and any(term.form.integrator for term in others)
    rival = _polished(_improved(_together(replace(problem, sources=sources), walk, others, drifts)))
    lead = rival.score - reduction.score
    if claim.form.integrator and j not in rival.slow_terms:
        # What holds a level for one input does so for all.
        others_settle = any(term.source not in reduction.slow_terms for term in others)
        lead -= _STRONG * (1 + others_settle)
    # A rival that needs a new transient may only mimic a plant that is not linear.
    pasts = [sum(term.past for term in each.trial.terms) for each in (rival, reduction)]
    if lead < 0 and pasts[0] <= pasts[1]:
        return replace(rival, doubtful=reduction.doubtful)
    return replace(reduction, doubtful=reduction.doubtful | {j}) if lead < _STRONG else reduction


def _with_drift_if_likelier(reduction: Reduction) -> Reduction:
    """The noise model or a long lag takes up a drift that is not fitted, so search with one."""
    problem, terms = reduction.problem, list(reduction.trial.terms)
    if problem.at_rest or reduction.is_white:
        return reduction
    trends = np.corrcoef(problem.time, [problem.readings, reduction.residuals])[0, 1:] ** 2
    if trends.max() < _STRAIGHT and not reduction.is_unsettled:
        return reduction
    rested = [replace(term, past=Past.AT_REST) for term in terms]
    start = _together(problem, Whitener(FIRST_GUESS, problem.time), rested, drifts=True)
    drifting = _improved(start)
    # Beside other slow errors, a drift may only mimic a plant that warms up or is not linear.
    is_plausible = drifting.is_white or drifting.is_unsettled
    return drifting if is_plausible and drifting.score < reduction.score else reduction


def _polished(reduction: Reduction) -> Reduction:
    """With the forms as they are, converge the noise model and then the shapes."""
    rivals = reduction.rivals
    for _ in range(_SWEEPS):
        before, reduction = reduction, _with_new_noise(reduction, tolerance=0.1)
        if before.score - reduction.score < 0.5:
            break
    trial = refine(min([reduction.trial, *swaps(reduction.trial)], key=score), 0.05, steps=60)
    return Reduction(trial, reduction.drifts, rivals)


def _improved(reduction: Reduction) -> Reduction:
    """Sweep until that gains little."""
    for _ in range(_SWEEPS):
        swept = _sweep(reduction)
        before, reduction = reduction, _with_new_noise(swept)
        if before.score - reduction.score < NEAR * len(swept.rivals):
            break
    return replace(reduction, rivals=swept.rivals)


def _has_doubtful_past(reduction: Reduction) -> bool:
    """Beside a slow error, a transient may only mimic a plant that is not linear."""
    if reduction.is_white or not reduction.transient.any():
        return False
    if reduction.problem.starts_flat and not (reduction.integrates and reduction.drifts):
        return True
    if not any(term.past for term in reduction.trial.terms):
        return False
    plain = max(4 * reduction.error, 0.1 * np.ptp(reduction.problem.readings))
    return bool(np.abs(reduction.transient).max() < plain)


def swaps(trial: Trial) -> Iterator[Trial]:
    """The fits in which an unused input, with another dead time, takes a channel's place."""
    sources = trial.regression.problem.sources
    for index, term in enumerate(trial.terms):
        for j in sources.keys() - {each.source for each in trial.terms}:
            delay = term.delay + sources[term.source].first_move - sources[j].first_move
            if (
                0 <= delay <= sources[j].max_delay
                and not sources[j].sign
                and (sources[j].may_integrate or not term.form.integrator)
            ):
                terms = list(trial.terms)
                terms[index] = replace(term, source=j, shape=(delay, *term.shape[1:]))
                yield Trial(trial.regression, terms)


def _with_same_row(problem: Problem, fir: Fir) -> Problem:
    """Allow an answer in the very row of a move only where the FIR plainly shows one."""
    first = slice(1, None, len(problem.knots) - 1)
    plain = fir.coefficients()[first] ** 2 > _SAME_ROW**2 * fir.covariance().diagonal()[first]
    sources = {
        j: source if is_plain else replace(source, min_delay=0.0)
        for (j, source), is_plain in zip(problem.sources.items(), plain, strict=True)
    }
    return replace(problem, sources=sources)


def _start(problem: Problem, fir: Fir) -> Reduction:
    """Each channel in the form that matches its FIR best, from rest or not."""
    terms = []
    for block, (j, source) in enumerate(problem.sources.items()):
        quadratic = fir.given_others(block)
        scores = {
            match.term: float(problem.deviance(match.squares)) + price(match.term, problem)
            for match in best_matches(j, source, quadratic, problem.knots)
            if not match.term.form.jumps
        }
        first = min(scores, key=scores.__getitem__)
        if scores[first] - price(first, problem) / 2 < problem.deviance(quadratic.squares):
            terms.append(first)
    whiten = fir.design.whiten
    best = _together(problem, whiten, terms)
    if not problem.at_rest:
        moved = [replace(term, past=Past.OTHER_LEVEL) for term in terms]
        if score(Trial(best.trial.regression, moved)) < score(Trial(best.trial.regression, terms)):
            best = min(best, _together(problem, whiten, moved), key=lambda each: each.score)
    return _with_new_noise(best)


def _trend(time: Array, drifts: bool) -> Array:
    return time ** np.arange(1 + drifts)[:, None]


def _together(
    problem: Problem,
    whiten: Whitener,
    terms: list[Term],
    drifts: bool = False,
    tolerance: float = 2.0,
) -> Reduction:
    regression = Regression(problem, whiten, whiten(_trend(problem.time, drifts)))
    return Reduction(refine(Trial(regression, terms), tolerance, steps=_JOINT_STEPS), drifts)


def _with_new_noise(reduction: Reduction, tolerance: float = 2.0) -> Reduction:
    problem = reduction.problem
    whiten = Whitener(fit_noise(reduction.residuals, problem.time), problem.time)
    return _together(problem, whiten, list(reduction.trial.terms), reduction.drifts, tolerance)


def _sweep(reduction: Reduction) -> Reduction:
    """Choose each channel anew, while the others are free to adapt to first order."""
    joint, rivals = reduction.trial, {}
    problem, whiten = joint.regression.problem, joint.regression.whiten
    whole = np.vstack([joint.white, joint.slopes])
    terms = {term.source: term for term in joint.terms}
    tangents = {term.source: whole[joint.places(k)] for k, term in enumerate(joint.terms)}
    for j in problem.sources:
        tangents.pop(j, None)
        alone = Regression(problem, whiten, np.vstack([joint.regression.known, *tangents.values()]))
        rivals[j] = candidates(alone, j, terms.pop(j, None))
        if (best := rivals[j][0]).terms:
            terms[j], tangents[j] = best.terms[0], np.vstack([best.white, best.slopes])
    chosen = [terms[j] for j in sorted(terms)]
    swept = _together(problem, whiten, chosen, reduction.drifts)
    if not problem.at_rest:
        other = Regression(problem, whiten, whiten(_trend(problem.time, not swept.drifts)))
        toggled = Reduction(Trial(other, swept.trial.terms), not swept.drifts)
        swept = min(swept, toggled, key=lambda each: each.score)
    return replace(swept, rivals=rivals)
