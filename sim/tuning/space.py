"""A controller's tunings as points: logarithms of its settings, in steps, with the stated at 0."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from itertools import groupby
from typing import Any

import numpy as np

from ...controllers.knobs import Knob
from ...plants.arrays import Array, Mask
from ..scenario.scenario import Scenario

Key = tuple[str, ...]
"""A path within a controller."""
Changes = dict[Key, Any]

_MOST_SIGNALS = 8  # beyond which those of a key go up and down together
_RUNG = 2.0  # steps
_TOGETHER = 0.6  # the correlation of the settings of one kind


def knobs_of(scenario: Scenario, name: str) -> list[Knob]:
    """All that the controller's parts offer, with their paths from the controller."""
    settings, parts = scenario.spec.controllers[name], scenario.stacks[name].parts
    in_use = {"optimizer": settings.optimizer, "estimator": settings.estimator}
    if settings.target is None and not settings.optimizer.needs_estimate:
        del in_use["estimator"]
    return [
        replace(knob, key=(part, *knob.key))
        for part, own in in_use.items()
        for knob in own.knobs(parts.design, parts.has_target)
    ]


def spelt(knob: Knob) -> str:
    """Its key as a user types it."""
    return ".".join(knob.key if knob.signal is None else (*knob.key, knob.signal))


def is_named(pin: str, controller: str, key: str) -> bool:
    """Whether the pin is any stretch of this key's whole path."""
    return bool(re.search(rf"\.{re.escape(pin)}[.\[]", f".controllers.{controller}.{key}."))


class Space:
    """A coordinate for each knob that is free, or for all those of a key that go together."""

    def __init__(self, scenario: Scenario, name: str, pins: Sequence[str]) -> None:
        self._stated = scenario.data["controllers"][name]
        self.knobs = knobs_of(scenario, name)
        free = [
            knob
            for knob in self.knobs
            if knob.least < knob.most and not any(is_named(pin, name, spelt(knob)) for pin in pins)
        ]
        self._axes: list[list[Knob]] = []
        for _, group in groupby(free, lambda knob: knob.key):
            own = list(group)
            is_one = own[0].is_shared or len(own) > _MOST_SIGNALS
            self._axes += [own] if is_one else [[knob] for knob in own]
        self.size = len(self._axes)
        self.bounds = np.array([_bounds(axis) for axis in self._axes]).reshape(-1, 2)

    @property
    def families(self) -> list[Mask]:
        """The coordinates of each kind of setting, such as all move weights or all PID gains."""
        kinds = np.array([axis[0].key[-1] for axis in self._axes])
        return [kinds == kind for kind in dict.fromkeys(kinds)]

    @property
    def gentler(self) -> list[Array]:
        """The directions that slow the loop down: by its optimizer, then by its estimator."""
        ways = [
            np.array([axis[0].gentler * (axis[0].key[0] == part) for axis in self._axes], float)
            for part in ("optimizer", "estimator")
        ]
        return [way for way in ways if way.any()] or [np.zeros(self.size)]

    @property
    def covariance(self) -> Array:
        """For random steps: the settings of one kind go together more than apart."""
        together = sum(np.outer(family, family) for family in self.families)
        return np.asarray(_TOGETHER * together + (1 - _TOGETHER) * np.eye(self.size))

    def ladder(self, point: Array, way: Array, rungs: int, spacing: float = 1.0) -> list[Array]:
        """Up to so many points on each side of this one, as far as the bounds allow."""
        places = _RUNG * spacing * np.arange(-rungs, rungs + 1)
        return list(np.clip(point + np.outer(places, way), *self.bounds.T))

    def values(self, point: Array) -> dict[Knob, float]:
        """Every knob's value there, as it would be written."""
        values = {knob: knob.stated for knob in self.knobs}
        for axis, place in zip(self._axes, point.tolist(), strict=True):
            values |= {knob: _value(knob, place) for knob in axis if place}
        return values

    def changes(self, point: Array) -> Changes:
        """The keys that differ there from the stated ones."""
        return dict(self._changes(self.values(point)))

    def _changes(self, values: dict[Knob, float]) -> Iterator[tuple[Key, Any]]:
        for key, group in groupby(self.knobs, lambda knob: knob.key):
            own = {knob: values[knob] for knob in group}
            if all(value == knob.stated for knob, value in own.items()):
                continue
            if not self._stated.get(key[0]):  # the estimator that is there by default
                yield (key[0], "type"), "kalman"
            stated = reduce(lambda node, step: (node or {}).get(step), key, self._stated)
            if len(set(own.values())) == 1 and not isinstance(stated, Mapping):
                yield key, _plain(*set(own.values()))
            else:
                yield key, {knob.signal: _plain(value) for knob, value in own.items() if knob.most}


def _plain(value: float) -> float:
    """Without a needless .0 when it is written."""
    return int(value) if value == round(value) and abs(value) < 1e9 else value


def _bounds(axis: list[Knob]) -> tuple[float, float]:
    places = [
        math.log10(size / abs(knob.start)) / knob.step
        for knob in axis
        for size in (knob.least, knob.most)
    ]
    return min(*places, 0.0), max(*places, 0.0)


def _value(knob: Knob, place: float) -> float:
    start = abs(knob.start)
    size = min(
        max(start * 10 ** (knob.step * place), min(knob.least, start)), max(knob.most, start)
    )
    return math.copysign(round(size) if knob.is_whole else float(f"{size:.3g}"), knob.start)
