import numpy as np
import pytest
from estimator_cases import CHANNELS
from loops import qp, random_system, rows, siso, state_space_model, transfer
from numpy.testing import assert_allclose
from scipy import linalg

from mpcsim import controllers, sim
from mpcsim.controllers.solvers.riccati import solve_riccati


@pytest.mark.parametrize("target", [None, {"type": "lp"}])
@pytest.mark.parametrize("place", [None, "inputs", "outputs", "modelled"])
@pytest.mark.parametrize("kind", CHANNELS)
def test_the_kalman_filter_leaves_no_offset(kind, place, target):
    channel = CHANNELS[kind]
    scenario = siso(
        disturbances={"load": {}},
        model=transfer({"y": {"u": channel, "load": channel}}),
        uncertainty={"p": {"gains": {"y": {"u": 0.01}}}},
        plant={"parameters": {"p": 1}},
        controller=qp(
            40,
            move_weights=1,
            input_weights=0.1 if target else 0,
            estimator={"type": "kalman", "disturbances": place},
            target=target,
        ),
        events=[{"at": 50, "disturbance": {"load": 0.3}}, {"at": 100, "offset": {"y": 0.5}}],
        duration=400,
    )
    assert rows(scenario)["y"].iloc[-1] == pytest.approx(1, abs=1e-6)


def test_a_reactor_with_a_level_has_no_offset_after_an_unmodelled_load():
    A = [[0.2681, -0.00338, -0.00728], [9.703, 0.3279, -25.44], [0, 0, 1]]
    B = [[-0.00537, 0.1655, 0], [1.297, 97.91, 0], [0, -6.637, 0]]
    model = {"type": "state_space", "discrete": True, "A": A, "B": B, "C": np.eye(3)}
    loaded = np.array(B) + np.outer([-0.1175, 69.74, 6.637], [0, 0, 1])
    scenario = siso(
        inputs={"coolant": {"min": -15, "max": 15}, "flow": {"min": -0.05, "max": 0.05}},
        disturbances={"feed": {}},
        outputs={"c": {"setpoint": 0}, "T": {}, "h": {"setpoint": 0}},
        model=model,
        plant={**model, "B": loaded},
        controller=qp(
            target={"type": "lp"},
            output_weights={"c": 1, "h": 1},
            move_weights={"coolant": 1e-4, "flow": 50},
        ),
        events=[{"at": 10, "disturbance": {"feed": 0.01}}],
        duration=300,
    )
    assert_allclose(rows(scenario).iloc[-1][["c", "h", "flow"]].tolist(), [0, 0, 0.01], atol=1e-7)


@pytest.mark.parametrize("share", [1.0, 0.3])
def test_the_bias_filter_takes_its_share_each_period(share):
    controller = qp(1, estimator={"type": "bias", "filter": share}, move_weights=0)
    run = rows(
        siso(
            {"gain": 1},
            y={"setpoint": 0},
            controller=controller,
            events=[{"at": 0, "offset": {"y": 1}}],
        )
    )
    assert_allclose(run["y"].iloc[:8], (1 - share) ** np.arange(8), atol=1e-8)


@pytest.mark.parametrize("estimator", ["kalman", "bias"])
def test_an_unmeasured_output_is_controlled_through_the_model(estimator):
    scenario = siso(
        outputs={"seen": {}, "wanted": {"setpoint": 1, "measured": False}},
        model=transfer(
            {"seen": {"u": {"gain": 2, "lags": [10]}}, "wanted": {"u": {"gain": 3, "lags": [15]}}}
        ),
        controller=qp(estimator={"type": estimator}),
    )
    run = rows(scenario)
    assert run["wanted"].iloc[-1] == pytest.approx(1)
    assert run["wanted.measured"].isna().all()


@pytest.mark.parametrize("estimator", ["kalman", "bias"])
def test_a_late_sensor_does_not_mislead_a_perfect_model(estimator):
    controller = qp(estimator={"type": estimator})
    late = rows(siso(y={"setpoint": 1, "delay": 7, "period": 3}, controller=controller))
    assert_allclose(late["u"], rows(siso(controller=controller))["u"], atol=1e-10)


@pytest.mark.parametrize("estimator", ["kalman", "bias"])
def test_a_slow_late_analyser_does_not_hold_up_a_fast_sensor(estimator):
    lag = {"gain": 1, "lags": [5]}

    def run(**analyser):
        return rows(
            siso(
                inputs={"a": {}, "b": {}},
                outputs={"fast": {"setpoint": 0}, "slow": {"setpoint": 0, **analyser}},
                model=transfer({"fast": {"a": lag}, "slow": {"b": lag}}),
                controller=qp(estimator={"type": estimator}),
                events=[{"at": 3, "offset": {"fast": 1, "slow": 1}}],
                duration=200,
            )
        )

    sparse = run(period=10, delay=15)
    assert_allclose(sparse["fast"], run()["fast"], atol=1e-9)
    assert sparse["b"].loc[:24].abs().max() < 1e-12
    assert sparse["slow"].iloc[-1] == pytest.approx(0, abs=1e-6)


def test_the_filter_is_the_textbook_one_when_readings_go_missing():
    rng = np.random.default_rng(0)
    A, B, C = random_system(rng, 3, 1, 2, 0.9)
    settings = controllers.Kalman(measurement_noise=0.3, input_noise=0.5, drift=0.1)
    model = state_space_model(A, B, C)
    stack = controllers.Stack(
        model, estimator=settings, optimizer=controllers.Qp(horizon=3, move_weights=1)
    )
    F, H = linalg.block_diag(A, np.eye(2)), np.hstack([C, np.eye(2)])
    Q, R = linalg.block_diag(0.25 * B @ B.T, 0.01 * np.eye(2)), 0.09 * np.eye(2)
    P, z = linalg.solve_discrete_are(F.T, H.T, Q, R), np.zeros(5)
    for k in range(250):
        y = np.where(rng.random(2) < 0.4 * (5 < k < 40), np.nan, rng.normal(size=2))
        u, seen = stack.step(y), ~np.isnan(y)
        gain = P @ H[seen].T @ np.linalg.inv(H[seen] @ P @ H[seen].T + R[np.ix_(seen, seen)])
        z, P = z + gain @ (y - H @ z)[seen], P - gain @ H[seen] @ P
        assert_allclose(
            stack.parts.estimator.augmented.outputs(stack.state.now.estimate), H @ z, atol=1e-7
        )
        z, P = F @ z + np.concatenate([B @ u, [0, 0]]), F @ P @ F.T + Q


@pytest.mark.parametrize("seed", range(10))
def test_doubling_agrees_with_scipy(seed):
    A, B, C = random_system(np.random.default_rng(seed), 8, 2, 2, 1.2)
    expected = linalg.solve_discrete_are(A, B, C.T @ C, np.eye(2))
    assert_allclose(solve_riccati(A, B @ B.T, C.T @ C), expected, rtol=1e-7)


@pytest.mark.parametrize("kind", ["integrating", "unstable"])
def test_a_persistent_mode_that_no_sensor_shows_is_refused(kind):
    with pytest.raises(sim.ScenarioError, match=r"estimator: .*no sensor shows"):
        sim.load(siso(CHANNELS[kind], y={"measured": False}))


@pytest.mark.parametrize(
    ("channel", "rotation"),
    [
        (CHANNELS["integrating"], 0),
        (CHANNELS["unstable"], 0.1),
        ({"num": 1, "den": [9, 0, 0]}, 0.1),
    ],
)
def test_a_bias_update_that_leaves_an_offset_comes_with_a_warning(channel, rotation):
    result = sim.run(siso(channel, controller=qp(estimator={"type": "bias", "rotation": rotation})))
    assert list(result.events["kind"]) == ["warning"]
