import copy
import pickle
import re

import control
import numpy as np
import pytest
from loops import qp, rows, siso
from numpy.testing import assert_allclose

from mpcsim import controllers, plants, sim

TEXT = """\
format: 1
time: {sample: 1, duration: 20}
inputs:
  reflux: {min: -1, max: 1}
outputs:
  top: {setpoint: 1}
model:
  type: transfer
  channels:
    top:
      reflux: {gain: 2, lags: [10]}
uncertainty:
  gain: {gains: {top: {reflux: 0.5}}}
plant:
  parameters: {gain: 1}
controllers:
  mpc:
    estimator: {type: kalman}
    target: {type: lp, costs: {reflux: 1}}
    optimizer:
      type: qp
      horizon: 10
      move_weights: {reflux: 1e-1}
events:
  - {at: 5, setpoint: {top: 2}}
"""


@pytest.mark.parametrize(
    ("good", "bad", "line", "said"),
    [
        ("horizon", "horizn", 22, "controllers.mpc.optimizer.horizn: .*Did you mean 'horizon'"),
        ("controllers", "controlers", 16, "Did you mean 'controllers'"),
        ("type: qp", "type: qpp", 21, "optimizer.type: .*Did you mean 'qp'"),
        ("type: lp", "type: LP", 19, "Did you mean 'lp'"),
        ("type: transfer", "type: tf", 8, "Choose from: transfer"),
        ("      reflux: {gain", "      reflx: {gain", 11, "top.reflx: .*Did you mean 'reflux'"),
        ("    top:\n", "    Top:\n", 10, "Did you mean 'top'"),
        ("{reflux: 1e-1}", "{refux: 1}", 23, "move_weights.refux: .*Did you mean 'reflux'"),
        ("costs: {reflux", "costs: {tpo", 19, "Did you mean 'top'"),
        ("{top: 2}", "{tops: 2}", 25, r"events\[0\].setpoint.tops: .*Did you mean 'top'"),
        ("{gain: 1}", "{gian: 1}", 15, "plant.parameters.gian: .*Did you mean 'gain'"),
        ("{reflux: 0.5}", "{relux: 0.5}", 13, "uncertainty.gain.gains.top.relux"),
        ("gains: {top: {reflux: 0.5}}", "lags: {top: {reflux: 11}}", 13, "past zero"),
        ("gains: {top: {reflux: 0.5}}", "C: [1]", 13, "Use gains, lags, delays"),
        ("gain: 2", "gain: '2,5'", 11, "gain: expected a number.*decimal point"),
        ("gain: 2", "gain: .nan", 11, "NaN"),
        ("gain: 2", "gain: true", 11, "expected a number"),
        ("[10]", "[10, x]", 11, r"lags\[1\]: expected a number"),
        ("[10]", "[10], delay: 1e9", 11, "states.*lengthen the sample"),
        ("[10]", "[-1e-4]", 11, "grows past"),
        ("[10]", "[10], leads: [1, 2]", 11, "more leads than lags"),
        ("horizon: 10", "horizon: 2.5", 22, "whole number"),
        ("horizon: 10", "horizon: 0", 22, "greater than or equal to 1"),
        ("horizon: 10", "horizon: 10\n      moves: [4, 8]", 23, "cover 12 periods"),
        ("      horizon: 10\n", "", 20, "'horizon' is missing"),
        ("{reflux: 1e-1}", "[1, 2]", 23, "one number, or a mapping"),
        ("{reflux: 1e-1}", "{reflux: -1}", 23, "move_weights.reflux: .*0"),
        ("{type: kalman}", "{}", 18, "'type' is missing"),
        ("min: -1", "min: 2", 4, "not below max"),
        ("min: -1", "min: 0.5", 4, "Set nominal within"),
        ("duration: 20", "duration: 20.5", 2, "whole multiple.*Use 20"),
        ("duration: 20", "duration: 1e12", 2, "Shorten"),
        ("{setpoint: 1}", "{setpoint: 1, period: 1.5}", 6, "outputs.top.period: .*multiple"),
        ("{setpoint: 1}", "{setpoint: [1, 2]}", 6, "expected one number"),
        ("    estimator", "    monitors: [type: mu, type: mu]\n    estimator", 18, "one monitor"),
        ("{top: 2}", "{top: {file: case.yaml, encoding: punycode}}", 25, "utf-8|UTF-8"),
        ("    estimator", "    period: 0.5\n    estimator", 18, "mpc.period: .*multiple"),
        ("outputs:\n", "outputs:\n  time: {}\n", 6, "Rename"),
        ("outputs:\n", "outputs:\n  reflux: {}\n", 6, "another signal"),
        ("format: 1", "format: 2", 1, "Upgrade mpcsim"),
        ("format: 1", "format: 1\nformat: 1", 2, "duplicate key"),
        ("  top: {setpoint", "\ttop: {setpoint", 6, "spaces, not tabs"),
        ("max: 1}", "max: 1", 5, "not valid YAML"),
        ("format: 1", "name: !!python/object/apply:os.getcwd []", 1, "Remove the tag"),
        (", setpoint: {top: 2}", "", 25, "changes nothing"),
        ("setpoint: {top: 2}", "ramp: 2, manual: {reflux: true}", 25, "cannot ramp"),
        ("setpoint: {top: 2}", "limits: {top: {max_move: 1}}", 25, "for an input"),
        ("setpoint: {top: 2}", "limits: {reflux: {max: null}}", 25, r"max: .*with \.inf"),
        ("setpoint: {top: 2}", "limits: {reflux: {}}", 25, "changes no limit"),
        ("max: 1}", "max: 1, max_move: 1e-300}", 4, "too small"),
        ("setpoint: {top: 2}", "sensor: {top: broken}", 25, "frozen"),
        ("{top: 2}", "{top: {file: none.csv}}", 25, "none.csv"),
    ],
)
def test_a_fault_is_named_with_its_line_and_a_remedy(tmp_path, good, bad, line, said):
    assert good in TEXT
    file = tmp_path / "case.yaml"
    file.write_text(TEXT.replace(good, bad, 1))
    with pytest.raises(sim.ScenarioError, match=rf"^{re.escape(str(file))}:{line}: .*{said}"):
        sim.load(file)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "a scenario is a mapping"),
        ("[\n" * 5000, "nested"),
        ("a: &a [*a]", "nested"),
        (
            "a0: &a0 [1]\n"
            + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(12)),
            "aliases",
        ),
    ],
    ids=["empty", "deep", "circular", "aliases"],
)
def test_a_file_that_is_no_scenario_is_refused(tmp_path, text, said):
    (tmp_path / "case.yaml").write_text(text)
    with pytest.raises(sim.ScenarioError, match=said):
        sim.load(tmp_path / "case.yaml")


def test_an_unknown_name_gets_a_suggestion():
    with pytest.raises(sim.ScenarioError, match="Did you mean 'wood-berry'"):
        sim.load("woodberry")


def test_names_that_other_yaml_versions_take_for_values_stay_names(tmp_path):
    text = TEXT.replace("reflux", "on").replace("top", "y").replace("mpc", "2024")
    (tmp_path / "case.yaml").write_text(text)
    result = sim.run(tmp_path / "case.yaml")
    assert {"on", "y"} <= set(result.trajectories)
    assert (result.metrics.index.tolist(), result.scenario.name) == (["2024"], "case")


def test_matrices_come_from_files_beside_the_scenario(tmp_path):
    (tmp_path / "A.csv").write_text("-0.1,0\n1,-1\n")
    (tmp_path / "B.csv").write_text("0.2\n0\n")
    model = "model: {type: state_space, A: {file: A.csv}, B: {file: B.csv}, C: [0, 1]}\n"
    (tmp_path / "case.yaml").write_text(re.sub(r"model:.*(?=controllers)", model, TEXT, flags=re.S))
    loaded = sim.load(tmp_path / "case.yaml")
    assert loaded.data["model"]["A"] == [[-0.1, 0], [1, -1]]
    assert loaded.model.discrete().dense().response(1.0) == pytest.approx(2)


def test_a_mapping_may_hold_python_objects_and_is_left_untouched():
    plain = siso()
    before = copy.deepcopy(plain)
    with_objects = plain | {
        "outputs": {"y": plants.Output(setpoint=1)},
        "model": control.tf([2], [10, 1]),
        "plant": control.ss(-0.1, 0.2, 1, 0),
        "controllers": {"c": {"optimizer": controllers.Qp(horizon=np.int64(20), move_weights=0.1)}},
    }
    assert_allclose(rows(with_objects)["u"], rows(plain)["u"], atol=1e-10)
    assert plain == before


def test_overrides_reach_any_key_and_do_not_leak_through_aliases():
    loaded = sim.load(
        "two-by-two",
        overrides={
            "controllers.mpc.target.costs.u1": 5,
            "events[1].at": 170,
            "outputs.y1.noise": 0.1,
        },
    )
    costs = [controller.target.costs["u1"] for controller in loaded.spec.controllers.values()]
    assert (costs[:2], loaded.spec.events[1].at) == ([5, -0.2], 170)
    with pytest.raises(sim.ScenarioError, match=r"overridden.*Did you mean 'duration'"):
        sim.load("two-by-two", overrides={"time.duraton": 5})
    with pytest.raises(sim.ScenarioError, match="a list of 3"):
        sim.load("two-by-two", overrides={"events.7.at": 5})


def test_a_result_survives_pickling():
    result = pickle.loads(pickle.dumps(sim.run(siso())))
    assert sim.run(result.scenario).trajectories.equals(result.trajectories)


def test_direct_moves_need_a_target():
    with pytest.raises(sim.ScenarioError, match="Add target"):
        sim.load(siso(controller={"optimizer": {"type": "direct"}}))


BUSY = siso(
    {"gain": 2, "lags": [10], "delay": 1},
    u={"nominal": 0.1, "min": -1, "max": 0.8, "max_move": 0.3},
    y={"nominal": 0.2, "setpoint": 1, "max": 1.3, "noise": 0.01, "period": 2, "delay": 2},
    uncertainty={"p": {"gains": {"y": {"u": 1}}}},
    plant={"parameters": {"p": 0.5}},
    controller=qp(
        6,
        moves=3,
        period=2,
        output_weights=1,
        input_weights=0.1,
        softness=0.1,
        estimator={"type": "kalman", "drift": 0.02, "input_noise": 0.02, "measurement_noise": 0.02},
        target={"type": "lp", "period": 4},
    ),
    events=[{"at": 20, "ramp": 10, "setpoint": {"y": 2}}, {"at": 40, "offset": {"y": -3}}],
    seed=1,
    duration=80,
)


def leaves(node, path=()):
    if isinstance(node, dict | list):
        for key, value in node.items() if isinstance(node, dict) else enumerate(node):
            yield from leaves(value, (*path, key))
    yield ".".join(map(str, path)), node


@pytest.fixture(scope="module")
def unchanged():
    return rows(BUSY)


@pytest.mark.parametrize(
    ("key", "value"), [kv for kv in leaves(BUSY) if isinstance(kv[1], int | float)]
)
def test_every_number_takes_effect(key, value, unchanged):
    if key == "inputs.u.min":
        value = 0.05  # the loop never goes as low as -1
    changed = {"time.sample": 0.5, "controllers.c.period": 4}.get(key, 2 * value)
    assert not rows(sim.load(BUSY, overrides={key: changed})).equals(unchanged)
