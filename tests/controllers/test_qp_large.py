"""The ways in which the `qp` predicts and solves large plans, tried on small synthetic units."""

import copy
import pickle
import tracemalloc

import numpy as np
import piqp
import pytest
from loops import qp, rows, siso
from numpy.testing import assert_allclose
from scipy import sparse
from units import random_unit

from mpcsim import sim
from mpcsim.controllers.optimizers.qp import convolution, optimizer, planner
from mpcsim.controllers.solvers.qp import QuadraticProgram
from mpcsim.controllers.solvers.screening import sets

BLOCKS, WEIGHTS = [1, 1, 2, 4, 17], {"move_weights": 0.5, "input_weights": 0.02}
BIAS = {"type": "bias"}


def use(monkeypatch, way):
    """Treat every plan as if it were of the size that is handled this way."""
    if way != "tabulated":
        monkeypatch.setattr(optimizer, "_SMALL_TABLE", 0)
        monkeypatch.setattr(planner, "_FEW_ROWS", -1)
        monkeypatch.setattr(sets, "_FEW", 3)
    if way == "implicit":
        monkeypatch.setattr(convolution, "WORTH_STORING", 0)


every_way = pytest.mark.parametrize("way", ["tabulated", "stored", "implicit"])


def sparse_plan(model, now, softness):
    """The first inputs and each output's excess, with a variable for every state and slack.

    A softness of 0 is hard, and the answer is None if that cannot be met.
    """
    (n, _), m, p, N = model.B.shape, len(now.previous), len(model.C), sum(BLOCKS)
    B, loads, goals = model.B[:, :m], model.B[:, m:] @ now.disturbances, now.goals
    ends = np.cumsum([0, N * n, len(BLOCKS) * m, N * p])
    X, planned, slacks = (sparse.eye(ends[k + 1] - ends[k], ends[-1], ends[k]) for k in range(3))
    U = sparse.kron(np.repeat(np.eye(len(BLOCKS)), BLOCKS, axis=0), np.eye(m)) @ planned
    D = sparse.kron(np.eye(len(BLOCKS)) - np.eye(len(BLOCKS), k=-1), np.eye(m)) @ planned
    Y = sparse.kron(np.eye(N), model.C) @ X
    first = np.pad(now.previous, (0, (len(BLOCKS) - 1) * m))
    dynamics = X - sparse.kron(np.eye(N, k=-1), model.A) @ X - sparse.kron(np.eye(N), B) @ U
    pushes = np.tile(loads, N) + np.pad(model.A @ now.estimate, (0, (N - 1) * n))

    # No limit counts at a step that no move reaches.
    impulses = [model.C @ np.linalg.matrix_power(model.A, k) @ B for k in range(N)]
    reached = np.cumsum(impulses, axis=0).any(axis=2).ravel()
    give, tracked = np.tile(softness, N) > 0, np.tile(goals.tracked, N).astype(float)
    passed = sparse.csr_array(Y - sparse.diags(give * 1.0) @ slacks)[reached]
    lower, upper = (
        np.concatenate(
            [np.tile(u, len(BLOCKS)), first + np.tile(du, len(BLOCKS)), np.tile(y, N)[reached]]
        )
        for u, du, y in [
            (goals.input_lower, -goals.max_move, goals.output_lower),
            (goals.input_upper, goals.max_move, goals.output_upper),
        ]
    )
    move, effort = WEIGHTS.values()
    P = Y.T @ sparse.diags(tracked) @ Y + move * D.T @ D + effort * U.T @ U
    P += slacks.T @ sparse.diags(1 / np.where(give, np.tile(softness, N), 1)) @ slacks
    q = -Y.T @ (tracked * np.tile(goals.reference, N)) - move * D.T @ first
    limited = sparse.vstack([planned, D, passed])
    P, A, G = (sparse.csc_matrix(M).sorted_indices() for M in (P, dynamics, limited))
    for scale in (1e-4, 1e-5, 3e-5, 3e-4):  # PIQP stalls on the large multipliers of firm limits
        solver = piqp.SparseSolver()
        solver.settings.eps_abs, solver.settings.eps_duality_gap_abs = 1e-13, 1e-15
        solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 1e-14
        solver.setup(scale * P, scale * q, A, pushes, G, lower, upper)
        outcome, info, x = solver.solve(), solver.result.info, solver.result.x
        if max(info.primal_res, info.dual_res, info.duality_gap) < 1e-9:
            return (U @ x)[:m], np.abs(give * (slacks @ x)).reshape(N, p).max(axis=0)
        if outcome == piqp.PIQP_PRIMAL_INFEASIBLE and not softness.all():
            return None
    raise AssertionError("The reference solve did not converge.")


@pytest.mark.parametrize(
    ("softness", "outcomes"),
    [
        ([1, 0.1, 1, 0.01], {"passed"}),
        ([0, 0, 0, 0], {"exact", "given up"}),
        ([0.1, 0, 1, 0], {"exact", "given up"}),
    ],
    ids=["soft", "firm", "mixed"],
)
def test_the_qp_equals_a_sparse_solve_with_explicit_slacks(softness, outcomes, monkeypatch):
    softness, seen = np.array(softness, dtype=float), set()
    stated = {f"y{i}": value for i, value in enumerate(softness)}
    controller = qp(sum(BLOCKS), moves=BLOCKS, softness=stated, estimator=BIAS, **WEIGHTS)
    for seed, kind in enumerate(["transfer", "fir", "transfer"]):
        data, stacks = random_unit(seed, 2, 4, controller, kind, longest=3), []
        data["outputs"]["y1"] |= {"setpoint": 0.8}  # beyond its limit
        for output in data["outputs"].values():
            output["rank"] = 1
        for way in ("tabulated", "stored", "implicit"):
            with monkeypatch.context() as patch:
                use(patch, way)
                (stack,) = (scenario := sim.load(data)).stacks.values()
                plant, instants = scenario.model.plant(seed=seed), []
                for step in range(10):
                    before = copy.copy(stack.state.now)
                    upset = np.array([0, 0, 1.5, -1.5]) * (step >= 8)  # which no move can undo
                    plant.step(inputs := stack.step(plant.measure() + upset))
                    before.estimate = stack.state.now.estimate.copy()
                    before.passed_limits = stack.state.now.passed_limits
                    instants.append((before, inputs))
                assert {event.kind for event in stack.events} <= {"limit_infeasible"}
                stacks.append([inputs for _, inputs in instants])
        assert_allclose(stacks[:2], [stacks[2]] * 2, atol=1e-8)

        model = stack.parts.estimator.augmented.whole.dense()
        reach, firm = stack.parts.design.reach(sum(BLOCKS)), softness == 0
        for now, inputs in instants[1::2]:
            if (found := sparse_plan(model, now, softness)) is not None:
                assert_allclose(inputs, found[0], atol=1e-6)
                assert not now.passed_limits
                seen |= {"passed"} if found[1].max() > 0.1 else set()
                seen |= {"exact"} if firm.any() else set()
                continue
            # A heavy square on the excess comes near the least excess.
            _, least = sparse_plan(model, now, np.where(firm, 1e-6 * reach**2, softness))
            said = {each.signal: float(each.message.split()[-4]) for each in now.passed_limits}
            assert_allclose([said.get(name, 0) for name in stated], least * firm, atol=2e-3)
            seen.add("given up")
    assert seen == outcomes


def eventful(seed, **options):
    """A unit with an LP target that gives up limits, and with every change of goals."""
    target = {"type": "lp", "costs": {"u0": 1, "u1": -1, "u2": 0.5}}
    controller = qp(25, moves=BLOCKS, estimator=BIAS, target=target, **WEIGHTS | options)
    data = random_unit(seed, 3, 5, controller, duration=30)
    data["events"] = [
        {"at": 3, "manual": {"u1": True}},
        {"at": 6, "manual": {"u1": False}},
        {"at": 8, "service": {"y3": False}},
        {"at": 11, "service": {"y3": True}},
        {"at": 13, "limits": {"u2": {"min": 0.7}}},
        {"at": 16, "disturbance": {"d": 0.4}, "setpoint": {"y1": -0.2}},
        {"at": 22, "offset": {"y4": 4}},
    ]
    return data


@pytest.mark.parametrize(
    "options",
    [{}, {"softness": 0.1}, {"preview": True}, {"terminal": "riccati", "preview": True}],
    ids=["firm", "soft", "preview", "terminal"],
)
def test_every_way_gives_the_same_run_and_the_same_law(options, monkeypatch):
    runs, laws = [], []
    for way in ("tabulated", "stored", "implicit"):
        use(monkeypatch, way)
        scenario = sim.load(eventful(1, **options))
        run, (stack,) = sim.run(scenario).trajectories, scenario.stacks.values()
        assert set(run["status"]) == {"ok", "relaxed"}
        runs.append(run[["u0", "u1", "u2"]])
        laws.append(stack.parts.optimizer.law(stack.goals, np.array([False, True, False])).D)
    assert_allclose(runs[1:], [runs[0]] * 2, atol=1e-8)
    assert_allclose(laws[1:], [laws[0]] * 2, atol=1e-9)


@every_way
def test_ties_are_broken_alike_in_units_that_differ_by_a_million(way, monkeypatch):
    def inputs(size):
        # Two inputs do the same, and neither has a weight: the least moves share the work.
        channel = {"lags": [6], "delay": 2.5}
        channels = {"y": {"a": channel | {"gain": 1}, "b": channel | {"gain": 1 / size}}}
        limits = {"a": {"min": -2, "max": 2}, "b": {"min": -2 * size, "max": 2 * size}}
        scenario = siso(
            y={"setpoint": 0.1, "max": 0.5},
            inputs=limits,
            model={"type": "transfer", "channels": channels},
            controller=qp(20, moves=5, move_weights=0),
            duration=15,
        )
        return rows(scenario)[["a", "b"]].to_numpy() / [1, size]

    use(monkeypatch, way)
    plain = inputs(1)
    assert_allclose(plain[:, 0], plain[:, 1], atol=1e-6)
    assert_allclose(inputs(1e6), plain, atol=1e-6)


@every_way
def test_the_plan_itself_keeps_neighbours_within_their_limit(way, monkeypatch):
    # Clipping a plan that ignored the limit would end at (1, 0.8), not at the weighted optimum.
    use(monkeypatch, way)
    scenario = siso(
        {"gain": 1},
        u={"count": 2, "max_difference": 0.2},
        y={"count": 2, "setpoint": [1, -1]},
        controller=qp(5, output_weights={"y[1]": 1, "y[2]": 3}),
        duration=30,
    )
    assert_allclose(rows(scenario)[["u[1]", "u[2]"]].iloc[-1], [-0.35, -0.55], atol=1e-8)


def test_a_screened_solve_falls_back_to_the_reserve_and_then_holds_the_inputs(monkeypatch):
    use(monkeypatch, "implicit")
    scenario = siso(u={"min": -1, "max": 1}, y={"setpoint": 1.5, "max": 1.2}, duration=10)
    expected = rows(scenario)
    monkeypatch.setattr(QuadraticProgram, "_checked_answer", lambda self: None)
    assert_allclose(rows(scenario)["u"], expected["u"], atol=1e-5)
    monkeypatch.setattr(QuadraticProgram, "_accepts", lambda *given: False)
    failed = rows(scenario)
    assert set(failed["status"]) == {"fallback"}
    assert not failed["u"].any()


def test_a_copied_or_pickled_stack_goes_on_alike(monkeypatch):
    use(monkeypatch, "implicit")
    scenario = sim.load(eventful(2))
    (stack,), plant = scenario.stacks.values(), scenario.model.plant()
    for _ in range(5):
        plant.step(stack.step(plant.measure()))
    readings, others = plant.measure(), [copy.deepcopy(stack), pickle.loads(pickle.dumps(stack))]
    assert_allclose(
        [other.step(readings) for other in others], [stack.step(readings)] * 2, atol=1e-8
    )


def test_a_large_plan_needs_little_memory_however_often_its_goals_change():
    controller = qp(120, moves=10, estimator=BIAS, preview=True, softness=1)
    scenario = sim.load(random_unit(0, 20, 40, controller, "fir", longest=24, share=0.3))
    (stack,), readings = scenario.stacks.values(), np.zeros(40)
    tracemalloc.start()
    try:
        for output in range(12):
            stack.goals.set_service(f"y{output}", False)
            stack.step(readings)
            if output == 5:
                settled = tracemalloc.get_traced_memory()[0]
        kept, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert kept < settled + 1e6
    assert peak < 30e6  # one column for each previewed output would take 200 MB


def test_a_terminal_cost_is_refused_where_it_would_need_too_large_a_matrix():
    controller = qp(20, moves=2, terminal="riccati", estimator=BIAS)
    scenario = siso({"gain": 1, "lags": [1], "delay": 3100}, controller=controller)
    with pytest.raises(sim.ScenarioError, match=r"terminal: .*dense matrices.*long horizon"):
        sim.load(scenario)
