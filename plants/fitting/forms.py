"""The low-order forms of a channel. Times are in sample intervals.

    G(s) = (b0 + b1 s) exp(-delay s) / (s^integrator (1 + T s + c T^2 s^2 / 4))

The response is linear in b0 and b1. The shape is (delay, log T, log c), as far as the form has
poles. With c up to 1 the poles are two lags, and above it the damping is 1 / sqrt(c).
"""

import cmath
import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ..arrays import Array
from .response import UNIT_STEP, Lags, Moves, respond

_LAGS, _UNDERDAMPED = (math.log(1e-3), 0.0), (0.0, math.log(400))

LONGEST_SECOND_LAG = 0.5
"""As a share of the record. Two slower poles draw a parabola, which fits any gain and any drift."""


@dataclass(frozen=True)
class Form:
    """`price` is the fall in deviance that it must earn: about 8 for each parameter."""

    price: float
    poles: int
    powers: tuple[int, ...] = (0,)  # of s in the numerator
    integrator: bool = False
    log_c: tuple[float, float] = _LAGS

    @property
    def longest_lag(self) -> float:
        """As a share of the record. A zero could cancel a longer one, and leave any gain at all."""
        return 3.0 if self.powers == (0,) else 0.3 if 0 in self.powers else 0.1

    @property
    def jumps(self) -> bool:
        """Whether the step response jumps. The data then show only the dead time's interval."""
        return self.powers[-1] == self.poles + self.integrator


# Those that jump come last, since they take their dead time from the others.
FORMS = (
    Form(24, 1),
    Form(32, 2),
    Form(36, 2, log_c=_UNDERDAMPED),
    Form(40, 2, (0, 1)),
    Form(44, 2, (0, 1), log_c=_UNDERDAMPED),
    Form(37, 2, (1,), log_c=(_LAGS[0], _UNDERDAMPED[1])),
    Form(28, 0, integrator=True),
    Form(37, 1, integrator=True),
    Form(45, 1, (0, 1), integrator=True),
    Form(20, 0),
    Form(34, 1, (0, 1)),
    Form(30, 1, (1,)),
)


class Past(IntEnum):
    """What a channel's input did before the first row."""

    AT_REST = 0
    OTHER_LEVEL = 1
    MOVING = 2


@dataclass(frozen=True)
class Term:
    """One channel, but for the coefficients in which its response is linear."""

    source: int
    form: Form
    shape: tuple[float, ...]
    past: Past = Past.AT_REST

    @property
    def delay(self) -> float:
        """Down to -1, if the output answers in the row of the move."""
        return self.shape[0]

    @property
    def lags(self) -> Lags:
        """The longer first."""
        if self.form.poles < 2:
            return tuple(map(math.exp, self.shape[1:]))
        half, square = math.exp(self.shape[1]) / 2, -math.expm1(self.shape[2])
        root = math.sqrt(square) if square >= 0 else cmath.sqrt(square)
        return half * (1 + root), half * (1 - root)

    @property
    def second_lag(self) -> float:
        """The time of the faster of two poles, of which one may be the integrator."""
        return abs(self.lags[-1]) if self.form.poles + self.form.integrator == 2 else 0.0

    def responses(self, moves: Moves, time: Array) -> Array:
        """A row for each power of s in the numerator."""
        both = respond(moves, time - self.delay, self.lags, self.form.integrator)
        return both[self.form.powers[0] : self.form.powers[-1] + 1]

    def transients(self, time: Array) -> Array:
        """Rows that span what the past leaves: they die out, but for an integrator's first."""
        if not self.past:
            return np.zeros((0, len(time)))
        rows = respond(UNIT_STEP, time - self.delay, self.lags, False)[:1] - 1
        if self.form.integrator:
            delayed = respond(UNIT_STEP, time - self.delay, self.lags, True)[0]
            rows = np.array([time, delayed - time + self.delay + sum(self.lags).real])
        if self.past is Past.OTHER_LEVEL:
            return rows[:1]
        free = respond(UNIT_STEP, time + 1e-9, self.lags, False) - [[1], [0]]
        return np.vstack([rows, free[: self.form.poles]])
