import copy
import pickle
from itertools import product

import numpy as np
import piqp
import pytest
from loops import qp, rows, siso, transfer
from numpy.testing import assert_allclose

from mpcsim import controllers, plants, sim
from mpcsim.controllers.law import linear_law

DOUBT = {"e": {"each": {"gain": 0.25, "lag": 0.2, "delay": 1.2}}}
CHANNEL = {"gain": 2, "lags": [10], "delay": 3.3}
HARSH = {"e/y/u/gain": 1, "e/y/u/lag": -1, "e/y/u/delay": 1}


def on_a_limit(kind="robust_qp", *, stack=None, channel=CHANNEL, y=None, **sections):
    """The setpoint lies beyond the limit of 1."""
    controller = qp(30, **{"type": kind, "moves": 6, "move_weights": 5} | (stack or {}))
    given = {"uncertainty": DOUBT, "plant": {"parameters": HARSH}, "duration": 60} | sections
    output = {"setpoint": 1.2, "max": 1} | (y or {})
    return siso(channel, u={"min": -3, "max": 3}, y=output, controller=controller, **given)


def synthetic_unit(seed, inputs, outputs, uncertainty=DOUBT, sizes=None, **output):
    """A model of first-order channels, and their gains, lags and dead times."""
    rng, shape = np.random.default_rng(seed), (outputs, inputs)
    gains = rng.choice([-1, 1], shape) * rng.uniform(0.5, 2, shape)
    stated = np.array([gains, rng.uniform(3, 8, shape), rng.uniform(1.3, 3, shape)])
    sizes = np.ones(inputs) if sizes is None else sizes
    channels = {
        f"y{i}": {
            f"u{j}": {"gain": gain / sizes[j], "lags": [lag], "delay": delay}
            for j, (gain, lag, delay) in enumerate(stated[:, i].T)
        }
        for i in range(outputs)
    }
    signals = plants.Signals(
        inputs={f"u{j}": {"min": -size, "max": size} for j, size in enumerate(sizes)},
        outputs={name: {"min": -0.3, "max": 0.3} | output for name in channels},
    )
    dynamics = plants.Transfer(channels=channels)
    return plants.Model(signals, dynamics, sample=1, uncertainty=uncertainty), stated


def step_responses(stated, values, steps):
    """At samples 0 to `steps`, by the textbook's formula, of the member of DOUBT at `values`."""
    gain, lag, delay = (
        np.reshape(
            [values.get(f"e/y{i}/u{j}/{key}", 0) for i, j in np.ndindex(stated.shape[1:])],
            stated.shape[1:],
        )
        for key in ("gain", "lag", "delay")
    )
    since = (np.arange(steps + 1)[:, None, None] - stated[2] - 1.2 * delay).clip(0)
    return stated[0] * (1 + 0.25 * gain) * -np.expm1(-since / stated[1] / (1 + 0.2 * lag))


def dmc_move(responses, past, reading, horizon, moves, softness):
    """Dynamic matrix control with a bias for each plant, and a slack for each row."""
    k, m = past.shape
    ahead, predictions = np.arange(horizon + 1)[:, None], []
    for S in responses:
        free = np.einsum("taij,aj->ti", S[k + ahead - np.arange(k)], past)
        forced = S[(ahead[1:] - np.arange(moves)).clip(0)].swapaxes(1, 2).reshape(-1, moves * m)
        predictions.append((forced, (free[1:] - free[0] + reading).ravel()))
    G, f = (np.concatenate(part) for part in zip(*predictions, strict=True))
    (forced, free), moved = predictions[0], G.any(axis=1)
    G, f, n = G[moved], f[moved], moves * m
    slacks = np.eye(len(G))[:, : len(G) * (softness > 0)]
    P = np.eye(n + slacks.shape[1]) / (softness * len(responses) or 1)
    P[:n, :n] = forced.T @ forced + 2 * np.eye(n)
    c = np.pad(forced.T @ (free - 0.4), (0, slacks.shape[1]))
    inputs, held = np.kron(np.tri(moves), np.eye(m)), np.tile(past.sum(axis=0), moves)
    A = np.vstack([np.hstack([G, slacks]), np.pad(inputs, ((0, 0), (0, slacks.shape[1])))])
    solver = piqp.DenseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-11
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 0
    lower, upper = np.r_[-0.3 - f, -1 - held], np.r_[0.3 - f, 1 - held]
    solver.setup(np.asfortranarray(P), c, None, None, np.asfortranarray(A), lower, upper)
    assert solver.solve() == piqp.PIQP_SOLVED
    return solver.result.x[:m]


@pytest.mark.parametrize(("softness", "horizon", "corners"), [(0, 25, 8), (0.05, 12, 3)])
@pytest.mark.parametrize("as_if_large", [False, True])
def test_the_moves_equal_an_independent_solve(as_if_large, softness, horizon, corners, monkeypatch):
    if as_if_large:
        for name in (
            "qp.optimizer._SMALL_TABLE",
            "qp.convolution.WORTH_STORING",
            "qp.planner._FEW_ROWS",
            "robust_qp.prediction.WORTH_STORING",
            "robust_qp.forecast._SMALL_TABLE",
        ):
            monkeypatch.setattr(f"mpcsim.controllers.optimizers.{name}", 0)
    model, stated = synthetic_unit(1, 2, 2, setpoint=0.4)
    settings = {"horizon": horizon, "moves": 4, "move_weights": 2, "softness": softness}
    optimizer = controllers.RobustQp(corners=corners, **settings)
    stack = controllers.Stack(model, optimizer=optimizer, estimator=controllers.Bias())
    members = [{}, *(plant.parameters for plant in optimizer.plants(model))]
    responses = [step_responses(stated, values, horizon + 10) for values in members]
    plant, past, gaps = model.at({"e": 0.3}).plant(), np.zeros((0, 2)), []
    for _ in range(10):
        reading = plant.measure()
        plant.step(inputs := stack.step(reading))
        move = inputs - past.sum(axis=0)
        assert_allclose(move, dmc_move(responses, past, reading, horizon, 4, softness), atol=1e-6)
        gaps.append(move - dmc_move(responses[:1], past, reading, horizon, 4, softness))
        past = np.vstack([past, move])
    assert np.abs(gaps).max() > 1e-3  # so the corners had a say


class HalfBias:
    def __init__(self):
        self.bias = 0.0

    def correct(self, now):
        self.bias += 0.5 * np.tanh(now.readings - now.outputs)
        return self.bias


MATRICES = {"type": "state_space", "A": [[-0.1, 0.2], [0, -0.3]], "B": [[0], [1]], "C": [[1, 0]]}
WITH_LOAD = {
    "disturbances": {"d": {"measured": True}},
    "model": transfer({"y": {"u": CHANNEL, "d": {"gain": 1, "lags": [8], "delay": 7}}}),
    "uncertainty": {"load": {"gains": {"y": {"d": 0.5}}, "delays": {"y": {"d": -1.5}}}},
    "plant": {"parameters": {"load": 1}},
    "events": [{"at": 30, "disturbance": {"d": 0.5}}],
}
GUARANTEED = {
    "kalman": {},
    "filtered bias": {"stack": {"estimator": {"type": "bias", "filter": 0.3}}},
    "reduced order": {
        "stack": {"estimator": {"type": "reduced_order", "order": 1, "max_iterations": 5}}
    },
    "own estimator": {"stack": {"estimator": controllers.PythonEstimator(estimator=HalfBias)}},
    "long period": {"stack": {"period": 2}},
    "target": {"stack": {"target": {"type": "lp"}, "terminal": "riccati"}},
    "missing readings": {
        "events": [{"at": 6, "sensor": {"y": "missing"}}, {"at": 14, "sensor": {"y": "ok"}}]
    },
    "slow and late sensor": {"y": {"period": 3, "delay": 2}},
    "level": {
        "channel": {"gain": 0.1, "lags": [3], "delay": 3.3, "integrator": True},
        "plant": {"parameters": {"e": 1}},
        "duration": 100,
    },
    "measured load": WITH_LOAD,
    "previewed load": WITH_LOAD | {"stack": {"preview": True}},
    "A": {
        "model": MATRICES,
        "uncertainty": {"a": {"A": [[0.05, 0], [0, 0.1]]}},
        "plant": {"parameters": {"a": 1}},
    },
    "weighted block": {
        "uncertainty": {"valve": {"at": "inputs", "weight": {"num": [1, 0.3], "den": [2, 1]}}},
        "plant": {"blocks": {"valve": {"D": [[1]]}}},
    },
    "gains between the corners": {
        "uncertainty": {"e": {"each": {"gain": 0.5}}},
        "plant": {"parameters": {"e": 0.6}},
    },
    "limit from an event": {"y": {"max": None}, "events": [{"at": 1, "limits": {"y": {"max": 1}}}]},
}


@pytest.mark.parametrize("case", GUARANTEED)
def test_a_corner_keeps_the_limit_that_qp_passes(case):
    given = GUARANTEED[case]
    nominal, robust = (rows(on_a_limit(kind, **given)) for kind in ("qp", "robust_qp"))
    y = robust["y"].to_numpy()[:: given.get("stack", {}).get("period", 1)]
    assert nominal["y"].max() > 1.01
    assert 0.97 < y.max() < 1 + 1e-7
    assert "fallback" not in set(robust["status"])


@pytest.mark.parametrize("integrator", [False, True])
def test_it_rests_on_the_limit_after_an_unmeasured_load(integrator):
    channel = CHANNEL | {"gain": 0.1 if integrator else 2, "integrator": integrator}
    scenario = on_a_limit(
        stack={"estimator": {"type": "bias", "filter": 0.5}},
        disturbances={"d": {}},
        model=transfer({"y": {"u": channel, "d": channel}}),
        plant={"parameters": {"e": 0.4}},
        events=[{"at": 40, "disturbance": {"d": 0.2}}],
        duration=400,
    )
    assert_allclose(rows(scenario)["y"].iloc[-20:], 1, atol=1e-5)


def test_the_plants_share_the_price_of_a_soft_limit():
    doubt = {"e": {"each": {"gain": 0.25, "lag": 0.2}}}
    soft = {"uncertainty": doubt, "plant": {"parameters": {"e": 1}}, "duration": 250}
    soft["stack"] = {"softness": 0.1}
    nominal, robust = (rows(on_a_limit(kind, **soft))["y"] for kind in ("qp", "robust_qp"))
    # The error of 0.2 splits as the prices do. Five times the price would leave 0.004.
    assert_allclose([nominal.iloc[-1], robust.iloc[-1]], 1 + 0.2 * 0.1 / 1.1, atol=1e-3)
    assert robust.max() < nominal.max()


@pytest.mark.parametrize("limit", [None, 50])
def test_away_from_its_limits_it_is_qp_and_has_its_law(limit):
    pair = [sim.load(on_a_limit(kind, y={"max": limit})) for kind in ("qp", "robust_qp")]
    assert_allclose(*(rows(each)["u"] for each in pair), atol=1e-10)
    laws = (linear_law(each.stacks["c"].parts, each.stacks["c"].goals, None) for each in pair)
    assert_allclose(*(law.frequency_response()(0.9j) for law in laws), atol=1e-10)


def test_the_range_of_a_plan_is_that_of_the_corners_under_its_inputs():
    scenario = sim.load(on_a_limit(duration=1))
    plan, outputs = sim.run(scenario).plan("c", 0), []
    for corner in [{}, *chosen(scenario.model, 8)]:
        steps = scenario.model.at(corner).step_response(30).ravel()
        outputs.append(np.convolve(steps, np.diff(plan["u"], prepend=0))[:30])
    assert_allclose(plan["y.lowest"][1:], np.min(outputs, axis=0), atol=1e-9)
    assert_allclose(plan["y.highest"][1:], np.max(outputs, axis=0), atol=1e-9)
    assert plan["y.highest"].max() == pytest.approx(1)


def test_a_limit_that_only_a_corner_passes_is_reported():
    narrow = {"min": 0.95, "max": 1}
    result = sim.run(on_a_limit(y=narrow, plant={}, duration=5))
    (event,) = result.events.itertuples()
    assert (event.kind, event.signal) == ("limit_infeasible", "y")


def test_a_copy_goes_on_alike_and_its_state_is_small():
    model, _ = synthetic_unit(1, 2, 2, setpoint=0.4)
    stack = controllers.Stack(model, optimizer=controllers.RobustQp(horizon=60, move_weights=2))
    for k in range(4):
        stack.step([0.05 * k, 0.0])
    copies = copy.deepcopy(stack), pickle.loads(pickle.dumps(stack))
    assert len(pickle.dumps(stack.state.optimizer)) < 8000
    expected = [stack.step([0.25, 0.1]) for _ in range(3)]
    for other in copies:
        assert_allclose([other.step([0.25, 0.1]) for _ in range(3)], expected, atol=1e-7)


def test_a_study_plans_for_the_stated_corners_and_none_passes_the_limit():
    scenario = on_a_limit(plant={})
    scenario["controllers"]["nominal"] = on_a_limit("qp")["controllers"]["c"]
    runs = sim.compare(scenario, 8, sampling="corners", workers=1).runs
    worst = runs.groupby("controller")["limit_violation"].max()
    assert worst["c"] < 1e-6 < 0.1 < worst["nominal"]
    # Every run's first move is then the same, whichever plant it meets.
    first = [rows(on_a_limit(plant={"parameters": {"e": v}}, duration=1))["u"][0] for v in (-1, 1)]
    assert first[0] == first[1]


def chosen(model, count):
    return [
        each.parameters for each in controllers.RobustQp(horizon=20, corners=count).plants(model)
    ]


def test_few_parameters_have_all_their_corners_but_for_those_of_unmeasured_loads():
    uncertainty = DOUBT | WITH_LOAD["uncertainty"]
    unmeasured = WITH_LOAD | {"disturbances": {"d": {}}, "uncertainty": uncertainty}
    corners = chosen(sim.load(on_a_limit(**unmeasured)).model, 8)
    assert corners[0].keys() == HARSH.keys()
    assert {tuple(each.values()) for each in corners} == set(product((-1, 1), repeat=3))


def test_two_corners_of_one_channel_are_the_strongest_and_the_weakest():
    corners = chosen(sim.load(on_a_limit()).model, 2)
    assert sorted(tuple(each.values()) for each in corners) == [(-1, 1, 1), (1, -1, -1)]


def test_the_corners_serve_the_outputs_that_have_limits():
    channels = {y: {u: {"gain": 1, "lags": [5]} for u in "ab"} for y in "xyz"}
    signals = plants.Signals(inputs={"a": {}, "b": {}}, outputs={"x": {}, "y": {}, "z": {"max": 1}})
    uncertainty = {
        f"{y}{u}": {"gains": {y: {u: 0.1}} | ({"x": {u: 0.9}} if y == "z" else {})}
        for y, u in product("yz", "ab")
    }
    dynamics = plants.Transfer(channels=channels)
    corners = chosen(plants.Model(signals, dynamics, sample=1, uncertainty=uncertainty), 4)
    assert {(each["za"], each["zb"]) for each in corners} == set(product((-1, 1), repeat=2))


def test_the_corners_of_many_parameters_reach_further_than_random_ones():
    model, stated = synthetic_unit(2, 3, 4)
    rng, nominal = np.random.default_rng(5), step_responses(stated, {}, 20)
    moves = rng.normal(size=(3, 200))

    def reach(corners):
        shifts = [(step_responses(stated, each, 20) - nominal) @ moves for each in corners]
        return np.max(shifts, axis=0).mean()

    def at_random():
        signs = rng.choice([-1, 1], (4, len(model.parameters)))
        return [dict(zip(model.parameters, row, strict=True)) for row in [*signs, *-signs]]

    assert reach(chosen(model, 8)) > 1.1 * max(reach(at_random()) for _ in range(20))


def test_the_choice_depends_on_no_unit_and_more_corners_only_add():
    plain, scaled = (synthetic_unit(3, 2, 3, sizes=s)[0] for s in (None, [1e3, 1e-2]))
    assert chosen(plain, 5) == chosen(scaled, 9)[:5]


def test_listed_plants_are_planned_for():
    listed = {"corners": [{"parameters": HARSH}]}
    assert rows(on_a_limit(stack=listed))["y"].max() == pytest.approx(1, abs=1e-7)


UNSTABLE_CORNER = {"model": MATRICES, "uncertainty": {"a": {"A": [[0.2, 0], [0, 0]]}}}


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"uncertainty": {}}, "optimizer.type.*needs uncertainty.*or use qp"),
        ({"channel": {"gain": 1, "lags": [-9]}}, "optimizer.type.*the model is unstable.*Use qp"),
        (UNSTABLE_CORNER, "optimizer.corners.*a corner is unstable.*Narrow"),
        ({"stack": {"corners": 0}}, "optimizer.corners"),
        ({"stack": {"corners": [{"parameters": {"f": 1}}]}}, r"corners.*parameters.*'f'"),
        ({"stack": {"corners": 256, "horizon": 5000, "moves": 99}}, "corners.*Use fewer corners"),
    ],
)
def test_what_cannot_work_is_refused_with_its_key(given, words):
    stack = given.get("stack", {})
    scenario = on_a_limit(**given | {"plant": {}, "stack": None})
    scenario["controllers"]["c"]["optimizer"] |= stack
    with pytest.raises(sim.ScenarioError, match=f"(?s){words}"):
        sim.run(scenario)
