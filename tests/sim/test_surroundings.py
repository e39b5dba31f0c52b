"""Figures and studies where the surroundings or the sizes are unusual."""

import matplotlib
import pytest
from loops import siso
from matplotlib import pyplot
from studies import static

from mpcsim import sim
from mpcsim.controllers.design import Design
from mpcsim.sim.figures.catalogue import plots_of
from mpcsim.sim.study import draws


@pytest.fixture(scope="module")
def result():
    return sim.run(siso(duration=3))


def test_a_notebook_stays_interactive(result, monkeypatch):
    make = pyplot.figure

    def first_figure(**options):  # what loading the inline backend does
        matplotlib.interactive(True)
        return make(**options)

    monkeypatch.setattr(pyplot, "figure", first_figure)
    with matplotlib.rc_context():
        before = dict(matplotlib.rcParams)
        pyplot.close(result.plot())
        assert dict(matplotlib.rcParams) == before | {"interactive": True}


def test_a_dark_style_changes_no_figure(result):
    plain = plots_of(result)[0].png
    with pyplot.style.context("dark_background"):
        assert plots_of(result)[0].png == plain
        figure = plots_of(result)[0].figure()
        assert {tick.get_color() for tick in figure.axes[-1].get_xticklabels()} == {"black"}


def test_deleted_monitor_columns_get_a_message():
    scenario = static()
    scenario["controllers"]["full"]["monitors"] = [{"type": "margins"}]
    result = sim.run(scenario)
    del result.trajectories["y.bias_min"]
    with pytest.raises(sim.ScenarioError, match=r"lacks .*y\.bias_min"):
        plots_of(result)


def test_more_coordinates_than_sobol_has():
    points = draws._sobol(700 * 32, 2, seed=0)
    assert points.shape == (2, 22_400)
    assert ((points >= 0) & (points < 1)).all()


@pytest.mark.parametrize(("delay", "lag"), [(1, 0), (3, 1), (5, 1), (7, 2)])
def test_a_sensors_delay_is_rounded_to_periods(delay, lag):
    model = sim.load(siso(y={"setpoint": 1, "delay": delay})).model
    assert list(Design(model, 4).sensor_lags) == [lag]
