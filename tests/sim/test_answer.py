"""What a report opens with: the ranking, the signals that matter, and the last values."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from loops import qp, siso, transfer
from studies import compare, static

from mpcsim import sim
from mpcsim.sim.report.answer import answer, highlight_tables
from mpcsim.sim.report.last_values import last_values
from mpcsim.sim.report.run import outcomes
from mpcsim.sim.report.study import terminal_sections
from mpcsim.sim.report.verdict import verdict
from mpcsim.sim.results.highlights import signals_that_matter
from mpcsim.sim.results.ranking import Ranking, rankings


def said(scenario):
    result = sim.run(scenario)
    return answer(result, rankings(result)).sentences


@pytest.mark.parametrize(
    ("values", "sentence"),
    [
        ([2, 1, 3], "b did best on IAE (1 against 2)."),
        ([1.019, 1, 3], "a and b nearly tie for best on IAE (1 against 3)."),
        ([1.021, 1, 3], "b did best on IAE (1 against 1.021)."),
        ([3, 0, 0], "b and c tie for best on IAE (0 against 3)."),
        ([1, 1.01, 1], "a, b and c nearly tie on IAE."),
        ([0, 0, 0], "a, b and c tie on IAE."),
    ],
)
def test_ties_and_near_ties_are_called_so(values, sentence):
    ranked = {"IAE": Ranking.of(pd.Series(values, list("abc"), dtype=float))}
    assert verdict(dict.fromkeys("abc", ""), ranked) == [sentence]


def bias_loops(gain, **filters):
    """Each period multiplies the error by 1 - filter * gain."""
    scenario = static(plant=transfer({"y": {"u": {"gain": gain}}}), uncertainty={})
    stack = scenario["controllers"]["full"]
    stacks = {n: stack | {"estimator": {"type": "bias", "filter": f}} for n, f in filters.items()}
    return scenario | {"controllers": stacks}


def test_only_controllers_that_finish_without_cycling_are_ranked():
    *ranked, others = said(bias_loops(4, wild=1, edge=0.5, exact=0.25, slow=0.125))
    assert ranked[0].startswith("exact did best on IAE (4 against 7)")  # 1 + 3, and 1 + 3 * 2
    assert others == "Not ranked: wild diverged; edge cycles."
    assert not any("wild" in sentence or "edge" in sentence for sentence in ranked)


@pytest.mark.parametrize(
    ("filters", "sentence"),
    [
        ({"a": 0.25}, "a is the only controller, so nothing is ranked."),
        ({"a": 1}, "a is the only controller, and it diverged."),
        ({"a": 1, "b": 0.5}, "No controller can be ranked: a diverged; b cycles."),
        ({"a": 0.25, "b": 0.5}, "Only a ran to the end without cycling: b cycles."),
    ],
)
def test_without_two_to_compare_nobody_did_best(filters, sentence):
    assert said(bias_loops(4, **filters)) == [sentence]


def test_economic_costs_are_ranked_by_what_can_change_and_only_at_the_same_prices():
    def loops(price):
        stacks = {
            name: qp(10, move_weights=weight, input_weights=1, target={"type": "lp", "costs": cost})
            for name, weight, cost in (("fast", 0.1, {"u": 1}), ("slow", 100, {"u": price}))
        }
        u = {"nominal": 1000, "min": 999, "max": 1001}
        return siso(u=u, y={}, duration=20, controllers=stacks)

    assert any(each.startswith("fast did best on economic cost") for each in said(loops(1)))
    assert said(loops(2))[-1] == "Economic cost is not ranked, as the controllers' costs differ."


def by_hand(scale=1.0):
    """With the inputs in manual, each output is its input one sample later."""
    outputs = {
        "calm": {"min": -9, "max": 9},
        "off": {"setpoint": 0.5, "min": -1, "max": 1},
        "over": {"min": -scale, "max": 0.5 * scale, "unit": "K"},
    }
    gains = {"calm": 1, "off": 1, "over": scale}
    return sim.run(
        siso(
            inputs={"a": {}, "b": {"min": -5, "max": 5}, "c": {"min": -1, "max": 0.75}},
            outputs=outputs,
            model=transfer({y: {u: gains[y]} for y, u in zip(outputs, "abc", strict=True)}),
            events=[{"at": 0, "manual": {"a": 0, "b": 0.25, "c": 0.75}}],
            duration=19,
        )
    )


def test_the_signals_that_matter_do_not_depend_on_units():
    expected = ["over", "off", "c", "b", "calm", "a"]
    assert signals_that_matter(by_hand(), 9) == expected
    assert signals_that_matter(by_hand(1e-4), 4) == expected[:4]


def test_each_signal_has_its_reason_its_limits_and_its_last_value():
    result = by_hand()
    assert dict(highlight_tables(result)[0].rows) == {
        "over": "ends beyond its limit",
        "off": f"mean error {(0.5 + 19 * 0.25) / 20:.3g}, peak 0.5",
        "c": "at its max for 100 % of the run",
        "b": "travels 0.25 in all",
    }
    outputs, inputs = last_values(result)
    assert outputs.header == ["output", "min", "max", "setpoint", "last"]
    assert outputs.rows[1:] == [
        ("off", "-1", "1", "0.5", "0.25"),
        ("over (K)", "-1", "0.5", "-", "0.75"),
    ]
    assert outputs.marks == {(2, 4): ("fail", "0.25 above max")}
    assert inputs.rows[2] == ("c (manual)", "-1", "0.75", "0.75")
    assert inputs.marks == {(2, 3): ("note", "at max")}


def test_last_values_are_held_against_the_limits_at_the_end():
    events = [{"at": 5, "limits": {"u": {"max": 0.25}}}]
    _, inputs = last_values(sim.run(siso(u={"max": 1e20}, duration=10, events=events)))
    assert (inputs.rows, inputs.marks) == ([("u", "0.25", "0.25")], {(0, 2): ("note", "at max")})


def test_warnings_that_are_left_out_are_counted():
    result = sim.run(siso(duration=10))
    warnings = {"controller": "c", "time": np.arange(8.0), "until": 0.0, "kind": "warning"}
    events = pd.DataFrame(warnings | {"signal": "", "message": "Mind this."})
    assert outcomes(replace(result, events=events))[-1].text == "has 3 more warnings in events.csv."


@pytest.mark.parametrize(
    ("sweep", "start"),
    [
        (None, "full did best on median IAE"),
        ({"plant.parameters.gain": [0, 2]}, "Only half ran to the end without cycling: full cyc"),
        (
            {"controllers.half.estimator.filter": [0.2, 0.9, 0.5]},
            "Without cycling, half has its least IAE, 2.111, at filter = 0.9.",  # 1 + 1 / 0.9
        ),
    ],
)
def test_a_study_opens_with_its_answer(sweep, start):
    is_tuning = sweep and "plant.parameters.gain" not in sweep
    scenario = static(plant={"parameters": {"gain": -1}}) if is_tuning else static()
    study = compare(scenario, None if sweep else 4, sweep=sweep)
    assert terminal_sections(study)[0].blocks[0].sentences[0].startswith(start)
