"""Files that are read rightly or refused clearly, though they are not as tidy as most."""

import zipfile
from datetime import timedelta

import openpyxl
import pytest
from loops import siso

from mpcsim import sim
from mpcsim.sim.reading import ReadError, matrix, read_matrix, read_table
from mpcsim.sim.report import saving
from mpcsim.sim.report.run import outcomes
from mpcsim.sim.scenario import yaml_text
from mpcsim.sim.scenario.loader import read


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
    book.save(folder / "a.xlsx")
    return folder / "a.xlsx"


@pytest.mark.parametrize(
    ("rows", "cell"),
    [
        ([[1], ["=A1/2"], [3]], "A2"),
        ([["h"], [1], ["=A2/2"]], "A3"),
        ([["=1/2"], [1]], "A1"),
        ([[1, "=A1"], [2, "=A2"]], "B1"),
    ],
)
def test_a_formula_without_a_value_is_named(tmp_path, rows, cell):
    with pytest.raises(ReadError, match=f"cell {cell} has no saved value"):
        read_matrix(workbook(tmp_path, data=rows))


def test_formulas_that_are_not_needed_or_gave_empty_text_do_no_harm(tmp_path):
    rows = [["t", "y", "z"], [0, 1, "=B2"], [1, 2, "=B3"], ["Total", "=SUM(B2:B3)"]]
    table = read_table(workbook(tmp_path, data=rows))
    assert list(table.numbers("y")) == [1, 2]
    with pytest.raises(ReadError, match="cell C2"):
        table.numbers("z", optional=True)
    path = workbook(tmp_path, data=[[1], [2], ['=""']])
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "b.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'r="A3"', b'r="A3" t="str"'))
    assert read_matrix(tmp_path / "b.xlsx").tolist() == [[1], [2]]


def test_negative_durations(tmp_path):
    seconds = [-3690, -30, 0, 45]
    rows = [["t", "y"], *([timedelta(seconds=each), 1] for each in seconds)]
    assert list(read_table(workbook(tmp_path, data=rows)).times("t").values - 3690) == seconds


def test_only_the_named_sheet_counts(tmp_path, monkeypatch):
    monkeypatch.setattr(matrix, "_MAX_ENTRIES", 10)
    path = workbook(tmp_path, log=[[1, 2]] * 20, gains=[[3, 4]])
    assert read_matrix(path, sheet="gains").tolist() == [[3, 4]]


def test_tabs_that_indent_nothing():
    text = "a: 1\t\n\t\nb:\t[1,\t\n  2]\t# two\nc: |\t\n  x\n"
    assert yaml_text.parse(text, "s")[0] == {"a": 1, "b": [1, 2], "c": "x\n"}


def test_a_duplicate_beside_a_merge_key():
    text = "a: &a {n: 1}\nb:\n  <<: *a\n  n: 2\n"
    assert yaml_text.parse(text, "s")[0]["b"] == {"n": 2}
    with pytest.raises(sim.ScenarioError, match=r's:5: .*duplicate key "n"'):
        yaml_text.parse(f"{text}  n: 3\n", "s")


@pytest.mark.parametrize("row", ["- [1,2]\n", "- - [1]\n"])
def test_too_many_values_in_short_rows_are_refused_before_parsing(row, monkeypatch):
    monkeypatch.setattr(yaml_text, "_parse", lambda *_: pytest.fail("it was parsed"))
    with pytest.raises(sim.ScenarioError, match="more than 2000000 values"):
        yaml_text.parse(row * 800_000, "s")


def test_surrogates_are_joined_or_replaced(tmp_path):
    text = yaml_text.render(siso(duration=2)) + 'description: "\\ud83d\\ude00 \\ud83d"\n'
    (tmp_path / "s.yaml").write_text(text)
    assert read(tmp_path / "s.yaml").spec.description == "\U0001f600 \ufffd"


def test_a_bad_cell_in_a_profile_is_a_gap_with_a_note(tmp_path):
    (tmp_path / "p.csv").write_text("t,y\n0,1\n1,Bad\n2,3\n")
    event = {"at": 0, "setpoint": {"y": {"file": tmp_path / "p.csv"}}}
    result = sim.run(siso(duration=2, events=[event]))
    assert list(result.trajectories["y.setpoint"]) == [1, 2, 3]
    assert "line 3: 'Bad'" in outcomes(result)[-1].text


def test_files_from_outside_the_folder_are_named(tmp_path, no_images):
    (home := tmp_path / "home").mkdir()
    (tmp_path / "table.csv").write_text("output,source,gain,lag\ny,u,2,10\n")
    (tmp_path / "plant.py").write_text("")
    for place in (tmp_path / "far.csv", home / "near.csv"):
        place.write_text("t,y\n0,1\n2,3\n")
    names = ["../far.csv", "near.csv"]
    events = [{"at": k, "setpoint": {"y": {"file": name}}} for k, name in enumerate(names)]
    model = {"type": "transfer", "channels": {"file": "../table.csv"}}
    (file := home / "s.yaml").write_text(
        yaml_text.render(siso(duration=3, model=model, events=events))
    )
    saving.save_tables(result := sim.run(file), out := tmp_path / "out")
    table, far = result.scenario.notes
    assert "../table.csv" in table
    assert "../far.csv" in far
    saving.finish(sim.open_result(out), out)
    assert "../far.csv" in (out / "report.html").read_text(encoding="utf-8")
    assert far in sim.compare(file, sweep={"seed": [1]}, workers=1).record.notes
    assert read(result.scenario, {"events": []}).notes == [table]
    plant = {"type": "python", "file": "../plant.py"}
    assert any("../plant.py" in note for note in read(file, {"plant": plant}, True).notes)
