"""Named signals with their operating points and limits, and the arrays that they stand for."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Generic, Self, TypeVar

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from .arrays import Array, Indices
from .fields import Count, Flag, Limit, Name, NonNegative, Number, Positive, Text, Values
from .settings import SettingError, Settings, Shared, unknown, within

MAX_ELEMENTS, MAX_SIGNALS = 2000, 4000


class Signal(Settings):
    """What every signal has."""

    nominal: Values = 0.0
    """The operating point. Models work in deviations from it, and the loop starts there."""
    unit: Text = ""
    """Shown in figures and tables. Nothing is converted."""
    count: Annotated[Count, Field(le=MAX_ELEMENTS)] | None = None
    """Makes the signal a vector, with elements `NAME[1]` to `NAME[count]`.

    The name then stands for all elements, and a named element's value wins over it. A channel
    between two vectors pairs their elements, and an element's own channel adds to that.
    """


class Limited(Signal):
    """A signal with limits."""

    min: Limit | None = None
    """The lower limit: hard for an input, met whenever it can be for an output."""
    max: Limit | None = None
    """The upper limit."""

    @model_validator(mode="after")
    def _order_limits(self) -> Self:
        require_ordered(*self.limits)
        return self

    @property
    def limits(self) -> tuple[float, float]:
        """The lower and the upper limit, infinite where there is none."""
        return _ends(self.min, self.max)


def _ends(lower: float | None, upper: float | None) -> tuple[float, float]:
    return -math.inf if lower is None else lower, math.inf if upper is None else upper


def require_ordered(lower: float, upper: float) -> None:
    """Refuse limits that leave no room for a value."""
    if lower > upper or lower == math.inf or upper == -math.inf:
        raise SettingError(f"min {lower:g} is not below max {upper:g}. Swap or widen them.", "min")


class Input(Limited):
    """A manipulated variable."""

    max_move: Positive | None = None
    """The hard limit on one move, either way."""
    max_move_up: Positive | None = None
    """That on a move up, if it differs."""
    max_move_down: Positive | None = None
    """The size of that on a move down, if it differs."""
    max_difference: Positive | None = None
    """The hard limit on the difference between neighbouring elements of a vector."""

    @model_validator(mode="after")
    def _start_within_limits(self) -> Self:
        nominal = np.atleast_1d(self.nominal)
        lower, upper = self.limits
        if np.any((nominal < lower) | (nominal > upper)):
            raise SettingError(
                "the loop starts at the nominal value (0 if left out), which lies outside the "
                f"limits {lower:g} to {upper:g}. Set nominal within them.",
                "nominal",
            )
        if self.max_difference is None:
            return self
        if self.count is None:
            raise SettingError("only a vector has neighbours. Add count.", "max_difference")
        if np.any(np.abs(np.diff(nominal)) > self.max_difference):
            raise SettingError("neighbours differ by more than max_difference.", "nominal")
        return self


class Disturbance(Signal):
    """An input of the plant that no controller can move."""

    measured: Flag = False
    """Whether the controllers see it, and so feed it forward."""
    noise: NonNegative = 0.0
    """The standard deviation of a random part, which adds to its value in a run.

    That part starts at 0, and is the same for every controller. A preview takes it to stay.
    """
    noise_time: NonNegative = 0.0
    """The correlation time of that part. With 0 it is white."""

    @model_validator(mode="after")
    def _need_noise(self) -> Self:
        if self.noise_time and "noise" not in self.model_fields_set:
            raise SettingError("nothing is random here. Add noise, or remove this.", "noise_time")
        return self


class Output(Limited):
    """A controlled or measured variable, and its sensor."""

    setpoint: Values | None = None
    """Where to hold the output. Without one it is only kept within its limits."""
    rank: Count = 1
    """Limits and setpoints of a higher rank number are given up first."""
    response_time: Positive | None = None
    """The time constant of a path from here to its reference, along which `qp` and `peak` aim."""
    noise: NonNegative = 0.0
    """The standard deviation of the sensor's white noise."""
    measured: Flag = True
    """Without a sensor, the output is controlled through the model alone."""
    period: Positive | None = None
    """The time between readings, a whole number of samples. Left out: every sample."""
    delay: NonNegative = 0.0
    """The time that a reading takes to arrive, a whole number of samples."""

    @model_validator(mode="after")
    def _need_a_sensor(self) -> Self:
        for key in ("noise", "period", "delay"):
            if getattr(self, key) and not self.measured:
                raise SettingError("an unmeasured output has no sensor. Remove this key.", key)
        return self


class Constraint(Settings):
    """A hard limit on a weighted sum of inputs, in their engineering units.

    The target layer and the MPC optimizers plan for it. Any other move is replaced by the nearest
    that meets it. The inputs' own limits and manual values come first. If they break the sum, the
    other inputs regain it as fast as they may, with the event `limit_infeasible`.
    """

    terms: dict[Name, Number] = Field(min_length=1)
    """The factor on each input. That on a vector is on each of its elements."""
    min: Number | None = None
    """The least that the sum may be."""
    max: Number | None = None
    """The most that it may be."""

    @model_validator(mode="after")
    def _limit_something(self) -> Self:
        if self.min is None and self.max is None:
            raise SettingError("this limits nothing. Add min or max.")
        if not any(self.terms.values()):
            raise SettingError("every factor is 0. Give an input another.", "terms")
        require_ordered(*self.limits)
        return self

    @property
    def limits(self) -> tuple[float, float]:
        """The lower and the upper limit, infinite where there is none."""
        return _ends(self.min, self.max)


S = TypeVar("S", bound=Signal)


class SignalSet(Generic[S]):
    """Signals of one kind, with each vector spread into its elements."""

    def __init__(self, kind: str, declared: Mapping[str, S]) -> None:
        self.kind = kind
        self.declared = declared
        self.names: list[str] = []
        self.elements: list[S] = []
        self._positions: dict[str, Indices] = {}
        self._fields: dict[tuple[str, float], Array] = {}
        for name, signal in declared.items():
            names = element_names(name, signal)
            positions = np.arange(len(names)) + len(self.names)
            self._positions |= dict(zip(names, positions[:, None], strict=True))
            self._positions[name] = positions
            self.names += names
            self.elements += [signal] * len(names)
        self.nominal = self.field("nominal")

    def __len__(self) -> int:
        return len(self.names)

    def __contains__(self, name: str) -> bool:
        return name in self._positions

    def select(self, name: str) -> Indices:
        """The positions of a signal, or of one element such as `profile[3]`."""
        if name not in self._positions:
            known = self.names if name.endswith("]") else self.declared
            raise SettingError(unknown(self.kind, name, known), name)
        return self._positions[name]

    def field(self, key: str, missing: float = math.nan) -> Array:
        """The setting `key` of every element, with `missing` where it is left out."""
        if (key, missing) not in self._fields:
            values = np.full(len(self), float(missing))
            for name, signal in self.declared.items():
                if (value := getattr(signal, key, None)) is not None:
                    with within(name, key):
                        values[self.select(name)] = fitted(value, signal.count or 1)
            self._fields[key, missing] = values
        return self._fields[key, missing].copy()

    def spread(self, given: float | Mapping[str, Any], missing: float | Array = 0.0) -> Array:
        """One value for each element, from one number for all or from a mapping by name."""
        if not isinstance(given, Mapping):
            return np.full(len(self), float(given))
        values = np.zeros(len(self)) + missing
        # Whole vectors go first, so that a named element wins whatever the order.
        for name in sorted(given, key=lambda name: name not in self.declared):
            positions = self.select(name)
            with within(name):
                values[positions] = fitted(given[name], len(positions))
        return values

    @property
    def lower(self) -> Array:
        """The declared lower limits."""
        return self.field("min", -math.inf)

    @property
    def upper(self) -> Array:
        """The declared upper limits."""
        return self.field("max", math.inf)


def element_names(name: str, signal: Signal) -> list[str]:
    """The names of a signal's elements; a scalar has only its own."""
    if signal.count is None:
        return [name]
    return [f"{name}[{number}]" for number in range(1, signal.count + 1)]


def fitted(value: Any, count: int) -> Array:
    """One value for each of `count` elements."""
    values = np.atleast_1d(np.array(value, dtype=float))
    if len(values) not in (1, count):
        wanted = "one number" if count == 1 else f"one number or {count}"
        raise SettingError(f"expected {wanted}, but found {len(values)}.")
    return values if len(values) == count else values.repeat(count)


_MayBeBare = BeforeValidator(lambda given: {} if given is None else given)


class Signals(Shared, Settings):
    """All signals of a loop. Arrays follow the order in which they are given."""

    inputs: dict[Name, Annotated[Input, _MayBeBare]] = Field(min_length=1)
    """The manipulated variables."""
    disturbances: dict[Name, Annotated[Disturbance, _MayBeBare]] = Field(default_factory=dict)
    """The other inputs of the plant."""
    outputs: dict[Name, Annotated[Output, _MayBeBare]] = Field(min_length=1)
    """The controlled and measured variables."""
    constraints: dict[Name, Constraint] = Field(default_factory=dict, max_length=MAX_ELEMENTS)
    """Hard limits on sums of inputs, by name."""

    @model_validator(mode="after")
    def _keep_names_apart(self) -> Self:
        taken: set[str] = set()
        count = 0
        for section in ("inputs", "disturbances", "outputs"):
            for name, signal in getattr(self, section).items():
                names = {name, *element_names(name, signal)}
                if names & taken:
                    raise SettingError("another signal has this name. Rename one.", section, name)
                taken |= names
                count += signal.count or 1
                if count > MAX_SIGNALS:
                    problem = f"a loop may have {MAX_SIGNALS} signals. Remove some."
                    raise SettingError(problem, section, name)
            with within(section):
                SignalSet(section, getattr(self, section)).field("setpoint")
        return self

    @model_validator(mode="after")
    def _start_within_constraints(self) -> Self:
        for name, constraint in self.constraints.items():
            if name in self.v or name in self.y:
                raise SettingError("a signal has this name. Rename one.", "constraints", name)
            with within("constraints", name, "terms"):
                terms = self.u.spread(constraint.terms) * self.u.nominal
            (lower, upper), total = constraint.limits, terms.sum()
            if max(lower - total, total - upper) > 1e-12 * np.abs(terms).sum():
                raise SettingError(
                    f"the loop starts at the nominal inputs, whose sum {total:g} lies outside the "
                    f"limits {lower:g} to {upper:g}. Change those, or the inputs' nominal values.",
                    "constraints",
                    name,
                )
        return self

    @cached_property
    def u(self) -> SignalSet[Input]:
        """The inputs."""
        return SignalSet("input", self.inputs)

    @cached_property
    def d(self) -> SignalSet[Disturbance]:
        """The disturbances."""
        return SignalSet("disturbance", self.disturbances)

    @cached_property
    def y(self) -> SignalSet[Output]:
        """The outputs."""
        return SignalSet("output", self.outputs)

    @cached_property
    def v(self) -> SignalSet[Signal]:
        """All that drives the plant: the inputs, then the disturbances."""
        return SignalSet("input or disturbance", {**self.inputs, **self.disturbances})

    @cached_property
    def uy(self) -> SignalSet[Limited]:
        """All that can have limits and costs: the inputs, then the outputs."""
        return SignalSet("input or output", {**self.inputs, **self.outputs})

    @property
    def move_limits(self) -> Array:
        """The size of each input's largest move: a row for down, and one for up."""
        either = self.u.field("max_move", math.inf)
        own = np.array([self.u.field("max_move_down"), self.u.field("max_move_up")])
        return np.where(np.isnan(own), either, own)

    @property
    def has_random_loads(self) -> bool:
        """Whether a disturbance has a random part."""
        return any(signal.noise for signal in self.disturbances.values())

    @property
    def is_noisy(self) -> bool:
        """Whether a disturbance or a sensor has noise."""
        return self.has_random_loads or any(signal.noise for signal in self.outputs.values())

    def channel(self, output: str, source: str) -> list[tuple[int, int]]:
        """The (output, source) positions of a channel. Equal vectors pair element by element."""
        rows = self.y.select(output)
        with within(output):
            columns = self.v.select(source)
        if len(rows) != len(columns) and 1 not in (len(rows), len(columns)):
            raise SettingError(
                f"a channel cannot pair {len(columns)} elements with {len(rows)}. "
                "Give the vectors one count, or name single elements.",
                output,
                source,
            )
        return [(int(row), int(column)) for row, column in np.broadcast(rows, columns)]
