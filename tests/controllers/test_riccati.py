"""The one Riccati solver: its accuracy, the solutions its callers rely on, and its own check."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, solve_discrete_are

from mpcsim.controllers.solvers import riccati
from mpcsim.controllers.solvers.riccati import solve_riccati, stabilising_covariance

ONE, ZERO = np.ones((1, 1)), np.zeros((1, 1))


def regulator(seed, radius=1.3, n=15):
    rng = np.random.default_rng(seed)
    A, B, C = (rng.standard_normal(shape) for shape in ((n, n), (n, 2), (3, n)))
    return A * radius / np.abs(np.linalg.eigvals(A)).max(), B, C.T @ C


def distance(X, expected):
    return np.linalg.norm(X - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize("weight", [1.0, 1e-7, 1e-10, 1e-13])
@pytest.mark.parametrize("seed", range(5))
def test_cheap_inputs_cost_no_accuracy(seed, weight):
    A, B, H = regulator(seed)
    expected = solve_discrete_are(A, B, H, weight * np.eye(2))
    assert distance(solve_riccati(A, B @ B.T / weight, H), expected) < 1e-7
    assert distance(stabilising_covariance(A.T, B.T, H, weight * np.eye(2)), expected) < 1e-7


@pytest.mark.parametrize("weight", [1.0, 1e-7])
@pytest.mark.parametrize("seed", range(10))
def test_a_pole_at_one_that_the_cost_does_not_see_costs_nothing(seed, weight):
    A, B, H = regulator(seed, radius=0.9)
    expected = block_diag(solve_discrete_are(A, B, H, weight * np.eye(2)), 0)
    T = np.linalg.qr(np.random.default_rng(seed).standard_normal((16, 16))).Q
    A, B, H = T @ block_diag(A, 1) @ T.T, T @ np.r_[B, [[1, -1]]], T @ block_diag(H, 0) @ T.T
    assert distance(solve_riccati(A, B @ B.T / weight, H), T @ expected @ T.T) < 1e-6


def test_least_and_stabilising_solutions_differ_on_an_unstable_mode_without_noise():
    assert solve_riccati(2 * ONE, ONE, ZERO) == 0
    assert_allclose(stabilising_covariance(2 * ONE, ONE, ZERO, ONE), 3)


@pytest.mark.parametrize("seed", range(10))
def test_nearly_free_inputs_do_not_cancel_an_unstable_zero(seed):
    A, B, _ = regulator(seed)
    C = np.random.default_rng(seed + 100).standard_normal((2, len(A)))
    expected = solve_discrete_are(A, B, C.T @ C, 1e-13 * np.eye(2))
    assert distance(solve_riccati(A, 1e13 * B @ B.T, C.T @ C), expected) < 1e-6


def test_modes_on_the_unit_circle():
    assert solve_riccati(ONE, ONE, ZERO) == 0
    assert solve_riccati(ONE, ZERO, ONE) is None
    assert_allclose(solve_riccati(ONE / 2, ZERO, ONE), 4 / 3)
    with pytest.raises(np.linalg.LinAlgError, match="no stabilising solution"):
        stabilising_covariance(ONE, ONE, ZERO, ONE)


def spoil(monkeypatch, *methods):
    for name in methods:
        method = getattr(riccati, name)
        monkeypatch.setattr(riccati, name, lambda *given, f=method: f(*given) * (1 + 1e-5))


def test_an_inaccurate_solution_is_mended(monkeypatch):
    A, B, H = regulator(0)
    spoil(monkeypatch, "_by_doubling", "_by_qz")
    assert distance(solve_riccati(A, B @ B.T, H), solve_discrete_are(A, B, H, np.eye(2))) < 1e-8


def test_a_solution_that_cannot_be_mended_is_never_returned(monkeypatch):
    A, B, H = regulator(0)
    monkeypatch.setattr(riccati, "_newton_step", lambda *_: 0.0)
    spoil(monkeypatch, "_by_doubling")
    assert distance(solve_riccati(A, B @ B.T, H), solve_discrete_are(A, B, H, np.eye(2))) < 1e-10
    spoil(monkeypatch, "_by_qz")
    assert solve_riccati(A, B @ B.T, H) is None
    with pytest.raises(np.linalg.LinAlgError):
        stabilising_covariance(A.T, B.T, H, np.eye(2))
