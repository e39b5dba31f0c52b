"""A first controller for a fitted model."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ...plants.arrays import Array, Indices
from ...plants.fitting import ChannelFit, StepTestFit
from ..scenario.errors import ScenarioError
from .data import StepTest
from .model import fir_length
from .responses import Responses
from .trials import trial_events

_SAMPLES_A_RESPONSE = 10
_SHORTEST_HORIZON, _USUAL_HORIZON, _LONGEST_HORIZON = 20, 150, 600
MOVE_BLOCKS = (1, 1, 2, 4, 8, 16, 32, 64)
# The default Kalman filter can take many horizons to tell an offset from a load on an integrator.
ESTIMATOR = {"type": "bias", "filter": 0.5}
_DISTINCT = 0.03  # the share of an output's response that the other outputs must not have


@dataclass(frozen=True)
class FirstTuning:
    """Numbers for the scenario, in engineering units and by signal name."""

    sample: float
    duration: float
    limits: dict[str, tuple[float, float]]
    horizon: int
    moves: list[int]
    output_weights: dict[str, float]
    """Of the outputs that get a setpoint."""
    move_weights: dict[str, float]
    events: list[tuple[float, str, dict[str, float]]]
    """The time, the kind, and the change from nominal."""


def round_down(time: float) -> float:
    """To 1, 2 or 5 times a power of ten. A logger's 0.999 s passes for 1."""
    power = math.floor(math.log10(1.02 * time))
    return next(t for t in (float(f"{k}e{power}") for k in (5, 2, 1)) if t <= 1.0201 * time)


def tune(
    test: StepTest, fit: StepTestFit, sample: float | None, patience: int, as_fir: bool
) -> FirstTuning:
    """Left out, the sample time is a tenth of the fastest response, as far as the data allow.

    The horizon covers `patience` times the settling time of the single channels.
    """
    model = Responses(test, fit)
    held = holdable(model)
    if not (is_lasting := bool(held.size)):
        # No setpoint can be moved, but the outputs' transients can still be damped.
        model.size_by_peaks()
        held = np.flatnonzero(model.sizes)[: model.m]
    settling = model.settling(held)
    if sample is None:
        fastest = min(2 * model.pace(i) for i in held) / _SAMPLES_A_RESPONSE
        memory = max(fir_length(each) if as_fir else each.delay for each in model.channels.values())
        least = 2.5 * max(patience * settling, memory) / _USUAL_HORIZON  # before rounding down
        sample = round_down(max(fastest, least, fit.sample_time))
    elif settling / sample > _LONGEST_HORIZON:
        raise ScenarioError(
            f"--sample: the process takes {settling:.3g} to settle, which is too many samples of "
            f"{sample:g}. Use at least {round_down(2.5 * settling / _LONGEST_HORIZON):g}."
        )
    horizon = 10 * math.ceil(patience * settling / sample / 10)
    horizon = min(max(horizon, _SHORTEST_HORIZON), _LONGEST_HORIZON)

    changes = trial_events(model, held) if is_lasting else []
    inputs, stage = model.sources[: model.m], 2 * horizon * sample
    return FirstTuning(
        sample=sample,
        duration=10 * sample + (len(changes) + 0.5) * stage,
        limits=dict(zip(inputs, zip(model.lower, model.upper, strict=True), strict=False)),
        horizon=horizon,
        moves=[block for block in MOVE_BLOCKS if 4 * block <= horizon],
        output_weights={model.outputs[i]: model.sizes[i] ** -2 for i in held},
        move_weights=dict(zip(inputs, _move_weights(model, held, sample), strict=True)),
        events=[(10 * sample + k * stage, *change) for k, change in enumerate(changes)],
    )


def holdable(model: Responses) -> Indices:
    """As many outputs as the inputs can set apart: integrating ones first, then in given order."""
    held: list[int] = []
    moved = np.flatnonzero(model.is_sure[:, : model.m].any(axis=1))
    for i in sorted(map(int, moved), key=lambda i: not model.integrating[i]):
        rows = model.steady_effects[[*held, i], : model.m]
        doubts = np.broadcast_to(model.doubts, model.effects.shape)[[*held, i], : model.m]
        sizes = np.linalg.norm(rows, axis=1, keepdims=True)
        # An error of this size could make the gains singular.
        least = max(_DISTINCT, linalg.norm(doubts / sizes, 2))
        if not held or (len(held) < model.m and linalg.svdvals(rows / sizes)[-1] > least):
            held.append(i)
    return np.sort(np.array(held, dtype=int))


def _move_weights(model: Responses, held: Indices, sample: float) -> Array:
    """A move costs as much as the error that it would build up at the loop's pace, squared.

    For an integrator, a slow lag or a plain gain alike, the loop's time constant is then that pace.
    """
    weights = np.zeros(model.m)
    for (i, j), channel in model.channels.items():
        if i in held and j < model.m:
            pace = max(model.pace(i), 3 * sample)
            weights[j] += (_step(channel, pace) / model.sizes[i] * pace / sample) ** 2
    # An input with little effect is not free to thrash.
    scaled = weights * model.spans[: model.m] ** 2
    return np.asarray(np.maximum(scaled, scaled.max() / 100) / model.spans[: model.m] ** 2)


def _step(channel: ChannelFit, time: float) -> float:
    """The most that the unit step response reaches within this time after its dead time."""
    step, time = channel.step, channel.delay + time
    beyond = channel.integrator * channel.gain * max(time - step.times[-1], 0)
    reached = np.interp(time, step.times, step.values) + beyond
    return float(np.abs(step.values[step.times <= time]).max(initial=abs(reached)))
