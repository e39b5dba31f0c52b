"""Does a small upset grow when the loop rests on a limit?

There the loop has no poles: which constraints bind depends on the direction of the upset, however
small it is. But its answer still scales with the upset, so power iteration gives a rate of growth.
"""

import copy
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ...controllers.parts import Instant, Parts, SolveError, TargetLayer
from ...controllers.poles import RINGING
from ...plants.arrays import Array
from ...plants.discrete import Discrete, for_products

_KICK, _LARGEST, _GONE = 1e-5, 1e-3, 1e-8  # as shares of the signals' scales
_STEPS, _STEPS_IF_WIDE, _MOST_STEPS = 450, 120, 1800
_WIDE = 30  # inputs
_GROWN = 2.0


@dataclass(frozen=True)
class Growth:
    """What a period multiplies an upset by. One that does not swing may end at another rest."""

    factor: float
    swings: bool
    is_clear: bool
    """Whether it grows beyond doubt. If not, it is a swing that hardly dies away."""


def growth_on_limits(parts: Parts, plant: Discrete, rest: Instant) -> Growth | None:
    """The worse of two opposite upsets, or None if neither grows or rings."""
    if parts.target is None:
        return None
    target, scales = copy.copy(parts.target), parts.design.input_scales
    target.reset()
    kick = _KICK * scales * np.random.default_rng(0).uniform(0.5, 1, len(scales))
    found = []
    for sign in (1, -1):
        parts.optimizer.reset()
        with suppress(SolveError):
            found.append(_follow(parts, target, plant, rest, sign * kick))
    parts.optimizer.reset()
    return max(filter(None, found), key=lambda g: (g.is_clear, g.swings, g.factor), default=None)


def _judge(log_sizes: Array, inputs: Array) -> Growth | None:
    first, middle, last = (part.max() for part in np.array_split(log_sizes, 3))
    late = inputs[len(inputs) // 2 :]
    leader = late[:, np.abs(late).sum(axis=0).argmax()]
    turns = np.count_nonzero(np.diff(np.sign(leader[np.abs(leader) > _GONE])))
    factor = float(np.exp(3 * (last - middle) / len(log_sizes)))
    is_clear, swings = bool(last - max(first, middle) > np.log(_GROWN)), bool(turns > 2)
    rings = swings and last > np.log(10 * _GONE) and factor ** (2 * len(late) / turns) > RINGING
    return Growth(factor, swings, is_clear) if is_clear or rings else None


def _follow(
    parts: Parts, target: TargetLayer, plant: Discrete, rest: Instant, kick: Array
) -> Growth | None:
    """Step the upset, and scale it back whenever it gets large."""
    scales, outputs = parts.design.input_scales, parts.design.scales.outputs
    now, law, m = replace(rest, target=target.solve(rest)), parts.estimator.law(), len(kick)
    if np.abs((parts.optimizer.move(now) - rest.previous) / scales).max() > 10 * _GONE:
        return None  # the optimizer would not rest here
    A, F, H = (for_products(matrix) for matrix in (plant.A, law.A, law.C))
    x, z, u = plant.B[:, :m] @ kick, np.zeros(len(law.A)), np.zeros(m)
    every, p = parts.target_every, len(outputs)
    sizes, inputs, removed, quiet = [], [], 0.0, 0
    steps = max(_STEPS if m < _WIDE else _STEPS_IF_WIDE, 12 * len(x) // (m + p), 60 * every)
    for period in range(min(steps, _MOST_STEPS)):
        y = plant.C @ x
        now.state, now.previous = rest.state + H @ z + law.D[:, :p] @ y, rest.previous + u
        if period % every == 0:
            now.target = target.solve(now)
        u = parts.optimizer.move(now) - rest.previous
        x, z = A @ x + plant.B[:, :m] @ u, F @ z + law.B[:, : p + m] @ np.concatenate([y, u])
        size = max(np.abs(u / scales).max(), np.abs(y / outputs).max(), _GONE)
        sizes.append(np.log(size) + removed)
        inputs.append(u / scales)
        quiet = quiet + 1 if size == _GONE else 0
        if quiet > len(x) + every:
            return None
        if size > _LARGEST and (period + 1) % every == 0:
            x, z, u = (part * _KICK / size for part in (x, z, u))
            removed += np.log(size / _KICK)
    return _judge(np.array(sizes), np.array(inputs))
