"""The `python` optimizer: a user's own control law, in the stack's place for choosing moves."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from pydantic.json_schema import SkipJsonSchema

from ...plants.arrays import Array, Mask
from ...plants.discrete import Lti
from ...plants.settings import SettingError
from ..augmented import AugmentedModel
from ..design import Design
from ..goals import Goals
from ..parts import Instant, NoLinearLawError, Optimizer, OptimizerSettings


@dataclass(frozen=True)
class Situation:
    """What an own controller is told each period, in engineering units and in declared order."""

    time: float
    readings: Array
    """NaN where none arrived."""
    outputs: Array
    """The estimator's values of the outputs now."""
    setpoints: Array
    """The output targets under a target layer; else the setpoints, with NaN for none."""
    disturbances: Array
    """Nominal for those that are not measured."""
    previous: Array
    """The inputs that were applied last, after the hard limits."""


class PythonOptimizer(OptimizerSettings):
    """A control law written in Python. It can be given only from Python, and is not saved."""

    type: Literal["python"] = "python"
    controller: SkipJsonSchema[Any] = None
    """Called with nothing at the start of each run, to make an object with `move(situation)`."""

    def build(self, design: Design, augmented: AugmentedModel, has_target: bool) -> "OwnLaw":
        if not callable(self.controller):
            raise SettingError(
                "this optimizer is a Python class, which neither a file nor a study can carry. "
                "Give it as `controller`, in a mapping for sim.run."
            )
        return OwnLaw(design, augmented, self.controller)


class OwnLaw(Optimizer):
    """Translates between the stack's deviations and the user's engineering units."""

    def __init__(self, design: Design, augmented: AugmentedModel, make: Any) -> None:
        self._signals, self._outputs, self._make = design.signals, augmented, make

    def start(self) -> Any:
        controller = self._make()
        if not hasattr(controller, "move"):
            raise SettingError("it makes an object with no method move.", "optimizer", "controller")
        return controller

    def move(self, state: Any, now: Instant) -> Array:
        u, d, y = self._signals.u.nominal, self._signals.d.nominal, self._signals.y.nominal
        situation = Situation(
            time=now.journal.time,
            readings=now.readings + y,
            outputs=self._outputs.outputs(now.estimate) + y,
            setpoints=now.goals.setpoints.copy() if now.target is None else now.target.outputs + y,
            disturbances=now.disturbances + d,
            previous=now.goals.inputs.copy(),
        )
        inputs = np.asarray(state.move(situation), dtype=float).ravel()
        if len(inputs) != len(u):
            raise ValueError(f"move must return {len(u)} inputs, but returned {len(inputs)}")
        return np.asarray(inputs - u)

    def law(self, goals: Goals, held: Mask) -> Lti:
        raise NoLinearLawError("its optimizer is written in Python")
