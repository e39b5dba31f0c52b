"""What the estimators share: the augmented model, its late sensors, and a fixed-gain observer."""

import numpy as np
from scipy import linalg

from ...plants.arrays import Array, Mask
from ...plants.discrete import Discrete, Lti, for_products, require_room
from ..design import Design
from ..parts import Instant, NoLinearLawError


def with_disturbances(system: Discrete, on_states: Array, on_outputs: Array) -> Discrete:
    """Append constant states p: x+ = A x + B v + on_states p, y = C x + on_outputs p."""
    n, count = on_states.shape
    A = linalg.block_diag(system.A, np.eye(count))
    A[:n, n:] = on_states
    B = np.vstack([system.B, np.zeros((count, system.B.shape[1]))])
    x0 = np.concatenate([system.x0, np.zeros(count)])
    return Discrete(A, B, np.hstack([system.C, on_outputs]), x0)


def sensor_lags(design: Design) -> list[int]:
    """How many periods old each output's reading is, to the nearest."""
    return [int(lag + 0.5) for lag in design.signals.y.field("delay") / design.period]


def as_sensed(augmented: Discrete, design: Design) -> Discrete:
    """The augmented model as its sensors show it: a late reading ends a delay line."""
    lags, n = sensor_lags(design), len(augmented.A)
    extra = sum(lags)
    require_room(len(design.system.A) + extra)
    A, C = np.pad(augmented.A, (0, extra)), np.pad(augmented.C, ((0, 0), (0, extra)))
    for output, lag in enumerate(lags):
        for _ in range(lag):
            A[n], C[output] = C[output], 0.0
            C[output, n] = 1.0
            n += 1
    return Discrete(
        A, np.pad(augmented.B, ((0, extra), (0, 0))), C, np.pad(augmented.x0, (0, extra))
    )


class Observer:
    """z <- z + gain (y - C z), then z+ = A z + B v, on the sensed augmented.

    The gain has a zero column for each unmeasured output.
    """

    def __init__(self, design: Design, augmented: Discrete, sensed: Discrete, gain: Array) -> None:
        self.augmented, self.sensed, self.gain = augmented, sensed, gain
        self._design = design
        self._measured = design.signals.y.field("measured") > 0
        self._sensors = int(self._measured.sum())
        self._size = len(augmented.A)
        self._state: Array = sensed.x0
        self._AB = for_products(np.hstack([sensed.A, sensed.B]))
        self._C = for_products(sensed.C)
        self.reset()

    def reset(self) -> None:
        self._state = self.sensed.x0
        self._revision = -1

    def correct(self, now: Instant) -> Array:
        if now.goals.revision != self._revision:
            self._revision = now.goals.revision
            self._usable = self._measured & now.goals.in_service
        innovation = now.readings - self._C.dot(self._state)
        present = np.isfinite(innovation) & self._usable
        count = np.count_nonzero(present)
        if count < len(present):
            innovation = np.where(present, innovation, 0.0)
        self._state = self._state + self._gain_for(present, count == self._sensors).dot(innovation)
        estimate: Array = self._state[: self._size]
        return estimate

    def predict(self, inputs: Array, disturbances: Array) -> None:
        self._state = self._AB.dot(np.concatenate((self._state, inputs, disturbances)))

    def law(self) -> Lti:
        require_single_rate(self._design)
        A, B, C, gain = self.sensed.A, self.sensed.B, self.sensed.C, self.gain
        kept = np.eye(len(A)) - gain @ C
        D = np.hstack([gain, np.zeros_like(B)])
        return Lti(A @ kept, np.hstack([A @ gain, B]), kept[: self._size], D[: self._size])

    def _gain_for(self, present: Mask, complete: bool) -> Array:
        """The gain for a period in which only the `present` readings count."""
        return self.gain


def require_single_rate(design: Design) -> None:
    """Refuse a linear law to a loop whose readings do not come every period, on the period."""
    sample, period = design.model.sample, design.period
    for name, output in design.signals.outputs.items():
        readings, lag = period / (output.period or sample), output.delay / period
        if abs(readings - round(readings)) > 1e-9 * readings or abs(lag - round(lag)) > 1e-9:
            raise NoLinearLawError(f"the readings of {name} do not keep time with its period")
