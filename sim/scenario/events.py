"""What a scenario can make happen, and when."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, WithJsonSchema, field_validator, model_validator

from ...plants.fields import (
    LIST,
    MAPPING,
    SINGLE,
    Flag,
    Limit,
    Name,
    NonNegative,
    Number,
    Positive,
    Vector,
    Weights,
    by_shape,
)
from ...plants.sensors import SensorState
from ...plants.settings import SettingError, Settings
from ...plants.valves import ValveState

SCHEDULED = ("setpoint", "disturbance", "offset")
"""The keys whose values can step, ramp or follow a profile."""

Interpolation = Literal["linear", "hold"]


class FileOptions(Settings):
    """A file of numbers. The other keys settle what the file itself leaves open."""

    file: Name
    """A CSV, text or xlsx file, relative to the scenario."""
    encoding: Name | None = None
    """Such as cp1252."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    sheet: Name | None = None
    """The sheet of a workbook."""


class ProfileFile(FileOptions):
    """A profile in a file, which is read when the scenario is loaded."""

    time: Name | int = 1
    """The column of times, by name or by number.

    Date-time stamps, and times under a header such as `t (s)`, are converted to `time.unit`.
    """
    column: Name | int | None = None
    """The column of values. Left out: the one named like the signal, or the only other one."""
    interpolation: Interpolation = "linear"
    """Between two rows: a straight line, or the earlier value."""
    day_first: Flag | None = None
    """Whether 01/02/2024 is the first of February."""


class Profile(Settings):
    """Values at times counted from the event. The last one holds, until a later event."""

    times: Vector
    """Never falling. A time given twice makes a jump."""
    values: Vector
    """One for each time."""
    interpolation: Interpolation = "linear"
    """Between two times: a straight line, or the earlier value."""

    @model_validator(mode="after")
    def _be_a_function_of_time(self) -> Self:
        if not self.times or len(self.times) != len(self.values):
            raise SettingError("give one value for each time, and at least one.", "values")
        if self.times[0] < 0 or np.any(np.diff(self.times) < 0):
            raise SettingError("times start at 0 or later, and never fall. Sort them.", "times")
        return self


Change = Annotated[
    Annotated[Number, SINGLE] | Annotated[Vector, LIST] | Annotated[Profile, MAPPING],
    by_shape("a number, a list or a profile"),
]
LimitChange = Annotated[
    Annotated[Limit, SINGLE] | Annotated[Profile, MAPPING], by_shape("a number or a profile")
]


class NewLimits(Settings):
    """Limits that change. `.inf` and `-.inf` take one away.

    An input that is now outside returns at its move limit. A limit ramps only between finite
    values, and a moving limit slows the simulation of a large unit.
    """

    min: LimitChange | None = None
    """The new lower limit."""
    max: LimitChange | None = None
    """The new upper limit."""
    max_move: Limit | None = None
    """The new limit on one move, either way."""
    max_move_up: Limit | None = None
    """That on a move up."""
    max_move_down: Limit | None = None
    """The size of that on a move down."""

    @model_validator(mode="after")
    def _change_a_limit(self) -> Self:
        if not self.model_fields_set:
            raise SettingError("this changes no limit. Add min, max or max_move.")
        for key, limit in self:
            if limit is None and key in self.model_fields_set:
                raise SettingError("expected a number. Take a limit away with .inf or -.inf.", key)
        return self

    @property
    def can_ramp(self) -> bool:
        """Whether it only gives numbers for min and max."""
        has_profile = isinstance(self.min, Profile) or isinstance(self.max, Profile)
        return self.model_fields_set <= {"min", "max"} and not has_profile


class NewWeights(Settings):
    """Weights of a `qp` or `peak` optimizer that change. Signals that are not named keep theirs."""

    output_weights: Weights | None = None
    """On the squared errors."""
    move_weights: Weights | None = None
    """On the squared moves."""
    input_weights: Weights | None = None
    """On the inputs' squared distances from their targets."""

    @model_validator(mode="after")
    def _change_a_weight(self) -> Self:
        if all(weights is None for _, weights in self):
            raise SettingError("this changes no weight. Add move_weights, for instance.")
        return self


class Event(Settings):
    """Changes that take effect at the first sample from `at` on."""

    at: NonNegative
    """The time."""
    ramp: Positive | None = None
    """Reach the setpoints, disturbances, offsets and limits in a straight line over this long."""
    setpoint: dict[Name, Change | None] = Field(default_factory=dict)
    """New setpoints, by output. `null` takes one away."""
    disturbance: dict[Name, Change] = Field(default_factory=dict)
    """New values of disturbances."""
    offset: dict[Name, Change] = Field(default_factory=dict)
    """Unmeasured amounts added to the plant's outputs. Each replaces the output's last one."""
    limits: dict[Name, NewLimits] = Field(default_factory=dict)
    """New limits, by input or output."""
    costs: dict[Name, Number] = Field(default_factory=dict)
    """New costs for every target layer."""
    tuning: dict[Name, NewWeights] = Field(default_factory=dict)
    """New weights for the optimizer, by controller. The change is bumpless."""
    parameters: dict[Name, Number] = Field(default_factory=dict)
    """New values of the plant's parameters. The controllers are not told.

    The plant keeps its state. So a dead time cannot change by whole samples, nor the ratio between
    channels that share an integrator.
    """
    manual: dict[
        Name, Annotated[Flag | Number, WithJsonSchema({"type": ["boolean", "number"]})]
    ] = Field(default_factory=dict)
    """By input: `true` holds it, a number sets it, and `false` gives it back without a bump."""
    service: dict[Name, Flag] = Field(default_factory=dict)
    """By output: after `false` it is neither read nor controlled, until `true`."""
    sensor: dict[Name, SensorState] = Field(default_factory=dict)
    """By output: `frozen`, `missing`, `{drift: RATE}`, or `ok` again.

    The controllers are not told, but they skip a missing reading.
    """
    valve: dict[Name, ValveState] = Field(default_factory=dict)
    """By input: `stuck`, `{stiction: BAND}`, or `ok` again."""

    @field_validator("*")
    @classmethod
    def _put_elements_last(cls, given: Any) -> Any:
        """A named element wins over its whole vector, whatever their order."""
        if not isinstance(given, dict):
            return given
        return dict(sorted(given.items(), key=lambda entry: entry[0].endswith("]")))

    @model_validator(mode="after")
    def _do_something(self) -> Self:
        if not self.changes:
            raise SettingError("this event changes nothing. Add setpoint, for instance.")
        for kind, name, value in self.changes:
            is_number = kind in SCHEDULED and not (value is None or isinstance(value, Profile))
            if self.ramp and not (value.can_ramp if isinstance(value, NewLimits) else is_number):
                raise SettingError("this cannot ramp. Give it an event of its own.", kind, name)
        return self

    @property
    def changes(self) -> list[tuple[str, str, object]]:
        """Each (key, name, value) of the event."""
        tables = ((kind, table) for kind, table in self if isinstance(table, dict))
        return [(kind, name, value) for kind, table in tables for name, value in table.items()]
