"""What makes a command quick must agree with the long way."""

import csv
import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from loops import qp, siso
from matplotlib.figure import Figure

from mpcsim import sim
from mpcsim.controllers import poles
from mpcsim.controllers.analysis.modes import modes_at
from mpcsim.controllers.robustness.worst_plant import Perturbation
from mpcsim.sim.figures.raster import settle
from mpcsim.sim.results import tables
from mpcsim.sim.review.subject import Subject


def subject(**sections):
    return Subject(sim.load(siso(duration=5, controllers={"c": qp(5)}) | sections), "c")


@pytest.mark.parametrize(("weight", "verdict"), [(0.05, "robust"), (3.0, "not robust")])
def test_the_quick_look_at_mu_agrees_with_a_sweep(weight, verdict):
    blocks = {at: {"at": at, "structure": "full", "weight": weight} for at in ("inputs", "outputs")}
    (loop,) = subject(uncertainty=blocks).model_loops.values()
    assert loop.margin().verdict == verdict
    assert loop.is_broken_like(Perturbation({}, {}, 0.1)) == (verdict != "robust")
    assert loop.feedback.response_at(0.9j) == pytest.approx(
        loop.feedback.frequency_response()(0.9j)
    )


@pytest.mark.parametrize(("gain", "is_stable"), [(1, True), (30, False)])
def test_screening_finds_the_largest_pole(monkeypatch, gain, is_stable):
    monkeypatch.setattr(poles, "_SLOW", 0)
    data = siso(duration=5)
    (output,), (source,) = data["outputs"], data["inputs"]
    model, plant = (
        {"type": "transfer", "channels": {output: {source: {"gain": k, "lags": [5], "delay": 25}}}}
        for k in (1, gain)
    )
    loop = subject(model=model, plant=plant, controllers={"c": qp(40)})
    whole, quick = (modes_at(loop.parts, loop.points[0], screening=s).free for s in (False, True))
    assert (whole.is_stable, quick.are_all) == (is_stable, is_stable)
    assert abs(quick.slowest) == pytest.approx(abs(whole.slowest), rel=1e-3)


@pytest.mark.parametrize(
    ("scale", "limits"), [("linear", (0.3, -1)), ("linear", (0, 3e9)), ("log", (2e-3, 50))]
)
def test_fixed_ticks_draw_the_same_picture(scale, limits):
    def pixels(is_fixed):
        figure = Figure(figsize=(2, 2))
        figure.subplots().set(yscale=scale, ylim=limits, position=(0.4, 0.2, 0.5, 0.6))
        if is_fixed:
            settle(figure)
        figure.savefig(image := io.BytesIO(), format="raw")
        return image.getvalue()

    assert pixels(True) == pixels(False)


def test_a_review_loads_no_library_that_it_does_not_use():
    slow = "pandas", "matplotlib", "numba", "scipy.optimize", "scipy.special"
    code = (
        "import sys, mpcsim.sim.review.review, mpcsim.sim.report.review, mpcsim.sim.cli; "
        f"print([name for name in {slow} if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_a_table_is_written_as_pandas_would_write_it(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "_CELLS_AT_ONCE", 60)
    numbers = np.random.default_rng(0).integers(-(2**63), 2**63, 40).view(float)
    numbers[:8] = np.nan, np.inf, -np.inf, -0.0, 5e-324, 1e-5, 1e16, 3
    texts = np.resize(["NaN", "a,b", 'say "],["', "two\nlines", "", " é"], 40)
    columns = {"x": numbers, "a,b": texts, "n": range(40), "y": -numbers, "z": 0.1, "on": True}
    tables.write_csv(frame := pd.DataFrame(columns), path := tmp_path / "table.csv")

    def cells(text):
        header, *rows = csv.reader(io.StringIO(text))
        return header, [
            [cell and float(cell).hex() if k in (0, 3) else cell for k, cell in enumerate(row)]
            for row in rows
        ]

    assert cells(path.read_text(encoding="utf-8")) == cells(frame.to_csv(index=False))
