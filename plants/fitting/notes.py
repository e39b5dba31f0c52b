"""What a user should know before trusting a fit."""

from collections.abc import Iterator

import numpy as np

from .record import StepTest, listed
from .results import ChannelFit, OutputFit

_MISFIT = 3.0  # the RMS error, over the noise
_VISIBLE = 0.02  # the RMS error, over the fitted curve's standard deviation


def output_notes(name: str, fit: OutputFit, record: StepTest) -> Iterator[str]:
    if absent := [each.name for each in record.inputs if each.name not in fit.channels]:
        yield f"{name!r} shows no effect of {listed(absent)} that stands out from the noise."
    if fit.channels and fit.r_squared < 0.8:
        yield (
            f"The fit explains only {fit.r_squared:.0%} of the variance of {name!r}. Look at the "
            "plot for a disturbance, a missing input or a failed sensor."
        )
    elif fit.channels and fit.rmse > max(_MISFIT * fit.noise, _VISIBLE * np.nanstd(fit.fitted)):
        yield (
            f"The error in {name!r} is slow, and far above its noise: the plant is not linear over "
            "this test, or something else moved it. That can hide a faint channel."
        )
    if not fit.converged:
        yield f"The fit of {name!r} was still improving at its iteration limit."
    if fit.spikes.any():
        yield f"Spikes in {name!r} were set aside: {fit.spikes.sum()}."
    if fit.gaps.any():
        yield f"Rows in or just after gaps in {name!r} were set aside: {fit.gaps.sum()}."
    if fit.drift:
        yield _drift_note(name, fit, record)
    elif np.nanmax(np.abs(fit.transient)) > fit.rmse:
        yield (
            f"{name!r} did not start at rest, or was disturbed early on. That was fitted too, and "
            f"its nominal value, {fit.nominal:.6g}, is where it would have settled."
        )
    for source in record.inputs:
        if channel := fit.channels.get(source.name):
            watched = (record.time[-1] - source.first_move) * record.sample_time
            for remark in _channel_remarks(channel, watched):
                yield f"From {source.name!r} to {name!r}, {remark}."


def _drift_note(name: str, fit: OutputFit, record: StepTest) -> str:
    note = f"{name!r} drifts by {fit.drift:.3g} per unit of time at the nominal inputs."
    for source in record.inputs:
        if (channel := fit.channels.get(source.name)) and channel.integrator:
            balance = source.nominal - fit.drift / channel.gain
            return f"{note} It would rest with {source.name!r} at {balance:.6g}."
    return f"{note} The drift was fitted too, and is not part of the model."


def _channel_remarks(channel: ChannelFit, watched: float) -> Iterator[str]:
    if channel.integrator:
        yield "the response does not level off in this test, so it is fitted as an integrator"
    elif channel.delay + 2 * sum(channel.lags) > watched:
        yield "the test ended before the response settled, so the gain is an extrapolation"
    if channel.gain_error > 0.25 * abs(channel.gain):
        yield "the gain is poorly known: larger or longer steps would help"
    if channel.delay > watched / 4:
        yield "the dead time is so long that the response may be a disturbance"
