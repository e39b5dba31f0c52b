"""The modified Riccati solver beside simpler methods, its growth, and the estimator design.

Method. The systems are synthetic: a Gaussian A scaled to a stated spectral radius, four outputs,
and a full-rank V1. The dropped states span a random subspace, except under "slow modes", where A
is symmetric and the fastest modes are dropped, as a design would. Every method is timed from the
raw matrices, and the peers stop at a relative residual of 1e-12. One formula, which shares no
code with the solver, gives every residual shown. A ratio is the peer's time over mpcsim's.

- Kronecker: Newton's method from SciPy's Riccati solution, with a dense LU of order n^2.
  The perturbation's part of the Jacobian is formed at low rank. "Packed" uses the symmetry of X,
  which leaves n (n + 1) / 2 unknowns.
- Riccati iteration: freeze P(X), solve the plain Riccati equation with SciPy, and repeat.
- Recursion: iterate the coupled equations for X and its companion as they stand.

The design is set beside the balanced truncation of the Kalman filter, by cost.
"""

import time
from functools import partial

import harness
import numpy as np
from scipy.linalg import block_diag, solve_discrete_are, solve_discrete_lyapunov, toeplitz

from mpcsim.controllers.estimators.projection import (
    cost_by_order,
    reduced_order_estimator,
    solve_mdare,
)

TOLERANCE = 1e-12
PATIENCE = 10.0  # seconds, for a fixed-point iteration


def system(n, pole=0.9):
    random = np.random.default_rng(n)
    A, B = random.standard_normal((2, n, n))
    A *= pole / np.abs(np.linalg.eigvals(A)).max()
    return A, random.standard_normal((4, n)), B @ B.T / n, np.eye(4)


def random_problem(n, dropped):
    kept = np.linalg.qr(np.random.default_rng(0).standard_normal((n, n - dropped))).Q
    return *system(n), kept @ kept.T


def slow_problem(n, dropped):
    A, C, V1, V2 = system(n)
    modes = np.linalg.qr(A).Q
    poles = np.exp(-1 / np.geomspace(1, 1000, n))
    return modes * poles @ modes.T, C, V1, V2, modes[:, dropped:] @ modes[:, dropped:].T


def sheet():
    """101 lanes, each with two samples of dead time and one lag."""
    identity = np.eye(101)
    lane = np.eye(3, k=-1) + np.diag([0, 0, 0.85])
    reach = toeplitz(np.pad([1, 0.9, 0.6, 0.3, 0.1, -0.1, -0.1], (0, 94)))
    V1 = np.kron(np.diag([1, 0, 0]), identity)
    V2 = np.diag(np.linspace(0.01, 0.1, 101))
    return np.kron(lane, identity), np.kron([[0, 0, 0.15]], reach), V1, V2


def gain_at(A, C, V2, X):
    return np.linalg.solve(V2 + C @ X @ C.T, C @ X @ A.T).T


def parts(A, C, V1, V2, tau, X):
    """Return R(X) and P(X)."""
    removed = gain_at(A, C, V2, X) @ C @ X @ A.T
    rest = np.eye(len(A)) - tau
    series = solve_discrete_lyapunov(A @ tau, removed)
    return A @ X @ A.T - X - removed + V1, rest @ (series + series.T) @ rest.T / 2


def residual(problem, X):
    return float(np.linalg.norm(sum(parts(*problem, X))) / np.linalg.norm(X))


def continuation(A, C, V1, V2, tau):
    solution = solve_mdare(A.T, C.T, V2, V1, tau)
    if solution.status != "converged":
        raise RuntimeError(f"solve_mdare ended as {solution.status}")
    return solution.X


def kronecker_newton(A, C, V1, V2, tau, packed=False):
    n = len(A)
    left, values, right = np.linalg.svd(np.eye(n) - tau)
    lift, drop = (left * values)[:, values > 0.5], right[values > 0.5]
    # vec P = lifts @ series @ vec(removed); each row of series is an adjoint Lyapunov solution.
    lifts = np.kron(lift, lift)
    series = [solve_discrete_lyapunov((A @ tau).T, np.outer(a, b)) for a in drop for b in drop]
    i, j = np.triu_indices(n)
    X = solve_discrete_are(A.T, C.T, V1, V2)
    for _ in range(20):
        H = sum(parts(A, C, V1, V2, tau, X))
        if np.linalg.norm(H) <= TOLERANCE * np.linalg.norm(X):
            break
        closed = A - gain_at(A, C, V2, X) @ C
        rows = np.array([A.T @ M @ A - closed.T @ M @ closed for M in series])
        if packed:
            first, second = closed[i], closed[j]
            jacobian = first[:, i] * second[:, j] + first[:, j] * second[:, i]
            jacobian += lifts[i * n + j] @ (rows[:, i, j] + rows[:, j, i])
            jacobian[:, i == j] /= 2
        else:
            jacobian = np.kron(closed, closed) + lifts @ rows.reshape(len(rows), -1)
        jacobian[np.diag_indices_from(jacobian)] -= 1
        step = np.empty((n, n))
        if packed:
            step[i, j] = step[j, i] = np.linalg.solve(jacobian, H[i, j])
        else:
            step.flat = np.linalg.solve(jacobian, H.ravel())
        X = X - (step + step.T) / 2
    return X


def riccati_iteration(A, C, V1, V2, tau):
    P, deadline = np.zeros_like(A), time.perf_counter() + PATIENCE
    while True:
        X = solve_discrete_are(A.T, C.T, V1 + (P + P.T) / 2, V2)
        R, P = parts(A, C, V1, V2, tau, X)
        if np.linalg.norm(R + P) <= TOLERANCE * np.linalg.norm(X) or time.perf_counter() > deadline:
            return X


def recursion(A, C, V1, V2, tau):
    rest, kept = np.eye(len(A)) - tau, A @ tau
    X, companion, deadline = V1, np.zeros_like(A), time.perf_counter() + PATIENCE
    while True:
        removed = gain_at(A, C, V2, X) @ (C @ X @ A.T)
        companion = kept @ companion @ kept.T + removed
        following = A @ X @ A.T - removed + V1 + rest @ companion @ rest.T
        change, X = np.linalg.norm(following - X), (following + following.T) / 2
        if change <= TOLERANCE * np.linalg.norm(X) or time.perf_counter() > deadline:
            return X


def measure(work):
    """Return the best time of `work`, and its result."""
    results = []
    return harness.best_time(lambda: results.append(work())), results[-1]


def compare(title, cases, peers):
    def rows():
        for name, problem in cases:
            ours, X = measure(partial(continuation, *problem))
            row = [name, ours, residual(problem, X)]
            for peer in peers.values():
                theirs, X = measure(partial(peer, *problem))
                row += [theirs / ours, residual(problem, X)]
            yield row

    print(f"## {title}\n")
    columns = [f"{name}: {what}" for name in peers for what in ("ratio", "residual")]
    harness.print_table(["states, dropped", "mpcsim (s)", "residual", *columns], rows())


def truncation_cost(A, C, V1, V2, L, order):
    gain = gain_at(A, C, V2, solve_discrete_are(A.T, C.T, V1, V2))
    closed = A - gain @ C
    gramians = (solve_discrete_lyapunov(M, B @ B.T) for M, B in [(closed, gain), (closed.T, L.T)])
    reach, sight = (svd.U * np.sqrt(svd.S) for svd in map(np.linalg.svd, gramians))
    left, values, right = np.linalg.svd(sight.T @ reach)
    G, Gamma = reach @ right[:order].T / values[:order], (sight @ left[:, :order]).T
    Be, error = Gamma @ gain, np.hstack([L, -L @ G])
    joint = np.block([[A, np.zeros_like(G)], [Be @ C, Gamma @ closed @ G]])
    covariance = solve_discrete_lyapunov(joint, block_diag(V1, Be @ V2 @ Be.T))
    return float(np.trace(error @ covariance @ error.T))


def design_rows():
    lanes = sheet()
    for name, model, L, order in [
        ("random", system(100), np.eye(100), 10),
        ("slow modes", slow_problem(100, 0)[:4], np.eye(100), 10),
        ("random", system(300), np.eye(300), 10),
        ("101 lanes", lanes, lanes[1], 30),
    ]:
        seconds, design = measure(partial(reduced_order_estimator, *model, order, L))
        truncated = truncation_cost(*model, L, order) / design.full_cost - 1
        table = harness.best_time(partial(cost_by_order, *model, L))
        label = f"{name}, {len(L.T)} to {order}"
        yield label, seconds, design.status, 100 * design.loss, 100 * truncated, table


def main():
    harness.start("Modified Riccati equation and reduced-order estimators")

    def cases(build, sizes, note=""):
        return [(f"{n}, {dropped}{note}", build(n, dropped)) for n, dropped in sizes]

    compare(
        "Beside dense Newton methods",
        cases(random_problem, [(20, 2), (40, 2), (60, 2), (60, 10), (80, 2)]),
        {"Kronecker": kronecker_newton, "packed": partial(kronecker_newton, packed=True)},
    )
    sizes = [(60, 2), (60, 30), (100, 90)]
    compare(
        "Beside fixed-point iteration",
        cases(random_problem, sizes) + cases(slow_problem, sizes, ", slow modes"),
        {"Riccati iteration": riccati_iteration, "recursion": recursion},
    )
    sizes = [(n, dropped) for n in (50, 100, 200, 300) for dropped in (2, n - 10)]
    compare("Growth", cases(random_problem, sizes), {})
    print("## Design\n")
    header = ["system", "design (s)", "status", "loss (%)", "truncation's loss (%)", "table (s)"]
    harness.print_table(header, design_rows())


if __name__ == "__main__":
    main()
