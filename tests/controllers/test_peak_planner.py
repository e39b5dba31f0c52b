"""The planner against a general solver, and in a loop with a bias update on a wrong model."""

import numpy as np
import peak_reference as reference
import pytest
from peak_plants import fir, lags, run_loop
from scipy.optimize import minimize

from mpcsim.controllers.optimizers.peak import PeakPlanner

INF = np.inf
STEPS = np.arange(30)
HUMP = np.maximum(STEPS - 2, 0) * 0.7**STEPS / 3.8
LATER = np.roll(HUMP, 1) - HUMP
INVERSE = 0.3 * 0.85**STEPS - 0.5 * 0.5**STEPS
DELAYED = lags([[(2, 8, 5)]], 0.4)


def column(first=1.0, second=1.0, late=0, spread=0.0):
    top = [(12.8 * first, 8, 1 + late), (-18.9 * second, 10, 2)]
    return lags([top, [(6.6 * first, 5, 3 + late), (-19.4 * second, 7, 2)]], spread)


LOOPS = {
    "FIR": (fir(HUMP, 0.3 * HUMP, LATER), fir(1.3 * HUMP + LATER), [1.0], {}),
    "inverse response": (fir(INVERSE, 0.2 * INVERSE), fir(1.2 * INVERSE), [1.0], {}),
    "dead time, high gain": (DELAYED, lags([[(2.6, 8, 5)]]), [1.0], {}),
    "wrong dead time": (DELAYED, lags([[(2.2, 7, 6)]]), [1.0], {}),
    "limits": (DELAYED, lags([[(1.3, 7, 4)]]), [1.0], {"u_min": 0, "u_max": 1, "max_move": 0.05}),
    "2 x 2": (column(spread=0.15), column(1.15, 0.85, 1), [1.0, 0.0], {"max_move": 0.05}),
}


def nominal(model):
    return *model[:2], model[2][:1]


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("name", LOOPS)
def test_loop_settles_without_offset_or_chatter(name, robust):
    model, plant, setpoint, limits = LOOPS[name]
    model = model if robust else nominal(model)
    planner = PeakPlanner(*model, 40, 10)
    y, u, plans = run_loop(planner, model, plant, 300, setpoint, setpoint, load=0.2, **limits)
    assert {plan.status for plan in plans} == {"optimal"}
    assert np.abs(y[-30:] - setpoint).max() < 1e-5
    assert np.abs(np.diff(u[-30:], axis=0)).sum() < 1e-5
    assert limits.get("u_min", -INF) <= u.min() <= u.max() <= limits.get("u_max", INF)
    assert np.abs(np.diff(u, axis=0, prepend=0)).max() <= limits.get("max_move", INF) + 1e-15


def test_peak_starts_after_dead_time_and_inverse_response():
    assert PeakPlanner(*DELAYED, 40, 10).peak_from == [6]
    first_positive = 1 + np.flatnonzero(INVERSE.cumsum() > 0)[0]
    assert PeakPlanner(*fir(INVERSE), 40, 10).peak_from == [first_positive]


def test_peak_over_all_steps_would_leave_an_offset_under_inverse_response():
    model = fir(INVERSE - 0.5 * np.eye(30)[0] + 0.1 * np.eye(30)[8])
    stuck, _, _ = run_loop(PeakPlanner(*model, 40, 10, peak_from=1), model, model, 80, 1.0, 1.0)
    cured, _, _ = run_loop(PeakPlanner(*model, 40, 10), model, model, 80, 1.0, 1.0)
    assert abs(stuck[-1] - 1) > 0.5
    assert abs(cured[-1] - 1) < 1e-3


def test_unreachable_setpoint_rests_on_the_limit():
    planner = PeakPlanner(*DELAYED, 40, 10)
    _, u, _ = run_loop(planner, DELAYED, lags([[(1.3, 7, 4)]]), 80, 1.0, 1.0, u_max=0.5)
    assert u.max() <= 0.5
    np.testing.assert_allclose(u[-20:], 0.5, atol=1e-6)


def test_zone_is_left_alone_inside_and_regained_from_outside():
    planner, plant = PeakPlanner(*DELAYED, 40, 10), lags([[(1.6, 7, 5)]])
    _, u, _ = run_loop(planner, DELAYED, plant, 10, -INF, 1.0, load=0.9)
    assert not u.any()
    y, u, plans = run_loop(planner, DELAYED, plant, 150, -INF, 1.0, load=1.5)
    assert {plan.status for plan in plans} == {"optimal"}
    assert y[-1] < 1 + 1e-6
    assert np.ptp(u[-20:]) < 1e-6


def test_input_in_manual_is_compensated_and_can_return():
    model, plant = column(spread=0.1), column(1.1, 0.9)
    planner = PeakPlanner(*model, 40, 10)
    limits = {"u_min": [-1, 0.12], "u_max": [1, 0.12], "max_move": 0.05}
    y, u, plans = run_loop(planner, model, plant, 200, [1, -INF], [1, INF], **limits)
    assert {plan.status for plan in plans} == {"optimal"}
    np.testing.assert_allclose(plans[0].u[:4, 1], [0.05, 0.1, 0.12, 0.12], rtol=1e-14)
    assert np.all(u[2:, 1] == 0.12)
    assert y[-1, 0] == pytest.approx(1, abs=1e-6)
    arguments = np.zeros(len(model[0])), [0, 0.12], [1, 0], [1, 0]
    fresh = PeakPlanner(*model, 40, 10).plan(*arguments)
    np.testing.assert_array_equal(planner.plan(*arguments).u, fresh.u)


def test_input_beyond_its_limit_returns_at_full_speed():
    planner = PeakPlanner(*DELAYED, 40, 10)
    plan = planner.plan(np.zeros(7), 1.35, -INF, INF, u_min=0, u_max=1, max_move=0.1)
    assert plan.status == "optimal"
    np.testing.assert_allclose(plan.u[:3, 0], [1.25, 1.15, 1.05], rtol=1e-14)
    least = np.sqrt(planner.move_weights[0] * (3 * 0.1**2 + 0.05**2))
    assert plan.cost == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_plan_equals_a_general_solver(seed):
    N, M, rng = 6, 3, np.random.default_rng(seed)
    weights, move_weights = np.array([2.0, 0.5]), np.array([0.3, 2.0])
    problem = reference.random_problem(seed, p=1, outputs=2, N=N, M=M, hold=True)
    A, B, C, x = (problem[name] for name in ("A", "B", "C", "x0"))
    known, changes = rng.standard_normal((N, 2)), 0.1 * rng.standard_normal((N, 1, 2))
    low, high, before = np.array([0.5, -9.0]), np.array([0.5, -0.2]), np.array([0.4, -0.1])

    def sides(u):
        y = reference.signals(problem | {"y_des": -known}, u)
        doubt = y[:, 1] - C[1] @ x + changes[:, 0]
        corners = np.array([y[:, 0] + doubt, y[:, 0] - doubt])
        return weights * np.r_[corners - high, low - corners]

    def split(v):
        u = v[: 2 * M].reshape(M, 2)
        return u, np.diff(u, axis=0, prepend=[before]), v[2 * M : -1].reshape(N, 2), v[-1]

    def cost(v):
        _, moves, e, w = split(v)
        return (N * w**2 + np.sum(e**2) + np.sum(move_weights * moves**2)) / 100

    def slacks(v):
        u, moves, e, w = split(v)
        parts = e - sides(u), w - e[1:, 0], w - e[2:, 1], 0.3 - moves, 0.3 + moves, 0.5 - u
        return np.concatenate([part.ravel() for part in parts])

    start = np.r_[np.tile(before, M), np.full(2 * N + 1, 10.0)]
    expected = minimize(cost, start, constraints={"type": "ineq", "fun": slacks}, tol=1e-12)
    planner = PeakPlanner(
        A, B, C, N, M, weights=weights, move_weights=move_weights, peak_from=[2, 3]
    )
    plan = planner.plan(
        x, before, low, [0.5, -0.2], u_max=0.5, max_move=0.3, known=known, known_directions=changes
    )
    assert plan.status == "optimal"
    assert plan.cost == pytest.approx(10 * np.sqrt(expected.fun), rel=1e-6)
    assert plan.lower_bound <= 10 * np.sqrt(expected.fun) * (1 + 1e-9)
    np.testing.assert_allclose(plan.u, split(expected.x)[0], atol=2e-3)
    np.testing.assert_allclose(plan.errors, sides(plan.u).max(axis=0).clip(0), atol=1e-10)


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="moves must be a whole number from 1 to the horizon, 5"):
        PeakPlanner(*DELAYED, 5, 6)
    with pytest.raises(ValueError, match="peak_from must be a whole number"):
        PeakPlanner(*DELAYED, 5, 2, peak_from=1.5)
    with pytest.raises(ValueError, match="horizon must be shorter"):
        PeakPlanner(3, 1, 1, 900, 2)
    planner = PeakPlanner(*DELAYED, 20, 2)
    with pytest.raises(ValueError, match="y_min holds 2 where y_max holds 1"):
        planner.plan(np.zeros(7), 0, 2, 1)
    with pytest.raises(ValueError, match="known must have shape 20 x 1"):
        planner.plan(np.zeros(7), 0, 1, 1, known=np.zeros((19, 1)))
