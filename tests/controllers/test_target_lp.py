import numpy as np
import pytest
from loops import qp, rows, siso, transfer
from numpy.testing import assert_allclose
from scipy.optimize import linprog
from target_loops import target_only

from mpcsim import sim


def example_1(share):
    controller = {
        "estimator": {"type": "bias", "filter": share},
        "target": {"type": "lp", "costs": {"u": 2, "y": 3}},
        "optimizer": {"type": "direct"},
    }
    return sim.run(
        siso(
            {"gain": -0.5},
            u={"min": -1, "max": 1},
            y={"nominal": 1, "min": -1, "max": 1},
            plant=transfer({"y": {"u": -2}}),
            events=[{"at": 0, "offset": {"y": -1}}],
            controller=controller,
        )
    )


def test_example_1_cycles_as_published():
    result = example_1(1.0)
    targets = result.trajectories[["u.target", "y.target"]]
    assert_allclose(targets[:5], [(-1, 0.5), (1, 1), (-1, -1), (1, 1), (-1, -1)], atol=1e-12)
    assert (result.trajectories["status"] == "ok").all()
    assert result.metrics.loc["c", ["cycling", "cycle_period", "cycle_amplitude"]].tolist() == [
        True,
        2,
        2,
    ]


def test_a_cycling_target_needs_the_solver_once_for_each_vertex():
    state = example_1(1.0).scenario.stacks["c"].state
    assert state.periods > 20
    assert state.target.warm.solver_calls == 2  # the target goes to and fro between two


def test_example_1_settles_only_below_a_filter_of_one_half():
    assert example_1(0.6).metrics.loc["c", "cycling"]
    for share in (0.4, 0.495):
        assert not example_1(share).metrics.loc["c", "cycling"]
    assert_allclose(example_1(0.4).trajectories[["u", "y"]].iloc[-1], [-0.5, 1])


def test_example_2_has_the_published_optimum():
    first = sim.run("two-by-two").trajectories.iloc[0]
    targets = [first[f"{name}.target"] for name in ("u1", "u2", "y1", "y2")]
    assert_allclose(targets, [-1, 0.75, 0.25, -0.5])


@pytest.mark.parametrize("seed", range(15))
def test_each_target_is_what_a_fresh_lp_gives_whatever_came_before(seed):
    rng = np.random.default_rng(seed)
    m, outputs = rng.integers(2, 5, 2)
    G, cost = rng.normal(size=(outputs, m)), rng.normal(size=m + outputs)
    inputs = {f"u{j}": {"min": -1, "max": 1} for j in range(m)}
    limited = {f"y{i}": {"min": -1, "max": 1} for i in range(outputs)}
    limited["y0"]["setpoint"] = 0.2
    stack = target_only(G, inputs, limited, dict(zip([*inputs, *limited], cost, strict=True)))
    u = np.zeros(m)
    for k in range(60):
        bias = 1.5 * np.sin(0.1 * k + np.arange(outputs))
        u = stack.step(G @ u + bias)
        bounds = [(-1, 1)] * m + [(0.2, 0.2)] + [(-1, 1)] * (outputs - 1)
        fresh = linprog(cost, A_eq=np.hstack([-G, np.eye(outputs)]), b_eq=bias, bounds=bounds)
        assert stack.status == ("ok" if fresh.success else "relaxed")
        if fresh.success:
            assert_allclose(u, fresh.x[:m], atol=1e-8)
    assert stack.state.target.warm.solver_calls < 30


@pytest.mark.parametrize(("ranks", "kept", "lost"), [((1, 2), 0.8, "b"), ((2, 1), 0.25, "a")])
def test_limits_are_given_up_by_rank_by_the_least_amount_and_it_says_so(ranks, kept, lost):
    outputs = {"a": {"min": 0.8, "rank": ranks[0]}, "b": {"max": 0.5, "rank": ranks[1]}}
    stack = target_only([[1], [2]], {"u": {"min": -1, "max": 1}}, outputs, {"u": -1})
    u = np.zeros(1)
    for _ in range(30):
        u = stack.step([u[0], 2 * u[0]])
    assert u == pytest.approx(kept)
    (event,) = [event for event in stack.events if event.kind == "target_infeasible"]
    assert (event.signal, event.time, event.until) == (lost, 0, 29)
    assert {"b": "1.1 above its max", "a": "0.55 below its min"}[lost] in event.message


def test_a_limit_goes_before_a_setpoint():
    outputs = {"a": {"setpoint": 1}, "b": {"max": 0.5, "rank": 9}}
    assert target_only([[1], [1]], {"u": {}}, outputs).step([0, 0]) == pytest.approx(0.5)


def test_ties_go_to_the_least_movement():
    wide, narrow = {"min": -2, "max": 2}, {"min": -1, "max": 1}
    stack = target_only(
        [[1, 1, 0]], {"a": wide, "b": narrow, "idle": narrow}, {"y": {"setpoint": 1}}
    )
    assert_allclose(stack.step([0]), [0.8, 0.2, 0], atol=1e-9)  # least squares of shares of range
    assert_allclose(stack.step([1]), [0.8, 0.2, 0], atol=1e-9)
    stack.goals.set_setpoints({"y": 2.8})
    assert_allclose(stack.step([1]), [2, 0.8, 0], atol=1e-9)

    equal_costs = target_only(
        [[1, 1]], {"a": narrow, "b": narrow}, {"y": {"min": 1}}, {"a": 1, "b": 1}
    )
    assert_allclose(equal_costs.step([0]), [0.5, 0.5], atol=1e-9)


def tank(load):
    flow = {"min": -1, "max": 1}
    channels = {
        name: {"gain": gain, "integrator": True}
        for name, gain in [("feed", 0.1), ("draw", -0.1), ("leak", -0.1)]
    }
    return sim.run(
        siso(
            inputs={"feed": flow, "draw": {"min": -1, "max": 0.5}},
            disturbances={"leak": {}},
            outputs={"level": {"setpoint": 2}},
            model=transfer({"level": channels}),
            controller=qp(target={"type": "lp", "costs": {"draw": -1}}, input_weights=1),
            events=[{"at": 20, "disturbance": {"leak": load}}],
            duration=400,
        )
    )


def test_an_integrating_output_is_balanced_at_the_least_cost():
    last = tank(0.8).trajectories.iloc[-1]
    assert_allclose(last[["level", "feed", "draw"]].tolist(), [2, 1, 0.2], atol=1e-5)


def test_an_integrator_that_cannot_be_balanced_is_named():
    result = tank(2.5)
    assert "stop level from ramping" in " ".join(result.events["message"])
    assert_allclose(result.trajectories[["feed.target", "draw.target"]].iloc[-1], [1, -1])


def test_an_unbounded_target_holds_the_inputs_and_says_why():
    result = sim.run(siso(y={}, controller=qp(target={"type": "lp", "costs": {"u": 1}})))
    assert (result.trajectories["status"] == "fallback").all()
    assert result.trajectories["u"].abs().max() < 1e-12
    assert "unbounded" in result.events["message"].item()


def test_a_slow_target_changes_only_on_its_own_period():
    controller = qp(period=2, target={"type": "lp", "period": 10})
    run = rows(siso(controller=controller, events=[{"at": 0, "ramp": 100, "setpoint": {"y": 3}}]))
    assert set(run.index[run["y.target"].diff().abs() > 1e-9]) == set(range(10, 101, 10))
    assert set(run.index[run["u"].diff().abs() > 0] % 2) == {0}
