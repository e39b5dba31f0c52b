"""The plants that a search meets, and the fresh ones that judge it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...controllers.analysis.corners import harsh_corners
from ...plants.arrays import Array
from ..scenario.scenario import Scenario
from ..study import draws
from ..study.plan import SweepPoint
from .tasks import Draw

_SEARCH, _FRESH = 1, 2  # streams of random numbers
_ROUND, _ROUND_OF_NOISE = 16, 3  # plants
_FLIPPED = 0.15  # the share of the parameters in which a neighbour differs
_OUTWARD = 0.1  # the root that takes a fresh plant out towards a corner


class Plants:
    """Each is a point in the unit cube of a study's coordinates, and a seed."""

    def __init__(self, scenario: Scenario, point: SweepPoint) -> None:
        self._scenario, self._axes = scenario, draws.coordinates(scenario)
        kinds = np.array([axis.kind for axis in self._axes], dtype=str)
        self._is_signed, self._is_size = np.isin(kinds, ("parameter", "gain")), kinds == "size"
        self._is_random = point.is_noisy or bool(self._is_size.any())
        self._rng = np.random.default_rng([scenario.spec.seed, _SEARCH])
        self._fresh = np.random.default_rng([scenario.spec.seed, _FRESH])
        self._places: dict[Draw, Array] = {}
        self.own = Draw((), scenario.spec.seed)
        """The plant that the file states."""
        self._harsh = [
            p for _, corner in harsh_corners(scenario.model) for p in self.towards(corner)
        ]

    def towards(self, parameters: Mapping[str, float]) -> list[Draw]:
        """The corner with these parameters' signs, or none if none of them is drawn."""
        names = [axis.column.removeprefix(draws.PARAMETERS) for axis in self._axes]
        signs = np.sign([[parameters.get(name, 0.0) for name in names]])
        return self._met(np.where(signs, (signs + 1) / 2, self._corners(1))) if signs.any() else []

    def first(self) -> list[Draw]:
        """Where a fast loop and a slow one are likely to do worst."""
        if not self._axes:
            return [self.own]
        place = self._places[self._harsh[0]] if self._harsh else self._corners(1)[0]
        return self._met(np.array([place, np.where(self._is_signed, 1 - place, place)]))

    def next_round(self, worst: list[Draw]) -> list[Draw]:
        """The stated plant, the harsh corners, the worst so far with neighbours, and new draws."""
        if not self._axes:
            return [self.own, *self._met(np.zeros((_ROUND_OF_NOISE, 0)))]
        size, rng = len(self._axes), self._rng
        centres = [self._places.get(plant, self._corners(1)[0]) for plant in worst]
        near = np.repeat(centres, _ROUND // 2, axis=0)
        flips = np.less(rng.random(near.shape), _FLIPPED)
        flips[np.arange(len(near)), rng.integers(size, size=len(near))] = True
        near = np.where(flips, np.where(self._is_signed, 1 - near, self._corners(len(near))), near)
        new = [*worst, *self._met(near), *self._met(self._corners(_ROUND // 2 - 2))]
        return list(
            dict.fromkeys([self.own, *self._harsh, *new, *self._met(rng.random((2, size)))])
        )

    def fresh(self, count: int) -> list[Draw]:
        """Plants that no search has met. Every second one lies near a corner."""
        places = self._fresh.random((count, len(self._axes)))
        signed = 2 * places[::2] - 1
        outward = np.where(self._is_signed, (np.sign(signed) * abs(signed) ** _OUTWARD + 1) / 2, 0)
        outward += self._is_size * places[::2] ** _OUTWARD
        places[::2] = np.where(self._is_signed | self._is_size, outward, places[::2])
        return list(dict.fromkeys(self._draws(places, self._fresh)))

    def shrunk(self, plant: Draw, share: float) -> Draw:
        """The same way from the model, but only this share of it."""
        values = [
            (column, value * (1.0 if axis.kind == "frequency" else share))
            for (column, value), axis in zip(plant.values, self._axes, strict=False)
        ]
        return replace(plant, values=tuple(values))

    def _corners(self, count: int) -> Array:
        places = self._rng.random((count, len(self._axes)))
        return np.where(self._is_signed, places.round(), np.where(self._is_size, 1.0, places))

    def _met(self, places: Array) -> list[Draw]:
        """A place that was met before keeps its noise, so that it need not be run again."""
        known = {plant.values: plant for plant in self._places if plant.values}
        plants = [
            known.setdefault(p.values, p) if p.values else p for p in self._draws(places, self._rng)
        ]
        self._places |= dict(zip(plants, places, strict=True))
        return plants

    def _draws(self, places: Array, rng: np.random.Generator) -> list[Draw]:
        columns = [axis.column for axis in self._axes]
        return [
            Draw(
                tuple(zip(columns, row, strict=True)),
                int(rng.integers(1 << 32)) if self._is_random else self.own.seed,
            )
            for row in draws.from_cube(self._scenario, self._axes, places).tolist()
        ]
