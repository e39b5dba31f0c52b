"""Does a small upset grow when the loop rests on a limit?

There the loop has no poles: which constraints bind depends on the direction of the upset, however
small it is. But its answer still scales with the upset, so power iteration gives a rate of growth.
"""

import copy
from dataclasses import dataclass, replace

import numpy as np

from ...plants.arrays import Array
from ...plants.system import System
from ..parts import Estimator, Instant, Parts
from ..period import StackState, StepStatus, control
from .poles import RINGING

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


def growth_on_limits(parts: Parts, plant: System, rest: Instant) -> Growth | None:
    """The worse of two opposite upsets, or None if neither grows or rings."""
    scales = parts.design.input_scales
    parts = replace(parts, estimator=_AboutRest(parts.estimator, rest), monitors=())
    kick = _KICK * scales * np.random.default_rng(0).uniform(0.5, 1, len(scales))
    found = filter(None, (_follow(parts, plant, rest, sign * kick) for sign in (1, -1)))
    return max(found, key=lambda g: (g.is_clear, g.swings, g.factor), default=None)


class _AboutRest(Estimator):
    """An estimator's linear law, for readings that are departures from a rest.

    Its state is z and the innovation, which can be scaled with the upset.
    """

    def __init__(self, estimator: Estimator, rest: Instant) -> None:
        self.augmented, self._law, self._rest = estimator.augmented, estimator.law(), rest

    def start(self) -> list[Array]:
        return [np.zeros(size) for size in self._law.K.shape]

    def correct(self, state: list[Array], now: Instant) -> Array:
        law, z = self._law, state[0]
        state[1] = now.readings - law.C.dot(z)
        return np.asarray(self._rest.estimate + law.G.dot(z) + law.J.dot(state[1]))

    def predict(self, state: list[Array], inputs: Array, disturbances: Array) -> None:
        law, drive = self._law, np.concatenate((inputs - self._rest.previous, 0 * disturbances))
        state[0] = law.A.dot(state[0]) + law.K.dot(state[1]) + law.B.dot(drive)


def _follow(parts: Parts, plant: System, rest: Instant, kick: Array) -> Growth | None:
    """Step the upset, and scale it back whenever it gets large."""
    design, every, m = parts.design, parts.target_every, len(kick)
    scales, outputs, no_loads = design.input_scales, design.scales.outputs, 0 * rest.disturbances
    state = StackState(parts, copy.deepcopy(rest.goals))
    now, resting_inputs = state.now, rest.previous + design.signals.u.nominal
    now.disturbances = rest.disturbances

    def step(y: Array, u: Array) -> Array:
        now.readings, now.previous, now.goals.inputs = y, rest.previous + u, resting_inputs + u
        return control(parts, state) - resting_inputs

    if np.abs(step(0 * outputs, 0 * kick) / scales).max() > 10 * _GONE:
        return None  # the optimizer would not rest here
    x, u, state.periods = plant.advance(0 * plant.x0, kick, no_loads), 0 * kick, 0
    sizes, inputs, removed, quiet = [], [], 0.0, 0
    steps = max(_STEPS, 12 * plant.states // (m + len(outputs)))
    if m >= _WIDE:
        steps = max(_STEPS_IF_WIDE, 3 * plant.depth)
    for period in range(min(max(steps, 60 * every), _MOST_STEPS)):
        y = plant.outputs(x)
        u = step(y, u)
        x = plant.advance(x, u, no_loads)
        size = max(np.abs(u / scales).max(), np.abs(y / outputs).max(), _GONE)
        sizes.append(np.log(size) + removed)
        inputs.append(u / scales)
        quiet = quiet + 1 if size == _GONE else 0
        if state.status is StepStatus.FALLBACK or quiet > 2 * plant.depth + every:
            return None
        if size > _LARGEST and (period + 1) % every == 0:
            x, state.estimator[0], u = (part * _KICK / size for part in (x, state.estimator[0], u))
            removed, now.target = removed + np.log(size / _KICK), None
    return _judge(np.array(sizes), np.array(inputs))


def _judge(log_sizes: Array, inputs: Array) -> Growth | None:
    first, middle, last = (part.max() for part in np.array_split(log_sizes, 3))
    late = inputs[len(inputs) // 2 :]
    leader = late[:, np.abs(late).sum(axis=0).argmax()]
    turns = np.count_nonzero(np.diff(np.sign(leader[np.abs(leader) > _GONE])))
    factor = float(np.exp(3 * (last - middle) / len(log_sizes)))
    is_clear, swings = bool(last - max(first, middle) > np.log(_GROWN)), bool(turns > 2)
    rings = swings and last > np.log(10 * _GONE) and factor ** (2 * len(late) / turns) > RINGING
    return Growth(factor, swings, is_clear) if is_clear or rings else None
