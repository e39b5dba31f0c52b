"""The condensed plan of `qp`, with further rows in w: the corners' limited outputs.

They have no weight, so t and the unconstrained plan stay as they are. `Known.rest` holds
`Corners.known`.
"""

import numpy as np

from ....plants.arrays import Array, Indices
from ...solvers.screening import Rows, StoredRows
from ..qp.convolution import WORTH_STORING, ForcedResponses
from ..qp.layout import Known
from ..qp.prediction import Prediction
from .corners import Corners
from .forecast import forecast


class CornerPrediction(Prediction):
    """With `tabulated`, the model's w* comes from its table."""

    def __init__(
        self, model: Prediction, corners: Corners, limited: Indices, tabulated: bool
    ) -> None:
        self.layout, self.tuning, layout = model.layout, model.tuning, model.layout
        self._model, self._is_tabulated = model, tabulated
        self._shown = np.tile(limited, len(corners.systems))
        self._forecast = forecast(corners, limited)
        steps = corners.steps[:, :, limited].reshape(layout.horizon, len(self._shown), -1)
        self._responses = ForcedResponses(steps, layout.showing(self._shown), self.tuning)
        self.weights = np.pad(model.weights, (0, len(self._shown) * layout.horizon))
        self._moves = layout.moves.start + np.arange(layout.planned).reshape(-1, layout.blocks).T
        """The rows of w that are the z of the responses."""
        self.rows = _JoinedRows(model.rows, self._responses, self._moves.ravel())
        if len(self.weights) * layout.planned <= WORTH_STORING:
            self.rows = StoredRows(self.rows.take(np.arange(len(self.weights))))

    @property
    def outputs(self) -> Indices:
        rows = np.arange(len(self.weights))
        return np.append(rows[self.layout.outputs], rows[len(self._model.weights) :])

    @property
    def shown(self) -> Indices:
        return np.append(self._model.shown, self._shown)

    def free(self, known: Known) -> Array:
        return self._with_corners(self._model.free(known), known)

    def free_gain(self, gain: Array) -> Array:
        return self._model.free_gain(gain[:, : len(self._model.weights)])

    def unconstrained(self, known: Known) -> Array:
        if self._is_tabulated:
            w = self._model.table.dot(np.concatenate(known[:-1], axis=None))
        else:
            w = self._model.unconstrained(known)
        return self._with_corners(w, known)

    def _output_range(self, w: Array) -> Array:
        layout = self.layout
        runs = w[self.outputs].reshape(-1, layout.horizon)
        each = [runs[self.shown == output] for output in range(len(layout.reach))]
        ends = np.array([(own.min(axis=0), own.max(axis=0)) for own in each])
        return np.asarray(ends.transpose(1, 2, 0) * layout.reach)

    def _with_corners(self, w: Array, known: Known) -> Array:
        """The model's w, and then what its moves make of the corners."""
        corners = self._responses.held(known, self._forecast(known.rest))
        corners += self._responses.times(w[self._moves].ravel())
        return np.concatenate((w, corners[self.layout.outputs.start :]))


class _JoinedRows:
    """The model's M, and below it the outputs of Z times those rows of M that are the moves."""

    def __init__(self, M: Rows, Z: ForcedResponses, moves: Indices) -> None:
        self._M, self._Z, self._skipped = M, Z, Z.layout.outputs.start
        self._moves, self._to_moves = moves, M.take(np.sort(moves))[moves - moves.min()]
        self.size = M.size
        self.squares = np.append(M.squares, Z.squares(self._to_moves)[self._skipped :])

    def times(self, t: Array) -> Array:
        w = self._M.times(t)
        return np.concatenate((w, self._Z.times(w[self._moves])[self._skipped :]))

    def transposed_times(self, y: Array) -> Array:
        own = len(self._M.squares)
        on_model, on_corners = y[:own].copy(), np.concatenate((np.zeros(self._skipped), y[own:]))
        on_model[self._moves] += self._Z.transposed_times(on_corners)
        return self._M.transposed_times(on_model)

    def take(self, rows: Indices) -> Array:
        own = len(self._M.squares)
        count = rows.searchsorted(own)
        corners = self._Z.take(rows[count:] - own + self._skipped) @ self._to_moves
        return np.vstack([self._M.take(rows[:count]), corners])
