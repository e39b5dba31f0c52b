"""The `fir` model: impulse or step response coefficients."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from ..arrays import Array
from ..channels import ByChannel, changes_in_the_loop, each_channel, moved_channels, sample_channels
from ..dynamics import ChannelSize, LinearDynamics
from ..fields import Flag, Positive, Vector
from ..members.base import Members
from ..members.channels import ChannelMembers, Term
from ..members.shapes import fixed_shapes
from ..realisation import Path, require_memory
from ..settings import SettingError, Settings
from ..signals import Signals
from ..system import System, require_dense
from ..uncertainty import Move, RealParameter


class Response(Settings):
    """One channel's response at 1, 2, 3, ... intervals after its cause."""

    impulse: Vector | None = None
    """The response to a unit pulse that lasts one interval."""
    step: Vector | None = None
    """The response to a unit step. The last value holds from then on, unless it is a ramp."""
    ramp: Flag = False
    """Whether the step response goes on at its last slope, as a level does."""
    interval: Positive | None = None
    """The time between coefficients, across which the step response is straight.
    Left out: the sample time."""

    @model_validator(mode="after")
    def _be_one_form(self) -> Self:
        if (self.impulse is None) == (self.step is None) or not (self.impulse or self.step):
            raise SettingError("give a list of coefficients, either as impulse or as step.")
        if self.ramp and self.coefficients()[-1] == 0:
            raise SettingError(
                "a ramp goes on at its last slope, and that is zero here. End the coefficients "
                "where the response still rises or falls, or remove ramp.",
                "ramp",
            )
        return self

    def coefficients(self) -> Array:
        """The impulse response."""
        return np.array(self.impulse) if self.step is None else np.diff(self.step, prepend=0.0)

    def path(self, sample: float, steps: int) -> Path:
        """The channel at a period of `steps` samples."""
        impulse = self.coefficients()
        stride = steps * (1.0 if self.interval is None else sample / self.interval)
        require_memory(len(impulse) / stride)
        periods = max(math.ceil(len(impulse) / stride - 1e-9), 1)
        slope = float(impulse[-1]) * self.ramp
        if self.interval is None and not self.ramp:  # sums keep small coefficients exact
            return Path(np.add.reduceat(impulse, np.arange(0, len(impulse), steps)))
        times, known = np.arange(periods + 1) * stride, np.arange(len(impulse) + 1)
        response = np.interp(times, known, np.cumsum([0.0, *impulse]))
        taps = np.diff(response + slope * np.maximum(times - len(impulse), 0.0))
        if not slope:
            return Path(taps)
        # A level sums its changes, so it stays where it is when the plant's gains change.
        changes = np.diff(taps, prepend=0.0, append=slope * stride)
        return Path(np.zeros(0), np.ones((1, 1)), np.ones(1), changes[None])

    def change(self, key: str, change: Any, sample: float) -> Array:
        """What one key of a real parameter adds to the impulse response."""
        impulse = self.coefficients()
        if key == "impulse":
            return np.asarray(np.pad(change, (0, max(len(impulse) - len(change), 0))))
        if not (gain := self.gain(sample)):
            raise SettingError("this channel's gain is zero, so it cannot be scaled. Use impulse.")
        return np.asarray(impulse * change / gain)

    def with_more(self, change: Array) -> "Response":
        """The channel with `change` added to its impulse response. A ramp's last entries go on."""
        length = max(len(self.coefficients()), len(change))
        own, added = (
            np.pad(part, (0, length - len(part)), "edge" if self.ramp else "constant")
            for part in (self.coefficients(), change)
        )
        return self.model_copy(update={"impulse": (own + added).tolist(), "step": None})

    def gain(self, sample: float) -> float:
        """The steady-state gain; of a ramp, the slope in a unit of time."""
        impulse = self.coefficients()
        gain = impulse[-1] if self.ramp else impulse.sum()
        if abs(gain) <= 1e-12 * np.abs(impulse).sum():
            return 0.0
        return float(gain / (self.interval or sample) if self.ramp else gain)


class Fir(LinearDynamics):
    """Responses as lists of coefficients."""

    movable: ClassVar = ("gains", "impulse")
    linear_keys: ClassVar = movable

    type: Literal["fir"] = "fir"
    channels: ByChannel[Response]
    """`channels[output][source]`. A missing channel is zero."""

    def discretise(self, signals: Signals, sample: float, steps: int = 1) -> System:
        return sample_channels(signals, self.channels, lambda each: each.path(sample, steps))

    def moved(self, signals: Signals, sample: float, moves: Sequence[Move]) -> Self:
        def move(channel: Response, stated: Response, key: str, by: Any, value: float) -> Response:
            return channel.with_more(value * stated.change(key, by, sample))

        return self.model_copy(update={"channels": moved_channels(self.channels, moves, move)})

    def members(
        self, signals: Signals, sample: float, steps: int, parameters: Mapping[str, RealParameter]
    ) -> Members:
        terms, paths = [], []
        for output, source, changes in changes_in_the_loop(signals, parameters):
            channel = self.channels[output][source]
            for key, name, change in each_channel(changes):
                alone = {"impulse": channel.change(key, change, sample).tolist(), "step": None}
                paths.append(channel.model_copy(update=alone).path(sample, steps))
                terms.append(Term(signals.channel(output, source), gain_changes={name: 1.0}))
        outputs, m = np.eye(len(signals.y)), len(signals.u)
        return ChannelMembers(terms, fixed_shapes(paths), parameters, outputs, m, sample * steps)

    def channel_sizes(self, signals: Signals, sample: float) -> dict[str, dict[str, ChannelSize]]:
        return {
            output: {source: ChannelSize(own.gain(sample)) for source, own in row.items()}
            for output, row in self.channels.items()
        }

    def on_shared_states(
        self, members: Sequence[Self], signals: Signals, sample: float, steps: int
    ) -> tuple[System, Array]:
        if not any(response.ramp for _, _, response in each_channel(self.channels)):
            return super().on_shared_states(members, signals, sample, steps)
        # A delay line for each source, whose last state sums all older values.
        systems = [member.discretise(signals, sample, steps) for member in members]
        length, sources = max(system.depth for system in systems) + 1, np.eye(len(signals.v))
        require_dense(length * len(sources), "a robust plan", "Use the qp optimizer.")
        line = np.eye(length, k=-1)
        line[-1, -1] = 1.0
        impulses = np.diff([system.step_response(length) for system in systems], axis=1, prepend=0)
        C = impulses.transpose(0, 2, 3, 1).reshape(len(members), len(signals.y), -1)
        return System(np.kron(sources, line), np.kron(sources, np.eye(length, 1)), C[0]), C
