import numpy as np
import pytest
from loops import qp, rows, siso
from numpy.testing import assert_allclose
from studies import compare
from typer.testing import CliRunner

from mpcsim import controllers, sim
from mpcsim.sim.cli import app
from mpcsim.sim.study.findings import findings_of


class Integral:
    def __init__(self):
        self.total = 0.0

    def move(self, now):
        self.total += 0.25 * (now.setpoints[0] - now.readings[0])
        return [3 + self.total]


def own(controller, **u):
    optimizer = {"type": "python", "controller": controller}
    signals = {"u": {"nominal": 3, **u}, "y": {"nominal": 10, "setpoint": 11}}
    return siso({"gain": 2}, controller={"optimizer": optimizer}, duration=8, **signals)


def test_an_own_law_works_in_engineering_units_and_starts_afresh_in_each_run():
    loaded = sim.load(sim.load(own(Integral)), overrides={"seed": 1})
    for _ in range(2):
        assert_allclose(rows(loaded)["y"], 11 - 0.5 ** np.arange(9))


def test_the_hard_limits_still_hold():
    assert rows(own(Integral, max=3.3))["u"].max() == 3.3


def test_its_result_opens_and_draws_but_does_not_run_again(tmp_path):
    opened = sim.open_result(sim.run(own(Integral)).save(tmp_path / "first"))
    assert (opened.save(tmp_path / "second") / "trends.png").exists()
    with pytest.raises(sim.ScenarioError, match="Python class"):
        sim.run(opened.scenario)


def test_an_object_without_move_is_refused():
    with pytest.raises(sim.ScenarioError, match="no method move"):
        sim.load(own(dict))


PARTS = """
import numpy as np

from mpcsim import controllers


class Filter:
    def __init__(self, share):
        self.share = share

    def correct(self, now):
        return now.estimate[-1:] + self.share * (now.readings - now.outputs)


class Richest:
    def solve(self, now):
        room = now.output_max - now.steady_outputs(now.previous)
        return np.minimum(now.previous + room / now.gains[0], now.input_max)


class OneMove:
    def move(self, now):
        steps = now.model.step_response(12, now.period)[:, 0, 0]
        errors = now.setpoints[0] - now.free_response(12)[:, 0]
        return now.previous + steps @ errors / (steps @ steps + 3)


class Travel:
    columns = ["travel", "to_go"]
    total = 0.0

    def observe(self, now):
        self.total += abs(now.inputs[0] - now.previous[0])
        if self.total > 1:
            now.report("Worn.", "u")
        return self.total, now.input_targets[0] - now.inputs[0]


class Halved(controllers.Bias):
    def build(self, design):
        return controllers.Bias(filter=self.filter / 2).build(design)
"""
CLASSES = {"__name__": "parts"}
exec(PARTS, CLASSES)

BUILT_IN = qp(
    12,
    moves=1,
    move_weights=3,
    softness=1e12,
    period=2,
    estimator={"type": "bias", "filter": 0.4},
    target={"type": "lp", "costs": {"u": -1}},
)
FROM_PYTHON = {
    "period": 2,
    "estimator": controllers.PythonEstimator(estimator=CLASSES["Filter"], share=0.4),
    "target": controllers.PythonTarget(target=CLASSES["Richest"]),
    "optimizer": controllers.PythonOptimizer(controller=CLASSES["OneMove"]),
    "monitors": [controllers.PythonMonitor(monitor=CLASSES["Travel"])],
}


def from_file(file):
    part = {"type": "python", "file": str(file)}
    parts = {"estimator": part | {"name": "Filter", "share": 0.4}, "monitors": [part]}
    return {"period": 2, "target": part, "optimizer": part, **parts}


def riding(controller):
    return siso(
        {"gain": 2, "lags": [6], "delay": 2.5},
        u={"nominal": 3, "min": 0, "max": 9},
        y={"nominal": 10, "max": 14, "noise": 0.01},
        controller=controller,
        uncertainty={"p": {"gains": {"y": {"u": 0.5}}}},
        plant={"parameters": {"p": 1}},
        events=[{"at": 30, "limits": {"y": {"max": 12}}}],
        duration=60,
    )


@pytest.fixture
def file(tmp_path):
    (tmp_path / "parts.py").write_text(PARTS)
    return tmp_path / "parts.py"


def test_four_own_parts_do_what_the_built_in_ones_do(file):
    expected = rows(riding(BUILT_IN))
    for controller in (FROM_PYTHON, from_file(file)):
        result = sim.run(sim.load(riding(controller), allow_code=True))
        run = result.trajectories.set_index("time")
        for column in ("u", "y", "u.target", "y.target"):
            assert_allclose(run[column], expected[column], atol=1e-8)
        assert run["travel"].iloc[-1] == pytest.approx(result.metrics.at["c", "input_travel"])
        assert_allclose(run["to_go"], run["u.target"] - run["u"], atol=1e-12)
        assert list(result.events["message"]).count("Worn.") == 1


@pytest.mark.parametrize("workers", [1, 2])
def test_own_parts_go_to_the_workers_of_a_study(file, workers):
    expected = compare(riding(BUILT_IN), runs=2).runs["input_travel"]
    for controller in (FROM_PYTHON, from_file(file)):
        scenario = sim.load(riding(controller), allow_code=True)
        study = sim.compare(scenario, runs=2, workers=workers)
        assert_allclose(study.runs["input_travel"], expected)
        assert sim.run(study.replay(1)).metrics["input_travel"].item() == pytest.approx(expected[1])


@pytest.mark.usefixtures("no_images")
def test_a_part_in_a_file_runs_only_with_permission_and_its_result_stands_alone(file, tmp_path):
    file.write_text(f"{PARTS}\nopen({str(tmp_path / 'ran')!r}, 'w').close()")
    with pytest.raises(sim.ScenarioError, match=r"controllers\.c\.estimator: .*--allow-code"):
        sim.load(riding(from_file(file)))
    assert not (tmp_path / "ran").exists()
    result = sim.run(sim.load(riding(from_file(file)), allow_code=True))
    folder = result.save(tmp_path / "result")
    file.unlink()
    (tmp_path / "ran").unlink()
    assert CliRunner().invoke(app, ["plot", str(folder)]).exit_code == 0
    assert not (tmp_path / "ran").exists()
    again = sim.load(folder / "scenario.yaml", allow_code=True)
    assert rows(again)["u"].tolist() == result.trajectories["u"].tolist()


def test_a_subclass_of_a_built_in_part_runs_wherever_it_is_given(file):
    expected = rows(riding(BUILT_IN))["u"]
    named = {"type": "python", "file": str(file), "name": "Halved", "filter": 0.8}
    for estimator in (CLASSES["Halved"](filter=0.8), named):
        scenario = sim.load(riding(BUILT_IN | {"estimator": estimator}), allow_code=True)
        assert_allclose(rows(scenario)["u"], expected)
        key = "controllers.c.estimator.filter"
        swept = compare(scenario, sweep={key: [0.8, 0.2]}).runs["input_travel"]
        assert_allclose(
            swept, compare(riding(BUILT_IN), sweep={key: [0.4, 0.1]}).runs["input_travel"]
        )


def test_a_fault_in_a_file_stops_the_run_at_its_line_and_keeps_the_rows(file):
    file.write_text(
        "class Late:\n    def move(self, now):\n        return [1 / (5 - int(now.time))]"
    )
    optimizer = {"type": "python", "file": str(file)}
    result = sim.run(sim.load(siso(controller={"optimizer": optimizer}), allow_code=True))
    assert (result.metrics.at["c", "status"], len(result.trajectories)) == ("failed", 5)
    assert "ZeroDivisionError at parts.py:3" in result.events["message"].iloc[-1]


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({}, r"estimator\.file: the file has 2 classes .* Filter, Halved"),
        ({"name": "Filtre"}, r"estimator\.name: .*Did you mean 'Filter'"),
        ({"name": "Filter", "shar": 1}, "estimator: .*unexpected keyword argument 'shar'"),
        ({"name": "Halved", "filter": 2}, r"estimator\.filter: .*less than or equal to 1"),
        ({"name": "Richest"}, "no method correct"),
        ({"estimator": "os.system"}, "takes a Python class"),
    ],
)
def test_a_part_that_cannot_be_made_is_refused_with_its_key(file, keys, said):
    estimator = {"type": "python", "file": str(file), **keys}
    with pytest.raises(sim.ScenarioError, match=said):
        sim.load(riding(BUILT_IN | {"estimator": estimator}), allow_code=True)


def test_an_own_estimator_is_told_what_a_late_sensor_should_read():
    def late(estimator):
        scenario = riding(BUILT_IN | {"estimator": estimator})
        scenario["outputs"]["y"]["delay"] = 6
        return rows(scenario)["u"]

    assert_allclose(late(FROM_PYTHON["estimator"]), late(BUILT_IN["estimator"]), atol=1e-8)


def test_no_run_changes_the_arguments_of_the_next():
    class Counting:
        def __init__(self, seen):
            self.seen = seen

        def move(self, now):
            self.seen.append(now.time)
            return len(self.seen)

    optimizer = controllers.PythonOptimizer(controller=Counting, seen=[])
    loaded = sim.load(siso(controller={"optimizer": optimizer}, duration=2))
    assert [rows(loaded)["u"].tolist() for _ in range(2)] == [[1, 2, 3]] * 2


@pytest.mark.parametrize(
    ("answer", "said"),
    [(np.inf, "infinity"), ({"y": 1}, "{'y': 1}"), (None, "None"), ([1] * 3, "3")],
)
def test_an_answer_that_cannot_be_used_is_named(answer, said):
    made = type("Odd", (), {"correct": lambda self, now: answer})
    controller = qp(estimator=controllers.PythonEstimator(estimator=made))
    with pytest.raises(ValueError, match=f"correct must return .* returned {said}"):
        sim.run(siso(controller=controller))


def test_a_study_says_how_to_see_the_fault_that_stopped_a_run(file):
    file.write_text("class Broken:\n    def move(self, now):\n        return {'u': 1}")
    optimizer = {"type": "python", "file": str(file)}
    study = compare(sim.load(riding({"optimizer": optimizer}), allow_code=True), runs=2)
    assert findings_of(study)[0].remedy.endswith("--replay 0")
    assert "must return 1 inputs" in sim.run(study.replay(0)).events["message"].iloc[-1]
