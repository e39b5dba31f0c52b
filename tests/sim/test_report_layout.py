"""What a reader sees first, and figures of runs that went wrong."""

import pytest
from loops import qp, siso

from mpcsim import sim
from mpcsim.sim.figures.catalogue import plots_of
from mpcsim.sim.figures.plot import Plot
from mpcsim.sim.report.content import Group
from mpcsim.sim.report.run import run_report, with_review
from mpcsim.sim.results.findings import Finding


def test_details_are_folded_away_but_failures_are_not():
    result = sim.run(sim.load("siso-mismatch", overrides={"time.duration": 400}))
    review = [Group(level, [Finding(level, "Cycling:", "text")]) for level in ("fail", "warn")]
    report = with_review(run_report(result, plots_of(result)), review)
    blocks = {section.title: section.blocks for section in report.sections}
    assert [group.folded for group in blocks["Design review"]] == [False, True]
    assert isinstance(blocks["Figures"][0], Plot)
    assert all(block.folded for block in blocks["Figures"][1:])
    assert blocks["Figures"][-1].title == "The margins of robust"


def test_a_lone_run_that_diverges_fills_its_panels():
    scenario = siso(
        {"num": [1], "den": [1, -1]},
        u={"nominal": 0.1, "min": 0.09, "max": 0.11},
        y={"setpoint": 1},
        controller=qp(5),
        duration=1000,
        events=[{"at": 900, "setpoint": {"y": 0}}],
    )
    scenario["plant"] = scenario["model"]
    scenario["model"] = siso()["model"]
    result = sim.run(scenario)
    assert result.metrics.at["c", "status"] == "diverged"
    _, below = plots_of(result)[0].figure().axes
    assert below.get_xlim()[1] < 1.2 * result.trajectories["time"].max()
    assert below.get_ylim() == pytest.approx((0.1, 0.11), abs=0.012)


def test_the_time_axes_of_two_columns_line_up():
    figure = plots_of(sim.run(sim.load("masses", overrides={"time.duration": 60})))[0].figure()
    assert len(figure.axes) == 15
    assert [axes.get_subplotspec().rowspan[0] for axes in figure.axes if axes.get_xlabel()] == [
        7,
        7,
    ]
