"""The outcome line, on loops and synthetic trajectories whose end is known."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from loops import qp, siso, transfer
from typer.testing import CliRunner

from mpcsim import sim
from mpcsim.controllers.journal import Journal
from mpcsim.sim.cli import app
from mpcsim.sim.figures.plot import Plot
from mpcsim.sim.report.content import Report, Section
from mpcsim.sim.report.page import render_fragment
from mpcsim.sim.report.run import outcomes
from mpcsim.sim.results.ending import Endings
from mpcsim.sim.results.folder import open_result, summarise, write_result, write_summary

TIME = np.arange(201.0)
RISE = 1 - np.exp(-TIME / 10)
NARROW = {"min": -1, "max": 1}
REGULATED = {"setpoint": 0, "noise": 0.05}


def lag(gain, time=10, **more):
    return {"gain": gain, "lags": [time], **more}


def line(scenario):
    return outcomes(sim.run(scenario))[0]


def ending(scenario, **columns):
    """Of a run, in which some columns may be replaced."""
    result = sim.run(scenario)
    return Endings(replace(result, trajectories=result.trajectories.assign(**columns))).of("c")


@pytest.mark.parametrize(("unit", "nominal"), [(1, 0), (1e-6, 0), (1e5, 0), (1e-3, 300)])
@pytest.mark.parametrize(
    ("y", "kind"),
    [
        (RISE, "settled"),
        (RISE + 0.3 * np.exp(-TIME / 400) * np.sin(TIME / 5), "swinging"),
        (TIME / 200, "drifting"),
        (0.8 * RISE, "off_setpoint"),
        (0.8 * RISE + 0.0003 * TIME, "drifting"),
        (1.3 * RISE, "beyond_limit"),
    ],
)
def test_the_kind_of_ending_is_the_same_in_any_units(y, kind, unit, nominal):
    stated = {"nominal": nominal, "setpoint": nominal + unit, "max": nominal + 1.2 * unit}
    scenario = siso(lag(2 * unit), y=stated, controller=qp(1), duration=200)
    assert ending(scenario, y=nominal + unit * y, u=0.5).kind == kind


@pytest.mark.parametrize("limit", [1, 1e9])
def test_a_miss_has_its_size_and_says_whether_the_inputs_could_mend_it(limit):
    scenario = siso(u={"min": -limit, "max": limit}, duration=200)
    found = ending(scenario, y=0.8 * RISE, u=0.4)
    assert (found.reach, found.size) == ("reachable", pytest.approx(0.2))


def test_a_plant_that_answers_the_other_way_could_have_reached_or_neared_its_setpoint():
    def wrong(setpoint):
        plant = transfer({"y": {"u": lag(-2)}})
        return line(siso(u=NARROW, y={"setpoint": setpoint}, plant=plant))

    assert wrong(1).level == wrong(3).level == "warn"
    assert wrong(1).text == (
        "ends with y 3 off its setpoint, and u at its max. The inputs could reach it."
    )
    assert wrong(3).text.endswith("could bring it within 1.")


def test_limits_and_modes_at_the_end_decide_what_is_out_of_reach():
    assert line(siso(u=NARROW)).level == "pass"
    for event, words in [
        ({"limits": {"u": {"max": 0.25}}}, "y 0.5 off its setpoint, and u at its max."),
        ({"manual": {"u": 0.1}}, "y 0.8 off its setpoint, and u in manual."),
        ({"limits": {"y": {"max": 0.7}}}, "y 0.3 off its setpoint."),
        ({"valve": {"u": "stuck"}, "setpoint": {"y": 0}}, "off its setpoint, and u stuck."),
    ]:
        found = line(siso(u=NARROW, events=[{"at": 50, **event}], duration=200))
        assert found.level == "note"
        assert f"{words} The inputs cannot reach it" in found.text
    found = line(siso(u=NARROW, y={"min": 3}))
    assert (found.level, found.text[:32]) == ("warn", "ends with y 1 beyond its min, an")


@pytest.mark.parametrize(("rank", "reach"), [(1, "reachable"), (3, "out_of_reach")])
def test_a_setpoint_may_yield_only_to_one_that_matters_as_much(rank, reach):
    outputs = {"y": {"setpoint": 1, "rank": rank}, "z": {"setpoint": 0.5, "rank": 2}}
    model = transfer({"y": {"u": lag(1)}, "z": {"u": lag(1)}})
    scenario = siso(outputs=outputs, model=model, duration=200)
    found = ending(scenario, y=0.5 * RISE, z=0.5 * RISE, u=0.5)
    assert (found.signal, found.reach) == ("y", reach)


def test_neighbours_may_not_differ_by_more_than_their_limit():
    def reach(most):
        y = {"count": 2, "setpoint": [1, -1]}
        scenario = siso(lag(1), u={"count": 2, "max_difference": most}, y=y, duration=200)
        rest = {"u[1]": 0.25, "u[2]": -0.25, "y[1]": 0.25 * RISE, "y[2]": -0.25 * RISE}
        return ending(scenario, **rest).reach

    assert (reach(0.5), reach(2)) == ("out_of_reach", "reachable")


def test_an_integrator_can_reach_any_level_unless_its_input_is_held():
    level = siso({"gain": 0.1, "integrator": True}, u=NARROW, duration=200)
    assert ending(level).kind == "settled"
    assert ending(level, y=0.5 * RISE, u=0.0).reach == "reachable"
    assert ending(level | {"events": [{"at": 3, "manual": {"u": 0}}]}).reach == "out_of_reach"
    assert ending(level | {"events": [{"at": 3, "manual": {"u": 0.1}}]}).kind == "unbalanced"


def test_an_output_out_of_service_is_not_judged():
    events = [{"at": 0, "service": {"y": False}}]
    assert ending(siso(events=events, duration=200), y=-TIME).kind == "settled"


def test_an_offset_by_design_is_named():
    found = line(siso(controller=qp(input_weights=2)))
    assert (found.level, "input_weights" in found.remedy) == ("warn", True)
    soft = siso(y={"setpoint": 1, "max": 0.5}, controller=qp(softness=1))
    assert "softness" in line(soft).remedy
    frozen = [{"at": 50, "sensor": {"y": "missing"}}, {"at": 51, "offset": {"y": 1}}]
    assert "sensor" in line(siso(events=frozen, duration=200)).remedy


def test_noise_is_no_fault_and_hides_none():
    scenario = siso(y={"setpoint": 1, "noise": 0.05}, duration=200)
    for seed in range(8):
        assert ending(scenario | {"seed": seed}).kind == "settled"
        assert ending(scenario | {"seed": seed, "outputs": {"y": REGULATED}}).kind == "settled"
    noise = np.random.default_rng(0).normal(0, 0.03, len(TIME))
    assert ending(scenario, y=0.7 * RISE + noise).kind == "off_setpoint"
    assert ending(scenario, y=RISE + 0.5 * np.sin(TIME / 5) + noise).kind == "swinging"


def test_a_late_or_lasting_change_is_not_blamed_on_the_controller():
    def kind(event, channel=None, **sections):
        return ending(siso(channel, events=[event], duration=200, **sections)).kind

    slow, ramp = {"max_move": 0.01}, {"at": 100, "ramp": 200, "setpoint": {"y": 3}}
    assert kind({"at": 185, "setpoint": {"y": 3}}, u=slow) == "too_soon"
    assert kind({"at": 200, "setpoint": {"y": 3}}) == "too_soon"
    assert kind({"at": 190, "manual": {"u": 0}}, lag(2, delay=12)) == "too_soon"
    assert kind({"at": 300, "setpoint": {"y": 3}}) == "settled"
    assert kind(ramp) == "follows"
    assert kind(ramp, u={"max": 0.5}) == "falls_behind"
    assert kind(ramp, u={"max": 0.97}) == "falls_behind"
    assert kind(ramp, u={"max_move": 0.0048}, y={"setpoint": 1}) == "falls_behind"


def test_an_input_that_crosses_its_limits_does_not_pass():
    noisy = siso(u=NARROW, y={"setpoint": 0, "noise": 0.1}, duration=200)
    slamming = np.sign(np.random.default_rng(0).normal(size=len(TIME)))
    assert ending(noisy, u=slamming).kind == "between_limits"

    def caught(upset):
        scenario = siso(u=NARROW, y=NARROW, events=[{"at": 5, "offset": {"y": upset}}])
        course = {"u": [0, 1, -1, -0.5], "y": [0, 1, 0, -1]}
        columns = {k: np.interp(TIME[:101], [5, 20, 30, 40], v) for k, v in course.items()}
        return ending(scenario, **columns).kind

    assert (caught(0.01), caught(1)) == ("unprovoked", "settled")


def test_a_saved_result_has_the_same_outcome(tmp_path):
    result = sim.run(siso(u=NARROW, y={"setpoint": 5}))
    write_result(result, tmp_path)
    write_summary(summarise(result), tmp_path)
    assert outcomes(open_result(tmp_path)) == outcomes(result)
    released = open_result(Path(__file__).parents[1] / "format_1" / "run")
    assert {finding.subject for finding in outcomes(released)} >= set(released.metrics.index)


@pytest.mark.parametrize("unit", [1, 1e-6, 1e6])
def test_a_level_ramps_for_ever_only_if_the_load_exceeds_the_input(unit):
    def found(load):
        level = {"gain": unit, "integrator": True}
        events = [{"at": 5, "disturbance": {"d": 3}}, {"at": 25, "disturbance": {"d": load}}]
        sections = {"disturbances": {"d": {}}, "model": transfer({"y": {"u": level, "d": level}})}
        controller = qp(move_weights=unit**2)
        return ending(
            siso(u=NARROW, y={"setpoint": 0}, controller=controller, events=events, **sections)
        )

    over = found(1.001)
    assert (over.kind, over.size) == ("unbalanced", pytest.approx(0.001 * unit * over.time))
    assert (found(1).kind, found(1).reach) == ("off_setpoint", "out_of_reach")
    assert found(0.999).kind == "drifting"


@pytest.mark.parametrize("spike", [100, 1e5])
@pytest.mark.parametrize("goal", ["max", "setpoint"])
def test_an_upset_that_has_gone_hides_no_miss(spike, goal):
    events = [{"at": 5, "offset": {"y": -spike}}, {"at": 8, "offset": {"y": 2.1}}]
    found = ending(siso(lag(1, 3), u=NARROW, y={goal: 1}, events=events))
    assert (found.reach, found.size) == ("out_of_reach", pytest.approx(0.1))


def test_no_pass_while_the_controller_gives_something_up():
    def kind(y, **controller):
        return ending(siso(lag(400, 3), u=NARROW, y=y, controller=qp(**controller))).kind

    assert kind({"min": 401.5}) == "beyond_limit"
    assert kind({"min": 400.1}) == "limit_infeasible"
    assert kind({"setpoint": 400.1}, target={"type": "lp"}) == "target_infeasible"
    assert kind({"min": 399.9}) == "settled"


def test_resting_off_the_target_warns_only_if_it_costs():
    def scenario(costs, noise=0, **tuning):
        controller = qp(target={"type": "lp", "costs": costs}, **tuning)
        return siso(lag(2, 3), u=NARROW, y=NARROW | {"noise": noise}, controller=controller)

    idle = scenario({"u": -3}, output_weights=0)
    found = line(idle)
    assert (found.level, "input_weights" in found.remedy) == ("warn", True)
    assert "u 0.5 off its economic target. The cost is 1.5 above" in found.text
    assert line(scenario({"u": -3}, output_weights=0, input_weights=1)).level == "pass"
    assert ending(scenario({"u": -3}, noise=0.02, input_weights=1)).kind == "settled"
    assert ending(scenario({"u": -2, "y": 1}), u=0.3, y=0.6).kind == "settled"


def test_an_exact_model_is_not_blamed():
    def remedy(**sections):
        scenario = siso(duration=200, **sections)
        result = sim.run(scenario)
        stuck = result.trajectories.assign(y=0.5 * RISE, u=0.25)
        return outcomes(replace(result, trajectories=stuck))[0].remedy

    assert "model is exact" in remedy()
    assert "model is exact" in remedy(plant=transfer({"y": {"u": lag(2)}}))
    assert "may be wrong" in remedy(plant=transfer({"y": {"u": lag(2, 11)}}))
    late = transfer({"y": {"u": lag(1, 3)}, "z": {"u": lag(1, 3, delay=25)}})
    outputs = {"y": {"setpoint": 5}, "z": {"max": 1}}
    assert "horizon" in line(siso(model=late, outputs=outputs)).remedy

    def units(**tuning):
        model = transfer({"y": {"u": lag(1e4, 3)}, "z": {"v": lag(1e-4, 3)}})
        signals = {"inputs": {"u": NARROW, "v": NARROW}, "model": model}
        outputs = {"y": {"setpoint": 5e3}, "z": {"setpoint": 5e-5}}
        return line(siso(outputs=outputs, controller=qp(**tuning), **signals))

    assert "output_weights" in units().remedy
    assert units(output_weights={"y": 1e-8, "z": 1e8}).level == "pass"


def test_a_lasting_shortfall_tells_of_its_worst_period():
    events = [{"at": 10, "setpoint": {"y": 5}}, {"at": 20, "setpoint": {"y": 3}}]
    controller = qp(target={"type": "lp"})
    result = sim.run(siso(u=NARROW, y={"setpoint": 2.5}, controller=controller, events=events))
    assert (
        outcomes(result)[1].text
        == "at 0 to 100: The target of y is 3 below its setpoint, at worst."
    )

    journal = Journal(1.0)
    for journal.time, size in [(0, 1), (1, 7), (2, 2), (50, 3), (51, 3)]:
        journal.report_worst("limit_infeasible", "y", f"By {size}.", (size,))
    assert [event.message for event in journal.events] == ["By 7, at worst.", "By 3."]


def test_the_outcome_joins_the_saved_tables(tmp_path, monkeypatch, no_images):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.yaml").write_text(json.dumps(siso(u=NARROW, y={"setpoint": 5})))
    monkeypatch.setattr("mpcsim.sim.review.review._review", lambda *_: None)
    monkeypatch.setattr("mpcsim.sim.report.saving.review_blocks", lambda _: [])

    def mpcsim(*words, status=0):
        done = CliRunner().invoke(app, list(words), catch_exceptions=False)
        assert done.exit_code == status
        return done

    def saved():
        return json.loads((tmp_path / "out" / "summary.json").read_text()).get("outcome")

    printed = json.loads(mpcsim("run", "s.yaml", "--out", "out", "--json").stdout)["outcome"]
    first = outcomes(open_result("out"))[0]
    assert (
        printed == saved() == {"c": {"level": "note", "text": first.text, "remedy": first.remedy}}
    )
    assert f"moved to {Path('out', 'earlier-1')}." in mpcsim("run", "s.yaml", "--out", "out").stdout

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Endings, "of", interrupt)
        mpcsim("run", "s.yaml", "--out", "out", status=130)
    assert saved() is None
    mpcsim("plot", "out")
    assert saved() == printed


def test_a_letter_comes_from_another_font_or_is_noted_once():
    def plots(title):
        return [Plot("p", title, "", (1, 0.5), lambda _: None) for _ in range(2)]

    # matplotlib ships STIX, which has this script g, and DejaVu Sans does not.
    lent = plots("\u210a")[0]
    assert len(lent.figure().texts[0].get_fontfamily()) == 2
    assert not lent.lacking
    unassigned = Report("", "", [Section("Figures", plots("\u0378"))])
    assert render_fragment(unassigned).count("No installed font") == 1
