"""Synthetic process units of any size, as seeded scenario mappings.

Each output answers to 30 % of the inputs and measured disturbances, through two lags and a dead
time of up to 30 samples. One output in twenty is a level, which integrates. Every output has two
limits and a rank, and every input has limits, a move limit and a cost, so the LP target rides as
many limits as there are inputs. The readings are noisy, and the plant's gains, lags and dead times
all differ from the model's. The run starts at rest, far from the target, and the disturbances step
at a third and at two thirds of it.
"""

import numpy as np

SIZES = [(5, 10), (10, 20), (20, 40), (40, 80), (60, 150)]
HORIZON, BLOCKS = 120, [1, 1, 2, 2, 4, 6, 8, 12, 24, 60]
DENSITY, LONGEST_DELAY, NOISE = 0.3, 30, 0.01


def unit(inputs, outputs, model="transfer", softness=0.0, *, estimator="bias", steps=150, seed=0):
    """The scenario. One seed gives the same unit as `fir` and as `transfer`."""
    rng = np.random.default_rng([seed, inputs, outputs])
    u = [f"u{j}" for j in range(1, inputs + 1)]
    d = [f"d{j}" for j in range(1, max(inputs // 5, 1) + 1)]
    y = [f"y{i}" for i in range(1, outputs + 1)]
    levels = y[: max(outputs // 20, 1)]

    linked = rng.random((outputs, inputs + len(d))) < DENSITY
    linked[np.arange(outputs), np.arange(outputs) % inputs] = True  # nothing is left unconnected
    channels = {
        output: {
            source: _channel(rng, output in levels)
            for source, is_linked in zip(u + d, row, strict=True)
            if is_linked
        }
        for output, row in zip(y, linked, strict=True)
    }
    wrong = {
        output: {source: _mistaken(rng, channel) for source, channel in row.items()}
        for output, row in channels.items()
    }
    return {
        "format": 1,
        "name": f"Synthetic unit, {inputs} x {outputs}",
        "time": {"sample": 1, "duration": steps - 1},
        "seed": seed,
        "inputs": {name: {"min": -1, "max": 1, "max_move": 0.1} for name in u},
        "disturbances": {name: {"measured": True} for name in d},
        "outputs": {
            name: {
                "min": -rng.uniform(0.5, 1.5),
                "max": rng.uniform(0.5, 1.5),
                "rank": int(rng.integers(1, 4)),
                "noise": NOISE,
            }
            for name in y
        },
        "model": _dynamics(model, channels),
        "plant": _dynamics(model, wrong),
        "controllers": {
            "mpc": {
                "estimator": {"type": estimator},
                "target": {"type": "lp", "costs": {name: rng.normal() for name in u}},
                "optimizer": {
                    "type": "qp",
                    "horizon": HORIZON,
                    "moves": BLOCKS,
                    "output_weights": 1,
                    "move_weights": 10,
                    "input_weights": 0.1,
                    "softness": softness,
                },
            }
        },
        "events": [
            {"at": at, "disturbance": {name: rng.uniform(-0.2, 0.2) for name in d}}
            for at in (steps // 3, 2 * steps // 3)
        ],
    }


def _channel(rng, is_level):
    gain, delay = rng.choice([-1, 1]) * rng.uniform(0.2, 1.5), rng.uniform(0, LONGEST_DELAY)
    lags = [rng.uniform(4, 18), rng.uniform(1, 4)]
    if is_level:
        return {"gain": gain / 50, "lags": lags[1:], "delay": delay, "integrator": True}
    return {"gain": gain, "lags": lags, "delay": delay}


def _mistaken(rng, channel):
    return channel | {
        "gain": channel["gain"] * rng.uniform(0.9, 1.1),
        "lags": [lag * rng.uniform(0.9, 1.1) for lag in channel["lags"]],
        "delay": max(channel["delay"] + rng.uniform(-1, 1), 0.0),
    }


def _dynamics(model, channels):
    if model == "fir":
        channels = {
            output: {source: _as_fir(channel) for source, channel in row.items()}
            for output, row in channels.items()
        }
    return {"type": model, "channels": channels}


def _as_fir(channel):
    t = np.maximum(np.arange(1, HORIZON + 1) - channel["delay"], 0)
    if channel.get("integrator"):
        (lag,) = channel["lags"]
        return {"step": (channel["gain"] * (t + lag * np.expm1(-t / lag))).tolist(), "ramp": True}
    slow, fast = channel["lags"]
    shape = (fast * np.expm1(-t / fast) - slow * np.expm1(-t / slow)) / (slow - fast)
    return {"step": (channel["gain"] * shape).tolist()}
