"""The target's active constraints as one square system, and the gain errors that it can bear.

The unknowns are the inputs and then the integrators' levels. The rows are the outputs that are
held, the integrators' balances, and the inputs that are held.
"""

from dataclasses import dataclass

import numpy as np

from ...plants.arrays import Array, Indices
from ..goals import Goals
from ..targets.basis import Active
from ..targets.intervals import column_tolerance, element_tolerances, row_tolerance
from ..targets.steady_state import SteadyState

_DEPENDENT = 1e-7


@dataclass(frozen=True)
class Tolerances:
    """Relative errors, either way, within which the needed inputs stay inside their limits."""

    gains: Array
    """Each gain alone, with shape (held rows, inputs). Infinite for a gain of zero."""
    sensors: Array
    """All gains of one row at once."""
    actuators: Array
    """All gains of one input at once."""


class HeldSystem:
    """At the inputs `rest`, with the gains of `steady`. Spare inputs are kept where they are."""

    def __init__(
        self, steady: SteadyState, active: Array, rest: Array, goals: Goals, scales: Array
    ) -> None:
        self._steady, m, levels = steady, len(rest), steady.levels.shape[1]
        outputs, rows = len(steady.gains), len(steady.gains) + len(steady.rates)
        codes = np.concatenate([active[m:], np.full(len(steady.rates), Active.FIXED), active[:m]])
        is_held = (codes != Active.FREE) & (codes != Active.GIVEN_UP)
        sizes = np.concatenate([steady.output_scales, np.ones(len(steady.rates)), scales])
        scaled = self._all_rows(steady.gains) * np.append(scales, np.ones(levels)) / sizes[:, None]
        order = np.arange(len(codes))
        groups = [order[:rows][is_held[:rows]], order[rows:][is_held[rows:]]]
        spare = order[rows:][~is_held[rows:]], np.array(steady.integrating, dtype=int)
        self._chosen = _independent(scaled, [*groups, *spare])
        self.is_vertex = bool(is_held[self._chosen].all())

        self._of_gains = np.flatnonzero((self._chosen < rows) & is_held[self._chosen])
        self.rows: Indices = self._chosen[self._of_gains]
        """Positions among the outputs and then the balances."""
        self.A = self._all_rows(steady.gains)[self._chosen]
        self.gains = self.A[self._of_gains, :m]
        self._x = np.append(np.clip(rest, goals.input_lower, goals.input_upper), np.zeros(levels))
        free = np.append(~np.isin(order[rows:], self._chosen), np.zeros(levels, dtype=bool))
        self._lower = np.where(free, np.append(goals.input_lower, np.zeros(levels)), -np.inf)
        self._upper = np.where(free, np.append(goals.input_upper, np.zeros(levels)), np.inf)
        self._sides = np.where(np.abs(codes) == 1, codes, 0.0)[self._chosen] * sizes[self._chosen]
        self._outputs = outputs

    def tolerances(self) -> Tolerances:
        """Seif, Hassanein and Deif's tolerances, as shares of the gains."""
        system = self.A, self.A @ self._x, self._lower, self._upper
        m = self.gains.shape[1]
        sizes = np.zeros_like(self.A)
        sizes[self._of_gains, :m] = np.abs(self.gains)
        each = element_tolerances(*system)[self._of_gains, :m]
        return Tolerances(
            np.divide(each, np.abs(self.gains), out=each + np.inf, where=self.gains != 0),
            np.array(
                [row_tolerance(*system, i, weights=sizes[i]) for i in self._of_gains.tolist()]
            ),
            np.array([column_tolerance(*system, j, weights=sizes[:, j]) for j in range(m)]),
        )

    def needed_inputs(self, gains: Array) -> Array:
        """The inputs that hold the same constraints with other gains."""
        x = np.linalg.solve(self._all_rows(gains)[self._chosen], self.A @ self._x)
        return np.asarray(x[: gains.shape[1]], dtype=float)

    def is_best(self, gains: Array, costs: Array) -> bool:
        """Whether no held limit would be worth leaving, with these gains."""
        rows = self._all_rows(gains)
        input_costs, output_costs = np.split(costs, [gains.shape[1]])
        cost = input_costs @ rows[-len(input_costs) :] + output_costs @ rows[: self._outputs]
        pulls = np.linalg.solve(rows[self._chosen].T, cost) * self._sides
        return bool(np.all(pulls <= 1e-9 * np.abs(pulls).max()))

    def _all_rows(self, gains: Array) -> Array:
        inputs = np.vstack([gains, self._steady.rates, np.eye(gains.shape[1])])
        levels = self._steady.levels
        return np.hstack([inputs, np.pad(levels, ((0, len(inputs) - len(levels)), (0, 0)))])


def _independent(rows: Array, groups: list[Indices]) -> Indices:
    """From each group in turn, the rows that add most to those already taken."""
    left, chosen = rows.copy(), []
    for group in groups:
        for _ in group:
            lengths = np.linalg.norm(left[group], axis=1)
            if lengths.max() < _DEPENDENT:
                break
            chosen.append(group[lengths.argmax()])
            direction = left[chosen[-1]] / lengths.max()
            left -= np.outer(left @ direction, direction)
    return np.sort(chosen)
