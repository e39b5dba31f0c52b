"""The `state_space` model, continuous or discrete."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import ClassVar, Literal, Self

import numpy as np

from ..arrays import Array
from ..discrete import Lti, hold
from ..dynamics import LinearDynamics
from ..fields import Flag, Matrix, Positive, Vector, shaped
from ..members.base import Members
from ..members.matrices import MatrixMembers
from ..settings import SettingError, within
from ..signals import Signals
from ..system import System, require_dense
from ..uncertainty import Move, RealParameter


class StateSpace(LinearDynamics):
    """x' (or x+) = A x + B v, y = C x + D v, with v the inputs and then the disturbances."""

    movable: ClassVar = ("A", "B", "C")
    linear_keys: ClassVar = ("B", "C")

    type: Literal["state_space"] = "state_space"
    A: Matrix
    """The state matrix."""
    B: Matrix
    """A column for each input, then for each disturbance, in the order declared."""
    C: Matrix
    """A row for each output."""
    D: Matrix | None = None
    """Feedthrough. Outputs are read before the inputs move, so it shows one sample later.

    An output with feedthrough is C x(k) + D v(k-1) in a continuous model, and C x(k-1) + D v(k-1)
    in a discrete one. The other outputs are on time.
    """
    discrete: Flag = False
    """Whether the matrices are for one step of the sample time."""
    sample: Positive | None = None
    """The sample time that discrete matrices hold for. Any other is then refused."""
    initial_state: Vector | None = None
    """The state at time 0. Left out: at rest."""

    def discretise(self, signals: Signals, sample: float, steps: int = 1) -> System:
        return self._sampled([self], signals, sample, steps)

    def on_shared_states(
        self, members: Sequence[Self], signals: Signals, sample: float, steps: int
    ) -> tuple[System, Array]:
        members = self._with_changes_of_B_as_states(members)
        # A late output is a state, so each member needs its own.
        system = members[0]._sampled(members, signals, sample, steps)
        whole = system.dense()
        C = whole.C.reshape(len(members), len(signals.y), -1)
        return System(whole.A, whole.B, C[0], system.x0), C

    def _with_changes_of_B_as_states(self, members: Sequence[Self]) -> list[Self]:
        """Members that differ in C alone: each change of B drives a copy of the states.

        A further member follows for each product of a change of B and one of C.
        """
        Bs, Cs = (np.array([getattr(member, key) for member in members]) for key in "BC")
        driven, read = (np.flatnonzero((each != each[0]).any(axis=(1, 2))) for each in (Bs, Cs))
        n, copies = len(self.A), np.eye(len(members))[:, np.r_[0, driven]]
        require_dense(n * (1 + len(driven)), "a robust plan", "Use the qp optimizer.")
        own = [np.kron(copies[0], C) for C in Cs]
        for j in driven:
            own[j] += np.kron(copies[j], Cs[0])
        own += [own[0] + np.kron(copies[j], Cs[i] - Cs[0]) for i in read for j in driven]
        shared = {
            "A": np.kron(np.eye(1 + len(driven)), self.A).tolist(),
            "B": np.vstack([Bs[0], *(Bs[driven] - Bs[0])]).tolist(),
            "initial_state": self.initial_state and [*self.initial_state, *[0.0] * n * len(driven)],
        }
        return [self.model_copy(update=shared | {"C": C.tolist()}) for C in own]

    def late_outputs(self, signals: Signals) -> list[str]:
        """Those that show one sample later than the discrete matrices state."""
        if not self.discrete or self.D is None:
            return []
        rows = np.flatnonzero(self._checked("D", self.D, signals).any(axis=1))
        return [signals.y.names[row] for row in rows]

    def require_sample(self, sample: float) -> None:
        """Refuse a sample time at which the matrices would mean another system."""
        if self.sample is None:
            return
        if not self.discrete:
            problem = "only discrete matrices have a sample time. Remove it, or add discrete: true."
            raise SettingError(problem, "sample")
        if not math.isclose(self.sample, sample):
            raise SettingError(
                f"this is a discrete system with the sample time {self.sample:g}, not {sample:g}. "
                "Give the continuous system, or one that is sampled at time.sample.",
                "sample",
            )

    def moved(self, signals: Signals, sample: float, moves: Sequence[Move]) -> Self:
        matrices = {key: self._checked(key, getattr(self, key), signals) for key in self.movable}
        for key, change, value in moves:
            matrices[key] += value * self._checked(key, change, signals)
        return self.model_copy(update={key: matrix.tolist() for key, matrix in matrices.items()})

    def members(
        self, signals: Signals, sample: float, steps: int, parameters: Mapping[str, RealParameter]
    ) -> Members:
        def member(values: Mapping[str, float], every: int | None) -> Lti:
            moves = [m for name, value in values.items() for m in parameters[name].moves(value)]
            moved, m = self.moved(signals, sample, moves), len(signals.u)
            if every is None:
                own = Lti(*(moved._checked(key, getattr(moved, key), signals) for key in "ABCD"))
            else:
                own = moved.discretise(signals, sample, every).dense()
            return Lti(own.A, own.B[:, :m], own.C, own.D[:, :m])

        stated, time = (1, None) if self.discrete else (None, sample * steps)
        forms = partial(member, every=stated), partial(member, every=steps)
        return MatrixMembers(list(parameters), *forms, time=time, steps=steps)

    def _sampled(
        self, members: Sequence[Self], signals: Signals, sample: float, steps: int
    ) -> System:
        """These states, with the outputs of each member in turn."""
        require_dense(len(self.A), "state_space", "State the model as transfer or fir.")
        self.require_sample(sample)
        A, B = (self._checked(key, getattr(self, key), signals) for key in "AB")
        C = np.vstack([self._checked("C", member.C, signals) for member in members])
        D = np.tile(self._checked("D", self.D, signals), (len(members), 1))
        x0 = np.zeros(len(A))
        if self.initial_state is not None:
            with within("initial_state"):
                x0 = shaped([self.initial_state], 1, len(A), "an entry for each state")[0]
        if self.discrete:
            return System.one_sample_late(Lti(A, B, C, D), x0).every(steps)
        return System.measured_first(Lti(*hold(A, B, sample * steps), C, D), x0)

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
