"""From a trial in scaled units to channels in the user's, with their standard errors."""

import math

import numpy as np

from ..arrays import Array
from .noise import Noise
from .record import StepTest
from .regression import Trial, gram_inverse
from .results import ChannelFit
from .terms import START, UnitChannel


def channels_of(trial: Trial, record: StepTest, spread: float) -> dict[str, ChannelFit]:
    """The channels, in the order of the inputs. `spread` is what the output was divided by."""
    jacobian = trial.jacobian()
    # The estimates' error is (J'J)^-1 J' times the noise, for any covariance of the noise.
    covariance = Noise(trial).covariance(gram_inverse(jacobian) @ jacobian)
    starts = 1 + len(trial.terms) + np.cumsum([0, *(len(term.shape) for term in trial.terms)])
    sample, channels = record.sample_time, {}
    for index, term in sorted(enumerate(trial.terms), key=lambda item: item[1].source):
        if term.source == START:
            continue
        source = record.inputs[term.source]
        scale = spread / source.span / (sample if term.integrator else 1)
        own = slice(starts[index], starts[index + 1])
        shape = covariance[own, own]
        delay_variance = 1 / 12 if term.is_static else shape[0, 0]
        channels[source.name] = ChannelFit(
            gain=float(scale * trial.gains[index]),
            lags=tuple(sample * lag for lag in term.lags),
            integrator=term.integrator,
            delay=sample * term.delay,
            gain_error=scale * math.sqrt(covariance[index + 1, index + 1]),
            lag_errors=tuple(sample * error for error in _lag_errors(term, shape[1:, 1:])),
            delay_error=sample * math.sqrt(delay_variance),
        )
    return channels


def _lag_errors(term: UnitChannel, covariance: Array) -> list[float]:
    """The errors of the lags T (1 +- sqrt(1 - b)) / 2, from the covariance of log T and b."""
    if len(term.lags) < 2:
        return [lag * math.sqrt(covariance[0, 0]) for lag in term.lags]
    # The root has no slope at equal lags, so take its steepest chord over two standard errors.
    square, reach = 1 - term.shape[2], 2 * math.sqrt(covariance[1, 1])
    root = math.sqrt(square)
    chord = max(math.sqrt(square + reach) - root, root - math.sqrt(max(square - reach, 0)))
    slope = sum(term.lags) / 2 * chord / max(reach, 1e-100)
    gradients = np.array([[term.lags[0], -slope], [term.lags[1], slope]])
    variances = np.maximum(np.diag(gradients @ covariance @ gradients.T), 0)
    if square < reach:
        # Equal lags fit too, and they move together: a change of b cannot offset one of T.
        variances = np.maximum(variances, np.square(term.lags) * covariance[0, 0])
    return [math.sqrt(variance) for variance in variances]
