"""Synthetic records with the faults of real ones: other dynamics, disturbances, loops, bad data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from mpcsim.plants import fit_step_test
from mpcsim.plants.fitting.feedback import find_loop
from mpcsim.plants.fitting.record import make_record

TIME = np.arange(600.0)
STEPS = 50 + np.repeat([0, 2, 0, -2, 1, -1], 100).astype(float)
PLANT = ([2], [20, 1], 5)


def through(u, num, den, delay=0, before=None):
    """The sampled response from rest. A row does not yet show its own move."""
    b, a, _ = signal.cont2discrete((num, den), 1)
    moves = np.pad(u - (u[0] if before is None else before), (delay, 0))[: len(u)]
    if len(num) < len(den):
        return signal.lfilter(b[0], a, moves)
    return signal.lfilter(b[0], a, moves) - num[0] / den[0] * np.diff(moves, prepend=0)


def white(size, count=600, seed=0):
    return np.random.default_rng(seed).normal(0, size, count)


def smooth(size, count=600, seed=1):
    wave = signal.lfilter([1], np.poly([0.97, 0.97]), white(1, count + 500, seed))[500:]
    return size * wave / wave.std()


def fit_one(u, y, **options):
    fit = fit_step_test(np.arange(len(u)), {"u": u}, {"y": y}, **options)
    return fit.outputs["y"], " ".join(fit.notes)


def assert_is_the_plant(output, rel=0.02):
    channel = output.channels["u"]
    assert (channel.gain, *channel.lags, channel.delay) == pytest.approx((2, 20, 5), rel=rel)
    assert abs(channel.gain - 2) < channel.gain_margin


@pytest.mark.parametrize(
    ("num", "den", "delay"),
    [
        ([-8, 2], [20, 12, 1], 0),
        ([60, 2], [40, 14, 1], 3),
        ([1, 0], [10, 1], 0),
        ([30, 2], [10, 1], 4),
        ([2], [36, 3.6, 1], 2),
        ([1325, 22], [1250, 112.5, 1], 3),
        ([-0.4, 0.02], [8, 1, 0], 2),
    ],
    ids=["inverse", "overshoot", "high-pass", "lead", "underdamped", "fast and slow", "swell"],
)
def test_dynamics_beyond_lags(num, den, delay):
    clean = through(STEPS, num, den, delay)
    output, _ = fit_one(STEPS, 80 + clean + white(0.002 * np.ptp(clean)))
    channel = output.channels["u"]
    assert_allclose(channel.num, num, rtol=0.05)
    assert_allclose(channel.den, den, rtol=0.05)
    assert channel.delay == pytest.approx(delay, abs=0.2)
    assert not output.spikes.any()
    truth = through(np.ones(len(channel.step.values)), num, den, delay, before=0)
    assert (np.abs(channel.step.values - truth) <= channel.band + 1e-3 * np.ptp(truth)).all()


def test_one_early_step_under_a_slow_disturbance():
    u = np.minimum(np.arange(400), 1) * 50.0
    y = 21 + through(u, [0.7], [700, 80, 1]) + smooth(0.1, 400) + white(0.05, 400)
    output, _ = fit_one(u, y)
    assert output.channels["u"].gain == pytest.approx(0.7, rel=0.02)
    assert output.channels["u"].lags == pytest.approx((70, 10), rel=0.1)
    assert output.held_out is None  # nothing happens in the last third


def test_a_binary_test_under_a_disturbance_larger_than_the_response():
    u = 50 + np.repeat(np.random.default_rng(3).choice([-0.2, 0.2], 150), 4)
    clean = through(u, *PLANT)
    output, _ = fit_one(u, 80 + clean + smooth(2 * clean.std()) + white(0.005))
    channel = output.channels["u"]
    assert abs(channel.gain - 2) < 3 * channel.gain_error < 1.5
    assert (channel.gain / channel.lags[0], channel.delay) == pytest.approx((0.1, 5), rel=0.05)


def test_the_fir_is_kept_where_no_form_does_as_well():
    u = np.repeat(np.random.default_rng(0).normal(size=60), 10)

    def recycle(u, before=None):
        passes = ((1, 3, 1), (0.8, 4, 15), (-0.6, 4, 30))
        return sum(through(u, [gain], [lag, 1], delay, before) for gain, lag, delay in passes)

    y = recycle(u) + white(0.02)
    output, notes = fit_one(u, y)
    channel = output.channels["u"]
    assert channel.is_fir
    assert "the FIR, which is kept for 'y'" in notes
    assert_allclose(channel.step.values[:50], recycle(np.ones(50), before=0), atol=0.05)
    assert abs(channel.gain - 1.2) < channel.gain_margin < 0.3
    assert output.held_out > 90 > fit_one(u, y, model="transfer")[0].held_out


def test_an_fir_of_one_step():
    u = 1.0 * (np.arange(200) >= 30)
    channel = fit_one(u, through(u, *PLANT) + white(0.02, 200), model="fir")[0].channels["u"]
    truth = through(np.ones(len(channel.step.values)), *PLANT, before=0)
    assert channel.is_fir
    assert_allclose(channel.step.values, truth, atol=0.06)


@pytest.mark.parametrize(
    ("u", "lag", "said"),
    [(STEPS, 1500, "before the response settled"), (1.0 * (TIME >= 30), 700, "poorly known")],
    ids=["steps", "one step"],
)
def test_an_fir_that_has_not_settled_says_so_and_its_margin_holds_the_gain(u, lag, said):
    y = through(u, [1], [10, 1], 12) + through(u, [20], [lag, 1], 12) + white(0.01)
    output, notes = fit_one(u, y, model="fir", known={"y": {"u": "settles"}})
    channel = output.channels["u"]
    assert channel.is_fir
    assert abs(channel.gain - 21) < channel.gain_margin
    assert said in notes
    assert channel.delay == pytest.approx(12, abs=2)


@pytest.mark.parametrize(("drift", "upset"), [(0.05, 0), (-0.04, 0), (0.01, 0.05)])
def test_a_level_out_of_balance_is_an_integrator_with_a_drift(drift, upset):
    noise = white(0.05) + signal.lfilter([1], [1, -0.97], white(upset, seed=1))
    output, _ = fit_one(STEPS, through(STEPS, [0.025], [5, 1, 0], 3) + drift * TIME + noise)
    channel = output.channels["u"]
    assert channel.integrator
    assert abs(channel.gain - 0.025) < channel.gain_margin < 0.006
    assert output.drift == pytest.approx(drift, abs=0.002)
    assert output.held_out > (50 if upset else 90)


def test_the_held_out_score_is_that_of_a_fit_which_never_saw_the_last_third():
    y = through(STEPS, *PLANT) * np.where(TIME < 400, 1, 1.3) + white(0.05)
    early = fit_one(STEPS, np.where(TIME < 400, y, np.nan), model="transfer")[0].fitted
    expected = 100 - 100 * np.sqrt(np.mean((y - early)[400:] ** 2) / np.var(y[400:]))
    assert fit_one(STEPS, y, model="transfer")[0].held_out == pytest.approx(expected, abs=0.2)


def closed_loop(setpoint, notch=1e-12, every=1):
    """A PI loop around the plant, with a disturbance that wanders."""
    u, y, x, area = np.zeros(600), np.zeros(600), 0.0, 0.0
    noise, pole = signal.lfilter([1], [1, -0.97], white(0.05)) + white(0.02, seed=1), np.exp(-0.05)
    for k in range(600):
        y[k] = x + noise[k]
        area += (setpoint[k] - y[k]) / 20
        wanted = 0.9 * (setpoint[k] - y[k] + area)
        u[k] = u[k - 1] if k % every else notch * round(wanted / notch)
        x = pole * x + 2 * (1 - pole) * u[k - 5] * (k >= 5)
    return 50 + u, 80 + y


@pytest.mark.parametrize("digits", [2, 12])
def test_a_loop_at_a_fixed_setpoint_is_refused(digits):
    with pytest.raises(ValueError, match=r"'u' follows 'y'.*cannot tell the plant"):
        fit_one(*np.round(closed_loop(np.zeros(600)), digits))


@pytest.mark.parametrize("controller", [{"notch": 0.3}, {"every": 6}], ids=["coarse", "slow"])
def test_a_loop_that_seldom_moves_its_input_is_found(controller):
    u, y = closed_loop(np.zeros(600), **controller)
    assert np.mean(np.diff(u) != 0) < 0.2
    with pytest.raises(ValueError, match="'u' follows 'y'"):
        fit_one(u, y)


@pytest.mark.parametrize("delay", [0, 9])
def test_many_steps_in_open_loop_are_not_taken_for_feedback(delay):
    for seed in range(10):
        u = np.repeat(np.random.default_rng(seed).choice([-1.0, 0, 1], 60), 10)
        y = np.roll(through(u, [2], [3, 1], delay), -1) + smooth(0.1, seed=seed) + white(0.01)
        assert find_loop(make_record(TIME, {"u": u}, {}).inputs[0], {"y": y}) is None


def test_a_loop_with_setpoint_moves_tells_the_plant():
    output, notes = fit_one(*closed_loop(STEPS - 50))
    assert_is_the_plant(output, rel=0.1)
    assert "closed loop: 'u' follows 'y'" in notes


def test_a_measured_input_in_open_loop_is_not_taken_for_feedback():
    output, notes = fit_one(STEPS + white(0.02, seed=5), through(STEPS, *PLANT) + white(0.01))
    assert_is_the_plant(output)
    assert "closed loop" not in notes


def test_an_answer_in_the_row_of_a_move_is_fitted_and_named():
    u = white(1, seed=2)
    output, notes = fit_one(u, np.roll(through(u, [2], [5, 1]), -1) + white(0.02))
    assert (output.channels["u"].gain, output.channels["u"].delay) == pytest.approx(
        (2, 0), abs=0.05
    )
    assert "in the very row of a move" in notes


def test_a_cold_start():
    rng = np.random.default_rng(4)
    heaters = {name: np.repeat(rng.uniform(10, 90, 10), 20) for name in "ab"}
    y = 20 + white(0.05, 200)
    y += through(heaters["a"], [0.55], [350, 57, 1], before=0)
    y += through(heaters["b"], [0.15], [1500, 80, 1], before=0)
    fit = fit_step_test(TIME[:200], heaters, {"y": y}, before={"a": 0, "b": 0})
    gains = [channel.gain for channel in fit.outputs["y"].channels.values()]
    assert gains == pytest.approx([0.55, 0.15], rel=0.03)
    assert fit.nominal_inputs == {"a": 0, "b": 0}
    assert fit.outputs["y"].nominal == pytest.approx(20, abs=0.1)


def test_a_step_at_or_before_the_first_row():
    u = np.full(150, 10.0)
    y = 20 + through(u, *PLANT, before=0) + white(0.02, 150)
    with pytest.raises(ValueError, match="give its earlier level"):
        fit_one(u, y)
    assert_is_the_plant(fit_one(u, y, before={"u": 0})[0])
    twice = fit_step_test(np.r_[0, TIME[:150]], {"u": np.r_[0, u]}, {"y": np.r_[20, y]})
    assert_is_the_plant(twice.outputs["y"])


def test_a_trip_is_named_or_skipped():
    trip = through(-50.0 * ((TIME >= 320) & (TIME < 370)), [1], [4, 1])
    y = 80 + through(STEPS, *PLANT) + trip + white(0.05)
    output, notes = fit_one(STEPS, y)
    assert_is_the_plant(output)
    assert "'y' at 321 to 39" in notes
    output, notes = fit_one(STEPS, y, skip=[(315, 410)])
    assert_is_the_plant(output)
    assert_array_equal(np.flatnonzero(output.gaps), np.arange(315, 411))
    assert notes == ""


@pytest.mark.parametrize(
    ("rows", "said"), [([250], "250 (first in row 251"), (range(230, 290), "230 to 289")]
)
def test_a_false_input_is_named_and_a_true_pulse_is_kept(rows, said):
    dropped = np.where(np.isin(TIME, rows), 0, STEPS)
    output, notes = fit_one(dropped, through(STEPS, *PLANT) + white(0.05))
    assert_is_the_plant(output)
    assert f"'u' at {said}" in notes
    assert not output.spikes.any()
    output, notes = fit_one(dropped, through(dropped, *PLANT) + white(0.05))
    assert_is_the_plant(output)
    assert notes == ""


@pytest.mark.parametrize("first", [0, -9999])
def test_a_false_first_row_and_a_dropout_that_is_skipped(first):
    u = np.r_[first, np.where((TIME >= 250) & (TIME < 290), 0, STEPS)[1:]]
    y = 80 + through(STEPS, *PLANT) + white(0.05)
    fit = fit_step_test(TIME, {"u": u}, {"y": y}, skip=[(250, 290)])
    assert_is_the_plant(fit.outputs["y"])
    assert_array_equal(fit.false_inputs["u"], u != STEPS)
    assert fit.nominal_inputs == {"u": 50}


def test_smooth_upsets_within_the_range_of_the_output_are_not_set_aside():
    u = 50 + 2 * np.sin(TIME / 3) + np.sin(TIME / 7)
    bumps = sum(4 * np.exp(-(((TIME - at) / width) ** 2)) for at, width in ((200, 3), (500, 12)))
    output, _ = fit_one(u, through(u, [2], [2, 1], 1) + bumps + white(0.05), model="transfer")
    assert not output.spikes.any()


@pytest.mark.parametrize("bad", [lambda y: y[0], lambda y: -9999, lambda y: white(0.05, 60)])
def test_a_frozen_or_failed_sensor_is_named(bad):
    y = 80 + through(STEPS, *PLANT) + white(0.05)
    y[190:250] = bad(y[190:250])
    output, notes = fit_one(STEPS, y)
    assert_is_the_plant(output)
    assert "'y' at 190 to 249" in notes


def test_an_fir_is_not_made_of_noise():
    assert not fit_one(STEPS, white(1), model="fir")[0].channels


def test_what_is_known_of_a_channel_is_kept():
    other = np.roll(STEPS, 50)
    y = through(STEPS, [0.01], [1, 0]) + through(other, *PLANT) + white(0.05)

    def fitted(**known):
        inputs = {"tank": STEPS, "u": other}
        fit = fit_step_test(TIME, inputs, {"y": y}, known={"y": known}, model="transfer")
        return fit.outputs["y"].channels, " ".join(fit.notes)

    channels, _ = fitted(u="positive", tank=["positive", "settles"])
    assert channels["u"].gain == pytest.approx(2, rel=0.05)
    assert not channels["tank"].integrator
    channels, notes = fitted(u="zero")
    assert "u" not in channels
    assert "'u'" not in notes
    channels, notes = fitted(tank="zero", u="negative")
    assert not channels
    assert "contradict the stated sign" in notes


def test_a_stated_sign_that_the_data_contradict_is_named_with_their_gain():
    y = through(STEPS, *PLANT) + white(0.02)
    output, notes = fit_one(STEPS, y, known={"y": {"u": "negative"}})
    assert not output.channels
    assert "contradict the stated sign" in notes
    assert "'y' from 'u' has a gain of 2 ± " in notes
    _, notes = fit_one(STEPS, white(1), known={"y": {"u": "negative"}})
    assert "no effect of the stated sign" in notes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"skip": [(5, 1)]}, "skip must list pairs"),
        ({"skip": (1, 5)}, "skip must list pairs"),
        ({"skip": [(0, 595)]}, "'y' needs 16 readings"),
        ({"before": {"v": 0}}, "before: 'v' is not among the inputs, 'u'"),
        ({"before": {"u": np.nan}}, "finite"),
        ({"known": {"u": {"y": "zero"}}}, "'u' is not among the outputs"),
        ({"known": {"y": {"u": "up"}}}, "'up' is not among the facts"),
        ({"known": {"y": {"u": ["positive", "zero"]}}}, "contradict"),
        ({"model": "arx"}, "model must be"),
        ({"disturbances": {"u": STEPS}}, "both an input and a disturbance"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        fit_one(STEPS, STEPS, **options)


def test_progress_counts_the_outputs():
    told, y = [], through(STEPS, *PLANT)[:200]
    fit_step_test(
        TIME[:200], {"u": STEPS[:200]}, {"a": y, "b": -y}, progress=lambda *at: told.append(at)
    )
    assert told == [(0, 2), (1, 2), (2, 2)]
