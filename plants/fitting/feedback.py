"""Whether a controller moved an input, and whether anything else did.

Under feedback a prediction-error fit still finds the plant, if something outside the loop, such as
a setpoint, moved the input too. Otherwise the inverse of the controller fits the record as well.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Array, Mask
from .fir import knots_for, regressors
from .record import RecordedInput
from .response import Moves

_ORDER = 8  # of the control law
_BUSY = 0.2  # the share of rows in which an input moves, from which its law can be fitted
_FOLLOWS = 0.25  # the share of the input's innovations that the outputs explain, at least
_FEWEST_MOVES = 20
_PLAIN = 4.5  # standard errors


@dataclass(frozen=True)
class Loop:
    """An input that follows the outputs, and the one that it follows most."""

    output: str
    is_excited: bool


def find_loop(source: RecordedInput, outputs: Mapping[str, Array]) -> Loop | None:
    """`outputs` have a value or NaN at each instant."""
    u, series = source.held, {name: _filled(y) for name, y in outputs.items()}
    order = min(_ORDER, len(u) // (8 * (len(series) + 1)))
    # An input that is all but white, and an output that answers at once, only look like a loop.
    if order < 1 or np.var(np.diff(u)) > np.var(u):
        return None
    own, windows = _windows(u, order), {name: _windows(y, order) for name, y in series.items()}
    followed = _by_its_law(own, windows) or _by_its_moves(_windows(u, 4 * order), windows)
    if followed is None:
        return None
    return Loop(followed, _responds(windows[followed], _beyond_the_law(own, windows)[0]))


def _beyond_the_law(own: Array, windows: Mapping[str, Array]) -> tuple[Array, Mask]:
    """What a linear law leaves of the input, and the calm rows that it was fitted to.

    The kicks that setpoint moves give are left out, so that they do not hide the law.
    """
    u, law = own[:, -1], np.hstack([_past(own), *windows.values()])
    sizes = np.abs(_residuals(u, law))
    calm = sizes <= np.quantile(sizes, 0.95)
    return u - law @ np.linalg.lstsq(law[calm], u[calm])[0], calm


def _by_its_law(own: Array, windows: Mapping[str, Array]) -> str | None:
    """The output that tells most of a busy input, if the outputs tell much beyond its own past."""
    if np.mean(own[:, -1] != own[:, -2]) < _BUSY:
        return None
    outside, calm = _beyond_the_law(own, windows)
    u, past = own[calm, -1], _past(own)[calm]
    alone, by_chance = np.var(_residuals(u, past)), 3 * own.shape[1] * (len(windows) + 1) / len(own)
    if alone < 1e-10 or np.var(outside[calm]) > (1 - max(_FOLLOWS, by_chance)) * alone:
        return None
    return min(windows, key=lambda name: np.var(_residuals(u, np.c_[past, windows[name][calm]])))


def _by_its_moves(own: Array, windows: Mapping[str, Array]) -> str | None:
    """The output whose innovations foretell the moves, as under a coarse or a slow controller.

    In open loop, an output's innovations are independent of the input's later ones. `own` reaches
    far back, so that a dead time or a test's fixed pace is in neither. The statistic is scaled by
    its own terms, so a few large moves cannot carry it.
    """
    moves = _residuals(own[:, -1], _past(own))
    if np.count_nonzero(own[:, -1] != own[:, -2]) < _FEWEST_MOVES or np.var(moves) < 1e-10:
        return None
    scores = {}
    for name, y in windows.items():
        innovations = _residuals(y[-len(own) :, -1], np.c_[_past(y)[-len(own) :], own])
        recent = _windows(np.pad(innovations, (2 * _ORDER, 0)), 2 * _ORDER)[:, -2::-1]
        terms = moves[:, None] * recent.cumsum(axis=1)
        scores[name] = np.max(np.abs(terms.sum(axis=0)) / (np.linalg.norm(terms, axis=0) + 1e-9))
    followed = max(scores, key=scores.__getitem__)
    return followed if scores[followed] > _PLAIN else None


def _responds(windows: Array, outside: Array) -> bool:
    """Whether the output answers that part of the input which the law does not explain."""
    time = np.arange(len(outside), dtype=float)
    moves = Moves(time, np.diff(outside / (np.std(outside) + 1e-100), prepend=0))
    causes = regressors(moves, time, knots_for(len(time) / 10)[1:]).T
    y, past = windows[:, -1], _past(windows)
    without, including = (np.var(_residuals(y, X)) + 1e-20 for X in (past, np.c_[past, causes]))
    return bool(len(time) * np.log(without / including) > 20 + 2 * causes.shape[1])


def _filled(values: Array) -> Array:
    """Standardised, with gaps bridged."""
    read = np.flatnonzero(np.isfinite(values))
    filled = np.interp(np.arange(len(values)), read, values[read])
    return np.asarray((filled - filled.mean()) / (filled.std() or 1))


def _windows(values: Array, order: int) -> Array:
    return sliding_window_view(values, order + 1)


def _past(windows: Array) -> Array:
    """With a constant in place of the present."""
    return np.column_stack([windows[:, :-1], np.ones(len(windows))])


def _residuals(values: Array, columns: Array) -> Array:
    return np.asarray(values - columns @ np.linalg.lstsq(columns, values)[0])
