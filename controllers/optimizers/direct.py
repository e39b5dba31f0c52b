"""The `direct` optimizer: apply the input target at once."""

from typing import ClassVar, Literal

import numpy as np

from ...plants.arrays import Array, Mask
from ...plants.discrete import Lti
from ..augmented import AugmentedModel
from ..design import Design
from ..goals import Goals
from ..parts import Instant, Optimizer, OptimizerSettings


class Direct(OptimizerSettings):
    """No dynamic optimisation: each input goes to its target, as fast as its move limit allows."""

    needs_target: ClassVar = True

    type: Literal["direct"] = "direct"

    def build(self, design: Design, augmented: AugmentedModel, has_target: bool) -> "DirectMoves":
        return DirectMoves(augmented.states, len(design.signals.d), len(design.signals.y))


class DirectMoves(Optimizer):
    """Passes the target on."""

    goes_straight_to_target = True

    def __init__(self, states: int, disturbances: int, outputs: int) -> None:
        self._sizes = states, disturbances, outputs

    def move(self, state: None, now: Instant) -> Array:
        return now.previous if now.target is None else now.target.inputs

    def law(self, goals: Goals, held: Mask) -> Lti:
        state, disturbances, reference = (np.zeros((len(held), size)) for size in self._sizes)
        return Lti.static(
            np.hstack([state, np.diag(held), disturbances, np.diag(~held), reference])
        )
