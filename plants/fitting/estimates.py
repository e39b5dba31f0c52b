"""From a fit in scaled units to channels in the user's, with their errors."""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .blend import FirFit
from .forms import Term
from .margins import bend, margin_over_forms
from .noise import parameter_covariance
from .problem import Problem
from .record import StepTest
from .regression import NUDGE, nudged
from .response import UNIT_STEP
from .results import WIDTH, ChannelFit, StepResponse
from .search import Reduction

_MOST_POINTS = 1000  # of a step response
_NEGLIGIBLE = 0.02  # of the output's largest effect
_STILL_MOVING = 0.1  # the share of an FIR's peak that came in the second half of the test
_WITHIN_A_SAMPLE = 1 / 12  # the variance of a dead time of which only the interval is known


@dataclass(frozen=True, eq=False)
class Estimate:
    """The channels are in the user's units, and the rest in the problem's."""

    channels: dict[str, ChannelFit]
    curve: Array
    transient: Array
    level: float
    drift: float
    remarks: dict[str, list[str]]  # the inputs that each is about


def of_forms(reduction: Reduction, record: StepTest, spread: float) -> Estimate:
    """`spread` is what the output was divided by."""
    trial, known = reduction.trial, reduction.trial.regression.known
    jacobian = np.vstack([trial.white, trial.slopes, known])
    covariance = parameter_covariance(jacobian, trial.innovations)
    level, drift = reduction.coefficients[0], reduction.coefficients[1] if reduction.drifts else 0.0
    channels, bent = {}, []
    for index, (term, coefficients) in enumerate(zip(trial.terms, trial.coefficients, strict=True)):
        source, count, places = (
            record.inputs[term.source],
            len(term.form.powers),
            trial.places(index),
        )
        own = places[:count] + places[len(coefficients) :]
        error = math.sqrt(covariance[own[0], own[0]]) * (0 in term.form.powers)
        margin = margin_over_forms(error, reduction.rivals[term.source])
        if change := bend(trial, index, jacobian):
            bent.append(source.name)
        channels[source.name] = _channel(
            term,
            coefficients[:count],
            covariance[np.ix_(own, own)],
            margin + change,
            spread / source.span,
            record,
        )
        drift += coefficients[count] if term.form.integrator and term.past else 0.0
    early = [record.inputs[term.source].name for term in trial.terms if term.delay < 0]
    ordered = {each.name: channels[each.name] for each in record.inputs if each.name in channels}
    doubtful = [
        record.inputs[term.source].name
        for term in trial.terms
        if term.form.integrator and term.source in reduction.doubtful
    ]
    remarks = {"bent": bent, "early": early, "doubtful": doubtful}
    return Estimate(ordered, reduction.curve, reduction.transient, level, drift, remarks)


def of_fir(fir: FirFit, problem: Problem, record: StepTest, spread: float) -> Estimate:
    """A channel is left out if it is both small and within its errors."""
    channels, largest = {}, np.abs(fir.steps).max()
    remarks: dict[str, list[str]] = {"early": [], "unsettled": []}
    for k, (j, source) in enumerate(problem.sources.items()):
        step, errors, each = fir.steps[k], fir.errors[k], record.inputs[j]
        peak = np.abs(step).max()
        if peak < _NEGLIGIBLE * largest and (np.abs(step) <= WIDTH * errors).all():
            continue
        # What still moved in the second half of the test may go on moving after it.
        time, watched = np.arange(len(step)) - 1, problem.time[-1] - source.first_move
        late_rise = np.ptp(np.interp([watched / 2, watched], time, step))
        errors = np.hypot(errors, np.interp(time, [watched / 2, watched], [0, late_rise]))
        remarks["unsettled"] += [each.name] * bool(late_rise > _STILL_MOVING * peak)
        # A model cannot answer at once, so a response that does is stated one sample later.
        remarks["early"] += [each.name] * (source.min_delay < 0)
        first, scale = int(source.min_delay) + 1, spread / each.span
        channels[each.name] = _fir_channel(
            scale * step[first:], scale * errors[first:], record.sample_time
        )
    return Estimate(channels, fir.curve, fir.start - fir.start[-1], fir.start[-1], 0.0, remarks)


def _fir_channel(step: Array, errors: Array, sample_time: float) -> ChannelFit:
    moving = np.abs(step - step[-1]) > 0.005 * np.abs(step).max()
    settled = np.flatnonzero(moving).max(initial=0) + 3
    stride = math.ceil(settled / _MOST_POINTS)
    values, band = (np.append(x[:settled:stride], x[-1]) for x in (step, errors))
    return ChannelFit(
        gain=float(values[-1]),
        lags=(),
        integrator=False,
        delay=max(0.0, _onset(step, 0.01), _onset(step, 0.05)) * sample_time,
        gain_error=float(band[-1]),
        lag_errors=(),
        delay_error=math.sqrt(_WITHIN_A_SAMPLE) * sample_time,
        gain_margin=WIDTH * float(band[-1]),
        num=(),
        den=(),
        step=StepResponse(stride * sample_time, values, band),
    )


def _onset(step: Array, share: float) -> float:
    """Where the line through this share of a step response's peak, and twice it, leaves zero."""
    shares = np.abs(step) / np.abs(step).max()
    end = int(np.argmax(shares >= 2 * share))
    start = np.flatnonzero(shares[:end] < share).max(initial=0)
    rise = np.maximum.accumulate(shares[start : end + 1])
    early, late = start + np.interp([share, 2 * share], rise, np.arange(len(rise)))
    return float(2 * early - late)


def _channel(
    term: Term, numerator: Array, covariance: Array, margin: float, scale: float, record: StepTest
) -> ChannelFit:
    """`covariance` is of the numerator's coefficients and then of the shape."""
    form, sample, count = term.form, record.sample_time, len(numerator)
    unit, shape = scale / sample**form.integrator, covariance[count:, count:]
    num = np.zeros(form.powers[-1] + 1)
    num[list(form.powers)] = unit * numerator * sample ** np.array(form.powers)
    den = np.atleast_1d(np.poly(-sample * np.array(term.lags)).real)[::-1]
    is_real = not any(lag.imag for lag in term.lags)
    return ChannelFit(
        gain=float(num[0]),
        lags=tuple(sample * lag.real for lag in term.lags) * is_real,
        integrator=form.integrator,
        delay=sample * max(term.delay, 0.0),
        gain_error=unit * math.sqrt(covariance[0, 0]) * (0 in form.powers),
        lag_errors=tuple(sample * e for e in _lag_errors(term, shape[1:, 1:])) if is_real else (),
        delay_error=sample * math.sqrt(_WITHIN_A_SAMPLE if form.jumps else shape[0, 0]),
        gain_margin=unit * margin,
        num=tuple(num[::-1].tolist()),
        den=(*den.tolist(), *[0.0] * form.integrator),
        step=_step_response(term, scale * numerator, scale, covariance, record),
    )


def _step_response(
    term: Term, numerator: Array, scale: float, covariance: Array, record: StepTest
) -> StepResponse:
    slowest = max((1 / (1 / lag).real for lag in term.lags), default=0)
    end = term.delay + max(7 * slowest, 5, term.form.integrator * record.time[-1] / 10)
    stride = math.ceil(end / _MOST_POINTS)
    time = np.arange(0, end + stride, stride) + min(term.delay, 0)
    rows = term.responses(UNIT_STEP, time)
    slopes = [
        numerator @ (nudged(term, k).responses(UNIT_STEP, time) - rows) / NUDGE
        for k in range(len(term.shape))
    ]
    jacobian = np.vstack([scale * rows, *slopes])
    errors = np.sqrt(np.abs((covariance @ jacobian * jacobian).sum(axis=0)))
    return StepResponse(stride * record.sample_time, numerator @ rows, errors)


def _lag_errors(term: Term, covariance: Array) -> list[float]:
    """The errors of the lags T (1 +- sqrt(1 - c)) / 2, from the covariance of log T and log c."""
    lags = [lag.real for lag in term.lags]
    if len(lags) < 2:
        return [lag * math.sqrt(covariance[0, 0]) for lag in lags]
    # The root has no slope at equal lags, so take its steepest chord over two standard errors.
    c = math.exp(term.shape[2])
    square, reach = 1 - c, 2 * c * math.sqrt(covariance[1, 1])
    root = math.sqrt(square)
    chord = max(math.sqrt(square + reach) - root, root - math.sqrt(max(square - reach, 0)))
    slope = c * sum(lags) / 2 * chord / max(reach, 1e-100)
    gradients = np.array([[lags[0], -slope], [lags[1], slope]])
    variances = np.maximum(np.diag(gradients @ covariance @ gradients.T), 0)
    if square < reach:
        # Equal lags fit too, and they move together: a change of c cannot offset one of T.
        variances = np.maximum(variances, np.square(lags) * covariance[0, 0])
    return [math.sqrt(variance) for variance in variances]
