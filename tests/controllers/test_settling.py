"""The judge of trial runs, on synthetic records whose fate is known."""

import numpy as np
import pytest

from mpcsim.controllers.analysis.settling import Patience, judge, ringing

PATIENCE = Patience(stretch=10, least=200, most=600)
RECORDS = {
    "a lag": (lambda t: 1 - np.exp(-t / 8), {"settles"}),
    "a very slow lag": (lambda t: np.exp(-t / 5) + 0.1 * np.exp(-t / 900), {"creeps"}),
    "a damped swing": (lambda t: np.exp(-t / 30) * np.sin(t / 3), {"settles"}),
    "a slow damped swing": (lambda t: np.exp(-t / 90) * np.sin(t / 40), {"settles", "creeps"}),
    "a swing that hardly fades": (lambda t: np.exp(-t / 1500) * np.sin(t / 3), {"rings"}),
    "a cycle": (lambda t: np.sign(np.sin(t / 4)), {"cycles"}),
    "a cycle from above": (lambda t: (0.3 + np.exp(-t / 150)) * np.sin(t / 3), {"cycles"}),
    "a cycle from below": (lambda t: np.minimum(1e-3 * np.exp(t / 60), 1) * np.sin(t), {"cycles"}),
    "a cycle that grows as a lag ends": (
        lambda t: np.exp(-t / 45) + np.minimum(1e-3 * np.exp(t / 300), 0.05) * np.sin(t),
        {"cycles"},
    ),
    "a small cycle": (lambda t: np.exp(-t / 8) + 0.01 * np.sin(t / 2), {"cycles"}),
    "a sawtooth of 30 stretches": (lambda t: t % 300 / 300, {"cycles"}),
    "a ramp": (lambda t: t / 100, {"ramps"}),
    "a runaway": (lambda t: np.exp(t / 300), {"diverges"}),
}


@pytest.mark.parametrize("size", [1e-3, 1e3])
@pytest.mark.parametrize("name", RECORDS)
def test_a_record_gets_its_true_fate(name, size):
    signal, fates = RECORDS[name]
    for length in range(1, 3 * PATIENCE.most + 20, PATIENCE.stretch):
        values = size * signal(np.arange(length, dtype=float))
        record = np.column_stack([0 * values, values])
        if course := judge(record, PATIENCE, np.ptp(values)):
            break
    assert course.fate in fates
    assert course.fate == "settles" or course.signal == 1


@pytest.mark.parametrize(("kept", "rings"), [(0.75, False), (0.85, True)])
def test_a_swing_that_keeps_over_four_fifths_in_a_cycle_rings(kept, rings):
    time = np.arange(1500)
    course = ringing((kept ** (time / 20) * np.sin(2 * np.pi * time / 20))[:, None], 2)
    assert (course is not None) == rings
    assert not rings or course.period == 20
