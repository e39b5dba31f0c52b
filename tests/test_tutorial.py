"""The tutorial, followed as a reader would."""

import json
import re
import runpy
import shlex
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from mpcsim import sim
from mpcsim.sim.cli import app
from mpcsim.sim.scenario import yaml_text

TEXT = (Path(__file__).parents[1] / "docs" / "tutorial.md").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    """The folder, and each command's exit status and JSON."""
    folder, said = tmp_path_factory.mktemp("tutorial"), {}
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        for language, block in re.findall(r"^```(\w+)\n(.*?)^```", TEXT, re.M | re.S):
            if language == "python":
                Path("make.py").write_text(block, encoding="utf-8")
                runpy.run_path("make.py")
            elif language == "yaml":
                edited = sim.load("heater.yaml").data | yaml_text.parse(block, "tutorial")[0]
                Path("heater.yaml").write_text(yaml_text.render(edited), encoding="utf-8")
            else:
                _, command, *words = shlex.split(block)
                words += ["--workers", "1"] * (command == "compare")
                done = CliRunner().invoke(app, [command, *words, "--json"], catch_exceptions=False)
                said[command] = done.exit_code, json.loads(done.stdout)
    return folder, said


def test_only_check_reports_a_failure_and_the_files_are_there(followed):
    folder, said = followed
    statuses = {command: status for command, (status, _) in said.items()}
    assert statuses == {"fit": 0, "run": 0, "check": 1, "compare": 0}
    for name in re.findall(r"`([\w/]+\.(?:csv|png|yaml|html))`", TEXT):
        assert (folder / name).is_file()


def test_the_fit_finds_the_process(followed):
    fit = followed[1]["fit"][1]
    found = fit["outputs"]["outlet"]["channels"]["steam"]
    gain, (lag,), delay = found["gain"], found["lags"], found["delay"]
    assert f"gain of {gain:.2f}, a lag of {lag:.1f} min and a dead time of {delay:.1f} min" in TEXT
    assert 0.005 < 3 * found["gain_error"] / gain < 0.015
    assert fit["notes"] == []


def test_the_weight_covers_the_dead_time():
    s = 1j * np.geomspace(1e-3, 1e2, 500)
    weight = yaml_text.parse(re.search(r"weight: (\{.*?\})", TEXT)[1], "tutorial")[0]
    size = np.abs(np.polyval(weight["num"], s) / np.polyval(weight["den"], s))
    assert (np.abs(np.exp(-6 * s) - 1) <= size).all()


def test_fast_wins_on_the_model_but_fails_the_check(followed):
    folder, said = followed
    metrics = sim.open_result(folder / "run").metrics
    assert not metrics["cycling"].any()
    assert metrics["iae"].idxmin() == "fast"
    assert round(metrics.at["fast", "input_travel"] / metrics.at["medium", "input_travel"]) == 9
    verdicts = {name: each["verdict"] for name, each in said["check"][1]["controllers"].items()}
    assert verdicts == {"fast": "fail", "medium": "pass", "slow": "pass"}


def test_the_study_gives_the_table_and_chooses_medium(followed):
    study = sim.open_study(followed[0] / "study")
    table, nominal = (t.set_index("controller") for t in (study.statistics, study.nominal))
    for name, row in table.iterrows():
        cells = nominal.at[name, "iae"], row["iae.median"], row["iae.worst"], 32 * row["cycling"]
        printed = re.search(rf"^\| `{name}` \|(.*)\|$", TEXT, re.M)[1].split("|")
        assert list(map(float, printed)) == pytest.approx(cells, rel=0.01)
    assert table["iae.worst"].idxmin() == "medium"
