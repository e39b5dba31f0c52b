"""The gains as a `transfer` or `fir` model states them, and how far each may be wrong."""

from collections import Counter

import numpy as np

from ...plants.arrays import Array
from ...plants.channels import each_channel
from ...plants.model import Model
from ...plants.models.fir import Fir, Response
from ...plants.models.transfer import Channel, Transfer

ChannelName = tuple[str, str]


def channels_of(model: Model) -> dict[ChannelName, Channel | Response]:
    """By output and source. Other kinds of model have none."""
    if not isinstance(model.dynamics, Transfer | Fir):
        return {}
    rows = model.dynamics.channels.items()
    return {(output, source): row[source] for output, row in rows for source in row}


def stated_gain(channel: Channel | Response, sample: float) -> float:
    """The steady-state gain; of an integrator, the slope. A real parameter's `gains` adds to it."""
    if isinstance(channel, Response):
        impulse = channel.coefficients()
        return float(impulse[-1] / (channel.interval or sample) if channel.ramp else impulse.sum())
    gain = 1.0 if channel.gain is None else channel.gain
    num, den = ([c for c in part or [1.0] if c] or [0.0] for part in (channel.num, channel.den))
    return gain * num[-1] / den[-1]


def own_channels(model: Model) -> dict[tuple[int, int], ChannelName]:
    """The channel behind each gain from an input, where neither is shared with another."""
    places = {name: model.signals.channel(*name) for name in channels_of(model)}
    uses = Counter(place for each in places.values() for place in each)
    return {
        place: name
        for name, (place, *others) in places.items()
        if not others and uses[place] == 1 and place[1] < len(model.signals.u)
    }


def gain_ranges(model: Model) -> Array:
    """The share by which the uncertainty can move each of those gains, taken alone, either way.

    Where one parameter moves several gains, a model within these need not be a member of the set.
    """
    channels, sample = channels_of(model), model.sample
    spreads = dict.fromkeys(channels, 0.0)
    for parameter in model.parameters.values():
        changes = {(output, source): c for output, source, c in each_channel(parameter.gains)}
        for output, source, impulse in each_channel(parameter.impulse):
            own = channels[output, source]
            if isinstance(own, Response):
                added = np.pad(impulse, (0, max(len(own.coefficients()) - len(impulse), 0)))
                change = stated_gain(own.with_more(added), sample) - stated_gain(own, sample)
                changes[output, source] = changes.get((output, source), 0.0) + change
        for name in changes.keys() & spreads.keys():
            spreads[name] += abs(changes[name])
    by_blocks = sum(abs(b.weight.num[-1] / b.weight.den[-1]) for b in model.blocks.values())
    ranges = np.zeros((len(model.signals.y), len(model.signals.u)))
    for place, name in own_channels(model).items():
        if gain := stated_gain(channels[name], sample):
            ranges[place] = spreads[name] / abs(gain) + by_blocks
    return ranges
