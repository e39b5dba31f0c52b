import control
import numpy as np
import pytest
from loops import model_of, state_space_model
from numpy.testing import assert_allclose

from mpcsim import plants

ONE = {"u": {}}, {"y": {}}


def step(channel, steps=40, sample=1.0):
    plant = model_of({"y": {"u": channel}}, *ONE, sample).plant()
    outputs = []
    for _ in range(steps + 1):
        outputs.append(plant.measure()[0])
        plant.step([1.0])
    return np.arange(steps + 1) * sample, np.array(outputs)


ANALYTIC = {
    "lag": ({"gain": 2, "lags": [5]}, lambda t: 2 * (1 - np.exp(-t / 5))),
    "equal lags": ({"gain": 1, "lags": [3, 3]}, lambda t: 1 - (1 + t / 3) * np.exp(-t / 3)),
    "integrator": ({"gain": 0.5, "integrator": True}, lambda t: 0.5 * t),
    "double integrator": ({"num": [1], "den": [1, 0, 0]}, lambda t: t**2 / 2),
    "unstable": ({"num": [1], "den": [8, -1]}, lambda t: np.exp(t / 8) - 1),
    "inverse response": (
        {"gain": 1, "lags": [4, 2], "leads": [-6]},
        lambda t: 1 - 5 * np.exp(-t / 4) + 4 * np.exp(-t / 2),
    ),
    "undamped": ({"num": [1], "den": [1, 0, 1]}, lambda t: 1 - np.cos(t)),
}


@pytest.mark.parametrize("delay", [0, 0.3, 1, 2.5, 2.999, 3.0000001, 8.1])
@pytest.mark.parametrize("kind", ANALYTIC)
def test_any_dead_time_gives_the_analytic_step_response(kind, delay):
    channel, response = ANALYTIC[kind]
    time, outputs = step({**channel, "delay": delay}, sample=0.7)
    assert_allclose(outputs, response(np.maximum(time - delay, 0)), rtol=1e-10, atol=1e-11)


@pytest.mark.parametrize(("delay", "first"), [(0, 1), (0.5, 1), (1, 1), (1.5, 2), (3, 3)])
def test_a_pure_gain_shows_at_the_first_later_sample_after_its_dead_time(delay, first):
    time, outputs = step({"gain": 3, "delay": delay}, 6)
    assert_allclose(outputs, 3.0 * (time >= first))


def test_a_lead_lag_jumps_and_then_decays():
    time, outputs = step({"gain": 1, "lags": [4], "leads": [8], "delay": 1.5})
    assert_allclose(outputs, (time > 1.5) * (1 + np.exp(-(time - 1.5) / 4)), atol=1e-12)


def test_every_channel_keeps_its_gain_and_its_poles():
    gains, lags = [[1e-10, 3.0], [1e6, -2.0]], [[[1e-3, 5], [1e5]], [[1e5, 1e-3], [2.0]]]
    channels = {
        f"y{i}": {f"u{j}": {"gain": gains[i][j], "lags": lags[i][j], "delay": 1.2} for j in (0, 1)}
        for i in (0, 1)
    }
    system = model_of(channels, {"u0": {}, "u1": {}}, {"y0": {}, "y1": {}}).discrete()
    assert_allclose(system.dense().response(1.0).real, gains, rtol=1e-7)
    slow = np.sort(system.poles.real)[-4:]
    assert_allclose(-1 / np.log(slow), [2, 5, 1e5, 1e5], rtol=1e-7)


@pytest.mark.parametrize("den", [[1, 0], [5, -1], [1, 0, 0]])
@pytest.mark.parametrize(("gains", "copies"), [([[1, 2], [3, 6]], 1), ([[1, 2], [3, 1e6]], 2)])
def test_channels_that_share_a_persistent_mode_get_no_hidden_copy_of_it(den, gains, copies):
    channels = {
        f"y{i}": {f"u{j}": {"num": [gains[i][j]], "den": den, "delay": 1.5 * j} for j in (0, 1)}
        for i in (0, 1)
    }
    system = model_of(channels, {"u0": {}, "u1": {}}, {"y0": {}, "y1": {}}).discrete()
    assert np.sum(np.abs(system.poles) > 0.999) == copies * (len(den) - 1)
    for i, j in np.ndindex(2, 2):
        alone = step(channels[f"y{i}"][f"u{j}"], 15)[1][1:]
        assert_allclose(system.step_response(15)[:, i, j], alone, rtol=1e-8, atol=1e-8)


def test_the_three_kinds_agree_at_any_period():
    signals = plants.Signals(inputs={"u": {}}, outputs={"y": {}})
    steps = 2 * (1 - np.exp(-np.arange(1, 61) / 5))
    pole = np.exp(-1 / 5)
    for dynamics in (
        plants.Transfer(channels={"y": {"u": plants.Channel(gain=2, lags=[5])}}),
        plants.StateSpace(A=-0.2, B=0.4, C=1),
        plants.StateSpace(A=pole, B=2 * (1 - pole), C=1, discrete=True),
        plants.Fir(channels={"y": {"u": {"step": steps}}}),
        plants.Fir(channels={"y": {"u": {"impulse": np.diff(steps, prepend=0)}}}),
    ):
        model = plants.Model(signals, dynamics, sample=1)
        assert_allclose(model.discrete().step_response(60).ravel(), steps)
        assert_allclose(model.discrete(7).step_response(8).ravel(), steps[6::7])


def test_python_control_systems_go_in_and_come_out():
    signals = plants.Signals(inputs={"a": {}, "b": {}}, outputs={"y": {}})
    given = control.tf([[[1], [2, 1]]], [[[3, 1], [4, 5, 1]]], inputs=["b", "a"])
    out = plants.Model(signals, given, sample=0.5).to_control()
    assert (out.input_labels, out.output_labels, out.dt) == (["a", "b"], ["y"], 0.5)
    z = np.exp(0.3j)
    expected = [control.c2d(given[0, j], 0.5)(z) for j in (1, 0)]
    assert_allclose(out(z)[0], expected)
    assert_allclose(plants.Model(signals, out, sample=0.5).to_control()(z), out(z))
    discrete = control.tf([[[1], [2]]], [[[1, -0.5], [1, -0.2, 0]]], 0.5)
    assert_allclose(plants.Model(signals, discrete, sample=0.5).to_control()(z), discrete(z))
    with pytest.raises(ValueError, match="sample time"):
        plants.Model(signals, out, sample=1)


def test_real_parameters_add_their_changes():
    signals = plants.Signals(inputs={"u": {}}, outputs={"y": {}})
    channel = {"y": {"u": {"num": [4], "den": [10, 2], "delay": 2}}}
    uncertainty = {
        "a": {"gains": {"y": {"u": 0.5}}},
        "b": {"gains": {"y": {"u": 0.25}}, "delays": {"y": {"u": 1}}},
    }
    model = plants.Model(
        signals, plants.Transfer(channels=channel), sample=1, uncertainty=uncertainty
    )
    expected = step({"gain": 2 - 0.5 + 0.125, "lags": [5], "delay": 2.5})[1][1:]
    assert_allclose(model.at({"a": -1, "b": 0.5}).discrete().step_response(40).ravel(), expected)


@pytest.mark.parametrize(
    ("dynamics", "change", "gain"),
    [
        (plants.Fir(channels={"y": {"u": {"impulse": [1, 1]}}}), {"gains": {"y": {"u": 1}}}, 1),
        (
            plants.Fir(channels={"y": {"u": {"step": [1, 2]}}}),
            {"impulse": {"y": {"u": [0, 0, 3]}}},
            -1,
        ),
        (plants.StateSpace(A=-1, B=1, C=2), {"C": 0.5, "A": 1}, 0.75),
    ],
)
def test_each_kind_of_model_can_be_uncertain(dynamics, change, gain):
    signals = plants.Signals(inputs={"u": {}}, outputs={"y": {}})
    model = plants.Model(signals, dynamics, sample=1, uncertainty={"p": change})
    assert model.at({"p": -1}).discrete().dense().response(1.0) == pytest.approx(gain)


def test_noise_has_its_size_and_follows_the_name_and_the_seed():
    def readings(outputs, seed):
        plant = model_of({}, {"u": {}}, outputs).plant(seed=seed)
        taken = []
        for _ in range(3000):
            taken.append(plant.measure())
            plant.step([0])
        return dict(zip(outputs, np.transpose(taken), strict=True))

    a, b = {"nominal": 5, "noise": 0.1}, {"noise": 2}
    first, swapped = readings({"a": a, "b": b}, 1), readings({"b": b, "a": a}, 1)
    assert_allclose([first["a"].mean(), first["a"].std(), first["b"].std()], [5, 0.1, 2], rtol=0.05)
    assert abs(np.corrcoef(first["a"], first["b"])[0, 1]) < 0.06
    assert np.array_equal(first["a"], swapped["a"])
    assert not np.array_equal(first["a"], readings({"a": a}, 2)["a"])


def test_a_long_dead_time_hides_no_unstable_pole_and_no_integrator():
    def model(delay):
        unstable = {"gain": 2, "lags": [-1], "delay": delay}
        tank = {"gain": 3e-4, "integrator": True, "delay": delay}
        channels = {"y": {"u": unstable}, "z": {"w": tank}}
        return model_of(channels, {"u": {}, "w": {}}, {"y": {}, "z": {}})

    expected = np.diag([2 * (1 - np.exp(5)), 3e-4 * 5])
    assert_allclose(model(18).discrete().step_response(18 + 5)[-1], expected, rtol=1e-9)
    with pytest.raises(ValueError, match="within the dead time"):
        model(40)


@pytest.mark.parametrize("seed", range(40))
def test_shared_integrators_keep_their_gains_in_any_units(seed):
    rng = np.random.default_rng(seed)
    units = np.outer(*10.0 ** rng.integers(-5, 6, (2, 3)))
    gains, delays = rng.normal(size=(3, 3)) * (rng.random((3, 3)) < 0.7), rng.uniform(0, 8, (3, 3))
    channels = {f"y{i}": {} for i in range(3)}
    for i, j in np.argwhere(gains):
        ramp = {"gain": gains[i, j] * units[i, j], "integrator": True, "delay": delays[i, j]}
        channels[f"y{i}"][f"u{j}"] = ramp
    model = model_of(channels, {f"u{j}": {} for j in range(3)}, {y: {} for y in channels})
    assert_allclose(
        model.discrete().step_response(20)[-1] / units, gains * (20 - delays), atol=1e-8
    )


@pytest.mark.parametrize("seed", range(5))
def test_slopes_are_those_of_a_long_step_response_in_any_coordinates(seed):
    rng = np.random.default_rng(seed)
    T = rng.normal(size=(4, 4))
    A = T @ np.diag([1, 1, 0.5, -0.3]) @ np.linalg.inv(T)
    system = state_space_model(A, rng.normal(size=(4, 2)), rng.normal(size=(3, 4))).discrete()
    steps = system.step_response(80)
    assert system.slopes == pytest.approx(steps[-1] - steps[-2], rel=1e-6)
