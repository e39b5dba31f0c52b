import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

from mpcsim import sim
from mpcsim.controllers.analysis.stated_gains import gain_ranges
from mpcsim.sim.cli import app
from mpcsim.sim.figures.plot import Plot
from mpcsim.sim.report.review import review_blocks
from mpcsim.sim.review import review as reviewing
from mpcsim.sim.scenario.shipped import shipped

HEAD = """\
time: {sample: 1, duration: 20}
inputs: {u: {min: -1, max: 1}, v: {min: -1, max: 1}}
outputs: {y: {max: 1}, z: {min: -1}}
controllers:
  c: {estimator: {type: bias}, target: {type: lp}, optimizer: {type: qp, horizon: 5}}
"""
DOUBT = "uncertainty:\n  doubt: {gains: {z: {v: 0.2}}}\n"
TABLE = "Output;Source;Gain;Lag\ny;u;0,7;3\ny;v;1,3;4\nz;u;1,1;5\nz;v;2,1;6\n"
LAG = "{gain: 2.1, lags: [6]}"


def model(last=LAG, anchor=""):
    return (
        f"model: {anchor}\n  type: transfer\n  channels:\n    y: {{u: 0.7, v: 1.3}}  # top\n"
        f"    z:\n      u: {{gain: 1.1, lags: [5]}}\n      v: {last}\n"
    )


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_short_review(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(reviewing, "_TOPICS", {"conditioning": reviewing._TOPICS["conditioning"]})


def check(text, *options, file="new.yaml"):
    Path("old.yaml").write_text(text, encoding="utf-8")
    arguments = ["check", "old.yaml", "--repair", file, *options]
    return CliRunner().invoke(app, arguments, env={"COLUMNS": "200"}, catch_exceptions=False)


def conditioning(scenario, **overrides):
    review = sim.check(sim.load(scenario, overrides=overrides)).to_dict()
    return next(iter(review["controllers"].values()))["topics"].get("conditioning", {})


def assert_mended(old, new):
    system = new.model.discrete()
    G = system.ramp_rates if len(system.ramp_rates) == 2 else system.steady_gains
    assert G[0, 0] * G[1, 1] == pytest.approx(G[0, 1] * G[1, 0], rel=1e-12)
    was, now = (s.truth.dynamics.linearised(s.spec, 1).step_response(30) for s in (old, new))
    assert_allclose(now, was, rtol=1e-10, atol=1e-12)


def test_the_repair_stops_the_shipped_target_from_jumping():
    text = shipped()["collinear"].read_text(encoding="utf-8")
    done = check(text)
    assert ["tray_temp", "duty", "3.1", "3", "-3.2", "%", "±8.1", "%"] in [
        line.split() for line in done.stdout.splitlines()
    ]
    written = Path("new.yaml").read_text(encoding="utf-8")
    assert len(set(text.splitlines()) - set(written.splitlines())) == 2
    old, new = sim.run("old.yaml"), sim.run("new.yaml")
    assert_mended(old.scenario, new.scenario)
    assert np.ptp(old.trajectories["duty.target"]) == pytest.approx(8)
    assert np.ptp(new.trajectories["duty.target"]) < 1e-9
    assert np.ptp(new.trajectories["reflux.target"]) < 0.5
    assert "collinear" not in conditioning("new.yaml")


@pytest.mark.parametrize(
    "text",
    [
        model("2.1"),
        model("{num: [4.2], den: [3, 2]}"),
        model("{gain: 2.1, lags: [500, 3], delay: 2.5}"),
        model() + "plant:   # the model\n",
        model(anchor="&m") + "plant: *m\n",
        model(anchor="&m") + "plant: {<<: *m}\n",
        model() + "plant: {parameters: {doubt: 1}}\nevents: [{at: 5, parameters: {doubt: -1}}]\n",
        "model: {type: fir, channels: {y: {u: {impulse: [0.3, 0.4]}, v: {step: [1, 1.3]}},\n"
        "  z: {u: {step: [1.1]}, v: {step: {file: step.csv}}}}}\n",
        "model: {type: fir, channels: {y: {u: {impulse: [0.7]}, v: {step: [1.3]}},\n"
        "  z: {u: {step: [0, 1.1], ramp: true}, v: {step: [1, 5.2], ramp: true, interval: 2}}}}\n",
        "model: {type: transfer, channels: {y: {u: 0.7, v: 1.3}, z: {\n"
        "  u: {gain: 1.1, integrator: true}, v: {gain: 2.1, integrator: true, lags: [4]}}}}\n",
    ],
)
def test_each_form_is_mended_and_keeps_its_plant(text):
    Path("step.csv").write_text("0.5\n1.9\n2.1\n")
    done = check(HEAD + DOUBT + text, "--json")
    (gain,) = json.loads(done.stdout)["repair"]["gains"]
    assert (gain["old"], gain["new"]) == pytest.approx((2.1, 1.1 * 1.3 / 0.7), rel=1e-12)
    old, new = sim.load("old.yaml"), sim.load("new.yaml")
    was, now = (s.truth.dynamics.linearised(s.spec, 1).step_response(30) for s in (old, new))
    assert_allclose(now, was, rtol=1e-10, atol=1e-12)
    assert_allclose(new.model.at({"before_repair": 1}).step_response(9), old.model.step_response(9))
    assert "collinear" not in conditioning("new.yaml")


def test_the_lp_finds_no_freedom_in_a_mended_block():
    """Without limits on the inputs, the least difference would let it meet both setpoints."""
    sets = ["inputs={u: {}, v: {}}", "outputs={y: {setpoint: 0}, z: {setpoint: 1, rank: 2}}"]
    check(HEAD + DOUBT + model(), *(word for each in sets for word in ("--set", each)))
    targets = ["u.target", "v.target", "z.target"]
    assert_allclose(sim.run("new.yaml").trajectories[targets], 0, atol=1e-9)
    unmended = sim.load("new.yaml", overrides={"model.channels.z.v.gain": 2.04286})
    assert sim.run(unmended).trajectories["u.target"].abs().iloc[0] > 1e5


def test_tables_and_overrides_follow_the_file_to_another_folder():
    Path("unit.csv").write_text(TABLE)
    Path("upset.csv").write_text("time,y\n0,0\n5,1\n")
    Path("out").mkdir()
    Path("out/new-model.csv").write_text("mine")
    sections = "".join(
        f"{key}: {{type: transfer, channels: {{file: unit.csv}}}}\n" for key in ("model", "plant")
    )
    events = "events: [{at: 1, offset: {y: {file: upset.csv}}}]\n"
    sets = "--set", "model.channels.y.u.delay=2", "--set", "time.duration=30"
    assert check(HEAD + DOUBT + sections + events, *sets, file="out/new.yaml").exit_code == 0
    new, text = sim.load("out/new.yaml"), Path("out/new.yaml").read_text()
    assert_mended(sim.load("old.yaml"), new)
    assert (new.spec.time.duration, new.spec.model.channels["y"]["u"].delay) == (30, 2)
    assert all(name in text for name in ("new-model-2.csv", "../unit.csv", "../upset.csv"))
    assert (Path("unit.csv").read_text(), Path("out/new-model.csv").read_text()) == (TABLE, "mine")


def test_the_worst_plant_stays_that_of_the_old_model():
    text = HEAD.replace("{max: 1}", "{setpoint: 0}").replace("{min: -1}", "{setpoint: 0}")
    text = text.replace("target: {type: lp}, ", "").replace("qp, horizon: 5", "qp, horizon: 40")
    lagging = model().replace(
        "u: 0.7, v: 1.3", "u: {gain: 0.7, lags: [5]}, v: {gain: 1.3, lags: [6]}"
    )
    assert check(text + DOUBT + lagging + "plant: {worst_for: c}\n").exit_code == 0
    assert_mended(sim.load("old.yaml"), sim.load("new.yaml"))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (model(), "have no uncertainty"),
        (model() + DOUBT.replace("0.2", "0.02"), "too narrow"),
        (
            "model: {type: state_space, A: [[-1, 0], [0, -1]], B: [[0.7, 1.3], [1.1, 2.1]],\n"
            "  C: [[1, 0], [0, 1]]}\n",
            "State it as transfer or fir",
        ),
    ],
)
def test_what_cannot_be_mended_is_said_with_a_remedy_that_works(text, words):
    done = check(HEAD + text)
    assert (done.exit_code, Path("new.yaml").exists()) == (2, False)
    assert words in done.stderr
    if remedy := done.stderr.partition("as in doubt: ")[2].strip(".\n"):
        assert check(HEAD + text, "--set", f"uncertainty.doubt={remedy}").exit_code == 0


def test_a_file_is_never_overwritten_and_sound_gains_are_copied():
    text = HEAD + DOUBT + model("1")
    assert check(text, file="old.yaml").exit_code == 2
    assert "none is changed" in check(text).stdout
    assert Path("new.yaml").read_text() == Path("old.yaml").read_text() == text


def test_a_range_sums_all_that_moves_a_gain():
    Path("old.yaml").write_text(
        HEAD + "model: {type: fir, channels: {y: {u: {step: [1, 2]}}, z: {v: {impulse: [-4]}}}}\n"
        "uncertainty: {a: {gains: {y: {u: 0.2}}}, b: {impulse: {y: {u: [0.1, -0.5]}}},\n"
        "  c: {at: inputs, weight: {num: [1, 0.1], den: [1, 2]}}}\n"
    )
    assert_allclose(gain_ranges(sim.load("old.yaml").model), [[0.35, 0], [0, 0.05]])


@pytest.mark.parametrize(
    ("overrides", "levels"),
    [
        ({"outputs.y.setpoint": 0, "outputs.z.setpoint": 0}, ["warn"]),
        ({}, ["note"]),
        ({"controllers.c.target": None}, ["note"]),
        ({"events": [{"at": 0, "manual": {"u": True}}]}, ["note"]),
        ({"outputs.z": {}}, []),
        ({"outputs.z": {}, "events": [{"at": 9, "setpoint": {"y": 0, "z": 0}}]}, ["warn"]),
    ],
)
def test_it_warns_only_where_a_target_leans_on_the_block(overrides, levels):
    Path("old.yaml").write_text(HEAD + model())
    findings = conditioning("old.yaml", **overrides).get("findings", [])
    assert [finding["level"] for finding in findings] == levels


def test_the_figure_frames_the_four_gains():
    Path("old.yaml").write_text((HEAD + model()).replace("z:", "$z_$:"))
    *_, folded = review_blocks(sim.check("old.yaml"))[-1].blocks
    (plot,) = (block for block in folded.blocks if isinstance(block, Plot))
    axes = plot.figure().axes[0]
    assert [tick.get_text() for tick in axes.get_yticklabels()] == ["y", "$z_$"]
    centres = {tuple(np.round(patch.get_center(), 9)) for patch in axes.patches[1:]}
    assert centres == {(0, 0), (0, 1), (1, 0), (1, 1)}
