"""A fit as arrays, with the times and sizes that a controller is tuned by.

Notation: a row for each output, and a column for each source: m inputs, then the disturbances.
"""

import numpy as np

from ...plants.arrays import Array, Indices, Mask
from ...plants.fitting import ChannelFit, StepTestFit
from .data import StepTest


class Responses:
    """The fit as arrays. Effects are those of a step as large as each source's range."""

    doubts: Array | float = 0.0
    """Two standard errors of each effect."""

    def __init__(self, test: StepTest, fit: StepTestFit) -> None:
        sources = test.of("inputs", "disturbances")
        self.m, self.outputs = len(test.of("inputs")), list(fit.outputs)
        self.sources = [source.name for source in sources]
        self.nominal = np.array([fit.nominal_inputs[name] for name in self.sources])
        tested = [source.values[~fit.false_inputs[source.name]] for source in sources]
        self.lower = np.minimum([np.nanmin(values) for values in tested], self.nominal)
        self.upper = np.maximum([np.nanmax(values) for values in tested], self.nominal)
        self.spans = self.upper - self.lower
        self.channels = {
            (i, self.sources.index(name)): channel
            for i, output in enumerate(fit.outputs.values())
            for name, channel in output.channels.items()
        }
        self.duration = float(np.nanmax(test.time) - np.nanmin(test.time))
        # An integrator has no time of its own, so it gets a share of the test's.
        self.ramp_time = self.duration / 20
        self.effects = np.zeros((len(self.outputs), len(sources)))
        self.ramps = np.zeros(self.effects.shape, dtype=bool)
        self.doubts = doubts = np.zeros(self.effects.shape)
        for (i, j), channel in self.channels.items():
            self.ramps[i, j] = channel.integrator
            size = self.spans[j] * self.ramp_time**channel.integrator
            size *= self.is_determined(channel)
            self.effects[i, j], doubts[i, j] = channel.gain * size, 2 * channel.gain_error * size
        self.is_sure = np.abs(self.effects) > doubts  # of the gain's sign
        self.integrating: Mask = np.asarray(self.ramps[:, : self.m].any(axis=1))
        self.sizes = np.abs(self.effects[:, : self.m]).max(axis=1)
        # In the end, only an integrating output's slope tells.
        self.steady_effects = np.where(self.integrating[:, None] & ~self.ramps, 0.0, self.effects)
        # An integrator must be able to come back, even if the test only went one way.
        reach = np.maximum(self.upper - self.nominal, self.nominal - self.lower)
        self.lower = np.where(self.ramps.any(axis=0), self.nominal - reach, self.lower)
        self.upper = np.where(self.ramps.any(axis=0), self.nominal + reach, self.upper)

    def is_determined(self, channel: ChannelFit) -> bool:
        """Not if it outlasts the test and its gain could be 0. It then sizes nothing."""
        outlasts = channel.delay + 2 * channel.lag_time > self.duration
        return not outlasts or abs(channel.gain) > 2 * channel.gain_error

    def lag_time(self, channel: ChannelFit) -> float:
        """The channel's own, if the test has shown it."""
        return channel.lag_time if self.is_determined(channel) else self.ramp_time

    def size_by_peaks(self) -> None:
        """Take each channel's largest response for its effect, where none has a lasting one."""
        for (i, j), channel in self.channels.items():
            seen = channel.step.values[channel.step.times <= self.duration]
            self.effects[i, j] = np.abs(seen).max() * self.spans[j]
        self.steady_effects, self.sizes = self.effects, self.effects[:, : self.m].max(axis=1)

    def main_channel(self, output: int) -> ChannelFit:
        """That of the input which moves the output most."""
        return self.channels[output, int(np.argmax(np.abs(self.steady_effects[output, : self.m])))]

    def pace(self, output: int) -> float:
        """How fast the loop should be: in half of the lags, and no faster than the dead time
        with any inverse response."""
        channel = self.main_channel(output)
        if channel.integrator:
            return max(2 * (channel.delay + channel.lag_time), self.ramp_time / 2)
        return max(self.lag_time(channel) / 2, channel.delay - min([0, *channel.leads]))

    def settling(self, outputs: Indices) -> float:
        """How long the inputs take to show their whole effect on these outputs."""
        times = [4 * self.pace(i) + self.main_channel(i).delay for i in outputs]
        for (i, j), channel in self.channels.items():
            if i in outputs and j < self.m and abs(self.effects[i, j]) > 0.05 * self.sizes[i]:
                times.append(channel.delay + 3 * self.lag_time(channel))
        return max(times)
