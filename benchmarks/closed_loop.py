"""A whole simulated step on the oscillating masses, beside do-mpc, CVXPY and a bare DAQP call.

Every 20 samples the position setpoints jump to seeded random values that the actuators cannot
hold, so the input limits are at work throughout. Each contender closes its own loop, and its
inputs are compared with mpcsim's. Nobody's set-up is timed. mpcsim's time is all of `sim.run`:
Kalman filter, QP, plant, log, metrics and cycle detection. The peers get the true state.
Rounds alternate between the contenders, and each keeps its best.
"""

import time
import tracemalloc
import warnings

import cvxpy
import daqp
import harness
import numpy as np

from mpcsim import sim

with warnings.catch_warnings(action="ignore"):
    import casadi
    import do_mpc

STEPS, HOLD, HORIZON, LIMIT, ROUNDS = 400, 20, 30, 0.5, 3


def scenario(steps):
    data = sim.load("masses").data
    rng, sample = np.random.default_rng(0), data["time"]["sample"]
    events = [
        {"at": k * sample, "setpoint": {"position": rng.uniform(-2, 2, 6)}}
        for k in range(0, steps, HOLD)
    ]
    time_section = {"sample": sample, "duration": (steps - 1) * sample}
    controllers = {"plain": data["controllers"]["plain"]}
    return sim.load(data | {"time": time_section, "controllers": controllers, "events": events})


def with_mpcsim(loaded):
    started = time.perf_counter()
    trajectories = sim.run(loaded).trajectories
    return time.perf_counter() - started, trajectories[loaded.spec.u.names].to_numpy()


def with_do_mpc(A, B, setpoints):
    model = do_mpc.model.Model("discrete")
    x, u = model.set_variable("_x", "x", (12, 1)), model.set_variable("_u", "u", (3, 1))
    r = model.set_variable("_tvp", "r", (12, 1))
    model.set_rhs("x", A @ x + B @ u)
    model.setup()

    mpc = do_mpc.controller.MPC(model)
    mpc.settings.n_horizon, mpc.settings.t_step = HORIZON, 1
    mpc.settings.supress_ipopt_output()
    mpc.set_objective(mterm=casadi.sumsqr(x - r), lterm=casadi.sumsqr(x - r) + casadi.sumsqr(u))
    mpc.set_rterm(u=0)
    mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = -LIMIT, LIMIT
    template = mpc.get_tvp_template()

    def reference(now):
        template.master = casadi.DM(np.tile(setpoints[int(np.ravel(now)[0])], HORIZON + 1))
        return template

    mpc.set_tvp_fun(reference)
    mpc.setup()
    simulator = do_mpc.simulator.Simulator(model)
    simulator.settings.t_step = 1
    unused = simulator.get_tvp_template()
    simulator.set_tvp_fun(lambda now: unused)
    simulator.setup()
    estimator = do_mpc.estimator.StateFeedback(model)
    state = mpc.x0 = simulator.x0 = np.zeros((12, 1))
    mpc.set_initial_guess()

    started, inputs = time.perf_counter(), []
    for _ in setpoints:
        inputs.append(mpc.make_step(state))
        assert mpc.solver_stats["success"]
        state = estimator.make_step(simulator.make_step(inputs[-1]))
    return time.perf_counter() - started, np.array(inputs)[..., 0]


def with_cvxpy(A, B, setpoints):
    x, u = cvxpy.Variable((HORIZON + 1, 12)), cvxpy.Variable((HORIZON, 3))
    start, r = cvxpy.Parameter(12, value=np.zeros(12)), cvxpy.Parameter((1, 12))
    cost = cvxpy.sum_squares(x[1:] - np.ones((HORIZON, 1)) @ r) + cvxpy.sum_squares(u)
    constraints = [x[0] == start, x[1:] == x[:-1] @ A.T + u @ B.T, u >= -LIMIT, u <= LIMIT]
    problem, r.value = cvxpy.Problem(cvxpy.Minimize(cost), constraints), setpoints[:1]
    options = {"solver": "OSQP", "warm_start": True, "eps_abs": 1e-6, "eps_rel": 1e-6}
    problem.solve(**options)

    started, inputs = time.perf_counter(), []
    for setpoint in setpoints:
        r.value = setpoint[None]
        problem.solve(**options)
        assert problem.status == "optimal"
        inputs.append(u.value[0])
        start.value = A @ start.value + B @ inputs[-1]
    return time.perf_counter() - started, np.array(inputs)


def with_bare_daqp(A, B, setpoints):
    """Only the solver's update and solve are timed."""
    powers = [np.linalg.matrix_power(A, k) for k in range(HORIZON + 1)]
    forced = sum(np.kron(np.eye(HORIZON, k=-k), powers[k] @ B) for k in range(HORIZON))
    free, limits = np.vstack(powers[1:]), np.full(3 * HORIZON, LIMIT)
    H = forced.T @ forced + np.eye(len(limits))
    solver = daqp.Model()
    solver.setup(H, 0 * limits, np.zeros((0, len(H))), limits, -limits)

    state, spent, inputs = np.zeros(12), 0.0, []
    for setpoint in setpoints:
        f = forced.T @ (free @ state - np.tile(setpoint, HORIZON))
        started = time.perf_counter()
        solver.update(f=f)
        plan, _, flag, _ = solver.solve()
        spent += time.perf_counter() - started
        assert flag == 1
        inputs.append(plan[:3].copy())
        state = A @ state + B @ inputs[-1]
    return spent, np.array(inputs)


def speed_rows():
    loaded = scenario(STEPS)
    system, run = loaded.model.discrete().dense(), sim.run(loaded).trajectories
    given = system.A, system.B, run[[f"{y}.setpoint" for y in loaded.spec.y.names]].to_numpy()
    contenders = {
        "mpcsim, whole step": lambda: with_mpcsim(loaded),
        "do-mpc, whole step": lambda: with_do_mpc(*given),
        "CVXPY with OSQP, solve and plant": lambda: with_cvxpy(*given),
        "DAQP, the bare call": lambda: with_bare_daqp(*given),
    }
    rounds = [[contender() for contender in contenders.values()] for _ in range(ROUNDS)]
    best = [min(results, key=lambda result: result[0]) for results in zip(*rounds, strict=True)]
    ours, inputs = best[0]
    saturated = np.mean(np.abs(inputs).max(axis=1) > LIMIT - 1e-9)
    print(f"{STEPS} steps, in {saturated:.0%} of which an input is at its limit.\n")
    return [
        [name, 1e3 * spent / STEPS, spent / ours, np.abs(theirs - inputs).max()]
        for name, (spent, theirs) in zip(contenders, best, strict=True)
    ]


def growth_rows():
    for steps in (10_000, 100_000):
        loaded = scenario(steps)
        spent = min(with_mpcsim(loaded)[0] for _ in range(2))
        tracemalloc.start()
        trajectories = sim.run(loaded).trajectories
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield [steps, spent, trajectories.memory_usage().sum() / 1e6, peak / 1e6]


if __name__ == "__main__":
    warnings.filterwarnings("ignore", category=FutureWarning, module="casadi")
    harness.start("The closed loop", "daqp", "do-mpc", "cvxpy", "osqp")
    header = ["Contender", "ms a step", "Times mpcsim's", "Largest difference in an input"]
    harness.print_table(header, speed_rows())
    harness.print_table(["Steps", "Seconds", "Log (MB)", "Peak memory (MB)"], growth_rows())
