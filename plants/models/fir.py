"""The `fir` model: impulse or step response coefficients."""

from collections.abc import Sequence
from itertools import zip_longest
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from ..arrays import Array
from ..channels import ByChannel, each_channel, modelled_channel, sample_channels
from ..discrete import Discrete
from ..dynamics import LinearDynamics
from ..fields import Vector
from ..realisation import Path
from ..settings import SettingError, Settings, within
from ..signals import Signals
from ..uncertainty import Move


class Response(Settings):
    """One channel's response at 1, 2, 3, ... samples after its cause."""

    impulse: Vector | None = None
    """The response to a unit pulse that lasts one sample."""
    step: Vector | None = None
    """The response to a unit step. The last value holds from then on."""

    @model_validator(mode="after")
    def _be_one_form(self) -> Self:
        if (self.impulse is None) == (self.step is None) or not (self.impulse or self.step):
            raise SettingError("give a list of coefficients, either as impulse or as step.")
        return self

    def coefficients(self) -> Array:
        """The impulse response."""
        return np.array(self.impulse) if self.step is None else np.diff(self.step, prepend=0.0)


class Fir(LinearDynamics):
    """Finite responses, one coefficient for each step of the sample time."""

    movable: ClassVar = ("gains", "impulse")

    type: Literal["fir"] = "fir"
    channels: ByChannel[Response]
    """`channels[output][source]`. A missing channel is zero."""

    def discretise(self, signals: Signals, sample: float, steps: int = 1) -> Discrete:
        def path_of(response: Response) -> Path:
            impulse = response.coefficients()
            per_period = np.add.reduceat(impulse, np.arange(0, len(impulse), steps))
            return Path.of_taps(dict(enumerate(per_period.tolist(), start=1)))

        return sample_channels(signals, self.channels, path_of)

    def moved(self, signals: Signals, moves: Sequence[Move]) -> Self:
        channels = {output: dict(row) for output, row in self.channels.items()}
        for key, table, value in moves:
            for output, source, change in each_channel(table):
                with within(key):
                    impulse = modelled_channel(channels, output, source).coefficients()
                if key == "gains":
                    with within(key, output, source):
                        change = _scaled_to_gain(self.channels[output][source], change)
                pairs = zip_longest(impulse, change, fillvalue=0.0)
                channels[output][source] = Response(impulse=[h + value * dh for h, dh in pairs])
        return self.model_copy(update={"channels": channels})


def _scaled_to_gain(response: Response, gain: float) -> Array:
    impulse = response.coefficients()
    if abs(impulse.sum()) <= 1e-12 * np.abs(impulse).sum():
        raise SettingError("this channel's gain is zero, so it cannot be scaled. Use impulse.")
    return np.asarray(impulse * gain / impulse.sum())
