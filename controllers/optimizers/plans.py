"""What the settings of the optimizers that plan over a horizon share."""

from ...plants.arrays import Array
from ...plants.settings import within
from ...plants.signals import Signals
from ..parts import OptimizerSettings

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
