import pytest
from loops import qp, rows, siso, transfer
from numpy.testing import assert_allclose

from mpcsim import sim


def two_tanks(changes):
    """One valve, held open, fills both."""
    tank = {"gain": 1, "integrator": True}
    return siso(
        outputs={"y": {}, "z": {}},
        model=transfer({"y": {"u": tank}, "z": {"u": tank}}),
        uncertainty={"p": {"gains": changes}},
        events=[{"at": 0, "manual": {"u": 1}}, {"at": 10, "parameters": {"p": 1}}],
        duration=20,
    )


def test_levels_that_share_an_integrator_never_jump():
    run = rows(two_tanks({"y": {"u": 1}, "z": {"u": 1}}))
    assert_allclose(run.loc[[9, 10, 11], ["y", "z"]], [[9, 9], [10, 10], [12, 12]])
    with pytest.raises(sim.ScenarioError, match=r"events\[1\].parameters: .*would jump"):
        sim.load(two_tanks({"z": {"u": 1}}))


def test_one_dead_time_cannot_take_over_the_states_of_another():
    late = {"gain": 1, "lags": [5], "delay": 3}
    scenario = siso(
        inputs={"u": {}, "w": {}},
        model=transfer({"y": {"u": late, "w": late}}),
        uncertainty={"p": {"delays": {"y": {"u": 1, "w": -1}}}},
        events=[{"at": 10, "parameters": {"p": 1}}],
    )
    with pytest.raises(sim.ScenarioError, match="dead time by whole samples"):
        sim.load(scenario)


@pytest.mark.parametrize("setpoint", [{"y[2]": 5, "y": 2}, {"y": 2, "y[2]": 5}])
def test_an_element_wins_over_its_vector_in_any_order(setpoint):
    events = [{"at": 1, "setpoint": setpoint}]
    run = rows(siso(u={"count": 2}, y={"count": 2}, controller=qp(), events=events, duration=2))
    assert run.loc[2, ["y[1].setpoint", "y[2].setpoint"]].tolist() == [2, 5]
