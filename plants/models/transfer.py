"""The `transfer` model: a matrix of continuous transfer functions with exact dead time."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import zip_longest
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ..arrays import Array
from ..channels import ByChannel, changes_in_the_loop, each_channel, moved_channels, sample_channels
from ..discrete import Lti
from ..dynamics import ChannelSize, LinearDynamics
from ..fields import Factors, Flag, NonNegative, Number
from ..members.base import Members
from ..members.channels import ChannelMembers, Term
from ..members.shapes import continuous_shapes
from ..realisation import Path, Placed, assemble, companion, sample_path
from ..settings import SettingError, Settings
from ..signals import Signals
from ..system import System
from ..uncertainty import Move, RealParameter, require_proper


class Channel(Settings):
    """gain * (lead s + 1)... / (lag s + 1)... / s, or gain * num / den, after a dead time."""

    gain: Number | None = None
    """The steady-state gain; of an integrator, the slope. With `num` and `den`, a factor."""
    lags: Factors = Field(default_factory=list)
    """Time constants. A negative one is an unstable pole."""
    leads: Factors = Field(default_factory=list)
    """Time constants of the numerator. A negative one gives an inverse response."""
    integrator: Flag = False
    """Whether the channel integrates."""
    num: Factors | None = None
    """The numerator in s, highest power first."""
    den: Factors | None = None
    """The denominator."""
    delay: NonNegative = 0.0
    """The dead time, which need not be a whole number of samples."""

    @model_validator(mode="before")
    @classmethod
    def _accept_a_gain(cls, given: Any) -> Any:
        return {"gain": given} if isinstance(given, int | float) else given

    @model_validator(mode="after")
    def _be_one_form(self) -> Self:
        if self.num is None and self.den is None:
            if self.gain is None:
                raise SettingError("a channel needs a gain, or num and den.")
            if np.count_nonzero(self.leads) > np.count_nonzero(self.lags) + self.integrator:
                raise SettingError("there are more leads than lags. Add a fast lag.", "leads")
        elif self.num is None or self.den is None:
            raise SettingError("num and den go together. Add the other one.")
        else:
            require_proper(self.num, self.den)
            for key in ("lags", "leads", "integrator"):
                if getattr(self, key):
                    raise SettingError("this cannot go with num and den. Multiply it in.", key)
        return self

    def __hash__(self) -> int:
        return hash((self.gain, self.delay, *self.lags, *(self.den or ())))

    def continuous(self) -> Lti:
        """The channel without its delay. A chain of first-order sections keeps each pole exact."""
        gain = self.factor
        if self.num is not None and self.den is not None:
            return Lti.static(np.array([[gain]])).then(companion(self.num, self.den))
        # Each section is (lead s + 1) / (lag s + level), and `signal` is its input from (x, v).
        dens = [(lag, 1.0) for lag in self.lags if lag] + [(1.0, 0.0)] * self.integrator
        n, leads = len(dens), [lead for lead in self.leads if lead]
        AB, signal = np.zeros((n, n + 1)), gain * np.eye(1, n + 1, n)
        for k, (lag, level) in enumerate(dens):
            through = leads[k] / lag if k < len(leads) else 0.0
            AB[k] = (1 / lag - through * (level / lag)) * signal[0]
            signal *= through
            AB[k, k], signal[0, k] = -level / lag, 1.0
        return Lti(AB[:, :n], AB[:, n:], signal[:, :n], signal[:, n:])

    def unit(self, lags: Sequence[float] | Array) -> Lti:
        """The same with these lags, and with 1 for `gain`."""
        return self.model_copy(update={"gain": 1.0, "lags": list(lags)}).continuous()

    @property
    def factor(self) -> float:
        """`gain`, or 1 if it is left out."""
        return 1.0 if self.gain is None else self.gain

    @property
    def unit_gain(self) -> float:
        """The low-frequency gain for a factor of 1."""
        if self.num is None or self.den is None:
            return 1.0
        if not any(self.num):
            raise SettingError("this channel's num is zero. Write it with gain: 0 instead.")
        return float(np.trim_zeros(self.num, "b")[-1] / np.trim_zeros(self.den, "b")[-1])

    @property
    def size(self) -> ChannelSize:
        """Its gain, lags and dead time. The lags in a denominator are not listed."""
        gain = self.factor * self.unit_gain if any(self.num or [1]) else 0.0
        has_poles = len(np.trim_zeros(np.array(self.den or [1.0]))) > 1
        return ChannelSize(gain, None if has_poles else self.lags, self.delay)

    def with_more_gain(self, change: float) -> Self:
        """The channel with its low-frequency gain raised by `change`."""
        return self.model_copy(update={"gain": self.factor + change / self.unit_gain})

    def with_longer_lags(self, changes: list[float]) -> Self:
        """The channel with `changes` added to its first lags."""
        if len(changes) > len(self.lags):
            raise SettingError(f"the model's channel lists only {len(self.lags)} lags.")
        lags = [lag + change for lag, change in zip_longest(self.lags, changes, fillvalue=0.0)]
        return self.model_copy(update={"lags": lags})

    def with_more_delay(self, change: float) -> Self:
        """The channel with `change` added to its dead time."""
        return self.model_copy(update={"delay": self.delay + change})


@lru_cache(maxsize=8192)
def _sampled(channel: Channel, period: float) -> Path:
    """Kept, since the members of an uncertainty set have most of their channels in common."""
    with np.errstate(over="ignore", invalid="ignore"):
        return sample_path(channel.continuous(), channel.delay, period)


def _moved(channel: Channel, stated: Channel, key: str, change: Any, value: float) -> Channel:
    if key == "gains":
        return channel.with_more_gain(value * change)
    if key == "lags":
        return channel.with_longer_lags([value * lag for lag in change])
    return channel.with_more_delay(value * change)


class Transfer(LinearDynamics):
    """Transfer functions from each input and disturbance to each output."""

    movable: ClassVar = ("gains", "lags", "delays")
    linear_keys: ClassVar = ("gains",)

    type: Literal["transfer"] = "transfer"
    channels: ByChannel[Channel]
    """`channels[output][source]`. A missing channel is zero."""

    def discretise(self, signals: Signals, sample: float, steps: int = 1) -> System:
        return sample_channels(signals, self.channels, lambda c: _sampled(c, sample * steps))

    def moved(self, signals: Signals, sample: float, moves: Sequence[Move]) -> Self:
        return self.model_copy(update={"channels": moved_channels(self.channels, moves, _moved)})

    def members(
        self, signals: Signals, sample: float, steps: int, parameters: Mapping[str, RealParameter]
    ) -> Members:
        return self.mixed_members(signals, sample * steps, parameters, np.eye(len(signals.y)))

    def channel_sizes(self, signals: Signals, sample: float) -> dict[str, dict[str, ChannelSize]]:
        return {y: {v: c.size for v, c in row.items()} for y, row in self.channels.items()}

    def mixed_members(
        self, signals: Signals, period: float, parameters: Mapping[str, RealParameter], mix: Array
    ) -> Members:
        """The members, if the channels reach the outputs through the matrix `mix`."""
        terms, units = [], []
        for output, source, changes in changes_in_the_loop(signals, parameters):
            channel = self.channels[output][source]
            gains = changes.get("gains", {})
            terms.append(
                Term(
                    signals.channel(output, source),
                    channel.factor,
                    channel.lags,
                    channel.delay,
                    jumps="delays" in changes and bool(channel.unit(channel.lags).D.any()),
                    gain_changes={name: gain / channel.unit_gain for name, gain in gains.items()},
                    lag_changes=changes.get("lags", {}),
                    delay_changes=changes.get("delays", {}),
                )
            )
            units.append(channel.unit)
        shapes = continuous_shapes(units, period)
        return ChannelMembers(terms, shapes, parameters, mix, len(signals.u), period)

    def on_shared_states(
        self, members: Sequence[Self], signals: Signals, sample: float, steps: int
    ) -> tuple[System, Array]:
        # Each channel has a gain of 1 and an output of its own, and each member mixes those.
        paths: list[Placed] = []
        rows, gains = [], []
        for output, source, channel in each_channel(self.channels):
            path = _sampled(channel.model_copy(update={"gain": 1.0}), sample * steps)
            stated = [member.channels[output][source].factor for member in members]
            for row, column in signals.channel(output, source):
                paths.append((len(paths), column, path))
                rows.append(row)
                gains.append(stated)
        system = assemble(paths, len(rows), len(signals.v))
        mixing = np.zeros((len(members), len(signals.y), len(rows)))
        mixing[:, rows, np.arange(len(rows))] = np.transpose(gains)
        return system, np.array([system.state_gain(each) for each in mixing])

    def check_uncertainty(self, signals: Signals, parameters: Mapping[str, RealParameter]) -> None:
        room = {
            (key, output, source): np.abs(channel.lags if key == "lags" else [channel.delay])
            for output, source, channel in each_channel(self.channels)
            for key in ("lags", "delays")
        }
        for name, parameter in parameters.items():
            for key in ("lags", "delays"):
                for output, source, change in each_channel(getattr(parameter, key)):
                    left = room[key, output, source][: np.size(change)]
                    left -= np.abs(change) * min(-parameter.least, 1.0)
                    if np.any(
                        (left <= 0 if key == "lags" else left < -1e-12) & np.not_equal(change, 0)
                    ):
                        problem = "this takes the model's value past zero. Make it smaller."
                        raise SettingError(problem, name, key, output, source)
