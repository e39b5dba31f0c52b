"""The `state_space` model, continuous or discrete."""

from collections.abc import Sequence
from typing import ClassVar, Literal, Self

import numpy as np

from ..arrays import Array
from ..discrete import Lti, hold
from ..dynamics import LinearDynamics
from ..fields import Flag, Matrix, Vector, shaped
from ..settings import within
from ..signals import Signals
from ..system import System, require_dense
from ..uncertainty import Move


class StateSpace(LinearDynamics):
    """x' (or x+) = A x + B v, y = C x + D v, with v the inputs and then the disturbances."""

    movable: ClassVar = ("A", "B", "C")
    linear_keys: ClassVar = ("C",)

    type: Literal["state_space"] = "state_space"
    A: Matrix
    """The state matrix."""
    B: Matrix
    """A column for each input, then for each disturbance, in the order declared."""
    C: Matrix
    """A row for each output."""
    D: Matrix | None = None
    """Feedthrough. Outputs are read before the inputs move, so it shows one sample later."""
    discrete: Flag = False
    """Whether the matrices are for one step of the sample time."""
    initial_state: Vector | None = None
    """The state at time 0. Left out: at rest."""

    def discretise(self, signals: Signals, sample: float, steps: int = 1) -> System:
        require_dense(len(self.A), "state_space", "State the model as transfer or fir.")
        A, B, C, D = (self._checked(key, getattr(self, key), signals) for key in "ABCD")
        x0 = np.zeros(len(A))
        if self.initial_state is not None:
            with within("initial_state"):
                x0 = shaped([self.initial_state], 1, len(A), "an entry for each state")[0]
        if self.discrete:
            return System.measured_first(Lti(A, B, C, D), x0).every(steps)
        return System.measured_first(Lti(*hold(A, B, sample * steps), C, D), x0)

    def moved(self, signals: Signals, sample: float, moves: Sequence[Move]) -> Self:
        matrices = {key: self._checked(key, getattr(self, key), signals) for key in self.movable}
        for key, change, value in moves:
            matrices[key] += value * self._checked(key, change, signals)
        return self.model_copy(update={key: matrix.tolist() for key, matrix in matrices.items()})

    def _checked(self, key: str, matrix: list[list[float]] | None, signals: Signals) -> Array:
        n, drives, outputs = len(self.A), len(signals.v), len(signals.y)
        rows, columns, meaning = {
            "A": (n, n, "states by states"),
            "B": (n, drives, "states by inputs and disturbances"),
            "C": (outputs, n, "outputs by states"),
            "D": (outputs, drives, "outputs by inputs and disturbances"),
        }[key]
        if matrix is None:
            return np.zeros((rows, columns))
        with within(key):
            return shaped(matrix, rows, columns, meaning)
