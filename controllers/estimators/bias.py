"""The `bias` estimator: run the model open loop, and blame all error on the outputs."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field

from ...plants.arrays import Array, Mask
from ...plants.fields import NonNegative, Positive
from ...plants.matrices import compact
from ..augmented import AugmentedModel
from ..design import Design
from ..knobs import Knob
from ..parts import EstimatorSettings, Instant
from .observer import Observer, ObserverState, as_sensed

_GENTLER_FILTERS = (0.8, 0.6, 0.4, 0.3, 0.2, 0.1, 0.05, 0.02)
_NEGLIGIBLE = 1e-9


class Bias(EstimatorSettings):
    """The bias update of industrial MPC: bias <- bias + filter * (reading - prediction)."""

    type: Literal["bias"] = "bias"
    filter: Annotated[Positive, Field(le=1)] = 1.0
    """The share of the new bias that is taken each period."""
    rotation: Annotated[NonNegative, Field(le=1)] = 0.1
    """For a ramp output, the share of each change of its bias that changes its slope too."""

    def build(self, design: Design) -> "BiasUpdate":
        return BiasUpdate(design, self.filter, self.rotation)

    def detuned(self, design: Design) -> Iterator[tuple[str, Self]]:
        for share in _GENTLER_FILTERS:
            if share < self.filter:
                advice = f"Set the estimator's filter to {share}"
                yield advice, self.model_copy(update={"filter": share})

    def knobs(self, design: Design, has_target: bool) -> Iterator[Knob]:
        yield Knob(("filter",), self.filter, 0.003, 1.0, step=0.2, gentler=-1)
        if self.rotation and design.system.level_outputs.any():
            yield Knob(("rotation",), self.rotation, 0.001, 1.0, step=0.3)


class BiasUpdate(Observer):
    """An observer that corrects a bias for each output, and a slope for each integrator."""

    def __init__(self, design: Design, share: float, rotation: float) -> None:
        system, outputs, lags = design.system, len(design.signals.y), design.sensor_lags
        measured = design.signals.y.field("measured")
        levels, from_errors = _ramps(design, measured)
        if not rotation:
            levels, from_errors = levels[:, :0], from_errors[:0]
        n, k = levels.shape
        augmented = AugmentedModel(
            system, np.pad(levels, ((0, 0), (outputs, 0))), np.eye(outputs, outputs + k)
        )
        # A late reading tells of its own time. Since then a bias has stayed, and a slope has added.
        owner = np.concatenate([np.arange(outputs), np.repeat(np.arange(outputs), lags)])
        since = np.concatenate([lags, *(np.arange(lag)[::-1] for lag in lags)])
        rows = n + np.arange(len(owner)) + k * (np.arange(len(owner)) >= outputs)
        sensed = as_sensed(augmented.whole, design)
        biases, slopes = np.zeros((2, sensed.states, outputs))
        biases[rows, owner] = share * measured[owner]
        slopes[n + outputs :][:k] = turn = share * rotation * from_errors
        slopes[rows] = since[:, None] * (system.outputs(levels) @ turn)[owner]
        super().__init__(design, augmented, sensed, biases + slopes)
        self.bias_filter, self._biases, self._slopes = share, compact(biases), compact(slopes)
        ramps = system.level_outputs.any(axis=1)
        if (blind := np.flatnonzero(ramps & (measured == 0))).size:
            problem = f"{design.signals.y.names[blind[0]]} is a ramp with no sensor"
            self.caveat = f"{problem}, so a bias update never corrects it", "Measure it."
        elif system.is_unstable or k < system.equilibria.levels.shape[1]:
            problem = "a bias update never corrects an unstable pole or a double integrator"
            self.caveat = problem, "Use the kalman estimator."
            if not (rotation or system.is_unstable):
                self.caveat = (
                    "without a rotation, a ramp's slope is never corrected",
                    "Give it one.",
                )

    def correct(self, state: ObserverState, now: Instant) -> Array:
        if self.caveat and now.journal.time == 0:
            now.journal.note(
                "warning", "", "Expect an offset or worse: {}. {}".format(*self.caveat)
            )
        return super().correct(state, now)

    def _correction_with_gaps(
        self, state: ObserverState, innovation: Array, present: Mask
    ) -> Array:
        # An error that built up over several periods means a slope that many times smaller.
        periods = np.ones(len(present)) + (0.0 if state.gaps is None else state.gaps)
        missed = np.where(present | ~self._measured, 0.0, periods)
        state.gaps = missed if missed.any() else None
        return np.asarray(self._biases.dot(innovation) + self._slopes.dot(innovation / periods))


def _ramps(design: Design, measured: Array) -> tuple[Array, Array]:
    """The directions of the single integrators that sensors show, and their levels from errors."""
    rest, scales = design.system.equilibria, design.scales
    # A push along the level of a double integrator is not a rate that inputs could balance.
    lengths = np.outer(
        np.linalg.norm(rest.rates * scales.states, axis=1),
        np.linalg.norm(rest.levels.T / scales.states, axis=1),
    )
    _, overlaps, single = np.linalg.svd(rest.rates @ rest.levels / lengths)
    levels = rest.levels / np.linalg.norm(rest.levels.T / scales.states, axis=1)
    levels = levels @ single[overlaps > _NEGLIGIBLE].T
    weights = measured / scales.outputs
    shown = design.system.outputs(levels) * weights[:, None]
    left, sizes, right = np.linalg.svd(shown, full_matrices=False)
    seen = sizes > _NEGLIGIBLE
    return levels @ right[seen].T / sizes[seen], left[:, seen].T * weights
