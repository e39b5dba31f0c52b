"""A few corners of the uncertainty to try a loop on, the harshest first."""

from itertools import product

import numpy as np

from ...plants.channels import each_channel
from ...plants.model import Model
from ...plants.uncertainty import RealParameter

_MOST = 8
_WORDS = (
    ("high gains", "low gains"),
    ("long dead times", "short dead times"),
    ("short lags", "long lags"),
)


def harsh_corners(model: Model) -> list[tuple[str, dict[str, float]]]:
    """Each in a few words, or none, and its parameters. Up to three parameters have all theirs.

    First the gains, the dead times and the lags each go one way together. Seeded corners follow.
    """
    names = list(model.parameters)
    if not names:
        return []
    kinds, signs = np.array([_harsh_way(model, each) for each in model.parameters.values()]).T
    corners: dict[tuple[float, ...], str] = {}
    for turns in product((0, 1), repeat=len(_WORDS) + 1):
        words = [
            pair[turn]
            for k, (pair, turn) in enumerate(zip(_WORDS, turns, strict=False))
            if k in kinds
        ]
        corner = signs * (1.0 - 2 * np.take(turns, kinds))
        corners.setdefault(tuple(corner.tolist()), ", ".join(words) * (len(_WORDS) not in kinds))
    for corner in np.random.default_rng(0).choice([-1.0, 1.0], (8 * _MOST, len(names))):
        corners.setdefault(tuple(corner.tolist()), "")
    found = list(corners.items())[:_MOST]
    return [(words, dict(zip(names, corner, strict=True))) for corner, words in found]


def _harsh_way(model: Model, parameter: RealParameter) -> tuple[int, int]:
    """Its place in `_WORDS`, or one beyond, and the sign that gives the first of those words."""
    if parameter.gains:
        stated = model.dynamics.channel_sizes(model.signals, model.sample)
        gains = {(y, source): size.gain for y, source, size in each_channel(stated)}
        changes = each_channel(parameter.gains)
        kind, way = 0, sum(np.sign(change * gains.get((y, u), 1.0)) for y, u, change in changes)
    elif parameter.delays:
        kind, way = 1, sum(change for *_, change in each_channel(parameter.delays))
    elif parameter.lags:
        kind, way = 2, -sum(np.sum(change) for *_, change in each_channel(parameter.lags))
    else:
        kind, way = len(_WORDS), 1
    return kind, -1 if way < 0 else 1
