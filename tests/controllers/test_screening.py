"""The two least-distance solvers, against a solve with explicit slacks."""

import daqp
import numpy as np
import piqp
import pytest
from numpy.testing import assert_allclose

from mpcsim.controllers.solvers.least_distance import LeastDistance
from mpcsim.controllers.solvers.qp import QuadraticProgram
from mpcsim.controllers.solvers.screening import ScreenedLeastDistance, StoredRows
from mpcsim.controllers.status import Status

SIZE, SIGNALS, STEPS = 12, 5, 40
both = pytest.mark.parametrize(
    "make",
    [LeastDistance, lambda A, **options: ScreenedLeastDistance(StoredRows(A), **options)],
    ids=["whole", "screened"],
)


def random_rows(rng):
    """A box, then signals that are smooth in time."""
    rises = 1 - np.exp(-np.arange(1, STEPS + 1)[:, None] / rng.uniform(2, 20, (SIGNALS, 1, SIZE)))
    signals = rises * rng.normal(0, 0.4, (SIGNALS, 1, SIZE))
    return np.vstack([np.eye(SIZE), signals.reshape(-1, SIZE)])


def by_signal(values):
    return np.append(np.zeros(SIZE), np.repeat(values, STEPS))


def random_room(rng, upset):
    room = np.outer([-0.5, 0.5], np.ones(SIZE + SIGNALS * STEPS))
    room[:, SIZE:] += upset * np.outer(rng.normal(size=SIGNALS), np.linspace(0.3, 1, STEPS)).ravel()
    room[0, -STEPS:] = -np.inf
    return room


def with_slacks(A, room, softness):
    on = np.isfinite(softness)
    slacks = np.diag(np.sqrt(softness[on]))[:, softness[on] > 0]
    size, solver = SIZE + slacks.shape[1], piqp.DenseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-12
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 1e-14
    G = np.asfortranarray(np.hstack([A[on], slacks]))
    solver.setup(np.eye(size, order="F"), np.zeros(size), None, None, G, *room[:, on])
    assert solver.solve() == piqp.PIQP_SOLVED
    return solver.result.x[:SIZE]


@both
@pytest.mark.parametrize("seed", range(4))
def test_each_solve_may_have_its_own_bounds_and_softness(make, seed):
    rng = np.random.default_rng(seed)
    A = random_rows(rng)
    solver = make(A)
    for upset in (0.4, 2, 0.4, 1, 0):
        room = random_room(rng, upset)
        softness = by_signal(rng.choice([1, 1e-2, 1e-5, np.inf], SIGNALS))
        for nudge in (0, 0.01):
            status, t = solver.solve(room + nudge, softness)
            assert status is Status.OPTIMAL
            assert_allclose(t, with_slacks(A, room + nudge, softness), atol=1e-6)
            assert_allclose(t + solver.multipliers @ A, 0, atol=1e-7)


@both
def test_a_stage_for_each_rank_gives_up_only_the_worse_one(make):
    solver = make(np.ones((80, 1)))
    room = np.repeat([[1.0, -np.inf], [np.inf, 0.5]], 40, axis=1)
    assert solver.solve(room, np.repeat([0, np.inf], 40)).x == pytest.approx(1)
    assert solver.solve(room, np.repeat([0, 1e-5], 40)).x == pytest.approx(1, abs=1e-9)
    assert solver.solve(room, np.zeros(80)).status is Status.INFEASIBLE
    assert solver.solve(room, np.repeat([np.inf, 0], 40)).x == pytest.approx(0)


@both
def test_bounds_that_were_equal_can_part_again(make):
    solver = make(np.eye(2), often_infeasible=True)
    assert_allclose(solver.solve(np.array([[1.0, 1], [1, 2]]), np.zeros(2)).x, [1, 1])
    assert_allclose(solver.solve(np.array([[-1.0, 1], [3, 2]]), np.zeros(2)).x, [0, 1])


@both
def test_a_soft_row_counts_however_short_it_is(make):
    status, t = make(np.array([[1e-7]])).solve(np.array([[1.0], [np.inf]]), np.array([1e-9]))
    assert status is Status.OPTIMAL
    assert t == pytest.approx(1e-7 / (1e-9 + 1e-14))


@both
def test_bounds_that_are_not_numbers_give_no_answer(make):
    status, t = make(np.eye(2)).solve(np.array([[1, np.nan], [2, 2]]), np.zeros(2))
    assert status is Status.NUMERICAL_ERROR
    assert np.isnan(t).all()


@both
def test_the_reserve_solver_copes_with_firm_rows_that_are_far_passed(make, monkeypatch):
    rng = np.random.default_rng(1)
    A, room, softness = (
        random_rows(rng),
        random_room(rng, 3),
        by_signal([1e-5, 1e-7, 1e-9, 1, 1e-7]),
    )
    expected = make(A).solve(room, softness).x
    monkeypatch.setattr(QuadraticProgram, "_checked_answer", lambda self: None)
    assert_allclose(make(A).solve(room, softness).x, expected, atol=1e-5)


def test_running_out_of_rounds_gives_no_answer(monkeypatch):
    rng = np.random.default_rng(0)
    solver = ScreenedLeastDistance(StoredRows(random_rows(rng)))
    monkeypatch.setattr("mpcsim.controllers.solvers.screening.solver._MAX_ROUNDS", 1)
    status, t = solver.solve(random_room(rng, 2), by_signal(np.ones(SIGNALS)))
    assert status is Status.ITERATION_LIMIT
    assert np.isnan(t).all()


@both
def test_daqp_never_sees_an_infinity(make, monkeypatch):
    seen = []

    class Watched(daqp.Model):
        def setup(self, *given):
            seen.extend(given[3:5])
            return super().setup(*given)

        def update(self, **given):
            seen.extend(given.get(key, []) for key in ("bupper", "blower"))
            return super().update(**given)

    monkeypatch.setattr(daqp, "Model", Watched)
    rng = np.random.default_rng(0)
    solver, softness = make(random_rows(rng)), by_signal([1e-5, 1, np.inf, 1e-5, 1e-5])
    for _ in range(2):
        assert solver.solve(random_room(rng, 1), softness).status is Status.OPTIMAL
    assert np.abs(np.concatenate(seen)).max() == 1e30


@pytest.mark.parametrize("multiplier", [0.0, -1.5])
def test_a_feasible_point_that_is_not_the_optimum_is_refused(monkeypatch, multiplier):
    class Wrong(daqp.Model):
        def solve(self):
            return np.array([1.5]), 1.0, 1, {"lam": np.array([multiplier])}

    monkeypatch.setattr(daqp, "Model", Wrong)
    program = QuadraticProgram(np.eye(1), np.eye(1))
    status, x = program.solve(np.zeros(1), np.array([1.0]), np.array([2.0]))
    assert status is Status.OPTIMAL
    assert x == pytest.approx(1)


@pytest.mark.parametrize("softness", [0, 1e-7, 1e-5, 1e-3])
def test_rows_that_share_one_load_along_a_plateau_take_few_rounds(softness, monkeypatch):
    """A signal settles early in a long horizon. With n equal rows, t = n / (n + softness) * min."""
    monkeypatch.setattr("mpcsim.controllers.solvers.screening.solver._MAX_ROUNDS", 10)
    n, least = 2000, 0.5
    solver = ScreenedLeastDistance(StoredRows(np.ones((n, 1))))
    status, t = solver.solve(np.outer([least, np.inf], np.ones(n)), np.full(n, softness))
    assert status is Status.OPTIMAL
    assert t == pytest.approx(n / (n + softness) * least, abs=1e-9)
