"""The truth that a controller meets: valves, a process, and sensors."""

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array, as_array
from .dynamics import Dynamics
from .sensors import Sensors
from .signals import Signals
from .valves import Valves


class Plant:
    """A plant to step by hand: `measure`, then `step`, once a sample, in engineering units."""

    def __init__(
        self, signals: Signals, dynamics: Dynamics, *, sample: float, seed: int = 0
    ) -> None:
        self.signals = signals
        self.process = dynamics.process(signals, sample)
        self.sensors = Sensors(signals, sample, seed)
        self.valves = Valves(signals)
        self._readings: Array | None = None

    @property
    def outputs(self) -> Array:
        """The true outputs now."""
        return self.process.outputs()

    def measure(self) -> Array:
        """The readings at this sample, with NaN where none arrives."""
        if self._readings is None:
            self._readings = self.sensors.read(self.outputs)
        return self._readings.copy()

    def step(self, inputs: ArrayLike, disturbances: ArrayLike | None = None) -> None:
        """Hold the inputs and the disturbances (by default nominal) for one sample."""
        u, d = self.signals.u, self.signals.d
        demand = as_array("inputs", inputs, (len(u),))
        load = (
            d.nominal if disturbances is None else as_array("disturbances", disturbances, (len(d),))
        )
        self.measure()  # the sensors keep time whether or not anyone looks
        self._readings = None
        self.process.advance(np.concatenate((self.valves.follow(demand), load)))
