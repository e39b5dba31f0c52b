"""Studies of plants that are code, and of the shipped scenarios."""

import importlib
import subprocess
import sys

import pytest
from loops import qp
from studies import compare

from mpcsim import sim
from mpcsim.sim.report import saving
from mpcsim.sim.study.objects import pack_objects

TANK = """
import pathlib

pathlib.Path("ran").touch()

class Tank:
    states = {"level": 4.0}
    parameters = {"inflow": 2.0, "area": 3.0}

    def derivatives(self, x, p):
        return [(p.inflow - x[0] ** 0.5) / p.area]
"""
AREAS = {"plant.parameters.area": [2, 5]}


@pytest.fixture
def tank(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(saving, "draw_study", lambda study, place: [])
    (tmp_path / "own_tank.py").write_text(TANK)
    return {
        "time": {"sample": 1, "duration": 10},
        "inputs": {"inflow": {"nominal": 2}},
        "outputs": {"level": {"nominal": 4, "setpoint": 5}},
        "plant": {"type": "python", "file": "own_tank.py", "name": "Tank"},
        "model": {"type": "linearized"},
        "controllers": {"c": qp(5)},
    }


def test_code_runs_only_where_it_is_allowed(tank, tmp_path):
    with pytest.raises(sim.ScenarioError, match="--allow-code"):
        compare(tank, 2)
    assert not (tmp_path / "ran").exists()
    study = compare(sim.load(tank, allow_code=True), sweep=AREAS, out="out")
    (tmp_path / "ran").unlink()
    (tmp_path / "own_tank.py").unlink()

    replay = sim.open_study("out").replay(1)
    for refused in (lambda: sim.run(replay), lambda: compare("out/scenario.yaml", 2)):
        with pytest.raises(sim.ScenarioError, match="--allow-code"):
            refused()
    assert not (tmp_path / "ran").exists()
    # The model was linearised again at that point of the sweep.
    assert sim.run(sim.load(replay, allow_code=True)).metrics.at["c", "iae"] == study.runs["iae"][1]


def test_equations_that_are_an_object_travel_with_their_code(tank, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    equations = importlib.import_module("own_tank").Tank()
    monkeypatch.setitem(sys.modules, "own_tank", sys.modules.pop("own_tank"))
    study = compare(tank | {"plant": equations}, sweep=AREAS)
    direct = sim.load(study.scenario, overrides={"plant.parameters.area": 5})
    for scenario in (direct, study.replay(1)):
        assert sim.run(scenario).metrics.at["c", "iae"] == study.runs["iae"][1]

    (tmp_path / "own_tank.py").unlink()
    unpack = "import pickle as p, sys; print(p.loads(p.load(sys.stdin.buffer)[()]).states['level'])"
    assert (
        float(
            subprocess.check_output(
                [sys.executable, "-c", unpack], input=pack_objects({(): equations})
            )
        )
        == 4
    )
    with pytest.raises(sim.ScenarioError, match="would go unseen"):
        compare(tank | {"plant": equations}, out="out", resume=True)


def test_the_sweep_finds_the_cycling_boundary_that_check_predicts():
    data = sim.load("siso-mismatch").data
    scenario = data | {"controllers": {"filtered": data["controllers"]["filtered"]}}
    key, values = "plant.parameters.gain", [(gain + 0.5) / 1.5 for gain in (-2.45, -2.55)]
    predicted = []
    for value in values:
        findings = sim.check(sim.load(scenario, overrides={key: value})).findings
        predicted.append(findings.query("topic == 'cycling'")["level"].iloc[0] == "fail")
    assert (
        list(compare(scenario, sweep={key: values}).runs["cycling"]) == predicted == [False, True]
    )


def test_the_robust_target_of_example_1_holds_its_limit_at_a_price():
    study = compare("siso-mismatch", sampling="corners")
    table, nominal = study.statistics.set_index("controller"), study.nominal.set_index("controller")
    assert list(table.loc["robust", ["cycling", "broke_limit"]]) == [0, 0]
    assert list(table.loc["target-only", ["cycling", "broke_limit"]]) == [0.5, 0.5]
    assert nominal.at["robust", "economic_cost"] > nominal.at["target-only", "economic_cost"]
