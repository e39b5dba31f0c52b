"""What the bias update and the Kalman filter share: an observer of the augmented model."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...plants.arrays import Array, Mask, all_true
from ...plants.matrices import Operator, compact, dense, identity
from ...plants.system import System, require_room
from ..augmented import AugmentedModel
from ..design import Design
from ..parts import Estimator, InnovationForm, Instant, NoLinearLawError


def as_sensed(system: System, design: Design) -> System:
    """The system as its sensors show it: a late reading is the end of a delay line."""
    signals = len(design.signals.v) + len(design.signals.y)
    require_room(design.system.states + design.sensor_lags.sum(), signals)
    return system.with_late_outputs(design.sensor_lags)


@dataclass(slots=True)
class ObserverState:
    z: Array
    gaps: Any = None
    """What is left of missed readings; None if nothing."""


class Observer(Estimator):
    """z <- z + gain (y - C z), then z+ = A z + B v, on the augmented model as it is sensed.

    The gain has a zero column for each unmeasured output.
    """

    def __init__(
        self, design: Design, augmented: AugmentedModel, sensed: System, gain: Operator
    ) -> None:
        self.augmented, self._sensed, self._gain = augmented, sensed, compact(gain)
        self._design = design
        self._measured = design.signals.y.field("measured") > 0
        self._complete = self._measured.tobytes()
        self._has_all_sensors = bool(self._measured.all())

    def start(self) -> ObserverState:
        return ObserverState(self._sensed.x0)

    def correct(self, state: ObserverState, now: Instant) -> Array:
        innovation = now.readings - self._sensed.outputs(state.z)
        present = np.isfinite(innovation)
        if not all_true(now.goals.is_read):
            present &= now.goals.is_read
        is_complete = present.tobytes() == self._complete
        if not (is_complete and self._has_all_sensors):
            innovation = np.where(present, innovation, 0.0)
        if is_complete and state.gaps is None:
            state.z = state.z + self._gain.dot(innovation)
        else:
            state.z = state.z + self._correction_with_gaps(state, innovation, present)
        return state.z[: self.augmented.states]

    def predict(self, state: ObserverState, inputs: Array, disturbances: Array) -> None:
        state.z = self._sensed.advance(state.z, inputs, disturbances)

    def law(self) -> InnovationForm:
        require_single_rate(self._design)
        (A, B, C), size = self._sensed.matrices(), self.augmented.states
        K = compact(self._sensed.advance(dense(self._gain)))
        return InnovationForm(A, B, C, K, identity(size, A.shape[0]), self._gain[:size])

    @abstractmethod
    def _correction_with_gaps(
        self, state: ObserverState, innovation: Array, present: Mask
    ) -> Array:
        """The change of z while readings are missing, or lately were. Updates `state.gaps`."""


def require_single_rate(design: Design) -> None:
    """Refuse a linear law to a loop whose readings do not come every period, on the period."""
    sample, period = design.model.sample, design.period
    for name, output in design.signals.outputs.items():
        readings, lag = period / (output.period or sample), output.delay / period
        if abs(readings - round(readings)) > 1e-9 * readings or abs(lag - round(lag)) > 1e-9:
            raise NoLinearLawError(f"the readings of {name} do not keep time with its period")
