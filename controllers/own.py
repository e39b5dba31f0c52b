"""The `python` parts: a user's own estimator, target layer, optimizer or monitor.

The user writes a class with one method, which is given a `Situation`. The parts here translate
between its engineering units and the stack's deviations, and its object is their state.
"""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import ValidationError, model_validator
from pydantic.json_schema import SkipJsonSchema

from ..plants.arrays import Array, Mask
from ..plants.code import NOT_ALLOWED, Program, explain
from ..plants.discrete import Lti
from ..plants.dynamics import ProcessError
from ..plants.fields import Name, Text
from ..plants.settings import SettingError, first_fault, unknown
from .augmented import AugmentedModel
from .design import Design
from .estimators.observer import as_sensed
from .goals import Goals
from .parts import (
    Estimator,
    EstimatorSettings,
    Instant,
    Monitor,
    MonitorSettings,
    NoLinearLawError,
    Optimizer,
    OptimizerSettings,
    Parts,
    PartSettings,
    SolveError,
    Target,
    TargetLayer,
    TargetSettings,
)
from .situation import Situation, Surroundings


class PythonPart(PartSettings, extra="allow"):
    """What the four kinds share. Any further key is an argument of the class."""

    holder: ClassVar[str]
    """The key under which Python gives the class."""
    method: ClassVar[str]
    kind: ClassVar[type[PartSettings]]

    type: Literal["python"] = "python"
    file: Text | None = None
    """A Python file, relative to the scenario. It runs only with --allow-code."""
    name: Name | None = None
    """The class in it. Left out: the only one that has the method."""
    code: str | None = None
    """The file's text, as a saved scenario keeps it. `file` is then not read."""

    @model_validator(mode="after")
    def _hold_a_class(self) -> Self:
        given = getattr(self, self.holder)
        if not (given is None or callable(given) or isinstance(given, Program)):
            raise SettingError(
                "this takes a Python class, not an object of it or its name. In a scenario file, "
                "use file and name.",
                self.holder,
            )
        return self

    def resolved(self) -> PartSettings:
        """The settings themselves, if the class derives from built-in ones; else this."""
        if getattr(self, self.holder) is None:
            return self
        make = self._class()
        if not (
            isinstance(made := getattr(make, "func", make), type) and issubclass(made, PartSettings)
        ):
            return self
        if not issubclass(made, self.kind):
            raise SettingError(f"{made.__name__} is another kind of part. Move it.", "name")
        stated = self.model_fields_set & self.kind.model_fields.keys()
        try:
            settings: PartSettings = make(
                **{k: getattr(self, k) for k in stated}, **self._arguments
            )
        except ValidationError as error:
            raise first_fault(error) from None
        return settings

    def _maker(self) -> "_Maker":
        program = getattr(self, self.holder)
        file = program.file if isinstance(program, Program) else None
        return _Maker(self._class, self._arguments, self.method, file)

    @property
    def _arguments(self) -> dict[str, Any]:
        return self.model_extra or {}

    def _class(self) -> Any:
        given = getattr(self, self.holder)
        if given is None and (self.file or self.code):
            raise SettingError(f"this part {NOT_ALLOWED}")
        if given is None:
            raise SettingError(
                f"this part needs a Python class: add file: NAME.py, or from Python give it as "
                f"`{self.holder}`. A class that was given from Python is not saved with a result."
            )
        if not isinstance(given, Program):
            return given
        own = {
            name: value
            for name, value in vars(given.module).items()
            if isinstance(value, type) and value.__module__ == given.module.__name__
            if hasattr(value, self.method) or issubclass(value, self.kind)
        }
        if self.name is not None:
            if not callable(getattr(given.module, self.name, None)):
                raise SettingError(unknown("class", self.name, own), "name")
            return getattr(given.module, self.name)
        if len(own) != 1:
            found = f"Add name: one of {', '.join(own)}." if own else "Add one."
            problem = f"the file has {len(own)} classes with a method {self.method}. {found}"
            raise SettingError(problem, "file")
        return next(iter(own.values()))


class PythonEstimator(EstimatorSettings, PythonPart):
    """Your own class, whose `correct(now)` returns the biases. Further keys are its arguments."""

    holder: ClassVar = "estimator"
    method: ClassVar = "correct"
    kind: ClassVar = EstimatorSettings

    estimator: SkipJsonSchema[Any] = None
    """From Python: the class."""

    def build(self, design: Design) -> Estimator:
        return _OwnEstimator(self._maker(), design)


class PythonTarget(TargetSettings, PythonPart):
    """Your own class, whose `solve(now)` returns input targets. Further keys are its arguments."""

    holder: ClassVar = "target"
    method: ClassVar = "solve"
    kind: ClassVar = TargetSettings

    target: SkipJsonSchema[Any] = None
    """From Python: the class."""

    def build(self, design: Design, augmented: AugmentedModel) -> TargetLayer:
        return _OwnTarget(self._maker(), Surroundings(design, augmented))


class PythonOptimizer(OptimizerSettings, PythonPart):
    """Your own class, whose `move(now)` returns the inputs. Further keys are its arguments."""

    holder: ClassVar = "controller"
    method: ClassVar = "move"
    kind: ClassVar = OptimizerSettings

    controller: SkipJsonSchema[Any] = None
    """From Python: the class."""

    def build(self, design: Design, augmented: AugmentedModel, has_target: bool) -> Optimizer:
        return _OwnOptimizer(self._maker(), Surroundings(design, augmented))


class PythonMonitor(MonitorSettings, PythonPart):
    """Your own class, whose `observe(now)` fills its `columns`. Further keys are its arguments."""

    holder: ClassVar = "monitor"
    method: ClassVar = "observe"
    kind: ClassVar = MonitorSettings

    monitor: SkipJsonSchema[Any] = None
    """From Python: the class."""

    def build(self, parts: Parts) -> Monitor:
        return _OwnMonitor(self._maker(), Surroundings(parts.design, parts.estimator.augmented))


@dataclass(frozen=True)
class _Maker:
    """Makes and calls the user's object. `file` is None for a class that Python gave."""

    find: Callable[[], Any]
    arguments: Mapping[str, Any]
    method: str
    file: str | None

    def __post_init__(self) -> None:
        self.make()  # while the caller still knows which key is at fault

    def make(self) -> Any:
        make = partial(self.find(), **copy.deepcopy(self.arguments))  # no run changes the next
        try:
            made = make()
        except (Exception, SystemExit) as error:
            raise SettingError(f"making its object raised {explain(error, self.file)}") from error
        if not hasattr(made, self.method):
            raise SettingError(f"it makes an object with no method {self.method}. Add one.")
        return made

    def ask(self, made: Any, now: Situation, what: str, *lengths: int) -> Array:
        """The method's answer, which is so many numbers."""
        try:
            answer = getattr(made, self.method)(now)
        except (Exception, SystemExit) as error:
            if self.file is None:
                raise
            raise self.fault(f"raised {explain(error, self.file)}") from error
        try:
            numbers = np.array(() if answer is None else answer, dtype=float).ravel()
        except (TypeError, ValueError):
            numbers = None
        if numbers is None or len(numbers) not in lengths:
            found = f"{answer!r:.40}" if numbers is None or answer is None else len(numbers)
            raise self.fault(f"must return {lengths[0]} {what}, but returned {found}.")
        return numbers

    def fault(self, problem: str) -> Exception:
        """A program gets an exception. A file's fault ends the run, which keeps its rows."""
        if self.file is None:
            return ValueError(f"{self.method} {problem}")
        return ProcessError(f"The controller's {self.method}(now) {problem}")


@dataclass(slots=True)
class _OwnEstimate:
    made: Any
    z: Array
    """The estimate, and then the outputs that late sensors have yet to report."""


class _OwnEstimator(Estimator):
    """The model runs on, with a bias on each output. The user's object corrects it."""

    def __init__(self, maker: _Maker, design: Design) -> None:
        n, outputs = design.system.states, len(design.signals.y)
        self.augmented = AugmentedModel(design.system, np.zeros((n, outputs)), np.eye(outputs))
        self._maker, self._around = maker, Surroundings(design, self.augmented)
        self._sensed, self._design = as_sensed(self.augmented.whole, design), design

    def start(self) -> _OwnEstimate:
        return _OwnEstimate(self._maker.make(), self._sensed.x0)

    def correct(self, state: _OwnEstimate, now: Instant) -> Array:
        size = self.augmented.states
        now.estimate, in_transit = np.split(state.z, [size])
        expected = self._sensed.outputs(state.z) + self._design.signals.y.nominal
        situation = replace(self._around.situation(now), outputs=expected)
        answer = self._maker.ask(state.made, situation, "biases", len(expected), size)
        if np.isinf(answer).any() and np.isfinite(expected).all():
            raise self._maker.fault("must return finite numbers or NaN, but returned infinity.")
        estimate = np.concatenate((now.estimate[: size - len(answer)], answer))
        estimate = np.where(np.isnan(estimate), now.estimate, estimate)
        change = self.augmented.outputs(estimate - now.estimate)
        state.z = np.concatenate((estimate, in_transit + change.repeat(self._design.sensor_lags)))
        return estimate

    def predict(self, state: _OwnEstimate, inputs: Array, disturbances: Array) -> None:
        state.z = self._sensed.advance(state.z, inputs, disturbances)

    def law(self) -> Any:
        raise NoLinearLawError("its estimator is written in Python")


class _Own:
    def __init__(self, maker: _Maker, around: Surroundings) -> None:
        self._maker, self._around, self._signals = maker, around, around.design.signals

    def start(self) -> Any:
        return self._maker.make()


class _OwnTarget(_Own, TargetLayer):
    def solve(self, state: Any, now: Instant) -> Target:
        situation, signals = self._around.situation(now, with_target=False), self._signals
        inputs = self._maker.ask(state, situation, "input targets", len(signals.u))
        if not np.isfinite(inputs).all():
            raise SolveError("The target is not finite.")
        outputs = situation.steady_outputs(inputs)
        return Target(inputs - signals.u.nominal, outputs - signals.y.nominal)

    def law(self, target: Target) -> Array:
        raise NoLinearLawError("its target layer is written in Python")


class _OwnOptimizer(_Own, Optimizer):
    def move(self, state: Any, now: Instant) -> Array:
        nominal = self._signals.u.nominal
        return self._maker.ask(state, self._around.situation(now), "inputs", len(nominal)) - nominal

    def law(self, goals: Goals, held: Mask) -> Lti:
        raise NoLinearLawError("its optimizer is written in Python")


class _OwnMonitor(_Own, Monitor):
    def __init__(self, maker: _Maker, around: Surroundings) -> None:
        super().__init__(maker, around)
        columns = getattr(maker.make(), "columns", ())
        if not isinstance(columns, list | tuple) or not all(isinstance(c, str) for c in columns):
            raise SettingError('its columns must be a list of names, such as ["energy"].')
        self.columns = list(columns)

    def observe(self, state: Any, now: Instant, inputs: Array) -> Array:
        situation = self._around.situation(now, applied=inputs)
        return self._maker.ask(state, situation, "values, one for each column", len(self.columns))
