"""The terms of the receding-horizon cost, for one pattern of goals.

A term is the weighted distance of a signal from a band, at some steps. The signals are the outputs,
the inputs, and then the couplings: differences between neighbours, and sums.

The paper's peak alone does not make a loop settle. Each addition avoids one trap:

- No input changes the error within a dead time, and under inverse response every useful move first
  raises it. So an output enters the peak only once the inputs surely move it the final way.
- Move limits or a saturated output can fix the peak, and leave the rest of the plan arbitrary. The
  sums of squares rank such plans.
- A cost that is linear in the moves is either deadbeat or idle, and jumps between vertices. Squared
  moves make the plan continuous in the data, and detune small errors like large ones.
- With coupled outputs, every move that helps one may harm the worst case of another, so the plan
  would do nothing. So the model's own last error counts too, by `final_weight`.
- A move adds to the worst case from then on, so each plan would leave the work to its last moves,
  which are never made. So the model's own error also counts all along the horizon.

With a linear cost the peak w counts as 2 sqrt(N) E w. E is the root of the squared cost with the
inputs held, so the peak weighs against the squares alike for errors of any size.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ....plants.arrays import Array, Indices, Mask
from ....plants.directions import Family
from ...design import Design
from ...goals import Goals
from ...solvers.firm import PENALTY
from ..plans import changed_weights

_UNREACHABLE = 1e-9
_ROUNDING_OF_EIGENVALUES = 1e-6
_RESOLUTION = 1e-3  # of an input's scale
_RANK_STEP, _ALL_RANKS = 100.0, 1e4
_LEAST_MOVE_WEIGHT = 1e-6  # of the default. It makes the best plan unique.
# A linear cost needs more, or it pays any move for a trace off the peak's first step, and diverges.
_LINEAR_MOVE_WEIGHT = 1e-2
_LINEAR_HASTE = 0.25  # of that of the squares. At 1 it can outweigh the peak.


@dataclass(frozen=True)
class PeakTuning:
    """Weights in engineering units, and the shape of the plan."""

    horizon: int
    moves: int
    is_linear: bool
    output_weights: Array
    move_weights: Array
    input_weights: Array
    softness: Array
    final_weight: float
    chooses_move_weights: Mask
    previews_setpoints: bool
    previews_disturbances: bool
    previews_limits: bool

    def under(self, goals: Goals) -> Self:
        """With the weights that have been changed in the run."""
        is_left = np.isnan(goals.weights.get("move_weights", np.nan))
        chooses = self.chooses_move_weights & is_left
        return replace(self, chooses_move_weights=chooses, **changed_weights(self, goals))


class Term(NamedTuple):
    signal: int
    weight: float
    steps: Mask  # (horizon,)
    is_robust: bool
    is_limit: bool = False  # The band is the signal's limits, and not its setpoint or target.
    stiffness: float = 1.0  # The part of the weight that only makes a limit firm.


class Cost(NamedTuple):
    """The largest square of the `peaks`, plus the sum of the `squares` and of the squared moves.

    If `is_linear`, the peak counts in proportion to its size instead.
    """

    peaks: list[Term]
    squares: list[Term]
    move_weights: Array
    resolution: Array  # of each input: a move this far from the best one does no harm
    mixing: Array  # from the inputs to the signals that follow the outputs
    is_linear: bool


def make_cost(
    design: Design, family: Family, tuning: PeakTuning, tracked: Mask, limited: Mask
) -> Cost:
    """The cost when these outputs have a setpoint, and those have limits."""
    N, m, outputs = tuning.horizon, len(design.signals.u), len(tracked)
    responses = family.step_response(N)[..., :m] * design.input_scales
    sizes = np.abs(responses).sum(axis=1).max(axis=2)
    # Inside a dead time an error is the same for every plan, and would only cost accuracy.
    is_reachable = (sizes > _UNREACHABLE * sizes.max(axis=0)).T
    weights, reach = tuning.output_weights * tracked, design.reach(N)
    steps, first = np.arange(1, N + 1), _sure_from(responses)
    first = np.maximum(first, _aligned_from((responses[:, 0] / reach[:, None])[:, weights > 0]))
    top = _largest_scaled_weight(design, tuning, weights * reach**2)
    stiffness = _firm_stiffness(design.signals.y.field("rank"), limited)
    softness = np.where(tuning.softness > 0, tuning.softness, reach**2 / (top * N * stiffness))
    penalties, firm = limited / softness, np.where(tuning.softness > 0, 1.0, N * stiffness)

    # A move adds to the worst case from then on. Were waiting free, each plan would put it off.
    haste = np.where(responses[:, 1:].any(axis=(0, 1, 3)), tuning.final_weight, 0.0)
    share = _LINEAR_HASTE if tuning.is_linear else 1.0

    peaks, squares = [], []
    for i in np.flatnonzero(is_reachable.any(axis=1)).tolist():
        is_sure = is_reachable[i] & (steps >= first[i])
        peaks.append(Term(i, N * weights[i], is_sure, True))
        squares.append(Term(i, tuning.final_weight * N * weights[i], steps == N, False))
        if not tuning.is_linear:
            squares.append(Term(i, weights[i], is_reachable[i], True))
        squares.append(Term(i, share * haste[i] * weights[i], is_sure, False))
        squares.append(Term(i, penalties[i], is_reachable[i], True, True, firm[i]))
        squares.append(Term(i, haste[i] * penalties[i], is_reachable[i], False, True, firm[i]))
    for j, weight in enumerate(tuning.input_weights, outputs):
        squares.append(Term(j, weight, steps > 0, False))
    coupled = design.couplings.matrix
    # These are hard, so they are as stiff as the best rank of the outputs' limits.
    hard = top * N * stiffness.max() / (np.abs(coupled) @ design.input_scales / 2) ** 2
    for j, weight in enumerate(hard, outputs + m):
        squares.append(Term(j, weight, steps <= tuning.moves, False, True, N * stiffness.max()))
    peaks, squares = ([term for term in part if term.weight > 0] for part in (peaks, squares))

    felt = np.where(weights > 0, weights, limited * top / reach**2)
    # A response that never settles is judged early, or the moves would be far too timid.
    settles = not design.system.is_unstable and design.system.equilibria.levels.size == 0
    judged = responses[: N if settles else first.max() + N // 4, 0]
    gains = (felt[:, None] * judged**2).max(axis=(0, 1))
    # With this weight, no one step's error calls for more than a static move.
    moderate = N / 4 * np.where(gains > 0, gains, top) / design.input_scales**2
    if tuning.is_linear:
        stated, least = tuning.move_weights, _LINEAR_MOVE_WEIGHT * moderate
    else:
        stated = np.where(tuning.chooses_move_weights, moderate, tuning.move_weights)
        least = _LEAST_MOVE_WEIGHT * moderate
    mixing = np.vstack((np.eye(m), coupled))
    move_weights, resolution = (
        np.where(stated > 0, stated, least),
        _RESOLUTION * design.input_scales,
    )
    return Cost(peaks, squares, move_weights, resolution, mixing, tuning.is_linear)


def _firm_stiffness(ranks: Array, limited: Mask) -> Array:
    """The scaled penalty of each output. A better rank is stiffer, which the worst case feels."""
    distinct = np.unique(ranks[limited])
    step = min(_RANK_STEP, _ALL_RANKS ** (1 / max(len(distinct) - 1, 1)))
    worse_ranks = (distinct[None, :] > ranks[:, None]).sum(axis=1)
    return np.asarray(PENALTY * step**worse_ranks)


def _sure_from(responses: Array) -> Indices:
    """Return, for each output, the step from which every input surely moves it the final way.

    `responses` holds the step responses (horizon, 1 + p, outputs, inputs). A channel that is not
    sure even at the end has no say.
    """
    nominal, doubt = responses[:, 0], np.abs(responses[:, 1:]).sum(axis=1)
    is_sure = nominal * np.sign(nominal[-1]) - doubt > _UNREACHABLE * np.abs(nominal[-1])
    is_waiting = (~is_sure & is_sure[-1]).any(axis=2)
    return np.asarray(1 + (is_waiting.T * np.arange(1, len(nominal) + 1)).max(axis=1))


def _aligned_from(responses: Array) -> int:
    """Return the step from which no mix of inputs moves the outputs against its final way.

    Coupled outputs can respond inversely although no single channel does.
    """
    U, gains, Vt = np.linalg.svd(responses[-1], full_matrices=False)
    rank = np.count_nonzero(gains > _UNREACHABLE * gains.max(initial=0.0))
    progress = np.linalg.eigvals(U[:, :rank].T @ responses @ Vt[:rank].T / gains[:rank])
    is_inverse = (progress.real < -_ROUNDING_OF_EIGENVALUES).any(axis=1)
    return int(np.flatnonzero(is_inverse).max(initial=-1)) + 2


def _largest_scaled_weight(design: Design, tuning: PeakTuning, of_outputs: Array) -> float:
    of_inputs = (
        tuning.input_weights + tuning.move_weights / tuning.horizon
    ) * design.input_scales**2
    return float(max(of_outputs.max(), of_inputs.max())) or 1.0
