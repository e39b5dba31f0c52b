"""Structured models and their dense forms are the same models."""

import itertools
import tracemalloc

import control
import numpy as np
import pytest
from loops import qp, rows, siso, transfer
from numpy.testing import assert_allclose
from units import as_state_space, random_channels, random_unit

from mpcsim import plants, sim
from mpcsim.controllers import poles
from mpcsim.controllers.robustness.loop import nominal_loop
from mpcsim.plants.directions import output_directions
from mpcsim.sim.review.subject import Subject

KINDS = ["transfer", "fir"]
FORMS = list(itertools.product(KINDS, ["bias", "kalman"], [False, True], [False, True]))


def treat_as_large(patch):
    """Send small models down the paths of large ones."""
    patch.setattr("mpcsim.plants.matrices._SMALL", 0)
    patch.setattr("mpcsim.plants.matrices._FULL", 0.5)
    patch.setattr("mpcsim.plants.responses._SMALL_TABLE", 0)
    patch.setattr("mpcsim.controllers.estimators.kalman._SMALL", 0)
    patch.setattr("mpcsim.controllers.estimators.kalman.MAX_DENSE_STATES", 0)
    patch.setattr("mpcsim.controllers.law._SMALL", 0)


@pytest.mark.parametrize("seed", range(len(FORMS)))
def test_structured_and_dense_forms_give_the_same_run(seed):
    kind, estimator, has_target, has_gaps = FORMS[seed]
    target = {"type": "lp", "costs": {"u0": 1}} if has_target else None
    controller = qp(
        25,
        moves=[1, 2, 4],
        move_weights=1,
        softness=0.1,
        estimator={"type": estimator},
        target=target,
    )
    scenario = random_unit(seed, 1 + seed % 3, 2 + seed % 5 % 4, controller, kind)
    if has_gaps:
        scenario["outputs"]["y0"] |= {"delay": 2}
        scenario["outputs"]["y1"] |= {"period": 3}
    loaded = sim.load(scenario)
    model, plant = map(as_state_space, (loaded.model.discrete(), loaded.truth.dynamics.system))
    dense = rows(scenario | {"model": model, "plant": plant, "uncertainty": {}})
    with pytest.MonkeyPatch.context() as patch:
        treat_as_large(patch)
        structured = rows(scenario)
    names = loaded.spec.uy.names
    assert_allclose(structured[names], dense[names], rtol=0, atol=1e-8)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(13))
def test_a_large_model_answers_as_its_dense_matrices_do(seed, kind):
    rng = np.random.default_rng(seed)
    signals = plants.Signals(
        inputs={"u0": {}, "u1": {}}, disturbances={"d": {}}, outputs={f"y{i}": {} for i in range(3)}
    )
    dynamics = {"transfer": plants.Transfer, "fir": plants.Fir}[kind]
    with pytest.MonkeyPatch.context() as patch:
        treat_as_large(patch)
        system = dynamics(channels=random_channels(rng, 2, 3, kind)).discretise(signals, 1.0)
        free, response = system.free_response(47), system.frequency_response(2)
        steps, rest, slower = system.step_response(47), system.equilibria, system.every(3).dense()
    matrices, x, z = system.dense(), rng.normal(size=system.states), np.exp(0.3j)
    A, B, C = matrices.A, matrices.B, matrices.C
    table = np.array([C @ np.linalg.matrix_power(A, k) for k in range(48)])
    weights = rng.normal(size=(2, 47, 3))
    assert_allclose(free(x), table[1:] @ x, atol=1e-11)
    assert_allclose(free.state_gain(weights), np.tensordot(weights, table[1:]), atol=1e-11)
    assert_allclose(steps, np.cumsum(table[:-1] @ B, axis=0), atol=1e-11)
    assert_allclose(response(z), control.ss(A, B, C, 0, 1)(z)[:, :2], atol=1e-11)
    assert_allclose(slower.B, B + A @ B + A @ A @ B, atol=1e-12)
    assert_allclose(rest.rates @ A, rest.rates, atol=1e-11)
    balanced = B @ np.linalg.svd(rest.rates @ B)[2][-1][:, None]
    assert_allclose(A @ rest.settle(balanced) + balanced, rest.settle(balanced), atol=1e-10)


@pytest.mark.parametrize("estimator", ["bias", "kalman"])
@pytest.mark.parametrize("kind", ["transfer", "fir"])
def test_mu_and_the_slowest_pole_of_a_large_loop_are_those_of_its_dense_form(
    kind, estimator, monkeypatch
):
    controller = qp(
        30, moves=5, move_weights=2, estimator={"type": estimator}, target={"type": "lp"}
    )
    scenario = random_unit(5, 4, 4, controller, kind, longest=12)

    def loop():
        loaded = sim.load(scenario)
        found = nominal_loop(loaded.stacks["c"].parts, loaded.timeline.setpoint.first_values())
        return [found.loop.matrix(w) for w in (0, 1e-4, 0.05, 1, np.pi)], found.poles

    expected, all_poles = loop()
    treat_as_large(monkeypatch)
    monkeypatch.setattr(poles, "_SMALL", 0)
    matrices, slowest = loop()
    assert_allclose(matrices, expected, rtol=1e-6, atol=1e-8)
    assert all_poles.are_all
    assert not slowest.are_all
    assert abs(slowest.slowest) == pytest.approx(abs(all_poles.slowest), rel=1e-6)


@pytest.mark.parametrize("estimator", ["bias", "kalman"])
def test_a_model_of_thousands_of_states_runs_without_a_square_matrix(estimator):
    controller = qp(
        60, moves=3, move_weights=5, estimator={"type": estimator}, target={"type": "lp"}
    )
    scenario = random_unit(1, 5, 6, controller, duration=12)
    scenario["model"]["channels"]["y3"]["d"] = {"gain": 1, "lags": [3], "delay": 3100}
    tracemalloc.start()
    try:
        run = rows(scenario)
        assert tracemalloc.get_traced_memory()[1] < 3100**2 * 8 / 2
    finally:
        tracemalloc.stop()
    assert set(run["status"]) == {"ok"}


@pytest.mark.parametrize(
    ("part", "said"),
    [
        ({"estimator": {"type": "reduced_order"}}, "estimator: .*dense.*Use kalman or bias"),
        ({"optimizer": {"type": "peak", "horizon": 5}}, "optimizer: .*dense.*Use the qp"),
        ({"optimizer": qp(terminal="riccati")["optimizer"]}, "terminal: .*dense"),
    ],
)
def test_a_part_that_needs_dense_matrices_names_the_alternative(part, said):
    controller = qp(estimator={"type": "bias"}) | part
    with pytest.raises(sim.ScenarioError, match=said):
        sim.load(siso({"gain": 1, "lags": [4], "delay": 3000}, controller=controller))


def fir(**channel):
    return {"type": "fir", "channels": {"y": {"u": channel}}}


def fir_response(sample, period, steps, **channel):
    scenario = siso(
        model=fir(**channel),
        sample=sample,
        duration=sample,
        uncertainty={"p": {"gains": {"y": {"u": 1}}}},
    )
    model = sim.load(scenario).model
    return [each.step_response(steps, period).ravel() for each in (model, model.at({"p": 1}))]


@pytest.mark.parametrize("period", [0.5, 1, 3.5])
@pytest.mark.parametrize("interval", [None, 0.2, 0.5, 2])
@pytest.mark.parametrize("ramp", [False, True])
def test_an_fir_is_straight_between_its_coefficients_and_a_ramp_goes_on(ramp, interval, period):
    step, spacing, time = [0, 1, 4, 5], interval or 0.5, period * np.arange(1, 31)
    expected = np.interp(time, spacing * np.arange(5), [0, *step])
    expected += ramp * np.maximum(time / spacing - 4, 0)
    nominal, raised = fir_response(0.5, period, 30, step=step, ramp=ramp, interval=interval)
    assert_allclose(nominal, expected, atol=1e-12)
    gain = 1 / spacing if ramp else 5  # of a ramp, the slope in a unit of time
    assert_allclose(raised, expected * (gain + 1) / gain, atol=1e-12)


def test_a_ramp_that_ends_flat_is_refused():
    with pytest.raises(sim.ScenarioError, match=r"ramp: .*last slope"):
        sim.load(siso(model=fir(step=[1, 2, 2], ramp=True)))


@pytest.mark.parametrize("sensor", [{}, {"delay": 6}, {"period": 8}, {"period": 4, "delay": 8}])
@pytest.mark.parametrize("target", [None, {"type": "lp"}])
@pytest.mark.parametrize("kind", ["transfer", "fir"])
def test_the_bias_update_leaves_no_offset_on_a_level(kind, target, sensor):
    level = {"gain": 0.1, "integrator": True, "lags": [3], "delay": 2}
    load = {"gain": -0.05, "integrator": True}
    model = transfer({"y": {"u": level}})
    if kind == "fir":
        model = fir(step=[0, 0, 0.02, 0.06, 0.13, 0.22, 0.32], ramp=True)
    scenario = siso(
        y={"setpoint": 1, **sensor},
        disturbances={"load": {}},
        model=model,
        plant=transfer({"y": {"u": level | {"gain": 0.12}, "load": load}}),
        controller=qp(40, move_weights=5, estimator={"type": "bias"}, target=target),
        events=[{"at": 50, "disturbance": {"load": 1.2}}],
        duration=1400,
    )
    result = sim.run(scenario)
    assert_allclose(result.trajectories[["u", "y"]].iloc[-1], [0.5, 1], atol=1e-6)
    assert "warning" not in set(result.events["kind"])


@pytest.mark.parametrize("delay", [0, 3])
def test_the_bias_update_of_a_level_is_an_alpha_beta_filter(delay):
    estimator = {"type": "bias", "filter": 0.6, "rotation": 0.25}
    controller = qp(estimator=estimator, output_weights=0)
    scenario = siso({"gain": 3, "integrator": True}, y={"delay": delay}, controller=controller)
    stack, level, slope = sim.load(scenario).stacks["c"], 0.0, 0.0
    for reading in np.random.default_rng(0).normal(size=20):
        assert stack.step([reading]) == 0
        error = reading - level
        level, slope = level + 0.6 * error, slope + 0.15 * error
        augmented, estimate = stack.parts.estimator.augmented, stack.state.now.estimate
        expected = level + slope * (delay + np.arange(1, 4))
        assert_allclose(augmented.free_response(3)(estimate).ravel(), expected)
        level += slope


def test_a_robust_peak_plan_knows_the_uncertain_slope_of_a_ramp():
    uncertainty = {"p": {"gains": {"y": {"u": 0.1}}}, "q": {"impulse": {"y": {"u": [0.3]}}}}
    model = sim.load(siso(model=fir(step=[0, 1, 1.5], ramp=True), uncertainty=uncertainty)).model
    responses = output_directions(model, 2.0).step_response(9)
    member = model.at({"p": 0.7, "q": -1}).step_response(9, 2.0)
    assert_allclose(np.tensordot([1, 0.7, -1], responses, (0, 1)), member, atol=1e-12)


@pytest.mark.parametrize("seed", range(6))
def test_the_slowest_pole_of_a_large_loop_is_found_with_a_wrong_plant(seed, monkeypatch):
    controller = qp(30, moves=5, move_weights=[0.01, 2, 30][seed % 3], estimator={"type": "bias"})
    scenario = random_unit(seed, 4, 6, controller, longest=10)
    scenario |= {"plant": {"parameters": {"p": [-5.2, 8][seed % 2]}}, "events": []}

    def largest():
        (modes,) = Subject(sim.load(scenario), "c").modes.values()
        return abs(modes.free.slowest)

    expected = largest()
    monkeypatch.setattr(poles, "_SMALL", 0)
    assert largest() == pytest.approx(expected, rel=1e-5)


def test_an_fir_level_does_not_jump_when_its_gain_changes():
    scenario = siso(
        model=fir(step=np.maximum(np.arange(1, 31) - 2, 0) / 10, ramp=True),
        uncertainty={"p": {"gains": {"y": {"u": 0.05}}}},
        events=[{"at": 0, "manual": {"u": 1}}, {"at": 50, "parameters": {"p": 1}}],
    )
    assert_allclose(rows(scenario)["y"].loc[49:52], [4.7, 4.8, 4.95, 5.1])


def two_tanks(events, **z):
    tank = {"gain": 0.1, "integrator": True}
    return siso(
        u={"min": -9, "max": 9},
        disturbances={"load": {}},
        outputs={"y": {"setpoint": 0}, "z": z},
        model=transfer({"y": {"u": tank, "load": tank}, "z": {"u": tank}}),
        controller=qp(estimator={"type": "bias"}, target={"type": "lp"}),
        events=[*events, {"at": 20, "disturbance": {"load": 3}}],
        duration=300,
    )


def test_a_level_that_is_out_of_service_need_not_balance():
    run = rows(two_tanks([{"at": 0, "service": {"z": False}}]))
    assert_allclose(run[["u", "u.target", "y"]].iloc[-1], [-3, -3, 0], atol=1e-6)
    assert set(run["status"]) == {"ok"}


def test_the_review_warns_of_levels_that_no_input_can_balance():
    assert rows(two_tanks([]))["status"].iloc[-1] == "relaxed"
    warnings = sim.check(two_tanks([])).findings.query("level == 'warn'")["text"]
    assert warnings.str.contains("can stop .* from ramping").any()


def test_a_bias_update_warns_of_a_level_without_a_sensor():
    scenario = two_tanks([], measured=False)
    del scenario["model"]["channels"]["y"]["load"]  # so that the tanks share one integrator
    assert sim.run(scenario).events["message"].str.contains("z is a ramp with no sensor").any()
    assert "Measure it." in set(sim.check(scenario).findings["remedy"])
