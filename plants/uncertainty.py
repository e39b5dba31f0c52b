"""How wrong the model may be: real parameters, and weighted blocks at the inputs or outputs."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from .channels import ByChannel
from .discrete import Lti
from .fields import Factors, Matrix, Name, NonNegative, Number, Vector
from .realisation import companion
from .settings import SettingError, Settings


def require_proper(num: list[float], den: list[float]) -> None:
    """Refuse a ratio of polynomials that no causal system has."""
    if not any(den):
        raise SettingError("the denominator is zero. Give it a coefficient.", "den")
    if len(np.trim_zeros(num, "f")) > len(np.trim_zeros(den, "f")):
        raise SettingError("num is of higher order than den. Add a fast lag to den.", "num")


class RealParameter(Settings):
    """One real number in [-1, 1]. Each key gives the change that the value 1 makes.

    The changes of all parameters add.
    """

    gains: ByChannel[Number] | None = None
    """The change of each channel's gain, by output and source.

    It scales a `fir` channel's whole response. The gain of a ramp is its slope.
    """
    lags: ByChannel[Vector] | None = None
    """The change of a `transfer` channel's lags, from the first on."""
    delays: ByChannel[Number] | None = None
    """The change of a `transfer` channel's dead time."""
    impulse: ByChannel[Vector] | None = None
    """The change of a `fir` channel's impulse response."""
    A: Matrix | None = None
    """The change of a `state_space` model's A."""
    B: Matrix | None = None
    """The change of its B."""
    C: Matrix | None = None
    """The change of its C."""

    @model_validator(mode="after")
    def _move_something(self) -> Self:
        if not self.moves(1.0):
            raise SettingError("this parameter changes nothing. Give it gains, for instance.")
        return self

    @property
    def least(self) -> float:
        """Lower values do no more than this one."""
        return -math.inf

    def moves(self, value: float) -> "list[Move]":
        """What the parameter does at `value`."""
        changes = ((key, getattr(self, key)) for key in RealParameter.model_fields)
        return [Move(key, change, max(value, self.least)) for key, change in changes if change]


class Move(NamedTuple):
    """One key of a real parameter, and the value that the parameter takes."""

    key: str
    change: Any
    value: float


class ChannelErrors(Settings):
    """An independent real parameter for each stated key, on every channel from an input.

    They are named like `model_error/top/reflux/gain`. Under `plant`, `model_error: 1` sets all that
    are not named themselves. A `fir` model takes only `gain`, and a `state_space` model none.
    """

    gain: NonNegative | None = None
    """The share by which each gain may be wrong: 0.2 for 20%."""
    lag: Annotated[NonNegative, Field(lt=1)] | None = None
    """The share by which each channel's lags may be wrong, all of them together."""
    delay: NonNegative | None = None
    """The time by which each dead time may be wrong. It never falls below 0."""
    outputs: Annotated[list[Name], Field(min_length=1)] | None = None
    """Only the channels to these outputs. Left out: to all."""
    sources: Annotated[list[Name], Field(min_length=1)] | None = None
    """Only the channels from these inputs or disturbances. Left out: from all inputs."""

    @model_validator(mode="after")
    def _state_something(self) -> Self:
        if self.gain is None and self.lag is None and self.delay is None:
            raise SettingError("this states no error. Give it gain, lag or delay.")
        return self


class EachChannel(Settings):
    """The same errors on many channels, such as every gain within 20%."""

    each: ChannelErrors
    """How wrong each channel may be."""

    @model_validator(mode="before")
    @classmethod
    def _keep_the_keys_inside(cls, given: Any) -> Any:
        for key in given if isinstance(given, Mapping) else ():
            if key in ChannelErrors.model_fields:
                raise SettingError("this key belongs inside each. Move it there.", key)
        return given


class Weight(Settings):
    """A stable transfer function in s, with the highest power first."""

    num: Factors
    """The numerator."""
    den: Factors = [1.0]  # noqa: RUF012
    """The denominator."""

    @model_validator(mode="before")
    @classmethod
    def _accept_a_number(cls, given: Any) -> Any:
        return {"num": [given]} if isinstance(given, int | float) else given

    @model_validator(mode="after")
    def _be_proper(self) -> Self:
        require_proper(self.num, self.den)
        return self

    def discretise(self, sample: float) -> Lti:
        """The weight by Tustin's rule, which keeps it stable and keeps its range of sizes."""
        s = companion(self.num, self.den)
        inverse = np.linalg.inv(np.eye(len(s.A)) - s.A * sample / 2)
        B = inverse @ s.B * sample
        return Lti(2 * inverse - np.eye(len(s.A)), B, s.C @ inverse, s.D + s.C @ B / 2)


class WeightedBlock(Settings):
    """Multiplicative uncertainty I + weight * Delta, for any stable Delta of size at most 1."""

    at: Literal["inputs", "outputs"]
    """Where it acts."""
    weight: Weight
    """The relative error at each frequency: a number, or `num` and `den`."""
    structure: Literal["diagonal", "full", "repeated_real", "repeated_complex"] = "diagonal"
    """Whether each signal has its own error, they mix, or all share one.

    `full` mixes signals in their engineering units, so it suits signals of one kind.
    """

    @model_validator(mode="after")
    def _be_stable(self) -> Self:
        if np.any(np.roots(self.weight.den).real >= 0):
            raise SettingError("the weight must be stable. Move its poles left.", "weight", "den")
        return self


def _kind(entry: Any) -> str:
    if isinstance(entry, EachChannel) or (isinstance(entry, Mapping) and "each" in entry):
        return "<each>"
    if isinstance(entry, Mapping):
        return "<block>" if WeightedBlock.model_fields.keys() & entry.keys() else "<parameter>"
    return "<block>" if isinstance(entry, WeightedBlock) else "<parameter>"


Uncertainty = dict[
    Name,
    Annotated[
        Annotated[RealParameter, Tag("<parameter>")]
        | Annotated[WeightedBlock, Tag("<block>")]
        | Annotated[EachChannel, Tag("<each>")],
        Discriminator(_kind),
    ],
]
