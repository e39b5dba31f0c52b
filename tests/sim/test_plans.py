"""`Result.plan`, on a synthetic plant of first-order lags that the tests simulate by themselves."""

import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear
from scipy.signal import lfilter

from mpcsim import sim
from mpcsim.controllers.parts import SolveError
from mpcsim.controllers.solvers.firm import FirmLeastDistance
from mpcsim.sim.loop.replay import Replay
from mpcsim.sim.results.folder import summarise, write_result, write_summary
from mpcsim.sim.results.plans import sample_plans

GAINS, LAGS = np.array([[2.0, 0.5, 1.0], [-0.4, 1.0, 0.3]]), np.array([[4, 2, 3], [3, 5, 2]])
SOURCES, OUTPUTS = ["a", "b", "d"], ["y", "z"]
NOMINAL = pd.Series({"a": 5.0, "b": 0.0, "d": 2.0, "y": 10.0, "z": 0.0})
QP = {"type": "qp", "horizon": 10, "move_weights": 0.2}
PEAK = {"type": "peak", "horizon": 10, "moves": 4}
EVENTS = [{"at": 6, "setpoint": {"y": 9}}, {"at": 8, "disturbance": {"d": 2.5}}]
FORMAT_1 = Path(__file__).parents[1] / "format_1" / "run"


def scenario(optimizer=QP, *, a=None, y=None, z=None, stack=None, **sections):
    channels = {
        name: {s: {"gain": GAINS[i, j], "lags": [LAGS[i, j]]} for j, s in enumerate(SOURCES)}
        for i, name in enumerate(OUTPUTS)
    }
    return {
        "time": {"sample": 1, "duration": 16},
        "inputs": {
            "a": {"nominal": 5, "min": 4, "max": 6, **(a or {})},
            "b": {"min": -1, "max": 1},
        },
        "disturbances": {"d": {"nominal": 2, "measured": True}},
        "outputs": {
            "y": {"nominal": 10, "setpoint": 11.5, **(y or {})},
            "z": z or {"setpoint": 0.2},
        },
        "model": {"type": "transfer", "channels": channels},
        "controllers": {"c": {"optimizer": optimizer, **(stack or {})}},
        **sections,
    }


def response(table, period=1, gains=GAINS):
    """The outputs in each row, from rest, under the table's inputs and disturbance."""
    drives, poles = (table[SOURCES] - NOMINAL[SOURCES]).to_numpy(float), np.exp(-period / LAGS)
    outputs = np.tile(NOMINAL[OUTPUTS].to_numpy(), (len(table), 1))
    for (i, j), pole in np.ndenumerate(poles):
        outputs[:, i] += lfilter([0, gains[i, j] * (1 - pole)], [1, -pole], drives[:, j])
    return outputs


def reopened(result, folder):
    write_result(result, folder)
    write_summary(summarise(result), folder)
    return sim.open_result(folder)


CASES = {
    "blocks": scenario(QP | {"moves": [1, 2, 3]}, a={"max_move": 0.3}, events=EVENTS),
    "preview": scenario(QP | {"preview": True}, events=EVENTS),
    "path": scenario(y={"response_time": 3}, events=EVENTS),
    "ranks": scenario(y={"min": 11, "rank": 2}, z={"min": 0.5}, events=EVENTS),
    "target": scenario(stack={"target": {"type": "lp"}}, events=EVENTS),
    "slow": scenario(stack={"period": 2}, events=EVENTS),
    "convolution": scenario(QP | {"moves": 3, "preview": True}, z={"max": 0.1}, events=EVENTS),
    "peak": scenario(PEAK | {"preview": True}, a={"max_move": 0.3}, events=EVENTS),
    "firm peak": scenario(PEAK, y={"min": 11, "rank": 2}, z={"min": 0.5}, events=EVENTS),
}


@pytest.mark.parametrize("case", CASES)
def test_the_plan_starts_as_the_run_did_and_follows_the_model(case, monkeypatch):
    if case == "convolution":  # as for a large unit
        monkeypatch.setattr("mpcsim.controllers.optimizers.qp.optimizer._SMALL_TABLE", 0)
    result = sim.run(CASES[case])
    period = result.scenario.stacks["c"].period
    run = result.trajectories[:: round(period)].reset_index()
    for time in (10, 0, 6):
        plan, row = result.plan("c", time), round(time / period)
        assert_allclose(plan["time"], time + period * np.arange(len(plan)))
        assert_allclose(plan.loc[0, SOURCES].tolist(), run.loc[row, SOURCES].tolist(), atol=1e-7)
        assert_allclose(plan[OUTPUTS][:2], run[OUTPUTS][row : row + 2], atol=1e-7)
        expected = response(pd.concat([run[:row], plan]), period)[row:]
        assert_allclose(plan[OUTPUTS], expected, atol=1e-7)


def test_with_the_terminal_cost_the_whole_plan_comes_true():
    result = sim.run(scenario(QP | {"terminal": "riccati", "move_weights": 3}))
    signals = [*SOURCES, *OUTPUTS]
    assert_allclose(
        result.plan("c", 2)[signals][:-1], result.trajectories[signals][2:12], atol=1e-7
    )


def test_the_inputs_and_their_active_limits_are_those_of_bounded_least_squares():
    plan = sim.run(scenario(y={"setpoint": 12.2}, z={"setpoint": -0.9})).plan("c", 0)

    def residuals(x):
        u = x.reshape(10, 2)
        table = pd.DataFrame(np.pad(u, ((0, 1), (0, 1))), columns=SOURCES) + NOMINAL[SOURCES]
        moves = np.diff(u, axis=0, prepend=0)
        return np.r_[(response(table)[1:] - [12.2, -0.9]).ravel(), 0.2**0.5 * moves.ravel()]

    free = residuals(np.zeros(20))
    best = lsq_linear(np.array([residuals(e) - free for e in np.eye(20)]).T, -free, (-1, 1), "bvls")
    assert_allclose(plan[["a", "b"]][:-1] - [5, 0], best.x.reshape(10, 2), atol=1e-6)
    marks = np.array(["", "max", "min"])[best.active_mask.astype(int)]
    assert 0 < np.count_nonzero(best.active_mask) < 20
    assert plan[["a.limit", "b.limit"]][:-1].to_numpy().ravel().tolist() == marks.tolist()


@pytest.mark.parametrize("optimizer", [QP, PEAK | {"moves": 6}])
def test_move_limits_sums_and_manual_inputs_are_named(optimizer):
    header = {"time": {"terms": {"a": 1, "b": 1}, "max": 5.6}}  # a name that is a column's too
    events = [{"at": 0, "manual": {"b": 0.1}}, {"at": 8, "setpoint": {"y": 5}}]
    limits = {"max_move_up": 0.2, "max_move_down": 0.6}
    given = scenario(optimizer, a=limits, y={"setpoint": 15}, constraints=header, events=events)
    result = sim.run(given)
    up, down = result.plan("c", 0)[:4], result.plan("c", 8)[:4]
    assert_allclose(up["a"], [5.2, 5.4, 5.5, 5.5], atol=5e-5)  # 0.01 % of its size
    assert up["a.move_limit"].tolist() == ["max_move_up", "max_move_up", "", ""]
    assert up["a.constraint"].tolist() == ["", "", "time max", "time max"]
    assert up["b.limit"].tolist() == ["manual"] * 4
    assert down["a.move_limit"].tolist() == ["max_move_down", "max_move_down", "", ""]
    assert down["a.limit"].tolist() == ["", "", "min", "min"]


@pytest.mark.parametrize("optimizer", [QP, PEAK])
@pytest.mark.parametrize(("softness", "mark"), [(0, "min"), (1, "below min")])
def test_a_soft_limit_is_passed_where_a_firm_one_is_touched(optimizer, softness, mark):
    given = scenario(optimizer | {"softness": softness}, y={"setpoint": 13}, z={"min": 0.7})
    plan = sim.run(given).plan("c", 16)[1:]
    assert set(plan["z.limit"]) - {""} == {mark}
    assert ((plan["z"] < 0.7001) == (plan["z.limit"] == mark)).all()


def test_a_previewed_limit_binds_from_its_own_time():
    events = [{"at": 5, "limits": {"a": {"max": 5.2}}}]
    given = scenario(QP | {"preview": "limits"}, y={"setpoint": 15}, events=events)
    plan = sim.run(given).plan("c", 2)[:-1]
    assert_allclose(plan["a"], np.where(plan["time"] < 5, 6, 5.2))
    assert (plan["a.limit"] == "max").all()


def test_a_robust_plan_shows_the_range_of_the_corner_plants():
    uncertainty = {"p": {"gains": {"y": {"a": 0.4}}}, "q": {"gains": {"y": {"b": 0.2}}}}
    given = scenario(PEAK | {"robust": True}, y={"max": 11.6}, uncertainty=uncertainty)
    plan = sim.run(given).plan("c", 0)
    changes = [[[p, q, 0], [0, 0, 0]] for p in (-0.4, 0.4) for q in (-0.2, 0.2)]
    corners = np.array([response(plan, gains=GAINS + change)[:, 0] for change in changes])
    assert_allclose(plan["y.lowest"], corners.min(axis=0), atol=1e-9)
    assert_allclose(plan["y.highest"], corners.max(axis=0), atol=1e-9)
    assert plan["y"].max() < 11.55
    assert "max at worst" in set(plan["y.limit"])


@pytest.fixture(scope="module")
def rough():
    """A run with noise, mismatch, slow readings, a stuck valve, retuning and random loads."""
    events = [
        *EVENTS,
        {"at": 3, "valve": {"a": "stuck"}, "tuning": {"c": {"move_weights": 1}}},
        {"at": 11, "valve": {"a": "ok"}},
        {"at": 11, "ramp": 10, "limits": {"b": {"max": 0.1}}},
    ]
    given = scenario(y={"noise": 0.05, "period": 1.5}, a={"max_move": 0.3}, events=events)
    given["time"] = {"sample": 0.5, "duration": 40}
    given["disturbances"]["d"]["noise"] = 0.02
    given |= {"uncertainty": {"p": {"gains": {"y": {"a": 1}}}}, "plant": {"parameters": {"p": 1}}}
    given["controllers"] = {
        "c": {"optimizer": QP | {"preview": True}, "period": 1},
        "peak": {"optimizer": PEAK},
        "pi": {"optimizer": {"type": "pid", "loops": {"a": {"output": "y", "gain": 0.2}}}},
    }
    return sim.run(given)


def test_the_plans_kept_in_a_run_are_those_of_its_folder(rough, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr(Replay, "__init__")  # the run's own need no replay
        kept = sample_plans(rough)
    opened = reopened(rough, tmp_path)
    replayed = sample_plans(opened)
    assert list(kept) == list(replayed) == ["c", "peak"]
    for name, plans in kept.items():
        assert list(plans) == list(replayed[name])
        assert len(plans) == 12
        for time, plan in plans.items():
            table = opened.plan(name, time)
            for columns in (plan, replayed[name][time]):
                assert sorted(columns) == sorted(table)
                for column, values in columns.items():
                    np.testing.assert_array_equal(values, table[column].to_numpy(), strict=True)
        run = rough.trajectories.query("controller == @name").set_index("time")
        moves = run[["a.demand", "b.demand"]].diff().fillna(run[["a", "b"]] - [5, 0])
        assert moves.pow(2).sum(axis=1).idxmax() in plans  # both inputs have a scale of 1


def test_a_time_between_periods_gives_the_plan_in_force(rough):
    pd.testing.assert_frame_equal(rough.plan("c", 7.7), rough.plan("c", 7))
    pd.testing.assert_frame_equal(
        pickle.loads(pickle.dumps(rough)).plan("c", 7), rough.plan("c", 7)
    )


@pytest.mark.parametrize(
    ("controller", "time", "message"),
    [
        *(("c", time, "ran from time 0 to 40") for time in (-0.1, 40.1, np.nan, "3")),
        ("peek", 0, "peak"),
        ("pi", 0, "makes no plan"),
    ],
)
def test_what_has_no_plan_is_refused(rough, controller, time, message):
    with pytest.raises(sim.ScenarioError, match=message):
        rough.plan(controller, time)


def test_a_failed_solve_has_no_plan(monkeypatch):
    solve = FirmLeastDistance.solve

    def failing(self, room):
        if np.abs(room[np.isfinite(room)]).max() > 20:
            raise SolveError("Forced.")
        return solve(self, room)

    monkeypatch.setattr(FirmLeastDistance, "solve", failing)
    events = [{"at": 4, "setpoint": {"y": 200}}, {"at": 5, "setpoint": {"y": 11}}]
    result = sim.run(scenario(events=events))
    with pytest.raises(sim.ScenarioError, match="no plan at time 4: its solve failed"):
        result.plan("c", 4)
    assert result.plan("c", 5)["a"][0] == pytest.approx(result.trajectories["a"][5])
    assert 4 not in sample_plans(result)["c"]


def test_a_run_that_the_replay_does_not_reproduce_is_never_silent():
    result = sim.run(scenario(a={"max": 5.8}, y={"setpoint": 13}, events=EVENTS))
    other = {"controllers.c.optimizer.move_weights": 0.3}
    edited = replace(result, scenario=sim.load(result.scenario, overrides=other))
    with pytest.warns(RuntimeWarning, match="may differ"):
        edited.plan("c", 0)  # both inputs are at their limits, under either tuning
    with pytest.raises(sim.ScenarioError, match="at time 6, but the run recorded"):
        edited.plan("c", 6)
    assert sample_plans(edited) == {}


def test_the_sample_of_format_1_is_refused_as_its_controllers_have_changed_since():
    result = sim.open_result(FORMAT_1)
    for name in ("qp", "peak"):
        with pytest.raises(sim.ScenarioError, match="Another release"):
            result.plan(name, 3)
    assert sample_plans(result) == {}


PLANT = """
open({log!r}, "a").close()
class Plant:
    def reset(self, seed): self.y = 10.0
    def step(self, inputs, disturbances, duration): self.y += 0.3 * (2 * inputs["a"] - self.y)
    def outputs(self): return {{"y": self.y, "z": 0.0}}
"""
ESTIMATOR = """
class Half:
    def correct(self, now): return now.estimate[-2:] + (now.readings - now.outputs) / 2
"""


def test_a_saved_controller_runs_code_only_if_allowed_and_never_the_plants(tmp_path):
    ran, folder = tmp_path / "ran", tmp_path / "result"
    given = scenario(
        stack={"estimator": {"type": "python", "code": ESTIMATOR}},
        plant={"type": "python", "code": PLANT.format(log=str(ran))},
    )
    given["controllers"]["plain"] = {"optimizer": QP}
    result = sim.run(sim.load(given, allow_code=True))
    ran.unlink()
    folder.mkdir()
    opened = reopened(result, folder)
    assert list(sample_plans(opened)) == ["plain"]
    with pytest.raises(sim.ScenarioError, match="ask for the plan with allow_code=True"):
        opened.plan("c", 5)
    pd.testing.assert_frame_equal(opened.plan("c", 5, allow_code=True), result.plan("c", 5))
    assert not ran.exists()
