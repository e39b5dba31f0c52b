"""Cases that showed a fault. Their options are written out, so no new option draws them anew."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pairs import properties
from pairs.case import draw_case
from pairs.moves import expected_inputs
from pairs.options import OPTIONS
from pairs.scenario import draw_units, simulate

# Each has the number that seeds it, and the options that are not at their first value.
FAR_SETPOINT = {
    "number": 3, "event": "far setpoint", "model": "continuous", "goals": "both",
    "start": "within reach", "preview": "disturbances", "blocking": "count",
    "move_weight": 1.0, "constraint": True, "units": "large", "nominal": True,
}  # fmt: skip
SETPOINT_PAST_A_LIMIT = {
    "number": 283, "event": "output limit", "model": "fir", "goals": "some of each",
    "start": "within reach", "softness": True, "preview": True, "blocking": "blocks",
    "terminal": True, "units": "mixed", "nominal": True,
}  # fmt: skip
DEPENDENT_LIMITS = {
    "number": 342, "integrator": True, "shape": "more outputs", "wide_input": True,
    "estimator": "bias", "target": "lp", "costs": True, "goals": "some of each", "period": 2,
    "start": "on a limit", "softness": True, "units": "mixed", "corners": True,
}  # fmt: skip
THIN_SET = {
    "number": 579, "model": "fir", "feedthrough": True, "integrator": True, "dead_time": True,
    "wide_input": True, "estimator": "bias", "target": "setpoints_first", "costs": True,
    "slow_target": True, "goals": "some of each", "start": "on a limit", "preview": True,
    "ranks": "limits conflict", "response_time": True, "period": 2, "terminal": True,
    "move_limits": "max_move", "constraint": True, "units": "large",
}  # fmt: skip


def trial_of(kept, samples=None, plain=False):
    options = {option: kept.get(option, values[0]) for option, values in OPTIONS.items()}
    case = draw_case(kept["number"], options=options)
    return properties.Trial(case, simulate(case, draw_units(case, plain), samples))


def holds(verdicts):
    ((is_true, _),) = verdicts
    return is_true


def assert_optimal(trial, sample):
    expected = expected_inputs(trial.case, trial.run, sample)
    assert_allclose(trial.run.u[sample], expected, rtol=0, atol=1e-5)


@pytest.fixture(scope="module")
def far_setpoint():
    return trial_of(FAR_SETPOINT)


@pytest.mark.xfail(
    strict=True,
    raises=AssertionError,
    reason="A setpoint 10,000 away acts like a heavy weight, as docs/methods/qp.md states.",
)
def test_a_tiny_upset_makes_a_tiny_response_beside_a_far_setpoint(far_setpoint):
    assert holds(properties.a_tiny_upset_makes_a_tiny_response(far_setpoint))


def test_the_large_response_is_the_optimum_and_a_target_cures_it(far_setpoint):
    assert_optimal(far_setpoint, np.abs(far_setpoint.run.u[95:, 0]).argmax() + 95)
    cured = trial_of(FAR_SETPOINT | {"target": "lp"})
    assert holds(properties.a_tiny_upset_makes_a_tiny_response(cured))


def test_the_drift_of_spare_inputs_is_the_optimum_and_a_target_cures_it():
    trial = trial_of(SETPOINT_PAST_A_LIMIT)
    assert not trial.is_at_rest
    assert holds(properties.the_loop_settles(trial))
    assert_optimal(trial, trial.rest)
    assert trial_of(SETPOINT_PAST_A_LIMIT | {"target": "lp"}).is_at_rest


def test_the_reference_is_exact_among_dependent_limits():
    assert_optimal(trial_of(DEPENDENT_LIMITS, samples=3), 0)


@pytest.mark.parametrize("few_rows", [300, 0], ids=["whole", "screened"])
def test_the_last_rank_is_solved_alike_in_any_units_within_a_thin_set(few_rows, monkeypatch):
    monkeypatch.setattr("mpcsim.controllers.optimizers.qp.planner._FEW_ROWS", few_rows)
    own, plain = (trial_of(THIN_SET, 9, plain).signals for plain in (False, True))
    assert_allclose(own, plain, rtol=0, atol=1e-4)
