"""A checked open-loop tracking problem, its answer, and the sizes of its data."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ....plants.arrays import Array, as_array
from ...arguments import as_square
from ...status import Status
from .limits import Limits


class OpenLoopProblem(NamedTuple):
    """The output weights are already in C (outputs, 1 + p, n) and y_des (outputs, N)."""

    A: Array
    B: Array
    C: Array
    x0: Array
    y_des: Array
    M: int
    limits: Limits
    u_previous: Array
    hold: bool
    objective: str


class OpenLoopPlan(NamedTuple):
    status: Status
    iterations: int
    lower_bound: float
    u: Array  # (M, m)
    errors: Array  # (outputs, N)
    multipliers: Array  # (outputs, 1 + p, N)


def checked_model(A: ArrayLike, B: ArrayLike, C: ArrayLike) -> tuple[Array, Array, Array]:
    """Return A (n, n), B (n, m) and C (1 + p, outputs, n). B may be a vector, for one input."""
    A = as_square("A", A)
    n = len(A)
    B = as_array("B", B, (None, None))
    if len(B) != n:
        B = as_array("B", B.T if B.shape == (1, n) else B, (n, None))
    C = as_array("C", C, (None, None, n)) if axes(C) > 2 else as_array("C", C, (None, n))[:, None]
    for name, matrix in (("B", B), ("C", C)):
        if matrix.size == 0:
            raise ValueError(f"{name} must not be empty, but has shape {matrix.shape}")
    return A, B, C


def axes(value: ArrayLike) -> int:
    """Count the axes, leaving it to `as_array` to explain a ragged value."""
    try:
        return np.ndim(value)
    except ValueError:
        return 0


def by_step(name: str, value: ArrayLike, N: int | None, outputs: int) -> Array:
    """Check a sequence (N, outputs), which for one output may be a vector."""
    if outputs == 1 and axes(value) == 1:
        return as_array(name, value, (N,))[:, None]
    return as_array(name, value, (N, outputs))


def input_gains(A: Array, B: Array, C: Array, N: int) -> Array:
    """Return the largest entry of each input's impulse response, or 1 where it has none."""
    rows, gains = C.reshape(-1, len(A)), np.zeros(B.shape[1])
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(min(N, len(A))):
            gains, B = np.fmax(gains, np.abs(rows @ B).max(axis=0)), A @ B
    return np.where((gains > 0) & np.isfinite(gains), gains, 1.0)


def data_size(problem: OpenLoopProblem) -> float:
    """Return the size of the outputs in the data, against which an error can count as zero."""
    size = max(np.abs(problem.y_des).max(), (np.abs(problem.C) @ np.abs(problem.x0)).max())
    if size == 0:
        lower, upper, _ = problem.limits
        forced = np.maximum(np.abs(np.clip(0.0, lower, upper)), np.abs(problem.u_previous))
        gains = input_gains(problem.A, problem.B, problem.C, problem.y_des.shape[1])
        size = max(np.abs(problem.x0).max() * np.abs(problem.C).max(), forced @ gains)
    return float(size)


def input_units(problem: OpenLoopProblem, size: float) -> Array:
    """Return how much of each input moves an output by `size`."""
    gains = input_gains(problem.A, problem.B, problem.C, problem.y_des.shape[1])
    return np.asarray((size or 1.0) / gains)
