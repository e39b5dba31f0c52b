import numpy as np
import pytest
from loops import qp, rows, siso, transfer
from numpy.testing import assert_allclose

from mpcsim import sim

LAG = {"gain": 1, "lags": [5]}
STACKS = pytest.mark.parametrize("target", [None, {"type": "lp"}])


def two_loops(*events, target=None, **outputs):
    """Two separate loops, a -> x and b -> y, each with its setpoint at 1."""
    return rows(
        siso(
            inputs={name: {"min": -3, "max": 3, "max_move": 0.2} for name in "ab"},
            outputs={name: {"setpoint": 1, **outputs.get(name, {})} for name in "xy"},
            model=transfer({"x": {"a": LAG}, "y": {"b": LAG}}),
            controller=qp(move_weights=1, target=target),
            events=list(events),
            duration=200,
        )
    )


@STACKS
def test_an_input_walks_to_a_limit_that_has_moved_past_it(target):
    run = two_loops(
        {"at": 60, "limits": {"a": {"max": 0.3}}},
        {"at": 120, "limits": {"a": {"max": np.inf}}},
        target=target,
    )
    assert_allclose(run["a"].loc[[59, 60, 61, 62, 119]], [1, 0.8, 0.6, 0.4, 0.3], atol=1e-6)
    assert run["a"].loc[63:119].max() <= 0.3
    assert run["x"].iloc[-1] == pytest.approx(1)
    assert "fallback" not in set(run["status"])


@STACKS
def test_a_new_output_limit_is_met_and_violations_count_against_it(target):
    scenario = siso(
        controller=qp(target=target), events=[{"at": 50, "limits": {"y": {"max": 0.6}}}]
    )
    result = sim.run(scenario)
    assert result.trajectories["y"].iloc[-1] == pytest.approx(0.6)
    assert result.metrics.loc["c", "limit_violation"] == pytest.approx(0.4, abs=1e-6)


def test_a_new_cost_moves_the_target():
    controller = qp(target={"type": "lp", "costs": {"u": 1}})
    run = rows(
        siso(
            u={"min": -1, "max": 1},
            y={},
            controller=controller,
            events=[{"at": 50, "costs": {"u": -1}}],
        )
    )
    assert_allclose(run["u.target"].loc[49:50], [-1, 1])


@STACKS
def test_an_input_goes_to_manual_and_comes_back_without_a_bump(target):
    run = two_loops(
        {"at": 60, "manual": {"a": True}},
        {"at": 70, "setpoint": {"y": 2}},
        {"at": 130, "manual": {"a": False}},
        target=target,
    )
    assert (run["a"].loc[60:129] == run["a"].loc[59]).all()
    assert_allclose(run["a"].loc[130:], 1, atol=1e-6)
    assert run["y"].loc[129] == pytest.approx(2, abs=1e-6)


@STACKS
def test_an_input_set_by_hand_resumes_from_where_it_stands(target):
    run = two_loops(
        {"at": 60, "manual": {"a": -1}}, {"at": 130, "manual": {"a": False}}, target=target
    )
    assert_allclose(run["a"].loc[[69, 129, 130, 200]], [-1, -1, -0.8, 1], atol=1e-5)
    assert "fallback" not in set(run["status"])


def test_the_other_input_makes_up_for_one_in_manual():
    scenario = siso(
        inputs={"a": {}, "b": {}},
        model=transfer({"y": {"a": LAG, "b": LAG}}),
        events=[{"at": 30, "manual": {"a": 2}}],
    )
    assert_allclose(rows(scenario)[["a", "b", "y"]].iloc[-1], [2, -1, 1], atol=1e-6)


@STACKS
def test_an_output_out_of_service_is_neither_read_nor_controlled(target):
    events = (
        {"at": 60, "service": {"x": False}},
        {"at": 70, "offset": {"x": 1}},
        {"at": 130, "service": {"x": True}},
    )
    run = two_loops(*events, target=target, x={"max": 1.5})
    assert_allclose(run["a"].loc[60:129], 1, atol=1e-5)
    assert_allclose(run[["a", "x"]].iloc[-1], [0, 1], atol=1e-5)


def test_a_frozen_sensor_repeats_its_last_reading_and_fools_the_controller():
    run = two_loops(
        {"at": 60, "sensor": {"x": "frozen"}},
        {"at": 70, "setpoint": {"x": 1.2}},
        {"at": 130, "sensor": {"x": "ok"}},
    )
    assert (run["x.measured"].loc[60:129] == run["x.measured"].loc[59]).all()
    assert run["a"].loc[129] > 2
    assert run["x"].iloc[-1] == pytest.approx(1.2, abs=1e-5)


def test_a_drifting_sensor_pulls_the_true_output_away():
    run = two_loops({"at": 100, "sensor": {"x": {"drift": 0.01}}})
    assert_allclose((run["x.measured"] - run["x"]).loc[100:], 0.01 * np.arange(101), atol=1e-12)
    assert run["x"].iloc[-1] == pytest.approx(0, abs=0.06)


def test_a_sensor_that_drops_out_costs_only_its_own_channel():
    upset = {"at": 80, "offset": {"x": 1, "y": 1}}
    run = two_loops(
        {"at": 60, "sensor": {"x": "missing"}}, upset, {"at": 130, "sensor": {"x": "ok"}}
    )
    assert run["x.measured"].loc[60:129].isna().all()
    assert_allclose(run["y"], two_loops(upset)["y"], atol=1e-8)
    assert_allclose(run["x"].loc[[129, 200]], [2, 1], atol=1e-5)


def test_a_stuck_valve_stays_while_its_demand_winds_to_the_limit():
    run = two_loops(
        {"at": 60, "valve": {"a": "stuck"}},
        {"at": 70, "setpoint": {"x": 1.5}},
        {"at": 130, "valve": {"a": "ok"}},
    )
    assert (run["a"].loc[60:129] == run["a"].loc[59]).all()
    assert run["a.demand"].loc[129] == pytest.approx(3)
    assert run["x"].iloc[-1] == pytest.approx(1.5, abs=1e-5)


def test_stiction_makes_a_loop_cycle():
    result = sim.run(siso(events=[{"at": 0, "valve": {"u": {"stiction": 0.3}}}], duration=400))
    moves = result.trajectories["u"].diff().abs()
    assert moves[moves > 0].min() >= 0.3
    assert result.metrics.loc["c", "cycling"]


def changing(change, **channel):
    return siso(
        {"gain": 2, "lags": [10], **channel},
        uncertainty={"p": change},
        events=[{"at": 50, "parameters": {"p": 1}}],
        duration=300,
    )


def test_a_plant_parameter_changes_without_a_jump_in_the_output():
    run = rows(changing({"gains": {"y": {"u": 2}}, "lags": {"y": {"u": 5}}}))
    assert_allclose(run["y"].loc[[50, 51]], [1, 2 - np.exp(-1 / 15)], atol=1e-6)
    assert_allclose(run[["u", "y"]].iloc[-1], [0.25, 1], atol=1e-6)


def test_a_dead_time_that_would_need_more_states_cannot_change_during_a_run():
    with pytest.raises(sim.ScenarioError, match=r"events\[0\].parameters: .*dead time"):
        sim.load(changing({"delays": {"y": {"u": 2}}}, delay=3))
