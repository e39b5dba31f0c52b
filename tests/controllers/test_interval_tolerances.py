"""Interval tolerances against the published tables, and against every corner of the intervals."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog, nnls

from mpcsim.controllers.targets.intervals import (
    column_deviations,
    column_tolerance,
    element_tolerances,
    interval_hull,
    rhs_deviations,
    rhs_tolerance,
    row_deviations,
    row_tolerance,
)

INF = np.inf
PAPER = (
    [[4, -1, -1, 0], [-1, 4, 0, -1], [-1, 0, 4, -1], [0, -1, -1, 4]],
    [0, 0, 1000, 1000],
    [110, 110, 360, 360],
    [140, 140, 390, 390],
)


def random_system(seed, n=3):
    """Limits that mostly span zero, so that components of x change sign."""
    rng = np.random.default_rng(seed)
    A, x = rng.normal(size=(n, n)), rng.normal(scale=0.4, size=n)
    return A, A @ x, x - rng.uniform(0.2, 2, n), x + rng.uniform(0.2, 2, n)


def corner_hull(A, b, dA, db):
    """Brute force over every corner; None if the determinant changes sign."""
    radii = np.column_stack((dA, db))
    signs = np.array(list(product((-1, 1), repeat=np.count_nonzero(radii))))
    systems = np.tile(np.column_stack((A, b)), (len(signs), 1, 1))
    systems[:, radii > 0] += signs * radii[radii > 0]
    if np.any(np.linalg.det(systems[:, :, :-1]) * np.linalg.det(A) <= 0):
        return None
    x = np.linalg.solve(systems[:, :, :-1], systems[:, :, -1:])[:, :, 0]
    return x.min(axis=0), x.max(axis=0)


def assert_tight(system, dA, db):
    A, b, lower, upper = system
    for share in (1 - 1e-6, 1 + 1e-6):
        hull = interval_hull(A, b, share * dA, share * db)
        assert np.all((lower <= hull.lower) & (hull.upper <= upper)) == (share < 1)


def test_published_right_hand_sides():
    assert_allclose(rhs_deviations(*PAPER).deviations, 30)
    assert_allclose(rhs_deviations(*PAPER, wanted=50).deviations, 30)
    assert_allclose(rhs_deviations(*PAPER, wanted=[100, 0, 0, 0]).deviations, [51.428571, 0, 0, 0])
    assert_allclose(rhs_tolerance(*PAPER, weights=PAPER[1]), 0.04)
    hull = interval_hull(*PAPER[:2], 0, [0, 0, 40, 40])
    assert_allclose([hull.lower, hull.upper], [[120, 120, 360, 360], [130, 130, 390, 390]])


def test_published_elements():
    table = [
        [0.367347, 0.397790, 0.135593, 0.136364],
        [0.397790, 0.367347, 0.136364, 0.135593],
        [0.397790, 0.404494, 0.131868, 0.135593],
        [0.404494, 0.397790, 0.135593, 0.131868],
    ]
    assert_allclose(element_tolerances(*PAPER), table, atol=5e-7)


def test_published_rows():
    assert_allclose([row_tolerance(*PAPER, row) for row in range(4)], 0.050139, atol=5e-7)
    assert_allclose(row_deviations(*PAPER, 0).deviations, [0, 0.39779, 0, 0], atol=5e-7)
    first = np.array([0.077792, 0.079492, 0.039835, 0.040175])
    third = np.array([0.079893, 0.080226, 0.039345, 0.041011])
    swap = [1, 0, 3, 2]
    found = [row_deviations(*PAPER, row, wanted=0.1).deviations for row in range(4)]
    assert_allclose(found, [first, first[swap], third, third[swap]], atol=5e-7)
    hull = interval_hull(*PAPER[:2], np.outer([1, 0, 0, 0], [0.050139] * 4), 0)
    assert_allclose(hull.lower, [110.734, 120.924, 370.924, 372.962], atol=1e-3)
    assert_allclose(hull.upper, [140, 129.286, 379.286, 377.143], atol=1e-3)


@pytest.mark.parametrize(("column", "value"), list(enumerate([0.214286] * 2 + [0.076923] * 2)))
def test_published_columns(column, value):
    assert_allclose(column_tolerance(*PAPER, column), value, atol=5e-7)
    for wanted in (None, 0.5):
        found = column_deviations(*PAPER, column, wanted=wanted)
        assert_allclose(found.deviations, value, atol=5e-7)


@pytest.mark.parametrize("seed", range(12))
def test_every_tolerance_is_tight_against_the_hull(seed):
    system = A, b, lower, _ = random_system(seed)
    if seed % 3 == 0:
        lower[0] = -INF
    unit, ones = np.eye(3), np.ones(3)
    for (i, j), tolerance in np.ndenumerate(element_tolerances(*system)):
        assert_tight(system, tolerance * np.outer(unit[i], unit[j]), 0)
    for i in range(3):
        rows = [row_deviations(*system, i, wanted=w).deviations for w in (None, 10)]
        rows += [w * row_tolerance(*system, i, weights=w) for w in (ones, abs(A[i]))]
        columns = [column_deviations(*system, i, wanted=w).deviations for w in (None, 10)]
        columns += [ones * column_tolerance(*system, i)]
        for row in rows:
            assert_tight(system, np.outer(unit[i], row), 0)
        for column in columns:
            assert_tight(system, np.outer(column, unit[i]), 0)
    assert_tight(system, 0, abs(b) * rhs_tolerance(*system, weights=abs(b)))
    assert_tight(system, 0, rhs_deviations(*system).deviations)


@pytest.mark.parametrize("seed", range(20))
def test_deviations_are_optimal_in_any_units(seed):
    A, b, lower, upper = random_system(seed, n=5)
    units = 10 ** np.random.default_rng(seed).uniform(-3, 3, 5) if seed % 2 else np.ones(5)
    x, system = np.linalg.solve(A, b), (units[:, None] * A, units * b, lower, upper)
    P, room = abs(np.linalg.inv(A)), np.minimum(x - lower, upper - x)
    best = -linprog(-units, P, room).fun
    assert_allclose(rhs_deviations(*system).deviations.sum(), best)
    found = rhs_deviations(*system, wanted=units).deviations / units
    assert np.all(P @ found <= room * (1 + 1e-12))
    normals = np.vstack((P[P @ found > room * (1 - 1e-7)], -np.eye(5)[found < 1e-7], np.zeros(5)))
    gradient = units**2 * (1 - found)
    assert nnls(normals.T, gradient)[1] <= 1e-7 * np.linalg.norm(units**2)


def test_a_component_that_changes_sign():
    # x0 = (1 - a x1) / a00 with x1 = 1: the worst corner at x0 = -2 has (1 - t) 2 = 0.1 + t.
    system = np.eye(2), [-0.1, 1], [-2, -INF], [0.5, INF]
    # At x0 = 0.5, on the other side of zero: (1 - t) 0.5 = t - 0.1, which comes first.
    assert_allclose(row_tolerance(*system, 0), 0.4)


def test_tolerances_end_at_singularity():
    assert_allclose(element_tolerances(2 * np.eye(2), [0, 0], -1, 1), [[2, INF], [INF, 2]])
    assert_allclose(row_tolerance([[2]], [1], -INF, INF, 0), 2)
    assert_allclose(column_deviations(2 * np.eye(2), [0, 0], -1, 1, 0).deviations, [2, INF])


def test_a_solution_on_its_limit_blocks_only_what_moves_it():
    A = np.array([[0.1, 0, 0], [0.7, 0.3, 0.2], [0.9, 0.1, 0.6]])
    system = A, A @ [0.3, 0.1, 0.2], -1, [0.3, 1, 1]
    tolerances = element_tolerances(*system)
    assert np.all(tolerances[0] == 0)
    assert np.all(tolerances[1:] > 0.01)
    assert (rhs_deviations(*system, wanted=0.01).deviations > 0).tolist() == [False, True, True]


@pytest.mark.parametrize("seed", range(10))
def test_units_change_nothing(seed):
    system = A, b, lower, upper = random_system(seed, n=4)
    rows, x = 10 ** np.random.default_rng(seed).uniform(-6, 6, (2, 4))
    factors = rows[:, None] / x
    scaled = factors * A, rows * b, x * lower, x * upper
    assert_allclose(element_tolerances(*scaled) / factors, element_tolerances(*system))
    for size in (0, 4):
        plain = interval_hull(A, b, 0.02, 0.1, exact_up_to=size)
        hull = interval_hull(*scaled[:2], 0.02 * factors, 0.1 * rows, exact_up_to=size)
        assert_allclose([hull.lower / x, hull.upper / x], [plain.lower, plain.upper])


def test_hull_of_barth_and_nuding():
    hull = interval_hull([[3, -0.5], [0.5, 3]], [0, 0], [[1, 1.5], [1.5, 1]], 2)
    assert hull.exact
    assert_allclose([hull.lower, hull.upper], [[-4, -4], [4, 4]])


def test_hull_equals_brute_force_and_finds_singular_matrices():
    rng, outcomes = np.random.default_rng(0), set()
    for seed in range(120):
        A, b, _, _ = random_system(seed)
        dA, db = rng.random((3, 3)) * (rng.random((3, 3)) < 0.7), rng.random(3) * (seed % 2)
        dA *= rng.uniform(0.5, 1.5) / max(abs(np.linalg.eigvals(abs(np.linalg.inv(A)) @ dA)))
        b *= seed % 5 > 0
        expected, hull = corner_hull(A, b, dA, db), interval_hull(A, b, dA, db)
        outer = interval_hull(A, b, dA, db, exact_up_to=0)
        outcomes.add((hull.status, outer.status))
        assert (hull.status == "unbounded") == (expected is None)
        assert not outer.exact
        if expected is not None:
            assert_allclose([hull.lower, hull.upper], expected, atol=1e-10)
            assert np.all((outer.lower <= hull.lower + 1e-9) & (hull.upper <= outer.upper + 1e-9))
    assert len(outcomes) == 3


@pytest.mark.parametrize(
    ("A", "dA"), [([[1]], 1), ([[0.3, 0], [0, 1]], [[0.3, 0], [0, 0.5]]), (np.eye(3) * 0.3, 0.1)]
)
def test_a_singular_matrix_on_the_edge_is_found(A, dA):
    assert interval_hull(A, np.ones(len(A)), dA, 0).status == "unbounded"


def test_enclosure_is_labelled_and_tight_around_the_identity():
    b = np.random.default_rng(0).normal(size=15)
    outer = interval_hull(np.eye(15), b, 0.02, 0.1)
    hull = interval_hull(np.eye(15), b, 0.02, 0.1, exact_up_to=15)
    assert (outer.exact, hull.exact) == (False, True)
    assert_allclose([outer.lower, outer.upper], [hull.lower, hull.upper])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: element_tolerances([[1, 2]], [1], 0, 1), "A must be square"),
        (lambda: element_tolerances([[0.1, 0.3], [0.3, 0.9]], [1, 3], 0, 9), "singular"),
        (lambda: element_tolerances([[1]], [2], 0, 1), r"x\[0\] = 2 is outside \[0, 1\]"),
        (lambda: row_tolerance(*PAPER, 4), "row must be a whole number from 0 to 3"),
        (lambda: column_tolerance(*PAPER, 0.5), "column must be a whole number"),
        (lambda: row_tolerance(*PAPER, True), "row must be a whole number"),
        (lambda: interval_hull(*PAPER[:2], 0.1, 0, exact_up_to=None), "exact_up_to must be"),
        (lambda: rhs_deviations(*PAPER, wanted=-1), "wanted must not be negative"),
        (lambda: interval_hull(*PAPER[:2], -1, 0), "dA must not be negative"),
        (lambda: interval_hull(*PAPER[:2], 0, [1, 2]), "db must have shape 4"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("seed", range(5))
def test_a_goal_far_out_of_reach_gives_the_largest_sum(seed):
    system = random_system(seed, n=5)
    far = row_deviations(*system, 0, wanted=1e12)
    assert_allclose(far.deviations, row_deviations(*system, 0).deviations, atol=1e-8)
