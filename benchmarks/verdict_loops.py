"""Seeded synthetic process loops, as scenarios, for `verdicts.py`.

A loop is drawn in scaled units and then stated in engineering units. It has 1 to 5 inputs, 1 to 8
outputs and one disturbance. The plant is the model with each gain wrong by up to a factor that is
drawn for the loop, between 1 and 3, and in half of the loops with wrong dead times too. No loop is
rejected or retuned for how it behaves.
"""

import copy
import math
import random
from dataclasses import dataclass
from typing import Any

Data = dict[str, Any]
CONTROLLER = "mpc"
PARTS = ("estimator", "target", "optimizer")


@dataclass(frozen=True)
class Loop:
    """A scenario, the size of a large change of each signal, and the open-loop settling time."""

    scenario: Data
    scales: dict[str, float]
    settling: float

    def with_events(self, events: list[Data]) -> "Loop":
        scenario = {**self.scenario, "events": [*self.scenario["events"], *events]}
        return Loop(scenario, self.scales, self.settling)

    def describe(self) -> str:
        scenario, controller = self.scenario, self.scenario["controllers"][CONTROLLER]
        parts = [controller[part]["type"] for part in PARTS if part in controller]
        levels = ["level"] if level_names(scenario["model"]["channels"]) else []
        size = f"{len(scenario['inputs'])}x{len(scenario['outputs'])}"
        return " ".join([size, *parts, *levels])


def level_names(channels: Data) -> list[str]:
    return [y for y, row in channels.items() if any("integrator" in each for each in row.values())]


def draw_loop(seed: int) -> Loop:
    rng = random.Random(seed)
    optimizer = rng.choices(["qp", "peak", "direct"], [84, 6, 10])[0]
    input_count = rng.randint(1, 2 if optimizer == "peak" else 5)
    output_count = rng.randint(max(1, input_count - 1), input_count + (3 if input_count > 2 else 1))
    inputs = [f"u{i + 1}" for i in range(input_count)]
    outputs = [f"y{i + 1}" for i in range(output_count)]
    has_levels = optimizer != "direct" and rng.random() < 0.3
    level_count = 2 if min(input_count, output_count) > 2 and rng.random() < 0.3 else 1
    levels = outputs[-level_count:] if has_levels else []
    has_target = optimizer == "direct" or rng.random() < 0.6

    scales = {name: _short(_spread(rng, 0.2, 50)) for name in (*inputs, *outputs, "d")}
    period = rng.choice([1, 1, 2, 2, 3, 4])
    lag = period * rng.uniform(2.5, 7)
    model = _model(rng, inputs, outputs, levels, scales, lag)
    plant = _plant(rng, model, period)
    settling = _settling(plant)
    scenario = {
        "name": f"Synthetic loop {seed}",
        "time": {"sample": 1, "duration": 10 * math.ceil(rng.uniform(3, 6) * settling / 10)},
        "inputs": _inputs(rng, inputs, scales),
        "disturbances": {"d": {"nominal": _nominal(rng, scales["d"]), "measured": _odds(rng, 0.3)}},
        "outputs": _outputs(rng, outputs, input_count, has_target, scales),
        "model": {"type": "transfer", "channels": model},
        "plant": {"type": "transfer", "channels": plant},
    }
    controller: Data = {"period": period, "estimator": _estimator(rng, outputs, scales)}
    if has_target:
        controller["target"] = _target(rng, inputs, outputs, scales, period)
    controller["optimizer"] = {"type": optimizer}
    if optimizer != "direct":
        horizon = round(rng.uniform(0.6, 1.3) * _settling(model) / period)
        horizon = min(max(horizon, 10), 20 if optimizer == "peak" else 40)
        controller["optimizer"] |= _tuning(rng, inputs, outputs, scales, horizon, has_target)
    scenario["controllers"] = {CONTROLLER: controller}
    scenario["events"] = [_event(rng, scenario, scales)]
    return Loop(scenario, scales, settling)


def upsets(loop: Loop) -> list[list[Data]]:
    """Small and large offsets on all outputs, and a large disturbance, each in both directions."""
    scenario, scales = loop.scenario, loop.scales
    at, rng = scenario["time"]["duration"], random.Random(scenario["name"])
    pattern = {y: _signed(rng, 0.5, 1) * scales[y] for y in scenario["outputs"]}
    offsets = [
        {"offset": {y: _short(size * value) for y, value in pattern.items()}}
        for size in (0.05, -0.05, 1, -1)
    ]
    nominal = scenario["disturbances"]["d"]["nominal"]
    steps = [{"disturbance": {"d": nominal + size * scales["d"]}} for size in (1.5, -1.5)]
    return [[{"at": at, **change}] for change in (*offsets, *steps)]


def _model(
    rng: random.Random,
    inputs: list[str],
    outputs: list[str],
    levels: list[str],
    scales: dict[str, float],
    lag: float,
) -> Data:
    def channel(output: str, source: str, size: float) -> Data:
        gain = size * scales[output] / scales[source]
        delay = round(2 * lag * rng.uniform(0, 1)) / 2
        if output in levels:
            return {"gain": _short(gain / (4 * lag)), "integrator": True, "delay": delay}
        lags = [_short(lag * _spread(rng, 0.5, 1.5))]
        if _odds(rng, 0.35):
            lags.append(_short(lags[0] * rng.uniform(0.1, 0.4)))
        return {"gain": _short(gain), "lags": lags, "delay": delay}

    # Every signal has one strong channel, and about 60 % of the other pairs interact.
    count = max(len(inputs), len(outputs))
    strong = {(outputs[i % len(outputs)], inputs[i % len(inputs)]) for i in range(count)}
    channels: Data = {y: {} for y in outputs}
    for y in outputs:
        for u in inputs:
            if (y, u) in strong:
                channels[y][u] = channel(y, u, _signed(rng, 0.8, 2.5))
            elif _odds(rng, 0.6):
                channels[y][u] = channel(y, u, _signed(rng, 0.15, 1.5))
        if y == outputs[0] or _odds(rng, 0.7):
            channels[y]["d"] = channel(y, "d", _signed(rng, 0.3, 1))
    return channels


def _plant(rng: random.Random, model: Data, period: int) -> Data:
    factor = rng.choices([1, 1.1, 1.5, 2, 2.5, 3], [5, 8, 14, 18, 20, 35])[0]
    delay_error = rng.uniform(0.2, 1) if factor > 1 and _odds(rng, 0.5) else 0
    plant = copy.deepcopy(model)
    for channel in (each for row in plant.values() for name, each in row.items() if name != "d"):
        power = rng.choice([-1, 1]) * math.sqrt(rng.random())  # more often large than small
        channel["gain"] = _short(channel["gain"] * factor**power)
        change = delay_error * rng.uniform(-0.5, 1) * (channel["delay"] + period)
        channel["delay"] = max(0.0, round(2 * (channel["delay"] + change)) / 2)
    return plant


def _settling(channels: Data) -> float:
    """The longest dead time and four time constants. A level counts as several dead times."""
    return max(
        each["delay"] + 4 * sum(each.get("lags", [2 * each["delay"] + 5]))
        for row in channels.values()
        for each in row.values()
    )


def _inputs(rng: random.Random, names: list[str], scales: dict[str, float]) -> Data:
    inputs, move_limits = {}, _odds(rng, 0.55)
    for u in names:
        nominal = _nominal(rng, scales[u])
        inputs[u] = {"nominal": nominal, **_limits(rng, nominal, scales[u])}
        if move_limits and _odds(rng, 0.8):
            inputs[u]["max_move"] = _short(scales[u] * _spread(rng, 0.03, 0.4))
    return inputs


def _outputs(
    rng: random.Random, names: list[str], inputs: int, has_target: bool, scales: dict[str, float]
) -> Data:
    held = rng.sample(names, rng.randint(0 if has_target else 1, min(inputs, len(names))))
    ranked = has_target and _odds(rng, 0.4)
    outputs = {}
    for y in names:
        nominal = _nominal(rng, scales[y])
        outputs[y] = {"nominal": nominal}
        if y in held:
            outputs[y]["setpoint"] = nominal
        if y not in held or _odds(rng, 0.25):
            outputs[y] |= _limits(rng, nominal, scales[y])
        if ranked:
            outputs[y]["rank"] = rng.randint(1, 3)
    return outputs


def _estimator(rng: random.Random, outputs: list[str], scales: dict[str, float]) -> Data:
    if _odds(rng, 0.55):
        return {"type": "bias", "filter": rng.choice([1, 1, 1, 1, 0.7, 0.5, 0.3])}
    if _odds(rng, 0.6):
        return {"type": "kalman"}
    speed = _spread(rng, 0.3, 10)
    return {
        "type": "kalman",
        "measurement_noise": {y: _short(0.01 * scales[y]) for y in outputs},
        "drift": {y: _short(0.01 * speed * scales[y]) for y in outputs},
    }


def _target(
    rng: random.Random, inputs: list[str], outputs: list[str], scales: dict[str, float], period: int
) -> Data:
    target: Data = {"type": "lp"}
    if _odds(rng, 0.75):
        priced = [*inputs, *(y for y in outputs if _odds(rng, 0.15))]
        target["costs"] = {name: _short(_signed(rng, 0.2, 2) / scales[name]) for name in priced}
    if _odds(rng, 0.2):
        target["period"] = period * rng.choice([2, 3, 5, 10])
    return target


def _tuning(
    rng: random.Random,
    inputs: list[str],
    outputs: list[str],
    scales: dict[str, float],
    horizon: int,
    has_target: bool,
) -> Data:
    def weights(names: list[str], typical: float) -> Data:
        return {each: _short(typical * _spread(rng, 0.5, 2) / scales[each] ** 2) for each in names}

    tuning = {
        "horizon": horizon,
        "moves": rng.randint(2, 8),
        "output_weights": weights(outputs, 1),
        "move_weights": weights(inputs, _spread(rng, 0.03, 10)),
    }
    if has_target and _odds(rng, 0.85):
        tuning["input_weights"] = weights(inputs, _spread(rng, 0.03, 1))
    if _odds(rng, 0.55):
        softness = _spread(rng, 0.01, 1)
        tuning["softness"] = {y: _short(softness * scales[y] ** 2) for y in outputs}
    return tuning


def _event(rng: random.Random, scenario: Data, scales: dict[str, float]) -> Data:
    held = [y for y, output in scenario["outputs"].items() if "setpoint" in output]
    if held and _odds(rng, 0.5):
        y = rng.choice(held)
        value = scenario["outputs"][y]["setpoint"] + _signed(rng, 0.15, 0.7) * scales[y]
        return {"at": 12, "setpoint": {y: round(value, 3)}}
    value = scenario["disturbances"]["d"]["nominal"] + _signed(rng, 0.2, 1) * scales["d"]
    return {"at": 12, "disturbance": {"d": round(value, 3)}}


def _nominal(rng: random.Random, scale: float) -> float:
    return 0.0 if _odds(rng, 0.15) else _short(scale * _spread(rng, 2, 30))


def _limits(rng: random.Random, nominal: float, scale: float) -> Data:
    below, above = (scale * rng.uniform(0.5, 1.5) for _ in range(2))
    return {"min": round(nominal - below, 3), "max": round(nominal + above, 3)}


def _odds(rng: random.Random, chance: float) -> bool:
    return rng.random() < chance


def _spread(rng: random.Random, low: float, high: float) -> float:
    """A number that is uniform in its logarithm."""
    return low * (high / low) ** rng.random()


def _signed(rng: random.Random, low: float, high: float) -> float:
    return rng.choice([-1, 1]) * _spread(rng, low, high)


def _short(value: float) -> float:
    return float(f"{value:.3g}")
