"""Valves that do not follow their controller."""

import math
from typing import Annotated, Literal

import numpy as np

from .arrays import Array
from .fields import MAPPING, SINGLE, Positive, by_shape
from .settings import Settings
from .signals import Signals


class Stiction(Settings):
    """A valve that stays put until it is asked to move far enough, and then jumps there."""

    stiction: Positive
    """How far the demand must be from the position, in the input's unit."""


ValveState = Annotated[
    Annotated[Literal["ok", "stuck"], SINGLE] | Annotated[Stiction, MAPPING],
    by_shape("ok, stuck or {stiction: BAND}"),
]


class Valves:
    """Turns the inputs that a controller asks for into those that the process gets."""

    def __init__(self, signals: Signals) -> None:
        self._inputs = signals.u
        self._bands: Array | None = None
        self.positions = signals.u.nominal

    def set_state(self, name: str, state: ValveState) -> None:
        """Start or end a fault."""
        if self._bands is None:
            self._bands = np.zeros(len(self._inputs))
        band = (
            state.stiction if isinstance(state, Stiction) else {"ok": 0, "stuck": math.inf}[state]
        )
        self._bands[self._inputs.select(name)] = band

    @property
    def has_faults(self) -> bool:
        """Whether any is stuck or sticks."""
        return self._bands is not None and bool(self._bands.any())

    def follow(self, demand: Array) -> Array:
        """Move the valves, and return their positions."""
        if self._bands is not None:
            demand = np.where(np.abs(demand - self.positions) < self._bands, self.positions, demand)
        self.positions = demand
        return demand
