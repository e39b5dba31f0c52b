"""Random synthetic loops with real parameters, and their poles by a route of its own."""

import itertools

import numpy as np
from loops import qp, transfer
from scipy import linalg, signal

from mpcsim import sim
from mpcsim.controllers.robustness.loop import nominal_loop


def loop_of(scenario):
    loaded = sim.load(scenario)
    return nominal_loop(loaded.stacks["c"].parts, loaded.timeline.setpoint.first_values())


def _scenario(rng, size, model, uncertainty):
    period = int(rng.choice([1, 1, 2, 3]))
    estimator = {"type": str(rng.choice(["bias", "kalman"]))}
    if any(c.get("integrator") for row in model.get("channels", {}).values() for c in row.values()):
        estimator = {"type": "kalman"}
    weight = float(10 ** rng.uniform(-1.5, 1))
    return {
        "time": {"sample": 1, "duration": 60},
        "inputs": {f"u{j}": {} for j in range(size)},
        "outputs": {f"y{i}": {"setpoint": 1} for i in range(size)},
        "model": model,
        "uncertainty": uncertainty,
        "controllers": {
            "c": qp(25, moves=4, move_weights=weight, period=period, estimator=estimator)
        },
    }


def random_transfer(seed, size, count):
    """Lags, leads, levels and pure delays. A parameter may move several keys and channels."""
    rng = np.random.default_rng(seed)
    channels = {f"y{i}": {} for i in range(size)}
    for i, j in itertools.product(range(size), repeat=2):
        lags = rng.uniform(0.5, 10, rng.choice([0, 1, 1, 1, 2, 2])).tolist()
        channel = {"gain": 1.5 if i == j else rng.normal(0, 0.7), "lags": lags}
        channel |= {
            "delay": rng.uniform(1, 5),
            "leads": [rng.normal(0, 2)] * (rng.random() < 0.2 * len(lags)),
        }
        if i == 0 and seed % 5 == 4:
            channel |= {"integrator": True, "gain": channel["gain"] / 5}
        channels[f"y{i}"][f"u{j}"] = channel
    uncertainty, used = {}, set()
    while len(uncertainty) < count:
        parameter = {}
        for _ in range(rng.choice([1, 1, 2])):
            key = str(rng.choice(["gains", "lags", "delays"]))
            y, u = (f"{letter}{rng.integers(size)}" for letter in "yu")
            channel, share = channels[y][u], rng.uniform(0.2, 0.8) * rng.choice([-1, 1])
            change = share * np.array(channel[key if key == "lags" else key[:-1]])
            if change.size and (key == "gains" or (key, y, u) not in used):
                used.add((key, y, u))
                parameter.setdefault(key, {}).setdefault(y, {})[u] = change.tolist()
        if parameter:
            uncertainty[f"p{len(uncertainty)}"] = parameter
    return _scenario(rng, size, transfer(channels), uncertainty)


def random_state_space(seed, size, count):
    """Continuous or discrete, with parameters in A, B and C together."""
    rng, n = np.random.default_rng(seed), size + 1
    A = rng.normal(0, 0.4, (n, n))
    A -= (np.linalg.eigvals(A).real.max() + rng.uniform(0.05, 0.4)) * np.eye(n)
    model = {"A": linalg.expm(A) if seed % 2 else A}
    model |= {"B": rng.normal(size=(n, size)), "C": rng.normal(size=(size, n))}
    uncertainty = {}
    for k in range(count):
        keys = ["A"] * (k == 0) + [str(rng.choice(list("ABC")))]
        uncertainty[f"p{k}"] = parameter = {key: 0 * model[key] for key in keys}
        for key in keys:
            parameter[key].flat[rng.integers(model[key].size)] = rng.normal(0, 0.2)
    model |= {"type": "state_space", "discrete": bool(seed % 2)}
    return _scenario(rng, size, model, uncertainty)


def _held(A, B, time):
    n = len(A)
    whole = linalg.expm(np.block([[A, B], [np.zeros((B.shape[1], n + B.shape[1]))]]) * time)
    return whole[:n, :n], whole[:n, n:]


def _channel(gain, lags, leads, integrator, delay, period):
    """The states are the channel's own, then its input of 1, 2, ... periods ago."""
    num, den = np.array([gain or 1e-12]), np.array([1.0, 0.0] if integrator else [1.0])
    for lead in leads:
        num = np.polymul(num, [lead, 1])
    for lag in lags:
        den = np.polymul(den, [lag, 1])
    A, B, C, D = signal.tf2ss(num, den)
    (whole, part), n = divmod(max(delay, 0.0), period), len(A)
    late, newer = _held(A, B, period - part)
    early, older = _held(A, B, part)
    whole = int(whole)
    step = np.zeros((n + whole + 1, n + whole + 2))  # the columns: own, now, ago 1, ...
    step[:n, :n], step[:n, n + whole : n + whole + 2] = (
        late @ early,
        np.hstack([newer, late @ older]),
    )
    step[n:, n:-1] = np.eye(whole + 1)
    shown = np.pad(C[0], (0, whole + 1))
    shown[n + max(whole + (part > 1e-9), 1) - 1] = D[0, 0]
    return np.delete(step, n, axis=1), step[:, n], shown


def sampled_member(scenario, values):
    """A, B and C at the controller's period."""
    model, period = scenario["model"], scenario["controllers"]["c"].get("period", 1)
    moves = [(scenario["uncertainty"][name], value) for name, value in values.items()]
    if model["type"] == "state_space":
        A, B, C = (model[M] + sum(v * p.get(M, 0) for p, v in moves) for M in "ABC")
        if not model["discrete"]:
            return *_held(A, B, period), C
        powers = [np.linalg.matrix_power(A, k) for k in range(period + 1)]
        return powers[-1], sum(powers[:-1]) @ B, C
    As, Bs, Cs, units = [], [], [], np.eye(len(model["channels"]))
    for i, (y, row) in enumerate(model["channels"].items()):
        for j, (u, c) in enumerate(row.items()):
            gain, lags, delay = (
                stated + sum(v * np.array(p.get(key, {}).get(y, {}).get(u, 0)) for p, v in moves)
                for key, stated in (
                    ("gains", c["gain"]),
                    ("lags", np.array(c["lags"])),
                    ("delays", c["delay"]),
                )
            )
            A, b, shown = _channel(
                gain, lags, c.get("leads", []), c.get("integrator"), delay, period
            )
            As.append(A)
            Bs.append(np.outer(b, units[j]))
            Cs.append(np.outer(units[i], shown))
    return linalg.block_diag(*As), np.vstack(Bs), np.hstack(Cs)


def radius(scenario, law, values):
    """The largest pole of a member's loop, but for the spare copies of a level's integrator."""
    A, B, C = sampled_member(scenario, values)
    closed = np.block([[A + B @ law.D @ C, B @ law.C], [law.B @ C, law.A]])
    poles = np.linalg.eigvals(closed)
    return np.abs(poles[np.abs(poles - 1) > 1e-6]).max()


def largest_radius(scenario, loop, share, inner):
    """Over all corners of a share of the set, and so many random points of its faces and inside."""
    members, law, rng = loop.loop.members, loop.feedback.dense(), np.random.default_rng(0)
    count = len(members.names)
    points = [*itertools.product([-1, 1], repeat=count), *rng.uniform(-1.5, 1.5, (inner, count))]
    points = (share * np.clip(points, -1, 1)).clip(members.least, members.most)
    return max(radius(scenario, law, dict(zip(members.names, p, strict=True))) for p in points)
