"""The FIR that is kept, on synthetic records: its ARX members, and when it replaces the forms."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from mpcsim.plants import fit_step_test
from mpcsim.plants.fitting.arx import arx_models
from mpcsim.plants.fitting.knowledge import Knowledge
from mpcsim.plants.fitting.record import make_record
from mpcsim.plants.fitting.validation import Validated, independent_readings, stacked_weights

# A ringing pair of states, with an input for each.
RINGING = signal.dlti([[0.9, 0.25], [-0.25, 0.9]], [[1, 0], [0.5, -1]], np.eye(2), np.zeros((2, 2)))


def ringing_problem(read):
    u = np.repeat(np.random.default_rng(0).choice([-0.5, 0.5], (60, 2)), 5, axis=0)
    u -= u[0]
    y, time = RINGING.output(u, None)[1], np.arange(300.0)
    record = make_record(time, {"a": u[:, 0], "b": u[:, 1]}, {})
    values = np.where(read(time), y[:, 0], np.nan)
    problem = Knowledge(None, None, (), {}, {}).problem("y", values, record, closed_loop=False)
    return replace(problem, companions=(y[:, 1],)), y


def test_arx_models_alone_and_joint_find_the_plant_across_a_gap():
    problem, y = ringing_problem(lambda time: (time < 100) | (time > 130))
    alone = list(arx_models(replace(problem, companions=())))
    joint = list(arx_models(problem))[len(alone) :]
    truth = np.array(RINGING.step(n=40)[1])[:, :, 0]
    for models in (alone, joint):
        best = min(models, key=lambda model: model.error)
        assert_allclose(best.steps()[0, :, 1:41], truth, atol=0.1)
        assert_allclose(best.curve, y[:, 0], atol=0.1)


def test_other_outputs_are_not_seen_where_this_one_is_held_out():
    problem, y = ringing_problem(lambda time: time < 200)
    spoilt = replace(problem, companions=(np.where(problem.used, y[:, 1], 5.0),))
    assert_array_equal(*([model.curve for model in arx_models(p)] for p in (problem, spoilt)))


def test_independent_readings_are_those_of_bartlett():
    values = signal.lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=20_000))
    # The sample autocorrelations of all lags add their own noise, as much again.
    expected = len(values) * (1 - 0.8**2) / (1 + 0.8**2) / 2
    assert independent_readings(values) == pytest.approx(expected, rel=0.1)


def test_stacking_weighs_independent_errors_by_their_precision_and_drops_a_worse_copy():
    errors = np.random.default_rng(0).normal(size=(2, 20_000)) * [[1], [2]]
    models = [Validated(None, None, each, each, None) for each in (*errors, 1.5 * errors[0])]
    assert_allclose(stacked_weights(models), [0.8, 0.2, 0], atol=0.01)


def two_heaters():
    """A test of three lags' length, of a plant that radiates."""
    u = np.zeros((300, 2))
    u[5:, 0], u[100:, 0], u[200:, 0] = 1.0, 0.05, 0.7
    u[50:, 1], u[150:, 1], u[250:, 1] = 0.5, 0.8, 0.1
    body, sensor, y = np.zeros(2), np.zeros(2), []
    for heat in u:
        y.append(sensor)
        sensor = sensor + (body - sensor) / 10
        body = body + (heat - 0.5 * body - 0.5 * body**2 + 0.3 * (body[::-1] - body)) / 80
    return u, np.array(y) + np.random.default_rng(0).normal(0, 0.001, u.shape)


def test_forms_that_fail_their_forecast_give_way_to_the_fir():
    u, y = two_heaters()
    time, inputs = np.arange(300), {"a": u[:, 0], "b": u[:, 1]}
    outputs = {"y": np.where(time < 200, y[:, 0], np.nan)}
    kept, forms = (
        fit_step_test(time, inputs, outputs, model=kind).outputs["y"] for kind in (None, "transfer")
    )
    assert all(channel.is_fir for channel in kept.channels.values())
    errors = [np.linalg.norm((each.fitted - y[:, 0])[200:]) for each in (kept, forms)]
    assert errors[0] < errors[1]
    # The step responses are the model that was simulated.
    simulated = kept.nominal + kept.transient
    for name, channel in kept.channels.items():
        step = np.interp(time, channel.step.times, channel.step.values)
        simulated += np.convolve(np.diff(inputs[name], prepend=0), step)[:300]
    assert_allclose(simulated, kept.fitted, atol=0.01)


def test_an_integrator_stays_one_though_a_disturbance_spoils_its_forecast():
    rng, time = np.random.default_rng(1), np.arange(200)
    u = np.repeat([0, 1, -1, 0.5, -1, 1, 0, -0.5], 25)
    upset = signal.lfilter([1], np.poly([0.97, 0.97]), rng.normal(0, 0.02, 200))
    y = np.cumsum(np.append(0, u[:-1])) + upset + rng.normal(0, 0.1, 200)
    channel = fit_step_test(time, {"u": u}, {"y": y}).outputs["y"].channels["u"]
    assert channel.integrator
    assert abs(channel.gain - 1) < channel.gain_margin < 0.5
