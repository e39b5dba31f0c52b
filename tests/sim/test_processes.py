"""What only a real process shows: its standard output, a full disk and a kill."""

import json
import subprocess
import sys

import pytest
from loops import siso

from mpcsim import sim
from mpcsim.sim.scenario import yaml_text

TALKATIVE = """\
import os
from constants import LAG
states, parameters = {"y": 0.0}, {"u": 0.0}
def derivatives(x, p):
    print("printed")
    os.write(1, b"written")
    return (p.u - x) / LAG
"""


# Stand-ins spare a process the import of matplotlib.
IMAGES = "from mpcsim.sim.figures.plot import Plot; Plot.png = bytes(6000)"


def mpcsim(folder, *words, first="pass"):
    code = f"import os; from mpcsim.sim.cli import main; {first}; main()"
    command = [sys.executable, "-c", code, *words]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)


def disk_full_at(size):
    pytest.importorskip("resource")
    return f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({size}, {size}))"


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.is_file()}


def test_a_plant_that_prints_leaves_json_alone_and_reruns_from_elsewhere(tmp_path, monkeypatch):
    (own := tmp_path / "own").mkdir()
    (own / "lag.py").write_text(TALKATIVE)
    (own / "constants.py").write_text("LAG = 5")
    scenario = siso(plant={"type": "python", "file": "lag.py"}, duration=2)
    (own / "case.yaml").write_text(yaml_text.render(scenario))
    words = "run", "own/case.yaml", "--allow-code", "--json", "--out", "out"
    done = mpcsim(tmp_path, *words, first=IMAGES)
    assert "printed" in done.stderr
    assert "written" in done.stderr
    monkeypatch.chdir(tmp_path / "out")
    again = sim.run(sim.load("scenario.yaml", allow_code=True))
    assert json.loads(done.stdout)["metrics"]["c"]["iae"] == again.metrics.loc["c", "iae"]


def test_a_full_disk_leaves_no_half_of_a_new_file(tmp_path):
    done = mpcsim(tmp_path, "new", "shell", first=disk_full_at(100))
    assert (done.returncode, contents(tmp_path)) == (3, {})


def test_a_full_disk_or_a_kill_leaves_the_earlier_result(tmp_path, no_images):
    before = contents(out := sim.run(siso(duration=5)).save(tmp_path / "out"))
    words = "run", "out/scenario.yaml", "--out", "out"
    full = mpcsim(tmp_path, *words, first=f"{IMAGES}; {disk_full_at(100)}")
    assert (full.returncode, contents(out)) == (3, before)
    assert "No earlier file is lost" in full.stderr
    kill = IMAGES + "; import pathlib; pathlib.Path.{} = lambda *_, **__: os._exit(9)"
    killed = mpcsim(tmp_path, *words, first=kill.format("write_text"))
    assert (killed.returncode, contents(out)) == (9, before)

    # Once the new tables are saved, only the figures and the report are at stake.
    assert mpcsim(tmp_path, *words, first=f"{IMAGES}; {disk_full_at(5000)}").returncode == 3
    assert contents(out / "earlier-1") == before
    assert len(sim.open_result(out).trajectories) == 6
