"""The time of the stability limits, beside that of solving the same target LP.

Each target is synthetic: y = G u + bias with seeded normal gains, either all of them or about five
to an output, limits on every input and output, and a cost on each. The peer is
`scipy.optimize.linprog` with HiGHS's dual simplex, from cold. `stability_limits` is timed whole,
with its own cold solve, both cones, both boxes and the individual ranges. The bias box is
`grow_box` on the stored bias cone, which is what a running loop repeats. The two optima must agree.
"""

from collections.abc import Iterator
from typing import Any

import harness
import numpy as np
from scipy.optimize import linprog

from mpcsim.controllers.targets.sensitivity import (
    feasible_ranges,
    gain_limits,
    grow_box,
    stability_limits,
)

SIZES = [(3, 7), (20, 40), (100, 200)]


def target(inputs: int, outputs: int, per_output: int) -> tuple[np.ndarray, dict[str, Any]]:
    rng = np.random.default_rng(0)
    G = rng.normal(size=(outputs, inputs)) * (rng.random((outputs, inputs)) < per_output / inputs)
    constraints = {
        "A_eq": np.hstack((-G / np.sqrt(per_output), np.eye(outputs))),
        "b_eq": rng.uniform(-0.2, 0.2, outputs),
        "bounds": rng.uniform(0.5, 1.5, (inputs + outputs, 2)) * [-1, 1],
    }
    return rng.normal(size=inputs + outputs), constraints


def measure(c: np.ndarray, constraints: dict[str, Any]) -> list[object]:
    limits = stability_limits(c, **constraints)
    np.testing.assert_allclose(limits.cost, linprog(c, **constraints).fun)
    cone = limits.bias_cone
    solve = harness.best_time(lambda: linprog(c, **constraints, method="highs-ds"))
    times = [
        harness.best_time(lambda: stability_limits(c, **constraints)),
        harness.best_time(lambda: grow_box(cone.R, cone.slack)),
        harness.best_time(lambda: gain_limits(c, **constraints)),
        harness.best_time(lambda: feasible_ranges(**constraints)),
    ]
    return [1e3 * solve, *(f"{1e3 * time:.2f} ({time / solve:.2f})" for time in times)]


def rows() -> Iterator[list[object]]:
    for inputs, outputs in SIZES:
        for per_output in sorted({min(5, inputs), inputs}):
            gains = "dense" if per_output == inputs else "sparse"
            yield [inputs, outputs, gains, *measure(*target(inputs, outputs, per_output))]


if __name__ == "__main__":
    harness.start("Stability limits", "highspy")
    print("Milliseconds, and in brackets the ratio to the LP solve.\n")
    timed = ["LP solve", "stability_limits", "bias box", "gain_limits", "feasible_ranges"]
    harness.print_table(["inputs", "outputs", "gains", *timed], rows())
