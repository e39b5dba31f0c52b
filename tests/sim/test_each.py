"""`each`: the same errors on every channel."""

import itertools

import numpy as np
import pytest
from loops import qp, siso, transfer
from numpy.testing import assert_allclose
from uncertain_loops import loop_of
from units import random_unit

from mpcsim import sim
from mpcsim.controllers.targets.gain_set import GainSet
from mpcsim.controllers.targets.steady_state import steady_state_of
from mpcsim.sim.review.robustness import robustness_topic
from mpcsim.sim.review.subject import Subject
from mpcsim.sim.study.dispatch import run_together
from mpcsim.sim.study.job import Job
from mpcsim.sim.study.search import climb


def each(**keys):
    return {"e": {"each": keys}}


def column(uncertainty, **overrides):
    return sim.load("wood-berry", overrides={"uncertainty": uncertainty, "plant": None} | overrides)


def test_wood_berry_fails_where_its_gains_turn_singular():
    root = np.sqrt(12.8 * 19.4 / (18.9 * 6.6))
    topic = robustness_topic(Subject(column(each(gain=0.2)), "economic"))
    assert topic.findings[1].level == "fail"
    assert 0.2 / topic.data["stability"]["lower"] == pytest.approx((root - 1) / (root + 1), 1e-3)


def test_each_stands_for_a_parameter_on_each_channel_from_an_input():
    model = column(each(gain=0.2, lag=0.3, delay=2)).model
    assert len(model.parameters) == 12
    low = model.at({"e": -1, "e/top/steam/gain": 0.5}).dynamics.channels
    assert low["top"]["feed"] == model.dynamics.channels["top"]["feed"]
    for channel, expected in (("reflux", [10.24, 11.69, 0]), ("steam", [-20.79, 14.7, 1])):
        own = low["top"][channel]
        assert_allclose([own.gain, *own.lags, own.delay], expected)
    narrow = column(each(gain=0.2, outputs=["top"], sources=["steam", "feed"])).model
    assert list(narrow.parameters) == ["e/top/steam/gain", "e/top/feed/gain"]


def test_a_dead_time_stays_at_or_above_zero_beside_other_parameters():
    more = {"p": {"delays": {"top": {"steam": 2.5}}}, "f": {"each": {"delay": 1}}}
    model = column(each(delay=2) | more).model
    member = model.at({"e": -1, "f": -1, "p": -1})
    assert member.dynamics.channels["top"]["steam"].delay == pytest.approx(0, abs=1e-12)


FIR = {"type": "fir", "channels": {"y": {"u": {"step": [0.5, 1]}}}}
STATES = {"type": "state_space", "A": -1, "B": 1, "C": 1}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"uncertainty": each()}, "e.each: this states no error"),
        ({"uncertainty": each(lag=1)}, "e.each.lag: .*less than 1"),
        ({"uncertainty": each(gains=0.1)}, "e.each.gains: .*Did you mean 'gain'"),
        ({"uncertainty": each(gain=0.1, outputs=["z"])}, r"e.each.outputs\[0\]: unknown output"),
        ({"uncertainty": {"e": {"each": {"gain": 1}, "outputs": ["y"]}}}, "e.outputs: .*inside"),
        ({"uncertainty": each(lag=0.6) | {"p": {"lags": {"y": {"u": 5}}}}}, "e.each.lag: .*zero"),
        ({"uncertainty": each(delay=1), "model": FIR}, "e.each.delay: .*transfer channel"),
        ({"uncertainty": each(gain=0.1), "model": STATES}, "e.each: .*no channels"),
    ],
)
def test_what_each_cannot_take_is_refused_with_its_key(changes, message):
    with pytest.raises(sim.ScenarioError, match=f"uncertainty.{message}"):
        sim.load(siso(**changes))


@pytest.mark.parametrize("kind", ["transfer", "fir"])
def test_the_gain_set_has_the_gains_of_the_members_themselves(kind):
    scenario = random_unit(0, 2, 3, qp(), kind) | {"uncertainty": each(gain=0.2), "plant": None}
    design = sim.load(scenario).stacks["c"].parts.design
    gains = GainSet(design, steady_state_of(design.system, design).gains)
    (W, D), move = gains.error_bound(), np.array([0.7, -1.3])
    assert_allclose(W @ np.abs(D @ move), 0.2 * np.abs(gains.gains) @ np.abs(move))
    for corner in gains.corners[:4]:
        member = design.model.at(corner.parameters).discrete()
        assert_allclose(corner.gains, steady_state_of(member, design).gains, atol=1e-9)


@pytest.mark.parametrize(
    "controller",
    [
        qp(target={"type": "robust_lp", "costs": {"u": -1}}),
        {"optimizer": {"type": "peak", "horizon": 12, "robust": True}},
    ],
    ids=["robust_lp", "peak"],
)
def test_robust_controllers_take_each_as_the_parameters_that_it_stands_for(controller):
    def inputs(uncertainty):
        y = {"max": 1} if "target" in controller else None
        scenario = siso(u={"max": 5}, y=y, controller=controller, duration=8)
        plant = {"parameters": {"e": 1}}
        return sim.run(scenario | {"uncertainty": uncertainty, "plant": plant}).trajectories["u"]

    assert_allclose(inputs(each(gain=0.4)), inputs({"e": {"gains": {"y": {"u": 0.8}}}}))


def square(size, gain, controller):
    """One lag behind a full synthetic matrix of gains."""
    gains = np.eye(size) + np.random.default_rng(0).normal(0, 0.3 / np.sqrt(size), (size, size))
    channels = {f"y{i}": {f"u{j}": g for j, g in enumerate(row)} for i, row in enumerate(gains)}
    return gains, siso(
        inputs={name: {} for name in channels["y0"]},
        outputs={name: {"setpoint": 1} for name in channels},
        model=transfer(channels),
        uncertainty=each(gain=gain),
        controller=controller,
    )


SLOW = qp(5, moves=1, move_weights=50, estimator={"type": "bias"})


def test_nine_gains_are_decided_within_a_hundredth_of_the_singular_corner():
    gains, _ = square(3, 1, SLOW)
    signs = np.reshape(list(itertools.product([-1, 1], repeat=9)), (-1, 3, 3))
    roots = np.linalg.eigvals(np.linalg.solve(gains, signs * gains))
    edge = 1 / roots.real[roots.imag == 0].max()
    verdicts = [loop_of(square(3, k * edge, SLOW)[1]).margin().verdict for k in (0.99, 1.01)]
    assert verdicts == ["robust", "not robust"]


def test_a_thousand_gains_get_a_verdict():
    gains, scenario = square(32, 0.1, SLOW)
    assert loop_of(scenario).margin().verdict == "robust"
    margin = loop_of(scenario | {"uncertainty": each(gain=0.5)}).margin()
    values = np.reshape(list(margin.worst.parameters.values()), gains.shape)
    assert np.abs(values).max() < 1
    assert np.linalg.det(gains * (1 + 0.5 * values)) * np.linalg.det(gains) < 0


def test_peak_refuses_too_many_gains_by_name():
    peak = {"optimizer": {"type": "peak", "horizon": 12, "robust": True}}
    with pytest.raises(
        sim.ScenarioError, match=r"optimizer.robust: .*with e there are 2025. Narrow"
    ):
        sim.load(square(45, 0.1, peak)[1])


def test_compare_draws_each_parameter_unless_an_override_holds_them():
    scenario = siso({"gain": 2, "lags": [10], "delay": 1}, duration=10)
    scenario["uncertainty"] = each(gain=0.2, delay=2)
    runs = sim.compare(scenario, runs=4, sampling="corners", workers=1).runs
    assert len(runs[["parameters.e/y/u/gain", "parameters.e/y/u/delay"]].drop_duplicates()) == 4
    assert runs["iae"].nunique() == 4
    held = sim.compare(sim.load(scenario, overrides={"plant.parameters.e": 1}), runs=2, workers=1)
    assert held.runs["iae"].tolist() == [runs["iae"].iloc[-1]] * 2


def test_a_search_of_many_parameters_climbs_with_few_trials():
    names, trials = [f"parameters.p{k}" for k in range(1000)], []

    def scores(jobs):
        trials.append(len(jobs))
        return [sum(job.values[name] for name in names[:5]) for job in jobs]

    ((score, _),) = run_together([climb(Job(None, 0, dict.fromkeys(names, 0.0), 0), 0.0)], scores)
    assert score == 5
    assert sum(trials) < 1000
