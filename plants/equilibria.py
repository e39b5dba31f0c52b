"""The steady states of a linear model, integrators included."""

import numpy as np
from scipy import linalg

from .arrays import Array, ComplexArray
from .matrices import Operator, compact, dense, reached, solve_shifted

NEAR_ONE = 1e-4  # round-off splits a repeated pole by about this much
_NEGLIGIBLE = 1e-11


class Equilibria:
    """Those of x+ = A x + w, for k integrators.

    They exist where rates @ w = 0, and are x = settle(w) + levels @ a for any a of length k.
    Only the integrators and the states that they feed, the core, are treated as a dense matrix.
    """

    def __init__(self, A: Operator, poles: ComplexArray) -> None:
        self._core = core = reached(A, np.abs(poles - 1) < NEAR_ONE)
        self._outside, self._feeding = compact(A[~core][:, ~core]), compact(A[core][:, ~core])
        inner = dense(A[core][:, core])
        (levels, ramps), (rates, _) = _fixed_directions(inner), _fixed_directions(inner.T)
        n, k = len(inner), min(levels.shape[1], rates.shape[1])
        levels, rates = levels[:, :k], rates[:, :k]
        # What does not balance goes into the integrators, and leaves all other states alone.
        bordered = np.block([[np.eye(n) - inner, ramps[:, :k]], [levels.T, np.zeros((k, k))]])
        self._settling = np.linalg.inv(bordered)[:n, :n]

        self.levels: Array = np.zeros((len(core), k))
        self.rates: Array = np.zeros((k, len(core)))
        self.levels[core], self.rates[:, core] = levels, rates.T
        if k:
            self.rates[:, ~core] = solve_shifted(1.0, self._outside.T, self._feeding.T @ rates).T

    def settle(self, pushes: Array) -> Array:
        """The steady state, with the levels at zero, for each column of w."""
        core, states = self._core, np.zeros(pushes.shape)
        states[~core] = solve_shifted(1.0, self._outside, pushes[~core])
        states[core] = self._settling @ (pushes[core] + self._feeding @ states[~core])
        return states


def _fixed_directions(A: Array) -> tuple[Array, Array]:
    """The null space of A - I, and as many directions of the integrators outside its range.

    They are sought among the poles near 1, so that bad scaling cannot add one.
    """
    T, Z, count = linalg.schur(A, sort=lambda re, im: abs(complex(re, im) - 1) < NEAR_ONE)
    left, sizes, right = np.linalg.svd(T[:count, :count] - np.eye(count))
    null = np.flatnonzero(sizes <= _NEGLIGIBLE * sizes.max(initial=1.0))[::-1]
    return Z[:, :count] @ right[null].T, Z[:, :count] @ left[:, null]
