"""Removing the parts of a model that the data do not support."""

from collections.abc import Iterator

from .noise import Noise
from .regression import Trial, refine
from .terms import DRIFT, START, Terms, richer, simpler, swap

# The evidence (a chi-squared statistic) needed to keep a part. A whole term has been picked from
# many dead times and lags, so chance alone gives it more.
_TO_KEEP_TERM = 18.0
TO_KEEP_LAG = 8.0


def needed_evidence(rich: Trial, plain: Trial) -> float:
    whole_term = len(rich.terms) > len(plain.terms) and rich.size > plain.size + 1
    return _TO_KEEP_TERM if whole_term else TO_KEEP_LAG


def prune(trial: Trial) -> Trial:
    """Make the least missed simplification, until every part that is left is significant."""
    missed: dict[tuple[int, int, int], float] = {}  # by the change; a guide to the next round
    while trial.terms:
        noise = Noise(trial)
        plainer: list[tuple[float, int, Trial]] = []
        for key, terms in _simplifications(trial):
            if missed.get(key, 0) < 30:
                plain = refine(trial.regression, terms, goal=1.5 * trial.cost)
                ratio = noise.evidence(trial, plain) / needed_evidence(trial, plain)
                missed[key] = ratio if key[0] != START else 0
                plainer.append((max(ratio, 0.25), len(plainer), plain))
                if ratio <= 0.25:
                    break
        if not plainer or min(plainer)[0] >= 1:
            break
        trial = refine(trial.regression, min(plainer)[2].terms)
    return trial


def _simplifications(trial: Trial) -> Iterator[tuple[tuple[int, int, int], Terms]]:
    """Each model that is one step simpler. The least plausible terms are the first to go."""
    duration = trial.regression.duration
    order = sorted(enumerate(trial.terms), key=lambda it: (it[1].source != START, -it[1].delay))
    for index, term in order:
        yield (term.source, term.size, -1), swap(trial.terms, index)
        if term.source == START or term.delay > duration / 16:  # it may stand in for a second lag
            others = swap(trial.terms, index)
            enriched = tuple((richer(other, duration) or [other])[0] for other in others)
            if enriched != others:
                yield (term.source, term.size, -2), enriched
    for index, term in order:
        for new in simpler(term, duration):
            yield (term.source, term.size, new.integrator), swap(trial.terms, index, new)
            if new.integrator and new != DRIFT and not trial.regression.at_rest:
                # An integrator that starts out of balance drifts, where a slow lag would decay.
                terms = swap(trial.terms, index, new)
                slowest = max(terms, key=lambda t: (t.source == START, t == DRIFT, t.lags))
                if slowest.source == START and slowest != DRIFT:
                    yield (term.source, term.size, 2), swap(terms, terms.index(slowest), DRIFT)
                if slowest != DRIFT:
                    yield (term.source, term.size, 3), (*terms, DRIFT)
