"""Just past each limit, the refusal is clear, and comes before the memory is spent."""

import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pytest
from loops import qp, siso, transfer

from mpcsim import sim
from mpcsim.sim.scenario import plain, yaml_text


def vectors(count, channel=None, **sections):
    return siso(channel, u={"count": count}, y={"count": count, "setpoint": 1}, **sections)


def with_matrix(A):
    return siso(model={"type": "state_space", "A": A, "B": 1, "C": 1})


def weighted(den, count=1):
    block = {"at": "inputs", "weight": {"num": [1], "den": den}}
    return vectors(count, uncertainty={"w": block}, plant={"blocks": {"w": {"D": 0.5}}})


LATE = {"gain": 1, "lags": [1], "delay": 999}
CASES = {
    "elements": (vectors(2001), "equal to 2000"),
    "signals": (vectors(2000, disturbances={"d": {}}), "4000 signals"),
    "controllers": (siso(controllers={f"c{n}": qp() for n in range(101)}), "may have 100"),
    "large controllers": (
        vectors(70, LATE, controllers={f"c{n}": qp() for n in range(11)}),
        "10 controllers",
    ),
    "uncertainty": (
        siso(uncertainty={f"w{n}": {"at": "inputs", "weight": 1} for n in range(2001)}),
        "may have 2000",
    ),
    "dead time": (siso({"gain": 1, "lags": [1], "delay": 10_001}), "10001 states"),
    "coefficients": (
        siso(model={"type": "fir", "channels": {"y": {"u": {"step": [1], "interval": 10_001}}}}),
        "10001 states",
    ),
    "states": (vectors(11, {**LATE, "delay": 9999}), "limit is 100000"),
    "vector of dead times": (vectors(2000, LATE), "states"),
    "vector of FIRs": (
        vectors(2000, model={"type": "fir", "channels": {"y": {"u": {"step": [1] * 3001}}}}),
        "states",
    ),
    "every input to every output": (
        siso(
            y={"count": 1900},
            inputs={f"u{n}": {} for n in range(2000)},
            model=transfer({"y": {f"u{n}": {"gain": 1, "lags": [1]} for n in range(2000)}}),
        ),
        "states",
    ),
    "paper machine": (vectors(2000, model={"type": "paper_machine", "delay": 2}), "states"),
    "matrix": (with_matrix(np.broadcast_to(0.0, (1414, 1414))), "2000000 values"),
    "range": (siso({"gain": 1, "lags": range(10**9)}), "2000000 values"),
    "weight": (weighted([1] * 101), "100"),
    "weight on a vector": (weighted(np.poly([-1] * 11), 300), "dense matrices.* has 3300"),
    "sensor delay": (siso(y={"delay": 10_001}), "10000 samples"),
    "delays of a vector": (siso(y={"count": 30, "delay": 4000}), "states"),
    "horizon": (siso(controller=qp(5001)), "equal to 5000"),
    "qp plan": (vectors(100, controller=qp(1000)), "too large"),
    "peak plan": (
        vectors(125, controller={"optimizer": {"type": "peak", "horizon": 5000}}),
        "too large",
    ),
    "samples": (siso(duration=10_000_001), "10000000 samples"),
    "log": (vectors(10, duration=6_250_001), "500000000 values"),
    "events": (siso(events=[{"at": 1, "offset": {"y": 1}}] * 10_001), "may have 10000"),
    "changes": (
        siso(
            disturbances={"d": {"count": 2000}}, events=[{"at": 1, "disturbance": {"d": 1}}] * 501
        ),
        "1002000 changes",
    ),
    "changes of parameters": (
        vectors(
            70,
            LATE,
            uncertainty={"p": {"gains": {"y": {"u": 0.1}}}},
            events=[{"at": n, "parameters": {"p": 1}} for n in range(11)],
        ),
        "10 changes",
    ),
}


def refuse(scenario, said):
    tracemalloc.start()
    try:
        with pytest.raises(sim.ScenarioError, match=said):
            sim.load(scenario)
        assert tracemalloc.get_traced_memory()[1] < 200e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("case", CASES)
def test_a_size_past_its_limit_is_refused(case):
    refuse(*CASES[case])


def test_a_long_text_is_refused_before_it_is_parsed(tmp_path):
    (tmp_path / "case.yaml").write_text("a: [" + "1," * 2_000_000)
    refuse(tmp_path / "case.yaml", "2000000 values")


def test_a_large_matrix_is_refused_before_it_is_parsed(tmp_path):
    (tmp_path / "A.csv").write_text(("0.5," * 1499 + "0.5\n") * 1500)
    refuse(with_matrix({"file": tmp_path / "A.csv"}), "2000000 cells")


@pytest.mark.parametrize(
    ("rows", "column", "said"),
    [([2_000_000_000], "A", "1048576 rows"), (range(1, 200), "XFD", "2000000 cells")],
)
def test_a_small_workbook_of_far_cells_is_refused(tmp_path, rows, column, said):
    openpyxl.Workbook().save(empty := tmp_path / "empty.xlsx")
    cells = "".join(f'<row r="{n}"><c r="{column}{n}"><v>1</v></c></row>' for n in rows)
    with zipfile.ZipFile(empty) as old, zipfile.ZipFile(tmp_path / "A.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(
                name, old.read(name).replace(b"<sheetData>", f"<sheetData>{cells}".encode())
            )
    with pytest.raises(sim.ScenarioError, match=said):
        sim.load(with_matrix({"file": tmp_path / "A.xlsx"}))


def test_whatever_is_accepted_can_be_saved_and_read_again(tmp_path, monkeypatch):
    for module in (plain, yaml_text):
        monkeypatch.setattr(module, "MAX_VALUES", 200)
    profile = {"at": 0, "offset": {"y": {"file": tmp_path / "y.csv"}}}
    (tmp_path / "y.csv").write_text("t,y\n" + "".join(f"{t},0.5\n" for t in range(60)))
    saved = yaml_text.render(sim.load(siso(events=[profile])).data)
    assert len(yaml_text.parse(saved, "saved")[0]["events"][0]["offset"]["y"]["times"]) == 60
    with pytest.raises(sim.ScenarioError, match="aliases and files"):
        sim.load(siso(events=[profile, profile]))
