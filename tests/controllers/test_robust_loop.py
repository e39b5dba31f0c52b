import control
import mu_cases
import numpy as np
import pytest
from loops import model_of, qp, rows, siso, transfer
from numpy.testing import assert_allclose

from mpcsim import plants, sim
from mpcsim.controllers.design import Design
from mpcsim.controllers.law import Law
from mpcsim.controllers.poles import Poles
from mpcsim.controllers.robustness import mu_bounds
from mpcsim.controllers.robustness.interconnection import Interconnection
from mpcsim.controllers.robustness.loop import Robustness, nominal_loop
from mpcsim.plants.uncertainty import Weight
from mpcsim.sim.figures.review import mu_plot
from mpcsim.sim.review.robustness import robustness_topic
from mpcsim.sim.review.subject import Subject
from mpcsim.sim.scenario.loader import read

WEIGHT = {"num": [1, 0.2], "den": [0.5, 1]}
WOOD_BERRY = sim.load("wood-berry").data["model"]


def loop_of(scenario):
    loaded = sim.load(scenario)
    return nominal_loop(loaded.stacks["c"].parts, loaded.timeline.setpoint.first_values())


def topic_of(scenario):
    return robustness_topic(Subject(sim.load(scenario), "c"))


def column(uncertainty, controller=None, **outputs):
    """The Wood-Berry column without limits."""
    return siso(
        inputs={"reflux": {}, "steam": {}},
        disturbances={"feed": {}},
        outputs={name: {"setpoint": 1, **outputs} for name in ("top", "bottom")},
        model=WOOD_BERRY,
        uncertainty=uncertainty,
        controller=controller or qp(30, moves=4, move_weights=30),
        duration=1500,
    )


GAINS = {
    "by_input": {"gains": {"top": {"reflux": 4}, "bottom": {"reflux": 1}}},
    "by_output": {"gains": {"top": {"reflux": 1, "steam": 5}}},
    "outside": {"gains": {"top": {"feed": 1}}},
}
CASES = {
    "real": column(GAINS),
    "late sensors": column(GAINS, delay=2),
    "slow controller": column(GAINS, qp(15, moves=4, move_weights=10, period=2)),
    "with target": column(
        GAINS, qp(30, moves=4, move_weights=30, input_weights=5, target={"type": "lp"})
    ),
    **{
        f"{structure} at {at}": column(
            {"block": {"at": at, "weight": WEIGHT, "structure": structure}}
        )
        for at in ("inputs", "outputs")
        for structure in ("diagonal", "full", "repeated_real", "repeated_complex")
    },
    "everything": column(
        {
            "a": {"at": "inputs", "weight": WEIGHT},
            "b": {"at": "outputs", "weight": 0.1, "structure": "full"},
            "c": {"at": "inputs", "weight": 0.1, "structure": "full"},
            **GAINS,
        }
    ),
    "integrator": siso(
        {"gain": 0.2, "integrator": True, "delay": 2.5},
        uncertainty={"p": {"gains": {"y": {"u": 0.05}}}, "w": {"at": "inputs", "weight": WEIGHT}},
        duration=600,
    ),
    "unstable": siso(
        {"num": [1], "den": [8, -1], "delay": 1},
        uncertainty={"w": {"at": "outputs", "weight": WEIGHT}},
        duration=600,
    ),
}
SWEEPS = {}


@pytest.fixture
def _one_sweep(case, monkeypatch):
    """The sweep of a case is the same at every scale of its perturbation, so it is made once."""
    if case not in SWEEPS:
        SWEEPS[case] = loop_of(CASES[case]).sweep(peak_only=True)
    monkeypatch.setattr(Robustness, "sweep", lambda *loop, **options: SWEEPS[case])


@pytest.mark.usefixtures("_one_sweep")
@pytest.mark.parametrize("case", CASES)
def test_the_worst_perturbation_is_stable_at_nine_tenths_and_unstable_at_eleven(case):
    def growth(scale):
        result = sim.run(CASES[case] | {"plant": {"worst_for": "c", "scale": scale}})
        if result.metrics.loc["c", "status"] == "diverged":
            return np.inf
        moves = result.trajectories[result.scenario.spec.u.names].diff().abs().max(axis=1)
        tenth = len(moves) // 10
        return moves[-tenth:].max() / moves[tenth : 2 * tenth].max()

    assert growth(0.9) < 0.5
    assert growth(1.1) > 2


@pytest.mark.usefixtures("_one_sweep")
@pytest.mark.parametrize("case", ["real", "everything", "full at outputs", "integrator"])
def test_the_worst_perturbation_itself_puts_a_pole_on_the_circle(case):
    loaded = sim.load(CASES[case] | {"plant": {"worst_for": "c", "scale": 1}})
    plant, law = loaded.truth.dynamics.system.dense(), loaded.stacks["c"].linear_law()
    m, outputs = len(loaded.spec.u), len(loaded.spec.y)
    closed = control.feedback(
        control.ss(plant.A, plant.B[:, :m], plant.C, 0, 1), law[:, :outputs], 1
    )
    assert np.abs(closed.poles()).max() == pytest.approx(1, abs=1e-6)


def test_one_complex_block_gives_the_weighted_complementary_sensitivity():
    scenario = siso(
        {"gain": 2, "lags": [10], "delay": 2.3},
        uncertainty={"w": {"at": "inputs", "weight": WEIGHT}},
    )
    loaded, z = sim.load(scenario), np.exp(1j * np.linspace(1e-3, np.pi, 5000))
    L = -loaded.model.to_control()(z) * loaded.stacks["c"].linear_law()[0, 0](z)
    weight = control.c2d(control.tf(WEIGHT["num"], WEIGHT["den"]), 1, "tustin")(z)
    sweep = loop_of(scenario).sweep(peak_only=True)
    assert sweep.peak.lower == pytest.approx(np.abs(weight * L / (1 + L)).max(), rel=1e-4)


def test_skogestads_column_has_its_published_peaks_when_sampled_finely():
    gains, sample = np.array([[87.8, -86.4], [108.2, -109.6]]), 1e-3
    channels = {
        y: {u: {"gain": gains[i, j], "lags": [75]} for j, u in enumerate("LV")}
        for i, y in enumerate("xy")
    }
    plain = model_of(channels, {"L": {}, "V": {}}, {"x": {}, "y": {}})
    model = plants.Model(
        plain.signals,
        plain.dynamics,
        sample=sample,
        uncertainty={"w": {"at": "inputs", "weight": WEIGHT}},
    )
    K, one = -0.7 * np.linalg.inv(gains), np.eye(2)
    # The integral is the state, and the signals are the readings and the inputs.
    law = Law(
        one, np.hstack([sample * one, 0 * one]), np.vstack([0 * K, K]), np.vstack([one, 75 * K]), 2
    )
    loop = Robustness(Design(model, sample), law)
    performance = loop.sweep((Weight(num=[0.5, 0.05], den=[1, 0]), np.ones(2, dtype=bool)))
    assert loop.is_nominally_stable
    assert loop.sweep(peak_only=True).peak.lower == pytest.approx(0.52616, rel=1e-3)
    assert performance.peak.lower == pytest.approx(5.78183, rel=1e-3)


def test_the_paper_machines_matrix_is_the_papers_when_sampled_finely():
    data = read("paper-machine").data
    data["model"]["delay"], data["plant"], sample = 0, None, 1e-4
    data["time"] = {"sample": sample, "duration": sample}
    data["controllers"]["c"] = {
        "estimator": {"type": "bias"},
        "optimizer": {"type": "modal", "modes": 15, "time_constant": 2},
    }
    loop = loop_of(data)
    # The dead time of 1 is put in exactly, as a lag of the readings.
    feedback, lags = loop.feedback.frequency_response(), np.full(101, 10_000)
    M = Interconnection(loop.design.model, sample, feedback, lags).matrix(1.1806)
    assert mu_bounds(M, [("full", 101)] * 2).lower == pytest.approx(0.90329, rel=1e-3)
    assert_allclose(np.linalg.norm(M), np.linalg.norm(mu_cases.paper_machine(1.1806)), rtol=1e-3)


def test_the_review_gives_nominal_stability_first_and_then_both_verdicts():
    topic = topic_of(
        CASES["diagonal at inputs"] | {"performance": {"num": [0.5, 0.5], "den": [1, 0]}}
    )
    assert [finding.level for finding in topic.findings] == ["pass", "pass", "fail"]
    assert "own model" in topic.findings[0].text
    assert "no constraint is active" in topic.findings[1].text
    stability = topic.data["stability"]
    assert stability["worst_perturbation"]["block"] == pytest.approx(1 / stability["lower"])
    assert mu_plot(topic.details[-1]).png.startswith(b"\x89PNG")


def test_the_drawn_curve_encloses_mu_closely():
    loop = loop_of(CASES["diagonal at inputs"])
    curve = loop.curve()
    some = slice(1, None, 7)
    Ms = loop.loop.matrices(curve.frequencies[some], None)
    mu = np.array([mu_bounds(M, loop.loop.blocks, compiled=False).lower for M in Ms])
    assert (mu <= curve.upper[some]).all()
    assert not (curve.lower[some] > 1.001 * mu).any()
    assert_allclose(curve.upper[some], mu, atol=0.04)


def test_only_bounds_that_straddle_one_are_undecided():
    def scaled(size):
        return column({"block": {"at": "inputs", "weight": size}})

    sweep = loop_of(scaled(1)).sweep(peak_only=True)
    assert sweep.peak.lower < sweep.ceiling
    assert loop_of(scaled(0.997 / sweep.peak.lower)).margin().verdict == "robust"
    topic = topic_of(scaled(0.99999 / sweep.upper.max()))
    assert (topic.data["stability"]["verdict"], topic.findings[1].level) == ("undecided", "warn")


def test_the_review_says_what_mu_cannot_cover():
    assert "no linear law" in topic_of(column(GAINS, period=3)).findings[0].text
    inverse = {"gain": 1, "lags": [4, 2], "leads": [-6]}
    blind = siso(
        inverse,
        controller=qp(1, move_weights=0),
        uncertainty={"w": {"at": "inputs", "weight": 0.1}},
    )
    assert sim.check(blind).findings.query("level == 'fail'")["topic"].tolist() == ["stability"]
    assert "own model too" in topic_of(blind).findings[0].text
    with pytest.raises(sim.ScenarioError, match=r"plant.worst_for: .*own model"):
        sim.load(blind | {"plant": {"worst_for": "c"}})


def test_mu_judges_an_active_set_that_only_a_later_event_brings():
    # The output reaches its limit, and so closes the loop, only once the offset has come.
    scenario = siso(
        {"gain": 1},
        u={"min": -1, "max": 1},
        y={"max": 2},
        controller={
            "estimator": {"type": "bias"},
            "target": {"type": "lp", "costs": {"u": -1}},
            "optimizer": {"type": "direct"},
        },
        uncertainty={"p": {"gains": {"y": {"u": 1.5}}}},
        events=[{"at": 10, "offset": {"y": 2}}],
    )
    topic = topic_of(scenario)
    figures = topic.data["stability"]
    assert (figures["time"], figures["active_set"]) == (10, "y at max")
    assert figures["lower"] == pytest.approx(1.5, rel=1e-4)  # each solve multiplies by -1.5 p
    assert "not robustly stable with y at max (from time 10)" in topic.findings[1].text
    assert not any("worst_for" in block for block in topic.details if isinstance(block, str))
    assert sim.run(scenario | {"plant": {"parameters": {"p": 1}}}).metrics.loc["c", "cycling"]


def test_controllers_share_a_loop_only_if_it_is_the_same():
    scenario = column(GAINS)
    own = scenario["controllers"]["c"]
    scenario["controllers"] |= {"twin": own, "other": qp(move_weights=77)}
    loaded, known = sim.load(scenario), []
    first, twin, other = (
        next(iter(Subject(loaded, name, known).model_loops.values()))
        for name in ("c", "twin", "other")
    )
    assert first.margin() is twin.margin()
    assert other is not first


def test_copies_of_a_state_leave_the_poles_as_they_are():
    A = np.random.default_rng(0).normal(size=(4, 7))[[0, 1, 0, 2, 1, 3, 0]]
    assert_allclose(np.poly(Poles.of(A, 1.0).roots), np.poly(A), atol=1e-10)


def test_copies_of_a_delay_line_leave_the_poles_as_they_are():
    rng = np.random.default_rng(0)
    A = np.zeros((9, 9))
    A[0], A[[1, 5]] = rng.normal(size=(2, 9))
    A[[2, 3, 4, 6, 7, 8], [1, 2, 3, 5, 6, 7]] = 1.0
    roots = Poles.of(A, 1.0).roots
    assert_allclose(np.poly(roots), np.poly(A), atol=1e-10)
    assert np.count_nonzero(roots == 0) >= 4


def test_the_monitor_checks_again_when_an_input_saturates():
    lag = {"gain": 1, "lags": [5], "delay": 1}

    def scenario(inputs):
        return siso(
            inputs=inputs,
            model=transfer({"y": dict.fromkeys(inputs, lag)}),
            uncertainty={"p": {"gains": {"y": {"b": 0.8}}}},
            controller=qp(move_weights=1) | {"monitors": [{"type": "mu"}]},
            events=[{"at": 40, "setpoint": {"y": 3}}, {"at": 70, "setpoint": {"y": -1}}],
        )

    both = scenario({"a": {"max": 1}, "b": {}})
    result = sim.run(both)
    events = result.events.query("kind.str.startswith('robustness')")
    assert events["signal"].tolist() == ["", "a"]
    free, alone = (loop_of(s).sweep(peak_only=True).peak.lower for s in (both, scenario({"b": {}})))
    assert free < 0.6 < alone
    run = result.trajectories
    assert_allclose(run["robustness.lower"], np.where(run["a"] > 1 - 1e-9, alone, free), rtol=1e-3)


def test_the_monitor_checks_again_when_the_target_holds_another_limit():
    scenario = siso(
        outputs={"y": {"max": 1}, "z": {"max": 2}},
        model=transfer({"y": {"u": {"gain": 1}}, "z": {"u": {"gain": 1}}}),
        controller={
            "estimator": {"type": "bias"},
            "target": {"type": "lp", "costs": {"u": -1}},
            "optimizer": {"type": "direct"},
            "monitors": [{"type": "mu"}],
        },
        u={"min": -9, "max": 9},
        uncertainty={"p": {"gains": {"y": {"u": 0.2}, "z": {"u": 0.7}}}},
        events=[{"at": 10, "offset": {"z": 2}}],
    )
    lower = rows(scenario)["robustness.lower"]
    assert [lower.iloc[5], lower.iloc[-1]] == pytest.approx([0.2, 0.7], rel=1e-4)


def machine(count=21, **modal):
    controller = {
        "estimator": {"type": "bias"},
        "optimizer": {"type": "modal", "time_constant": 4, **modal},
    }
    return siso(
        u={"count": count},
        y={"setpoint": 0},
        model={"type": "paper_machine"},
        controller=controller,
        events=[{"at": 0, "offset": {"y[11]": 1}}],
        sample=0.5,
        duration=150,
    )


def profile(run, name, count=21):
    return run[[f"{name}[{i}]" for i in range(1, count + 1)]].to_numpy()


def test_the_default_machine_has_the_published_singular_values():
    scenario = machine()
    del scenario["inputs"]["u"]["count"]
    gains = sim.load(scenario).model.discrete().dense().response(1.0)
    assert_allclose(np.linalg.svd(gains)[1][[0, 14, 100]], [7.06198, 4.74035, 0.0124085], rtol=1e-5)


def test_modal_control_clears_its_modes_with_its_time_constant_and_leaves_the_rest():
    scenario = machine(modes=5)
    scenario["model"] |= {"delay": 0, "interaction": [1, 0.4, -0.2]}
    U = np.linalg.svd(sim.load(scenario).model.discrete().dense().response(1.0).real)[0]
    modes = profile(rows(scenario), "y") @ U
    assert_allclose(
        modes[:30, :5], np.outer((1 - 0.5 / 4) ** np.arange(30), modes[0, :5]), atol=1e-10
    )
    assert_allclose(modes[:, 5:], np.tile(modes[0, 5:], (301, 1)), atol=1e-10)


@pytest.mark.parametrize("limits", [{"min": -0.02, "max": 0.02}, {"max_difference": 0.005}])
def test_modal_control_does_not_wind_up(limits):
    def recovery(saturated_for):
        scenario = machine(modes=8)
        scenario["inputs"]["u"] |= limits
        scenario["events"].append({"at": saturated_for, "offset": {"y[11]": 0}})
        run = rows(scenario)
        inputs = profile(run, "u")
        if "max" in limits:
            assert np.abs(inputs).max() == 0.02
        else:
            assert 0.00499 < np.abs(np.diff(inputs)).max() <= 0.005
        return profile(run.loc[saturated_for : saturated_for + 40], "y")

    assert_allclose(recovery(100), recovery(60), atol=1e-5)
    assert np.abs(recovery(100)[-1]).max() < 1e-5


def test_the_modal_law_reproduces_a_run():
    scenario = machine(modes=5)
    run, law = rows(scenario), sim.load(scenario).stacks["c"].linear_law()
    replay = control.forced_response(law[:, :21], inputs=profile(run, "y").T).outputs.T
    assert_allclose(replay, profile(run, "u"), atol=1e-10)
