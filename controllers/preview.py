"""Preview under a target layer: each coming period gets the target of its own setpoints."""

import copy
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..plants.arrays import Array
from .journal import Journal
from .parts import Instant, Parts, SolveError, Target


def future_targets(parts: Parts, state: Any, now: Instant, solved_for: Array) -> Target | None:
    """A row for each of `now.future_setpoints`, or None if the target was solved for them all.

    A slow target may not yet have seen even the present setpoints.
    """
    layer, future, target = parts.target, now.future_setpoints, now.target
    if layer is None or future is None or target is None:
        return None
    changes = np.flatnonzero((future != np.vstack([solved_for, future[:-1]])).any(axis=1))
    if not len(changes):
        return None
    goals, spare = copy.copy(now.goals), layer.spare(state)
    then = replace(now, goals=goals, journal=Journal(parts.design.period))
    inputs, outputs = (np.tile(row, (len(future), 1)) for row in (target.inputs, target.outputs))
    for row in changes.tolist():
        goals.track(np.where(goals.tracked, future[row] + parts.design.signals.y.nominal, np.nan))
        # The solve of that period will fail too, and be reported then.
        with suppress(SolveError):
            then.target = found = layer.solve(spare, then)
            inputs[row:], outputs[row:] = found.inputs, found.outputs
    return Target(inputs, outputs)
