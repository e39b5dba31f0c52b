"""Where each quantity sits in the vectors of a plan.

w holds all that is predicted: the inputs, the moves and the couplings in each block, then the
outputs at each step. Each signal's values are adjacent, and divided by its scale. The residuals
of a terminal cost may follow.

p holds what is known: the parts of `Known`, end to end.
"""

import copy
from itertools import accumulate, pairwise
from typing import NamedTuple, Self

import numpy as np

from ....plants.arrays import Array, Indices
from ...augmented import AugmentedModel
from ...design import Design
from ..plans import Paths
from .tuning import Tuning


class Known(NamedTuple):
    """What a plan starts from. The disturbances and the aims have a row for each period if they
    are previewed, and else one row."""

    estimate: Array
    previous: Array
    disturbances: Array
    input_target: Array
    reference: Array
    rest: Array
    """What another optimizer has appended to p, for a prediction of its own."""


class Layout:
    """The slices and the scales of w, and the sizes of p."""

    def __init__(self, design: Design, model: AugmentedModel, tuning: Tuning) -> None:
        signals, blocks, horizon = design.signals, len(tuning.blocks), tuning.horizon
        m, loads, outputs = len(signals.u), len(signals.d), len(signals.y)
        self.blocks, self.horizon, self.planned = blocks, horizon, m * blocks
        self.input_scales, self.reach = design.input_scales, design.reach(horizon)
        self.couplings, self.paths, self.model = design.couplings, Paths(design, horizon), model
        self.coupling_scales, sums = self.couplings.sizes(self.input_scales), len(self.couplings)

        ends = np.cumsum([0, m * blocks, m * blocks, sums * blocks, outputs * horizon])
        self.inputs, self.moves, self.coupled, self.outputs = (
            slice(*pair) for pair in pairwise(ends.tolist())
        )
        self.scales = self.spread(
            self.input_scales, self.input_scales, self.coupling_scales, self.reach
        )
        self.first_inputs = np.arange(m) * blocks

        self.next_period = np.arange(self.outputs.start)
        """For each row before the outputs, the one that meant the same time a period earlier."""
        is_single = np.append(np.equal(tuning.blocks[:-1], 1), False)
        self.next_period += np.tile(is_single, 2 * m + sums)

        self._load_steps = horizon if tuning.previews_disturbances else 1
        self._reference_steps = horizon if tuning.previews_setpoints else 1
        self.sizes = [model.states, m, self._load_steps * loads]
        self.sizes += [self._reference_steps * m, self._reference_steps * outputs]
        lengths = np.array(tuning.blocks)
        self.block_starts, self._block_lengths = lengths.cumsum() - lengths, lengths
        self.steady_sizes = [model.states, m, loads, m, outputs]
        """Those of p without preview."""

    def split(self, p: Array, *, steady: bool = False) -> Known:
        """The parts of p."""
        ends = accumulate(self.steady_sizes if steady else self.sizes, initial=0)
        estimate, previous, d, target, r = (p[start:stop] for start, stop in pairwise(ends))
        d = d.reshape(1 if steady else self._load_steps, self.steady_sizes[2], *p.shape[1:])
        r = r.reshape(-1, len(self.reach), *p.shape[1:])
        target, rest = target.reshape(-1, *previous.shape), p[sum(self.sizes) :]
        return Known(estimate, previous, d, target, r, rest)

    def showing(self, outputs: Indices) -> Self:
        """The layout of a w that has these outputs instead, each as often as it is named."""
        other, start = copy.copy(self), self.outputs.start
        other.reach = self.reach[outputs]
        other.scales = np.append(self.scales[:start], other.reach.repeat(self.horizon))
        other.outputs = slice(start, len(other.scales))
        return other

    def spread(self, inputs: Array, moves: Array, coupled: Array, outputs: Array) -> Array:
        """A value for each row of w, from one for each signal."""
        planned = np.concatenate((inputs, moves, coupled))
        return np.concatenate((planned.repeat(self.blocks), outputs.repeat(self.horizon)))

    def by_block(self, inputs: Array) -> Array:
        """The inputs' part of w in their own units, with a row for each block."""
        return np.asarray(inputs.reshape(-1, self.blocks).T * self.input_scales)

    def stack(self, inputs: Array, moves: Array, outputs: Array) -> Array:
        """w, from the signals in their own units, with time on the first axis."""
        inputs, moves, outputs = (part.swapaxes(0, 1) for part in (inputs, moves, outputs))
        parts = inputs, moves, np.tensordot(self.couplings.matrix, inputs, 1), outputs
        w = np.concatenate([part.reshape(-1, *inputs.shape[2:]) for part in parts])
        return np.asarray((w.T / self.scales).T)

    def aims(self, known: Known, length: int) -> Array:
        """Where the cost pulls each row of w: to the input target, the reference, or zero."""
        columns = known.previous.shape[1:]
        aims = np.zeros((length, *columns))
        targets = known.input_target
        if len(targets) > 1:
            targets = (np.add.reduceat(targets, self.block_starts).T / self._block_lengths).T
        inputs = aims[self.inputs].reshape(-1, self.blocks, *columns)
        inputs[:] = (targets.swapaxes(0, 1).T / self.input_scales).T
        outputs = aims[self.outputs].reshape(-1, self.horizon, *columns)
        reference = known.reference
        if self.paths.exist:
            reference = self.paths.toward(reference, self.model.outputs(known.estimate))
        outputs[:] = (reference.swapaxes(0, 1).T / self.reach).T
        return aims

    def weights(self, tuning: Tuning) -> Array:
        """The weight on each row of w. An input's counts for every period of its block."""
        none = np.zeros(len(self.couplings))
        weights = self.spread(
            tuning.input_weights, tuning.move_weights, none, tuning.output_weights
        )
        weights[self.inputs] *= np.tile(tuning.blocks, len(self.input_scales))
        return np.asarray(weights * self.scales**2)
