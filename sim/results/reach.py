"""How much closer to its limits and setpoints could a resting plant be taken?"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...controllers.couplings import Couplings
from ...controllers.goals import Goals
from ...controllers.solvers.lp import LinearProgram
from ...controllers.status import Status
from ...plants.arrays import Array, Mask
from ...plants.system import System

_ON_LIMIT = 1e-6  # of an input's scale


@dataclass(frozen=True)
class Rest:
    """A plant at rest, and the inputs that are free to take it elsewhere. Units are the user's."""

    system: System
    couplings: Couplings
    goals: Goals
    inputs: Array
    free: Mask
    input_scales: Array
    output_scales: Array

    def least_misses(self, lower: Array, upper: Array, wanted: Array, weights: Array) -> Array:
        """The misses of `wanted` at the rest where their weighted sum is least.

        All are changes of the outputs, which must stay within `lower` and `upper`. `wanted` has a
        row of lower and a row of upper ends. The result is NaN if the solver finds no answer.
        """
        system, m, p = self.system, len(self.inputs), len(lower)
        # The solver's tolerances are absolute, so the largest miss is scaled to one.
        unit = (np.abs(np.clip(0.0, *wanted)) / self.output_scales)[weights > 0].max()
        scales, sizes = unit * self.input_scales * self.free, unit * self.output_scales
        rates = system.ramp_rates[:, :m] * scales
        # An input that is moved and then put back leaves an integrator at another level.
        levels = system.level_outputs @ rates / sizes[:, None]
        levels = _unit_rows(levels.T).T
        gains = np.hstack([system.steady_gains[:, :m] * scales / sizes[:, None], levels])
        coupled, room = self._coupled()
        still = np.vstack([_unit_rows(rates), coupled])
        eye = sparse.eye_array(p)
        rows = [[gains, None], [gains, eye], [gains, -eye], [np.pad(still, ((0, 0), (0, m))), None]]

        moves = np.array([self.goals.hard_lower, self.goals.hard_upper]) - self.inputs
        moves = np.where(self.free, moves / (unit * self.input_scales), 0.0)
        far = np.full(p, np.inf)
        # An input on a limit can take a level only one way.
        has_room = moves * unit * [[-1], [1]] > _ON_LIMIT
        bounds = np.hstack(
            [
                [np.minimum(moves[0], 0), np.maximum(moves[1], 0)],
                np.where(has_room, [[-np.inf], [np.inf]], 0.0),
                [np.zeros(p), far],
                [lower / sizes, upper / sizes],
                [wanted[0] / sizes, far],
                [-far, wanted[1] / sizes],
                np.zeros((2, len(rates))),
                room / unit,
            ]
        )
        costs = np.concatenate([np.zeros(2 * m), weights * sizes / (weights * sizes).max()])
        blocks = [[b if b is None else sparse.csr_array(b) for b in row] for row in rows]
        found = LinearProgram(sparse.block_array(blocks)).solve(costs, *bounds)
        if found.status is not Status.OPTIMAL:
            return np.full(p, np.nan)
        changes = gains @ found.x[: 2 * m] * sizes
        return np.asarray(np.abs(changes - np.clip(changes, *wanted)))

    def least_ramps(self, drives: Array) -> Array:
        """How far each output in service ramps in a sample, where the inputs make that least.

        `drives` are the inputs and the disturbances now, as deviations. NaN if the solver fails.
        """
        system, m, p = self.system, len(self.inputs), len(self.output_scales)
        slopes = system.slopes * (self.goals.in_service / self.output_scales)[:, None]
        now = slopes @ drives
        if not (unit := np.abs(now).max()):
            return np.zeros(p)
        # The solver's tolerances are absolute, so the largest ramp and effect are scaled to one.
        effects = slopes[:, :m] * self.input_scales
        step = unit / (np.abs(effects).max() or unit)
        effects, eye = effects * step / unit, np.eye(p)
        coupled, room = self._coupled()
        rows = np.block([[effects, eye, -eye], [coupled, np.zeros((len(coupled), 2 * p))]])
        moves = np.array([self.goals.hard_lower, self.goals.hard_upper]) - self.inputs
        moves = np.where(self.free, moves / (step * self.input_scales), 0.0)
        bounds = np.hstack(
            [moves, np.tile([[0], [np.inf]], 2 * p), np.tile(-now / unit, (2, 1)), room / step]
        )
        costs = np.concatenate([np.zeros(m), np.ones(2 * p)])
        found = LinearProgram(sparse.csr_array(rows)).solve(costs, *bounds)
        if found.status is not Status.OPTIMAL:
            return np.full(p, np.nan)
        return np.asarray(found.x[m:].reshape(2, p).sum(axis=0) * unit * self.output_scales)

    def _coupled(self) -> tuple[Array, Array]:
        """The rows of the couplings on the scaled moves, and their lower and upper bounds."""
        couplings = self.couplings
        sizes = couplings.sizes(self.input_scales)
        rows = couplings.matrix * self.input_scales / sizes[:, None]
        return rows, no_worse(couplings.room(self.inputs) / sizes)


def no_worse(ends: Array, kept: Mask | bool = True) -> Array:
    """The changes that take no kept output further from its two ends."""
    return np.where(kept, [np.minimum(ends[0], 0), np.maximum(ends[1], 0)], [[-np.inf], [np.inf]])


def is_avoidable(misses: Array, least: Array, bands: Array) -> Mask:
    """Whether the least misses are half of these, and less by more than their bands."""
    return np.asarray(misses - least > np.maximum(bands, misses / 2))


def _unit_rows(matrix: Array) -> Array:
    sizes = np.abs(matrix).max(axis=1, initial=0.0, keepdims=True)
    return np.asarray(matrix / np.where(sizes > 0, sizes, 1.0))
