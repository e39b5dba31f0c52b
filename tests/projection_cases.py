"""Synthetic systems, and slow independent formulas, for the reduced-order estimation tests."""

import numpy as np
from scipy.linalg import block_diag, solve_discrete_are, solve_discrete_lyapunov, toeplitz


def radius(A):
    return np.abs(np.linalg.eigvals(A)).max()


def random_system(seed, n, m=2, noises=None, pole=0.9):
    """Return A, C, V1, V2."""
    random = np.random.default_rng(seed)
    A = random.standard_normal((n, n))
    B = random.standard_normal((n, noises or n))
    return A * pole / radius(A), random.standard_normal((m, n)), B @ B.T, np.eye(m)


def process(seed, size=2, noise=0.01, longest_lag=60, noises=None):
    """Realise each channel apart, as a dead time and two lags: singular A, V1 of low rank."""
    random = np.random.default_rng(seed)
    blocks, inputs, outputs = [], [], []
    for row, column in np.ndindex(size, noises or size):
        n = random.integers(2, 10)
        slow, fast = np.exp(-1 / random.uniform([3, 1], [longest_lag, 8]))
        block = np.eye(n, k=-1)
        block[-2:, -2:] = [[slow, 0], [1 - fast, fast]]
        gain = 10 * random.standard_normal() * (1 - slow)
        blocks.append(block)
        inputs.append(np.outer(np.eye(n)[0], np.eye(noises or size)[column]))
        outputs.append(gain * np.outer(np.eye(size)[row], np.eye(n)[-1]))
    B = np.vstack(inputs)
    return block_diag(*blocks), np.hstack(outputs), B @ B.T, noise * np.eye(size)


def sheet(lanes):
    """Like a paper machine: each lane has the same dead time and lag, and its neighbours' reach."""
    lane = np.array([[0, 0], [1, 0.85]])
    interaction = toeplitz(np.pad([1, 0.9, 0.6, 0.3, 0.1, -0.1, -0.1], (0, lanes - 7)))
    identity = np.eye(lanes)
    C = np.kron([[0, 0.15]], interaction)
    return np.kron(lane, identity), C, np.kron(np.diag([1, 0]), identity), 0.01 * identity


def kalman(A, C, V1, V2):
    """Return Q and the predictor's gain."""
    Q = solve_discrete_are(A.T, C.T, V1, V2)
    return Q, A @ Q @ C.T @ np.linalg.inv(V2 + C @ Q @ C.T)


def joint_covariance(A, C, V1, V2, Ae, Be):
    joint = np.block([[A, np.zeros((len(A), len(Ae)))], [Be @ C, Ae]])
    return solve_discrete_lyapunov(joint, block_diag(V1, Be @ V2 @ Be.T))


def joint_cost(A, C, V1, V2, L, Ae, Be, Ce):
    error = np.hstack([L, -Ce])
    return np.trace(error @ joint_covariance(A, C, V1, V2, Ae, Be) @ error.T)


def mdare_left_side(F, G1, G2, K, tau, X, terms=400):
    """R(X) + P(X), with the series summed term by term."""
    term = F.T @ X @ G1 @ np.linalg.solve(G2 + G1.T @ X @ G1, G1.T @ X @ F)
    total = F.T @ X @ F - X - term + K
    dropped = np.eye(len(F)) - tau
    for _ in range(terms):
        total = total + dropped @ term @ dropped.T
        term = F.T @ tau @ term @ tau.T @ F
    return total
