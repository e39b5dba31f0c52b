"""The Riccati terminal cost: what the unconstrained loop still has to pay after the horizon.

With s = (x, previous inputs) and constants q = (disturbance states, disturbances, input target,
reference), that is s'P s + 2 s'T q, plus terms that no plan can change. The linear term keeps it
exact where the input target and the reference cannot both be met.
"""

import numpy as np

from ....plants.arrays import Array, selectors
from ....plants.discrete import Lti
from ....plants.minimal import without_hidden_modes
from ....plants.settings import SettingError
from ...design import Design
from ...solvers.riccati import solve_riccati
from .tuning import Tuning

_NEGLIGIBLE = 1e-13
_POLISHING_STEPS = 30


def terminal_rows(design: Design, augmented: Lti, tuning: Tuning) -> Array:
    """Residual rows on (state, previous inputs, disturbances, input target, reference)."""
    signals, scales = design.signals, design.scales
    n, m = design.system.states, len(signals.u)
    sizes = [n, len(augmented.A) - n, m, len(signals.d), m, len(signals.y), m]
    x, p, previous, d, target, r, move = selectors(*sizes)
    u = previous + move
    following = augmented.A @ np.vstack([x, p]) + augmented.B @ np.vstack([u, d])
    stage = np.vstack(
        [
            np.sqrt(tuning.output_weights)[:, None] * (augmented.C @ following - r),
            np.sqrt(tuning.move_weights)[:, None] * move,
            np.sqrt(tuning.input_weights)[:, None] * (u - target),
        ]
    )
    size = np.concatenate([scales.states, design.input_scales])[:, None]
    s, q = np.vstack([x, previous]), np.vstack([p, d, target, r])
    dynamics = np.vstack([following[:n], u]) / size
    from_s, from_move = (s * size).T, move.T * design.input_scales

    # Inputs that cancel in the outputs may rest anywhere at no cost, which no regulator settles.
    Mu = stage @ from_move
    A, kept_states, Ms = without_hidden_modes(dynamics @ from_s, np.eye(len(s)), stage @ from_s)
    B = kept_states @ dynamics @ from_move
    if not Ms.any():
        return np.zeros((0, sum(sizes) - m))
    P, K = _regulator(A, B, Ms, Mu)
    closed = A + B @ K
    forcing = (Ms + Mu @ K).T @ stage @ q.T + closed.T @ P @ kept_states @ dynamics @ q.T
    T = np.linalg.lstsq(np.eye(len(A)) - closed.T, forcing, rcond=1e-11)[0]

    variances, directions = np.linalg.eigh(P)
    kept = variances > _NEGLIGIBLE * variances[-1]
    roots, directions = np.sqrt(variances[kept])[:, None], directions[:, kept].T
    rows: Array = roots * directions @ kept_states @ (s / size) + directions / roots @ T @ q
    return rows[:, :-m]


def _regulator(A: Array, B: Array, Ms: Array, Mu: Array) -> tuple[Array, Array]:
    """The cost matrix and gain that minimise the sum of |Ms s + Mu u|^2 for s+ = A s + B u."""
    # Doubling inverts the inputs' own weight, which inside a dead time may be next to nothing.
    # So it solves a problem with a little more, and plain Riccati steps then take that away.
    padding = 1e-7 * np.eye(B.shape[1]) * (np.linalg.eigvalsh(Mu.T @ Mu)[0] < 1e-7)
    R = Mu.T @ Mu + padding
    cross = np.linalg.solve(R, Mu.T @ Ms)
    P = solve_riccati(A - B @ cross, B @ np.linalg.solve(R, B.T), Ms.T @ (Ms - Mu @ cross))
    if P is None:
        raise SettingError(
            "the cost after the horizon is infinite: a weighted output has a mode that neither "
            "decays nor answers to the inputs. Leave the terminal cost out.",
            "terminal",
        )
    for _ in range(_POLISHING_STEPS):
        K = -np.linalg.solve(Mu.T @ Mu + B.T @ P @ B, Mu.T @ Ms + B.T @ P @ A)
        P = (Ms + Mu @ K).T @ (Ms + Mu @ K) + (A + B @ K).T @ P @ (A + B @ K)
    return P, np.asarray(K)
