import json

import numpy as np
import pytest
import shipped_runs
from loops import qp, siso, transfer
from numpy.testing import assert_allclose
from target_loops import static_loop, within_one
from typer.testing import CliRunner

from mpcsim import sim
from mpcsim.sim.cli import app
from mpcsim.sim.review import review as reviewing
from mpcsim.sim.review.subject import Subject

LIMITED = {"min": -1, "max": 1}


@pytest.fixture
def _without_mu(monkeypatch):
    monkeypatch.delitem(reviewing._TOPICS, "robustness")


def topic(scenario, key, controller="c"):
    return sim.check(scenario).to_dict()["controllers"][controller]["topics"][key]


def said(scenario, key):
    findings = topic(scenario, key)["findings"]
    return findings[0]["level"], " ".join(f"{f['text']} {f['remedy']}" for f in findings)


def test_the_command_exits_with_its_verdict():
    def check(*arguments):
        return CliRunner().invoke(app, ["check", *arguments], env={"COLUMNS": "80"})

    failed = check("siso-mismatch")
    assert failed.exit_code == 1
    assert failed.stdout.splitlines()[1].startswith("FAIL target-only fails on cycling")
    assert max(map(len, failed.stdout.splitlines())) <= 80
    passed = check("wood-berry", "--json")
    assert (passed.exit_code, json.loads(passed.stdout)["passed"]) == (0, True)
    shortened = check("two-by-two", "--details", "--set", "controllers.mpc.optimizer.horizon=12")
    assert "Where each bias may go" in shortened.stdout
    assert check("no-such-scenario").exit_code == 2


@pytest.mark.usefixtures("_without_mu")
@pytest.mark.parametrize(
    "name", ["siso-mismatch", "two-by-two", "wood-berry", "shell", "masses", "aircraft"]
)
def test_verdicts_agree_with_the_simulations(name):
    review, result = sim.check(name), shipped_runs.run(name)
    assert {n: v == "fail" for n, v in review.verdicts.items()} == dict(result.metrics["cycling"])
    assert "unfinished" not in set(review.findings["topic"])
    assert (review.findings.query("level in ('warn', 'fail')")["remedy"] != "").all()


def test_example_1_has_the_published_figures():
    topics = sim.check("siso-mismatch").to_dict()["controllers"]["target-only"]["topics"]
    plant = topics["cycling"]["points"][0]["plant"]
    assert (plant["multiplier"]["real"], plant["largest_filter"]) == pytest.approx((-3, 0.5))
    bias = topics["biases"]["outputs"]["y"]
    assert_allclose([bias["individual"], bias["feasible"]], [[-0.5, 0.5], [-2.5, 0.5]])
    assert topics["economics"]["flips"][0]["at"] == pytest.approx(-2 / 3)
    assert topics["tolerances"]["gains"] == pytest.approx({"u to y": 0.5})  # -1 needs u = -1


@pytest.mark.parametrize("name", ["wood-berry", "shell"])
def test_the_operating_points_are_where_the_simulation_rests(name):
    scenario = sim.load(name)
    controller = next(iter(scenario.stacks))
    run = shipped_runs.run(name).trajectories.query("controller == @controller")
    subject = Subject(scenario, controller)
    inputs = scenario.spec.u
    for point, end in zip(subject.points, [*subject.points[1:], None], strict=True):
        last = run[run["time"] < (end.time if end else np.inf)][inputs.names][-5:].mean()
        assert_allclose(point.rest.target.inputs + inputs.nominal, last, atol=0.03)


def test_a_later_active_set_is_reviewed_too():
    outputs = {"a": {"max": 1}, "b": {"max": 50}}
    gains = [[1], [1]], [[1], [3]]
    scenario = static_loop(*gains, {"u": {"min": -5, "max": 5}}, outputs, {"u": -1})
    assert sim.check(scenario).passed
    scenario["events"] = [{"at": 50, "limits": {"b": {"max": 1.5}}}]
    level, text = said(scenario, "cycling")
    assert level == "fail"
    assert "b at max (from time 50), each solve multiplies an error by -2" in text
    assert sim.run(scenario).metrics.loc["c", "cycling"]


def test_a_multiplier_beyond_one_does_not_fail_a_loop_whose_dynamics_are_stable():
    controller = qp(estimator={"type": "bias"}, target={"type": "lp"}, move_weights=10)
    scenario = siso(controller=controller, plant=transfer({"y": {"u": {"gain": 6, "lags": [10]}}}))
    level, text = said(scenario, "cycling")
    assert (level, "multiplier is -2" in text) == ("note", True)
    assert sim.check(scenario)
    assert not sim.run(scenario).metrics.loc["c", "cycling"]


def test_a_wrong_dead_time_fails_and_the_remedy_works():
    plant = transfer({"y": {"u": {"gain": 2, "lags": [10], "delay": 5}}})
    scenario = siso(u=LIMITED, controller=qp(estimator={"type": "bias"}), plant=plant, duration=600)
    level, text = said(scenario, "stability")
    assert (level, sim.run(scenario).metrics.loc["c", "cycling"]) == ("fail", True)
    share = float(text.split("filter to ")[1].split(":")[0])
    cured = sim.load(scenario, overrides={"controllers.c.estimator.filter": share})
    assert sim.run(cured).trajectories["y"].iloc[-1] == pytest.approx(1, abs=1e-3)


def test_a_slow_target_has_the_pole_that_its_simulation_shows():
    controller = qp(estimator={"type": "bias"}, target={"type": "lp", "period": 20})
    controller["optimizer"] = {"type": "direct"}
    plant = transfer({"y": {"u": {"gain": 5, "lags": [10]}}})
    scenario = siso(controller=controller, plant=plant, duration=400)
    steps = np.diff(sim.run(scenario).trajectories["u"][::20])
    pole = topic(scenario, "stability")["points"][0]["largest_pole"]
    assert pole == pytest.approx(abs(steps[-1] / steps[-2]), rel=1e-6)
    assert pole > 1


def test_a_wrong_sign_fails_though_the_inputs_end_on_a_limit():
    level, text = said(static_loop(1, -1, {"u": LIMITED}, {"y": {"setpoint": 0.5}}), "cycling")
    assert level == "fail"
    assert "the model has 1, and the plant -1" in text


def test_poles_at_one_are_not_instability():
    spare = static_loop([1, 1], [1.2, 0.9], within_one("u", 2), {"y": {"setpoint": 0.5}})
    level = {"gain": 0.1, "integrator": True}
    for scenario in (
        spare,
        siso(level, y=LIMITED),
        siso(level, controller=qp(target={"type": "lp"})),
    ):
        assert sim.check(scenario).verdicts == {"c": "pass"}


def test_an_integrator_rests_where_its_load_is_balanced():
    def tank(feed):
        gains = {"u": feed, "leak": -0.1}
        return transfer({"y": {n: {"gain": g, "integrator": True} for n, g in gains.items()}})

    events = [{"at": 0, "disturbance": {"leak": 0.6}}]
    sections = {"model": tank(0.1), "plant": tank(0.12), "disturbances": {"leak": {}}}
    scenario = siso(u=LIMITED, controller=qp(target={"type": "lp"}), events=events, **sections)
    assert Subject(sim.load(scenario), "c").points[0].rest.target.inputs == pytest.approx(0.5)
    assert topic(scenario, "tolerances")["sensors"] == pytest.approx({"the ramp of y": 0.5})


def test_what_cannot_be_reviewed_is_said():
    level, text = said(siso(y={"setpoint": 1, "period": 5}), "stability")
    assert level == "note"
    assert "only trials judge the loop" in text
    assert "do not keep time" in text
    steps = [{"at": at, "setpoint": {"y": at}} for at in range(50)]
    assert "events from time 40 on" in said(siso(events=steps), "stability")[1]


def test_an_unbounded_target_fails_and_a_limit_that_is_given_up_warns():
    unbounded = siso(y={}, controller=qp(target={"type": "lp", "costs": {"u": 1}}))
    assert said(unbounded, "biases")[0] == "fail"
    level, text = said(static_loop(1, 1, {"u": LIMITED}, {"y": {"setpoint": 3}}), "biases")
    assert (level, "2 below its setpoint" in text) == ("note", True)
    level, text = said(static_loop(1, 1, {"u": LIMITED}, {"y": {"min": 3}}), "biases")
    assert (level, "2 below its min" in text) == ("warn", True)


def test_each_gain_tolerance_takes_an_input_exactly_to_a_limit():
    G, inputs = np.array([[2, 1, 0.5], [-1, 3, 1]]), within_one("u", 3)
    outputs = {"y0": {"setpoint": 1}, "y1": {"setpoint": 0.5}}
    found = topic(static_loop(G, G, inputs, outputs, {"u2": -1}), "tolerances")["gains"]
    assert len(found) == 6
    for name, share in found.items():
        j, i, needed = int(name[1]), int(name[-1]), []
        for sign in (-1, 1):
            wrong = G.copy()
            wrong[i, j] *= 1 + sign * share
            needed.append(np.linalg.solve(wrong[:, :2], [1, 0.5] - wrong[:, 2]))
        assert np.abs(needed).max() == pytest.approx(1)


def test_the_ill_conditioned_column_has_its_published_relative_gain():
    G, outputs = [[87.8, -86.4], [108.2, -109.6]], {"a": {"setpoint": 0}, "b": {"setpoint": 0}}
    found = topic(static_loop(G, G, within_one("u", 2), outputs), "conditioning")
    assert found["largest_relative_gain"] == pytest.approx(35.1, abs=0.05)
    assert found["collinear"][0]["relative_gain"] == pytest.approx(found["largest_relative_gain"])
    assert [(f["level"], f["subject"]) for f in found["findings"]] == [("warn", "Collinear gains")]


@pytest.mark.parametrize(("horizon", "level"), [(8, "fail"), (9, "pass")])
def test_a_horizon_within_the_dead_time_fails(horizon, level):
    scenario = siso({"gain": 2, "lags": [10], "delay": 8}, controller=qp(horizon))
    assert said(scenario, "horizon")[0] == level
    assert sim.run(scenario).trajectories["u"].any() == (level == "pass")


def test_a_review_that_breaks_down_costs_a_run_nothing(monkeypatch, tmp_path, no_images):
    def broken(subject):
        raise np.linalg.LinAlgError("no convergence")

    monkeypatch.setitem(reviewing._TOPICS, "horizon", broken)
    review = sim.check(siso())
    assert (review.passed, review.verdicts) == (False, {"c": "unfinished"})
    sim.run(siso()).save(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "broke down: no convergence" in page
    assert "prove the loop stable" in page


def test_names_stay_text():
    scenario = static_loop(1, 3, {"<b>u": LIMITED}, {"[red]y": {"setpoint": 0.5}})
    review = sim.check(scenario)
    assert "[red]y at setpoint" in repr(review)
    assert "&amp;lt;b&amp;gt;u" in review._repr_html_()


@pytest.mark.parametrize(("share", "rings"), [(1, True), (0.5, False)])
def test_a_swing_that_lasts_only_because_limits_bind_is_a_warning(share, rings):
    def channel(gain, lag, delay):
        return {"gain": gain, "lags": [lag], "delay": delay}

    limits = {"min": -0.6, "max": 0.6}
    scenario = siso(
        inputs={"a": LIMITED, "b": LIMITED},
        outputs={"y": limits, "z": limits},
        model=transfer(
            {
                "y": {"a": channel(1.776, 1.861, 1), "b": channel(-2.553, 6.951, 0)},
                "z": {"a": channel(-0.138, 1.062, 2), "b": channel(1.014, 6.789, 2)},
            }
        ),
        uncertainty={"p": {"gains": {"y": {"a": 1.141, "b": 0.619}, "z": {"a": 0.007, "b": 0.73}}}},
        plant={"parameters": {"p": 1}},
        controller=qp(
            estimator={"type": "bias", "filter": share},
            target={"type": "lp", "costs": {"a": -0.026, "b": 1.384}},
            moves=4,
            move_weights=0,
            input_weights=0.1,
        ),
        duration=400,
    )
    level, text = said(scenario, "stability")
    assert (level, "hardly dies away" in text) == ("warn" if rings else "pass", rings)
    assert (np.ptp(sim.run(scenario).trajectories["b"].iloc[-50:]) > 0.02) == rings
