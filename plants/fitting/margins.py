"""How far a low-order channel's gain may be off: by noise, by its form, and by the plant's bend."""

import numpy as np
from scipy.special import ndtr

from ..arrays import Array
from .candidates import score
from .noise import orthonormaliser, parameter_covariance
from .regression import Trial
from .response import Moves

# The noise model is estimated too, and adapts to the chosen form. So errors have longer tails than
# normal ones, and the odds against the other forms are shorter than they seem.
_LEAST = 4.0  # standard errors
_TEMPER = 3.0  # the deviance for each factor e in the odds, where 2 would be exact
_PRICE_SHARE = 0.6
_HELD = 0.99  # the share of the forms' probability that a margin holds
_BENT = 4.0  # standard errors
_VAGUE = 10.0  # a rival's standard error, over that of the chosen form
_CHANCE = 6.0  # the deviance that two idle parameters gain one time in 20


def margin_over_forms(error: float, rivals: list[Trial]) -> float:
    """Wide enough for every form that fits about as well, each by its probability."""
    alike = [each for each in rivals if _integrates(each) == _integrates(rivals[0])]
    # A high-pass is a lead with no gain, and counts through that form.
    alike[1:] = [each for each in alike[1:] if not each.terms or 0 in each.terms[0].form.powers]
    if not alike[0].terms:  # the channel came from a swap of inputs
        return _LEAST * error
    alike[1:] = [each for each in alike[1:] if not _is_idle(each, alike[0])]
    scores = np.array([t.deviance + _PRICE_SHARE * (score(t) - t.deviance) for t in alike])
    weights = np.exp(np.maximum((scores.min() - scores) / _TEMPER, -50))
    gains, errors = np.transpose([_gain(each) for each in alike])
    # Rivals are fitted one channel at a time, so they are moved and scaled to the joint fit.
    gains, errors = gains - gains[0], errors * max(error / (errors[0] or np.inf), 1) + 1e-12
    margins = np.geomspace(_LEAST * error + 1e-12, _LEAST * (abs(gains) + errors).max(), 400)[
        :, None
    ]
    held = ndtr((margins - gains) / errors) - ndtr((-margins - gains) / errors)
    return float(margins[np.argmax(held @ weights >= _HELD * weights.sum()), 0])


def bend(trial: Trial, index: int, jacobian: Array) -> float:
    """How far the gain changes from the middle of the input's range to its ends, if plainly so.

    It is the coefficient of the input's square, fed through the channel's own dynamics.
    """
    term, regression = trial.terms[index], trial.regression
    moves = regression.problem.sources[term.source].moves
    squared = Moves(moves.times, np.diff(moves.levels**2, prepend=0))
    row = regression.whiten(term.responses(squared, regression.problem.time)[0])
    basis = orthonormaliser(jacobian) @ jacobian
    own = row - basis @ row @ basis
    if 0 not in term.form.powers or own @ own < 1e-6 * (row @ row):  # as with only two levels
        return 0.0
    size = own @ trial.innovations / (own @ own)
    variance = parameter_covariance(np.vstack([basis, own]), trial.innovations - size * own)[-1, -1]
    return float(abs(size)) if size**2 > _BENT**2 * variance else 0.0


def _is_idle(rival: Trial, chosen: Trial) -> bool:
    """Whether it fits no better and leaves the gain open, as a slow pole with its own zero does."""
    is_vague = _gain(rival)[1] > _VAGUE * _gain(chosen)[1] > 0
    return is_vague and rival.deviance > chosen.deviance - _CHANCE


def _integrates(trial: Trial) -> bool:
    return any(term.form.integrator for term in trial.terms)


def _gain(trial: Trial) -> tuple[float, float]:
    """Of a trial of one channel or none, with its standard error."""
    if not trial.terms or 0 not in trial.terms[0].form.powers:
        return 0.0, 0.0
    spread = np.sqrt(trial.squares / len(trial.innovations))
    return trial.coefficients[0][0], spread * float(
        np.linalg.norm(orthonormaliser(trial.jacobian)[:, 0])
    )
