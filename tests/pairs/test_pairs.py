"""The first cases, which cover every pair of options."""

from functools import cache
from itertools import product

import pytest

from mpcsim import sim
from pairs import options, properties
from pairs.__main__ import main
from pairs.case import draw_case
from pairs.scenario import draw_units, write

FIRST_CASES = range(len(options.covering()))
examine = cache(properties.examine)


def test_the_first_cases_cover_every_compatible_pair():
    covered = set().union(*(options.pairs_in(options.choose(n)) for n in FIRST_CASES))
    assert covered == set(options.compatible_pairs())


def test_no_case_has_incompatible_values():
    cases = map(options.choose, range(len(FIRST_CASES) + 100))
    for chosen, (reason, *sides) in product(cases, options.INCOMPATIBLE):
        assert not all(any(chosen[key] in side[key] for key in side) for side in sides), reason


@pytest.mark.parametrize("number", FIRST_CASES)
def test_the_properties_hold(number):
    failures = {name: messages for name, messages in examine(number).items() if messages}
    assert not failures, (failures, options.choose(number))


@pytest.mark.parametrize("holds", properties.PROPERTIES, ids=lambda holds: holds.__name__)
def test_no_property_is_vacuous(holds):
    applies = (number for number in FIRST_CASES if holds.__name__ in examine(number))
    assert len(list(zip(range(3), applies, strict=False))) == 3


def test_a_case_is_written_as_the_scenario_that_ran(tmp_path):
    assert main(["0", "--yaml", str(tmp_path / "case.yaml")]) == 0
    case = draw_case(0)
    ran = sim.run(write(case, draw_units(case)))
    assert sim.run(tmp_path / "case.yaml").trajectories.equals(ran.trajectories)
