"""The disturbances that a Kalman filter believes in, chosen so that the loop has no offset.

There is one integrating disturbance for each sensor (Pannocchia and Rawlings, 2003). One on an
integrating output could not be told from the output's own level, so there it acts on the inputs.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import linalg

from ...plants.arrays import Array
from ...plants.fields import Matrix, Weights, shaped
from ...plants.settings import SettingError, Settings, within
from ..augmented import AugmentedModel
from ..design import Design

_QUIET_SENSOR = 0.01  # the assumed noise, as a share of the scale, when no sensor states any
_LOAD_DRIFT = 20.0  # an integrator's load then moves it by a fifth of the noise in one period
_FAINT = 0.05
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class NoiseModel:
    """z+ = A z + B v + shocks w, y = C z + sensor_noise * e, with w and e unit white noise."""

    augmented: AugmentedModel
    shocks: Array
    sensor_noise: Array
    scales: Array
    """The typical size of each of the augmented model's states."""
    drive_scales: Array
    """The change of each input and disturbance whose effect is about as large as the noise."""


class NoiseSettings(Settings):
    """Standard deviations, in engineering units and for one period. Only their ratios matter."""

    measurement_noise: Weights | None = None
    """By output. Left out: the output's `noise`. Without one, the same share of its scale as the
    other sensors have (their geometric mean), or 1 %. Its scale is how far the inputs move it."""
    input_noise: Weights | None = None
    """White noise on the inputs and disturbances. Left out: the sensors' share of its scale, which
    for an input is half its range."""
    drift: Weights | None = None
    """How far unmeasured disturbances move each output. Left out: its measurement noise."""
    state_noise: Matrix | None = None
    """The covariance of further noise on the states of a `state_space` model."""
    disturbances: Literal["outputs", "inputs", "modelled"] | None = None
    """Where upsets are thought to act; `modelled` is through the unmeasured disturbances' own
    channels. Left out: on the outputs, or on the inputs of an unstable model. What the chosen place
    cannot explain falls back on the outputs."""

    def noise_model(self, design: Design) -> NoiseModel:
        """The augmented model, with the noise that drives it."""
        signals, scales, system = design.signals, design.scales, design.system
        stated = self._sizes("measurement_noise", design, signals.y.field("noise"))
        noisy = stated > 0
        shares = stated[noisy] / scales.outputs[noisy]
        share = float(np.exp(np.log(shares).mean())) if noisy.any() else _QUIET_SENSOR
        sensor_noise = np.where(noisy, stated, share * scales.outputs)
        drift = self._sizes("drift", design, sensor_noise)
        if np.any(drift == 0):
            raise SettingError(
                "a filter without drift is not offset-free. Make it positive.", "drift"
            )

        place = self.disturbances or ("inputs" if system.is_unstable else "outputs")
        if place == "modelled" and signals.d.field("measured").all():
            raise SettingError("no disturbance is unmeasured. Leave this out.", "disturbances")
        on_states, on_outputs, level_shocks, sizes = _disturbances(design, drift, place)
        input_noise = self._sizes("input_noise", design, share * scales.drives)
        state_shocks = np.hstack(
            [system.drive_effects * input_noise, level_shocks, self._state_shocks(design)]
        )
        return NoiseModel(
            AugmentedModel(system, on_states, on_outputs),
            linalg.block_diag(state_shocks, np.diag(sizes)),
            sensor_noise,
            np.concatenate([share * scales.states, sizes]),
            share * scales.drives,
        )

    def _sizes(self, key: str, design: Design, default: Array) -> Array:
        signals = design.signals.v if key == "input_noise" else design.signals.y
        given = getattr(self, key)
        with within(key):
            return default if given is None else signals.spread(given, default)

    def _state_shocks(self, design: Design) -> Array:
        n = design.system.states
        if self.state_noise is None:
            return np.zeros((n, 0))
        with within("state_noise"):
            if not hasattr(design.model.dynamics, "A"):
                raise SettingError("only a state_space model has states to name. Use input_noise.")
            stated = len(design.model.dynamics.A)
            covariance = shaped(self.state_noise, stated, stated, "states by states")
            variances, directions = np.linalg.eigh(covariance)
            if not np.allclose(covariance, covariance.T) or variances[0] < -1e-9 * variances[-1]:
                raise SettingError("a covariance must be symmetric, with no negative eigenvalue.")
        return np.pad(directions * np.sqrt(variances.clip(0)), ((0, n - stated), (0, 0)))


def _disturbances(design: Design, drift: Array, place: str) -> tuple[Array, Array, Array, Array]:
    """Directions on the states and on the outputs, shocks to the levels, and each one's drift.

    Outputs are measured in units of their drift here, and inputs in a like share of their scale.
    """
    system, rest = design.system, design.system.equilibria
    measured = design.signals.y.field("measured") > 0
    share = float(
        np.exp(np.log(drift / design.scales.outputs)[measured].sum() / max(measured.sum(), 1))
    )

    def shown(states: Array) -> Array:
        return np.asarray((system.outputs(states) / drift[:, None])[measured])

    B, loads = np.split(
        system.drive_effects * design.scales.drives * share, [len(design.signals.u)], axis=1
    )

    seen_levels = shown(rest.levels)
    taken = _span(seen_levels)
    if taken.shape[1] < rest.levels.shape[1]:
        raise SettingError(
            "the model integrates in a way that no sensor shows, so its state cannot be "
            "estimated. Measure that output, or use the bias estimator."
        )
    level_shocks = rest.levels @ np.linalg.pinv(seen_levels)
    pushing = _span((rest.rates @ B).T)
    if pushing.shape[1] == len(rest.rates):
        on_states, sizes = B @ pushing, np.full(len(rest.rates), _LOAD_DRIFT)
    else:  # the inputs do not reach every integrator, so the loads act on them directly
        per_level = np.linalg.norm(seen_levels, axis=0)
        on_states, sizes = rest.rates.T / per_level, np.ones(len(rest.rates))
    if place != "outputs":
        others = B @ _complement(pushing)
        if place == "modelled":
            others = loads[:, design.signals.d.field("measured") == 0]
            others = others @ _complement(_span((rest.rates @ others).T))
        effects = _complement(taken).T @ shown(rest.settle(others))
        _, strengths, directions = np.linalg.svd(effects, full_matrices=False)
        # The filter would take for ever to find a direction that the sensors hardly show.
        others = (
            others
            @ directions[strengths > _FAINT * min(strengths.max(initial=0.0), 1.0) + _NEGLIGIBLE].T
        )
        taken = np.hstack([taken, shown(rest.settle(others))])
        on_states = np.hstack([on_states, others])
        sizes = np.concatenate([sizes, np.ones(others.shape[1])])

    free = _complement(taken)
    on_outputs = np.zeros((len(measured), len(sizes) + free.shape[1]))
    on_outputs[measured, len(sizes) :] = drift[measured, None] * free
    on_states = np.pad(on_states, ((0, 0), (0, free.shape[1])))
    return on_states, on_outputs, level_shocks, np.concatenate([sizes, np.ones(free.shape[1])])


def _span(columns: Array) -> Array:
    """An orthonormal basis of the columns' span, whatever their lengths."""
    lengths = np.linalg.norm(columns, axis=0)
    basis, strengths, _ = np.linalg.svd(columns[:, lengths > 0] / lengths[lengths > 0], False)
    return np.asarray(basis[:, strengths > _NEGLIGIBLE])


def _complement(columns: Array) -> Array:
    """An orthonormal basis of all that is at right angles to independent columns."""
    return np.asarray(np.linalg.qr(columns, mode="complete")[0][:, columns.shape[1] :])
