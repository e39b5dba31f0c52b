"""Firm limits are met whenever they can be, and else given up by rank."""

import numpy as np
import piqp
import pytest
from loops import qp, siso, transfer
from numpy.testing import assert_allclose

from mpcsim import controllers, sim
from mpcsim.controllers.optimizers.peak import firm
from mpcsim.controllers.solvers.firm import FirmLeastDistance
from mpcsim.controllers.solvers.lp import LinearProgram
from mpcsim.controllers.solvers.screening import StoredRows
from mpcsim.controllers.status import Status

both = pytest.mark.parametrize("kind", ["qp", "peak"])
LAG = {"gain": 1, "lags": [10]}


def least_excess_by_rank(A, room, ranks):
    """Each rank's least squared excess in turn, with a variable for each slack."""
    room, n, found = room.copy(), A.shape[1], np.zeros(len(A))
    for rank in sorted(set(ranks) - {0}):
        kept, own = ranks <= rank, ranks == rank
        G = np.hstack([A, -np.eye(len(A))[:, own]])[kept]
        solver = piqp.DenseSolver()
        solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-11
        P = np.diag(np.repeat([0.0, 1.0], [n, own.sum()]))
        solver.setup(P, np.zeros(len(P)), None, None, np.asfortranarray(G), *room[:, kept])
        assert solver.solve() == piqp.PIQP_SOLVED
        found[own] = solver.result.x[n:]
        room[:, own] += [np.minimum(found[own], 0) - 1e-9, np.maximum(found[own], 0) + 1e-9]
    return found


@pytest.mark.parametrize("screened", [False, True])
@pytest.mark.parametrize("distance", [1, 1e4])
def test_each_rank_gets_its_least_excess_at_any_distance(distance, screened):
    conflicts = 0
    for seed in range(25):
        rng, n = np.random.default_rng(seed), 4
        ranks = np.repeat([0, *rng.integers(1, 4, 4)], [n, 3, 3, 3, 3])
        signals = np.repeat([-1, 0, 1, 2, 3], [n, 3, 3, 3, 3])
        A = np.vstack([np.eye(n), rng.normal(size=(12, n))])
        middle = np.where(ranks > 0, rng.normal(size=len(A)), 0) + A @ rng.normal(size=n) * distance
        room = middle + [[-1], [1]] * rng.uniform(0.3, 1.5, len(A))
        shift = np.arange(len(A)) if screened else None
        status, t, _ = FirmLeastDistance(StoredRows(A), 0.0 * ranks, ranks, signals, shift).solve(
            room
        )
        assert status is Status.OPTIMAL
        expected = least_excess_by_rank(A, room - (A @ middle[:n]), ranks)
        assert_allclose(A @ t - np.clip(A @ t, *room), expected, atol=1e-4)
        conflicts += len(set(ranks[np.abs(expected) > 1e-3])) > 1
    assert conflicts > 10


def conflict(kind, bypass, unit=1.0, **tuning):
    """Heat raises both safety and quality. The bypass, at its min, could only raise safety."""
    channels = {
        "safety": {"heat": LAG | {"gain": unit}, "bypass": LAG | {"gain": 2 * unit}},
        "quality": {"heat": LAG},
    }
    return {
        "time": {"sample": 1, "duration": 40},
        "inputs": {"heat": {"min": -10, "max": 10}, "bypass": {"min": 0, "max": bypass}},
        "outputs": {"safety": {"max": unit, "rank": 1}, "quality": {"min": 3, "rank": 2}},
        "model": transfer(channels),
        "controllers": {"c": qp(30, type=kind, moves=8, **{"move_weights": 1} | tuning)},
    }


@both
@pytest.mark.parametrize(("bypass", "unit"), [(1, 1), (1000, 1e-3), (1000, 1e3), (1e5, 1)])
def test_the_range_of_an_unrelated_input_does_not_invert_the_ranks(kind, bypass, unit):
    result = sim.run(conflict(kind, bypass, unit))
    run = result.trajectories
    assert run["safety"].max() / unit < 1 + 1e-5
    assert run["quality"].iloc[-1] == pytest.approx(1, abs=1e-4)
    assert result.events[["kind", "signal"]].to_numpy().tolist() == [
        ["limit_infeasible", "quality"]
    ]
    assert set(run["status"]) == {"relaxed"}


@both
def test_a_limit_that_is_given_up_leaves_no_offset_elsewhere(kind):
    data = conflict(kind, 1000) | {"time": {"sample": 1, "duration": 120}}
    data["inputs"]["trim"], data["outputs"]["colour"] = {"min": -9, "max": 9}, {"setpoint": 0.5}
    data["model"]["channels"]["colour"] = {"heat": LAG, "trim": LAG}
    last = sim.run(data).trajectories.iloc[-1]
    assert last[["safety", "colour"]].tolist() == pytest.approx([1, 0.5], abs=1e-4)


@both
@pytest.mark.parametrize("start", [0, 1.105])
@pytest.mark.parametrize("setpoint", [100, 1e4, 1e7])
def test_a_limit_holds_however_far_the_setpoint(kind, setpoint, start):
    matrices = {"A": [[0, 1], [0, 0]], "B": [[0], [1]], "C": np.eye(2).tolist()}
    result = sim.run(
        {
            "time": {"sample": 0.01, "duration": 1.2},
            "inputs": {"force": {"min": -1, "max": 1}},
            "outputs": {"position": {"setpoint": setpoint}, "speed": {"min": -1, "max": 1}},
            "model": {"type": "state_space", **matrices, "initial_state": [0, start]},
            "controllers": {"c": {"optimizer": {"type": kind, "horizon": 10}}},
        }
    )
    speed, time = result.trajectories["speed"], result.trajectories["time"]
    assert (speed <= np.maximum(1, start - time) + 1e-6).all()  # full braking, if it starts above
    assert speed.iloc[-1] == pytest.approx(1, abs=1e-3)
    assert result.events["kind"].tolist() == ["limit_infeasible"] * (start > 1)


def test_a_limit_holds_along_a_horizon_far_longer_than_the_plant_takes_to_settle():
    channels = {
        "y": {"a": {"gain": 2, "lags": [4]}, "b": {"gain": 0.5, "lags": [2]}},
        "z": {"a": {"gain": -0.4, "lags": [3]}, "b": {"gain": 1, "lags": [5]}},
    }
    data = {
        "time": {"sample": 1, "duration": 16},
        "inputs": {name: {"min": -1, "max": 1} for name in "ab"},
        "outputs": {"y": {"setpoint": 1.5}, "z": {"max": 0.1}},
        "model": transfer(channels),
        "controllers": {"c": qp(900, moves=3, move_weights=0.2)},
    }
    run = sim.run(data).trajectories
    assert set(run["status"]) == {"ok"}
    assert run["z"].max() == pytest.approx(0.1, abs=1e-8)
    assert run["y"].iloc[-1] == pytest.approx(1.5, abs=1e-3)


def test_a_peak_plan_that_is_too_large_to_hold_exactly_says_so(monkeypatch):
    monkeypatch.setattr(firm, "_MOST_PLANNED", 10)
    (message,) = sim.run(conflict("peak", 1)).events["message"]
    assert "Use fewer moves" in message


def two_setpoints(optimizer, ranks=(1, 2), second=3):
    outputs = {"a": {"setpoint": 1, "rank": ranks[0]}, "b": {"setpoint": second, "rank": ranks[1]}}
    channels = {"a": {"u": LAG}, "b": {"u": LAG}}
    sections = {"outputs": outputs, "model": transfer(channels)}
    return siso(u={"min": -10, "max": 10}, controller=optimizer, **sections)


@both
@pytest.mark.parametrize(("ranks", "rest"), [((1, 2), 1), ((2, 1), 3), ((2, 2), 2)])
def test_setpoints_are_ranked_without_a_target(kind, ranks, rest):
    result = sim.run(two_setpoints(qp(30, type=kind), ranks))
    assert result.trajectories["a"].iloc[-1] == pytest.approx(rest, abs=1e-4)
    assert result.events["signal"].tolist() == {1: ["b"], 3: ["a"], 2: []}[rest]
    assert result.trajectories["u.target"].isna().all()


def test_ranks_change_nothing_while_every_setpoint_can_be_reached():
    def inputs(ranks):
        data = two_setpoints(qp(30, input_weights=0.01, preview=True), ranks)
        data["inputs"]["v"], data["outputs"]["zone"] = {"min": -9, "max": 9}, {"max": 50}
        data["model"]["channels"] |= {"b": {"u": LAG, "v": LAG}, "zone": {"v": LAG}}
        data["events"] = [{"at": 50, "setpoint": {"b": 2}}]
        law = sim.load(data).stacks["c"].linear_law()(0.5 + 0.5j)
        return np.append(sim.run(data).trajectories[["u", "v"]], law)

    assert_allclose(inputs((1, 2)), inputs((1, 1)), atol=1e-9)


def test_a_setpoint_that_comes_later_has_its_rank_too():
    data = two_setpoints(qp(30), (2, 1), second=None) | {
        "events": [{"at": 30, "setpoint": {"b": 3}}]
    }
    assert sim.run(data).trajectories["b"].iloc[-1] == pytest.approx(3, abs=1e-4)
    findings = sim.check(data).findings
    assert "fail" not in set(findings["level"])


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (two_setpoints({"optimizer": {"type": "modal", "time_constant": 5}}), "no effect in this"),
        (conflict("qp", 1, softness={"safety": 1}), "soft limits of safety"),
    ],
)
def test_a_rank_that_cannot_take_effect_is_named(data, words):
    assert words in sim.run(data).events.query("kind == 'warning'")["message"].item()
    assert sim.check(data).findings.query("level == 'warn'")["text"].str.contains(words).any()


def test_a_removed_limit_is_the_same_as_a_distant_one():
    def inputs(limit):
        data = {
            "time": {"sample": 1, "duration": 7},
            "inputs": {"u": {"count": 2, "min": -1, "max": 1, "max_difference": 3}},
            "outputs": {"y": {"count": 2, "setpoint": [4, 0]}},
            "model": {"type": "paper_machine", "interaction": [1, 0.3]},
            "controllers": {"c": {"optimizer": controllers.Modal(time_constant=2)}},
            "events": [{"at": 6, "limits": {"u": {"min": limit}}, "setpoint": {"y": [1, 5]}}],
        }
        return sim.run(data).trajectories[["u[1]", "u[2]"]]

    assert_allclose(inputs(-np.inf), inputs(-1000), atol=1e-9)
    assert inputs(-np.inf)["u[1]"].iloc[6] == pytest.approx(-0.223, abs=1e-3)


def test_a_vertex_that_is_feasible_but_not_optimal_is_refused(monkeypatch):
    program, bounds = LinearProgram(np.ones((1, 2))), (np.zeros(3), np.array([1, 1, 1.5]))
    assert program.solve(np.array([-2.0, -1.0]), *bounds).x.tolist() == [1, 0.5]
    monkeypatch.setattr(program, "_load", lambda *_: True)  # HiGHS keeps the old cost
    assert program.solve(np.array([-1.0, -2.0]), *bounds).status is Status.NUMERICAL_ERROR


def test_a_large_plan_allows_the_first_rank_a_thousandth_of_its_least_excess():
    rng, n, steps = np.random.default_rng(0), 20, 150
    ranks = np.repeat([0, 1, 2], [n, steps, steps])
    A = np.vstack([np.eye(n), rng.normal(size=(2 * steps, n))])
    room = np.where(ranks > 0, 5 * rng.normal(size=len(A)), 0) + np.array([[-0.5], [0.5]])
    solver = FirmLeastDistance(StoredRows(A), 0.0 * ranks, ranks, ranks, np.arange(len(A)))
    _, _, excess = solver.solve(room)
    least = least_excess_by_rank(A[:-steps], room[:, :-steps], ranks[:-steps])[n:]
    assert np.count_nonzero(np.abs(least) > 1e-3) > 100
    assert (np.abs(excess[ranks == 1]) <= np.abs(least) + 1.01e-3 * np.abs(least).max()).all()
