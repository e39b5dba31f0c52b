"""`tune`, against theory and brute force."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from loops import qp, siso, transfer
from studies import static
from typer.testing import CliRunner

from mpcsim import sim
from mpcsim.sim.cli import app
from mpcsim.sim.scenario import yaml_text
from mpcsim.sim.tuning.space import Space

WEIGHT = "controllers.c.optimizer.move_weights"


def tune(scenario, **options):
    return sim.tune(scenario, **{"workers": 1, "runs": 4, "effort": 0.3, **options})


def heater(y=None, duration=60, **optimizer):
    return siso(
        {"gain": 2, "lags": [8], "delay": 2},
        y={"setpoint": 1, **(y or {})},
        duration=duration,
        uncertainty={"gain": {"gains": {"y": {"u": 0.9}}}},
        controller=qp(15, estimator={"type": "bias"}, **{"move_weights": 300, **optimizer}),
    )


def worst(scenario, metric="iae", **overrides):
    study = sim.compare(sim.load(scenario, overrides=overrides), sampling="corners", workers=1)
    return study.runs[metric].max()


@pytest.fixture(scope="module")
def tuned():
    return tune(heater())


def test_the_bias_filter_is_that_of_theory():
    # The first move leaves an error of 1 - g, for a gain g. A filter f then multiplies it by
    # 1 - f g each period, so the IAE is a geometric series.
    scenario = static(0.7)
    scenario["controllers"]["half"]["estimator"]["filter"] = 0.05
    shares = np.linspace(0.05, 1, 400)[:, None]
    gains = np.array([0.3, 1.7])
    series = np.abs(1 - gains) * np.sum(np.abs(1 - shares * gains)[..., None] ** np.arange(39), -1)
    tuning = tune(scenario, controller="half")
    found = tuning.trade_off.set_index("tuning").at["after", "iae"]
    assert found == pytest.approx(1 + series.max(axis=1).min(), rel=0.02)
    assert list(tuning.settings["key"]) == ["estimator.filter"]


def test_one_free_weight_is_as_good_as_a_fine_grid():
    tuning = tune(heater(), pin=["horizon", "estimator"])
    assert list(tuning.settings["key"]) == ["optimizer.move_weights.u"]
    grid = min(worst(heater(), **{WEIGHT: float(w)}) for w in np.geomspace(0.01, 100, 25))
    assert worst(tuning.scenario) <= 1.02 * grid


def test_the_tuned_loop_passes_check_and_the_report_is_true(tuned):
    assert tuned
    assert tuned.verdicts == {"c": "tuned"}
    assert sim.check(tuned.scenario).verdicts == {"c": "pass"}
    for when, scenario in (("before", heater()), ("after", tuned.scenario)):
        row = tuned.runs[tuned.runs["tuning"] == when].iloc[1]
        plant = {"plant.parameters.gain": float(row["parameters.gain"])}
        metrics = sim.run(sim.load(scenario, overrides=plant)).metrics.loc["c"]
        assert metrics[["iae", "input_travel"]].tolist() == row[["iae", "input_travel"]].tolist()
    assert (tuned.runs["parameters.gain"].abs() < 1).all()  # the search met the corners
    assert "worst IAE goes from" in repr(tuned)


def test_the_trade_off_runs_from_much_travel_to_little(tuned):
    curve = tuned.trade_off[tuned.trade_off["tuning"] != "before"]
    assert curve["input_travel"].is_monotonic_decreasing
    assert len(curve) > 3
    assert len(tuned.plot().axes[0].lines) >= 3


def test_travel_stays_within_its_limit_and_is_used(tuned):
    most = 0.6 * worst(tuned.scenario, "input_travel")
    bounded = tune(heater(), max_travel=most)
    assert 0.85 * most < worst(bounded.scenario, "input_travel") <= most
    assert worst(tuned.scenario) < worst(bounded.scenario) < worst(heater())


def test_a_travel_that_nothing_can_keep_is_said():
    tuning = tune(heater(), max_travel=1e-9, pin=["estimator", "horizon"])
    assert tuning.verdicts == {"c": "failed"}
    assert "Raise --max-travel" in tuning.findings[0].remedy
    assert not tuning.changes


def test_an_unstable_tuning_is_mended():
    scenario = heater(move_weights=0)
    scenario["uncertainty"]["delay"] = {"delays": {"y": {"u": 1.5}}}
    tuning = tune(scenario)
    assert tuning.runs.groupby("tuning")["check"].first().to_dict() == {
        "before": "fail",
        "after": "pass",
    }
    assert sim.check(tuning.scenario).passed


def test_a_performance_weight_is_met():
    scenario = heater() | {"performance": {"num": [0.4, 0.06], "den": [1, 0.0001]}}
    assert not sim.check(scenario).passed
    assert sim.check(tune(scenario, effort=0.1, pin="horizon").scenario).passed


def test_a_singular_gain_gives_the_share_that_can_be_met():
    # The determinant is 1 - (0.5 + d)(1), which is 0 at half of the uncertainty.
    def channel(gain):
        return {"gain": gain, "lags": [5]}

    scenario = {
        "time": {"sample": 1, "duration": 40},
        "inputs": {"a": {}, "b": {}},
        "outputs": {"p": {"setpoint": 1}, "q": {"setpoint": 0}},
        "model": transfer(
            {"p": {"a": channel(1), "b": channel(0.5)}, "q": {"a": channel(1), "b": channel(1)}}
        ),
        "uncertainty": {"cross": {"gains": {"p": {"b": 1}}}},
        "controllers": {"c": qp(15)},
    }
    tuning = tune(scenario)
    assert not tuning
    assert "singular at 50 % of the uncertainty" in tuning.findings[0].text
    assert "No tuning passed" in tuning.plot().axes[0].texts[0].get_text()


def test_error_is_not_bought_by_passing_a_limit():
    # The setpoint lies beyond the limit, so a softer limit would lower the IAE.
    scenario = heater({"max": 0.8}, move_weights=3, softness=0.001)
    tuning = tune(scenario)
    assert worst(tuning.scenario, "limit_violation") < 0.2 * worst(
        scenario, "limit_violation", **{"controllers.c.optimizer.softness": 10}
    )


def test_the_least_travel_is_not_to_do_nothing():
    scenario = heater(move_weights=0.3)
    tuning = tune(scenario, metric="input_travel")
    assert worst(tuning.scenario, "input_travel") < worst(scenario, "input_travel")
    assert worst(tuning.scenario) <= 1.1 * worst(scenario)


def test_a_scenario_with_nothing_to_do_is_said_to_be():
    tuning = tune(heater({"setpoint": 0, "noise": 0.1}, move_weights=1), effort=0.1)
    assert any("nothing to do" in finding.text for finding in tuning.findings)


def test_the_least_peak_is_not_to_do_nothing():
    scenario = heater(move_weights=3)  # the peak is the setpoint's step, whatever the tuning
    assert worst(tune(scenario, metric="peak_error", effort=0.1).scenario) <= 1.1 * worst(scenario)


def two_loops(unit=1.0):
    """The second output is in a unit so many times smaller, and weighted to match."""
    return {
        "time": {"sample": 1, "duration": 50},
        "inputs": {"a": {}, "b": {}},
        "outputs": {"p": {"setpoint": 1}, "q": {"setpoint": -unit}},
        "model": transfer(
            {
                "p": {"a": {"gain": 1, "lags": [5], "delay": 2}, "b": {"gain": 0.4, "lags": [8]}},
                "q": {"b": {"gain": unit, "lags": [4], "delay": 1}},
            }
        ),
        "uncertainty": {"gain": {"gains": {"p": {"a": 0.4}, "q": {"b": 0.4 * unit}}}},
        "controllers": {
            "c": qp(12, output_weights={"p": 1, "q": 0.25 / unit**2}, move_weights=10),
            "pid": {
                "optimizer": {
                    "type": "pid",
                    "loops": {"a": {"output": "p", "gain": 0.1, "integral": 5}},
                }
            },
        },
    }


def test_the_output_weights_say_what_matters_in_any_units():
    plain, other = (tune(two_loops(unit), controller="c", effort=0.1) for unit in (1.0, 1024.0))
    assert plain.metric == "weighted_iae"
    assert not any("output_weights" in key for key in plain.changes)
    assert other.runs["weighted_iae"].to_numpy() == pytest.approx(plain.runs["weighted_iae"], 0.02)
    metrics = sim.run(two_loops() | {"plant": {"parameters": {"gain": 1}}}).metrics.loc["c"]
    before = plain.trade_off.set_index("tuning").at["before", "weighted_iae"]
    assert before >= metrics["p.iae"] + 0.5 * metrics["q.iae"]


def test_a_pid_keeps_its_form():
    tuning = tune(two_loops(), controller="pid")
    loop = tuning.scenario.spec.controllers["pid"].optimizer.loops["a"]
    assert loop.gain > 0.1
    assert loop.derivative == 0
    assert tuning.scenario.data["controllers"]["c"] == two_loops()["controllers"]["c"]


@pytest.mark.parametrize("name", ["wood-berry", "siso-mismatch", "reactor", "aircraft"])
def test_any_point_of_a_space_is_a_scenario_with_those_values(name):
    scenario, rng = sim.load(name), np.random.default_rng(0)
    for controller in scenario.spec.controllers:
        space = Space(scenario, controller, ["horizon"])
        assert not space.changes(np.zeros(space.size))
        point = rng.uniform(*space.bounds.T)
        keys = {
            ".".join(("controllers", controller, *k)): v for k, v in space.changes(point).items()
        }
        again = Space(sim.load(scenario, overrides=keys), controller, [])
        assert [knob.stated for knob in again.knobs] == pytest.approx(
            list(space.values(point).values())
        )


def test_an_interrupted_search_resumes_to_the_same_result(tuned, tmp_path):
    file, seen = tmp_path / "tuned.yaml", []

    def stop(done, total):
        if done > 30:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        tune(heater(), out=file, progress=stop)
    with pytest.raises(sim.ScenarioError, match="--resume"):
        tune(heater(), out=file)
    with pytest.raises(sim.ScenarioError, match="max_travel has changed"):
        tune(heater(), out=file, resume=True, max_travel=3)
    resumed = tune(heater(), out=file, resume=True, progress=lambda *counts: seen.append(counts))
    pd.testing.assert_frame_equal(resumed.runs, tuned.runs, check_exact=True)
    assert all(done <= total for done, total in seen)
    assert sim.load(file).spec.controllers == tuned.scenario.spec.controllers
    assert sorted(path.name for path in tmp_path.iterdir()) == ["tuned.png", "tuned.yaml"]


@pytest.fixture
def mpcsim(tmp_path, monkeypatch, no_images):
    monkeypatch.chdir(tmp_path)
    return lambda *words: CliRunner().invoke(app, list(words), catch_exceptions=False)


FILE = """\
# My heater.
time: {sample: 1, duration: 60}
inputs: {u: {}}
outputs: {y: {setpoint: 1}}   # in degrees
model: {type: transfer, channels: {y: {u: {gain: 2, lags: [8], delay: 2}}}}
uncertainty: {gain: {gains: {y: {u: 0.9}}}}

controllers:
  "[b]old":
    optimizer: &mpc
      type: qp
      horizon: 15
      move_weights: 300   # too slow?
  copy:
    optimizer: *mpc
"""


def test_the_command_keeps_comments_and_other_controllers(mpcsim, tmp_path):
    (tmp_path / "heater.yaml").write_text(FILE)
    options = "--effort", "0.2", "--runs", "2", "--workers", "1", "--set", "seed=3"
    result = mpcsim("tune", "heater.yaml", "--controller", "[b]old", *options)
    assert result.exit_code == 0, result.output
    assert "[b]old" in result.output
    text = (tmp_path / "heater-tuned.yaml").read_text()
    assert text.startswith(FILE[: FILE.index("controllers")])
    assert "# too slow?" in text
    spec = sim.load(tmp_path / "heater-tuned.yaml").spec
    assert spec.seed == 3
    assert spec.controllers["copy"].optimizer.move_weights == 300
    assert spec.controllers["[b]old"].optimizer.move_weights < 100

    again = mpcsim("tune", "heater.yaml", *options)
    assert again.exit_code == 2
    assert "exists already" in again.output
    assert (tmp_path / "heater-tuned.yaml").read_text() == text


def test_the_command_fails_and_writes_nothing_if_no_tuning_passes(mpcsim, tmp_path):
    (tmp_path / "wide.yaml").write_text(yaml_text.render(static(2.5)))
    result = mpcsim("tune", "wide.yaml", "--controller", "half", "--workers", "1", "--json")
    assert result.exit_code == 1
    answer = json.loads(result.stdout)
    assert answer["verdicts"] == {"half": "failed"}
    assert "40 %" in answer["findings"][0]["text"]
    assert [path.name for path in tmp_path.iterdir()] == ["wide.yaml"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"controller": "d"}, "unknown controller 'd'"),
        ({"pin": "horizn"}, "Did you mean 'horizon'"),
        ({"metric": "ise"}, "unknown metric"),
        ({"metric": "economic_cost"}, "has no economic_cost"),
        ({"max_travel": math.nan}, "max_travel: expected a number above 0"),
        ({"effort": 0}, "effort: expected"),
        ({"runs": 0}, "runs: expected"),
        ({"resume": True}, "give `out`"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(sim.ScenarioError, match=message):
        tune(heater(), **options)
