"""The steady-state model that a target layer optimises over.

With inputs u and the free levels a of k integrators, the outputs settle at

    y = gains u + levels a + bias,    provided that    rates u + imbalance = 0.

The bias and the imbalance are linear in the estimate and the measured disturbances.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ...plants.arrays import Array, Mask
from ...plants.system import System
from ..augmented import AugmentedModel
from ..design import Design

_ROUND_OFF = 1e-12
_SETTLED = 0.05


@dataclass(frozen=True)
class SteadyState:
    """In engineering units. The last two map from (estimate, previous inputs, disturbances)."""

    gains: Array
    levels: Array
    rates: Array
    slopes: Array
    """How far each output ramps in a period, for a unit of each balance that is missed."""
    output_scales: Array
    """How far the inputs' ranges move each output."""
    integrating: list[int]
    """For each integrator, the output that shows it most."""
    bias: Array
    imbalance: Array

    def balances(self, in_service: Mask) -> Array:
        """The combinations of the balances that must hold: not those of levels out of service."""
        slopes = self.slopes / self.output_scales[:, None]
        if not slopes[~in_service].any():
            return np.eye(len(self.rates))
        shown = linalg.orth(slopes[in_service].T, 1e-9)
        return np.vstack([shown.T, linalg.null_space(slopes, 1e-9).T])


def steady_state(design: Design, augmented: AugmentedModel) -> SteadyState:
    """Reduce an augmented model to its steady state, on the scales of the design."""
    system, scales, m = augmented.system, design.scales, len(design.signals.u)
    rest, reach = system.equilibria, scales.outputs[:, None]
    levels, integrating = _one_level_each(system.level_outputs / reach)
    levels = levels * reach

    def on_estimate(by_constants: Array, by_drives: Array) -> Array:
        """The map from (estimate, previous inputs, disturbances), to which x and u add nothing."""
        x, u = (np.zeros((len(by_drives), size)) for size in (system.states, m))
        return np.hstack([x, by_constants, u, by_drives[:, m:]])

    # An integrator's output has no gain of its own: its level stands for all of it.
    pushed, gains = (
        settled - levels @ (settled[integrating] / reach[integrating])
        for settled in (system.outputs(rest.settle(augmented.on_states)), system.steady_gains)
    )
    bias = on_estimate(pushed + augmented.on_outputs, gains)
    gains = _cleaned(gains[:, :m], scales.responses[:, :m])

    rate_sizes = np.abs(system.ramp_rates * scales.drives).max(axis=1, keepdims=True, initial=0)
    rate_sizes[rate_sizes == 0] = 1.0
    return SteadyState(
        gains=gains,
        levels=levels,
        rates=system.ramp_rates[:, :m] / rate_sizes,
        slopes=system.level_outputs @ np.linalg.pinv(rest.rates @ rest.levels) * rate_sizes.T,
        output_scales=np.maximum(scales.outputs, np.abs(gains * design.input_scales).max(axis=1)),
        integrating=integrating,
        bias=bias,
        imbalance=on_estimate(rest.rates @ augmented.on_states, system.ramp_rates) / rate_sizes,
    )


def steady_state_of(system: System, design: Design) -> SteadyState:
    """The steady state of another system with the same signals, such as the plant."""
    on_states, on_outputs = np.zeros((system.states, 0)), np.zeros((system.output_count, 0))
    return steady_state(design, AugmentedModel(system, on_states, on_outputs))


def settles_within(periods: int, system: System, gains: Array, input_scales: Array) -> bool:
    """Whether the step responses are all but over after so many periods."""
    if system.growth >= 1 - 1e-9:
        return False
    responses = system.every(periods).step_response(3)[..., : len(input_scales)]
    left = np.abs(responses - gains) * input_scales
    return bool(np.all(left <= _SETTLED * np.abs(gains * input_scales).max(axis=1)[:, None]))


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
