"""One member of the uncertainty set, as the plant."""

from collections.abc import Mapping
from functools import reduce

import numpy as np
from pydantic import Field
from scipy import linalg

from .discrete import Discrete, Lti, require_room
from .dynamics import Dynamics, LinearProcess, Process
from .fields import Matrix, Name, Number, shaped
from .model import Model
from .settings import SettingError, Settings, unknown, within
from .signals import Signals
from .uncertainty import WeightedBlock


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
        require_room(n * size // width)
        matrices = []
        for key, shape in shapes.items():
            with within(key):
                matrix = shaped(getattr(self, key) or [], *shape, "to fit A and the block")
            matrices.append(linalg.block_diag(*[matrix] * (size // width)))
        return Lti(*matrices)


class Variation(Settings):
    """The model, changed within (or beyond) its stated uncertainty."""

    parameters: dict[Name, Number] = Field(default_factory=dict)
    """The value of each real parameter. Those left out are 0."""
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


class Varied(Dynamics, arbitrary_types_allowed=True):
    """A plant that is already discrete."""

    system: Discrete

    def process(self, signals: Signals, sample: float) -> Process:
        return LinearProcess(signals, self.system)

    def linearised(self, signals: Signals, sample: float) -> Discrete:
        return self.system


def _with_blocks(system: Discrete, model: Model, deltas: Mapping[str, Delta]) -> Discrete:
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
            error = _relative_error(block, deltas[name].system(size), model.sample)
        rest = np.zeros(len(error.A))
        if block.at == "inputs":
            whole = error.beside(Lti.static(np.eye(len(signals.d)))).then(system.lti)
            x0 = np.concatenate([rest, system.x0])
        else:
            whole, x0 = system.lti.then(error), np.concatenate([system.x0, rest])
        require_room(len(x0))
        system = Discrete(whole.A, whole.B, whole.C, x0)
    return system


def _relative_error(block: WeightedBlock, delta: Lti, sample: float) -> Lti:
    """I + weight * Delta."""
    size = len(delta.D)
    weighted = delta.then(reduce(Lti.beside, [block.weight.discretise(sample)] * size))
    return Lti(weighted.A, weighted.B, weighted.C, np.eye(size) + weighted.D)
