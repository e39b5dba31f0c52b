import numpy as np
import pytest
from target_loops import static_loop, within_one

from mpcsim import sim
from mpcsim.controllers.analysis.cycling import predict_cycling


@pytest.mark.parametrize(("share", "multiplier"), [(1, -3), (0.6, -1.4), (0.4, -0.6)])
def test_example_1(share, multiplier):
    found = predict_cycling([[2]], [[-1.5]], share)
    assert (found.multiplier, found.largest_filter) == pytest.approx((multiplier, 0.5))
    assert found.settles == (share < 0.5)


def test_no_filter_mends_a_wrong_sign_and_none_is_needed_for_a_small_error():
    assert predict_cycling([[-1]], [[-2]]).largest_filter == 0
    assert predict_cycling([[-1]], [[0.5]]).largest_filter == np.inf
    with pytest.raises(ValueError, match="filter"):
        predict_cycling([[-1]], [[0.5]], 0)


@pytest.mark.parametrize("memory", [0, 0.3])
@pytest.mark.parametrize("seed", range(4))
def test_the_largest_filter_is_the_edge_of_the_recursion(seed, memory):
    rng = np.random.default_rng(seed)
    K, mismatch = -np.eye(3), 4 * np.eye(3) + rng.normal(size=(3, 3))
    P = memory * rng.uniform(-1, 1, (3, 3))
    edge = predict_cycling(K, mismatch, by_previous=P).largest_filter
    for share, grows in ((0.97 * edge, False), (1.03 * edge, True)):
        b, u = np.ones(3), np.ones(3)
        for _ in range(1000):
            b = b + share * (mismatch @ u - b)
            u = K @ b + P @ u
        assert (np.abs(u).max() > 1) == grows


def test_on_random_target_only_loops_the_prediction_agrees_with_simulation():
    outcomes, time = [], {"sample": 1, "duration": 100}
    for seed in range(40):
        rng = np.random.default_rng(seed)
        m, p = rng.integers(1, 4, 2)
        G = 2 * rng.normal(size=(p, m))
        inputs, outputs = within_one("u", m), within_one("y", p)
        costs = dict(zip(inputs, rng.normal(size=m), strict=True))
        plant, share = G * rng.uniform(0.7, 4, G.shape), rng.choice([0.5, 1])
        scenario = sim.load(static_loop(G, plant, inputs, outputs, costs, share, time=time))
        review = sim.check(scenario)
        (point,) = review.to_dict()["controllers"]["c"]["topics"]["cycling"]["points"]
        size = np.hypot(*point["plant"]["multiplier"].values())
        if abs(size - 1) > 0.1:
            last = sim.run(scenario).trajectories[list(inputs)].to_numpy()[-20:]
            settled = np.ptp(last, axis=0).max() < 1e-5
            # A loop that settles may still fail, if the upset that the review names makes it cycle.
            failed = review.to_dict()["controllers"]["c"]["topics"]["trials"]["failed"]
            if settled and failed:
                longer = {"time.duration": failed[0]["duration"], "events": failed[0]["events"]}
                replay = sim.run(sim.load(scenario, overrides=longer))
                beyond = replay.trajectories[failed[0]["signal"]].abs().iloc[-1] > 1.01
                cycles = replay.metrics["cycling"].all()
                assert beyond if failed[0]["fate"] == "runs_away" else cycles, seed
            assert review.passed == (settled and not failed), seed
            assert size < 1 or not settled, seed
            outcomes.append(settled)
    assert 10 < sum(outcomes) < len(outcomes) - 10
