"""A prediction that steps the model through the horizon, and stores the matrix M.

It serves small plans, and those that need the state: a terminal cost, and an unstable model.
"""

import numpy as np
from scipy import linalg

from ....plants.arrays import Array, selectors
from ....plants.discrete import Lti
from ....plants.system import System
from ...design import Design
from ...solvers.screening import StoredRows
from .layout import Known, Layout
from .prediction import Prediction
from .terminal import terminal_rows
from .tuning import Tuning

_HARMLESS_GROWTH = 10.0
_COLUMNS_AT_ONCE = 256


def needs_feedback(design: Design, horizon: int) -> bool:
    """Whether the model grows too much within the horizon to be predicted open loop."""
    return bool(design.system.growth > _HARMLESS_GROWTH ** (1 / horizon))


class Rollout(Prediction):
    """z is the inputs of each block; for an unstable model, their departure from a feedback.

    Where a method takes a vector, it takes a matrix too, column by column.
    """

    def __init__(self, design: Design, model: System, layout: Layout, tuning: Tuning) -> None:
        self.layout, self.tuning, self._model = layout, tuning, model
        self._terminal = np.zeros((0, sum(layout.steady_sizes)))
        if tuning.has_terminal_cost:
            self._terminal = terminal_rows(design, model.dense(), tuning)
        self._feedback: list[Array] = []
        if needs_feedback(design, tuning.horizon):
            self._feedback = _stabilising_gains(design, model.dense(), tuning, self._terminal)
        self.weights = np.pad(layout.weights(tuning), (0, len(self._terminal)), constant_values=1)

        nothing = layout.split(np.zeros((sum(layout.steady_sizes), layout.planned)), steady=True)
        Z = self._roll_out(nothing, np.eye(layout.planned))
        residuals = _weighted(self.weights, Z)
        residuals = residuals[np.argsort(-np.abs(residuals).max(axis=1), kind="stable")]
        R = np.linalg.qr(residuals, mode="r")  # accurate for any weights, as large rows go first
        self.rows = StoredRows(linalg.solve_triangular(R, Z.T, trans="T", overwrite_b=True).T)

    def free(self, known: Known) -> Array:
        return self._roll_out(known, np.zeros((self.layout.planned, *known.previous.shape[1:])))

    def free_gain(self, gain: Array) -> Array:
        size, parts = sum(self.layout.steady_sizes), []
        for first in range(0, size, _COLUMNS_AT_ONCE):
            columns = np.eye(size, min(size - first, _COLUMNS_AT_ONCE), -first)
            parts.append(gain @ self.free(self.layout.split(columns, steady=True)))
        return np.hstack(parts)

    def _roll_out(self, known: Known, z: Array) -> Array:
        blocks, state, u = self.tuning.blocks, known.estimate, known.previous
        d = np.broadcast_to(known.disturbances, (sum(blocks), *known.disturbances.shape[1:]))
        inputs = [u]
        outputs: list[Array] = []
        for block, own in enumerate(np.split(z, len(blocks))):
            u = own + self._feedback[block] @ np.concatenate((state, u)) if self._feedback else own
            inputs.append(u)
            for _ in range(blocks[block]):
                state = self._model.advance(state, u, d[len(outputs)])
                outputs.append(self._model.outputs(state))
        final = np.concatenate((state, u, d[-1], known.input_target[-1], known.reference[-1]))
        w = self.layout.stack(np.array(inputs[1:]), np.diff(inputs, axis=0), np.array(outputs))
        return np.concatenate((w, self._terminal @ final))


def _weighted(weights: Array, rows: Array) -> Array:
    """The rows that have a weight, times its root."""
    return np.asarray(np.sqrt(weights[weights > 0])[:, None] * rows[weights > 0])


def _stabilising_gains(
    design: Design, augmented: Lti, tuning: Tuning, terminal: Array
) -> list[Array]:
    """For an unstable model, the optimal gain on (state, previous inputs) at each block's start.

    Planning the departure from this feedback is the same problem, but its predictions do not
    grow. The gains come from the Riccati recursion, in square-root form.
    """
    n, m = len(augmented.A), len(design.signals.u)
    u, start, previous = selectors(m, n, m)
    gains, to_go = [], terminal[:, : n + m]
    for length in reversed(tuning.blocks):
        rows = [
            _weighted(tuning.move_weights, u - previous),
            _weighted(length * tuning.input_weights, u),
        ]
        state = start
        for _ in range(length):
            state = augmented.A @ state + augmented.B[:, :m] @ u
            rows.append(_weighted(tuning.output_weights, augmented.C @ state))
        R = np.linalg.qr(np.vstack([to_go @ np.vstack([state, u]), *reversed(rows)])).R
        gains.append(-linalg.solve_triangular(R[:m, :m], R[:m, m:]))
        to_go = R[m:, m:]
    return gains[::-1]
