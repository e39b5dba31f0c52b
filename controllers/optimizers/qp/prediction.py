"""The condensed plan: all that is predicted, as w = w* + M t.

The cost is the sum of weights * (w - aim)^2, and w = free + Z z for some planned variables z. With
Z' diag(weights) Z = R'R and M = Z / R, the cost is |t|^2 plus a constant. So w* is the
unconstrained optimum, and the QP finds the shortest t that meets the constraints.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from ....plants.arrays import Array, Indices, Mask
from ....plants.settings import Shared
from ...parts import Plan
from ...solvers.screening import Rows
from .layout import Known, Layout
from .tuning import Tuning


class Prediction(Shared, ABC):
    """The plan for one set of tracked outputs."""

    layout: Layout
    tuning: Tuning
    weights: Array
    rows: Rows
    """M."""
    projections = 2
    """The second mends the round-off that an ill-conditioned R leaves in the first."""

    @property
    def outputs(self) -> slice | Indices:
        """The rows of w that are outputs. They come in runs, each as long as the horizon."""
        return self.layout.outputs

    @property
    def shown(self) -> Indices:
        """The output that each run shows."""
        return np.arange(len(self.layout.reach))

    @abstractmethod
    def free(self, known: Known) -> Array:
        """w at z = 0."""

    @abstractmethod
    def free_gain(self, gain: Array) -> Array:
        """The gain on p, without preview, of a gain on the free w."""

    def unconstrained(self, known: Known) -> Array:
        """w*."""
        w = self.free(known)
        aim = self.layout.aims(known, len(w))
        for _ in range(self.projections):
            w -= self.rows.times(self.rows.transposed_times((self.weights * (w - aim).T).T))
        return w

    def following(self, known: Known, plan: Array) -> Array:
        """w for these inputs, which have a row for each block."""
        layout, w = self.layout, self.free(known)
        change = (plan / layout.input_scales).T.ravel() - w[layout.inputs]
        return np.asarray(w + self.rows.times(linalg.lu_solve(self._input_factor, change)))

    def plan(self, p: Array, t: Array | None) -> Plan:
        """w in the signals' own units. Without a t it is the unconstrained optimum."""
        layout, known = self.layout, self.layout.split(p)
        w = self.unconstrained(known) + (0.0 if t is None else self.rows.times(t))
        inputs = layout.by_block(w[layout.inputs]).repeat(self.tuning.blocks, axis=0)
        outputs = w[layout.outputs].reshape(-1, layout.horizon).T * layout.reach
        return Plan(inputs, known.disturbances, outputs, self._output_range(w))

    def _output_range(self, w: Array) -> Array | None:
        """That of a `Plan`."""
        return None

    @cached_property
    def input_rows(self) -> Array:
        """The rows of M for the inputs."""
        return self.rows.take(np.arange(self.layout.planned))

    @cached_property
    def _input_factor(self) -> Any:
        return linalg.lu_factor(self.input_rows)

    @cached_property
    def table(self) -> Array:
        """The matrix that gives w* from p. It is for small plans, which are rolled out."""
        return self.unconstrained(self.layout.split(np.eye(sum(self.layout.sizes))))

    @cached_property
    def first_move(self) -> Array:
        """The matrix that gives the change of the first inputs from t, in their own units."""
        return self.layout.input_scales[:, None] * self.rows.take(self.layout.first_inputs)

    def law(self, held: Mask) -> Array:
        """The gain from p to the first inputs, with the `held` ones still and no other constraint.

        Without a future to see, a preview repeats the present.
        """
        layout, rows, m = self.layout, self.rows, len(held)
        still = layout.moves.start + np.flatnonzero(held.repeat(layout.blocks))
        on_free = np.zeros((m, len(self.weights)))
        on_free[np.arange(m), layout.first_inputs] = layout.input_scales
        on_free[:, still] = -np.linalg.lstsq(rows.take(still).T, self.first_move.T)[0].T
        # So far that is the gain on w*. Now go back through `unconstrained`.
        on_aim = np.zeros_like(on_free)
        for _ in range(self.projections):
            pull = self.weights * [rows.times(rows.transposed_times(row)) for row in on_free]
            on_free, on_aim = on_free - pull, on_aim + pull
        gain = self.free_gain(on_free)
        on_target = on_aim[:, layout.inputs].reshape(m, m, -1).sum(axis=2)
        on_path = on_aim[:, layout.outputs].reshape(m, -1, layout.horizon) / layout.reach[:, None]
        on_outputs = (on_path * layout.paths.left.T).sum(axis=2)
        gain[:, : layout.model.states] += layout.model.whole.state_gain(on_outputs)
        aims = np.hstack([on_target / layout.input_scales, on_path.sum(axis=2) - on_outputs])
        gain[:, -aims.shape[1] :] += aims
        return gain
