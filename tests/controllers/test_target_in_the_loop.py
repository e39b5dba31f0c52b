"""A target layer above an optimizer that drives the inputs past it, or that looks ahead."""

import numpy as np
import pytest
from loops import qp, rows, siso, transfer
from numpy.testing import assert_allclose
from target_loops import target_only

from mpcsim import controllers, sim

both = pytest.mark.parametrize("kind", ["qp", "peak"])
DOUBT = {"gain": {"gains": {"y": {"u": 0.5}}}}


def zone(target, kind="qp", channel=None, **sections):
    channels = {"y": {"u": channel or {"gain": 1, "lags": [30]}, "d": {"gain": 1, "lags": [10]}}}
    return siso(
        u={"min": -10, "max": 10},
        y={"min": -5, "max": 5},
        controller=qp(30, type=kind, target=target),
        disturbances={"d": {"measured": True}},
        model=transfer(channels),
        duration=150,
        **{"events": [{"at": 10, "disturbance": {"d": 0.01}}]} | sections,
    )


@both
@pytest.mark.parametrize("target", ["lp", "robust_lp"])
def test_a_target_that_need_not_move_stays(target, kind):
    run = rows(zone({"type": target}, kind, uncertainty=DOUBT))
    assert_allclose(run["u.target"], 0, atol=1e-12)
    assert run["u"].abs().max() < 0.1
    assert run[["u", "y"]].iloc[-1].tolist() == pytest.approx([0, 0.01], abs=1e-6)


def test_the_review_agrees_that_such_a_loop_is_stable():
    assert sim.check(zone({"type": "lp"})).passed


def test_a_level_in_its_zone_keeps_its_target():
    level = {"gain": 0.1, "integrator": True, "delay": 4}
    run = rows(zone({"type": "lp"}, channel=level))
    assert_allclose(run["y.target"], 0, atol=1e-9)
    assert run["y"].abs().max() < 0.01


def test_a_limit_pushes_a_tied_target_no_further_than_it_must():
    events = [{"at": 10, "disturbance": {"d": 6}}, {"at": 80, "disturbance": {"d": 0}}]
    assert_allclose(rows(zone({"type": "lp"}, events=events))["u.target"].loc[10:], -1, atol=1e-9)


def test_the_linear_law_of_a_tied_target_is_what_the_stack_does():
    data = zone({"type": "lp"}, channel={"gain": 0.1, "integrator": True, "delay": 1})
    data["controllers"]["c"]["estimator"] = {"type": "bias"}
    stack = sim.load(data).stacks["c"]
    law, readings = (
        stack.linear_law(),
        np.append(0, 0.01 * np.random.default_rng(0).normal(size=20)),
    )
    x = np.zeros(law.nstates)
    for y in readings:
        assert_allclose(stack.step([y], [0]), law.C @ x + law.D[:, 0] * y, atol=1e-10)
        x = law.A @ x + law.B[:, 0] * y


def test_a_robust_target_does_not_chase_inputs_that_overshoot():
    data = zone(
        {"type": "robust_lp"}, uncertainty={"gain": {"gains": {"y": {"u": 0.9}}}}, events=[]
    )
    data["outputs"]["z"] = {"setpoint": 4.5}
    data["model"]["channels"]["z"] = {"u": {"gain": 1, "lags": [30]}}
    run = rows(data)
    assert run["u"].max() == 10
    assert (np.diff(run["u.target"]) > -1e-9).all()
    assert run["z"].iloc[-1] == pytest.approx(4.5, abs=1e-6)


def test_a_robust_target_does_not_mend_a_limit_that_only_rounding_broke():
    sign = {"sign": {"gains": {"y": {"u": 2}}}}
    stack = target_only([[1]], {"u": {}}, {"y": {"max": 1}}, {}, controllers.RobustLp, sign)
    u = np.zeros(1)
    for _ in range(60):
        u = stack.step(1 + 1e-8 - u)  # the plant's gain is -1
    assert abs(u) < 1e-12


def step_ahead(kind, target, setpoints, **y):
    controller = qp(20, type=kind, target=target, preview=True, input_weights=0.05)
    return siso(
        {"gain": 1, "lags": [5]},
        u={"min": -10, "max": 10},
        y={"setpoint": setpoints[0], **y},
        controller=controller,
        events=[{"at": 45, "setpoint": {"y": setpoints[1]}}],
    )


@both
def test_preview_of_a_setpoint_that_stays_out_of_reach_moves_nothing(kind):
    run = rows(step_ahead(kind, {"type": "lp"}, (20, 10), max=5))
    assert_allclose(run[["u", "y"]].loc[25:], 5, atol=1e-3)


@both
def test_preview_aims_at_the_target_of_each_coming_setpoint(kind):
    beyond, at = (rows(step_ahead(kind, {"type": "lp"}, (first, 4), max=5)) for first in (20, 5))
    assert_allclose(beyond["u"], at["u"], atol=1e-6)
    assert 4 < beyond["y"].loc[45] < 4.7


@both
def test_preview_is_the_same_under_a_slow_target(kind):
    slow, fast = (rows(step_ahead(kind, {"type": "lp", "period": n}, (0, 1))) for n in (20, 1))
    assert_allclose(slow["u"], fast["u"], atol=1e-6)


def test_preview_under_a_target_equals_a_least_squares_plan():
    # With a gain of 1, the input's target is the setpoint of the step that it leads to.
    steps, pole = np.arange(20), np.exp(-1 / 5)
    G = np.tril((1 - pole) * pole ** np.subtract.outer(steps, steps))
    moves, wanted = np.eye(20) - np.eye(20, k=-1), (steps == 19) * 1.0
    A = np.vstack([G, 0.1**0.5 * moves, 0.05**0.5 * np.eye(20)])
    plan = np.linalg.lstsq(A, np.concatenate([wanted, 0 * wanted, 0.05**0.5 * wanted]))[0]
    first = rows(step_ahead("qp", {"type": "lp"}, (0, 1)))["u"].loc[24:25]
    assert_allclose(first, [0, plan[0]], rtol=1e-6, atol=1e-15)


def test_preview_asks_a_copy_of_a_users_own_target():
    class Counting:
        solves = 0

        def solve(self, now):
            self.solves += 1
            return now.setpoints + 1e-6 * self.solves

    own, lp = controllers.PythonTarget(target=Counting), {"type": "lp"}
    own, lp = (rows(step_ahead("qp", target, (0, 1))) for target in (own, lp))
    assert_allclose(own["u"], lp["u"], atol=2e-4)
    assert own["u.target"].iloc[-1] == pytest.approx(1 + 101e-6, abs=1e-9)
