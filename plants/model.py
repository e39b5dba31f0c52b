"""A linear model tied to its signals, its sample time and its uncertainty."""

from collections.abc import Mapping
from typing import Any

from pydantic import TypeAdapter

from . import interchange
from .arrays import Array
from .dynamics import LinearDynamics
from .each import parameters_of
from .plant import Plant
from .settings import SettingError, Shared, unknown, whole_multiple, within
from .signals import Signals
from .system import System, require_dense
from .uncertainty import EachChannel, RealParameter, Uncertainty, WeightedBlock


class Model(Shared):
    """What a controller believes about the plant.

    `dynamics` is a `Transfer`, a `StateSpace`, a `Fir` or a python-control system.
    """

    def __init__(
        self,
        signals: Signals,
        dynamics: Any,
        *,
        sample: float,
        uncertainty: Mapping[str, Any] | None = None,
    ) -> None:
        if not sample > 0:
            raise SettingError(f"expected a positive time, but found {sample}.", "sample")
        self.signals = signals
        self.sample = sample
        with within("model"):
            if not isinstance(dynamics, LinearDynamics):
                dynamics = interchange.from_control(dynamics, signals, sample)
            self.dynamics: LinearDynamics = dynamics
            self._discrete: dict[int, System] = {}
            self.discrete()
        entries = TypeAdapter(Uncertainty).validate_python(uncertainty) if uncertainty else {}
        self.parameters = {n: e for n, e in entries.items() if isinstance(e, RealParameter)}
        self.blocks = {n: e for n, e in entries.items() if isinstance(e, WeightedBlock)}
        self.groups: dict[str, list[str]] = {}
        """The real parameters that each entry with `each` stands for."""
        with within("uncertainty"):
            self._check_parameters()
            for name, entry in entries.items():
                if isinstance(entry, EachChannel):
                    with within(name, "each"):
                        self._add_group(name, entry)

    def discrete(self, period: float | None = None) -> System:
        """The exact discrete model at `period`, by default at the sample time."""
        steps = 1 if period is None else whole_multiple(period, self.sample)
        if steps not in self._discrete:
            system = self.dynamics.discretise(self.signals, self.sample, steps)
            system.require_finite()
            self._discrete[steps] = system
        return self._discrete[steps]

    def at(self, parameters: Mapping[str, float]) -> "Model":
        """The member of the uncertainty set at these values of the real parameters.

        The name of an entry with `each` sets all of its parameters that are not named themselves.
        """
        values = {n: value for name, value in parameters.items() for n in self.groups.get(name, ())}
        for name, value in parameters.items():
            if name in self.parameters:
                values[name] = value
            elif name not in self.groups:
                known = [*self.groups, *self.parameters]
                raise SettingError(unknown("real parameter", name, known), name)
        moves = [m for name, value in values.items() for m in self.parameters[name].moves(value)]
        return Model(
            self.signals, self.dynamics.moved(self.signals, self.sample, moves), sample=self.sample
        )

    def plant(self, *, seed: int = 0) -> Plant:
        """A plant that behaves exactly as this model, with the sensors of its signals."""
        return Plant(self.signals, self.dynamics, sample=self.sample, seed=seed)

    def step_response(self, steps: int, period: float | None = None) -> Array:
        """The outputs 1 to `steps` periods after a unit step of each input and disturbance.

        The shape is (steps, outputs, inputs and disturbances).
        """
        return self.discrete(period).step_response(steps)

    def to_control(self, period: float | None = None) -> Any:
        """The discrete model as a python-control system in deviations, dead time included."""
        names = self.signals.v.names, self.signals.y.names
        system = self.discrete(period)
        require_dense(system.states, "python-control", "Use a longer period, or step_response.")
        return interchange.to_control(system.dense(), period or self.sample, *names)

    def _add_group(self, name: str, entry: EachChannel) -> None:
        signals, others = self.signals, self.parameters
        own = parameters_of(name, entry.each, self.dynamics, signals, self.sample, others)
        self.parameters, self.groups[name] = others | own, list(own)
        try:
            self.dynamics.check_uncertainty(signals, self.parameters)
        except SettingError as error:
            problem = f"with the other entries, {error.path[0]} can reach zero. Make it smaller."
            raise SettingError(problem, "lag") from None

    def _check_parameters(self) -> None:
        movable = self.dynamics.movable
        for name, parameter in self.parameters.items():
            for move in parameter.moves(1.0):
                if move.key not in movable:
                    problem = f"this type of model has no such key. Use {', '.join(movable)}."
                    raise SettingError(problem, name, move.key)
            with within(name):
                self.dynamics.moved(self.signals, self.sample, parameter.moves(1.0))
        self.dynamics.check_uncertainty(self.signals, self.parameters)
