"""The steady-state model that a target layer optimises over.

With inputs u and the free levels a of k integrators, the outputs settle at

    y = gains u + levels a + bias,    provided that    rates u + imbalance = 0.

The bias and the imbalance are linear in the estimate and the measured disturbances.
"""

from dataclasses import dataclass

import numpy as np

from ...plants.arrays import Array, selectors
from ...plants.discrete import Discrete
from ..design import Design

_ROUND_OFF = 1e-12
_SETTLED = 0.05


@dataclass(frozen=True)
class SteadyState:
    """In engineering units. The last three map from (state, previous inputs, disturbances)."""

    gains: Array
    levels: Array
    rates: Array
    output_scales: Array
    """How far the inputs' ranges move each output."""
    integrating: list[int]
    """For each integrator, the output that shows it most."""
    bias: Array
    imbalance: Array
    present_levels: Array


def steady_state(design: Design, augmented: Discrete) -> SteadyState:
    """Reduce the augmented model to its steady state."""
    system, rest, scales = design.system, design.equilibria, design.scales
    n, m = len(system.A), len(design.signals.u)
    state, _, loads = selectors(len(augmented.A), m, len(design.signals.d))
    push = augmented.A[:n, n:] @ state[n:] + system.B[:, m:] @ loads

    reach = scales.outputs[:, None]
    levels = _cleaned(system.C @ rest.levels, np.abs(system.C) @ np.abs(rest.levels))
    levels, integrating = _one_level_each(levels / reach)
    levels = levels * reach
    # An integrator's output has no gain of its own: its level stands for all of it.
    settled = system.C @ rest.settled
    settled -= levels @ (settled[integrating] / reach[integrating])
    gains = _cleaned(settled @ system.B[:, :m], scales.responses[:, :m])
    bias = settled @ push + augmented.C[:, n:] @ state[n:]

    rates = _cleaned(rest.rates @ system.B[:, :m], np.abs(rest.rates) @ np.abs(system.B[:, :m]))
    rate_sizes = np.abs(rest.rates @ system.B * scales.drives).max(axis=1, keepdims=True, initial=0)
    rate_sizes[rate_sizes == 0] = 1.0
    return SteadyState(
        gains=gains,
        levels=levels,
        rates=rates / rate_sizes,
        output_scales=np.maximum(scales.outputs, np.abs(gains * design.input_scales).max(axis=1)),
        integrating=integrating,
        bias=bias,
        imbalance=rest.rates @ push / rate_sizes,
        present_levels=((augmented.C @ state - bias) / reach)[integrating],
    )


def steady_state_of(system: Discrete, design: Design) -> SteadyState:
    """The steady state of another system with the same signals, such as the plant."""
    return steady_state(_OtherSystem(design, system), system)


def settles_within(periods: int, system: Discrete, gains: Array, input_scales: Array) -> bool:
    """Whether the step responses are all but over after so many periods."""
    if system.growth >= 1 - 1e-9:
        return False
    responses = system.every(periods).step_response(3)[..., : len(input_scales)]
    left = np.abs(responses - gains) * input_scales
    return bool(np.all(left <= _SETTLED * np.abs(gains * input_scales).max(axis=1)[:, None]))


class _OtherSystem(Design):
    """Keeps the scales of the design, so that the two steady states can be compared."""

    def __init__(self, design: Design, system: Discrete) -> None:
        self.signals, self.system = design.signals, system
        self.scales, self.input_scales = design.scales, design.input_scales


def _cleaned(values: Array, typical: Array) -> Array:
    """Make exact zeros of what is only round-off, which an LP would exploit."""
    return np.where(np.abs(values) <= _ROUND_OFF * typical, 0.0, values)


def _one_level_each(levels: Array) -> tuple[Array, list[int]]:
    """Recombine the columns so that each is 1 at an output of its own, and 0 at the others'."""
    levels, outputs, kept = levels.copy(), [], []
    for column in range(levels.shape[1]):
        others = np.arange(levels.shape[1]) != column
        output = int(np.abs(levels[:, column]).argmax())
        if levels[output, column] == 0:
            continue  # an integrator that no output shows has no level to choose
        levels[:, column] /= levels[output, column]
        removed = np.outer(levels[:, column], levels[output, others])
        levels[:, others] = _cleaned(levels[:, others] - removed, 1e3 * np.abs(removed))
        outputs.append(output)
        kept.append(column)
    return levels[:, kept], outputs
