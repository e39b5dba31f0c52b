"""Events that try out a first controller."""

import math

import numpy as np

from ...plants.arrays import Array, Indices
from .responses import Responses


def trial_events(model: Responses, held: Indices) -> list[tuple[str, dict[str, float]]]:
    """Setpoints, an upset, then each disturbance, all small enough for the inputs' limits."""
    m, gains = model.m, model.steady_effects[held, : model.m]
    integrating, names = model.integrating[held], [model.outputs[i] for i in held]
    up, down = ((limit - model.nominal) / model.spans for limit in (model.upper, model.lower))
    away = np.where(up >= -down, up, down) / 2

    # Inputs, in ranges: halfway to their farther limits, but leaving the integrators at rest.
    inputs = away[:m] - np.linalg.pinv(gains[integrating]) @ gains[integrating] @ away[:m]
    inputs *= min(1.0, _room(np.zeros(m), inputs, down[:m], up[:m]) / 2) or 1.0
    steps = np.where(integrating, model.sizes[held] / 3, gains @ inputs)
    trials = [("setpoint", dict(zip(names, steps, strict=True)))]

    undo = -np.linalg.pinv(gains)
    upsets = [
        ("offset", names[0], model.sizes[held[0]] / 10, undo[:, 0] * model.sizes[held[0]] / 10)
    ]
    upsets += [
        (
            "disturbance",
            model.sources[j],
            away[j] * model.spans[j],
            undo @ model.steady_effects[held, j] * away[j],
        )
        for j in range(m, len(model.sources))
    ]
    for kind, name, size, answer in upsets:
        share = min(1.0, _room(inputs, answer, down[:m], up[:m]) / 2)
        if share > 0:
            trials.append((kind, {name: share * size}))
            if kind == "disturbance" or not integrating[0]:
                inputs = inputs + share * answer
    return trials


def _room(start: Array, direction: Array, down: Array, up: Array) -> float:
    """How many times `direction` fits between `start` and the limits."""
    moving = np.abs(direction) > 1e-9
    ahead = np.where(direction > 0, up, down) - start
    return float(np.min(ahead[moving] / direction[moving], initial=math.inf))
