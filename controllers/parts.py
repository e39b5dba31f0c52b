"""The small interfaces between a stack and its parts.

A part's settings are what a scenario states. Their `build` returns its design, which never changes
and can be pickled and shared. All that changes in a run is in the state that the design's `start`
returns, and that its methods update in place; `copy.deepcopy` copies it. Parts work in deviations
from the nominal values.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from ..plants.arrays import Array, Mask
from ..plants.discrete import Lti
from ..plants.fields import Positive
from ..plants.matrices import Operator
from ..plants.settings import Settings, Shared
from .augmented import AugmentedModel
from .design import Design
from .goals import Goals
from .journal import Journal
from .knobs import Knob


class SolveError(RuntimeError):
    """A part found no answer this period. The stack logs the message and falls back."""


class NoLinearLawError(ValueError):
    """A stack is not linear and time-invariant even while no constraint is active."""


class Cache(dict[Any, Any]):
    """What a part can make again. A copy starts empty, so it stays small and always pickles."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Cache, ()


@dataclass(frozen=True, slots=True)
class Shortfall:
    """A limit or a setpoint that was given up."""

    signal: str
    message: str
    severity: tuple[float, ...] = ()
    """Of one signal's shortfalls, the worse compares as larger."""


@dataclass(frozen=True, slots=True)
class Target:
    """Where the plant should settle."""

    inputs: Array
    outputs: Array
    shortfalls: Sequence[Shortfall] = ()
    optimum: Any = None
    """The solution behind it, if it has just been solved for. See `TargetLayer.law`."""


@dataclass(frozen=True, slots=True)
class Plan:
    """What an optimizer expects over its horizon, with a row for each period."""

    inputs: Array
    """For periods 0, 1, ... from now."""
    disturbances: Array
    """For the same periods, or one row if they are taken to stay."""
    outputs: Array
    """For periods 1, 2, ... from now, on the model."""
    output_range: Array | None = None
    """The lowest and the highest outputs that a robust plan allows for, on a first axis."""


@dataclass(slots=True)
class Instant:
    """All that a part may know at one sampling instant. The stack fills it in from the top down."""

    goals: Goals
    journal: Journal
    previous: Array
    """The inputs of the last period."""
    readings: Array
    """NaN where none arrived."""
    disturbances: Array
    """0 for those that are not measured."""
    estimate: Array
    """Of the augmented model's state."""
    future_setpoints: Array | None = None
    """For periods 1, 2, ... from now, as `goals.reference`; None without preview."""
    future_disturbances: Array | None = None
    """For periods 0, 1, ... from now; None without preview."""
    future_limits: Array | None = None
    """(min and max, periods 1, 2, ... from now, inputs and outputs); None if they stay."""
    target: Target | None = None
    """None without a target layer. While that solves, its last target, or at first None."""
    future_targets: Target | None = None
    """A row for each of `future_setpoints`, unless the target stays as it is."""
    passed_limits: Sequence[Shortfall] = ()
    """The firm limits that the optimizer's plan gives up."""


@dataclass(frozen=True)
class InnovationForm:
    """z+ = A z + B v + K e, with the innovation e = readings - C z. The estimate is G z + J e."""

    A: Operator
    B: Operator
    C: Operator
    K: Operator
    G: Operator
    J: Operator


class Part(Shared, ABC):
    """The design of a part."""

    def start(self) -> Any:
        """Its state at time 0."""
        return None


class Estimator(Part):
    """Follows the state of the augmented model."""

    augmented: AugmentedModel
    bias_filter: float | None = None
    """The share of each error that it takes as a bias, if that is how it works."""
    caveat: tuple[str, str] | None = None
    """Why it cannot remove every offset from this model, and the remedy."""
    reduced: Any = None
    """The `ReducedFilter` that it runs, if any."""

    @abstractmethod
    def correct(self, state: Any, now: Instant) -> Array:
        """Take in this period's readings, and return the estimate."""

    @abstractmethod
    def predict(self, state: Any, inputs: Array, disturbances: Array) -> None:
        """Move on to the next period."""

    def law(self) -> InnovationForm:
        """Its equations while every reading arrives."""
        raise NoLinearLawError("its estimator states no linear law")


class TargetLayer(Part):
    """Chooses the steady state."""

    lp: Any = None
    """The `LpTarget` that it solves, if any. Each target then carries its `Optimum`."""
    is_stated = True
    """False for one that a stack adds by itself, only to rank the setpoints."""

    def applies(self, goals: Goals) -> bool:
        """Whether it has anything to choose under these goals."""
        return True

    def spare(self, state: Any) -> Any:
        """A state with which to solve for coming setpoints, and leave this one as it is."""
        return copy.deepcopy(state)

    @abstractmethod
    def solve(self, state: Any, now: Instant) -> Target:
        """Return the target, or raise SolveError."""

    def law(self, target: Target) -> Array:
        """The gain from (estimate, previous, disturbances, reference) to (inputs, outputs).

        It holds while the constraints that are active at `target` stay so.
        """
        raise NoLinearLawError("its target layer states no linear law")


class Optimizer(Part):
    """Chooses the move."""

    horizon = 0
    """How many periods its plan covers; 0 if it makes none."""
    preview = 0
    """How many periods of the future it wants to see."""
    previews_setpoints = False
    """Whether that includes the setpoints."""
    previews_limits = False
    """Whether it includes the limits."""
    tuning: Any = None
    """Its `output_weights` and `softness` as arrays, if it plans with those and with ranks."""
    work = 1.0
    """About what a period costs, beside one of a small `qp`. The review's trials go by it."""
    goes_straight_to_target = False
    """Whether it applies the input target at once."""
    leaves_alone: Mask | bool = False
    """The inputs that it never moves, and that are not to be moved to meet a sum either."""
    uses_readings = False
    """Whether it acts on the readings themselves, which then come last in its `law`."""
    peak: Any = None
    """The `PeakOptimizer` that it runs, if any."""

    @abstractmethod
    def move(self, state: Any, now: Instant) -> Array:
        """Return this period's inputs, or raise SolveError."""

    def last_plan(self, state: Any) -> Callable[[], Plan] | None:
        """The plan behind the last move; None if it makes none, or its solve failed.

        Asking is cheap and changes nothing. The work is left to the call, which may come any time.
        """
        return None

    def law(self, goals: Goals, held: Mask) -> Lti:
        """The unconstrained map to the inputs, with those marked `held` kept where they are.

        It maps from (estimate, previous, disturbances, input target, output reference).
        """
        raise NoLinearLawError("its optimizer states no linear law")


class Monitor(Part):
    """Watches the loop. It writes to the journal and to its columns, and moves nothing."""

    columns: Sequence[str] = ()

    @abstractmethod
    def observe(self, state: Any, now: Instant, inputs: Array) -> Array:
        """Look at a finished period, and return a value for each column."""


@dataclass(frozen=True)
class Parts(Shared):
    """The design of one stack."""

    design: Design
    estimator: Estimator
    target: TargetLayer | None
    target_every: int
    """Controller periods between two solves of the target."""
    optimizer: Optimizer
    monitors: Sequence[Monitor] = ()
    warnings: Sequence[str] = ()
    """About settings that cannot take effect."""

    @property
    def has_target(self) -> bool:
        """Whether a target layer was asked for, to which the optimizer then steers."""
        return self.target is not None and self.target.is_stated


class PartSettings(Settings):
    """The settings of a part."""

    def resolved(self) -> "PartSettings":
        """The settings that these stand for."""
        return self

    def detuned(self, design: Design) -> Iterator[tuple[str, "PartSettings"]]:
        """Gentler settings to try on a loop that is not damped, each with its advice."""
        return iter(())

    def without_offset(self, design: Design) -> Iterator[tuple[str, Self]]:
        """Settings to try on a loop that rests off its setpoint, each with its advice."""
        return iter(())

    def knobs(self, design: Design, has_target: bool) -> Iterator[Knob]:
        """The settings that `tune` searches."""
        return iter(())


class EstimatorSettings(PartSettings):
    """The settings of a kind of estimator."""

    @abstractmethod
    def build(self, design: Design) -> Estimator:
        """Design the estimator."""


class TargetSettings(PartSettings):
    """The settings of a kind of target layer."""

    period: Positive | None = None
    """The time between two solves: a multiple of the controller's period, which is the default."""

    @abstractmethod
    def build(self, design: Design, augmented: AugmentedModel) -> TargetLayer:
        """Design the target layer."""


class OptimizerSettings(PartSettings):
    """The settings of a kind of optimizer."""

    needs_target: ClassVar[bool] = False
    needs_estimate: ClassVar[bool] = True
    has_weights: ClassVar[bool] = False
    """Whether its optimizer follows `Goals.weights`."""

    def require_solvable(self, design: Design) -> None:
        """Refuse, quickly, a plan that is too large or that no arithmetic could get right."""

    @abstractmethod
    def build(self, design: Design, augmented: AugmentedModel, has_target: bool) -> Optimizer:
        """Design the optimizer."""

    def build_after(self, design: Design, estimator: Estimator, has_target: bool) -> Optimizer:
        """What a stack calls. Most optimizers need only the estimator's augmented model."""
        return self.build(design, estimator.augmented, has_target)


class MonitorSettings(PartSettings):
    """The settings of a kind of monitor."""

    @abstractmethod
    def build(self, parts: Parts) -> Monitor:
        """Design the monitor."""
