"""Will the target cycle? The steady-state loop of the bias, the target and a plant that settles.

With one active set, the bias b and the inputs u obey, in changes from their rest,

    b+ = (1 - f) b + f mismatch u,        u+ = by_bias b+ + by_previous u,

where f is the bias filter, and `mismatch` is the plant's gains less the model's.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...plants.arrays import Array, ComplexArray, as_array
from ..targets.basis import Active
from ..targets.gain_set import Corner
from ..targets.layer import LpTarget
from .rest import Rest

_AT_ONE = 1e-6
_FILTERS = np.geomspace(1e-3, 1, 13)


@dataclass(frozen=True)
class Cycling:
    """How the steady-state loop answers a small upset."""

    multiplier: complex
    """What the slowest or least stable error is multiplied by at each solve."""
    largest_filter: float
    """Every filter below this settles: infinite if 1 does too, and 0 if none does."""

    @property
    def settles(self) -> bool:
        """Whether errors die away."""
        return abs(self.multiplier) < 1 - 1e-9


def predict_cycling(
    by_bias: ArrayLike,
    mismatch: ArrayLike,
    filter: float = 1.0,
    by_previous: ArrayLike | None = None,
) -> Cycling:
    """Judge the loop in which the input target changes by `by_bias` (inputs, outputs) times b.

    `by_previous` is its slope in the last inputs, which only ties and `robust_lp` have.
    """
    K = as_array("by_bias", by_bias, (None, None))
    m, outputs = K.shape
    loop = K @ as_array("mismatch", mismatch, (outputs, m))
    P = np.zeros((m, m)) if by_previous is None else as_array("by_previous", by_previous, (m, m))
    if not 0 < filter <= 1:
        raise ValueError(f"filter must be above 0 and at most 1, but is {filter}")
    if _is_small(P @ K, K) and _is_small(P @ P - P, P):
        return _in_closed_form(loop, filter)
    return Cycling(_with_memory(loop, P, filter), _searched_filter(loop, P))


def cycling_at(target: LpTarget, rest: Rest, gains: Array, share: float) -> Cycling:
    """For a plant with these gains, and a filter that takes `share` of a bias between solves."""
    inputs, outputs = target.design.input_scales, target.steady.output_scales
    return predict_cycling(
        rest.by_bias * outputs / inputs[:, None],
        (gains - target.steady.gains) * inputs / outputs[:, None],
        share,
        rest.by_previous * inputs / inputs[:, None],
    )


def worst_cycling(
    target: LpTarget, rest: Rest, corners: Sequence[Corner], share: float
) -> tuple[Cycling, Corner]:
    """The corner with the largest multiplier, and the least of all their filters."""
    found = [(cycling_at(target, rest, corner.gains, share), corner) for corner in corners]
    least = min(cycling.largest_filter for cycling, _ in found)
    cycling, corner = max(found, key=lambda f: (f[0].largest_filter == 0, abs(f[0].multiplier)))
    return Cycling(cycling.multiplier, least), corner


def most_harmful_gain(target: LpTarget, rest: Rest, gains: Array) -> tuple[int, int]:
    """The output and the input of the gain whose error adds most to the loop's."""
    errors = np.abs(gains - target.steady.gains)
    blame = np.abs(rest.by_bias.T) * errors
    if not blame.any():
        held = rest.active[errors.shape[1] :] != Active.FREE
        scaled = target.design.input_scales / target.steady.output_scales[:, None]
        blame = errors * scaled * (held[:, None] + 1e-6)
    output, source = np.unravel_index(blame.argmax(), blame.shape)
    return int(output), int(source)


def _in_closed_form(loop: Array, filter: float) -> Cycling:
    """Each multiplier is 1 - filter * ratio, a ratio being a plant's gain over the model's."""
    ratios = 1 - np.linalg.eigvals(loop).astype(complex)
    # A plant with no gain in some direction never answers, and the target drifts on.
    ratios[np.abs(ratios) < 1e-12] = 0.0
    limits = 2 * np.maximum(ratios.real, 0.0) / np.maximum(np.abs(ratios) ** 2, 1e-300)
    largest = float(limits.min())
    # A ratio of 1 is the filter's own decay, which tells nothing of the mismatch.
    moved = ratios[np.abs(ratios - 1) > _AT_ONE]
    multiplier = _largest(1 - filter * moved) if moved.size else complex(1 - filter)
    return Cycling(multiplier, largest if largest <= 1 else np.inf)


def _with_memory(loop: Array, P: Array, filter: float) -> complex:
    kept = (1 - filter) * np.eye(len(P))
    roots = np.linalg.eigvals(np.block([[kept, filter * loop], [kept, filter * loop + P]]))
    # An input that the target leaves where it is has a root of 1, and does no harm.
    return _largest(roots[np.abs(roots - 1) > _AT_ONE].astype(complex))


def _searched_filter(loop: Array, P: Array) -> float:
    def settles(filter: float) -> bool:
        return abs(_with_memory(loop, P, filter)) < 1 - 1e-9

    failing = next((k for k, filter in enumerate(_FILTERS) if not settles(filter)), None)
    if not failing:
        return np.inf if failing is None else 0.0
    low, high = _FILTERS[failing - 1 : failing + 1].tolist()
    for _ in range(12):
        middle = (low + high) / 2
        low, high = (middle, high) if settles(middle) else (low, middle)
    return float(low)


def _largest(roots: ComplexArray) -> complex:
    root = complex(roots[np.abs(roots).argmax()]) if roots.size else 0j
    return complex(root.real, abs(root.imag))


def _is_small(matrix: Array, beside: Array) -> bool:
    return bool(np.abs(matrix).max() <= _AT_ONE * np.abs(beside).max(initial=1.0))
