"""The compare command, its folder and its report."""

import json

import pandas as pd
import pytest
from loops import qp, siso
from studies import assert_same, compare, static, uncertain
from typer.testing import CliRunner

from mpcsim import sim
from mpcsim.sim.cli import app
from mpcsim.sim.figures.catalogue import study_plots
from mpcsim.sim.figures.plot import Plot
from mpcsim.sim.report.content import Answer
from mpcsim.sim.report.study import study_report, terminal_sections
from mpcsim.sim.scenario import yaml_text
from mpcsim.sim.study import worker
from mpcsim.sim.study.folder import open_study


@pytest.fixture
def mpcsim(tmp_path, monkeypatch, no_images):
    """The command, in a folder that holds s.yaml."""
    monkeypatch.chdir(tmp_path)
    scenario = static()
    scenario["controllers"]["=<b>[red]$x$"] = scenario["controllers"].pop("half")
    (tmp_path / "s.yaml").write_text(yaml_text.render(scenario))
    return lambda line: CliRunner().invoke(app, line.split(), env={"COLUMNS": "80"})


def test_a_study_is_written_replayed_and_drawn_again(mpcsim, tmp_path):
    done = mpcsim("compare s.yaml --runs 8 --workers 1 --worst-case --out out")
    assert done.exit_code == 0, done.output
    for words in ("=<b>[red]$x$", "95th pct", "worst found", "95% interval", "break a limit"):
        assert words in " ".join(done.stdout.split())
    out = tmp_path / "out"
    assert list(pd.read_csv(out / "runs.csv")["controller"]) == ["full", "'=<b>[red]$x$"] * 8
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "=&lt;b&gt;[red]" in page
    assert "=<b>" not in page
    assert_same(study := open_study(out), compare("s.yaml", 8, worst_case=True))

    assert mpcsim("compare out --replay 3").exit_code == 0
    assert list(sim.run(out / "run-3.yaml").metrics["iae"]) == list(study.runs["iae"][6:8])
    (out / "report.html").unlink()
    assert mpcsim("plot out").exit_code == 0
    assert (out / "report.html").read_text(encoding="utf-8") == page


def test_json_of_a_sweep_over_text_and_numbers(mpcsim):
    sweeps = "--sweep plant.parameters.gain=0,2 --sweep controllers.full.target={type:\tlp},null"
    arguments = ["compare", "s.yaml", "--json", "--workers", "1", *sweeps.split(" ")]
    arguments += ["--set", "controllers.full.optimizer={type: qp, horizon: 3}"]
    done = CliRunner().invoke(app, [word.replace("\t", " ") for word in arguments])
    summary = json.loads(done.stdout, parse_constant=pytest.fail)
    rows = [row for row in summary["statistics"] if row["controller"] == "full"]
    assert [row["controllers.full.target"] for row in rows] == ["{type: lp}", "null"] * 2
    assert [row["cycling"] for row in rows] == [0, 0, 1, 1]
    assert open_study(summary["folder"]).replay(3).spec.controllers["full"].target is None


def test_ctrl_c_says_how_to_resume_and_resume_finds_the_folder(mpcsim, monkeypatch, tmp_path):
    answers, carry_out = [], worker.carry_out

    def interrupted(job):
        answers.append(job)
        if len(answers) == 3:
            raise KeyboardInterrupt
        return carry_out(job)

    monkeypatch.setattr(worker, "carry_out", interrupted)
    done = mpcsim("compare s.yaml --runs 4 --workers 1")
    assert (done.exit_code, "--resume" in done.stderr) == (130, True)
    assert mpcsim("compare s.yaml --resume --workers 1").exit_code == 0
    assert len(pd.read_csv(tmp_path / "results/s/runs.csv")) == 8
    assert len(answers) == 5 + 1


def test_neither_an_earlier_study_nor_a_users_file_is_lost(mpcsim, tmp_path):
    for runs in (2, 3):
        assert mpcsim(f"compare s.yaml --runs {runs} --workers 1 --out out").exit_code == 0
    assert [len(open_study(place).runs) for place in ("out/earlier-1", "out")] == [4, 6]
    (tmp_path / "runs.csv").write_text("mine")
    assert mpcsim("compare s.yaml --runs 2 --out .").exit_code == 2
    assert (tmp_path / "runs.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("s.yaml --sweep seed", "expected KEY=V1,V2"),
        ("s.yaml --sweep seed=1 --sweep seed=2", "given twice"),
        ("s.yaml --sweep seed=[1", "not valid YAML"),
        ("s.yaml --runs 0", "from 1 to"),
        ("s.yaml --resume", "no unfinished study"),
        ("s.yaml --replay 1", "holds no result"),
        ("s.yaml --replay 1 --runs 2", "no option but --out"),
    ],
)
def test_bad_input_gets_a_message(mpcsim, line, words):
    done = mpcsim(f"compare {line}")
    assert (done.exit_code, words in done.stderr) == (2, True), done.output


WIDE = siso(
    u={"count": 101},
    y={"count": 101, "setpoint": 1},
    controller=qp(1),
    duration=3,
    uncertainty={"b": {"at": "inputs", "weight": 0.1}},
)
DIVERGES = {"plant.parameters.gain": [0, 2, 9]}


@pytest.mark.parametrize(
    ("scenario", "options", "names"),
    [
        (uncertain(duration=100), {"runs": 12}, ["spread", "pairs", "parameters", "bands"]),
        (WIDE, {"runs": 1, "worst_case": True}, ["spread", "bands"]),
        (static(), {"runs": 2, "sweep": DIVERGES}, ["sweep", "trade-off"]),
        (static(), {"sweep": DIVERGES | {"name": ["a", "$b"]}}, ["map", "sweep"]),
    ],
)
def test_every_kind_of_study_is_reported_and_drawn(scenario, options, names):
    study = compare(scenario, **options)
    plots = study_plots(study)
    assert [plot.name for plot in plots] == names
    blocks = [block for section in study_report(study, plots).sections for block in section.blocks]
    assert [block for block in blocks if isinstance(block, Plot)] == plots
    opening = terminal_sections(study)[0].blocks
    assert isinstance(opening[0], Answer)
    assert study.record.notes[0] in opening
    assert all(plot.figure().axes for plot in plots)
