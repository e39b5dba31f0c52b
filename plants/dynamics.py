"""What a kind of plant must offer: a process to step, and for a linear one, its matrices."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar, Protocol, Self

import numpy as np

from .arrays import Array
from .discrete import Discrete, for_products
from .settings import SettingError, Settings
from .signals import Signals
from .uncertainty import Move, RealParameter


class ProcessError(RuntimeError):
    """A process cannot go on. The run stops with this message, and keeps its rows."""


class Process(Protocol):
    """A running process, in engineering units."""

    state: Array

    def outputs(self) -> Array:
        """The true outputs now."""

    def advance(self, drive: Array) -> None:
        """Move on one sample, with the inputs and then the disturbances held at `drive`."""


class Dynamics(Settings):
    """The equations of a plant, not yet tied to signals."""

    @abstractmethod
    def process(self, signals: Signals, sample: float) -> Process:
        """Start a process at its initial state."""

    @abstractmethod
    def linearised(self, signals: Signals, sample: float) -> Discrete:
        """The linear model about the nominal values, at the sample time."""

    def with_parameters(self, values: Mapping[str, float]) -> Self:
        """The same equations with other values of their named parameters."""
        raise SettingError(
            "this plant has no named parameters. State them under uncertainty, and give the "
            "plant as {parameters: ...}."
        )

    def require_same_states(self, other: "Dynamics") -> None:
        """Refuse a change during a run, after which the state would mean something else."""


class LinearDynamics(Dynamics):
    """Equations that are linear in the deviations from the nominal values."""

    movable: ClassVar[tuple[str, ...]]
    """The keys of a real parameter that this kind of model understands."""

    @abstractmethod
    def discretise(self, signals: Signals, sample: float, steps: int = 1) -> Discrete:
        """The exact model at a period of `steps` samples."""

    @abstractmethod
    def moved(self, signals: Signals, moves: Sequence[Move]) -> Self:
        """The dynamics with the changes of some uncertain parameters added."""

    def process(self, signals: Signals, sample: float) -> Process:
        return LinearProcess(signals, self.discretise(signals, sample))

    def linearised(self, signals: Signals, sample: float) -> Discrete:
        return self.discretise(signals, sample)

    def check_uncertainty(self, signals: Signals, parameters: Mapping[str, RealParameter]) -> None:
        """Refuse parameters that, acting together, lead to no valid model."""


class LinearProcess:
    """A discrete model, run about the operating point."""

    def __init__(self, signals: Signals, system: Discrete) -> None:
        self.state = system.x0.copy()
        self._AB = for_products(np.hstack([system.A, system.B]))
        self._C = for_products(system.C)
        self._nominal_drive, self._nominal_outputs = signals.v.nominal, signals.y.nominal

    def outputs(self) -> Array:
        outputs: Array = self._C.dot(self.state) + self._nominal_outputs
        return outputs

    def advance(self, drive: Array) -> None:
        self.state = self._AB.dot(np.concatenate((self.state, drive - self._nominal_drive)))
