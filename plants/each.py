"""`each`: one line of uncertainty that stands for a real parameter on every channel."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from .channels import each_channel
from .dynamics import ChannelSize, LinearDynamics
from .settings import SettingError
from .signals import Signals, SignalSet
from .uncertainty import ChannelErrors, RealParameter

_LONGEST_NAME = 200  # as for any name in a scenario


class _ChannelParameter(RealParameter):
    """A dead time stops at zero, though the parameter goes on to -1."""

    floor: float

    @property
    def least(self) -> float:
        return self.floor


def parameters_of(
    name: str,
    errors: ChannelErrors,
    dynamics: LinearDynamics,
    signals: Signals,
    sample: float,
    others: Mapping[str, RealParameter],
) -> dict[str, RealParameter]:
    """The parameters NAME/OUTPUT/SOURCE/KEY. `others` may have taken some of a dead time."""
    taken: dict[tuple[str, str], float] = {}
    for other in others.values():
        for output, source, change in each_channel(other.delays):
            used = abs(change) * min(-other.least, 1.0)
            taken[output, source] = taken.get((output, source), 0.0) + used
    outputs = _chosen(signals.y, errors.outputs, "outputs")
    sources = _chosen(signals.v, errors.sources or list(signals.inputs), "sources")
    channels = [
        (output, source, size)
        for output, source, size in each_channel(dynamics.channel_sizes(signals, sample))
        if outputs.issuperset(signals.y.select(output))
        and sources.issuperset(signals.v.select(source))
    ]
    if not channels:
        raise SettingError("the model has no channel between these. Name other outputs or sources.")

    parameters: dict[str, RealParameter] = {}
    for output, source, size in channels:
        for word, key, change in _changes(errors, size, f"from '{source}' to '{output}'"):
            own, floor = f"{name}/{output}/{source}/{word}", -math.inf
            if own in parameters or own in others or len(own) > _LONGEST_NAME:
                raise SettingError(f"the name '{own}' is taken or too long. Rename a part of it.")
            if word == "delay":
                floor = min(taken.get((output, source), 0.0) - (size.delay or 0.0), 0.0) / change
            fields: dict[str, Any] = {key: {output: {source: change}}, "floor": floor}
            parameters[own] = _ChannelParameter.model_construct(**fields)
    return parameters


def _changes(errors: ChannelErrors, size: ChannelSize, way: str) -> Iterator[tuple[str, str, Any]]:
    for key, own in (("lag", size.lags), ("delay", size.delay)):
        if getattr(errors, key) and own is None:
            raise SettingError(
                f"the channel {way} does not list its {key}s. Write it as a transfer channel with "
                "gain, lags and delay, leave it out through outputs and sources, or use a "
                "weighted block.",
                key,
            )
    if errors.gain and size.gain:
        yield "gain", "gains", errors.gain * size.gain
    if errors.lag and size.lags and any(size.lags):
        yield "lag", "lags", [errors.lag * lag for lag in size.lags]
    if errors.delay:
        yield "delay", "delays", errors.delay


def _chosen(signals: SignalSet[Any], names: list[str] | None, key: str) -> set[int]:
    chosen: set[int] = set()
    for place, name in enumerate(names or signals.declared):
        try:
            chosen.update(signals.select(name).tolist())
        except SettingError as error:
            raise SettingError(error.problem, key, place) from None
    return chosen
