"""Each shipped scenario shows what its comments say. The other ones are tested with their parts."""

import io
import pickle
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from shipped_runs import run

from mpcsim import sim
from mpcsim.sim.figures.catalogue import plots_of
from mpcsim.sim.scenario.loader import read


def rows(scenario, controller):
    table = run(scenario).trajectories
    return table[table["controller"] == controller].set_index("time")


def vector(table, name):
    return table.filter(regex=rf"^{name}\[\d+\]$")


def test_the_aircraft_rides_its_limits_and_preview_starts_early():
    growth = np.abs(np.linalg.eigvals(run("aircraft").scenario.model.discrete().dense().A)).max()
    assert growth == pytest.approx(1.31, abs=0.005)
    reactive, preview = rows("aircraft", "reactive"), rows("aircraft", "preview")
    for table in (reactive, preview):
        assert_allclose(table[["attack", "flaperon"]].abs().max(), [0.5, 25], rtol=1e-3)
        assert_allclose(table["pitch"].iloc[[78, -1]], [10, 0], atol=0.01)
    assert reactive["pitch"].loc[:1.5].abs().max() < 1e-9
    assert preview["pitch"].loc[:1.5].max() > 4


def test_the_masses_come_to_rest_and_a_target_takes_the_offset_away():
    plain, aimed = rows("masses", "plain"), rows("masses", "with-target")
    wanted = np.array([-0.06, 0.3, 0.24, -0.1, -0.16, 0.06])
    assert np.abs(vector(plain, "position").iloc[-1] - wanted).max() > 0.1
    assert_allclose(vector(aimed, "position").iloc[-1], wanted, atol=1e-3)
    assert_allclose(vector(aimed, "force").iloc[-1], [-0.42, 0.28, -0.28], atol=1e-3)
    assert vector(aimed, "force").abs().max(axis=None) == pytest.approx(0.5)
    for table in (plain, aimed):
        assert vector(table, "velocity").iloc[-10:].abs().max(axis=None) < 1e-3


def test_a_target_that_only_setpoints_hold_has_no_figure_of_margins():
    assert [plot.name for plot in plots_of(run("masses"))] == ["trends", "model"]


@pytest.mark.parametrize("name", ["siso-mismatch", "paper-machine"])
def test_figures_travel_as_plain_data(name):
    class Plain(pickle.Unpickler):
        def find_class(self, module, name):
            assert re.match(r"numpy|functools|mpcsim\.sim\.figures\.(plot$|drawing\.)", module)
            return super().find_class(module, name)

    for plot in plots_of(run(name)):
        assert Plain(io.BytesIO(pickle.dumps(plot))).load().name == plot.name


def test_the_paper_machine_rests_unless_every_mode_is_inverted():
    result = run("paper-machine")
    assert list(result.metrics.index[result.metrics["cycling"]]) == ["all-modes"]
    streak = np.linalg.norm([0.2, 0.55, 0.9, 1, 0.9, 0.55, 0.2])
    left = {
        name: np.linalg.norm(vector(rows("paper-machine", name), "weight").iloc[-1]) / streak
        for name in result.metrics.index
    }
    assert_allclose([left["15-modes"], left["reduced"]], 0.5, atol=0.05)
    assert min(left, key=left.get) == "mpc"
    bends = np.diff(vector(rows("paper-machine", "all-modes"), "slice"))
    assert np.abs(bends).max() == pytest.approx(0.15)


def test_on_shell_each_robust_controller_buys_what_it_says():
    metrics = run("shell").metrics
    assert not metrics["cycling"].any()
    assert metrics.at["robust-lp", "limit_violation"] < 0.3 * metrics.at["qp", "limit_violation"]
    assert metrics["peak_error"].idxmin() == "peak"
    assert np.ptp(metrics["input_travel"]) < 0.15 * metrics["input_travel"].min()
    for name in metrics.index:
        table = rows("shell", name)
        assert table["top_end.measured"].loc[800:1248].isna().all()
        assert abs(table["top_end"].loc[1248]) > 0.2
        assert table[["top_end", "side_end"]].iloc[-1].abs().max() < 0.02


def test_a_wrong_gain_cycles_unless_the_bias_is_filtered_or_the_target_is_robust():
    assert list(run("siso-mismatch").metrics["cycling"]) == [True, True, False, False]
    targets = rows("siso-mismatch", "target-only")[["u.target", "y.target"]].loc[100::50]
    assert_allclose(targets, [[1, 1], [-1, -1]] * 8, atol=1e-3)
    for name in ("filtered", "robust"):
        assert_allclose(rows("siso-mismatch", name)[["u", "y"]].iloc[-1], [-0.5, 1], atol=1e-3)


@pytest.mark.parametrize("controller", ["mpc", "direct"])
def test_the_fragile_target_jumps_with_an_upset_and_with_a_cost(controller):
    table = rows("two-by-two", controller).loc[[79, 159, 239, 400], ["u1", "u2", "y1", "y2"]]
    optimum = [-1, 0.75, 0.25, -0.5]
    assert_allclose(table, [optimum, [-1, 0.7, 0.5, -0.4], optimum, [-1, 0.5, -0.5, 0]], atol=2e-3)


def test_wood_berry_saves_steam_by_riding_the_limit():
    economic, tracking = rows("wood-berry", "economic"), rows("wood-berry", "tracking")
    assert_allclose(economic["bottom"].loc[[79, 179, 299, 400]], 1, atol=0.02)
    assert tracking["bottom"].loc[:179].max() < 0.7
    assert economic["steam"].mean() < tracking["steam"].mean()
    for table in (economic, tracking):
        assert_allclose(table["top"].loc[[79, 179, 299, 400]], [96.25, *[96.5] * 3], atol=0.02)


def test_the_refinery_rides_its_limits_and_holds_its_levels():
    # The same events without the waits between them, and with the same slope of the drift.
    scenario = read("refinery")
    warming, drift, price = scenario.data["events"]
    events = [warming | {"at": 30}, drift | {"at": 40}, price | {"at": 70}]
    result = sim.run(sim.load(scenario, overrides={"events": events, "time.duration": 220}))
    spec, table = result.scenario.spec, result.trajectories.set_index("time")
    assert (len(spec.u), len(spec.d), len(spec.y), scenario.timeline.rows) == (40, 8, 80, 601)
    assert len(table) == 221
    assert set(table["status"]) == {"ok"}
    assert not result.metrics["cycling"].item()
    assert_allclose(vector(table, "level").iloc[-1], 50, atol=0.1)
    outputs, closing = spec.y, table.loc[190:].mean(numeric_only=True)
    room = np.minimum(
        outputs.upper - closing[outputs.names], closing[outputs.names] - outputs.lower
    )
    assert (room > -2 * outputs.field("noise")).all()
    assert (room < 3 * outputs.field("noise")).sum() >= 20
    assert vector(table, "feed").loc[100:].to_numpy().mean() > 115
