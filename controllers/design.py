"""What every part of a stack is designed from: the model at the controller's period."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from ..plants.arrays import Array
from ..plants.discrete import Discrete
from ..plants.model import Model
from .scales import Scales, find_scales

_NEAR_ONE = 1e-4  # round-off splits a repeated pole by about this much
_NEGLIGIBLE = 1e-11


@dataclass(frozen=True)
class Equilibria:
    """The steady states of x+ = A x + w, for k integrators.

    They exist where rates @ w = 0, and are x = settled @ w + levels @ a for any a of length k.
    """

    settled: Array
    levels: Array
    rates: Array


class Design:
    """The model, discretised at `period`, with the facts about it that several parts need."""

    def __init__(self, model: Model, period: float) -> None:
        self.model = model
        self.period = period
        self.signals = model.signals
        self.system = model.discrete(period)

    @cached_property
    def scales(self) -> Scales:
        """The typical sizes of the signals and states."""
        return find_scales(self.signals, self.system)

    @cached_property
    def input_scales(self) -> Array:
        """Those of the inputs."""
        return self.scales.drives[: len(self.signals.u)]

    @property
    def is_unstable(self) -> bool:
        """Whether a mode grows exponentially. Integrators do not."""
        poles = self.system.poles
        return bool(np.any((np.abs(poles) > 1 + 1e-9) & (np.abs(poles - 1) > _NEAR_ONE)))

    def reach(self, horizon: int) -> Array:
        """How far the inputs' scales move each output within the horizon, growth aside."""
        system, m = self.system, len(self.signals.u)
        calm = Discrete(system.A / max(system.growth, 1.0), system.B[:, :m], system.C, system.x0)
        reach = np.abs(calm.step_response(horizon) * self.input_scales).max(axis=(0, 2))
        return np.where(reach > 1e-9 * self.scales.outputs, reach, self.scales.outputs)

    @cached_property
    def equilibria(self) -> Equilibria:
        """Where the model can rest."""
        A = self.system.A
        n = len(A)
        levels = rates = ramps = np.zeros((n, 0))
        if np.any(np.abs(self.system.poles - 1) < _NEAR_ONE):
            (levels, ramps), (rates, _) = _fixed_directions(A), _fixed_directions(A.T)
        k = min(levels.shape[1], rates.shape[1])
        levels, rates = levels[:, :k], rates[:, :k]
        # What does not balance goes into the integrators, and leaves all other states alone.
        bordered = np.block([[np.eye(n) - A, ramps[:, :k]], [levels.T, np.zeros((k, k))]])
        return Equilibria(np.linalg.inv(bordered)[:n, :n], levels, rates.T)


def _fixed_directions(A: Array) -> tuple[Array, Array]:
    """The null space of A - I, and as many directions of the integrators outside its range.

    They are sought among the poles near 1, so that bad scaling cannot add one.
    """
    T, Z, count = linalg.schur(A, sort=lambda re, im: abs(complex(re, im) - 1) < _NEAR_ONE)
    left, sizes, right = np.linalg.svd(T[:count, :count] - np.eye(count))
    null = np.flatnonzero(sizes <= _NEGLIGIBLE * sizes.max(initial=1.0))[::-1]
    return Z[:, :count] @ right[null].T, Z[:, :count] @ left[:, null]
