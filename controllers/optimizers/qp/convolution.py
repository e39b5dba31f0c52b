"""A prediction from step responses, which stores nothing of the size of M.

z is the moves, block by block, in shares of the inputs' scales. An output is its free response
plus its step responses, each delayed to the start of a block and multiplied by that move.
"""

import numpy as np
from numpy import fft
from scipy.linalg import blas, lapack

from ....plants.arrays import Array, Indices
from ....plants.settings import Shared
from ...augmented import AugmentedModel
from ...solvers.screening import StoredRows
from .layout import Known, Layout
from .prediction import Prediction
from .tuning import Tuning

_WELL_CONDITIONED = 1e-7
_ROWS_AT_ONCE = 2000
WORTH_STORING = 300_000  # entries of M, which then stay in the processor's cache


class ForcedResponses(Shared):
    """The matrix Z, from `steps` as `System.step_response` gives them. No weight changes it."""

    def __init__(self, steps: Array, layout: Layout, tuning: Tuning) -> None:
        self.layout, m, horizon = layout, len(layout.input_scales), layout.horizon
        steps = steps.transpose(1, 0, 2) / layout.reach[:, None, None]
        self._loads = steps[..., m:].copy()
        if tuning.previews_disturbances:
            self._load_spectra = fft.rfft(self._loads, 2 * horizon, axis=1)
        self._steps = np.pad(steps[..., :m] * layout.input_scales, [(0, 0), (1, 0), (0, 0)])
        self._starts = layout.block_starts
        self._ages = np.maximum(np.arange(1, horizon + 1)[:, None] - self._starts, 0)

        # Each output keeps the channels that it has, padded with empty ones to a common number.
        self._linked = self._steps.any(axis=1)
        self._sources = np.argsort(~self._linked, kind="stable")[:, : self._linked.sum(1).max()]
        channels = np.take_along_axis(self._steps[:, 1:], self._sources[:, None], axis=2)
        self._channels = np.ascontiguousarray(channels.transpose(0, 2, 1))
        self._places = self._sources[..., None] + m * np.arange(layout.blocks)

        # A row of the inputs, moves or couplings is a mix of inputs, summed over some blocks.
        coupled = layout.couplings.matrix * layout.input_scales / layout.coupling_scales[:, None]
        self._mixes = np.vstack([np.eye(m), np.eye(m), coupled])
        self._is_move = (np.arange(len(self._mixes)) // m == 1).astype(np.intp)
        self._sums = np.array([np.tri(layout.blocks), np.eye(layout.blocks)])

    def held(self, known: Known, undriven: Array) -> Array:
        """w if no input moves. `undriven` is the outputs with no drive at all, a row a step."""
        layout, d = self.layout, known.disturbances
        held = known.previous / layout.input_scales
        y = (held[self._sources][:, None] @ self._channels)[:, 0]
        y += (undriven / layout.reach).T
        y += self._loads.reshape(y.size, -1).dot(d[0]).reshape(y.shape) if d.size else 0.0
        if len(d) > 1 and d.size:
            changes = fft.rfft(np.diff(d, axis=0, prepend=d[:1]), 2 * len(d), axis=0)
            y += fft.irfft(np.einsum("ifj,fj->if", self._load_spectra, changes))[:, : len(d)]
        planned = self._mixes.dot(held) * (1 - self._is_move)
        return np.concatenate((planned.repeat(layout.blocks), y.ravel()))

    def times(self, z: Array) -> Array:
        """Z z."""
        moves = z.reshape(self.layout.blocks, -1).T
        effects = z[self._places].transpose(0, 2, 1) @ self._channels
        y = effects[:, 0].copy()
        for block, start in enumerate(self._starts[1:], 1):
            y[:, start:] += effects[:, block, :-start]
        planned = self._mixes.dot(moves.cumsum(axis=1))
        planned[len(moves) : 2 * len(moves)] = moves
        return np.concatenate((planned.ravel(), y.ravel()))

    def transposed_times(self, w: Array) -> Array:
        """Z' w."""
        layout, m = self.layout, self._mixes.shape[1]
        y = w[layout.outputs].reshape(-1, layout.horizon)
        later = np.zeros((len(y), layout.blocks, layout.horizon))
        for block, start in enumerate(self._starts):
            later[:, block, : layout.horizon - start] = y[:, start:]
        effects = self._channels @ later.transpose(0, 2, 1)
        planned = w[: layout.outputs.start].reshape(-1, layout.blocks)
        moves = (self._mixes.T * (1 - self._is_move)).dot(planned).dot(self._sums[0])
        moves += planned[m : 2 * m]
        z: Array = moves.T.ravel()
        return z + np.bincount(self._places.ravel(), effects.ravel(), layout.planned)

    def take(self, rows: Indices) -> Array:
        """Z[rows], for rising row numbers."""
        layout, count = self.layout, rows.searchsorted(self.layout.outputs.start)
        signals, blocks = np.divmod(rows[:count], layout.blocks)
        outputs, steps = np.divmod(rows[count:] - layout.outputs.start, layout.horizon)
        Z = np.empty((len(rows), layout.blocks, self._mixes.shape[1]))
        sums = self._sums[self._is_move[signals], blocks]
        np.multiply(sums[:, :, None], self._mixes[signals, None], out=Z[:count])
        places = self._ages[steps] + (layout.horizon + 1) * outputs[:, None]
        self._steps.reshape(-1, Z.shape[2]).take(places, axis=0, out=Z[count:], mode="clip")
        return Z.reshape(len(rows), layout.planned)

    def gram(self, weights: Array) -> Array:
        """Z' diag(weights) Z, at a cost that follows the channels."""
        layout = self.layout
        Z = self.take(np.arange(layout.outputs.start))
        H: Array = Z.T * weights[: len(Z)] @ Z
        roots = np.sqrt(weights[layout.outputs][:: layout.horizon])
        for outputs, inputs, columns in self._groups():
            part = np.zeros((len(columns), len(columns)), order="F")
            for output in outputs[roots[outputs] > 0]:
                Z = roots[output] * self._block(output, inputs)
                part = blas.dsyrk(1.0, Z.T, 1.0, part, overwrite_c=True)
            H[np.ix_(columns, columns)] += part + np.triu(part, 1).T
        return H

    def squares(self, inverse: Array) -> Array:
        """The squared length of each row of Z inverse."""
        layout, metric = self.layout, inverse @ inverse.T
        planned = self.take(np.arange(layout.outputs.start)) @ inverse
        squares = np.zeros((len(layout.reach), layout.horizon))
        for outputs, inputs, columns in self._groups():
            part = metric[np.ix_(columns, columns)]
            for output in outputs:
                Z = self._block(output, inputs)
                squares[output] = np.abs(np.einsum("ij,ij->i", Z @ part, Z))
        return np.concatenate((np.einsum("ij,ij->i", planned, planned), squares.ravel()))

    def _groups(self) -> list[tuple[Indices, Indices, Indices]]:
        """The outputs that answer to the same inputs, those inputs, and their columns of Z."""
        patterns, groups = np.unique(self._linked, axis=0, return_inverse=True)
        columns = np.arange(self.layout.planned).reshape(self.layout.blocks, -1)
        return [
            (np.flatnonzero(groups == group), np.flatnonzero(linked), columns[:, linked].ravel())
            for group, linked in enumerate(patterns)
            if linked.any()
        ]

    def _block(self, output: int, inputs: Indices) -> Array:
        """The rows of Z for one output, in the columns of these inputs."""
        steps: Array = self._steps[output][:, inputs]
        return np.asarray(steps[self._ages].reshape(self.layout.horizon, -1))


class StepResponses(ForcedResponses):
    """Those of the augmented model, with its free response."""

    def __init__(self, model: AugmentedModel, layout: Layout, tuning: Tuning) -> None:
        super().__init__(model.system.step_response(layout.horizon), layout, tuning)
        self._free = model.free_response(layout.horizon)

    def free(self, known: Known) -> Array:
        """w if no input moves."""
        return self.held(known, self._free(known.estimate))

    def free_gain(self, gain: Array) -> Array:
        """The gain on p, without preview, of a gain on `free`."""
        layout, count = self.layout, len(gain)
        on_y = gain[:, layout.outputs].reshape(count, -1, layout.horizon)
        on_planned = gain[:, : layout.outputs.start].reshape(count, -1, layout.blocks).sum(axis=2)
        on_held = on_planned * (1 - self._is_move) @ self._mixes
        on_held += np.tensordot(on_y, self._steps[:, 1:])
        on_estimate = self._free.state_gain(on_y.transpose(0, 2, 1) / layout.reach)
        on_loads, on_aims = np.tensordot(on_y, self._loads), sum(layout.steady_sizes[3:])
        parts = on_estimate, on_held / layout.input_scales, on_loads, np.zeros((count, on_aims))
        return np.hstack(parts)


class Convolution(Prediction):
    """The step responses, with the factor R for one set of weights."""

    def __init__(self, responses: StepResponses, tuning: Tuning) -> None:
        self.layout, self.tuning, self._responses = responses.layout, tuning, responses
        self.weights = self.layout.weights(tuning)
        if (R := _cholesky(responses.gram(self.weights))) is not None:
            self.projections = 1
        else:
            R = _qr(responses, self.weights)
        inverse = lapack.dtrtri(R, overwrite_c=True)[0]
        if len(self.weights) * len(inverse) <= WORTH_STORING:
            self.rows = StoredRows(responses.take(np.arange(len(self.weights))) @ inverse)
        else:
            self.rows = _ImplicitRows(responses, inverse)

    def free(self, known: Known) -> Array:
        return self._responses.free(known)

    def free_gain(self, gain: Array) -> Array:
        return self._responses.free_gain(gain)


class _ImplicitRows:
    """M, as Z times the inverse of R."""

    def __init__(self, Z: StepResponses, inverse: Array) -> None:
        self._Z, self._inverse = Z, inverse
        self.size, self.squares = len(inverse), Z.squares(inverse)

    def times(self, t: Array) -> Array:
        return self._Z.times(blas.dtrmv(self._inverse, t))

    def transposed_times(self, y: Array) -> Array:
        return np.asarray(blas.dtrmv(self._inverse, self._Z.transposed_times(y), trans=True))

    def take(self, rows: Indices) -> Array:
        Z = self._Z.take(rows)
        return (
            blas.dtrmm(1.0, self._inverse, Z.T, trans_a=True, overwrite_b=True).T if Z.size else Z
        )


def _cholesky(H: Array) -> Array | None:
    """R, or None if squaring Z has cost too many digits."""
    sizes = np.sqrt(H.diagonal())
    H = H / sizes / sizes[:, None]
    R, failure = lapack.dpotrf(H)
    if failure or lapack.dpocon(R, np.abs(H).sum(axis=0).max())[0] < _WELL_CONDITIONED:
        return None
    return np.asarray(R * sizes)


def _qr(Z: StepResponses, weights: Array) -> Array:
    """R without squaring Z, from some rows at a time. The heavy ones go first, for accuracy."""
    n, heavy_first = Z.layout.planned, np.argsort(-weights, kind="stable")
    heavy_first = heavy_first[: np.count_nonzero(weights)]
    R = np.zeros((n, n), order="F")
    for first in range(0, len(heavy_first), _ROWS_AT_ONCE):
        rows = np.sort(heavy_first[first : first + _ROWS_AT_ONCE])
        residuals = np.sqrt(weights[rows])[:, None] * Z.take(rows)
        R = lapack.dtpqrt(0, min(n, 32), R, residuals, overwrite_a=True)[0]
    return R
