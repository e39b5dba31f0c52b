"""Write a case as a scenario, in engineering units, and read its run back without them."""

from dataclasses import dataclass
from random import Random

import numpy as np

from mpcsim import sim

from .case import HORIZON, MAX_SUM, RESPONSE, TARGET_PERIOD
from .plant import DOUBT, FIR_PERIODS, INTERACTION

MODAL_PERIODS = 8
PID_GAIN, PID_PERIODS = 0.3, 3  # times the plant's gain; the integral time


@dataclass(frozen=True)
class Units:
    """A signal is nominal + size * the case's value. Each mapping is by u, d and y."""

    sample: float
    names: dict[str, list[str]]
    sizes: dict[str, np.ndarray]
    nominals: dict[str, np.ndarray]

    def value(self, letter, index, value):
        return self.nominals[letter][index] + self.sizes[letter][index] * value

    def by_name(self, letter, values, power):
        scaled = values * self.sizes[letter] ** power
        return dict(zip(self.names[letter], scaled, strict=True))

    @property
    def channels(self):
        """The factor on each channel's gain."""
        return np.outer(self.sizes["y"], 1 / np.r_[self.sizes["u"], self.sizes["d"]])


def draw_units(case, plain=False):
    plant, options, random = case.plant, case.options, Random(f"{case.number} units")
    counts = {"u": plant.inputs, "d": len(plant.delays) - plant.inputs, "y": plant.outputs}
    is_vector = plant.kind == "paper_machine"
    sizes, nominals = {}, {}
    for letter, count in counts.items():
        powers = {
            "small": [3 if letter == "u" else -3] * count,
            "large": [-3 if letter == "u" else 3] * count,
            "mixed": [random.randint(-3, 3) for _ in range(count)],
        }[options["units"]]
        # A vector has one unit, and modal takes its directions in engineering units.
        alike = is_vector or options["optimizer"] == "modal"
        sizes[letter] = 10.0 ** np.array(powers[:1] * count if alike else powers)
        shares = [random.randint(-20, 100) * options["nominal"] for _ in range(count)]
        nominals[letter] = sizes[letter] * (shares[0] if is_vector else shares)
    if is_vector:
        sizes["d"] = sizes["y"]
        nominals["d"] = sizes["d"] * options["nominal"]
    form = "{}[{}]" if is_vector else "{}{}"
    names = {c: [form.format(c, k + 1) for k in range(count)] for c, count in counts.items()}
    if plain:
        ones = {letter: np.ones(count) for letter, count in counts.items()}
        return Units(1.0, names, ones, {letter: 0 * one for letter, one in ones.items()})
    return Units(random.choice([0.125, 1.0, 30.0]), names, sizes, nominals)


def write(case, units, samples=None):
    """The scenario as plain data. It may be cut short."""
    samples = samples or case.samples
    model, uncertainty = _MODELS[case.plant.kind](case.plant, units)
    scenario = {
        "name": f"Synthetic case {case.number}",
        "time": {"sample": units.sample, "duration": (samples - 1) * units.sample},
        **_signals(case, units),
        "model": model,
        "uncertainty": {f"p{k + 1}": entry for k, entry in enumerate(uncertainty)},
        "controllers": {"c": _controller(case, units)},
        "events": [_event(change, units) for change in case.changes if change.sample < samples],
    }
    return _plain(scenario)


def _plain(data):
    if isinstance(data, dict):
        return {key: _plain(value) for key, value in data.items()}
    if isinstance(data, list | np.ndarray):
        return [_plain(value) for value in data]
    return data.item() if isinstance(data, np.generic) else data


def _signals(case, units):
    goals, sections = case.goals, {}
    for section, letter in {"inputs": "u", "disturbances": "d", "outputs": "y"}.items():
        entries = []
        for k, size in enumerate(units.sizes[letter]):
            entry = {"nominal": units.nominals[letter][k]}
            if letter == "d":
                entry["measured"] = case.options["event"] != "unmeasured"
            else:
                entry["min"], entry["max"] = units.value(letter, k, goals.limits[letter][:, k])
            if letter == "u":
                down, entry["max_move"] = size * goals.max_move[:, k]
                entry["max_move_down"] = down if down != entry["max_move"] else np.inf
                entry["max_difference"] = size * goals.max_difference
            if letter == "y":
                entry["setpoint"] = units.value(letter, k, goals.setpoints[k])
                entry["rank"] = goals.ranks[k]
                if case.options["response_time"]:
                    entry["response_time"] = RESPONSE * case.plant.period * units.sample
            entries.append({key: value for key, value in entry.items() if np.isfinite(value)})
        sections[section] = dict(zip(units.names[letter], entries, strict=True))
        if case.plant.kind == "paper_machine":
            lists = {key: [e[key] for e in entries] for key in ["setpoint"] if key in entries[0]}
            sections[section] = {letter: {"count": len(entries)} | entries[0] | lists}
    if goals.terms.any():
        middle = goals.terms @ (units.nominals["u"] / units.sizes["u"])
        ends = {"min": middle - MAX_SUM, "max": middle + MAX_SUM}
        sections["constraints"] = {"sum": {"terms": units.by_name("u", goals.terms, -1)} | ends}
    return sections


def _by_channel(units, present, entry):
    sources, channels = units.names["u"] + units.names["d"], {}
    for i, j in np.argwhere(present):
        channels.setdefault(units.names["y"][i], {})[sources[j]] = entry(i, j)
    return channels


def _gains(plant, units):
    """Those of a level are slopes in a unit of time."""
    return plant.gains * units.channels / np.where(plant.levels, units.sample, 1.0)[:, None]


def _doubtful_gains(plant, units):
    changes = plant.doubts * _gains(plant, units)
    return [{"gains": _by_channel(units, c, lambda i, j, c=c: c[i, j])} for c in changes]


def _transfer(plant, units):
    gains, lags = _gains(plant, units), plant.lags * units.sample

    def channel(i, j):
        shape = {"integrator": True} if plant.levels[i] else {"lags": [lags[i, j]]}
        leads = {"leads": [plant.jumps[i] * lags[i, j]]} if plant.jumps[i] else {}
        return {"gain": gains[i, j], "delay": plant.delays[j] * units.sample} | shape | leads

    channels = _by_channel(units, gains, channel)
    return {"type": "transfer", "channels": channels}, _doubtful_gains(plant, units)


def _fir(plant, units):
    steps = plant.steps(FIR_PERIODS * plant.period + 1)[1:] * units.channels
    channels = _by_channel(
        units, plant.gains, lambda i, j: {"step": steps[:, i, j], "ramp": plant.levels[i]}
    )
    return {"type": "fir", "channels": channels}, _doubtful_gains(plant, units)


def _state_space(plant, units):
    """A state for each level, and for each other channel. Each is in the unit of its output."""
    gains, discrete = plant.gains * units.channels, plant.kind == "discrete"
    states = [(i, j) for i, j in np.argwhere(gains) if j == 0 or not plant.levels[i]]
    n, sources = len(states), len(plant.delays)
    A, B, C = np.zeros((n, n)), np.zeros((n, sources)), np.zeros((plant.outputs, n))
    for k, (i, j) in enumerate(states):
        C[i, k] = 1 - plant.jumps[i]
        if plant.levels[i]:
            A[k, k], B[k] = discrete, gains[i]
        else:
            rate = 1 - np.exp(-1 / plant.lags[i, j]) if discrete else 1 / plant.lags[i, j]
            A[k, k], B[k, j] = discrete - rate, rate * gains[i, j]
    D = gains * plant.jumps[:, None]
    changes = [C * [doubt[i, j] for i, j in states] for doubt in plant.doubts]
    for j in np.repeat(np.arange(sources), plant.delays.astype(int)):
        # One more sample of dead time: a new state stands in for the source.
        A, C = np.pad(np.c_[A, B[:, j]], ((0, 1), (0, 0))), np.c_[C, D[:, j]]
        B[:, j], D[:, j] = 0.0, 0.0
        B = np.vstack([B, np.eye(sources)[j]])
    per_time = 1.0 if discrete else 1 / units.sample
    model = {"type": "state_space", "discrete": discrete, "A": A * per_time, "B": B * per_time}
    uncertainty = [{"C": np.pad(change, ((0, 0), (0, len(A) - n)))} for change in changes]
    return model | {"C": C} | ({"D": D} if D.any() else {}), uncertainty


def _paper_machine(plant, units):
    gain = _gains(plant, units)[0, 0]
    model = {"type": "paper_machine", "interaction": INTERACTION, "gain": gain}
    model |= {"lag": plant.lags[0, 0] * units.sample, "delay": plant.delays[0] * units.sample}
    return model, [{"gains": {"y": {"u": DOUBT * gain}}}]


_MODELS = {
    "transfer": _transfer,
    "fir": _fir,
    "continuous": _state_space,
    "discrete": _state_space,
    "paper_machine": _paper_machine,
}


def _controller(case, units):
    options, period = case.options, case.plant.period * units.sample
    controller = {"period": period, "estimator": {"type": options["estimator"]}}
    if options["estimator"] == "reduced_order":
        controller["estimator"]["max_iterations"] = 5  # More take most of a case's time.
    if case.has_target:
        target = controller["target"] = {"type": "lp" if options["target"] == "lp" else "robust_lp"}
        if options["target"] == "setpoints_first":
            target["setpoints_first"] = True
        if options["slow_target"]:
            target["period"] = TARGET_PERIOD * period
        if options["costs"]:
            costs = case.goals.costs
            target["costs"] = units.by_name("u", costs["u"], -1)
            target["costs"] |= units.by_name("y", costs["y"], -1)
    return controller | {"optimizer": _optimizer(case, units)}


def _optimizer(case, units):
    options, kind = case.options, case.options["optimizer"].split()[-1]
    if kind == "direct":
        return {"type": kind}
    if kind == "modal":
        return {"type": kind, "time_constant": MODAL_PERIODS * case.plant.period * units.sample}
    if kind == "pid":
        gains, integral = np.diag(_gains(case.plant, units)), PID_PERIODS * case.plant.period
        loops = {
            u: {"output": y, "gain": PID_GAIN / gain, "integral": integral * units.sample}
            for u, y, gain in zip(units.names["u"], units.names["y"], gains, strict=True)
        }
        return {"type": kind, "loops": loops}
    optimizer = {"type": kind, "horizon": HORIZON, "preview": options["preview"]}
    for key, values in case.weights.items():
        letter = "u" if key in ("move_weights", "input_weights") else "y"
        if values.any():
            optimizer[key] = units.by_name(letter, values, 2 if key == "softness" else -2)
    if options["blocking"] != "none":
        optimizer["moves"] = case.blocks if options["blocking"] == "blocks" else len(case.blocks)
    if options["terminal"]:
        optimizer["terminal"] = "riccati"
    if options["optimizer"] == "robust peak":
        optimizer["robust"] = True
    if options["corners"]:
        optimizer["type"] = "robust_qp"
    if options["linear_cost"]:
        optimizer["cost"] = "linear"
    return optimizer


def _event(change, units):
    sample, kind, (letter, index), value, ramp = change
    event = {"at": sample * units.sample} | ({"ramp": ramp * units.sample} if ramp else {})
    if kind == "parameters":
        return event | {kind: {f"p{index + 1}": value}}
    if kind.endswith("_weights"):
        weight = {units.names[letter][index]: value / units.sizes[letter][index] ** 2}
        return event | {"tuning": {"c": {kind: weight}}}
    if kind in ("offset", "costs"):
        value = value * units.sizes[letter][index] ** (1 if kind == "offset" else -1)
    elif not isinstance(value, bool | str):
        value = None if np.isnan(value) else units.value(letter, index, value)
    if kind in ("min", "max"):
        kind, value = "limits", {kind: value}
    return event | {kind: {units.names[letter][index]: value}}


@dataclass(frozen=True)
class Run:
    """A row for each sample, in the case's own units."""

    u: np.ndarray
    y: np.ndarray
    targets: np.ndarray
    """Of the inputs, and then of the outputs."""
    status: np.ndarray
    events: list[tuple[str, float, float]]
    """The kind, and the first and the last sample."""


def simulate(case, units, samples=None, noise=0.0):
    scenario = write(case, units, samples)
    for load, size in zip(scenario["disturbances"].values(), units.sizes["d"], strict=False):
        load |= {"noise": float(noise * size), "noise_time": 4 * units.sample} if noise else {}
    result = sim.run(scenario)
    table, events = result.trajectories, result.events

    def columns(letter, suffix=""):
        values = np.transpose([table[name + suffix] for name in units.names[letter]])
        return (values - units.nominals[letter]) / units.sizes[letter]

    targets = [columns(letter, ".target") for letter in "uy" if case.has_target]
    spans = (np.round(events[key] / units.sample) for key in ("time", "until"))
    return Run(
        columns("u"),
        columns("y"),
        np.hstack(targets) if targets else np.zeros((len(table), 0)),
        table["status"].to_numpy(),
        list(zip(events["kind"], *spans, strict=True)),
    )
