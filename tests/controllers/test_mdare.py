import numpy as np
import pytest
from projection_cases import kalman, mdare_left_side, process, radius, random_system
from scipy.linalg import block_diag, solve_discrete_are, solve_discrete_lyapunov

from mpcsim.controllers.estimators.projection import solve_mdare
from mpcsim.controllers.estimators.projection.equation import (
    Equation,
    ModifiedLyapunov,
    PerturbationMap,
)
from mpcsim.controllers.estimators.projection.krylov import gmres
from mpcsim.controllers.estimators.projection.stein import LyapunovSolver, SchurForm


def example_one():
    F = np.array([[0.5, 0.2, 0, 0.1], [0, 0.4, 0.3, 0], [0.1, 0, 0.3, 0.2], [0, 0.1, 0, 0.6]])
    direction = np.array([0.5, np.sqrt(3) / 2, 0, 0])
    tau = np.eye(4) - np.outer(direction, direction)
    return {"F": F, "G1": np.eye(4)[:, 3:], "G2": np.array([[0.25]]), "K": np.eye(4), "tau": tau}


def projection(N, dropped):
    return np.delete(N, dropped, axis=1) @ np.delete(np.linalg.inv(N), dropped, axis=0)


def oblique_basis(seed, n):
    return np.eye(n) + 0.3 * np.random.default_rng(seed).standard_normal((n, n)) / np.sqrt(n)


def assert_solves(F, G1, G2, K, tau, terms=400):
    solution = solve_mdare(F, G1, G2, K, tau)
    X = solution.X
    assert solution.status == "converged"
    assert solution.residual < 1e-12
    left_side = mdare_left_side(F, G1, G2, K, tau, X, terms)
    assert np.linalg.norm(left_side) < 1e-12 * np.linalg.norm(X)
    assert np.array_equal(X, X.T)
    assert np.linalg.eigvalsh(X)[0] > -1e-12 * np.linalg.norm(X)
    return solution


def test_first_example_has_the_checked_trace():
    solution = assert_solves(**example_one())
    assert np.trace(solution.X) == pytest.approx(5.0973757, abs=1e-7)
    plain = solve_mdare(**example_one() | {"tau": np.eye(4)})
    assert np.trace(plain.X) == pytest.approx(5.0587312, abs=1e-7)


@pytest.mark.parametrize("last_pole", [0, 1.5])
@pytest.mark.parametrize("seed", range(3))
def test_second_example_whose_series_has_two_terms(seed, last_pole):
    """With the unstable pole, only the paper's second condition holds."""
    N = np.random.default_rng(seed).standard_normal((10, 10))
    F = (N @ block_diag(np.eye(6, k=-1), np.diag([0, 0, 0, last_pole])) @ np.linalg.inv(N)).T
    tau = projection(N, [1])
    assert np.linalg.norm((np.eye(10) - tau) @ F.T @ tau) > 0.1
    assert_solves(F, np.eye(10)[:, -1:], np.eye(1), np.eye(10), tau, terms=2)


def example_three(seed, N, dropped_pole):
    """The two dropped states run by themselves, so a solution exists only if they are stable."""
    random = np.random.default_rng(seed)
    blocks = random.random((20, 20))
    blocks[2:, :2] = 0
    blocks[:2, :2] *= dropped_pole / radius(blocks[:2, :2])
    B, D = random.random((20, 17)), random.random((18, 18))
    F = (N @ blocks.T @ np.linalg.inv(N)).T
    return F, random.random((20, 18)), D @ D.T + np.eye(18), B @ B.T, projection(N, [0, 1])


@pytest.mark.parametrize("seed", range(3))
def test_third_example_with_an_unstable_system(seed):
    F, G1, G2, K, tau = example_three(seed, oblique_basis(seed, 20), 0.9)
    assert radius(F.T @ tau) > 1
    assert_solves(F, G1, G2, K, tau, terms=1)


@pytest.mark.parametrize("seed", range(4))
def test_third_example_in_an_ill_conditioned_basis(seed):
    """Merely evaluating F' X F errs by about eps |F|^2 |X|, so that is all a residual can show."""
    N = np.random.default_rng(100 + seed).random((20, 20))
    problem = example_three(seed, N, 0.9)
    solution = solve_mdare(*problem)
    assert solution.status == "converged"
    residual = np.linalg.norm(mdare_left_side(*problem, solution.X, 1)) / np.linalg.norm(solution.X)
    assert residual < 100 * np.finfo(float).eps * np.linalg.norm(problem[0]) ** 2
    assert solve_mdare(*example_three(seed, N, 1.1), restarts=1).status == "stalled"


@pytest.mark.parametrize(("n", "dropped"), [(6, 1), (12, 4), (12, 5), (60, 2), (100, 90)])
def test_oblique_projections_by_both_linear_solvers(n, dropped):
    A, C, V1, V2 = random_system(n, n)
    assert_solves(A.T, C.T, V2, V1, projection(oblique_basis(1, n), range(dropped)))


@pytest.mark.parametrize("pole", [0.9, 1.4])
def test_keeping_every_state_gives_the_plain_riccati_equation(pole):
    A, C, V1, V2 = random_system(0, 7, pole=pole)
    X = solve_mdare(A.T, C.T, V2, V1, np.eye(7)).X
    np.testing.assert_allclose(X, solve_discrete_are(A.T, C.T, V1, V2), rtol=1e-9)


def test_an_unstable_mode_without_noise_is_stabilised():
    assert solve_mdare(2, 1, 1, 0, 1).X.item() == pytest.approx(3)


def test_keeping_no_state_gives_the_lyapunov_equation():
    A, C, V1, V2 = random_system(1, 7)
    X = solve_mdare(A.T, C.T, V2, V1, np.zeros((7, 7))).X
    np.testing.assert_allclose(X, solve_discrete_lyapunov(A, V1), rtol=1e-9)


def test_units_of_the_states_do_not_matter():
    A, C, V1, V2 = process(0)
    tau = projection(oblique_basis(2, len(A)), [0, 1])
    X = assert_solves(A.T, C.T, V2, V1, tau, terms=3000).X
    d = 10 ** np.random.default_rng(0).uniform(-6, 6, (len(A), 1))
    scaled = solve_mdare((d * A / d.T).T, C.T / d, V2, d * V1 * d.T, d * tau / d.T)
    assert scaled.status == "converged"
    np.testing.assert_allclose(scaled.X / d / d.T, X, atol=1e-9 * np.abs(X).max())


def test_path_runs_from_the_plain_solution_to_the_answer():
    A, C, V1, V2 = random_system(6, 6, noises=1)
    solution = solve_mdare(A.T, C.T, V2, V1, projection(oblique_basis(0, 6), [0, 1, 2]))
    first, *between, last = solution.path
    assert between
    assert (first.s, first.newton_steps, last.s) == (0, 0, 1)
    assert np.all(np.diff([point.s for point in solution.path]) > 0)
    assert first.norm == pytest.approx(np.linalg.norm(kalman(A, C, V1, V2)[0]))
    assert last.least_eigenvalue == pytest.approx(np.linalg.eigvalsh(solution.X)[0])
    assert max(point.residual for point in solution.path) <= 1e-8


@pytest.mark.parametrize("seed", [77, 313, 393, 431])
def test_a_restart_rescues_a_failed_path(seed):
    A, C, V1, V2 = random_system(seed, 6, noises=1, pole=0.8)
    tau = projection(np.random.default_rng(seed + 1).standard_normal((6, 6)), [0, 1, 2])
    assert solve_mdare(A.T, C.T, V2, V1, tau, restarts=0).status == "stalled"
    assert assert_solves(A.T, C.T, V2, V1, tau).path[-1].restart > 0


def test_an_equation_without_a_semidefinite_root_is_not_called_solved():
    solution = solve_mdare(2, 1, 1, 1, 0)  # X = 4 X + 1
    assert solution.status == "stalled"
    assert solution.path[-1].restart == 4


@pytest.mark.parametrize("dropped", [1, 3, 6])
def test_newton_step_equals_the_dense_kronecker_solve(dropped):
    n = 9
    A, C, V1, V2 = random_system(4, n, pole=0.7)
    N = oblique_basis(5, n)
    G, Gamma = N[:, dropped:], np.linalg.inv(N)[dropped:]
    tau, X = G @ Gamma, 1.3 * kalman(A, C, V1, V2)[0]
    equation = Equation(A, C, V1, V2, PerturbationMap(A, G, Gamma))
    point = equation.at(X)
    step = ModifiedLyapunov(equation, point).solve(point.R + point.P)

    def square(M):
        return np.kron(M, M)

    closed = A - A @ X @ C.T @ np.linalg.solve(V2 + C @ X @ C.T, C)
    series = square(np.eye(n) - tau) @ np.linalg.inv(np.eye(n * n) - square(A @ tau))
    jacobian = square(closed) - np.eye(n * n) + series @ (square(A) - square(closed))
    left_side = mdare_left_side(A.T, C.T, V2, V1, tau, X)
    np.testing.assert_allclose(
        step.ravel(), np.linalg.solve(jacobian, -left_side.ravel()), atol=1e-10 * np.abs(step).max()
    )
    # The step is Newton's by a second test: along it, the left side falls at its own rate.
    nearby = mdare_left_side(A.T, C.T, V2, V1, tau, X + 1e-6 * step)
    np.testing.assert_allclose((left_side - nearby) / 1e-6, left_side, atol=1e-4)


@pytest.mark.parametrize(("n", "r"), [(1, 1), (5, 120), (131, 3), (101, 70)])
def test_sylvester_solver_across_its_block_boundaries(n, r):
    A, B = random_system(0, n)[0], random_system(1, r)[0]
    V = np.random.default_rng(2).standard_normal((n, r))
    form = SchurForm.of(A)
    X = form.transposed.sylvester(SchurForm.of(B), V)
    np.testing.assert_allclose(X - A.T @ X @ B.T, V, atol=1e-11)
    assert form.radius == pytest.approx(0.9)


@pytest.mark.parametrize("radius", [0, 0.5, 0.98, 0.99999, 1.00001, 40])
@pytest.mark.parametrize("accuracy", [1e-2, 1e-4, 1e-9])
def test_the_lyapunov_solver_meets_the_accuracy_asked_for_and_knows_stability(radius, accuracy):
    A = random_system(0, 30)[0] * radius / 0.9
    V = 1e60 * np.cov(np.random.default_rng(1).standard_normal((30, 40)))  # beyond single precision
    solver = LyapunovSolver(A)
    X = solver.solve(V, accuracy)
    assert np.linalg.norm(A @ X @ A.T + V - X) <= accuracy * np.linalg.norm(V)
    assert solver.is_stable == (radius < 1)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-10])
def test_gmres_stops_as_soon_as_it_is_within_its_tolerance(tolerance):
    A, target = 0.5 * random_system(0, 80)[0], np.random.default_rng(1).standard_normal((80, 2))
    X = gmres(lambda X: X - A @ X, target, tolerance)
    assert tolerance / 10 < np.linalg.norm(X - A @ X - target) / np.linalg.norm(target) <= tolerance
    np.testing.assert_allclose(gmres(lambda X: 2 * X, target, tolerance), target / 2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"F": np.ones((4, 3))}, "F must be square"),
        ({"G1": np.ones((3, 1))}, "G1 must have shape 4 x any"),
        ({"G2": 0}, "G2 must be positive definite"),
        ({"K": -np.eye(4)}, "K must be positive semidefinite"),
        ({"K": np.triu(np.ones((4, 4)))}, "K must be symmetric"),
        ({"K": np.full((4, 4), np.nan)}, "K must hold finite"),
        ({"tau": 0.9 * np.eye(4)}, "tau must be a projection"),
        ({"tau": 0.2 * np.eye(4)}, "tau must be a projection"),
        ({"F": 2 * np.eye(4)}, "stabilising solution"),
        ({"F": 3 * example_one()["F"]}, "tau must make F' tau stable"),
        ({"tolerance": 0}, "tolerance must be a number above 0"),
        ({"restarts": 1.5}, "restarts must be a whole number"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        solve_mdare(**example_one() | change)
