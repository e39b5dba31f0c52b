"""The `bias` estimator: run the model open loop, and blame all error on the outputs."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ...plants.arrays import Array
from ...plants.fields import Positive
from ..design import Design
from ..parts import EstimatorSettings, Instant
from .observer import Observer, as_sensed, sensor_lags, with_disturbances


class Bias(EstimatorSettings):
    """The bias update of industrial MPC: bias <- bias + filter * (reading - prediction)."""

    type: Literal["bias"] = "bias"
    filter: Annotated[Positive, Field(le=1)] = 1.0
    """The share of the new bias that is taken each period."""

    def build(self, design: Design) -> "BiasUpdate":
        return BiasUpdate(design, self.filter)


class BiasUpdate(Observer):
    """An observer that corrects the biases alone."""

    def __init__(self, design: Design, share: float) -> None:
        n, outputs = len(design.system.A), len(design.signals.y)
        augmented = with_disturbances(design.system, np.zeros((n, outputs)), np.eye(outputs))
        # A bias is constant, so it corrects the past outputs that are still on their way too.
        in_transit = np.repeat(np.eye(outputs), sensor_lags(design), axis=0)
        gain = share * np.vstack([np.zeros((n, outputs)), np.eye(outputs), in_transit])
        super().__init__(
            design,
            augmented,
            as_sensed(augmented, design),
            gain * design.signals.y.field("measured"),
        )
        self.filter = share
        self._does_not_settle = design.is_unstable or design.equilibria.levels.size > 0

    def correct(self, now: Instant) -> Array:
        if self._does_not_settle and now.journal.time == 0:
            message = (
                "The model integrates or is unstable, and a bias update never corrects its state: "
                "expect an offset or divergence. The kalman estimator has neither."
            )
            now.journal.note("warning", "", message)
        return super().correct(now)
