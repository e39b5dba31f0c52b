"""Small synthetic plants as (A, B, C), with C of shape (1 + p, outputs, n), and a loop on them."""

import numpy as np
from scipy.linalg import block_diag


def fir(*responses):
    """A shift register. The first impulse response is nominal, and the others are directions."""
    n = len(responses[0])
    return np.eye(n, k=-1), np.eye(n, 1), np.array(responses, float)[:, None]


def lags(channels, spread=0.0):
    """channels[output][input] = (gain, lag, delay). A parameter scales each input's gains."""
    outputs, m = len(channels), len(channels[0])
    blocks, columns, rows = [], [], []
    for j in range(m):
        chain = 1 + max(row[j][2] for row in channels)
        A, B = np.zeros((chain + outputs, chain + outputs)), np.zeros((chain + outputs, m))
        A[:chain, :chain], B[0, j] = np.eye(chain, k=-1), 1
        C = np.zeros((1 + m, outputs, chain + outputs))
        for i, (gain, lag, delay) in enumerate(row[j] for row in channels):
            pole = np.exp(-1 / lag)
            A[chain + i, chain + i] = pole
            if delay:
                A[chain + i, delay - 1] = 1 - pole
            else:
                B[chain + i, j] = 1 - pole
            C[0, i, chain + i], C[1 + j, i, chain + i] = gain, spread * gain
        blocks.append(A), columns.append(B), rows.append(C)
    return block_diag(*blocks), np.vstack(columns), np.dstack(rows)[: 1 + m if spread else 1]


def run_loop(planner, model, plant, steps, y_min, y_max, load=0.0, **limits):
    """Close the loop with a bias update. Return the outputs, the inputs and the plans."""
    (A, B, C), (Ap, Bp, Cp) = model, plant
    x, xp, u = np.zeros(len(A)), np.zeros(len(Ap)), np.zeros(B.shape[1])
    outputs, plans = [], []
    for _ in range(steps):
        y = Cp[0] @ xp + load
        plan = planner.plan(x, u, y_min, y_max, known=y - C[0] @ x, **limits)
        u = plan.u[0]
        x, xp = A @ x + B @ u, Ap @ xp + Bp @ u
        outputs.append(y), plans.append(plan)
    return np.array(outputs), np.array([plan.u[0] for plan in plans]), plans
