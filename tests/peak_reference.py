"""Independent answers to peak-tracking problems: a roll-out, the corners, and a condensed LP."""

import itertools

import numpy as np
from scipy.optimize import linprog


def random_problem(seed, n=4, m=2, p=2, outputs=1, N=20, M=12, radius=0.9, **options):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((n, n))
    A *= radius / np.abs(np.linalg.eigvals(A)).max()
    C = rng.standard_normal((1 + p, outputs, n))
    C[1:] *= 0.15
    return {
        "A": A,
        "B": rng.standard_normal((n, m)),
        "C": C,
        "x0": 0.3 * rng.standard_normal(n),
        "y_des": 2 * rng.standard_normal((N, outputs)) * np.hanning(N + 2)[1:-1, None],
        "control_horizon": M,
    } | options


def signals(problem, u):
    """The weighted nominal error and the directions, (N, 1 + p, outputs)."""
    x, rows = problem["x0"], []
    for t in range(len(problem["y_des"])):
        applied = u[t] if t < len(u) else u[-1] * problem.get("hold", False)
        x = problem["A"] @ x + problem["B"] @ applied
        rows.append(problem["C"] @ x)
    y = np.array(rows)
    y[:, 0] -= problem["y_des"]
    return y * problem.get("weights", 1.0)


def corners(p):
    return np.array([(1.0, *rho) for rho in itertools.product((-1, 1), repeat=p)])


def worst_errors(problem, u):
    y = signals(problem, u)
    return np.abs(np.einsum("ki,tio->kto", corners(y.shape[1] - 1), y)).max(axis=0)


def affine(function, shape):
    """Return f(0) and the derivative, on a last axis, of an affine function."""
    base = function(np.zeros(shape))
    units = np.eye(np.prod(shape)).reshape(-1, *shape)
    return base, np.stack([function(unit) - base for unit in units], axis=-1)


def least(problem, cost, G=None, h=None):
    """Minimise cost'(u, extra) subject to G (u, extra) <= h and the inputs' limits."""
    M, m = problem["control_horizon"], problem["B"].shape[1]

    def each(name, default):
        return np.tile(np.broadcast_to(problem.get(name, default), m), M)

    extra = len(cost) - M * m
    moves = np.c_[np.eye(M * m) - np.eye(M * m, k=-m), np.zeros((M * m, extra))]
    before = each("u_previous", 0.0) * (np.arange(M * m) < m)
    max_move = each("max_move", np.inf)
    rows, limits = np.r_[moves, -moves], np.r_[max_move + before, max_move - before]
    if G is not None:
        rows, limits = np.r_[rows, G], np.r_[limits, h]
    bounds = [*zip(each("u_min", -1.0), each("u_max", 1.0), strict=True)] + [(0, None)] * extra
    finite = np.isfinite(limits)
    found = linprog(cost, rows[finite], limits[finite], bounds=bounds)
    assert found.status == 0
    return found.fun


def optimum(problem, scenarios=None):
    """The least cost against each row (1, rho) of `scenarios`, by default the corners."""
    shape = problem["control_horizon"], problem["B"].shape[1]
    base, slope = affine(lambda u: signals(problem, u), shape)
    scenarios = corners(base.shape[1] - 1) if scenarios is None else scenarios
    scenarios = np.r_[scenarios, -scenarios]
    h = -np.einsum("ki,tio->kto", scenarios, base).ravel()
    G = np.einsum("ki,tiov->ktov", scenarios, slope).reshape(len(h), -1)
    terms = base[:, 0].size
    errors = np.eye(terms) if problem.get("objective") == "l1" else np.ones((terms, 1))
    cost = np.r_[np.zeros(G.shape[1]), np.ones(errors.shape[1])]
    return least(problem, cost, np.c_[G, -np.tile(errors, (len(scenarios), 1))], h)


def bound_from(problem, multipliers):
    """The least of sum(multipliers * signals) over all inputs within the limits."""
    shape = problem["control_horizon"], problem["B"].shape[1]
    base, slope = affine(lambda u: np.sum(multipliers * signals(problem, u)), shape)
    return base + least(problem, slope)
