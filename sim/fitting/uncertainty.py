"""The fit's standard errors, as real parameters."""

from collections.abc import Iterator
from typing import Any

from ...plants.fitting import ChannelFit, StepTestFit
from .responses import response_time

WIDTH = 3
"""In standard errors."""

_NEGLIGIBLE = 0.03  # of the channel's response time
_MOST_OF_A_LAG = 0.8


def parameters_of(fit: StepTestFit) -> dict[str, dict[str, Any]]:
    """One for each gain, and for each channel's lags or dead time unless they are well known."""
    parameters: dict[str, dict[str, Any]] = {}
    for output, fitted in fit.outputs.items():
        for source, channel in fitted.channels.items():
            for word, key, change in _changes(channel, fit.sample_time):
                name = f"{output}/{source} {word}"
                while name in parameters:  # the signals' own names may hold a slash
                    name += "+"
                parameters[name] = {key: {output: {source: change}}}
    return parameters


def _changes(channel: ChannelFit, interval: float) -> Iterator[tuple[str, str, Any]]:
    yield "gain", "gains", _short(WIDTH * channel.gain_error)
    least = _NEGLIGIBLE * max(response_time(channel), interval)
    lags = [
        min(_MOST_OF_A_LAG * lag, WIDTH * error)
        for lag, error in zip(channel.lags, channel.lag_errors, strict=True)
    ]
    if max(lags, default=0) > least:
        # The data fix the sum of two lags better than either, so one grows as the other shrinks.
        yield "lags", "lags", [_short(lags[0]), *(-_short(lag) for lag in lags[1:])]
    if (delay := min(channel.delay, WIDTH * channel.delay_error)) > least:
        yield "delay", "delays", min(_short(delay), rounded(channel.delay))


def rounded(value: float, digits: int = 4) -> float:
    """To the digits with which a model is written."""
    return float(f"{value:.{digits}g}") + 0.0


def _short(value: float) -> float:
    return rounded(value, 2)
