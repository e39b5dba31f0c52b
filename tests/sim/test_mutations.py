"""A damaged scenario runs and is reviewed, or raises ScenarioError."""

import copy
from functools import reduce
from operator import getitem

import numpy as np
import pytest
from loops import qp, siso

from mpcsim import sim
from mpcsim.sim.scenario.loader import read
from mpcsim.sim.scenario.shipped import shipped

NUMBERS = [0, -1, 1, 3, 1e-300, 1e-12, 1e12, 1e99, -1e99]
OTHERS = [None, True, "", "x", b"x", [], {}, [1, 2], [[1, 2], [3, 4]], [[]], [{}], [1, [2]]]
OTHERS += [{"y": 1}, {"file": "x"}, {"type": []}, {1, 2}, 10**400, np.inf, -np.inf, np.nan]
TYPES = ["kalman", "bias", "reduced_order", "lp", "robust_lp", "qp", "modal", "direct", "python"]
TYPES += ["mu", "margins", "transfer", "fir", "state_space", "paper_machine", "linearized"]
TYPES += ["reactor", "quadruple_tank"]

EVERY_EVENT = siso(
    {"gain": 2, "lags": [10], "leads": [1], "delay": 1},
    u={"nominal": 0.1, "min": -1, "max": 0.8, "max_move": 0.3},
    y={"nominal": 0.2, "setpoint": 1, "max": 1.3, "noise": 0.01, "period": 2, "delay": 2},
    uncertainty={"p": {"gains": {"y": {"u": 1}}}, "w": {"at": "inputs", "weight": 0.1}},
    plant={"parameters": {"p": 0.5}, "blocks": {"w": {"D": 0.5}}},
    controller=qp(6, moves=[1, 2], period=2, softness=0.1, target={"type": "lp", "period": 4}),
    events=[
        {"at": 1, "ramp": 2, "setpoint": {"y": 2}},
        {"at": 2, "offset": {"y": {"times": [0, 2], "values": [1, 2]}}},
        {"at": 3, "limits": {"u": {"max": 0.5}}, "costs": {"u": 1}, "parameters": {"p": 1}},
        {"at": 4, "sensor": {"y": {"drift": 0.1}}, "valve": {"u": {"stiction": 0.1}}},
        {"at": 6, "manual": {"u": 0.2}, "service": {"y": False}},
    ],
    duration=8,
)


def shortened(name, rng):
    """Eight samples of one controller, with all events inside them."""
    data = read(name).data
    sample, kept = data["time"]["sample"], str(rng.choice(list(data["controllers"])))
    data["time"]["duration"] = 8 * sample
    data["controllers"] = {kept: data["controllers"][kept]}
    for number, event in enumerate(data.get("events", [])):
        event["at"] = min(number, 7) * sample
    if name == "refinery":  # its many channels are all alike: each output keeps its own column's
        for channels in (data["model"]["channels"], data["plant"]["channels"]):
            for output, row in channels.items():
                column = output[output.index("[") :]
                channels[output] = {u: each for u, each in row.items() if u.endswith(column)}
    return data


def paths(node, path):
    yield path
    if isinstance(node, dict | list):
        for key, value in node.items() if isinstance(node, dict) else enumerate(node[:5]):
            yield from paths(value, (*path, key))


def mutate(data, rng):
    def pick(choices):
        return choices[rng.integers(len(choices))]

    section = pick([*data, "controllers", "controllers"])
    *parents, key = path = pick(list(paths(data[section], (section,))))
    node, chance = reduce(getitem, parents, data), rng.random()
    if chance < 0.2:
        del node[key]
        return path, "deleted"
    like = TYPES if key == "type" else NUMBERS if isinstance(node[key], int | float) else OTHERS
    node[key] = pick(like if chance < 0.85 else OTHERS)
    return path, node[key]


@pytest.mark.parametrize("name", [*shipped(), "every event"])
def test_a_mutated_scenario_runs_or_is_refused(name):
    rng = np.random.default_rng(0)
    whole = shortened(name, rng) if name in shipped() else EVERY_EVENT
    ran = 0
    for _ in range(12 if name in shipped() else 240):
        data = copy.deepcopy(whole)
        change = mutate(data, rng)
        try:
            scenario = sim.load(data)
            run = sim.run(scenario).trajectories
        except sim.ScenarioError:
            continue
        assert np.isfinite(run[scenario.spec.u.names]).all(axis=None), change
        ran += 1
        if ran == 1 and len(scenario.spec.u) <= 2:  # larger reviews take seconds
            assert set(sim.check(scenario).verdicts) == set(scenario.spec.controllers), change
    assert ran > 0 or name in shipped()
