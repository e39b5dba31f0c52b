"""The `modal` optimizer: integral control of the strongest singular directions of the gain.

With the gain matrix U S V' cut to its first modes, Russell and Braatz's (1998) controller is
(lag s + 1) / (time_constant s) * V S^-1 U'. Here its zero cancels the model's slowest discrete
pole a, and it is realised as a lag in positive feedback:

    u = V V' f + period / (time_constant (1 - a)) * V S^-1 U' (r - y),    f+ = a f + (1 - a) u.

The lag is fed the inputs that were applied, so nothing winds up while they are limited.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal, Self

import numpy as np

from ...plants.arrays import Array, Mask
from ...plants.discrete import Lti
from ...plants.fields import Count, Positive
from ...plants.settings import SettingError
from ..augmented import AugmentedModel
from ..design import Design
from ..goals import Goals
from ..guard import allowed_range
from ..knobs import Knob
from ..parts import Cache, Instant, Optimizer, OptimizerSettings, SolveError
from ..solvers.least_distance import LeastDistance
from ..status import Status

_NEGLIGIBLE = 1e-10


class Modal(OptimizerSettings):
    """Controls the directions in which the inputs act most strongly, and leaves the rest alone."""

    type: Literal["modal"] = "modal"
    modes: Count | None = None
    """How many singular directions to control. Left out: all."""
    time_constant: Positive
    """That of each controlled mode in closed loop, dead time aside."""

    def detuned(self, design: Design) -> Iterator[tuple[str, Self]]:
        for slower in (factor * self.time_constant for factor in (2, 5, 20)):
            yield (
                f"Set time_constant to {slower:g}",
                self.model_copy(update={"time_constant": slower}),
            )
        modes = self.modes or min(len(design.signals.u), len(design.signals.y))
        while modes := modes // 2:
            yield f"Set modes to {modes}", self.model_copy(update={"modes": modes})

    def knobs(self, design: Design, has_target: bool) -> Iterator[Knob]:
        least, most = design.period, 30 * max(self.time_constant, design.period)
        yield Knob(("time_constant",), self.time_constant, least, most, step=0.12, gentler=1)

    def build(self, design: Design, augmented: AugmentedModel, has_target: bool) -> "ModalControl":
        if design.system.growth > 1 - 1e-9:
            raise SettingError("this optimizer needs a stable model. Use qp.", "type")
        most = min(len(design.signals.u), len(design.signals.y))
        if (self.modes or most) > most:
            raise SettingError(f"the model has only {most} modes. Use no more.", "modes")
        return ModalControl(design, augmented, self.modes or most, self.time_constant, has_target)


@dataclass(slots=True)
class ModalState:
    lagged: Array
    revision: int = -1
    gain: Array = field(default_factory=lambda: np.zeros(0))
    solvers: Cache = field(default_factory=Cache)


class ModalControl(Optimizer):
    """Designs anew when an input goes to manual or an output gains or loses its setpoint."""

    def __init__(
        self,
        design: Design,
        augmented: AugmentedModel,
        modes: int,
        time_constant: float,
        has_target: bool,
    ) -> None:
        system, self._signals = design.system, design.signals
        m = len(design.signals.u)
        self._gains = system.steady_gains[:, :m]
        self._model, self._modes, self._has_target = augmented.whole, modes, has_target
        self._pole = system.growth
        self._speed = design.period / (time_constant * (1 - self._pole))
        self._couplings = design.couplings
        self._scale = float(design.input_scales.max())

    def start(self) -> ModalState:
        return ModalState(np.zeros(len(self._signals.u)))

    def move(self, state: ModalState, now: Instant) -> Array:
        if now.goals.revision != state.revision:
            state.revision = now.goals.revision
            state.gain = self._design(now.goals, now.goals.manual)
        state.lagged = self._pole * state.lagged + (1 - self._pole) * now.previous
        reference = now.goals.reference if now.target is None else now.target.outputs
        error = reference - self._model.outputs(now.estimate)
        inputs: Array = state.gain.dot(np.concatenate((state.lagged, now.previous, error)))
        return self._within_limits(state, inputs, now) if self._couplings.differences else inputs

    def law(self, goals: Goals, held: Mask) -> Lti:
        m, n, loads = len(held), self._model.states, len(self._signals.d)
        by_lagged, by_previous, by_error = np.hsplit(self._design(goals, held), [m, 2 * m])
        by_previous = by_previous + (1 - self._pole) * by_lagged
        unused = np.zeros((m, loads + m))
        D = np.hstack([-self._model.state_gain(by_error), by_previous, unused, by_error])
        B = (1 - self._pole) * np.eye(m, D.shape[1], n)
        return Lti(self._pole * np.eye(m), B, self._pole * by_lagged, D)

    def _design(self, goals: Goals, held: Mask) -> Array:
        """The gain from (f, previous inputs, error) to the inputs."""
        tracked = goals.in_service if self._has_target else goals.tracked
        U, S, Vt = np.linalg.svd(self._gains * np.outer(tracked, ~held), full_matrices=False)
        kept = min(self._modes, int(np.count_nonzero(_NEGLIGIBLE * S[0] < S)))
        V = Vt[:kept].T
        controlled = V @ V.T
        # What clipping or an operator left in the other modes fades at the model's own pace.
        leftover = np.where(held, 1.0, self._pole)[:, None] * (np.eye(len(held)) - controlled)
        return np.hstack(
            [controlled, leftover, self._speed * V / S[:kept] @ U[:, :kept].T * tracked]
        )

    def _within_limits(self, state: ModalState, inputs: Array, now: Instant) -> Array:
        """The nearest allowed profile. Clipping one neighbour after another would skew it."""
        asked = inputs + self._signals.u.nominal
        box = np.array(allowed_range(now.goals)) - asked
        room = np.hstack([box, self._couplings.room(asked, box)])
        if not state.solvers:
            rows = np.vstack([np.eye(len(inputs)), self._couplings.matrix])
            state.solvers[self] = LeastDistance(rows, often_infeasible=True)
        if state.solvers[self].allows_origin(room / self._scale):
            return inputs
        status, change = state.solvers[self].solve(room / self._scale)
        if status is not Status.OPTIMAL:
            raise SolveError(f"Finding the nearest allowed inputs ended with {status}.")
        return np.asarray(inputs + self._scale * change)
