"""The augmented model: the model with the constant disturbances that its estimator assumes."""

from functools import cached_property

import numpy as np

from ..plants.arrays import Array
from ..plants.settings import Shared
from ..plants.system import System


class AugmentedModel(Shared):
    """x+ = A x + B v + on_states p, y = C x + on_outputs p, p+ = p. An estimate is (x, p)."""

    def __init__(self, system: System, on_states: Array, on_outputs: Array) -> None:
        self.system, self.on_states, self.on_outputs = system, on_states, on_outputs
        self.states = system.states + on_outputs.shape[1]

    @cached_property
    def whole(self) -> System:
        """The system whose state is the estimate."""
        return self.system.with_constants(self.on_states, self.on_outputs)

    def outputs(self, estimate: Array) -> Array:
        """The outputs at this estimate."""
        return self.whole.outputs(estimate)

    def free_response(self, steps: int) -> "AugmentedResponse":
        """The map from an estimate to y(1) to y(steps), with no drive."""
        return AugmentedResponse(self, steps)


class AugmentedResponse(Shared):
    """Add the step responses times the drive to have the outputs with that drive held."""

    def __init__(self, model: AugmentedModel, steps: int) -> None:
        self._of_states, self._n = model.system.free_response(steps), model.system.states
        self._on_outputs, self._pushing = model.on_outputs, model.on_states.any(axis=0)
        self._pushed = model.system.driven_by(model.on_states[:, self._pushing]).step_response(
            steps
        )

    def __call__(self, estimate: Array) -> Array:
        """Shape (steps, outputs)."""
        p = estimate[self._n :]
        response: Array = self._of_states(estimate[: self._n]) + self._on_outputs.dot(p)
        return response + self._pushed @ p[self._pushing] if self._pushed.size else response

    def state_gain(self, weights: Array) -> Array:
        """The gain on the estimate of a gain on the response, of shape (any, steps, outputs)."""
        on_p = weights.sum(axis=1) @ self._on_outputs
        on_p[:, self._pushing] += np.tensordot(weights, self._pushed)
        return np.hstack([self._of_states.state_gain(weights), on_p])
