"""No result is lost to an interruption, a closed pipe, a console or a locked file."""

import json
import os
import sys
import time
from pathlib import Path

import pytest
from loops import qp, siso
from studies import static
from typer.testing import CliRunner

from mpcsim import sim
from mpcsim.sim.cli import app, common, progress
from mpcsim.sim.report import saving
from mpcsim.sim.scenario import yaml_text

RUN, COMPARE = "run s.yaml --out out", "compare u.yaml --runs 2 --workers 1 --out out"


@pytest.fixture
def mpcsim(tmp_path, monkeypatch, no_images):
    monkeypatch.chdir(tmp_path)
    for name, data in (("s", siso(duration=5, controllers={"ΔP": qp(5)})), ("u", static())):
        Path(f"{name}.yaml").write_text(yaml_text.render(data), encoding="utf-8")
    return lambda line, **how: CliRunner(**how).invoke(app, line.split(), catch_exceptions=False)


def interrupt(*_):
    raise KeyboardInterrupt


def listed():
    files = json.loads(Path("out/summary.json").read_text(encoding="utf-8"))["files"]
    assert sorted([*files, "summary.json"]) == sorted(os.listdir("out"))
    return files


@pytest.mark.parametrize(("line", "reopen"), [(RUN, sim.open_result), (COMPARE, sim.open_study)])
@pytest.mark.parametrize("step", ["terminal.print_sections", "saving.write_page"])
def test_plot_finishes_what_ctrl_c_cut_short(mpcsim, monkeypatch, line, reopen, step):
    with monkeypatch.context() as patch:
        patch.setattr(f"mpcsim.sim.report.{step}", interrupt)
        assert mpcsim(line).exit_code == 130
    reopen("out")
    assert "report.html" not in listed()
    assert mpcsim("plot out").exit_code == 0
    assert "report.html" in listed()


def test_a_users_figure_stays_and_so_do_the_tables(mpcsim):
    os.mkdir("out")
    Path("out/trends.png").write_text("mine")
    assert mpcsim(RUN).exit_code == 2
    assert Path("out/trends.png").read_text() == "mine"
    sim.open_result("out")


def test_a_console_gets_what_it_can_print(mpcsim):
    done = mpcsim(RUN, charset="cp1252")
    assert (done.exit_code, "?P" in done.stdout) == (0, True)
    assert list(json.loads(mpcsim(f"{RUN} --json", charset="cp1252").stdout)["metrics"]) == ["ΔP"]


def test_a_terminal_shows_a_long_phase_and_a_pipe_gets_nothing(mpcsim, monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE", 0.0)
    monkeypatch.setattr(saving, "write_page", lambda *_: time.sleep(0.1))
    assert mpcsim(RUN).stderr == ""
    assert "Making the report" in mpcsim(RUN, env={"FORCE_COLOR": "1", "TERM": "xterm"}).stderr


def test_plot_adds_the_review_and_the_figures_that_a_run_left_out(mpcsim):
    page = Path("out/report.html")
    assert mpcsim(f"{RUN} --no-review --no-figures").exit_code == 0
    assert listed() == ["events.csv", "report.html", "scenario.yaml", "trajectories.csv"]
    bare = page.read_text(encoding="utf-8")
    assert ("was not reviewed" in bare, "Stability:" in bare, "<img" in bare) == (
        True,
        False,
        False,
    )
    mpcsim("plot out")
    full = page.read_text(encoding="utf-8")
    assert ("was not reviewed" in full, "Stability:" in full, "<img" in full) == (False, True, True)
    assert "trends.png" in listed()


@pytest.mark.skipif(os.name != "posix", reason="closes a POSIX pipe")
def test_a_closed_pipe_does_not_stop_the_work(mpcsim, monkeypatch):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w", encoding="utf-8") as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        app(RUN.split(), standalone_mode=False)
    assert "report.html" in listed()


@pytest.mark.parametrize("locked", ["out/summary.json", "out/events.csv", "out/new-1/summary.json"])
def test_a_failed_rename_keeps_both_results(mpcsim, monkeypatch, locked):
    monkeypatch.setattr(saving, "draw_result", lambda *_: [])
    mpcsim(RUN)
    before, rename = {file: file.read_bytes() for file in Path("out").iterdir()}, Path.rename

    def refuse(source, target):
        if source == Path(locked):
            raise PermissionError(13, "in use", locked)
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", refuse)
    done = mpcsim(f"{RUN} --set time.duration=7")
    assert (done.exit_code, "The new result is in" in done.stderr) == (3, True)
    assert {*Path("out").iterdir()} == {*before, Path("out/new-1")}
    assert all(file.read_bytes() == content for file, content in before.items())
    assert len(sim.open_result("out/new-1").trajectories) == 8


def test_windows_gets_double_quotes(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        words = [common.shell_word(Path(name)) for name in ("a b", "a&b", "a.yaml")]
    assert words == ['"a b"', '"a&b"', "a.yaml"]
