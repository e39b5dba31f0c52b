"""What the optimizers that plan over a horizon share."""

import numpy as np

from ...plants.arrays import Array
from ...plants.settings import within
from ...plants.signals import Signals
from ..parts import Instant, OptimizerSettings

MAX_ENTRIES = 6e7  # of the largest array, which is then half a gigabyte


def spread_weights(settings: OptimizerSettings, signals: Signals) -> dict[str, Array]:
    """The four kinds of weight by key, each with an entry for every signal that it is on."""
    weights = {}
    for key in ("output_weights", "move_weights", "input_weights", "softness"):
        group = signals.u if key in ("move_weights", "input_weights") else signals.y
        with within(key):
            stated = getattr(settings, key)
            weights[key] = group.spread(0.0 if stated is None else stated)
    return weights


def aims(now: Instant, has_target: bool, previews: bool) -> tuple[Array, Array]:
    """The input target and the outputs' reference. One that changes has a row for each step."""
    target = now.future_targets or now.target
    if target is not None:
        return target.inputs if has_target else np.zeros(len(now.previous)), target.outputs
    future = now.future_setpoints if previews else None
    return np.zeros(len(now.previous)), now.goals.reference if future is None else future


def output_limits(now: Instant, has_target: bool) -> Array | None:
    """The limits, moved out to a target that gave some up, so that no plan fights for those."""
    if not has_target or now.target is None or not now.target.shortfalls:
        return None
    goals, outputs = now.goals, now.target.outputs
    return np.array(
        [np.minimum(goals.output_lower, outputs), np.maximum(goals.output_upper, outputs)]
    )
