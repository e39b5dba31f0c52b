"""`robust_qp` beside do-mpc's multi-stage MPC, and its time on larger units.

A synthetic 2 x 2 plant has three uncertain parameters: its gains, its lags and its dead time. One
output is sent to a setpoint on its limit, while the other must stay in a band. Every contender has
the same horizon, weights, limits and nine plants (the model and the eight corners), and meets the
corners and some seeded plants between them.

do-mpc gets the plant's true state, and mpcsim only the readings. do-mpc averages the cost over its
plants, and solves with IPOPT from its last answer; its limits have an exact penalty, so that it
always has a move. With a robust horizon of 1 its plants share the first move only, and with
`open_loop` all of them, as in `robust_qp`. Times are CPU times without set-up: all of `sim.run`
for mpcsim, and `make_step` alone for do-mpc.
"""

import time
import warnings
from itertools import product

import harness
import numpy as np
from units import unit

from mpcsim import sim

with warnings.catch_warnings(action="ignore"):
    import casadi
    import do_mpc

GAINS, LAGS = np.array([[2.0, -1.0], [1.2, 1.6]]), np.array([[8.0, 10.0], [6.0, 9.0]])
DELAY, TAPS = 2, 4
GAIN_ERRORS, LAG_ERROR = np.array([[0.25, 0.25], [0.25, -0.25]]), 0.2  # and a sample of dead time
SETPOINTS, LOWER, UPPER = np.array([1.0, 0.0]), np.array([-1.0, -0.1]), np.array([1.0, 0.1])
STEPS, HORIZON, MOVE_WEIGHT, INPUT_LIMIT, PENALTY = 30, 15, 2.0, 1.5, 1e3
CORNERS = list(product((-1.0, 1.0), repeat=3))
BETWEEN = np.random.default_rng(0).uniform(-1, 1, (4, 3)).tolist()


def by_channel(values):
    return {
        f"y{i}": {f"u{j}": value for j, value in enumerate(row)} for i, row in enumerate(values)
    }


def scenario(kind, values):
    channels = [
        [{"gain": gain, "lags": [lag], "delay": DELAY} for gain, lag in zip(*row, strict=True)]
        for row in zip(GAINS, LAGS, strict=True)
    ]
    optimizer = {"type": kind, "horizon": HORIZON, "move_weights": MOVE_WEIGHT}
    return {
        "time": {"sample": 1, "duration": STEPS - 1},
        "inputs": {f"u{j}": {"min": -INPUT_LIMIT, "max": INPUT_LIMIT} for j in range(2)},
        "outputs": {
            f"y{i}": {"setpoint": SETPOINTS[i], "min": LOWER[i], "max": UPPER[i]} for i in range(2)
        },
        "model": {"type": "transfer", "channels": by_channel(channels)},
        "uncertainty": {
            "gain": {"gains": by_channel(GAIN_ERRORS * GAINS)},
            "lag": {"lags": by_channel(LAG_ERROR * LAGS[..., None])},
            "delay": {"delays": by_channel(np.ones((2, 2)))},
        },
        "plant": {"parameters": dict(zip(("gain", "lag", "delay"), values, strict=True))},
        "controllers": {"c": {"optimizer": optimizer}},
    }


def timed_run(data):
    """The CPU seconds of loading and of a step, and the outputs."""
    started = time.process_time()
    loaded = sim.load(data)
    ready = time.process_time()
    table = sim.run(loaded).trajectories
    step = (time.process_time() - ready) / len(table)
    assert "fallback" not in set(table["status"])
    return ready - started, step, table[loaded.spec.y.names].to_numpy()


def with_mpcsim(kind):
    return lambda values: timed_run(scenario(kind, values))[1:]


def coefficients(values):
    """A row for each channel: its pole, and its gains on the input 0 to TAPS - 1 samples ago."""
    gains, lags = GAINS * (1 + GAIN_ERRORS * values[0]), LAGS * (1 + LAG_ERROR * values[1])
    since = (np.arange(TAPS + 1) - DELAY - values[2]).clip(0)
    steps = gains.reshape(-1, 1) * -np.expm1(-since / lags.reshape(-1, 1))
    poles, impulses = np.exp(-1 / lags.reshape(-1, 1)), np.diff(steps, prepend=0.0)
    return np.hstack([poles, impulses[:, 1:] - poles * impulses[:, :-1]])


def dynamics():
    """The next state and the outputs. The state is the four channels, and then the old inputs."""
    x, u = casadi.SX.sym("x", 4 + 2 * (TAPS - 1)), casadi.SX.sym("u", 2)
    p, line = casadi.SX.sym("p", 4 * (TAPS + 1)), casadi.vertcat(u, x[4:])
    rows = casadi.vertsplit(p, TAPS + 1)
    channels = [
        casadi.dot(row, casadi.vertcat(x[k], line[k % 2 :: 2])) for k, row in enumerate(rows)
    ]
    advance = casadi.Function("advance", [x, u, p], [casadi.vertcat(*channels, line[:-2])])
    return advance, casadi.Function("outputs", [x], [x[0:4:2] + x[1:4:2]])


def multi_stage(advance, outputs, open_loop):
    model = do_mpc.model.Model("discrete")
    x, u = model.set_variable("_x", "x", advance.size_in(0)), model.set_variable("_u", "u", (2, 1))
    p = model.set_variable("_p", "p", advance.size_in(2))
    model.set_rhs("x", advance(x, u, p))
    model.setup()

    mpc, cost = do_mpc.controller.MPC(model), casadi.sumsqr(outputs(x) - SETPOINTS)
    mpc.settings.n_horizon, mpc.settings.t_step = HORIZON, 1
    mpc.settings.n_robust, mpc.settings.open_loop = 1, open_loop
    mpc.settings.supress_ipopt_output()
    mpc.set_objective(mterm=cost, lterm=cost)
    mpc.set_rterm(u=MOVE_WEIGHT)
    mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = -INPUT_LIMIT, INPUT_LIMIT
    y = outputs(advance(x, u, p))
    excess = casadi.vertcat(y - UPPER, LOWER - y)
    mpc.set_nl_cons("limits", excess, ub=0, soft_constraint=True, penalty_term_cons=PENALTY)
    template = mpc.get_p_template(1 + len(CORNERS))
    for k, values in enumerate([(0, 0, 0), *CORNERS]):
        template["_p", k] = coefficients(values).ravel()
    mpc.set_p_fun(lambda now: template)
    mpc.setup()
    return mpc


def with_do_mpc(open_loop):
    advance, outputs = dynamics()
    mpc = multi_stage(advance, outputs, open_loop)

    def run(values):
        state, plant, spent, y = np.zeros(advance.size_in(0)), coefficients(values).ravel(), 0.0, []
        mpc.reset_history()
        mpc.x0, mpc.u0 = state, np.zeros(2)
        mpc.set_initial_guess()
        for _ in range(STEPS):
            y.append(outputs(state).full().ravel())
            started = time.process_time()
            inputs = mpc.make_step(state)
            spent += time.process_time() - started
            assert mpc.solver_stats["success"]
            state = advance(state, inputs, plant).full()
        return spent / STEPS, np.array(y)

    return run


def require_the_same_plant():
    (advance, outputs), values = dynamics(), BETWEEN[0]
    table, state = sim.run(scenario("qp", values)).trajectories, 0.0
    for u, y in zip(table[["u0", "u1"]].to_numpy(), table[["y0", "y1"]].to_numpy(), strict=True):
        assert np.allclose(outputs(state).full().ravel(), y, atol=1e-10)
        state = advance(state, u, coefficients(values).ravel())


def contest_rows():
    contenders = {
        "`robust_qp`": with_mpcsim("robust_qp"),
        "`qp`": with_mpcsim("qp"),
        "do-mpc, robust horizon 1": with_do_mpc(open_loop=False),
        "do-mpc, `open_loop`": with_do_mpc(open_loop=True),
    }
    ours = None
    for name, contender in contenders.items():
        spent, y = map(np.array, zip(*map(contender, CORNERS + BETWEEN), strict=True))
        excess = np.maximum(y - UPPER, LOWER - y).clip(0).max(axis=(1, 2)).round(7)
        ours, errors = ours or spent.mean(), y - SETPOINTS
        worst = (part.max() for part in np.split(excess, [len(CORNERS)]))
        squares, last = (errors**2).sum(axis=(1, 2)).mean(), np.abs(errors[:, -1]).max()
        yield [name, *worst, squares, last, 1e3 * spent.mean(), spent.mean() / ours]


def size_rows():
    cases = {"`shell`": (sim.load("shell").data, "qp")}
    for inputs, (limits, softness) in product((10, 20), {"soft": 0.1, "firm": 0.0}.items()):
        data = unit(inputs, 2 * inputs, softness=softness, steps=60)
        data["uncertainty"] = {"model_error": {"each": {"gain": 0.1, "lag": 0.1, "delay": 1}}}
        cases[f"{inputs} x {2 * inputs}, {limits}"] = data, "mpc"
    for name, (data, key) in cases.items():
        stack, times = data["controllers"][key], []
        for kind in ("qp", "robust_qp"):
            controllers = {key: stack | {"optimizer": stack["optimizer"] | {"type": kind}}}
            times.append(timed_run(data | {"controllers": controllers})[:2])
        (_, nominal), (load, robust) = times
        parameters = len(sim.load(data | {"controllers": controllers}).model.parameters)
        yield [name, parameters, load, 1e3 * robust, 1e3 * nominal, robust / nominal]


if __name__ == "__main__":
    warnings.filterwarnings("ignore", category=FutureWarning, module="casadi")
    harness.start("The robust QP", "daqp", "do-mpc", "casadi")
    require_the_same_plant()
    excess = ["Worst excess, corners", "Worst excess, between"]
    header = [
        "Contender",
        *excess,
        "Squared error",
        "Last error",
        "ms a step",
        "Times `robust_qp`'s",
    ]
    harness.print_table(header, contest_rows())
    header = ["Unit", "Parameters", "Load (s)", "ms a step", "`qp`, ms a step", "Ratio"]
    harness.print_table(header, size_rows())
