"""The small interfaces between a stack and its parts.

A part comes in two halves: its settings, which a scenario file states, and the running object
that their `build` returns. Running parts work in deviations from the nominal values.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

from ..plants.arrays import Array, Mask
from ..plants.discrete import Discrete, Lti
from ..plants.fields import Positive
from ..plants.settings import Settings
from .design import Design
from .goals import Goals
from .journal import Journal


class SolveError(RuntimeError):
    """A part found no answer this period. The stack logs the message and falls back."""


class NoLinearLawError(ValueError):
    """A stack is not linear and time-invariant even while no constraint is active."""


@dataclass(frozen=True, slots=True)
class Shortfall:
    """A limit or a setpoint that the target gave up."""

    signal: str
    message: str


@dataclass(frozen=True, slots=True)
class Target:
    """Where the plant should settle."""

    inputs: Array
    outputs: Array
    shortfalls: Sequence[Shortfall] = ()


@dataclass(slots=True)
class Instant:
    """All that a part may know in one period. The stack fills it in from the top down."""

    goals: Goals
    journal: Journal
    previous: Array
    """The inputs of the last period."""
    readings: Array
    """NaN where none arrived."""
    disturbances: Array
    """0 for those that are not measured."""
    future_setpoints: Array | None
    """For periods 1, 2, ... from now, as `goals.reference`; None without preview."""
    future_disturbances: Array | None
    """For periods 0, 1, ... from now; None without preview."""
    state: Array
    """The estimate of the augmented model's state."""
    target: Target | None
    """None without a target layer."""


class Estimator(Protocol):
    """Follows the state of the augmented model."""

    augmented: Discrete

    def reset(self) -> None:
        """Go back to time 0."""

    def correct(self, now: Instant) -> Array:
        """Take in this period's readings, and return the estimate."""

    def predict(self, inputs: Array, disturbances: Array) -> None:
        """Move on to the next period."""

    def law(self) -> Lti:
        """The map from (readings, inputs, disturbances) to the estimate."""


class TargetLayer(Protocol):
    """Chooses the steady state."""

    def reset(self) -> None:
        """Go back to time 0."""

    def solve(self, now: Instant) -> Target:
        """Return the target, or raise SolveError."""

    def law(self) -> Array:
        """The gain from (state, previous, disturbances, reference) to (inputs, outputs).

        It holds while the constraints that were active at the last solve stay so.
        """


class Optimizer(Protocol):
    """Chooses the move."""

    preview: int
    """How many periods of the future it wants to see."""

    def reset(self) -> None:
        """Go back to time 0."""

    def move(self, now: Instant) -> Array:
        """Return this period's inputs, or raise SolveError."""

    def law(self, goals: Goals, held: Mask) -> Lti:
        """The unconstrained map to the inputs, with those marked `held` kept where they are.

        It maps from (state, previous, disturbances, input target, output reference).
        """


class Monitor(Protocol):
    """Watches the loop. It writes to the journal and to its columns, and moves nothing."""

    columns: Sequence[str]
    values: Array

    def reset(self) -> None:
        """Go back to time 0."""

    def observe(self, now: Instant, inputs: Array) -> None:
        """Look at a finished period, and update `values`."""


@dataclass(frozen=True)
class Parts:
    """The running parts of one stack."""

    design: Design
    estimator: Estimator
    target: TargetLayer | None
    target_every: int
    """Controller periods between two solves of the target."""
    optimizer: Optimizer


class EstimatorSettings(Settings):
    """The settings of a kind of estimator."""

    @abstractmethod
    def build(self, design: Design) -> Estimator:
        """Design the estimator."""


class TargetSettings(Settings):
    """The settings of a kind of target layer."""

    period: Positive | None = None
    """The time between two solves: a multiple of the controller's period, which is the default."""

    @abstractmethod
    def build(self, design: Design, augmented: Discrete) -> TargetLayer:
        """Design the target layer."""

    def default_monitors(self) -> "list[MonitorSettings]":
        """The monitors that run with this target unless the controller lists its own."""
        return []


class OptimizerSettings(Settings):
    """The settings of a kind of optimizer."""

    needs_target: ClassVar[bool] = False

    def require_solvable(self, design: Design) -> None:
        """Refuse, quickly, a plan that is too large or that no arithmetic could get right."""

    @abstractmethod
    def build(self, design: Design, augmented: Discrete, has_target: bool) -> Optimizer:
        """Design the optimizer."""


class MonitorSettings(Settings):
    """The settings of a kind of monitor."""

    @abstractmethod
    def build(self, parts: Parts) -> Monitor:
        """Design the monitor."""
