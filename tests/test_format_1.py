"""Files of format 1, as they were first written. Never edit or regenerate the samples.

tests/format_1/ is from the first release, and tests/format_1_additions/ has the keys added since.
Their figures and reports are left out, since they can be drawn again.
"""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

from mpcsim import sim
from mpcsim.sim.cli import app

FIRST, ADDITIONS = (Path(__file__).with_name(name) for name in ("format_1", "format_1_additions"))


@pytest.fixture(params=[FIRST, ADDITIONS], ids=lambda folder: folder.name)
def samples(request):
    return request.param


def texts(column):
    return ["" if pd.isna(cell) else cell for cell in column]


def assert_whole(opened, file):
    """Every column and row of the file is in the table."""
    written = pd.read_csv(file)
    assert len(opened) == len(written) > 0
    for name, column in written.items():
        if pd.api.types.is_numeric_dtype(column) and column.notna().any():
            assert_allclose(opened[name].astype(float), column.astype(float), rtol=1e-12)
        else:
            assert texts(opened[name]) == texts(column)


@pytest.mark.parametrize("file", ["scenario.yaml", "run/scenario.yaml", "study/scenario.yaml"])
def test_the_scenario_runs(samples, file):
    result = sim.run(samples / file)
    written = pd.read_csv(samples / "run" / "trajectories.csv")
    assert set(written) <= set(result.trajectories)
    causes = ["feed", *written.filter(like=".setpoint")]
    assert_allclose(result.trajectories[causes], written[causes])
    assert (result.metrics["status"] == "finished").all()


def test_the_result_opens_whole(samples):
    result = sim.open_result(samples / "run")
    assert_whole(result.trajectories, samples / "run" / "trajectories.csv")
    assert_whole(result.events, samples / "run" / "events.csv")
    for controller, row in json.loads((samples / "run" / "summary.json").read_text())[
        "metrics"
    ].items():
        stated = {name: value for name, value in row.items() if value is not None}
        assert result.metrics.loc[controller, list(stated)].to_dict() == stated


@pytest.mark.parametrize("table", ["runs", "nominal", "bands"])
def test_the_study_opens_whole(samples, table):
    assert_whole(
        getattr(sim.open_study(samples / "study"), table), samples / "study" / f"{table}.csv"
    )


@pytest.mark.parametrize("folder", ["run", "study"])
def test_it_is_drawn_again_and_a_newer_format_is_refused(folder, tmp_path):
    copy = shutil.copytree(FIRST / folder, tmp_path / folder)
    assert CliRunner().invoke(app, ["plot", str(copy)]).exit_code == 0
    assert (copy / "report.html").exists()
    summary = json.loads((copy / "summary.json").read_text())
    (copy / "summary.json").write_text(json.dumps(summary | {"format": 999}))
    refused = CliRunner().invoke(app, ["plot", str(copy)])
    assert refused.exit_code == 2
    assert "Upgrade mpcsim" in refused.stderr
