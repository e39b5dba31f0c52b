"""Synthetic records with a random walk, which a slow form can mimic."""

import numpy as np
import pytest

from mpcsim.plants import fit_step_test

from .test_fitting_realistic import STEPS, fit_one, through, white

ROWS = 900
GAINS = [{"a": 2, "b": -1}, {"a": 0.5, "b": 1.5, "c": -0.7}]


def random_steps(rng):
    u, at, sign = np.zeros(ROWS), rng.integers(20, 50), 1
    while at < ROWS:
        u[at:] = sign * rng.uniform(0.5, 1)
        at, sign = at + rng.integers(30, 90), -sign
    return u


def fitted(inputs, y, **known):
    fit = fit_step_test(np.arange(ROWS), inputs, {"y": y}, known={"y": known}, model="transfer")
    return fit.outputs["y"].channels, " ".join(fit.notes)


@pytest.mark.parametrize(
    ("seed", "skipped", "output", "known"),
    [(12, 0, 1, {}), (4, 12584, 0, {}), (4, 12584, 0, {"c": "zero"})],
    ids=["a lag like an integrator", "an absent channel like a slow one", "a slow tail"],
)
def test_a_random_walk_is_no_part_of_the_plant(seed, skipped, output, known):
    rng = np.random.default_rng(seed)
    inputs = {name: random_steps(rng) for name in "abc"}
    rng.bit_generator.advance(skipped)  # to a walk that misleads
    walk, jitter = rng.normal(size=(2, 2, ROWS))[output]
    y = 0.015 * walk.cumsum() + 0.05 * jitter
    for j, (name, gain) in enumerate(GAINS[output].items()):
        y += through(inputs[name], [gain], [10 + 6 * output + 4 * j, 1], 1 + output + j)
    channels, _ = fitted(inputs, y, **known)
    assert channels.keys() == GAINS[output].keys()
    for name, gain in GAINS[output].items():
        assert not channels[name].integrator
        assert abs(channels[name].gain - gain) < channels[name].gain_margin < 0.2


def test_a_drifting_level_contradicts_a_stated_sign_with_its_own_slope():
    rng = np.random.default_rng(4)
    a, b, _ = (random_steps(rng) for _ in range(3))
    walk, jitter = rng.normal(size=(5, ROWS))[3:]
    y = through(a, [0.05], [5, 1, 0], 2) + through(b, [-0.04], [1, 0], 1)
    y += 0.004 * np.arange(ROWS) + 0.02 * walk.cumsum() + 0.1 * jitter
    channels, notes = fitted({"a": a, "b": b}, y, b="positive")
    assert "b" not in channels
    gain = notes.partition("'y' from 'b' has a gain of ")[2].split()[0]
    assert float(gain) == pytest.approx(-0.04, abs=0.002)


@pytest.mark.parametrize(("slope", "is_doubtful"), [(0.004, True), (0.04, False)])
def test_an_integrator_that_barely_stands_out_from_a_walk_is_in_doubt(slope, is_doubtful):
    u, noise = STEPS[:300], white(0.015, 300, seed=11).cumsum() + white(0.05, 300)
    output, notes = fit_one(u, through(u, [slope], [1, 0]) + noise, at_rest=True, model="transfer")
    channel = output.channels["u"]
    assert channel.integrator
    assert abs(channel.gain - slope) < channel.gain_margin
    assert ("--known OUT/IN=settles" in notes) == is_doubtful
