"""The target's LP at an operating point, in engineering units, as `stability_limits` takes it.

The variables are the inputs, the outputs and the integrators' levels. The first equalities are the
outputs' steady states, with the biases on the right.
"""

from typing import Any

import numpy as np

from ...controllers.goals import Goals
from ...controllers.guard import neighbour_differences
from ...controllers.targets.layer import LpTarget
from ...plants.arrays import Array
from .rest import Rest


def plain_program(target: LpTarget, goals: Goals, rest: Rest) -> tuple[Array, dict[str, Any]]:
    """The costs and the constraints, with every limit and setpoint in force."""
    steady, signals = target.steady, target.design.signals
    outputs, levels = steady.levels.shape
    rates = np.pad(steady.rates, ((0, 0), (0, outputs + levels)))
    imbalance = rest.data[outputs:][: len(rates)]
    pairs, gaps = neighbour_differences(signals)
    start, pairs = pairs @ signals.u.nominal, np.pad(pairs, ((0, 0), (0, outputs + levels)))
    lower, upper = (
        np.concatenate(
            [inputs, np.where(goals.tracked, goals.reference, own), np.full(levels, end)]
        )
        for inputs, own, end in (
            (goals.input_lower, goals.output_lower, -np.inf),
            (goals.input_upper, goals.output_upper, np.inf),
        )
    )
    return np.pad(target.costs_under(goals), (0, levels)), {
        "A_ub": np.vstack([pairs, -pairs]),
        "b_ub": np.concatenate([gaps - start, gaps + start]),
        "A_eq": np.vstack([np.hstack([-steady.gains, np.eye(outputs), -steady.levels]), rates]),
        "b_eq": np.concatenate([rest.data[:outputs], -imbalance]),
        "bounds": np.column_stack([lower, upper]),
    }


def cost_at(costs: Array, rest: Rest) -> float:
    """The cost of the target, less that of the nominal values."""
    values = np.concatenate([rest.target.inputs, rest.target.outputs])
    return float(costs[: len(values)] @ values)
