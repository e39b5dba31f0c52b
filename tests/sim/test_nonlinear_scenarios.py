import math
import pickle
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest
from loops import siso
from typer.testing import CliRunner

from mpcsim import sim
from mpcsim.sim.cli import app

CODE = """\
from pathlib import Path
Path("ran").touch()
states = {"h": 1.0}
parameters = {"q": 1.0, "k": 1.0, "area": 4.0}
def derivatives(x, p):
    return [(p.q - p.k * x[0] ** 0.5) / p.area]
"""
SCENARIO = """\
time: {sample: 1, duration: 60}
inputs: {q: {nominal: 2, min: 0, max: 4}}
outputs: {h: {nominal: 4, setpoint: 5, max: 9}}
plant: {type: python, file: tank.py}
model: {type: linearized}
controllers: {mpc: {target: {type: lp}, optimizer: {type: qp, horizon: 20, move_weights: 1}}}
"""


class Tank:
    states: ClassVar = {"h": 1.0}
    parameters: ClassVar = {"q": 1.0, "k": 1.0, "area": 4.0}

    def derivatives(self, x, p):
        return [(p.q - p.k * math.sqrt(x[0])) / p.area]


def mpcsim(*words):
    return CliRunner().invoke(app, list(words), catch_exceptions=False)


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("case").mkdir()
    Path("case/tank.py").write_text(CODE)
    Path("case/tank.yaml").write_text(SCENARIO)
    return "case/tank.yaml"


def test_the_reactor_loop_has_no_offset_after_any_event():
    quiet = {f"outputs.{name}.noise": 0 for name in ("concentration", "temperature", "level")}
    rows = sim.run(sim.load("reactor", overrides=quiet)).trajectories.set_index("time")
    for name in ("concentration", "level"):
        errors = (rows[name] - rows[f"{name}.setpoint"]).abs()
        assert errors[10:30].max() > 5e-3
        assert errors[[59, 109, 160]].max() < 1e-5
    assert rows["outflow"][160] == pytest.approx(0.11, abs=1e-6)

    # The heat balance closes with the fouled jacket's U, and so not with the first one.
    c, T, h, Tc = rows.loc[160, ["concentration", "temperature", "level", "coolant"]]
    heat = 0.11 / (math.pi * 0.219**2 * h) * (239 * (350 - T) + 5e4 * (1 - c))
    assert heat * 0.219 / (2 * (T - Tc)) == pytest.approx(49, rel=1e-4)


def test_only_a_long_horizon_gets_past_the_tanks_inverse_response():
    ends = sim.run("quadruple-tank").trajectories.groupby("controller").last()
    np.testing.assert_allclose(list(ends.loc["far-sighted", ["h1", "h2"]]), [13.5, 13.167], 2e-3)
    assert ends.loc["short-sighted", "v1"] == pytest.approx(5)


def test_a_reactor_that_runs_dry_stops_the_run_and_keeps_its_rows():
    drain = {"events": [{"at": 2, "manual": {"outflow": 0.13}}]}
    result = sim.run(sim.load("reactor", overrides=drain))
    assert result.metrics["status"].item() == "failed"
    assert len(result.trajectories) == 6  # at 0.199 m a minute, 0.659 m lasts until 5.3
    assert "ran dry" in result.events["message"].iloc[-1]


def test_code_runs_only_when_allowed_and_never_for_a_saved_result(files, no_images):
    refused = mpcsim("run", files)
    assert refused.exit_code == 2
    assert "tank.yaml:4: plant:" in refused.stderr
    assert "--allow-code" in refused.stderr
    assert not Path("ran").exists()

    assert mpcsim("run", files, "--allow-code", "--out", "out").exit_code == 0
    Path("ran").unlink()
    Path("case/tank.py").unlink()
    assert mpcsim("plot", "out").exit_code == 0
    saved = sim.open_result("out")
    with pytest.raises(sim.ScenarioError, match="--allow-code"):
        sim.run(saved.scenario)
    assert not Path("ran").exists()
    again = sim.run(sim.load(saved.scenario, allow_code=True)).trajectories
    np.testing.assert_array_equal(again["h"], saved.trajectories["h"])
    assert again["q"].iloc[-1] == pytest.approx(math.sqrt(5), rel=1e-3)


@pytest.mark.parametrize("plant", [Tank(), Tank, {"type": "python", "equations": Tank()}])
def test_an_object_is_a_plant_whose_result_can_be_saved(files, plant, monkeypatch):
    result = sim.run(sim.load(files, overrides={"plant": plant}))
    assert result.trajectories["q"].iloc[-1] == pytest.approx(math.sqrt(5), rel=1e-3)
    monkeypatch.setattr("mpcsim.sim.report.saving.draw_result", lambda *_, **__: [])
    saved = sim.open_result(result.save("out"))
    assert saved.scenario.model.dynamics.A[0][0] == pytest.approx(-1 / 16)
    with pytest.raises(sim.ScenarioError, match="Python object"):
        sim.run(saved.scenario)


def test_an_override_of_a_loaded_scenario_derives_the_model_again(files):
    Path("case/wide.py").write_text(CODE.replace("4.0", "8.0"))
    from_file = pickle.loads(pickle.dumps(sim.load(files, allow_code=True)))
    from_object = sim.load(files, overrides={"plant": Tank()})
    for loaded, change in [
        (from_file, {"plant.parameters.area": 8}),
        (from_file, {"plant.file": "wide.py"}),
        (from_object, {"plant.parameters.area": 8}),
    ]:
        assert sim.load(loaded, overrides=change).model.dynamics.A[0][0] == pytest.approx(-1 / 32)


@pytest.mark.parametrize(
    ("code", "said"),
    [
        ("x = (\n", "SyntaxError at tank.py:1"),
        ("\nimport nowhere\n", "ModuleNotFoundError at tank.py:2"),
        ("raise SystemExit", "SystemExit at tank.py:1"),
        ("", "no 'states'"),
        ("class Tank:\n    derivatives = 1\n", "add name: Tank"),
        (CODE.replace("p.area", "p.Area"), "tank.py:6: 'Area' is not among the parameters"),
    ],
)
def test_a_fault_in_the_code_is_named_with_its_line(files, code, said):
    Path("case/tank.py").write_text(code)
    with pytest.raises(sim.ScenarioError, match=said):
        sim.load(files, allow_code=True)


@pytest.mark.parametrize(
    ("overrides", "said"),
    [
        ({"plant": None}, "model.type: there are no equations"),
        ({"model.type": "linearised"}, "Did you mean 'linearized'"),
        ({"events[2].parameters": {"UA": 1}}, r"events\[2\].parameters.UA: unknown parameter"),
        ({"events[2].parameters": {"F0": 1}}, r"events\[2\].parameters.F0: the signal 'feed'"),
        ({"plant.parameters.U": 60}, "not a steady state"),
        ({"plant": {"type": "python", "equations": {"code": "1"}}}, "takes a Python object"),
        ({"plant": {"type": "python", "code": "1 / 0"}}, "--allow-code"),
    ],
)
def test_a_faulty_nonlinear_scenario_names_the_key(overrides, said):
    with pytest.raises(sim.ScenarioError, match=said):
        sim.load("reactor", overrides=overrides)


def test_outputs_that_fail_at_the_initial_state_are_bad_input():
    class Root:
        states, parameters = {"x": 1.0}, {"u": 1.0}

        def derivatives(self, x, p):
            return p.u - x

        def outputs(self, x, p):
            return {"y": math.sqrt(x[0])}

    plant = {"type": "python", "equations": Root(), "initial_state": {"x": -1}}
    with pytest.raises(sim.ScenarioError, match=r"fail at or next to the start.*outputs"):
        sim.load(siso(u={"nominal": 1}, y={"nominal": 1}, plant=plant))
