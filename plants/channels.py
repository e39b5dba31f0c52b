"""Tables by output and source, in which `transfer` and `fir` models and their changes are given."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from .fields import Name
from .realisation import Path, assemble
from .settings import SettingError, unknown, within
from .signals import Signals
from .system import System, require_room

T = TypeVar("T")
ByChannel = dict[Name, dict[Name, T]]


def each_channel(table: Mapping[str, Mapping[str, T]] | None) -> Iterator[tuple[str, str, T]]:
    """The (output, source, entry) triples of a table."""
    for output, row in (table or {}).items():
        for source, entry in row.items():
            yield output, source, entry


def modelled_channel(channels: Mapping[str, Mapping[str, T]], output: str, source: str) -> T:
    """The channel that an uncertain parameter names."""
    if output not in channels:
        raise SettingError(unknown("modelled output", output, channels), output)
    if source not in channels[output]:
        problem = unknown(f"source of '{output}':", source, channels[output])
        raise SettingError(f"{problem} Only the model's channels can be uncertain.", output, source)
    return channels[output][source]


def moved_channels(
    channels: Mapping[str, Mapping[str, T]],
    moves: "Sequence[tuple[str, Any, float]]",
    move: Callable[[T, T, str, Any, float], T],
) -> dict[str, dict[str, T]]:
    """The table after `move(channel so far, channel as stated, key, change, value)` for each."""
    moved = {output: dict(row) for output, row in channels.items()}
    for key, table, value in moves:
        for output, source, change in each_channel(table):
            with within(key):
                stated = modelled_channel(channels, output, source)
            with within(key, output, source):
                moved[output][source] = move(moved[output][source], stated, key, change, value)
    return moved


def changes_in_the_loop(
    signals: Signals, parameters: Mapping[str, Any]
) -> Iterator[tuple[str, str, dict[str, dict[str, Any]]]]:
    """Each uncertain channel from an input, with its changes by key and by parameter."""
    found: dict[tuple[str, str], dict[str, dict[str, Any]]] = {}
    for name, parameter in parameters.items():
        for key, table, _ in parameter.moves(1.0):
            for output, source, change in each_channel(table):
                if source in signals.u and np.any(change):
                    found.setdefault((output, source), {}).setdefault(key, {})[name] = change
    return ((output, source, changes) for (output, source), changes in found.items())


def sample_channels(
    signals: Signals, channels: Mapping[str, Mapping[str, T]], path_of: Callable[[T], Path]
) -> System:
    """The discrete system of all channels. One that is too large is refused as soon as it shows."""
    paths, states = [], 0
    with within("channels"):
        for output, source, channel in each_channel(channels):
            pairs = signals.channel(output, source)
            with within(output, source):
                path = path_of(channel)
                states += len(path.A) * len(pairs)
                lines = path.memory * len({column for _, column in pairs})
                require_room(states + lines, len(signals.y) + len(signals.v))
            paths += [(row, column, path) for row, column in pairs]
        return assemble(paths, len(signals.y), len(signals.v))
