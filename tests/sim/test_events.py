import pandas as pd
import pytest
import shipped_runs
from loops import qp, rows, siso, transfer
from numpy.testing import assert_allclose

from mpcsim import sim
from mpcsim.sim.loop.clock import Clock, Phase


def setpoints(*events, **sections):
    return rows(siso(events=list(events), duration=10, **sections))["y.setpoint"].tolist()


def test_a_slow_process_keeps_its_place_in_each_instant():
    clock, calls = Clock(), []
    for phase, every in [(Phase.PROGRESS, 6), (Phase.SAMPLE, 3), (Phase.EVENTS, 1)]:
        clock.schedule(phase, range(0, 13, every), lambda tick, p=phase: calls.append((tick, p)))
    clock.run()
    assert calls == sorted(calls)
    assert len(calls) == 3 + 5 + 13


def test_rows_run_from_zero_to_the_duration_without_drift():
    run = rows(siso(sample=0.1, duration=30, events=[{"at": 0.3, "setpoint": {"y": 2}}]))
    assert run.index.tolist() == [k / 10 for k in range(301)]
    assert run["y.setpoint"].loc[0.2:0.3].tolist() == [1, 2]


def test_an_event_is_measured_and_answered_in_its_own_sample():
    events = [{"at": 5, "offset": {"y": 1}}]
    run = rows(siso({"gain": 1}, y={"setpoint": 0}, events=events))
    assert run.loc[5, ["y", "y.measured"]].tolist() == [1, 1]
    assert run["u"].loc[4] == 0 > run["u"].loc[5]
    assert run["y"].loc[6] == 1 + run["u"].loc[5]


def test_steps_and_ramps_start_from_where_the_value_is():
    ramp, back = (
        {"at": 2, "ramp": 8, "setpoint": {"y": 9}},
        {"at": 6, "ramp": 2, "setpoint": {"y": 1}},
    )
    assert setpoints(back, ramp) == [1, 1, 1, 2, 3, 4, 5, 3, 1, 1, 1]
    assert setpoints({"at": 7.2, "setpoint": {"y": 2}}) == [1] * 8 + [2] * 3
    assert setpoints({"at": 0, "ramp": 2, "setpoint": {"y": 5}}, y={"nominal": 3})[:4] == [
        3,
        4,
        5,
        5,
    ]


def test_a_setpoint_can_come_and_go():
    events = [
        {"at": 10, "setpoint": {"y": 1}},
        {"at": 60, "setpoint": {"y": None}},
        {"at": 70, "offset": {"y": 1}},
    ]
    run = rows(siso(y={}, events=events))
    assert_allclose(run["y"].loc[[9, 59, 100]], [0, 1, 2], atol=1e-6)


@pytest.mark.parametrize(
    ("interpolation", "expected"),
    [("linear", [1, 1, 1, 2, 3, 4, 8, 7, 6, 6, 6]), ("hold", [1, 1, 1, 2, 2, 2, 8, 8, 6, 6, 6])],
)
def test_a_profile_comes_from_a_file(tmp_path, interpolation, expected):
    (tmp_path / "p.csv").write_text("t (min),other,Y\n1,0,2\n4,0,5\n4,0,8\n6,0,6\n")
    profile = {"file": tmp_path / "p.csv", "interpolation": interpolation}
    assert setpoints({"at": 2, "setpoint": {"y": profile}}) == expected


@pytest.mark.parametrize(
    "text", ["time (s);y\n0;0\n120;4,5\n", "when,y\n2024-03-01 10:00,0\n2024-03-01 10:02,4.5\n"]
)
def test_a_profiles_times_are_converted_to_the_scenarios_unit(tmp_path, text):
    (tmp_path / "p.csv").write_text(text)
    event = {"at": 0, "setpoint": {"y": {"file": tmp_path / "p.csv"}}}
    assert setpoints(event, time={"sample": 1, "duration": 3, "unit": "min"}) == [0, 2.25, 4.5, 4.5]


def test_a_profile_without_a_time_is_refused_with_its_line(tmp_path):
    (tmp_path / "p.csv").write_text("t,y\n0,1\nBad,2\n2,3\n")
    with pytest.raises(sim.ScenarioError, match=r"line 3: 'Bad'"):
        setpoints({"at": 0, "setpoint": {"y": {"file": tmp_path / "p.csv"}}})


def test_an_event_after_the_end_is_reported():
    result = sim.run(siso(events=[{"at": 500, "setpoint": {"y": 2}}]))
    assert "never happens" in result.events["message"].item()


def test_a_sensor_reads_on_its_period_and_delivers_after_its_delay():
    run = rows(siso(y={"setpoint": 1, "period": 4, "delay": 3}))
    arrived = run["y.measured"].dropna()
    assert arrived.index.tolist() == list(range(3, 101, 4))
    assert_allclose(arrived, run["y"].loc[arrived.index - 3])


def test_a_reading_between_two_controller_periods_is_not_lost():
    y = {"setpoint": 0, "period": 4, "delay": 1}
    run = rows(
        siso(y=y, controller=qp(period=4), events=[{"at": 0, "offset": {"y": 1}}], duration=400)
    )
    assert run["y"].iloc[-1] == pytest.approx(0, abs=1e-6)


def test_every_controller_meets_the_same_noise_and_a_seed_repeats_it():
    scenario = siso(
        y={"setpoint": 1, "noise": 0.1}, controllers={"a": qp(), "b": qp(move_weights=9)}
    )
    loaded = sim.load(scenario)
    first = sim.run(loaded).trajectories
    noise = (first["y.measured"] - first["y"]).to_numpy().reshape(2, -1)
    assert_allclose(noise[0], noise[1], atol=1e-15)
    for again in (loaded, scenario):
        pd.testing.assert_frame_equal(sim.run(again).trajectories, first, check_exact=True)
    assert not sim.run(scenario | {"seed": 1}).trajectories.equals(first)


@pytest.mark.parametrize("name", ["shell", "two-by-two", "aircraft"])
def test_a_second_run_keeps_nothing_of_the_first(name):
    first = shipped_runs.run(name)
    pd.testing.assert_frame_equal(
        sim.run(first.scenario).trajectories, first.trajectories, check_exact=True
    )


def test_a_diverging_loop_stops_keeps_its_rows_and_lets_the_others_finish():
    result = sim.run(
        siso(
            plant=transfer({"y": {"u": {"gain": 2, "lags": [10], "delay": 3}}}),
            controllers={"bold": qp(move_weights=0), "calm": qp(move_weights=500)},
            duration=300,
        )
    )
    bold, calm = (rows for _, rows in result.trajectories.groupby("controller"))
    assert result.metrics["status"].tolist() == ["diverged", "finished"]
    assert 5 < len(bold) < len(calm) == 301
    assert bold["status"].tolist() == ["ok"] * (len(bold) - 1) + ["diverged"]
    assert calm["y"].iloc[-1] == pytest.approx(1, abs=1e-4)
    assert "diverged" in result.events["message"].item()


def test_large_signals_are_not_mistaken_for_divergence():
    assert rows(siso(y={"setpoint": 1e12}))["y"].iloc[-1] == pytest.approx(1e12)
