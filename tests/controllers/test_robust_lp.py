import numpy as np
import pytest
from loops import qp, siso
from numpy.testing import assert_allclose
from scipy.optimize import linprog
from target_loops import channels, target_only, within_one

from mpcsim import sim
from mpcsim.controllers.targets.gain_set import GainSet
from mpcsim.controllers.targets.lp import RobustLp


def random_case(seed, blocks=None):
    rng = np.random.default_rng(seed)
    m, p = rng.integers(2, 4, 2)
    G, slopes = rng.normal(size=(p, m)), 0.3 * rng.normal(size=(2, p, m))
    inputs, outputs, cost = within_one("u", m), within_one("y", p), rng.normal(size=m)
    uncertainty = {f"p{k}": {"gains": channels(slopes[k], inputs, outputs)} for k in range(2)}
    costs = dict(zip(inputs, cost, strict=True))
    stack = target_only(G, inputs, outputs, costs, RobustLp, uncertainty | (blocks or {}))
    return rng, stack, G, slopes, cost


def test_example_1_settles_where_the_plain_lp_cycles():
    result = sim.run("siso-mismatch")
    assert result.metrics["cycling"].tolist() == [True, True, False, False]
    run = result.trajectories.query("controller == 'robust'")
    assert_allclose(run[["u", "y"]].iloc[-1], [-0.5, 1], atol=1e-6)
    assert run["y"].max() < 1 + 1e-6
    assert (run["status"] == "ok").all()


@pytest.mark.parametrize("seed", range(8))
def test_each_move_is_the_cheapest_that_is_safe_at_every_corner(seed):
    rng, stack, G, slopes, cost = random_case(seed)
    corners = np.vstack([G + a * slopes[0] + b * slopes[1] for a in (-1, 1) for b in (-1, 1)])
    plant, u = G + np.tensordot(rng.uniform(-1, 1, 2), slopes, 1), np.zeros(len(cost))
    for _ in range(8):
        y = plant @ u
        room = np.concatenate([np.tile(1 - y, 4), np.tile(1 + y, 4)])
        bounds = np.column_stack([-1 - u, 1 - u])
        best = u + linprog(cost, np.vstack([corners, -corners]), room, bounds=bounds).x
        u = stack.step(y)
        assert cost @ u == pytest.approx(cost @ best, abs=1e-6)
        assert np.abs(plant @ u).max() <= 1 + 1e-7


@pytest.mark.parametrize("structure", ["diagonal", "full", "repeated_real"])
@pytest.mark.parametrize("seed", range(3))
def test_the_bound_holds_for_parameters_and_blocks_together(seed, structure):
    blocks = {
        at: {"at": at, "weight": {"num": [1, 0.2], "den": [1, 1]}, "structure": structure}
        for at in ("inputs", "outputs")
    }
    rng, stack, G, slopes, _ = random_case(seed, blocks)
    W, D = GainSet(stack.parts.design, G).error_bound()

    def factor(size):
        signs = np.diag(rng.choice([-1, 1], size))
        turn = np.linalg.qr(rng.normal(size=(size, size)))[0]
        delta = {"diagonal": signs, "full": turn}.get(structure, signs[0, 0] * np.eye(size))
        return np.eye(size) + 0.2 * delta

    shares = []
    for move in rng.normal(size=(300, G.shape[1])):
        varied = G + np.tensordot(rng.choice([-1, 1], 2), slopes, 1)
        error = (factor(len(G)) @ varied @ factor(len(move)) - G) @ move
        shares.append(np.abs(error) / (W @ np.abs(D @ move)))
    assert np.max(shares) <= 1 + 1e-9
    assert np.max(shares) > 0.5 or structure == "full"  # which is only bounded


def test_a_parameter_in_the_state_matrix_counts_with_its_curvature():
    model = {"type": "state_space", "A": [[0.5]], "B": [[0.5]], "C": [[1]], "discrete": True}
    controller = qp(target={"type": "robust_lp", "costs": {"u": -1}})
    sections = {"model": model, "uncertainty": {"pole": {"A": [[0.25]]}}}
    run = sim.run(siso(y={"max": 1}, controller=controller, **sections)).trajectories
    assert run["u.target"][0] == pytest.approx(0.5)  # the gain 0.5 / (1 - A) is at most 2
    assert run["y"].iloc[-1] == pytest.approx(1, abs=1e-4)


def test_a_broken_limit_is_mended_by_the_model_when_no_move_is_safe():
    uncertainty = {"sign": {"gains": {"y": {"u": 2}}}}
    stack = target_only([[1]], {"u": {}}, {"y": {"max": 1}}, {"u": -1}, RobustLp, uncertainty)
    assert stack.step([1.5]) == pytest.approx(-0.5)
    assert "1 above its max for the worst gain" in stack.events[0].message


def test_on_a_perfect_model_of_a_slow_plant_no_setpoint_is_given_up():
    data = sim.load("shell").data
    data |= {"plant": {"parameters": {}}, "events": data["events"][:1]}
    data["controllers"] = {name: data["controllers"][name] for name in ("qp", "robust-lp")}
    result = sim.run(data)
    run = result.trajectories.query("controller == 'robust-lp'")
    assert_allclose(run[["top_end.target", "side_end.target"]], 0, atol=1e-6)
    targets = run[["top_draw.target", "side_draw.target", "bottoms_duty.target"]]
    assert np.ptp(targets.iloc[-50:].to_numpy(), axis=0).max() < 1e-4
    plain, robust = result.metrics[["iae", "limit_violation"]].to_numpy()
    assert (robust < plain).all()


def near_a_limit(lag, period, **settings):
    """z = u has a setpoint of 0.9, and y = u a max of 1, with a gain from 0.1 to 1.9."""
    channel = {"u": {"gain": 1, "lags": [lag]}}
    target = {"type": "robust_lp", "period": period, **settings}
    controller = {"estimator": {"type": "bias"}, "target": target, "optimizer": {"type": "direct"}}
    return {
        "time": {"sample": 1, "duration": 300},
        "inputs": {"u": {"min": -5, "max": 5}},
        "outputs": {"y": {"max": 1}, "z": {"setpoint": 0.9}},
        "model": {"type": "transfer", "channels": {"y": channel, "z": channel}},
        "uncertainty": {"gain": {"gains": {"y": {"u": 0.9}}}},
        "controllers": {"c": controller},
    }


@pytest.mark.parametrize(
    ("period", "setpoints_first", "first", "said"),
    [(31, False, 1 / 1.9, []), (29, False, 1 / 1.9, []), (1, True, 0.9, ["note"])],
)
def test_safety_outranks_a_setpoint_unless_told_otherwise(period, setpoints_first, first, said):
    scenario = near_a_limit(10, period, setpoints_first=setpoints_first)
    run = sim.run(scenario).trajectories
    assert run["u.target"].iloc[[0, -1]].tolist() == pytest.approx([first, 0.9])
    assert run["status"][0] == "relaxed"
    findings = sim.check(scenario).findings
    assert findings["level"][findings["subject"].str.startswith("Robust limits")].tolist() == said


def test_a_target_that_waits_keeps_the_limit_at_the_cost_of_a_setpoint():
    run = sim.run(near_a_limit(1, 30) | {"plant": {"parameters": {"gain": 1}}}).trajectories
    assert run["y"].max() == pytest.approx(1, abs=1e-6)
    assert run["z"].iloc[-1] == pytest.approx(1 / 1.9)


def test_a_target_that_waits_mends_a_limit_for_the_weakest_gain():
    upset = {"events": [{"at": 200, "offset": {"y": 0.11}}]}
    run = sim.run(near_a_limit(1, 30) | upset).trajectories
    assert run["u.target"].iloc[200:].min() == pytest.approx(0.9 - 0.01 / 0.1)


def test_it_needs_an_uncertainty():
    with pytest.raises(sim.ScenarioError, match="Add uncertainty"):
        sim.load(siso(controller=qp(target={"type": "robust_lp"})))
