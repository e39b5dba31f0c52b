import json
import subprocess
import sys
from pathlib import Path

import jsonschema
import pytest
from typer.testing import CliRunner

from mpcsim import sim
from mpcsim.sim.cli import app
from mpcsim.sim.scenario import yaml_text
from mpcsim.sim.scenario.loader import read
from mpcsim.sim.scenario.shipped import shipped


@pytest.fixture
def mpcsim(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *words: CliRunner().invoke(app, list(words), catch_exceptions=False)


def test_help_imports_no_numerical_library():
    code = (
        "import sys; from mpcsim.sim.cli import app; app(['--help'], standalone_mode=False);"
        "print({'numpy', 'scipy', 'pandas', 'matplotlib', 'pydantic'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "Simulate every controller" in done.stdout
    assert done.stdout.endswith("set()\n")


def test_new_run_and_plot(mpcsim):
    assert mpcsim("new", "aircraft", "mine.yaml").exit_code == 0
    done = mpcsim("run", "mine.yaml", "--set", "time.duration=2")
    assert done.exit_code == 0
    assert all(word in done.stdout for word in ("reactive", "preview", "IAE", "report.html"))
    figure = Path("results/mine/trends.png")
    drawn = figure.read_bytes()
    figure.unlink()
    assert mpcsim("plot", "results/mine").exit_code == 0
    assert figure.read_bytes() == drawn


def test_new_never_replaces_a_file(mpcsim):
    Path("shell.yaml").write_text("mine")
    assert mpcsim("new", "shell").exit_code == 2
    assert Path("shell.yaml").read_text() == "mine"


def test_a_diverging_run_exits_3_with_strict_json_and_its_results(mpcsim):
    wrong = "plant={type: transfer, channels: {y: {u: {gain: 1, lags: [-20]}}}}"
    alone = f"controllers={json.dumps({'mpc': read('siso-mismatch').data['controllers']['mpc']})}"
    done = mpcsim("run", "siso-mismatch", "--json", "--set", wrong, "--set", alone, "--out", "out")
    printed = json.loads(done.stdout, parse_constant=pytest.fail)
    assert (done.exit_code, printed["metrics"]["mpc"]["status"]) == (3, "diverged")
    assert "diverged" in set(sim.open_result("out").trajectories["status"])


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["run", "[red]"], "unknown scenario '[red]'"),
        (["run", "missing.yaml", "--json"], "missing.yaml"),
        (["run", "a\0.yaml"], "odd characters"),
        (["run", "aircraft", "--set", "seed"], "KEY=VALUE"),
        (["run", "aircraft", "--out", __file__], "not a folder"),
        (["plot", "."], "holds no result"),
        (["new", "shel"], "Did you mean 'shell'"),
    ],
)
def test_bad_input_exits_2_with_a_message_and_writes_nothing(mpcsim, words, said):
    done = mpcsim(*words)
    assert (done.exit_code, done.stdout) == (2, "")
    assert said in done.stderr
    assert not list(Path().iterdir())


def test_list_names_every_shipped_scenario(mpcsim):
    listed = {entry["name"] for entry in json.loads(mpcsim("list", "--json").stdout)}
    assert listed >= {"siso-mismatch", "two-by-two", "wood-berry", "shell", "aircraft", "masses"}
    assert all(name in mpcsim("list").stdout for name in listed)


def test_the_schema_accepts_the_shipped_files_and_catches_a_misspelling(mpcsim):
    validator = jsonschema.Draft202012Validator(json.loads(mpcsim("schema").stdout))
    for name, file in shipped().items():
        data = yaml_text.parse(file.read_text(encoding="utf-8"), name)[0]
        validator.validate(data)
        assert not validator.is_valid(data | {"time": {"sample": 1, "duraton": 5}})
