import numpy as np
import pytest
from loops import rows, siso
from numpy.testing import assert_allclose

from mpcsim import sim


class Integral:
    def __init__(self):
        self.total = 0.0

    def move(self, now):
        self.total += 0.25 * (now.setpoints[0] - now.readings[0])
        return [3 + self.total]


def own(controller, **u):
    optimizer = {"type": "python", "controller": controller}
    signals = {"u": {"nominal": 3, **u}, "y": {"nominal": 10, "setpoint": 11}}
    return siso({"gain": 2}, controller={"optimizer": optimizer}, duration=8, **signals)


def test_an_own_law_works_in_engineering_units_and_starts_afresh_in_each_run():
    loaded = sim.load(sim.load(own(Integral)), overrides={"seed": 1})
    for _ in range(2):
        assert_allclose(rows(loaded)["y"], 11 - 0.5 ** np.arange(9))


def test_the_hard_limits_still_hold():
    assert rows(own(Integral, max=3.3))["u"].max() == 3.3


def test_its_result_opens_and_draws_but_does_not_run_again(tmp_path):
    opened = sim.open_result(sim.run(own(Integral)).save(tmp_path / "first"))
    assert (opened.save(tmp_path / "second") / "trends.png").exists()
    with pytest.raises(sim.ScenarioError, match="Python class"):
        sim.run(opened.scenario)


def test_an_object_without_move_is_refused():
    with pytest.raises(sim.ScenarioError, match="no method move"):
        sim.load(own(dict))
