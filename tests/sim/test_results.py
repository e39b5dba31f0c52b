import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from loops import qp, siso, transfer
from matplotlib import pyplot
from matplotlib.text import Text

from mpcsim import sim
from mpcsim.sim.report import saving
from mpcsim.sim.report.explorer.block import Explorer
from mpcsim.sim.scenario import yaml_text

NAMES = ["<script>", "=1+1", "$x^$", "[red]", "../a", "'quoted", "NA", "_x", 'a,"b"', "温度"]


@pytest.fixture(scope="module")
def odd_result():
    inputs, outputs = NAMES[:5], NAMES[5:]
    channels = {y: {u: {"gain": 1, "lags": [3]}} for u, y in zip(inputs, outputs, strict=True)}
    return sim.run(
        siso(
            name=r"<b>$\mathdefault\q$</b>",
            inputs={name: {"unit": "$\\frac$"} for name in inputs},
            outputs={name: {"setpoint": 1, "noise": 0.01} for name in outputs},
            model=transfer(channels),
            controllers={name: qp(5) for name in ["=cmd", "../a", "NA", "<i>"]},
            events=[{"at": 5, "manual": {"=1+1": True}, "offset": {"NA": 1}}],
            duration=10,
        )
    )


@pytest.fixture(scope="module")
def saved(odd_result, tmp_path_factory):
    return odd_result.save(tmp_path_factory.mktemp("result") / "out")


def test_a_saved_result_comes_back_unchanged(odd_result, saved):
    opened = sim.open_result(saved)
    for table in ("trajectories", "events", "metrics"):
        pd.testing.assert_frame_equal(
            getattr(opened, table), getattr(odd_result, table), check_exact=True
        )
    assert sim.run(saved / "scenario.yaml").trajectories.equals(odd_result.trajectories)
    assert [path.name for path in saved.parent.iterdir()] == ["out"]


def test_any_text_comes_back_from_a_saved_scenario():
    rng = np.random.default_rng(0)
    parts = ["?", ":", "<<", "1e3", "null", "#", ",", "[", "'", '"', "\\", " ", "  ", "word" * 5]
    parts += ["\n", "\n    ", "\t", "\x85", "\u00a0", "\u2028", "é"]
    for length in [1, 2, 3, 20, 80] * 40:
        text = "".join(rng.choice(parts, length))
        data = {"code": text, "inputs": {text[:200]: {"unit": text}, "u": {text[:200]: [text]}}}
        assert yaml_text.parse(yaml_text.render(data), "saved")[0] == data


def test_users_text_stays_text(odd_result, saved):
    page = (saved / "report.html").read_text(encoding="utf-8")
    for script in Explorer({}).scripts:
        page = page.replace(f'<script type="module">\n{script}\n</script>', "")
    page = page.replace('<script type="application/json" id="explorer-data">', "")
    assert "&lt;script&gt;" in page
    assert not re.search("<script|<i>|<b>\\$", page)
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    for name in ("trajectories.csv", "events.csv"):
        assert not re.search(r'(^|,)"?=', (saved / name).read_text(encoding="utf-8"), re.MULTILINE)
    figure = odd_result.plot()
    assert "$x^$ ($\\frac$)" in [text.get_text() for text in figure.findobj(Text)]
    pyplot.close(figure)


def test_the_summary_is_strict_json_and_lists_the_files(saved):
    summary = json.loads((saved / "summary.json").read_text(), parse_constant=pytest.fail)
    assert sorted([*summary["files"], "summary.json"]) == sorted(p.name for p in saved.iterdir())


@pytest.fixture
def quick(monkeypatch):
    """A result that saves without its figures."""
    monkeypatch.setattr(saving, "plots_of", lambda result: [])
    return sim.run(siso(duration=5))


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def test_saving_again_keeps_the_earlier_result_and_the_users_files(quick, tmp_path):
    first = contents(quick.save(tmp_path))
    (tmp_path / "notes.txt").write_text("mine")
    sim.run(siso(duration=7)).save(tmp_path)
    assert contents(tmp_path / "earlier-1") == first
    assert len(sim.open_result(tmp_path).trajectories) == 8
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_users_file_of_the_same_name_is_not_replaced(quick, tmp_path):
    (tmp_path / "scenario.yaml").write_text("mine")
    with pytest.raises(sim.ScenarioError, match="not part of a result"):
        quick.save(tmp_path)
    assert contents(tmp_path) == {Path("scenario.yaml"): b"mine"}


def test_a_full_disk_leaves_the_earlier_result_as_it_was(quick, tmp_path, monkeypatch):
    before = contents(quick.save(tmp_path))

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(saving, "write_page", full)
    with pytest.raises(OSError, match="No space"):
        quick.save(tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("file", "old", "new", "said"),
    [
        ("trajectories.csv", "y.setpoint", "goal", "lacks 'y.setpoint'"),
        ("trajectories.csv", "\nc,5.*", "", "lacks rows of 'c'"),
        ("summary.json", '"iae"', '"ise"', "lacks 'iae'"),
        ("scenario.yaml", " c:", " other:", "different controllers"),
    ],
)
def test_an_edited_result_is_refused(quick, tmp_path, file, old, new, said):
    path = quick.save(tmp_path) / file
    path.write_text(re.sub(old, new, path.read_text()))
    with pytest.raises(sim.ScenarioError, match=said):
        sim.open_result(tmp_path)


def test_a_newer_or_damaged_result_is_refused(quick, tmp_path):
    with pytest.raises(sim.ScenarioError, match="holds no result"):
        sim.open_result(tmp_path)
    quick.save(tmp_path)
    (tmp_path / "trajectories.csv").write_text("a,b\n1,2\n")
    with pytest.raises(sim.ScenarioError, match="not a whole result"):
        sim.open_result(tmp_path)
    (tmp_path / "summary.json").write_text('{"format": 2}')
    with pytest.raises(sim.ScenarioError, match="Upgrade"):
        sim.open_result(tmp_path)
