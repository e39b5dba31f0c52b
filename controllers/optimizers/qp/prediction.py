"""Condense the plan: every input and output over the horizon, as a matrix on (p, t).

p holds what is known: (state, previous inputs, disturbances, input target, reference), the
disturbances and the reference once for each period if they are previewed. t is the free part of
the plan, in coordinates in which the cost is |t|^2 plus a constant. So t = 0 is the unconstrained
optimum, and the QP finds the shortest t that meets the constraints.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ....plants.arrays import Array, selectors
from ....plants.discrete import Lti
from ....plants.matrices import compact
from ...design import Design
from .terminal import terminal_rows
from .tuning import Tuning

_HARMLESS_GROWTH = 10.0


@dataclass(frozen=True)
class Prediction:
    """Rows on (p, t), with shapes (blocks, inputs, columns) and (horizon, outputs, columns)."""

    inputs: Array
    moves: Array
    outputs: Array
    known: int
    """The length of p."""


def predict(design: Design, augmented: Lti, tuning: Tuning) -> Prediction:
    """Roll the augmented model out over the plan, then change to the coordinates t."""
    signals, horizon, blocks = design.signals, tuning.horizon, tuning.blocks
    m, loads, outputs = len(signals.u), len(signals.d), len(signals.y)
    load_steps = horizon if tuning.previews_disturbances else 1
    reference_steps = horizon if tuning.previews_setpoints else 1
    sizes = [len(augmented.A), m, loads * load_steps, m, outputs * reference_steps, m * len(blocks)]
    columns, known = sum(sizes), sum(sizes[:-1])
    state, u, d, target, r, free = selectors(*sizes)
    d = np.broadcast_to(d.reshape(load_steps, loads, columns), (horizon, loads, columns))
    r = np.broadcast_to(r.reshape(reference_steps, outputs, columns), (horizon, outputs, columns))

    A, B, C = (compact(matrix) for matrix in (augmented.A, augmented.B, augmented.C))
    feedback = _stabilising_gains(design, augmented, tuning)
    inputs = [u]
    predicted: list[Array] = []
    for block, (length, own) in enumerate(zip(blocks, np.split(free, len(blocks)), strict=True)):
        u = own + feedback[block] @ np.vstack([state, u]) if feedback else own
        inputs.append(u)
        for _ in range(length):
            state = A @ state + B @ np.vstack([u, d[len(predicted)]])
            predicted.append(C @ state)

    U, moves, Y = np.array(inputs[1:]), np.diff(inputs, axis=0), np.array(predicted)
    residuals = [
        _weighted(tuning.output_weights, Y - r),
        _weighted(tuning.move_weights, moves),
        _weighted(tuning.input_weights, (U - target) * np.sqrt(blocks)[:, None, None]),
    ]
    if tuning.has_terminal_cost:
        final = np.vstack([state, u, d[-1], target, r[-1]])
        residuals.append(terminal_rows(design, augmented, tuning) @ final)
    plan = _least_squares_plan(np.vstack(residuals), known)
    U, moves, Y = (_substituted(rows, plan) for rows in (U, moves, Y))
    return Prediction(U, moves, Y, known)


def _weighted(weights: Array, rows: Array) -> Array:
    """The rows of the signals that have a weight, times its root."""
    scaled = np.sqrt(weights[weights > 0])[:, None] * rows[..., weights > 0, :]
    return scaled.reshape(-1, rows.shape[-1])


def _least_squares_plan(M: Array, known: int) -> Array:
    """The free inputs from (p, t). QR of the residuals never squares their condition number."""
    M = M[np.argsort(-np.abs(M[:, known:]).max(axis=1), kind="stable")]  # large rows go first
    Q, R = np.linalg.qr(M[:, known:])
    return np.asarray(linalg.solve_triangular(R, np.hstack([-Q.T @ M[:, :known], np.eye(len(R))])))


def _substituted(rows: Array, plan: Array) -> Array:
    known = plan.shape[1] - len(plan)
    result: Array = rows[..., known:] @ plan
    result[..., :known] += rows[..., :known]
    return result


def _stabilising_gains(design: Design, augmented: Lti, tuning: Tuning) -> list[Array]:
    """For an unstable model, the optimal gain on (state, previous inputs) at each block's start.

    Planning the departure from this feedback is the same problem, but its predictions do not
    grow. The gains come from the Riccati recursion, in square-root form.
    """
    if design.system.growth <= _HARMLESS_GROWTH ** (1 / tuning.horizon):
        return []
    n, m = len(augmented.A), len(design.signals.u)
    u, start, previous = selectors(m, n, m)
    gains, to_go = [], np.zeros((0, n + m))
    if tuning.has_terminal_cost:
        to_go = terminal_rows(design, augmented, tuning)[:, : n + m]
    for length in reversed(tuning.blocks):
        rows = [
            _weighted(tuning.move_weights, u - previous),
            _weighted(length * tuning.input_weights, u),
        ]
        state = start
        for _ in range(length):
            state = augmented.A @ state + augmented.B[:, :m] @ u
            rows.append(_weighted(tuning.output_weights, augmented.C @ state))
        R = np.linalg.qr(np.vstack([to_go @ np.vstack([state, u]), *reversed(rows)])).R
        gains.append(-linalg.solve_triangular(R[:m, :m], R[:m, m:]))
        to_go = R[m:, m:]
    return gains[::-1]
