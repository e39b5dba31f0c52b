"""One member of the uncertainty set, as the plant."""

from collections.abc import Mapping
from typing import cast

import numpy as np
from pydantic import Field

from .discrete import Lti
from .dynamics import Dynamics, LinearProcess, Process
from .fields import Matrix, Name, Number, shaped
from .model import Model
from .settings import SettingError, Settings, unknown, within
from .signals import Signals
from .system import System, require_dense, require_room

_SIMPLER = "Give its weight and its Delta a lower order."


class Delta(Settings):
    """A weighted block's Delta, as a discrete system at the sample time.

    It has as many inputs and outputs as the block has signals, or one of each to act on all alike.
    """

    D: Matrix
    """The feedthrough, which is all of a constant Delta."""
    A: Matrix | None = None
    """The state matrix."""
    B: Matrix | None = None
    """The input matrix."""
    C: Matrix | None = None
    """The output matrix."""

    def system(self, size: int) -> Lti:
        """Delta for a block of `size` signals."""
        n, width = len(self.A or []), 1 if np.size(self.D) == 1 else size
        shapes = {"A": (n, n), "B": (n, width), "C": (width, n), "D": (width, width)}
        require_dense(n * size // width, "a weighted block", _SIMPLER)
        matrices = []
        for key, shape in shapes.items():
            with within(key):
                matrices.append(shaped(getattr(self, key) or [], *shape, "to fit A and the block"))
        return Lti(*matrices).copies(size // width)


class Variation(Settings):
    """The model, changed within (or beyond) its stated uncertainty."""

    parameters: dict[Name, Number] = Field(default_factory=dict)
    """The value of each real parameter, which may lie beyond 1 or -1. Those left out are 0."""
    blocks: dict[Name, Delta] = Field(default_factory=dict)
    """The Delta of each weighted block. Those left out are 0."""

    def of(self, model: Model) -> "Varied":
        """The dynamics of this plant."""
        with within("parameters"):
            try:
                system = (model.at(self.parameters) if self.parameters else model).discrete()
            except SettingError as error:
                if error.path[:1] != ("model",):
                    raise
                raise SettingError(f"these values give no valid model: {error}") from None
        with within("blocks"):
            return Varied(system=_with_blocks(system, model, self.blocks))

    def at_period(self, model: Model, period: float) -> System:
        """This plant as a controller with that period meets it."""
        if not self.blocks:
            return model.at(self.parameters).discrete(period)
        return self.of(model).system.every(round(period / model.sample))


class Varied(Dynamics, arbitrary_types_allowed=True):
    """A plant that is already discrete."""

    system: System

    def process(self, signals: Signals, sample: float, seed: int = 0) -> Process:
        return LinearProcess(signals, self.system)

    def linearised(self, signals: Signals, sample: float) -> System:
        return self.system

    def require_same_states(self, other: Dynamics) -> None:
        ours, theirs = self.system, cast(Varied, other).system
        if (ours.states, len(ours.layout)) != (theirs.states, len(theirs.layout)):
            raise SettingError(
                "this changes the number of the plant's states, as a longer dead time does, which "
                "cannot happen during a run. Set it under plant."
            )
        if not np.allclose(ours.layout, theirs.layout, rtol=1e-6, atol=1e-12):
            raise SettingError(
                "this changes a dead time by whole samples, or the ratio of channels that share "
                "an integrator or an unstable pole, and the outputs would jump. Set it under "
                "plant, or state the model as state_space."
            )


def _with_blocks(system: System, model: Model, deltas: Mapping[str, Delta]) -> System:
    for name in deltas:
        if name not in model.blocks:
            raise SettingError(unknown("weighted block", name, model.blocks), name)
    # Blocks wrap the model in the order in which the uncertainty lists them.
    for name, block in model.blocks.items():
        if name not in deltas:
            continue
        signals = model.signals
        size = len(signals.u if block.at == "inputs" else signals.y)
        with within(name):
            weight = block.weight.discretise(model.sample)
            require_dense(size * len(weight.A), "a weighted block", _SIMPLER)
            error = _relative_error(weight, deltas[name].system(size))
        require_room(system.states + len(error.A), len(signals.v) + len(signals.y))
        if block.at == "inputs":
            system = system.after(error.beside(Lti.static(np.eye(len(signals.d)))))
        else:
            system = system.then(error)
    return system


def _relative_error(weight: Lti, delta: Lti) -> Lti:
    """I + weight * Delta."""
    size = len(delta.D)
    weighted = delta.then(weight.copies(size))
    return Lti(weighted.A, weighted.B, weighted.C, np.eye(size) + weighted.D)
