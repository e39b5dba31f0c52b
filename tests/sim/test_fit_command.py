import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lsim
from scipy.signal import step as step_of
from typer.testing import CliRunner

from mpcsim import sim
from mpcsim.plants import fit_step_test
from mpcsim.sim.cli import app
from mpcsim.sim.figures.plot import Plot
from mpcsim.sim.fitting import statements
from mpcsim.sim.fitting.data import choose
from mpcsim.sim.fitting.tuning import tune
from mpcsim.sim.reading import read_table

TIME = np.arange(400.0)
STEPS = [{20: 1, 130: -2, 260: 1}, {70: 1, 190: -2, 320: 1}, {45: 1, 160: -1, 225: -1, 350: 1}]
PLAIN = ("--time", "t", "--inputs", "u", "--outputs", "y")


def source(number, nominal=0.0, size=1.0):
    return nominal + size * sum(step * (at <= TIME) for at, step in STEPS[number].items())


def response(number, gain, lag, delay):
    """Synthetic: a first-order lag, or an integrator if `lag` is None."""
    since = {at: np.maximum(TIME - at - delay, 0) for at in STEPS[number]}
    shapes = {at: t if lag is None else 1 - np.exp(-t / lag) for at, t in since.items()}
    return gain * sum(step * shapes[at] for at, step in STEPS[number].items())


def noise(size, seed=0):
    return np.random.default_rng(seed).normal(0, size, len(TIME))


U, Y = source(0, 50), 80 + response(0, 2, 15, 4) + noise(0.02)


def write(header, *columns):
    with open("test.csv", "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([*[header] * bool(header), *zip(*columns, strict=True)])


def fit(*words):
    return CliRunner().invoke(app, ["fit", "test.csv", *words], catch_exceptions=False)


def fitted(*words):
    done = fit(*words, "--json")
    assert done.exit_code == 0, done.stderr
    return json.loads(done.stdout, parse_constant=pytest.fail)


def assert_behaves_well(scenario):
    """Every setpoint is met before the next event, with little overshoot, off the limits."""
    result, spec = sim.run(scenario), scenario.spec
    assert (result.metrics["status"].item(), result.metrics["cycling"].item()) == (
        "finished",
        False,
    )
    rows, ends = result.trajectories, [*(e.at for e in spec.events[1:]), spec.time.duration]
    largest = 0
    for name, setpoint in spec.events[0].setpoint.items():
        step = setpoint - spec.outputs[name].nominal
        allowed = 0.05 * abs(step) + 3 * spec.outputs[name].noise
        largest = max(largest, abs(step) - 10 * spec.outputs[name].noise)
        for end in ends:
            assert abs(rows[name][rows["time"] < 0.999 * end].iloc[-1] - setpoint) < allowed
        assert ((rows[name] - setpoint)[rows["time"] < ends[0]] * np.sign(step)).max() < 5 * allowed
    assert largest > 0  # some step stands well out from the noise
    for name, signal in spec.inputs.items():
        assert signal.min < rows[name].iloc[-1] < signal.max


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    if "draws" not in request.node.name:
        monkeypatch.setattr(Plot, "png", b"image")


def test_a_column_test_draws_its_fit_and_gives_the_true_model_within_the_uncertainty():
    truth = {
        "top": {"reflux": (12.8, 16.7, 1), "steam": (-18.9, 21, 3), "feed": (3.8, 14.9, 8.1)},
        "bottom": {"reflux": (6.6, 10.9, 7), "steam": (-19.4, 14.4, 3), "feed": (4.9, 13.2, 3.4)},
    }
    top, bottom = (
        rest + noise(0.01, k) + 0.1 * sum(response(j, *c) for j, c in enumerate(row.values()))
        for k, (rest, row) in enumerate(zip((96.25, 0.5), truth.values(), strict=True))
    )
    top[100] = 500
    sources = [source(j, rest, 0.1) for j, rest in enumerate((1.95, 1.71, 2.45))]
    write(
        ["t (min)", "reflux", "steam", "feed", r"top ($\x$)", "bottom"], TIME, *sources, top, bottom
    )
    words = ("--inputs", "reflux,steam", "--disturbances", "feed", "--outputs", "top,bottom")
    done = fit("--time", "t", *words, "--out", "column.yaml")
    assert all(
        word in done.stdout for word in ("R²", "held out", "±", "Spikes", "mpcsim run column.yaml")
    )
    for figure in ("column.png", "column-steps.png"):
        assert Path(figure).read_bytes().startswith(b"\x89PNG")

    scenario = sim.load("column.yaml")
    spec = scenario.spec
    assert (spec.time.unit, spec.disturbances["feed"].measured) == ("min", True)
    np.testing.assert_allclose(spec.uy.nominal, [1.95, 1.71, 96.25, 0.5], atol=0.01)
    for output, row in truth.items():
        for name, (gain, lag, delay) in row.items():
            channel = spec.model.channels[output][name]
            width = spec.uncertainty[f"{output}/{name} gain"].gains[output][name]
            assert abs(channel.gain - gain) < width < 0.05 * abs(gain)
            assert (*channel.lags, channel.delay) == pytest.approx((lag, delay), abs=0.8)
    assert_behaves_well(scenario)
    channels = {
        output: {name: {"gain": g, "lags": [lag], "delay": d} for name, (g, lag, d) in row.items()}
        for output, row in truth.items()
    }
    assert_behaves_well(
        sim.load(scenario, overrides={"plant": {"type": "transfer", "channels": channels}})
    )


@pytest.mark.parametrize(
    "rows",
    [
        [[(0.05, None, 3)]],
        [[(2, 0.01, 20)]],
        [[(-3e5, 40, 0)]],
        [[(2e-6, 5, 30)]],
        [[(2, 15, 2)], [(1, 5, 0)], [(0, 1, 0)]],
        [[(2, 15, 2), (-1, 30, 5), (0, 1, 0)]],
        [[(2, 10, 1), (1, 20, 4)], [(0.03, None, 2), (-0.02, None, 0)]],
        [[(2, 2, 0), (0, 1, 0)], [(1, 50, 5), (3, 60, 10)]],
        [[(-0.17, None, 0), (0.046, None, 4)], [(27, None, 0), (-14, None, 20)]],
    ],
    ids=["level", "delay", "large", "small", "tall", "wide", "mixed", "fast and slow", "alike"],
)
def test_the_first_controller_behaves_well(rows):
    outputs = [sum(response(j, *channel) for j, channel in enumerate(row)) for row in rows]
    outputs = [y + noise(0.003 * np.ptp(y) or 1, k) for k, y in enumerate(outputs)]
    m = len(rows[0])
    write([], TIME, *(source(j, 50) for j in range(m)), *outputs)
    numbers = [str(column) for column in range(2, 2 + m + len(rows))]
    fitted("--time", "1", "--inputs", ",".join(numbers[:m]), "--outputs", ",".join(numbers[m:]))
    scenario = sim.load("test.yaml")
    assert len(scenario.spec.events[0].setpoint) == min(m, len(rows))
    assert_behaves_well(scenario)


@pytest.mark.parametrize(
    ("headers", "names"),
    [
        (['say "hi": #1', "=1+1"], ['say "hi": #1', "=1+1"]),
        (["time", "status"], ["time_2", "status_2"]),
        (["two\nlines", "a, b ({'\\})"], ["two lines", "a, b"]),
        (["FC1", "FC1.target"], ["FC1", "FC1_target"]),
        (["FC1.OP", "FC1"], ["FC1.OP", "FC1_2"]),
        (["x (%)", "x (K)"], ["x", "x_2"]),
        (["null", "<<"], ["null", "<<"]),
        (["file", "type"], ["file", "type"]),
        (["温度\u2028🔥", "[bold]*y"], ["温度 🔥", "[bold]*y"]),
        (["k" * 300, "k" * 301], ["k" * 60, "k" * 60 + "_2"]),
    ],
)
def test_any_header_gives_a_scenario_that_runs(headers, names):
    write(["t", *headers], TIME, U, Y)
    assert fit("--time", "1", "--inputs", "2", "--outputs", headers[1]).exit_code == 0
    result = sim.run(sim.load("test.yaml", overrides={"events": [], "time.duration": 10}))
    assert result.scenario.spec.uy.names == names
    assert result.trajectories[names[1]].iloc[0] == pytest.approx(80, abs=0.02)


def test_stamps_units_and_a_window_give_the_same_model():
    stamps = pd.Timestamp("2024-03-01") + pd.to_timedelta(TIME, "min")
    write(["t", "u", "y"], stamps, U, ["Bad", *Y[1:]])
    minutes = fitted(*PLAIN)
    hours = fitted(*PLAIN, "--out", "h.yaml", "--time-unit", "h", "--end", "5", "--sample", "0.05")
    assert (minutes["time_unit"], hours["rows"], hours["sample"]) == ("min", 301, 0.05)
    assert "'Bad' on line 2" in minutes["notes"][0]
    for summary, lag in ((minutes, 15), (hours, 0.25)):
        assert summary["outputs"]["y"]["channels"]["u"]["lags"] == pytest.approx([lag], rel=0.02)


@pytest.mark.parametrize(
    ("num", "den", "words"),
    [
        ([-8, 2], [20, 12, 1], ()),
        ([2], [36, 3.6, 1], ()),
        ([8, 0], [20, 12, 1], ()),
        ([2], [15, 1], ("--model", "fir")),
        ([0.05], [6, 1, 0], ("--model", "fir")),
    ],
    ids=["inverse", "underdamped", "high-pass", "fir", "ramp"],
)
def test_the_written_model_is_the_plant_and_check_decides(num, den, words):
    y = lsim((num, den), U - 50, TIME, interp=False)[1]
    write(["t", "u", "y"], TIME, U, y + noise(0.002 * np.ptp(y)))
    fitted(*PLAIN, *words, "--sample", "2")
    scenario = sim.load("test.yaml")
    assert scenario.spec.model.type == ("fir" if words else "transfer")
    truth = step_of((num, den), T=2.0 * np.arange(101))[1][1:]
    written = np.ravel(scenario.model.step_response(100))[-100:]
    np.testing.assert_allclose(written, truth, atol=0.025 * np.abs(truth).max())
    assert sim.check(scenario).verdicts == {"mpc": "pass"}


def test_a_drifting_level_gets_a_controller_that_holds_it_against_a_load():
    write(["t", "u", "y"], TIME, U, 50 + response(0, 0.05, None, 3) + 0.02 * TIME + noise(0.02))
    fitted(*PLAIN)
    assert "at rest" not in Path("test.yaml").read_text(encoding="utf-8")
    assert sim.check(sim.load("test.yaml")).verdicts == {"mpc": "pass"}
    tank = {"u": {"gain": 0.06, "integrator": True, "delay": 3}}
    tank["leak"] = {"gain": -0.03, "integrator": True}
    loaded = {
        "disturbances": {"leak": {"measured": False}},
        "plant": {"type": "transfer", "channels": {"y": tank}},
        "events": [{"at": 10, "disturbance": {"leak": 1}}],
    }
    rows = sim.run(sim.load("test.yaml", overrides=loaded)).trajectories
    last = rows.iloc[-30:].mean(numeric_only=True)
    assert (last["y"], last["u"]) == pytest.approx((last["y.setpoint"], 50.5), abs=0.02)


def test_stretches_levels_and_facts_reach_the_fit():
    y = 80 + response(0, 2, 15, 4) + 2 * (1 - np.exp(-np.maximum(TIME - 4, 0) / 15)) + noise(0.02)
    y[200:240] = 0
    write(["t", "a/b", "v", "y"], TIME, U, source(1), y)
    words = ("--skip", "200:239", "--before", "a/b=49", "--known", "y/v=zero")
    summary = fitted("--time", "t", "--inputs", "a/b,v", "--outputs", "y", *words)
    assert (summary["nominal_inputs"]["a/b"], summary["notes"]) == (49, [])
    assert summary["outputs"]["y"]["nominal"] == pytest.approx(80, abs=0.02)
    assert summary["outputs"]["y"]["channels"]["a/b"]["gain"] == pytest.approx(2, rel=0.01)


def test_statements_take_the_words_that_chose_the_columns():
    write(["t", "u", "v", "y"], TIME, U, source(1), Y)
    test = choose(read_table(Path("test.csv")), "1", {"inputs": ["2,3"], "outputs": ["4"]}, None)
    assert statements.levels(["2=49", "v=1"], test) == {"u": 49, "v": 1}
    assert statements.facts(["4/3=zero", "y/2=settles"], test) == {
        "y": {"v": ["zero"], "u": ["settles"]}
    }


def test_a_channel_that_the_test_cannot_determine_does_not_size_the_controller():
    write(["t", "u", "v", "y"], TIME, U, source(1), Y)
    test = choose(read_table(Path("test.csv")), "t", {"inputs": ["u,v"], "outputs": ["y"]}, None)
    found = fit_step_test(TIME, {"u": U, "v": source(1)}, {"y": Y})
    plain, channels = tune(test, found, None, 1, False), found.outputs["y"].channels
    step = replace(channels["u"].step, interval=80.0, values=-30 * channels["u"].step.values)
    channels["v"] = replace(channels["u"], gain=-60, gain_error=500, lags=(1200,), step=step)
    tuning = tune(test, found, None, 1, False)
    assert (tuning.sample, tuning.horizon) == (plain.sample, plain.horizon)
    assert (tuning.events, tuning.output_weights) == (plain.events, plain.output_weights)


def test_a_refusal_draws_the_data():
    write(["t", "u", "y"], TIME, 0 * U, Y)
    assert fit(*PLAIN).exit_code == 2
    assert Path("test.png").read_bytes().startswith(b"\x89PNG")


def test_serial_dates_are_pointed_out():
    write(["t", "u", "y"], 45365 + TIME / 1440, U, Y)
    assert "serial dates" in fitted(*PLAIN)["notes"][0]
    assert not fitted(*PLAIN, "--time-unit", "d", "--out", "days.yaml")["notes"]


def test_no_file_is_replaced():
    write(["t", "u", "y"], TIME, U, Y)
    Path("test.png").write_text("mine")
    assert fitted(*PLAIN)["figure"] == "test-2.png"
    before = {file: file.read_bytes() for file in Path().iterdir()}
    for words in ((), ("--out", "test.csv")):
        assert "exists already" in fit(*PLAIN, *words).stderr
    assert {file: file.read_bytes() for file in Path().iterdir()} == before
    assert Path("test.png").read_text() == "mine"


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("--inputs u,still --outputs y", "'still' never moved"),
        ("--inputs u,twin --outputs y", "'u' and 'twin' moved together"),
        ("--inputs u --outputs noise", "no output shows an effect"),
        ("--inputs u --outputs y --known y/u=negative", "contradict the stated sign"),
        ("--inputs u --outputs y,2", "chosen twice"),
        ("--inputs u --outputs nois", "Did you mean 'noise'"),
        ("--inputs , --outputs y", "--inputs"),
        ("--inputs u --outputs y --sample 0", "--sample: expected a positive"),
        ("--inputs u --outputs y --sample 0.001", "Use at least 0.2"),
        ("--inputs u --outputs y --start 900", "from 0 to 399 s"),
        ("--inputs u --outputs y --time-unit weeks", "cannot be converted"),
        ("--inputs u --outputs y --decimal x", "--decimal"),
        ("--inputs u --outputs y --skip 9-20", "as in 620:690"),
        ("--inputs u --outputs y --skip 900:950", "no row lies within"),
        ("--inputs u --outputs y --before y=1", "one of 'u'"),
        ("--inputs u --outputs y --before u=1 --start 5", "use --skip"),
        ("--inputs u --outputs y --known u/y=zero", "as in 'y/u=positive'"),
        ("--inputs u --outputs y --known y/u=zero --known y/u=negative", "contradict"),
    ],
)
def test_bad_input_gets_a_message_and_no_scenario(words, said):
    write(["t (s)", "u", "y", "still", "twin", "noise"], TIME, U, Y, 0 * U, 2 * U, noise(1))
    done = fit("--time", "t", *words.split())
    assert (done.exit_code, done.stdout) == (2, "")
    assert said in done.stderr
    drawn = {"test.png"} if "The data are drawn in test.png" in done.stderr else set()
    assert {file.name for file in Path().iterdir()} == {"test.csv", *drawn}
    assert bool(drawn) == any(cause in said for cause in ("moved", "effect", "sign"))


def test_an_ambiguous_file_names_the_option_that_settles_it():
    write(["t", "Ł", "y"], TIME, U, Y)
    Path("test.csv").write_bytes(Path("test.csv").read_text(encoding="utf-8").encode("cp1250"))
    words = ("--time", "t", "--inputs", "2", "--outputs", "y")
    assert "--encoding" in fit(*words).stderr
    assert fitted(*words, "--encoding", "cp1250")["nominal_inputs"] == {"Ł": 50}
