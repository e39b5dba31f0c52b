"""A python-control system means in a scenario what it meant outside."""

import control
import numpy as np
import pytest
from loops import siso, transfer

from mpcsim import sim
from mpcsim.sim.results.folder import write_result

LAG = control.tf(2, [10, 1])


@pytest.mark.parametrize("section", ["model", "plant"])
def test_a_discrete_system_keeps_its_sample_time(section):
    time = {"sample": 0.5, "duration": 4}
    loaded = sim.load(siso() | {"time": time, section: control.c2d(LAG, 0.5)})
    loaded = sim.load(loaded, overrides={"seed": 1})
    with pytest.raises(sim.ScenarioError, match=r"sample time 0\.5, not 2"):
        sim.load(loaded, overrides={"time.sample": 2})
    with pytest.raises(sim.ScenarioError, match=r"sample time 0\.5, not 2"):
        sim.compare(loaded, sweep={"time.sample": [0.5, 2]}, workers=1)
    for system in (LAG, control.c2d(LAG, 2)):
        sim.load(loaded, overrides={"time.sample": 2, section: system})


def test_only_a_static_system_may_lack_a_time_base():
    for system in (control.ss(0.9, 1, 1, 0, None), control.tf(1, [1, -0.9], None)):
        with pytest.raises(sim.ScenarioError, match="dt=None"):
            sim.load(siso(model=system))
    sim.load(siso(model=control.tf(2, 1, None)))


def test_renamed_signals_are_matched_and_contradictions_refused():
    def load(model, *names):
        return sim.load(siso(inputs={name: {} for name in names}, model=model)).model

    gains = {"FC1.OP": {"gain": 10, "lags": [2]}, "FC2.OP": {"gain": 1, "lags": [2]}}
    system = load(transfer({"y": gains}), *gains).to_control()
    assert np.allclose(load(system, "FC2.OP", "FC1.OP").step_response(60)[-1], [[1, 10]])
    assert np.allclose(load(system, "FC1.OP", "other").step_response(60)[-1], [[10, 1]])
    with pytest.raises(sim.ScenarioError, match="'FC2_OP' in the place of 'other'"):
        load(system, "FC2.OP", "other")


@pytest.mark.parametrize("section", ["model", "plant"])
def test_a_saved_scenario_keeps_the_sample_time(section, tmp_path):
    result = sim.run(siso(duration=4) | {section: control.c2d(LAG, 1)})
    write_result(result, tmp_path)
    assert sim.run(tmp_path / "scenario.yaml").trajectories.equals(result.trajectories)
    with pytest.raises(sim.ScenarioError, match=rf"{section}\.sample: .* time 1, not 2"):
        sim.load(tmp_path / "scenario.yaml", overrides={"time.sample": 2})
