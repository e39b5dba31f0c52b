"""From a case's options to its goals, tuning and events. Signals are of size 1 about 0.

A run has four stretches: the start, the event and its aftermath, rest, and a tiny upset.
"""

from copy import deepcopy
from dataclasses import dataclass
from random import Random
from typing import Any, NamedTuple

import numpy as np

from .options import choose
from .plant import Plant, draw_plant

# In controller periods.
HORIZON, EVENT, EPISODE, TARGET_PERIOD = 14, 30, 10, 4
TINY = 1e-4
WIDE, MAX_SUM, RESPONSE = 400.0, 0.7, 3.0


class Change(NamedTuple):
    """What an event does to one signal: u, y or d, and its position."""

    sample: int
    kind: str
    signal: tuple[str, int]
    value: Any
    ramp: int = 0


@dataclass
class Goals:
    """What the operator asks at one time. Limits have a row of min and a row of max."""

    limits: dict[str, np.ndarray]
    costs: dict[str, np.ndarray]
    setpoints: np.ndarray
    ranks: np.ndarray
    max_move: np.ndarray
    """A row for down, and one for up."""
    max_difference: float
    terms: np.ndarray
    """Those of a sum of the inputs that stays within MAX_SUM of 0. All 0 without a constraint."""
    manual: np.ndarray
    """NaN for an input that is not in manual."""
    in_service: np.ndarray


@dataclass(frozen=True)
class Case:
    number: int
    options: dict[str, Any]
    plant: Plant
    goals: Goals
    weights: dict[str, np.ndarray]
    """By the optimizer's key."""
    blocks: list[int]
    changes: list[Change]
    upset: int
    """The sample of the tiny upset."""

    @property
    def samples(self):
        return self.upset + 30 * self.plant.period + 1

    @property
    def has_target(self):
        return self.options["target"] != "none"

    @property
    def plans(self):
        return self.options["optimizer"] not in ("direct", "modal", "pid")

    def course(self, kind):
        """The setpoints, disturbances or offsets at each sample."""
        plant = self.plant
        first = {
            "setpoint": self.goals.setpoints,
            "disturbance": np.zeros(len(plant.delays) - plant.inputs),
            "offset": np.zeros(plant.outputs),
        }
        table = np.tile(first[kind], (self.samples, 1))
        for change in self.changes:
            if change.kind == kind:
                rest = table[change.sample :, change.signal[1]]
                path = np.linspace(rest[0], change.value, change.ramp + 1)[:-1]
                rest[:] = change.value
                rest[: len(path)] = path
        return table

    def weights_at(self, sample):
        weights = deepcopy(self.weights)
        for at, kind, (_, index), value, _ in self.changes:
            if kind in weights and at <= sample:
                weights[kind][index] = value
        return weights

    def goals_at(self, sample):
        """Manual inputs show as equal limits, and an output out of service has no goals."""
        goals = deepcopy(self.goals)
        goals.setpoints = self.course("setpoint")[sample]
        for at, kind, (letter, index), value, ramp in self.changes:
            if at > sample:
                break
            if kind in ("min", "max"):
                side = goals.limits[letter][int(kind == "max")]
                side[index] = (
                    np.interp(sample, [at, at + ramp], [side[index], value]) if ramp else value
                )
            elif kind == "costs":
                goals.costs[letter][index] = value
            elif kind == "manual":
                goals.manual[index] = np.nan if value is False else value
            elif kind == "service":
                goals.in_service[index] = value
        goals.limits["u"] = np.where(np.isnan(goals.manual), goals.limits["u"], goals.manual)
        out = ~goals.in_service
        goals.limits["y"][:, out] = [[-np.inf], [np.inf]]
        goals.setpoints[out], goals.costs["y"][out] = np.nan, 0.0
        return goals


def draw_case(number, rest=110, options=None):
    """Case `number`, with `rest` periods before its tiny upset, and by default its own options."""
    options = options or choose(number)
    # A stream for each job, so that a new draw in one leaves the others as they are.
    plant = draw_plant(options, Random(f"{number} plant"))
    goals = _goals(options, plant, Random(f"{number} goals"))
    changes = _event(options, plant, goals, Random(f"{number} event"))
    upset = rest * plant.period
    changes += _tiny_upset(plant, changes, upset, Random(f"{number} upset"))
    weights, blocks = _tuning(options, plant, Random(f"{number} tuning"))
    return Case(number, options, plant, goals, weights, blocks, changes, upset)


def _draws(random, count, low, high):
    return np.array([random.uniform(low, high) for _ in range(count)])


def _goals(options, plant, random):
    p, m = plant.outputs, plant.inputs
    alike = 1 if plant.kind == "paper_machine" else None
    tracked = {
        "setpoints": np.ones(p, bool),
        "zones": np.zeros(p, bool),
        "both": np.ones(p, bool),
        "some of each": np.arange(p) == random.randrange(p),
    }[options["goals"]]
    limited = ~tracked | (options["goals"] == "both") | (options["ranks"] == "limits conflict")
    inputs = np.outer([-1.0, 1.0], np.ones(m))
    shares = {"max_move": [1, 1], "up and down": [0.5, 1]}.get(options["move_limits"], [np.inf] * 2)
    max_move = np.outer(shares, np.full(m, random.uniform(0.3, 0.5)))
    if options["wide_input"]:
        inputs[:, -1], max_move[:, -1] = (0.0, WIDE), np.inf
    sides = np.array([_draws(random, alike or p, 0.3, 0.45) * side for side in (-1, 1)])
    gap = random.choice([0.5, 2.5])
    costs = {"u": np.zeros(m), "y": np.zeros(p)}
    if options["costs"]:
        costs["u"] = _draws(random, m, 0.2, 1) * random.choices([-1, 1], k=m)
        if options["event"] != "limit removed":  # which could leave a reward without a bound
            costs["y"] = _draws(random, p, -1, 1) * limited
    goals = Goals(
        limits={"u": inputs, "y": np.where(limited, sides, [[-np.inf], [np.inf]])},
        costs=costs,
        setpoints=np.where(tracked, 0.0, np.nan),
        ranks=np.ones(p, int),
        max_move=max_move,
        max_difference=gap if options["move_limits"] == "max_difference" else np.inf,
        terms=(np.arange(m) < m - options["wide_input"]) * float(options["constraint"]),
        manual=np.full(m, np.nan),
        in_service=np.ones(p, bool),
    )
    if options["ranks"] != "none":
        goals.ranks[:] = random.sample(range(1, p + 1), p)
    if options["start"] != "at rest":
        goals.setpoints += _within_reach(plant, random)
    if options["ranks"].endswith("s conflict"):
        _set_conflict(options, plant, goals)
    elif options["start"] == "on a limit":
        _press_on_a_limit(plant, goals, random)
    return goals


def _within_reach(plant, random):
    """Outputs that some small inputs hold at rest."""
    gains, rates = plant.gains[:, : plant.inputs], plant.gains[plant.levels, : plant.inputs]
    inputs = _draws(random, plant.inputs, -1, 1)
    inputs -= np.linalg.pinv(rates) @ rates @ inputs
    outputs = np.where(plant.levels, random.uniform(-1, 1), gains @ inputs)
    return 0.25 * outputs / np.abs(outputs).max()


def _press_on_a_limit(plant, goals, random):
    """A setpoint out of reach, or else a zone that does not hold the start."""
    side, tracked = random.choice([-1, 1]), np.flatnonzero(~np.isnan(goals.setpoints))
    if tracked.size:
        is_limited = np.isfinite(goals.limits["y"][0, tracked[-1]])
        goals.setpoints[tracked[-1]] = side * (1.0 if is_limited else 4.0)
    else:
        goals.limits["y"][:, slice(None) if plant.kind == "paper_machine" else -1] += 0.5 * side


def _set_conflict(options, plant, goals):
    """Ask the last two outputs to go far, in ways that the inputs cannot serve together."""
    narrow = plant.inputs - options["wide_input"]
    gains = plant.gains[-2:, :narrow]
    # A wide input then only makes the last output worse, and should stay where it is.
    last = -np.sign(plant.gains[-1, narrow])
    sides = np.array([-np.sign(gains[0] @ np.sign(gains[1])) * last, last])
    asked = 0.8 * sides * np.abs(gains).sum(axis=1)
    if options["ranks"] == "limits conflict":
        goals.limits["y"][:, -2:] = np.sort([asked, asked + 2 * sides], axis=0)
    else:
        goals.setpoints[-2:] = asked
        goals.limits["y"] *= 8


def _tuning(options, plant, random):
    p, m = plant.outputs, plant.inputs
    weights = {
        "output_weights": _draws(random, p, 0.5, 2),
        "move_weights": _draws(random, m, 0.5, 2) * options["move_weight"],
        "input_weights": _draws(random, m, 0.05, 0.3) * options["input_weights"],
        "softness": _draws(random, p, 0.02, 0.2) * options["softness"],
    }
    first = {"none": [1] * (HORIZON - 1), "count": [1, 1, 1], "blocks": [1, 2, 3]}
    blocks = first[options["blocking"]]
    return weights, [*blocks, HORIZON - sum(blocks)]


def _event(options, plant, goals, random):
    """The changes of the case's event. With a slow controller, it falls between two periods."""
    start = EVENT * plant.period - (plant.period > 1)
    length, side = EPISODE * plant.period, random.choice([-1, 1])
    tracked = np.flatnonzero(~np.isnan(goals.setpoints)).tolist()
    u, y = random.randrange(plant.inputs - options["wide_input"]), random.randrange(plant.outputs)
    has_level, ends = plant.levels.any(), random.random() < 0.5

    def change(kind, letter, index, value, ramp=0):
        return [Change(start, kind, (letter, index), value, ramp)]

    def episode(kind, letter, index, value, after, ends=True):
        back = Change(start + length, kind, (letter, index), after)
        return change(kind, letter, index, value) + [back] * bool(ends)

    def new_setpoints(kept=0.0, ramp=0):
        """Keeping a share of the old ones can leave one out of reach."""
        values = kept * goals.setpoints + (1 - kept) * _within_reach(plant, random)
        return [Change(start, "setpoint", ("y", i), values[i], ramp) for i in tracked]

    key = "max" if side > 0 else "min"
    match options["event"]:
        case "none":
            return []
        case "setpoint":
            return new_setpoints(kept=random.choice([0.0, 0.6]))
        case "far setpoint":
            distance = 20 if has_level else random.choice([100, 10_000])
            return change("setpoint", "y", random.choice(tracked), side * distance)
        case "setpoint removed":
            return episode("setpoint", "y", tracked[-1], np.nan, 0.1, plant.levels[tracked[-1]])
        case "ramp":
            return new_setpoints(ramp=length) + change("disturbance", "d", 0, 0.3 * side, length)
        case "disturbance" | "unmeasured":
            return change("disturbance", "d", 0, side * random.uniform(0.2, 0.5))
        case "offset":
            return change("offset", "y", y, side * random.uniform(0.1, 0.5))
        case "output limit":
            lower, upper = np.nan_to_num(goals.limits["y"][:, y], posinf=0.5, neginf=-0.5)
            return change(key, "y", y, (lower + upper) / 2 - 0.1 * side)
        case "limit ramp":
            y = np.flatnonzero(np.isfinite(goals.limits["y"][0]))[-1]
            return change(key, "y", y, goals.limits["y"][:, y].mean() - 0.1 * side, length)
        case "tuning":
            heavier = change("move_weights", "u", u, 2.0) + change("output_weights", "y", y, 3.0)
            return heavier + new_setpoints()
        case "input limit":  # A level needs room for its balance.
            return change(key, "u", u, side * (0.1 if has_level else -0.2))
        case "limit removed":
            return _limits_removed(options, plant, goals, start, random) + new_setpoints(
                kept=0.6 * side
            )
        case "costs":
            return change("costs", "u", u, -2 * goals.costs["u"][u] or side)
        case "manual":
            return episode("manual", "u", u, 0.2 * side, False, ends or has_level)
        case "service":
            return episode("service", "y", y, False, True, ends or plant.levels[y])
        case "sensor":
            return episode("sensor", "y", y, random.choice(["missing", "frozen"]), "ok")
        case "valve":
            return episode("valve", "u", u, "stuck", "ok")
        case "parameters":
            return episode("parameters", "p", random.randrange(len(plant.doubts)), side, 0)
    raise ValueError(f"No changes are defined for the event {options['event']}.")


def _limits_removed(options, plant, goals, sample, random):
    """Some limits of every input, and one of an output. A cost keeps the one that it leans on."""
    sides = random.choice([[-1], [1], [-1, 1]])
    removed = [
        (("u", j), side)
        for j in range(plant.inputs - options["wide_input"])
        for side in sides
        if side * goals.costs["u"][j] >= 0
    ]
    removed += [(("y", plant.outputs - 1), sides[0])] * (not plant.levels[-1])
    return [Change(sample, "max" if s > 0 else "min", signal, s * np.inf) for signal, s in removed]


def _tiny_upset(plant, changes, sample, random):
    """One part that the controller may measure, and one that it cannot."""
    places = {"disturbance": ("d", 0), "offset": ("y", random.randrange(plant.outputs))}
    upset = []
    for kind, signal in places.items():
        before = sum(c.value for c in changes if (c.kind, c.signal) == (kind, signal))
        upset.append(Change(sample, kind, signal, before + random.choice([-TINY, TINY])))
    return upset
