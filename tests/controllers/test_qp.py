import control
import numpy as np
import piqp
import pytest
from loops import qp, random_system, rows, siso, state_space_model, transfer
from numpy.testing import assert_allclose
from scipy import sparse

from mpcsim import controllers, sim
from mpcsim.controllers.solvers.qp import QuadraticProgram


def closed_loop(model, optimizer, steps):
    stack, plant, inputs = controllers.Stack(model, optimizer=optimizer), model.plant(), []
    for _ in range(steps):
        inputs.append(stack.step(plant.measure()))
        plant.step(inputs[-1])
    assert {event.kind for event in stack.events} <= {"limit_infeasible"}
    return np.array(inputs)


@pytest.mark.parametrize(("horizon", "terminal"), [(1, "riccati"), (5, "riccati"), (250, "none")])
@pytest.mark.parametrize("radius", [0.9, 1.5])
def test_unconstrained_mpc_is_lqr(radius, horizon, terminal):
    rng = np.random.default_rng(3)
    A, B, C = random_system(rng, 4, 2, 3, radius)
    x = rng.normal(size=4)
    optimizer = controllers.Qp(
        horizon=horizon, input_weights=0.3, output_weights=2, terminal=terminal
    )
    inputs = closed_loop(state_space_model(A, B, C, x), optimizer, 10)
    K = control.dlqr(A, B, 2 * C.T @ C, 0.3 * np.eye(2), method="scipy")[0]
    for u in inputs:
        assert_allclose(u, -K @ x, atol=1e-8)
        x = A @ x + B @ u


@pytest.mark.parametrize(
    "weights", [{"move_weights": 1}, {"input_weights": 1}, {"move_weights": 0}]
)
def test_the_terminal_cost_stands_for_an_endless_horizon_even_with_an_offset(weights):
    channel = {"gain": 2, "lags": [10, 3], "delay": 2.4}
    short = rows(siso(channel, controller=qp(2, terminal="riccati", **weights), duration=30))
    long = rows(siso(channel, controller=qp(300, **weights), duration=30))
    assert_allclose(short["u"], long["u"], rtol=1e-5, atol=1e-5)


def uncondensed_move(A, B, C, x0, previous, r, blocks, weights, limits):
    """The first move, with states as variables, by an interior-point solver. None if infeasible."""
    (n, m), N = B.shape, sum(blocks)
    (qy, qdu, qu), (umax, dumax, ymax) = weights, limits
    hold = sparse.kron(np.repeat(np.eye(len(blocks)), blocks, axis=0), np.eye(m))
    X = sparse.eye(N * n, N * n + hold.shape[1])
    U = sparse.hstack([sparse.csr_array((N * m, N * n)), hold])
    Y = sparse.kron(np.eye(N), C) @ X
    D = sparse.kron(np.eye(N) - np.eye(N, k=-1), np.eye(m)) @ U
    first = np.concatenate([previous, np.zeros((N - 1) * m)])
    dynamics = X - sparse.kron(np.eye(N, k=-1), A) @ X - sparse.kron(np.eye(N), B) @ U
    upper = np.concatenate([np.full(N * m, umax), np.full(N * m, dumax), np.full(N * len(C), ymax)])
    centre = np.concatenate([np.zeros(N * m), first, np.zeros(N * len(C))])
    solver = piqp.SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-11
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 1e-12
    solver.setup(
        sparse.csc_matrix(qy * Y.T @ Y + qdu * D.T @ D + qu * U.T @ U),
        -qy * Y.T @ np.tile(r, N) - qdu * D.T @ first,
        sparse.csc_matrix(dynamics),
        np.concatenate([A @ x0, np.zeros((N - 1) * n)]),
        sparse.csc_matrix(sparse.vstack([U, D, Y])),
        centre - upper,
        centre + upper,
    )
    return (U @ solver.result.x)[:m] if solver.solve() == piqp.PIQP_SOLVED else None


def test_the_qp_equals_an_uncondensed_solve_on_random_constrained_problems():
    compared = constrained = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        m, outputs = rng.integers(1, 4, 2)
        A, B, C = random_system(rng, rng.integers(3, 7), m, outputs, rng.choice([0.7, 0.97, 1.25]))
        x, r = 0.1 * rng.normal(size=len(A)), 2 * rng.normal(size=outputs)
        blocks = [[1] * 12, [1, 1, 1, 9], [2, 3, 7], [1] * 30][seed % 4]
        weights, limits = rng.uniform(0.05, 2, 3), rng.uniform([0.3, 0.1, 0.5], [1, 0.6, 2])
        model = state_space_model(
            A, B, C, x,
            [{"min": -limits[0], "max": limits[0], "max_move": limits[1]}] * m,
            [{"setpoint": value, "min": -limits[2], "max": limits[2]} for value in r],
        )  # fmt: skip
        tuning = dict(
            zip(("output_weights", "move_weights", "input_weights"), weights, strict=True)
        )
        previous = np.zeros(m)
        for u in closed_loop(model, controllers.Qp(horizon=sum(blocks), moves=blocks, **tuning), 5):
            expected = uncondensed_move(A, B, C, x, previous, r, blocks, weights, limits)
            if expected is not None:
                assert_allclose(u, expected, atol=1e-6)
                free = uncondensed_move(A, B, C, x, previous, r, blocks, weights, [1e3] * 3)
                compared, constrained = compared + 1, constrained + (not np.allclose(u, free))
            x, previous = A @ x + B @ u, u
    assert compared > 150
    assert constrained > 120


def test_a_long_horizon_on_an_unstable_plant_stays_accurate():
    scenario = sim.load("aircraft")
    system, plant = scenario.model.discrete().dense(), scenario.model.plant()
    optimizer = controllers.Qp(horizon=150, move_weights=0.01, input_weights=1e-4)
    stack, previous = controllers.Stack(scenario.model, optimizer=optimizer), np.zeros(2)
    stack.goals.set_setpoints({"pitch": 10})
    stack.goals.set_limits("attack", min=-30, max=30)
    stack.goals.set_limits("pitch", min=-30, max=30)
    for _ in range(4):
        u = stack.step(plant.measure())
        problem = [0, 10], [1] * 150, (1, 0.01, 1e-4), (25, 100, 30)
        expected = uncondensed_move(
            system.A, system.B, system.C, plant.process.state, previous, *problem
        )
        assert_allclose(u, expected, atol=1e-5)
        plant.step(previous := u)


def test_blocks_predict_as_a_plain_roll_out():
    def first_move(moves):
        controller = qp(30, moves=moves, move_weights=1)
        return rows(siso({"gain": 10, "lags": [400]}, controller=controller, sample=100))["u"].iloc[
            0
        ]

    pole = np.exp(-0.25)
    problem = np.array([[pole]]), np.array([[10 * (1 - pole)]]), np.eye(1), [0], [0], [1]
    expected = uncondensed_move(*problem, [2, 2, 2, 24], (1, 1, 0), [1e3] * 3)[0]
    assert first_move([2, 2, 2, 24]) == pytest.approx(expected, abs=1e-8)
    assert first_move([2, 2, 2, 1]) == first_move([2, 2, 2, 24])
    assert first_move([1] * 30) == first_move(None) == first_move(30)


def test_a_start_far_beyond_a_limit_gives_finite_moves_and_comes_back():
    scenario = siso(
        u={"min": -1, "max": 1}, y={"max": 0.5}, controller=qp(5), sample=0.1, duration=20
    )
    matrices = {"A": [[0, 1], [0, 0]], "B": [0, 1], "C": [1, 0]}
    scenario["model"] = {"type": "state_space", **matrices, "initial_state": [2, 0]}
    run = rows(scenario)
    assert run["status"].loc[:1.5].eq("relaxed").all()
    assert run["status"].loc[2:].eq("ok").all()
    assert run["u"].between(-1, 1).all()
    assert run["y"].loc[2:].max() <= 0.5 + 1e-9


def test_a_limit_inside_the_dead_time_is_regained_as_fast_as_the_delay_allows():
    controller = qp(estimator={"type": "bias"}, move_weights=10)
    events = [{"at": 10, "offset": {"y": 2}}]
    run = rows(
        siso(
            {"gain": 1, "lags": [4], "delay": 5}, y={"max": 1}, controller=controller, events=events
        )
    )
    assert (run["status"] == "ok").all()
    assert_allclose(run["y"].loc[10:15], 2)
    assert run["y"].loc[16:].max() <= 1 + 1e-7


def test_a_zone_moves_nothing_until_a_limit_is_at_stake():
    events = [{"at": 10, "offset": {"y": 0.5}}, {"at": 40, "offset": {"y": 1.5}}]
    run = rows(siso(y={"min": -1, "max": 1}, events=events))
    assert (run["u"].loc[:39] == 0).all()
    assert run["y"].loc[45:].max() <= 1 + 1e-7


def test_softness_prices_a_violation():
    controller = qp(1, softness=0.5, move_weights=0)
    run = rows(siso({"gain": 1}, y={"setpoint": 4, "max": 1}, controller=controller))
    assert run["y"].iloc[-1] == pytest.approx(2)  # minimises (y - 4)^2 + (y - 1)^2 / 0.5


@pytest.mark.parametrize("first", ["a", "b"])
def test_conflicting_limits_yield_by_rank_without_a_target_layer_too(first):
    outputs = {"a": {"min": 1, "rank": 2}, "b": {"max": 0.5, "rank": 2}}
    outputs[first]["rank"] = 1
    channels = {name: {"u": {"gain": 1, "lags": [3]}} for name in outputs}
    run = rows(siso(outputs=outputs, model=transfer(channels)))
    assert run["a"].iloc[-1] == pytest.approx({"a": 1, "b": 0.5}[first], abs=0.01)


def with_load(measured, delay, **optimizer):
    channels = {
        "u": {"gain": 2, "lags": [5], "delay": delay},
        "d": {"gain": 1, "lags": [5], "delay": 1},
    }
    return rows(
        siso(
            y={"setpoint": 0},
            disturbances={"d": {"nominal": 3, "measured": measured}},
            model=transfer({"y": channels}),
            controller=qp(move_weights=1e-8, **optimizer),
            events=[{"at": 30, "disturbance": {"d": 4}}],
        )
    )


def test_feedforward_cancels_a_measured_disturbance_and_preview_a_quicker_one():
    assert with_load(True, 1)["y"].abs().max() < 1e-5
    assert with_load(False, 1)["y"].abs().max() > 0.2
    assert with_load(True, 4)["y"].abs().max() > 0.2
    assert with_load(True, 4, preview="setpoints")["y"].abs().max() > 0.2
    assert with_load(True, 4, preview="disturbances")["y"].abs().max() < 1e-5
    assert with_load(False, 4, preview=True)["u"].loc[:30].abs().max() == 0


@pytest.mark.parametrize("target", [None, {"type": "lp"}])
def test_preview_meets_a_setpoint_step_on_time(target):
    controller = qp(preview=True, move_weights=1e-9, target=target, period=2)
    events = [{"at": 30, "setpoint": {"y": 1}}]
    run = rows(
        siso(
            {"gain": 2, "lags": [5], "delay": 4},
            y={"setpoint": 0},
            controller=controller,
            events=events,
        )
    )
    assert_allclose(run["y"][::2], run["y.setpoint"][::2], atol=1e-5)


def test_hard_limits_hold_exactly_in_engineering_units():
    limits = {"nominal": 1234.567, "min": 1234.1, "max": 1234.9, "max_move": 0.0701}
    events = [{"at": 50, "setpoint": {"y": -9}}]
    inputs = rows(siso(u=limits, y={"setpoint": 9}, events=events))["u"]
    assert (inputs.min(), inputs.max()) == pytest.approx((1234.1, 1234.9), abs=1e-9)
    assert inputs.between(1234.1, 1234.9).all()
    assert 0.07 < np.abs(np.diff(inputs, prepend=1234.567)).max() <= 0.0701


@pytest.mark.parametrize("target", [None, {"type": "lp"}])
def test_neighbours_stay_within_their_limit(target):
    scenario = siso(
        u={"count": 5, "max_difference": 0.1, "nominal": [0, 0.05, 0.1, 0.1, 0.1]},
        y={"count": 5, "setpoint": [1, -1, 1, -1, 1]},
        controller=qp(10, target=target),
    )
    run = rows(scenario)
    differences = np.abs(np.diff(run[[f"u[{i}]" for i in range(1, 6)]]))
    assert differences.max() <= 0.1
    assert differences[-1].max() == pytest.approx(0.1)
    assert "fallback" not in set(run["status"])


def test_the_reserve_solver_gives_the_same_run(monkeypatch):
    scenario = siso(u={"min": -1, "max": 1}, y={"setpoint": 1.5, "max": 1.2}, duration=20)
    expected = rows(scenario)
    monkeypatch.setattr(QuadraticProgram, "_checked_answer", lambda self: None)
    assert_allclose(rows(scenario)["u"], expected["u"], atol=1e-5)
