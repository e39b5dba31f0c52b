"""What `check` learns from trial runs, what it offers as remedies, and its time limit."""

import json
import re

import numpy as np
import pytest
from loops import qp, siso, transfer
from typer.testing import CliRunner

from mpcsim import controllers, sim
from mpcsim.controllers import deadline
from mpcsim.controllers.analysis.corners import harsh_corners
from mpcsim.sim.cli import app
from mpcsim.sim.review import review as reviewing
from mpcsim.sim.review.subject import Subject
from mpcsim.sim.scenario import yaml_text

BIAS = {"type": "bias"}


def reviewed(scenario):
    """The verdict, the first finding of each subject, and the topics."""
    review = sim.check(scenario)
    found = {row.subject: row for row in reversed(list(review.findings.itertuples()))}
    return review.verdicts["c"], found, review.to_dict()["controllers"]["c"]["topics"]


def swing(scenario, signal="u", **overrides):
    """Over the last fifth of a run."""
    values = sim.run(sim.load(scenario, overrides=overrides)).trajectories[signal].to_numpy()
    return np.ptp(values[-len(values) // 5 :])


def on_a_limit(gain=2.5, optimizer="qp", **sections):
    """The setpoint pushes the pressure onto its max. No target layer knows of it."""
    channels = {
        "flow": {"u": {"gain": 1, "lags": [10], "delay": 1}},
        "pressure": {"u": {"gain": 1, "lags": [10], "delay": 3}},
    }
    return siso(
        u={"min": -2, "max": 2},
        outputs={"flow": {"setpoint": 0}, "pressure": {"max": 0.5}},
        model=transfer(channels),
        controller=qp(30, type=optimizer, moves=5, move_weights=1, estimator=BIAS),
        duration=400,
        uncertainty={"gain": {"gains": {"pressure": {"u": 1.5}}}},
        plant={"parameters": {"gain": (gain - 1) / 1.5}},
        **{"events": [{"at": 20, "setpoint": {"flow": 1}}]} | sections,
    )


def test_a_cycle_on_a_limit_of_the_optimizer_fails_and_the_remedy_works():
    verdict, found, _ = reviewed(on_a_limit())
    assert verdict == "fail"
    assert "in a trial, the loop cycles from time 20" in found["Stability"].text
    assert swing(on_a_limit()) == pytest.approx(4)
    softness = float(re.search(r"softness to ([\d.]+):", found["Stability"].remedy)[1])
    assert swing(on_a_limit(), **{"controllers.c.optimizer.softness": softness}) < 1e-6


def test_a_cycle_that_only_an_upset_of_several_zones_starts_fails():
    target, lag = {"type": "lp", "costs": {"u": -1}}, {"gain": 1, "lags": [10]}
    scenario = siso(
        lag | {"delay": 6},
        u={"min": -3, "max": 3},
        y={"min": -0.05, "max": 0.05},
        plant=transfer({"y": {"u": lag | {"delay": 8}}}),
        controller=qp(30, moves=8, move_weights=30, input_weights=5, estimator=BIAS, target=target),
        duration=1000,
    )
    small, large = (swing(scenario, events=[{"at": 200, "offset": {"y": y}}]) for y in (0.05, 0.2))
    assert small < 1e-4 < 1 < large
    assert not sim.check(scenario).passed


def test_a_rest_on_firm_limits_that_a_blip_ends_fails_with_the_events_that_show_it():
    def channels(*delays):
        gains, lags, delay = [[-0.6, 1.1], [-0.9, 0.3]], [[6, 4], [4, 7]], iter(delays)
        return transfer(
            {
                y: {
                    u: {"gain": gains[i][j], "lags": [lags[i][j], 2], "delay": next(delay)}
                    for j, u in enumerate(("u", "v"))
                }
                for i, y in enumerate(("y", "z"))
            }
        )

    target = {"type": "lp", "costs": {"u": 1, "v": -0.5}}
    scenario = {
        "time": {"sample": 1, "duration": 200},
        "inputs": {name: {"min": -3, "max": 3, "max_move": 0.1} for name in "uv"},
        "outputs": {name: {"min": -0.5, "max": 0.5} for name in "yz"},
        "model": channels(3.8, 0.2, 3.0, 1.9),
        "plant": channels(3.4, 0.5, 3.8, 1.3),
        "controllers": {
            "c": qp(30, moves=5, move_weights=10, input_weights=0.1, estimator=BIAS, target=target)
        },
    }
    verdict, found, topics = reviewed(scenario)
    (failed,) = topics["trials"]["failed"]
    assert verdict == "fail"
    assert "from the start, once a blip in the readings" in found["Stability"].text
    assert swing(scenario, "v") < 1e-4
    assert all(abs(size) < 0.003 for size in failed["events"][0]["offset"].values())
    assert swing(scenario, "v", events=failed["events"], **{"time.duration": 2000}) > 0.1


def test_a_cycle_that_only_an_upset_starts_fails_with_the_events_that_show_it():
    scenario = on_a_limit(events=[])
    verdict, _, topics = reviewed(scenario)
    (failed,) = topics["trials"]["failed"]
    assert (verdict, swing(scenario)) == ("fail", 0)
    replay = {"events": failed["events"], "time.duration": failed["duration"]}
    assert sim.run(sim.load(scenario, overrides=replay)).metrics.loc["c", "cycling"]


def test_a_plant_of_the_uncertainty_that_cycles_on_a_limit_fails_though_mu_is_zero():
    verdict, found, topics = reviewed(on_a_limit(gain=1))
    assert (verdict, topics["robustness"]["stability"]["verdict"]) == ("fail", "robust")
    assert "on the plant with gain = 1" in found["Stability"].text
    assert "The plant is the model" not in found["Stability"].remedy


def test_the_trials_find_where_a_stack_without_a_target_rests():
    scenario = on_a_limit(gain=1.25) | {
        "uncertainty": {"gain": {"gains": {"pressure": {"u": 0.25}}}}
    }
    verdict, _, topics = reviewed(scenario | {"plant": {"parameters": {"gain": 1}}})
    rest = topics["trials"]["rests"][-1]
    assert verdict == "pass"
    assert [rest["u"], rest["pressure"]] == pytest.approx([0.4, 0.5], abs=1e-3)


@pytest.mark.parametrize(("gain", "verdict"), [(0.4, "warn"), (12, "fail")])
def test_a_users_own_controller_gets_a_verdict(gain, verdict):
    # With no integral action, an upset leaves an offset, which is the warning.
    class Proportional:
        def move(self, now):
            return now.setpoints + gain * (now.setpoints - now.readings)

    controller = {"optimizer": controllers.PythonOptimizer(controller=Proportional)}
    channel = {"gain": 1, "lags": [10], "delay": 2}  # its ultimate gain is about 7
    scenario = siso(channel, u={"min": -5, "max": 5}, controller=controller, duration=300)
    assert reviewed(scenario)[0] == verdict
    assert (swing(scenario) > 1) == (verdict == "fail")


@pytest.mark.parametrize(("delay", "verdict"), [(1, "pass"), (7, "fail")])
def test_peak_gets_a_verdict(delay, verdict):
    plant = transfer({"y": {"u": {"gain": 3, "lags": [4], "delay": delay}}})
    controller = qp(10, type="peak", moves=3, move_weights=3, estimator=BIAS)
    channel, limits = {"gain": 2, "lags": [4], "delay": 1}, {"min": -2, "max": 2}
    scenario = siso(channel, u=limits, controller=controller, plant=plant, duration=300)
    assert reviewed(scenario)[0] == verdict
    assert (swing(scenario) > 0.1) == (verdict == "fail")


@pytest.mark.parametrize(
    ("tuning", "offset", "cure"),
    [
        ({"input_weights": 1}, 0.5, {"target": {"type": "lp"}}),
        ({"output_weights": 0}, 1, {"optimizer.output_weights": 1}),
    ],
)
def test_an_offset_on_a_perfect_model_warns_and_the_remedy_removes_it(tuning, offset, cure):
    scenario = siso({"gain": 1, "lags": [10]}, controller=qp(30, **tuning), duration=200)
    verdict, found, topics = reviewed(scenario)
    assert (verdict, topics["offset"]["offset"]) == ("warn", pytest.approx(offset, abs=0.01))
    ((key, value),) = cure.items()
    assert key.rpartition(".")[2] in found["Offset"].remedy
    cured = sim.run(sim.load(scenario, overrides={f"controllers.c.{key}": value}))
    assert cured.trajectories["y"].iloc[-1] == pytest.approx(1, abs=1e-4)


def test_a_setpoint_out_of_reach_is_no_offset():
    assert reviewed(siso(u={"min": -0.2, "max": 0.2}))[0] == "pass"


def test_a_perfect_model_is_not_blamed_for_a_tuning_that_inverts_a_zero():
    A, B, C = np.eye(3, k=1).tolist(), [[0], [0], [1]], [[1, 0, -0.06]]
    model = {"type": "state_space", "A": A, "B": B, "C": C}
    scenario = siso(model=model, controller=qp(150, move_weights=0), sample=0.01, duration=8)
    verdict, found, _ = reviewed(scenario)
    weight = float(re.fullmatch(r"Set move_weights to (\S+): .*", found["Stability"].remedy)[1])
    assert verdict == "fail"
    assert swing(scenario, "y", **{"controllers.c.optimizer.move_weights": weight}) < 1e-3


def test_the_remedy_for_mu_makes_every_plant_of_the_set_settle():
    channel, controller = (
        {"gain": 1, "lags": [10], "delay": 5},
        qp(30, moves=5, move_weights=0.01, estimator=BIAS),
    )
    scenario = siso(channel, controller=controller, duration=1500)
    scenario["uncertainty"] = {"delay": {"delays": {"y": {"u": 5}}}}
    review = sim.check(scenario)
    verdict, findings = review.verdicts["c"], review.findings
    remedies = " ".join(findings["remedy"])
    share = float(re.search(r"filter to ([\d.]+): mu then proves", remedies)[1])
    assert (verdict, "not robustly stable" in " ".join(findings["text"])) == ("fail", True)
    for delay in (-1, 1):
        overrides = {
            "controllers.c.estimator.filter": share,
            "plant": {"parameters": {"delay": delay}},
        }
        assert swing(scenario, **overrides) < 0.01


def stop_after(monkeypatch, looks):
    """A clock that passes any time limit after so many looks at it."""
    ticks = iter(range(looks))
    monkeypatch.setattr(deadline, "monotonic", lambda: 0 if next(ticks, None) is not None else 1e9)


def test_a_review_that_is_cut_short_anywhere_never_passes_and_keeps_what_it_found(monkeypatch):
    scenario, verdicts, remedies = sim.load(on_a_limit()), [], set()
    for looks in (2, 5, 30, 300, 1100, 1300, 10**6):
        stop_after(monkeypatch, looks)
        review = sim.check(scenario)
        verdicts.append(review.verdicts["c"])
        remedies |= set(review.findings.query("level == 'fail'")["remedy"])
        assert "broke down" not in repr(review)
    assert verdicts == sorted(verdicts, reverse=True)
    assert set(verdicts) == {"unfinished", "fail"}
    assert reviewing._UNTRIED in remedies


def test_the_time_limit_of_check_and_of_run(tmp_path):
    file, limit = tmp_path / "loop.yaml", ["--time-limit", "1e-9"]
    file.write_text(yaml_text.render(siso(duration=5)))
    checked = CliRunner().invoke(app, ["check", str(file), "--json", *limit])
    assert (checked.exit_code, json.loads(checked.stdout)["passed"]) == (3, False)
    ran = CliRunner().invoke(app, ["run", str(file), "--out", str(tmp_path / "out"), *limit])
    assert ran.exit_code == 0
    assert "left no time" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert CliRunner().invoke(app, ["check", str(file), "--time-limit", "0"]).exit_code == 2


def test_progress_counts_up_to_its_total():
    calls = []
    sim.check(siso(), progress=lambda done, total: calls.append((done, total)))
    assert calls == [(done, len(calls)) for done in range(1, len(calls) + 1)]


def test_a_review_leaves_the_scenarios_own_controller_as_it_was():
    scenario = sim.load(on_a_limit(gain=1.2))
    first = scenario.stacks["c"].step([0.1, 0.2])
    sim.check(scenario)
    assert scenario.stacks["c"].state.periods == 1
    assert scenario.stacks["c"].goals.inputs == first


def with_peak(scenario):
    return scenario | {"controllers": scenario["controllers"] | {"peak": qp(10, type="peak")}}


def test_trials_that_break_down_on_a_second_core_leave_the_review_unfinished(monkeypatch):
    scenario = sim.load(with_peak(siso()))
    monkeypatch.setattr(scenario.stacks["peak"].parts.optimizer, "move", lambda *_: 1 / 0)
    assert sim.check(scenario).verdicts == {"c": "pass", "peak": "unfinished"}


LIMITED, LAG = {"min": -5, "max": 5}, {"gain": 2, "lags": [10], "delay": 2}


@pytest.mark.parametrize("y", [{"setpoint": 1, "period": 5}, {"min": -1, "max": 1}])
def test_a_plant_of_the_wrong_sign_fails_though_it_comes_to_rest_on_a_limit(y):
    plant, events = transfer({"y": {"u": LAG | {"gain": -2}}}), [{"at": 5, "offset": {"y": 1.2}}]
    scenario = siso(LAG, u=LIMITED, y=y, plant=plant, events=events, duration=300)
    verdict, found, _ = reviewed(scenario)
    assert (verdict, "runs away" in found["Stability"].text) == ("fail", True)
    assert "correct the model" in found["Stability"].remedy
    assert abs(sim.run(scenario).trajectories["y"].iloc[-1]) > 8


@pytest.mark.parametrize("side", [-1, 1])
def test_a_level_that_rests_off_its_setpoint_beside_a_limit_has_not_run_away(side):
    """The far setpoint takes v to its limit, and pulls on u, which balances the level's load."""
    level = {"gain": 0.1, "integrator": True}
    channels = {"level": {"u": level, "d": level}, "y": {"u": LAG, "v": LAG}}
    scenario = siso(
        inputs={"u": LIMITED, "v": {"min": -1, "max": 1}},
        disturbances={"d": {"measured": True}},
        outputs={"level": {"setpoint": 0}, "y": {"setpoint": 10}},
        model=transfer(channels),
        events=[{"at": 0, "disturbance": {"d": side}}],
        duration=300,
    )
    end = sim.run(scenario).trajectories.iloc[-1]
    assert (end["u"], end["v"]) == pytest.approx((-side, 1), abs=1e-3)
    assert end["level"] > 1
    assert sim.check(scenario).passed


def test_a_sticking_valve_that_rests_long_between_its_jumps_is_not_at_rest():
    events = [{"at": 0, "valve": {"u": {"stiction": 0.3}}}]
    scenario = siso(LAG, u=LIMITED, controller=qp(move_weights=50), events=events, duration=2000)
    verdict, found, _ = reviewed(scenario)
    assert (verdict, swing(scenario) > 0.25) == ("fail", True)
    assert "valve" in found["Stability"].remedy


def test_the_first_corner_has_high_gains_long_dead_times_and_short_lags():
    doubt = {"g": {"gains": {"y": {"u": 0.5}}}, "e": {"each": {"lag": 0.3, "delay": 1}}}
    model = sim.load(siso(LAG | {"gain": -2}, uncertainty=doubt)).model
    corners = harsh_corners(model)
    assert corners[0][1] == {"g": -1, "e/y/u/lag": -1, "e/y/u/delay": 1}
    assert len({tuple(parameters.values()) for _, parameters in corners}) == 8


def test_a_pulse_after_a_long_rest_of_a_profile_is_played():
    profile = {"times": [0, 50_000, 50_200], "values": [0, 1, 0], "interpolation": "hold"}
    scenario = on_a_limit(events=[{"at": 0, "setpoint": {"flow": profile}}])
    _, found, _ = reviewed(scenario | {"time": {"sample": 1, "duration": 60_000}})
    assert "cycles from time 50000" in found["Stability"].text


def test_an_upset_passes_the_edge_of_a_zone():
    plant = transfer({"y": {"u": LAG | {"gain": 5, "delay": 6}}})
    scenario = siso(
        LAG, u=LIMITED, y={"min": -1, "max": 1}, plant=plant, controller=qp(estimator=BIAS)
    )
    verdict, _, topics = reviewed(scenario)
    assert (verdict, swing(scenario)) == ("fail", 0)
    assert abs(topics["trials"]["failed"][0]["events"][0]["offset"]["y"]) > 1


@pytest.mark.parametrize(
    "channel", [{"num": [1], "den": [20, -1]}, {"gain": 0.1, "integrator": True}]
)
def test_a_short_time_in_manual_is_not_held_on(channel):
    events = [{"at": 100, "manual": {"u": 0.01}}, {"at": 103, "manual": {"u": False}}]
    scenario = siso(channel, u=LIMITED, events=events, duration=400)
    assert (reviewed(scenario)[0], swing(scenario) < 1e-3) == ("pass", True)


def filling(y, load):
    """The last trial of a level that a steady load fills. The input can balance a load of 2."""
    level = {"gain": 0.05, "integrator": True}
    scenario = siso(
        u={"min": -2, "max": 2},
        y=y,
        disturbances={"d": {"measured": True}},
        model=transfer({"y": {"u": level, "d": level}}),
        events=[{"at": 0, "disturbance": {"d": load}}],
    )
    return Subject(sim.load(scenario), "c").trials.run_own().done[-1]


def test_a_ramp_under_a_saturated_input_is_not_followed_to_the_end():
    trial = filling({"setpoint": 0}, load=4)
    assert (trial.course.fate, trial.course.signal) == ("ramps", 1)
    assert trial.loop.periods < 1000


def test_a_ramp_is_followed_to_a_far_limit_that_wakes_the_controller():
    trial = filling({"max": 40}, load=1)
    assert trial.comes_to_rest
    assert trial.loop.values == pytest.approx([-1, 40], abs=0.1)


def test_a_page_leaves_a_dear_search_for_a_remedy_to_check(monkeypatch):
    plant = transfer({"y": {"u": {"gain": 3, "lags": [10], "delay": 2}}})
    scenario = sim.load(siso(u=LIMITED, controller=qp(estimator=BIAS), plant=plant))

    def stability(review):
        return review.findings.query("level == 'fail'").iloc[0]

    by_check = stability(sim.check(scenario))
    with reviewing.reviewing(scenario) as pending:
        assert stability(pending(None)).equals(by_check)
    monkeypatch.setattr(reviewing, "_PAGE_BUDGET", 10)
    with reviewing.reviewing(scenario) as pending:
        on_page = stability(pending(None))
    assert on_page.text == by_check.text
    assert "in a trial, that made it stable" in by_check.remedy
    assert "run mpcsim check" in on_page.remedy


def test_chosen_topics_need_no_trials_and_one_that_breaks_down_is_unfinished(monkeypatch):
    monkeypatch.setitem(reviewing._TOPICS, "horizon", lambda _: 1 / 0)
    subject = Subject(sim.load(siso()), "c")
    topics = reviewing.topics_of(subject, ["horizon", "stability"])
    assert [topic.key for topic in topics] == ["stability", "unfinished"]
    assert "horizon broke down: division by zero" in topics[1].findings[0].text
    assert not subject.trials.done


def test_limits_that_stand_for_none_do_not_size_the_upsets():
    none, level = {"min": -1e6, "max": 1e6}, {"gain": 0.1, "integrator": True, "delay": 2}
    scenario = siso(level, u=none | {"max_move": 0.5}, y=none | {"setpoint": 1})
    upsets = [t.upset for t in Subject(sim.load(scenario), "c").trials.run().done[1:]]
    assert 0.5 < np.abs(upsets).min() <= np.abs(upsets).max() < 2
