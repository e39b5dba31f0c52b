"""Where each quantity sits in the vectors of a plan.

w holds all that is predicted: the inputs, the moves and the differences between neighbours in each
block, then the outputs at each step. Each signal's values are adjacent, and divided by its scale.
The residuals of a terminal cost may follow.

p holds what is known: the parts of `Known`, end to end.
"""

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from ....plants.arrays import Array
from ...design import Design
from ...guard import neighbour_differences
from .tuning import Tuning


class Known(NamedTuple):
    """What a plan starts from. The last three have a row for each period if they are previewed,
    and else one row."""

    estimate: Array
    previous: Array
    disturbances: Array
    input_target: Array
    reference: Array


class Layout:
    """The slices and the scales of w, and the sizes of p."""

    def __init__(self, design: Design, states: int, tuning: Tuning) -> None:
        signals, blocks, horizon = design.signals, len(tuning.blocks), tuning.horizon
        m, loads, outputs = len(signals.u), len(signals.d), len(signals.y)
        self.blocks, self.horizon, self.planned = blocks, horizon, m * blocks
        self.input_scales, self.reach = design.input_scales, design.reach(horizon)
        self.pairs, self.gaps = neighbour_differences(signals)
        self.pair_scales = np.abs(self.pairs * self.input_scales).max(axis=1)

        ends = np.cumsum([0, m * blocks, m * blocks, len(self.pairs) * blocks, outputs * horizon])
        self.inputs, self.moves, self.differences, self.outputs = (
            slice(*pair) for pair in pairwise(ends.tolist())
        )
        self.scales = self.spread(
            self.input_scales, self.input_scales, self.pair_scales, self.reach
        )
        self.first_inputs = np.arange(m) * blocks

        self.next_period = np.arange(len(self.scales))
        """For each row, the one that meant the same time a period earlier."""
        is_single = np.append(np.equal(tuning.blocks[:-1], 1), False)
        self.next_period[: self.outputs.start] += np.tile(is_single, 2 * m + len(self.pairs))
        self.next_period[self.outputs] += np.tile(np.arange(horizon) < horizon - 1, outputs)

        self._load_steps = horizon if tuning.previews_disturbances else 1
        self._reference_steps = horizon if tuning.previews_setpoints else 1
        self.target_steps = self._reference_steps if tuning.input_weights.any() else 1
        self.sizes = [states, m, self._load_steps * loads, self.target_steps * m]
        self.sizes.append(self._reference_steps * outputs)
        lengths = np.array(tuning.blocks)
        self._block_starts, self._block_lengths = lengths.cumsum() - lengths, lengths
        self.steady_sizes = [states, m, loads, m, outputs]
        """Those of p without preview."""

    def split(self, p: Array, *, steady: bool = False) -> Known:
        """The parts of p."""
        ends = accumulate(self.steady_sizes if steady else self.sizes, initial=0)
        estimate, previous, d, target, r = (p[start:stop] for start, stop in pairwise(ends))
        d = d.reshape(1 if steady else self._load_steps, self.steady_sizes[2], *p.shape[1:])
        r = r.reshape(-1, len(self.reach), *p.shape[1:])
        return Known(estimate, previous, d, target.reshape(-1, *previous.shape), r)

    def spread(self, inputs: Array, moves: Array, differences: Array, outputs: Array) -> Array:
        """A value for each row of w, from one for each signal."""
        planned = np.concatenate((inputs, moves, differences))
        return np.concatenate((planned.repeat(self.blocks), outputs.repeat(self.horizon)))

    def stack(self, inputs: Array, moves: Array, outputs: Array) -> Array:
        """w, from the signals in their own units, with time on the first axis."""
        inputs, moves, outputs = (part.swapaxes(0, 1) for part in (inputs, moves, outputs))
        parts = inputs, moves, np.tensordot(self.pairs, inputs, 1), outputs
        w = np.concatenate([part.reshape(-1, *inputs.shape[2:]) for part in parts])
        return np.asarray((w.T / self.scales).T)

    def aims(self, known: Known, length: int) -> Array:
        """Where the cost pulls each row of w: to the input target, the reference, or zero."""
        columns = known.previous.shape[1:]
        aims = np.zeros((length, *columns))
        targets = known.input_target
        if len(targets) > 1:
            targets = (np.add.reduceat(targets, self._block_starts).T / self._block_lengths).T
        inputs = aims[self.inputs].reshape(-1, self.blocks, *columns)
        inputs[:] = (targets.swapaxes(0, 1).T / self.input_scales).T
        outputs = aims[self.outputs].reshape(-1, self.horizon, *columns)
        outputs[:] = (known.reference.swapaxes(0, 1).T / self.reach).T
        return aims

    def weights(self, tuning: Tuning) -> Array:
        """The weight on each row of w. An input's counts for every period of its block."""
        weights = self.spread(
            tuning.input_weights, tuning.move_weights, 0 * self.gaps, tuning.output_weights
        )
        weights[self.inputs] *= np.tile(tuning.blocks, len(self.input_scales))
        return np.asarray(weights * self.scales**2)
