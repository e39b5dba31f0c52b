"""One period's plan, and the limits under which it was made."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...controllers.parts import Parts, Plan
from ...controllers.stack import Stack
from ...plants.arrays import Array, Mask


@dataclass(frozen=True)
class Snapshot:
    """In deviations. It is cheap to take, and later periods leave it as it is."""

    tick: int
    parts: Parts
    plan: Callable[[], Plan]
    estimate: Array
    previous: Array
    """The inputs of the period before."""
    limits: Array
    """The min and the max of the inputs and then the outputs."""
    future_limits: Array | None
    move_limits: Array
    manual: Mask

    @staticmethod
    def of(stack: Stack, tick: int, previous: Array) -> "Snapshot | None":
        """Just after a step, whose `previous` inputs are in engineering units. None if no plan."""
        parts, now, goals = stack.parts, stack.state.now, stack.goals
        if (plan := parts.optimizer.last_plan(stack.state.optimizer)) is None:
            return None
        sides = goals.input_lower, goals.output_lower, goals.input_upper, goals.output_upper
        return Snapshot(
            tick,
            parts,
            plan,
            now.estimate,
            previous - stack.signals.u.nominal,
            np.concatenate(sides).reshape(2, -1),
            now.future_limits,
            goals.move_limits.copy(),
            goals.manual,
        )
