import base64
import json
import re
import sys

import numpy as np
import pandas as pd
import pytest
from loops import qp, siso

from mpcsim import sim
from mpcsim.sim.report.explorer import view
from mpcsim.sim.report.explorer.series import Series, fair_share


def unpacked(text, dtype="<f8"):
    return np.frombuffer(base64.b64decode(text), dtype)


def held(line, rows):
    """A line's value at every tick."""
    values = unpacked(line["values"])
    if line["ticks"] is None:
        return values
    return values[np.searchsorted(unpacked(line["ticks"], "<u4"), range(rows), "right") - 1]


def lines_of(data, name):
    (signal,) = (signal for signal in data["signals"] if signal["name"] == name)
    return {(line["kind"], line["controller"]): line for line in signal["lines"]}


@pytest.mark.parametrize("longest_flat", [1, 3, 50])
def test_a_series_that_fits_loses_nothing(longest_flat):
    rng = np.random.default_rng(longest_flat)
    levels = np.where(rng.random(200) < 0.2, np.nan, 1e9 + 1e-5 * rng.normal(size=200))
    values = levels.repeat(rng.integers(1, longest_flat + 1, 200))
    series = Series.of(values).within(8 * len(values))
    assert series.bucket == 1
    np.testing.assert_array_equal(held(series.data(), len(values)), values)


@pytest.mark.parametrize("flat", [1, 7])
def test_thinning_keeps_the_extremes_of_every_bucket(flat):
    values = np.random.default_rng(0).standard_cauchy(1_000_003 // flat).repeat(flat)
    values[5000:9000] = values[20_000:30_000:2] = np.nan
    series = Series.of(values).within(100_000)
    assert 95_000 < series.size <= 100_000
    np.testing.assert_array_equal(series.values, values[series.ticks])
    assert list(series.ticks[[0, -1]]) == [0, len(values) - 1]
    whole = pd.Series(values).groupby(np.arange(len(values)) // series.bucket)
    kept = pd.Series(series.values).groupby(series.ticks // series.bucket)
    pd.testing.assert_frame_equal(kept.agg(["min", "max"]), whole.agg(["min", "max"]))


def test_short_series_leave_their_room_to_long_ones():
    series = [Series(np.zeros(length)) for length in (1000, 10, 500, 40)]
    assert fair_share(series, 8 * 450) == 8 * 200
    assert fair_share(series, 8 * 1550) >= 8 * 1000


def test_the_lines_are_the_trajectories_and_the_limits():
    events = [
        {"at": 10, "ramp": 10, "limits": {"u": {"max": 2}}},
        {"at": 20, "valve": {"u": "stuck"}, "sensor": {"y": "missing"}},
        {"at": 30, "sensor": {"y": "ok"}},
    ]
    output = {"setpoint": 1, "period": 4, "delay": 1}
    result = sim.run(siso(u={"max": 1}, y=output, events=events, duration=40))
    data, rows = view.explorer_of(result).data, result.trajectories
    y, u = lines_of(data, "y"), lines_of(data, "u")
    assert set(u) == {("max", None), ("value", 0), ("demand", 0)}
    for line, expected in [
        (y["value", 0], rows["y"]),
        (y["reading", 0], rows["y.measured"]),
        (y["setpoint", None], rows["y.setpoint"]),
        (u["demand", 0], rows["u.demand"]),
        (u["max", None], np.interp(rows["time"], [10, 20], [1, 2])),
        # Readings are due at 1, 5, 9, ... Those at 21, 25 and 29 do not come.
        (y["outage", None], rows["time"].between(21, 32)),
    ]:
        np.testing.assert_allclose(held(line, 41), expected, rtol=1e-15)


def test_many_events_of_one_kind_crowd_out_no_other(monkeypatch):
    monkeypatch.setattr(view, "_MOST_EVENTS_OF_A_KIND", 3)
    events = [{"at": k, "setpoint": {"y": k}} for k in range(1, 9)]
    scenario = siso(events=[*events, {"at": 9, "offset": {"y": 1}}], duration=10)
    data = view.explorer_of(sim.run({**scenario, "controllers": {"a": qp(), "b": qp()}})).data
    assert [event["tick"] for event in data["events"]] == [1, 2, 3, 9]
    assert data["eventsLeftOut"] == 5


def test_plans_that_do_not_fit_are_spaced_out(monkeypatch):
    result = sim.run(siso())
    plans = view.explorer_of(result).data["plans"]
    room = int(0.6 * len(json.dumps(plans)))
    monkeypatch.setattr(view, "_PLAN_BYTES", room)
    assert len(plans) >= 4
    assert view.explorer_of(result).data["plans"] == plans[1::2]


def test_plotlys_script_is_read_without_importing_it(monkeypatch):
    monkeypatch.delitem(sys.modules, "plotly", raising=False)
    scripts = view.Explorer({}).scripts
    assert "plotly.js v" in scripts[0][:100]
    assert "plotly" not in sys.modules
    # They stand in the page as they are, where these would end a script or swallow its end.
    assert not re.search("</script|<!--", "".join(scripts), re.IGNORECASE)
