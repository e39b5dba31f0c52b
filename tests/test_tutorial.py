"""The tutorial, followed as a reader would. It quotes output as the other pages do."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest

from mpcsim import sim
from mpcsim.sim.scenario import yaml_text
from tests.test_docs import TUTORIAL, agrees, blocks, examples, output_of, prose

EDITS = yaml_text.parse(blocks(TUTORIAL, "yaml")[0], "tutorial")[0]
COMMANDS = dict(examples(TUTORIAL, "sh"))


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    """The folder, and what each command printed."""
    folder, (fit, *others) = tmp_path_factory.mktemp("tutorial"), COMMANDS
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setattr("mpcsim.sim.figures.plot.Plot.png", b"image")
        Path("make.py").write_text(blocks(TUTORIAL, "python")[0], encoding="utf-8")
        runpy.run_path("make.py")
        printed = {fit: output_of(fit)}
        edited = sim.load("heater.yaml").data | EDITS
        Path("heater.yaml").write_text(yaml_text.render(edited), encoding="utf-8")
        printed |= {command: output_of(command) for command in others}
    return folder, printed


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command.split()[1])
def test_each_command_prints_what_is_quoted(followed, command):
    printed = followed[1][command]
    assert agrees(COMMANDS[command], printed), printed


def test_the_files_that_it_names_are_there(followed):
    for name in re.findall(r"`([\w/]+\.(?:csv|png|yaml|html))`", prose(TUTORIAL)):
        assert (followed[0] / name).is_file()


def test_the_weight_covers_the_dead_time():
    s, weight = 1j * np.geomspace(1e-3, 1e2, 500), EDITS["uncertainty"]["flow"]["weight"]
    size = np.abs(np.polyval(weight["num"], s) / np.polyval(weight["den"], s))
    assert (np.abs(np.exp(-6 * s) - 1) <= size).all()


def test_the_tuned_controller_beats_medium_on_the_plants_of_the_study(followed):
    tuned = sim.load(followed[0] / "tuned.yaml").data
    tuned |= {"controllers": {"fast": tuned["controllers"]["fast"]}}
    after = sim.compare(tuned, runs=32, workers=1).statistics.set_index("controller")
    before = sim.open_study(followed[0] / "study").statistics.set_index("controller")
    assert after.at["fast", "iae.worst"] < before.at["medium", "iae.worst"]
    assert after.at["fast", "cycling"] == 0
