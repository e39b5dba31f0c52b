"""Does a small upset grow when the loop rests on a limit?

There the loop has no poles: which constraints bind depends on the direction of the upset, however
small it is. But its answer still scales with the upset, so power iteration gives a rate of growth.
"""

import copy
from dataclasses import replace

import numpy as np

from ...controllers.parts import Now, Parts, SolveError, TargetLayer
from ...plants.arrays import Array
from ...plants.discrete import Discrete, for_products

_KICK, _LARGEST, _GONE = 1e-5, 1e-3, 1e-8  # as shares of the signals' scales
_FEWEST_STEPS, _MOST_STEPS = 450, 1800
_GROWN = 2.0


def growth_on_limits(parts: Parts, plant: Discrete, rest: Now) -> float | None:
    """The factor by which upsets grow in a period, or None if they do not."""
    if parts.target is None:
        return None
    target, scales = copy.copy(parts.target), parts.design.input_scales
    target.reset()
    kick = _KICK * scales * np.random.default_rng(0).uniform(0.5, 1, len(scales))
    try:
        for sign in (1, -1):
            parts.optimizer.reset()
            sizes = _log_sizes(parts, target, plant, rest, sign * kick)
            if sizes is not None:
                first, middle, last = (part.max() for part in np.array_split(sizes, 3))
                if last - max(first, middle) > np.log(_GROWN):
                    return float(np.exp(3 * (last - middle) / len(sizes)))
    except SolveError:
        return None
    finally:
        parts.optimizer.reset()
    return None


def _log_sizes(
    parts: Parts, target: TargetLayer, plant: Discrete, rest: Now, kick: Array
) -> Array | None:
    """The size of the upset in each period, scaled back whenever it gets large. None if it dies."""
    scales, outputs = parts.design.input_scales, parts.design.scales.outputs
    now, law, m = replace(rest, target=target.solve(rest)), parts.estimator.law(), len(kick)
    if np.abs((parts.optimizer.move(now) - rest.previous) / scales).max() > 10 * _GONE:
        return None  # the optimizer would not rest here
    A, F, H = (for_products(matrix) for matrix in (plant.A, law.A, law.C))
    x, z, u = plant.B[:, :m] @ kick, np.zeros(len(law.A)), np.zeros(m)
    every, p = parts.target_every, len(outputs)
    sizes, removed, quiet = [], 0.0, 0
    for period in range(min(max(_FEWEST_STEPS, 6 * len(x), 60 * every), _MOST_STEPS)):
        y = plant.C @ x
        now.state, now.previous = rest.state + H @ z + law.D[:, :p] @ y, rest.previous + u
        if period % every == 0:
            now.target = target.solve(now)
        u = parts.optimizer.move(now) - rest.previous
        x, z = A @ x + plant.B[:, :m] @ u, F @ z + law.B[:, : p + m] @ np.concatenate([y, u])
        size = max(np.abs(u / scales).max(), np.abs(y / outputs).max(), _GONE)
        sizes.append(np.log(size) + removed)
        quiet = quiet + 1 if size == _GONE else 0
        if quiet > len(x) + every:
            return None
        if size > _LARGEST and (period + 1) % every == 0:
            x, z, u = (part * _KICK / size for part in (x, z, u))
            removed += np.log(size / _KICK)
    return np.array(sizes)
