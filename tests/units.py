"""Random synthetic units of channels, with levels, and the same units as dense matrices."""

import numpy as np


def random_channels(rng, inputs, outputs, kind="transfer", longest=6, share=0.6):
    """Every output has an input of its own. The first output is a level."""
    channels = {}
    sources = [*(f"u{j}" for j in range(inputs)), "d"]
    for i in range(outputs):
        row = channels[f"y{i}"] = {}
        for j, source in enumerate(sources):
            if j == i % inputs or rng.random() < share:
                gain = (2 if j == i % inputs else rng.normal(0, 0.5)) * (1 if i else 0.05)
                lags = rng.uniform(1, 8, rng.integers(1, 3)).tolist()
                delay = rng.uniform(0, longest)
                channel = {"gain": gain, "lags": lags, "delay": delay, "integrator": i == 0}
                row[source] = channel if kind == "transfer" else as_fir(channel, 5 * longest)
    return channels


def as_fir(channel, length):
    time, lag = np.maximum(np.arange(1, length + 1) - channel["delay"], 0), channel["lags"][0]
    rise = 1 - np.exp(-time / lag)
    step = channel["gain"] * (time - lag * rise if channel["integrator"] else rise)
    return {"step": step.tolist(), "ramp": channel["integrator"]}


def random_unit(seed, inputs, outputs, controller, kind="transfer", duration=40, **shape):
    """A scenario with noise, limits, upsets and a wrong plant."""
    rng = np.random.default_rng(seed)
    channels = random_channels(rng, inputs, outputs, kind, **shape)
    limited = {"min": -0.6, "max": 0.6, "noise": 0.01}
    return {
        "time": {"sample": 1, "duration": duration},
        "inputs": {f"u{j}": {"min": -1, "max": 1, "max_move": 0.2} for j in range(inputs)},
        "disturbances": {"d": {"measured": True}},
        "outputs": {
            name: limited | ({"setpoint": 0.3} if i < inputs else {})
            for i, name in enumerate(channels)
        },
        "model": {"type": kind, "channels": channels},
        "uncertainty": {"p": {"gains": {"y1": {f"u{1 % inputs}": 0.4}}}},
        "plant": {"parameters": {"p": 1}},
        "controllers": {"c": controller},
        "events": [{"at": 8, "disturbance": {"d": 0.3}}, {"at": 15, "offset": {"y0": 0.2}}],
    }


def as_state_space(system):
    matrices = system.dense()
    return {"type": "state_space", "discrete": True, **{M: getattr(matrices, M) for M in "ABC"}}
