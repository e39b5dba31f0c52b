import copy
import pickle

import control
import numpy as np
import pytest
from loops import model_of, qp, random_loop, rows, siso
from numpy.testing import assert_allclose

from mpcsim import controllers, sim
from mpcsim.controllers.optimizers.qp.optimizer import QpOptimizer
from mpcsim.controllers.solvers.qp import QpSolution, QuadraticProgram
from mpcsim.controllers.status import Status


def test_stepping_by_hand_gives_the_simulators_run():
    scenario = sim.load(siso(y={"setpoint": 1, "noise": 0.1}, u={"min": -1, "max": 1}, seed=4))
    stack = controllers.Stack(
        scenario.model, optimizer=controllers.Qp(horizon=20, move_weights=0.1)
    )
    plant, inputs = scenario.model.plant(seed=4), []
    for _ in range(101):
        inputs.append(stack.step(plant.measure()))
        plant.step(inputs[-1])
    assert np.array_equal(np.ravel(inputs), rows(scenario)["u"])


def test_a_failed_solve_holds_the_input_is_logged_once_and_is_recovered_from(monkeypatch):
    solve, calls = QuadraticProgram.solve, iter(range(1000))

    def flaky(self, f, lower, upper):
        failed = QpSolution(Status.NUMERICAL_ERROR, f * np.nan)
        return failed if 2 <= next(calls) < 6 else solve(self, f, lower, upper)

    monkeypatch.setattr(QuadraticProgram, "solve", flaky)
    result = sim.run(siso(u={"max_move": 0.05}))
    run = result.trajectories
    assert list(run.index[run["status"] == "fallback"]) == [2, 3, 4, 5]
    assert_allclose(run["u"][:7], [0.05, 0.1, 0.1, 0.1, 0.1, 0.1, 0.15])
    assert result.events[["kind", "time", "until"]].to_numpy().tolist() == [
        ["optimizer_failed", 2, 5]
    ]
    assert result.metrics.loc["c", "fallbacks"] == 4
    assert run["y"].iloc[-1] == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(("answer", "applied"), [(np.nan, 0.0), (np.inf, 0.0), (50.0, 0.1)])
def test_no_bad_move_reaches_the_plant(monkeypatch, answer, applied):
    monkeypatch.setattr(QpOptimizer, "move", lambda self, state, now: np.array([answer]))
    assert rows(siso(u={"max": 1, "max_move": 0.1}))["u"].iloc[0] == pytest.approx(applied)


def test_readings_that_are_not_finite_are_skipped():
    model = model_of({"y": {"u": {"gain": 2, "lags": [5]}}}, {"u": {}}, {"y": {"setpoint": 1}})
    stack = controllers.Stack(model, optimizer=controllers.Qp(horizon=10, move_weights=1))
    for reading in [np.nan, np.inf, -np.inf] * 30:
        u = stack.step([reading])
    assert u == pytest.approx(0.5)
    with pytest.raises(ValueError, match="readings must hold 1 numbers"):
        stack.step([1, 2])


@pytest.mark.parametrize("seed", range(60))
def test_hard_limits_hold_and_no_solve_fails_on_random_loops(seed):
    scenario = random_loop(seed)
    run = rows(scenario)
    assert "fallback" not in set(run["status"])
    for name, limits in scenario["inputs"].items():
        assert run[name].between(limits["min"], limits["max"]).all()
        moves = np.abs(np.diff(run[name], prepend=limits["nominal"]))
        assert moves.max() <= limits.get("max_move", np.inf)


def in_other_units(scenario, factors):
    """The same loop with each signal multiplied by its factor, and listed in reverse."""
    scenario = copy.deepcopy(scenario)
    for section in ("inputs", "outputs"):
        scenario[section] = dict(reversed(scenario[section].items()))
        for name, signal in scenario[section].items():
            for key in signal.keys() - {"rank"}:
                signal[key] *= factors[name]
    for y, row in scenario["model"]["channels"].items():
        for u, channel in row.items():
            channel["gain"] *= factors[y] / factors[u]
            scenario["uncertainty"]["p"]["gains"][y][u] *= factors[y] / factors[u]
    scenario["events"][0]["offset"]["y0"] *= factors["y0"]
    controller = scenario["controllers"]["c"]
    for key, section in [("output", "outputs"), ("move", "inputs"), ("input", "inputs")]:
        weight = controller["optimizer"].get(f"{key}_weights", 1)
        controller["optimizer"][f"{key}_weights"] = {
            n: weight / factors[n] ** 2 for n in scenario[section]
        }
    for name in controller.get("target", {}).get("costs", {}):
        controller["target"]["costs"][name] /= factors[name]
    return scenario


@pytest.mark.parametrize("seed", range(25))
def test_units_that_differ_by_a_million_and_the_order_of_signals_change_nothing(seed):
    scenario = random_loop(seed)
    scenario["time"]["duration"] = 35
    names = [*scenario["inputs"], *scenario["outputs"]]
    factors = dict(
        zip(names, np.random.default_rng(seed).choice([1e-3, 1, 1e3], len(names)), strict=True)
    )
    plain, scaled = rows(scenario), rows(in_other_units(scenario, factors))
    for name in names:
        assert_allclose(scaled[name] / factors[name], plain[name], atol=1e-5)


@pytest.mark.parametrize("estimator", ["kalman", "bias"])
@pytest.mark.parametrize("target", [None, {"type": "lp"}])
def test_the_linear_law_reproduces_an_unconstrained_run(estimator, target):
    scenario = sim.load("wood-berry").data | {
        "inputs": {"reflux": {}, "steam": {}},
        "disturbances": {"feed": {"measured": True}},
        "outputs": {"top": {"setpoint": 1, "noise": 0.1, "delay": 2}, "bottom": {"setpoint": 0}},
        "controllers": {
            "c": qp(30, moves=5, input_weights=1, estimator={"type": estimator}, target=target)
        },
        "events": [{"at": 20, "disturbance": {"feed": 1}}],
    }
    scenario["time"]["duration"] = 60
    scenario["plant"] = {"parameters": {"reflux_gain": -0.2}}
    run, law = rows(scenario), sim.load(scenario).stacks["c"].linear_law()
    given = run[["top.measured", "bottom.measured", "feed", "top.setpoint", "bottom.setpoint"]]
    replay = control.forced_response(law, inputs=given.to_numpy().T).outputs.T
    assert_allclose(replay, run[["reflux", "steam"]], atol=1e-8)


def test_a_stack_with_a_slow_sensor_says_that_it_has_no_linear_law():
    with pytest.raises(ValueError, match="no linear law: the readings of y"):
        sim.load(siso(y={"period": 3})).stacks["c"].linear_law()


@pytest.mark.parametrize("kind", ["qp", "peak"])
def test_a_plan_too_large_is_refused_before_anything_is_designed(kind, monkeypatch):
    monkeypatch.setattr("mpcsim.controllers.design.find_scales", pytest.fail)
    optimizer = {"type": kind, "horizon": 5000}
    scenario = siso(u={"count": 300}, y={"count": 300}, controller={"optimizer": optimizer})
    with pytest.raises(sim.ScenarioError, match=r"horizon: .*too large"):
        sim.load(scenario)


STACKS = {
    "qp": qp(target={"type": "lp", "costs": {"u": -1}})
    | {"monitors": [{"type": "margins"}, {"type": "mu"}]},
    "peak": {"optimizer": {"type": "peak", "horizon": 15, "robust": True}},
    "modal": {
        "estimator": {"type": "reduced_order"},
        "optimizer": {"type": "modal", "time_constant": 9},
    },
    "direct": {
        "estimator": {"type": "bias", "filter": 0.3},
        "target": {"type": "robust_lp", "period": 2},
        "optimizer": {"type": "direct"},
    },
}


@pytest.mark.parametrize("kind", STACKS)
def test_a_copy_shares_the_design_and_goes_on_alone_as_does_a_pickled_stack(kind):
    scenario = siso(
        u={"min": -1, "max": 1, "max_move": 0.2},
        y={"setpoint": 1, "max": 1.1},
        uncertainty={"p": {"gains": {"y": {"u": 0.2}}}},
        controller=STACKS[kind],
    )
    stack, rng = sim.load(scenario).stacks["c"], np.random.default_rng(0)
    readings = np.where(rng.random(24) < 0.2, np.nan, rng.normal(0.8, 0.3, 24))
    for reading in readings[:11]:
        stack.step([reading])
    twin, thawed = copy.deepcopy(stack), pickle.loads(pickle.dumps(stack))
    assert twin.parts is stack.parts
    assert len(pickle.dumps(stack.state.estimator)) < 2000
    runs = [[each.step([y]) for y in readings[11:]] for each in (stack, twin, thawed)]
    assert_allclose(runs[1:], [runs[0]] * 2, atol=1e-6)
    assert twin.events == stack.events


def test_a_review_leaves_a_running_stack_alone():
    scenario = sim.load("two-by-two")
    stack = scenario.stacks["mpc"]
    stack.step([0.1, 0.2])
    twin = copy.deepcopy(stack)
    sim.check(scenario)
    assert_allclose(stack.step([0.2, 0.1]), twin.step([0.2, 0.1]), atol=1e-9)
