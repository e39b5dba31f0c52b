"""What comes after the simulation, at the size of a real unit."""

import numpy as np
import pytest
from ruamel.yaml import YAML

from mpcsim import sim
from mpcsim.sim.figures.catalogue import plots_of
from mpcsim.sim.report.content import Group
from mpcsim.sim.report.run import brief_metrics, outcomes, run_report
from mpcsim.sim.scenario import yaml_text

NUMBERS = [0, -3, 1e-7, -2.5e-300, 1e22, *np.random.default_rng(0).normal(size=115).tolist()]
WRITTEN = repr(NUMBERS)
SIZE = 20


def by_the_library(text):
    return YAML(typ="safe", pure=True).load(text)


@pytest.mark.parametrize(
    "data",
    [
        {"a": {"step": NUMBERS, "b": [{"times": NUMBERS}], "A": [NUMBERS, [NUMBERS]]}},
        {"k" * 99: NUMBERS, "k" * 200: NUMBERS, "y[1]": NUMBERS, "- a": NUMBERS},
        {"a": [*NUMBERS, float("inf")], "b": [*NUMBERS, True], "c": [*NUMBERS, None]},
        {"text": WRITTEN, "code": f"x = {WRITTEN}\n", "list": NUMBERS},
    ],
)
def test_long_lists_are_written_as_yaml_that_reads_back_exactly(data):
    text = yaml_text.render(data)
    assert repr(yaml_text.parse(text, "saved")[0]) == repr(by_the_library(text)) == repr(data)


@pytest.mark.parametrize(
    "text",
    [
        f"a: &same {WRITTEN}\nb: *same\n# c: {WRITTEN}\nd: {{e: {WRITTEN}}}",
        f"a: |\n  {WRITTEN}\nb: '{WRITTEN}'\nc: x{WRITTEN}\nd: ['{WRITTEN}']",
        f"a: {WRITTEN[:-1]}, .5, +1, 010, 1-2, ]\nb: {WRITTEN[:-1]}, 1e5, 1E+5, -0]",
    ],
)
def test_long_lists_are_read_as_the_library_reads_them(text):
    assert repr(yaml_text.parse(text, "typed")[0]) == repr(by_the_library(text))


def test_lines_after_a_long_list_keep_their_numbers():
    text = "a: " + WRITTEN.replace(", ", ",\n  ") + "\nb: 1\n"
    assert yaml_text.parse(text, "typed")[1]["b",] == len(NUMBERS) + 1
    with pytest.raises(sim.ScenarioError, match=f"typed:{len(NUMBERS) + 2}: .*duplicate"):
        yaml_text.parse(text + "b: 2", "typed")


def test_the_library_does_not_handle_long_lists_number_by_number(monkeypatch):
    seen = []
    for owner, name in ((yaml_text._Emitter, "process_scalar"), (yaml_text, "_survey")):
        slow = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, slow=slow: seen.append(a) or slow(*a))
    assert yaml_text.parse(yaml_text.render({"a": NUMBERS}), "saved")[0] == {"a": NUMBERS}
    assert len(seen) < 10


@pytest.fixture(scope="module")
def result():
    """No output reaches its setpoint, and only the last input meets a limit."""
    names = range(SIZE)
    channels = {f"y{i}": {f"u{j}": float(i == j) for j in names} for i in names}
    return sim.run(
        {
            "time": {"sample": 1, "duration": 10},
            "inputs": {f"u{i}": {"max_move": 0.01} for i in names} | {"u19": {"max": 1}},
            "outputs": {f"y{i}": {"setpoint": 100 * (i + 1), "unit": "kPa"} for i in names},
            "model": {"type": "transfer", "channels": channels},
            "controllers": {"lp": {"target": {"type": "lp"}, "optimizer": {"type": "direct"}}},
        }
    )


def test_the_outcome_of_a_large_unit_names_one_signal(result):
    assert outcomes(result)[0].text == (
        "has not settled: y0 still drifts, by 0.02 in the last 2, with u19 at its max."
    )


def test_the_terminal_has_the_largest_shares_and_the_page_has_all(result):
    table, rest = brief_metrics(result)
    assert [row[0].strip() for row in table.rows[:7]] == [
        *("IAE", "y19", "y18", "y17", "y16", "y15", "peak error")
    ]
    assert "report.html" in rest
    blocks = {s.title: s.blocks for s in run_report(result, plots_of(result), []).sections}
    (whole,) = blocks["Metrics"][1].blocks
    assert sum(row[0].startswith("  ") for row in whole.rows) == 3 * SIZE
    folded = [block.title for block in blocks["Figures"] if isinstance(block, Group)]
    assert folded[:2] == ["scenario (2 of 3): y13 to u5", "scenario (3 of 3): u6 to u19"]
    assert "All 400 are in scenario.yaml" in blocks["Scenario"][0].text
    assert "controllers:" in blocks["Scenario"][0].text


def test_fixed_margins_leave_every_label_on_the_page_and_clear_of_its_neighbours(result):
    figure = plots_of(result)[0].figure()
    boxes = [artist.get_tightbbox() for artist in (*figure.axes, *figure.legends, *figure.texts)]
    assert all(figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max) for box in boxes)
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)


def test_every_active_constraint_is_named(result):
    (plot,) = [plot for plot in plots_of(result) if plot.name.startswith("margins")]
    named = {text.get_text() for text in plot.figure().axes[-1].get_yticklabels()}
    assert named >= {f"y{i}" for i in range(SIZE)}
