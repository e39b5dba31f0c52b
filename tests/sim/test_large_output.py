"""What comes after the simulation, at the size of a real unit."""

import numpy as np
import pytest
from rich.console import Console
from ruamel.yaml import YAML

from mpcsim import sim
from mpcsim.sim.figures.catalogue import plots_of
from mpcsim.sim.figures.model import model_matrix
from mpcsim.sim.report.content import Group
from mpcsim.sim.report.run import outcomes, run_report, terminal_section
from mpcsim.sim.report.terminal import print_sections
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


def test_the_terminal_fits_a_screen_and_says_where_the_rest_is(result):
    console = Console(width=80)
    with console.capture() as capture:
        print_sections(console, [terminal_section(result, outcomes(result))])
    assert len(capture.get().splitlines()) <= 28
    text = " ".join(capture.get().split())
    assert "summary.json, 1 event in events.csv and the last values of 40 signals" in text
    assert all(" ".join(line.text.split()) in text for line in outcomes(result))


def test_the_page_has_every_signal_and_folds_most(result):
    blocks = {s.title: s.blocks for s in run_report(result, plots_of(result)).sections}
    ((whole,),) = (block.blocks for block in blocks["Outcome"] if isinstance(block, Group))
    assert [row[0].strip() for row in whole.rows[:4]] == ["IAE", "y19", "y18", "y17"]
    assert sum(row[0].startswith("  ") for row in whole.rows) == 3 * SIZE
    *_, inputs, others = blocks["Limits, targets and last values"]
    assert (inputs.rows[0][0], list(inputs.marks.values())) == ("u19", [("note", "at max")])
    assert len(inputs.rows) + len(others.blocks[0].rows) == SIZE
    folded = [block.title for block in blocks["Figures"] if isinstance(block, Group)]
    assert folded[:2] == ["scenario (2 of 3): y13 to u5", "scenario (3 of 3): u6 to u19"]
    assert "All 400 are in scenario.yaml" in blocks["Scenario"][0].text
    assert "controllers:" in blocks["Scenario"][0].text


def test_fixed_margins_leave_every_label_on_the_page_and_clear_of_its_neighbours(result):
    figure = plots_of(result)[0].figure()
    boxes = [artist.get_tightbbox() for artist in (*figure.axes, *figure.legends, *figure.texts)]
    assert all(figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max) for box in boxes)
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)


def test_the_model_of_a_large_unit_shows_what_matters_and_says_so(result):
    matrix = model_matrix(result, 8, 8)
    assert "8 of 20 outputs" in matrix.remark
    assert ("y0", "kPa") in matrix.outputs  # the outcome names it
    assert [name[1:] for name, _ in matrix.sources] == [name[1:] for name, _ in matrix.outputs]
    assert sorted(matrix.cells) == [(k, k) for k in range(8)]


def test_every_active_constraint_is_named(result):
    (plot,) = [plot for plot in plots_of(result) if plot.name.startswith("margins")]
    named = {text.get_text() for text in plot.figure().axes[-1].get_yticklabels()}
    assert named >= {f"y{i}" for i in range(SIZE)}
