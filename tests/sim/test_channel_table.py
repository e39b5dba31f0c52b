import json
from pathlib import Path

import jsonschema
import openpyxl
import pytest
from typer.testing import CliRunner

from mpcsim import sim
from mpcsim.sim.cli import app, scenarios
from mpcsim.sim.report import saving
from mpcsim.sim.scenario import yaml_text
from mpcsim.sim.scenario.spec import json_schema

SCENARIO = """\
time: {sample: 1, duration: 5, unit: min}
inputs: {reflux: {}, steam: {}}
outputs: {top: {setpoint: 1}, level: {}}
model: {type: transfer, channels: {file: unit.csv}}
controllers: {mpc: {optimizer: {type: qp, horizon: 10}}}
"""
TABLE = """\
output,source,gain,lag,lag2,lead,delay,integrator
top,reflux,12.8,16.7,2,4,1,
top,steam,-18.9,,21,,,no
level,steam,0.02,,,,1.5,yes
"""
CHANNELS = {
    "top": {
        "reflux": {"gain": 12.8, "lags": [16.7, 2], "leads": [4], "delay": 1},
        "steam": {"gain": -18.9, "lags": [21]},
    },
    "level": {"steam": {"gain": 0.02, "delay": 1.5, "integrator": True}},
}
ROWS = [line.split(",") for line in TABLE.splitlines()]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def load(table=TABLE, scenario=SCENARIO, **overrides):
    Path("unit.csv").write_text(table, encoding="utf-8")
    Path("unit.yaml").write_text(scenario, encoding="utf-8")
    return sim.load("unit.yaml", overrides=overrides)


@pytest.mark.parametrize(
    "table",
    [
        TABLE,
        "\n".join(",".join(reversed(row)) for row in ROWS),
        TABLE.replace("output,source,gain,lag,lag2", "Output, SOURCE ,Gain,Lag (min),Lag 2"),
        TABLE.replace(",", ";").replace(".", ","),
        "Unit 7,revision 3\n\n" + TABLE + "# top,feed,1\nEnd of the export\n",
        TABLE.replace("integrator\n", "integrator\n,,,min,min,min,min,\n"),
        "\n".join("  ".join(cell or "-" for cell in row) for row in ROWS),
        *(TABLE.replace("yes", word) for word in ("TRUE", "1", "1.0", "x", "Y")),
        *(TABLE.replace("no", word) for word in ("False", "0", "-")),
    ],
)
def test_a_table_gives_its_channels_however_it_is_written(table):
    assert load(table).data["model"]["channels"] == CHANNELS


def test_a_plant_comes_from_a_sheet_of_a_workbook():
    book = openpyxl.Workbook()
    book.active.append([1, 2])
    sheet = book.create_sheet("plant")
    for row in ROWS:
        sheet.append([True if cell == "yes" else yaml_text.parse(cell, "")[0] for cell in row])
    book.save("unit.xlsx")
    plant = {"type": "transfer", "channels": {"file": "unit.xlsx", "sheet": "plant"}}
    assert load(plant=plant).data["plant"]["channels"] == CHANNELS


def test_names_may_hold_spaces_and_numbers():
    scenario = SCENARIO.replace("top", "TI 2100 A").replace("reflux", "1.100")
    loaded = load("output,source,gain\nTI 2100 A,1.100,2\n", scenario)
    assert loaded.data["model"]["channels"] == {"TI 2100 A": {"1.100": {"gain": 2}}}


def test_an_output_may_be_named_file():
    scenario = SCENARIO.replace("top", "file")
    tabled = load(TABLE.replace("top", "file"), scenario)
    stated = load(scenario=scenario.replace("unit.csv", "{reflux: 2}"))
    assert tabled.data["model"]["channels"]["file"] == CHANNELS["top"]
    assert stated.spec.model.channels["file"]["reflux"].gain == 2
    assert sim.load(tabled.data).data == tabled.data


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("level,", "levl,", "line 4, column output: unknown output 'levl'. Did you mean 'level'"),
        ("top,steam", "top,stem", "line 3, column source: unknown .* Did you mean 'steam'"),
        ("top,steam", "top,reflux", "line 3, column source: line 2 has .* Keep one"),
        ("1.5", "-1.5", "line 4, column delay: .* Make it 0 or more"),
        ("delay", "dealy", "line 1: unknown column 'dealy'. Did you mean 'delay'"),
        ("lag2", "LAG", "line 1: two columns are named lag"),
        ("lag2", "lag2 (s)", "line 1, column lag2: its times are in s, but time.unit is min"),
        ("12.8", "", "line 2, column gain: this cell is empty"),
        ("12.8", "l2.8", "line 2, column gain: 'l2.8' is not a number"),
        (",21,", ",1e200,", "line 3, column lag2: expected a finite number"),
        ("16.7,2,4", ",,4", "line 2, column lead: there are more leads than lags. Add"),
        ("yes", "2", "line 4, column integrator: '2' is neither yes nor no"),
        ("12.8", "12,8,1", "line 2: the row .* has 10 cells"),
        (TABLE, "output,source,lag\ntop,steam,1", "line 1: the column gain is missing"),
        (TABLE, "output,source,gain", "line 1: has no rows"),
        (TABLE, "top,steam,1", "has no header"),
    ],
)
def test_an_error_names_its_cell(old, new, said):
    with pytest.raises(
        sim.ScenarioError, match=f"^unit.yaml:4: model.channels.file: unit.csv[,:] {said}"
    ):
        load(TABLE.replace(old, new))


def test_an_error_in_the_plant_names_its_own_table():
    Path("plant.csv").write_text(TABLE.replace("level", "levl"))
    with pytest.raises(sim.ScenarioError, match=r"plant.channels.file: plant.csv, line 4, column"):
        load(plant={"type": "transfer", "channels": {"file": "plant.csv"}})


def test_only_a_transfer_model_has_a_table():
    with pytest.raises(sim.ScenarioError, match="Set type: transfer"):
        load(**{"model.type": "fir"})


def test_an_override_chooses_the_table_or_changes_a_channel_and_takes_the_blame():
    Path("other.csv").write_text(TABLE.replace("12.8", "7"))
    changes = {"model.channels.top.steam.gain": 3, "model.channels.file": "other.csv"}
    top = load(**changes).spec.model.channels["top"]
    assert (top["reflux"].gain, top["steam"].gain, top["steam"].lags) == (7, 3, [21])
    with pytest.raises(sim.ScenarioError, match=r"overridden\): model.channels.top.reflux.delay"):
        load(**{"model.channels.top.reflux.delay": -1})


def test_a_saved_result_stands_alone(monkeypatch):
    monkeypatch.setattr(saving, "draw_result", lambda *_, **__: [])
    sim.run(load()).save("out")
    Path("unit.csv").unlink()
    assert sim.open_result("out").scenario.data["model"]["channels"] == CHANNELS


def test_the_schema_knows_tables():
    validator = jsonschema.Draft202012Validator(json_schema())
    for options, is_valid in (("unit.csv", True), ("a, sheet: b", True), ("a, shet: b", False)):
        data = yaml_text.parse(SCENARIO.replace("unit.csv", options), "unit")[0]
        assert validator.is_valid(data) == is_valid


def test_new_copies_the_tables_too_or_nothing(monkeypatch):
    load(scenario=SCENARIO + "plant: {type: transfer, channels: {file: 'unit.csv'}}\n")
    monkeypatch.setattr(scenarios, "shipped", lambda: {"unit": Path("unit.yaml")})
    done = CliRunner().invoke(app, ["new", "unit", "mine/a.yaml", "--json"])
    assert json.loads(done.stdout)["tables"] == [str(Path("mine/unit.csv"))]
    assert sim.load("mine/a.yaml").data["model"]["channels"] == CHANNELS

    Path("mine/unit.csv").write_text("edited")
    done = CliRunner().invoke(app, ["new", "unit", "mine/b.yaml"])
    assert (done.exit_code, "unit.csv exists already" in done.stderr) == (2, True)
    assert sorted(file.name for file in Path("mine").iterdir()) == ["a.yaml", "unit.csv"]
    assert Path("mine/unit.csv").read_text() == "edited"
