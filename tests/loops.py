"""Small loops that many tests start from."""

import numpy as np

from mpcsim import plants, sim


def siso(channel=None, *, u=None, y=None, controller=None, duration=100, sample=1, **sections):
    """A scenario with one input u, one output y and one controller c."""
    return {
        "time": {"sample": sample, "duration": duration},
        "inputs": {"u": u or {}},
        "outputs": {"y": {"setpoint": 1} if y is None else y},
        "model": transfer({"y": {"u": channel or {"gain": 2, "lags": [10]}}}),
        "controllers": {"c": controller or qp()},
        **sections,
    }


def transfer(channels):
    return {"type": "transfer", "channels": channels}


def qp(horizon=20, *, estimator=None, target=None, period=None, **optimizer):
    stack = {"estimator": estimator, "target": target, "period": period}
    return {
        "optimizer": {"type": "qp", "horizon": horizon, "move_weights": 0.1, **optimizer},
        **{key: value for key, value in stack.items() if value is not None},
    }


def rows(scenario):
    """The trajectories of a run, by time."""
    return sim.run(scenario).trajectories.set_index("time")


def model_of(channels, inputs, outputs, sample=1.0, **signals):
    declared = plants.Signals(inputs=inputs, outputs=outputs, **signals)
    return plants.Model(declared, plants.Transfer(channels=channels), sample=sample)


def random_system(rng, states, inputs, outputs, radius):
    A = rng.normal(size=(states, states))
    A *= radius / np.abs(np.linalg.eigvals(A)).max()
    return A, rng.normal(size=(states, inputs)), rng.normal(size=(outputs, states))


def state_space_model(A, B, C, x0=None, inputs=None, outputs=None):
    """A discrete model whose signals are u0, u1, ... and y0, y1, ..."""
    signals = plants.Signals(
        inputs={f"u{j}": inputs[j] if inputs else {} for j in range(B.shape[1])},
        outputs={f"y{i}": outputs[i] if outputs else {"setpoint": 0} for i in range(len(C))},
    )
    dynamics = plants.StateSpace(A=A, B=B, C=C, discrete=True, initial_state=x0)
    return plants.Model(signals, dynamics, sample=1.0)


def random_loop(seed):
    """A valid but unkind scenario: any dynamics, tight limits, mismatch, noise and events."""
    rng = np.random.default_rng(seed)
    inputs = {f"u{j}": {"nominal": rng.normal()} for j in range(rng.integers(1, 4))}
    outputs = {f"y{i}": {"nominal": rng.normal()} for i in range(rng.integers(1, 4))}
    for signal in inputs.values():
        signal |= {"min": signal["nominal"] - rng.random(), "max": signal["nominal"] + rng.random()}
        if rng.random() < 0.5:
            signal["max_move"] = rng.uniform(0.02, 0.5)
    for signal in outputs.values():
        if rng.random() < 0.6:
            signal["setpoint"] = signal["nominal"] + rng.normal()
        if rng.random() < 0.6:
            centre = signal["nominal"] + 0.3 * rng.normal()
            signal |= {"min": centre - rng.random(), "max": centre + rng.random()}
        signal |= {"noise": 0.01 * rng.integers(2), "rank": rng.integers(1, 3)}

    def channel(integrator):
        lags = rng.uniform(1, 15, rng.integers(1 - integrator, 3)).tolist()
        gain = rng.normal() * (0.1 if integrator else 2)
        return {"gain": gain, "lags": lags, "delay": rng.uniform(0, 4), "integrator": integrator}

    integrating = {y: bool(rng.random() < 0.2) for y in outputs}
    channels = {y: {u: channel(integrating[y]) for u in inputs} for y in outputs}
    gains = {
        y: {u: c["gain"] * rng.uniform(-0.4, 0.4) for u, c in r.items()}
        for y, r in channels.items()
    }
    costs = {name: rng.normal() for name in inputs}
    controller = qp(
        int(rng.integers(8, 25)),
        moves=int(rng.integers(1, 8)),
        move_weights=rng.choice([0, 0.1, 3]),
        input_weights=rng.choice([0, 0.1]),
        terminal=rng.choice(["none", "none", "riccati"]),
        estimator={"type": rng.choice(["kalman", "bias"])},
        target={"type": "lp", "costs": costs} if rng.random() < 0.6 else None,
    )
    return {
        "time": {"sample": 1, "duration": 60},
        "inputs": inputs,
        "outputs": outputs,
        "model": transfer(channels),
        "uncertainty": {"p": {"gains": gains}},
        "plant": {"parameters": {"p": 1}},
        "controllers": {"c": controller},
        "events": [{"at": 30, "offset": {"y0": rng.normal()}}],
    }
