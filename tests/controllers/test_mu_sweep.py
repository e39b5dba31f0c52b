"""Sweeps against gain margins and against the poles of the perturbed loop."""

from itertools import product

import numpy as np
import pytest
from mu_cases import COMPLEX, REAL, assert_proved, distillation_column

from mpcsim.controllers.robustness import mu_bounds, mu_sweep
from mpcsim.controllers.robustness.roots import root_between


@pytest.mark.parametrize(
    ("f", "root", "most"),
    [
        (np.cos, np.pi / 2, 10),
        (lambda x: x**9 - 2, 2 ** (1 / 9), 15),
        (lambda x: np.sign(x - 1), 1, 60),
    ],
)
def test_a_root_is_found_to_rounding_in_few_steps(f, root, most):
    asked = []
    found = root_between(lambda x: asked.append(x) or f(x), 0.1, 3.0, 1e-15)
    assert found == pytest.approx(root, rel=2e-15, abs=0)
    assert len(asked) <= most


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("peak_only", [False, True])
def test_the_gain_margin_of_a_dead_time_loop_lies_between_grid_points(peak_only, compiled):
    """exp(-s) / (2 s) crosses -180 degrees at pi / 2 with gain 1 / pi. Elsewhere real mu is 0."""

    def response(w):
        return -np.exp(-1j * w) / (2j * w + np.exp(-1j * w))

    grid = np.geomspace(0.3, 10, 15)
    sweep = mu_sweep(response, [REAL], grid, peak_only=peak_only, compiled=compiled)
    assert sweep.critical_frequency == pytest.approx(np.pi / 2, rel=1e-12)
    assert sweep.peak.delta[0, 0] == pytest.approx(np.pi - 1)
    assert 1 / (np.pi - 1) <= sweep.ceiling * (1 + 1e-12) <= 1.02 / (np.pi - 1)
    assert sweep.status == "converged"


@pytest.mark.parametrize("seed", range(6))
def test_a_discrete_loop_goes_unstable_where_predicted(seed):
    random, n = np.random.default_rng(seed), 2 + seed % 2
    A, B, C = random.normal(size=(5, 5)), random.normal(size=(5, n)), random.normal(size=(n, 5))
    A *= 0.85 / np.abs(np.linalg.eigvals(A)).max()

    def response(w):
        return C @ np.linalg.solve(np.exp(1j * w) * np.eye(5) - A, B)

    def radius(delta):
        return np.abs(np.linalg.eigvals(A + B @ delta @ C)).max()

    grid = np.linspace(0, np.pi, 40)
    sweep = mu_sweep(response, [REAL] * n, grid, peak_only=True, compiled=seed < 4)
    assert_proved(response(sweep.critical_frequency), [REAL] * n, sweep.peak)
    assert radius(sweep.peak.delta) == pytest.approx(1, abs=1e-8)
    assert radius(1.02 * sweep.peak.delta) > 1
    box = [np.diag(point) for point in product(np.linspace(-1, 1, 7), repeat=n)]
    assert max(radius(0.995 * point / sweep.peak.lower) for point in box) < 1
    assert sweep.status == "converged"
    assert sweep.peak.lower <= sweep.ceiling <= 1.021 * sweep.upper.max()


def test_the_ceiling_covers_a_spike_that_no_sample_sees():
    """Along this line mu is 0, but for one point where it is 3."""
    sweep = mu_sweep(lambda w: 3 + 1j * (w - np.sqrt(2)), [REAL], [1, 2], budget=0)
    assert sweep.ceiling >= 3


def test_an_exhausted_budget_is_reported():
    blocks = [COMPLEX, COMPLEX, ("full", 2)]
    sweep = mu_sweep(distillation_column, blocks, [1e-3, 1.4, 1e3], margin=1e-4, budget=1)
    assert sweep.status == "iteration_limit"
    assert sweep.ceiling > sweep.upper.max() * (1 + 1e-4)


def test_peak_only_finds_the_same_peak_and_keeps_every_bound_true():
    blocks, grid = [REAL, COMPLEX, ("full", 2)], np.geomspace(0.01, 100, 25)
    whole = mu_sweep(distillation_column, blocks, grid)
    quick = mu_sweep(distillation_column, blocks, grid, peak_only=True)
    assert whole.solved.all()
    assert quick.solved.mean() < 0.5
    assert quick.upper.max() == pytest.approx(whole.upper.max(), rel=3e-4)
    cold = [mu_bounds(distillation_column(w), blocks, starts=1) for w in grid]
    on_grid = np.isin(whole.frequencies, grid)
    assert whole.upper[on_grid] == pytest.approx([b.upper for b in cold], rel=3e-4)
    assert (quick.upper[np.isin(quick.frequencies, grid)] >= [b.lower for b in cold]).all()


@pytest.mark.parametrize("peak_only", [False, True])
@pytest.mark.parametrize("grid", [[1.0], [2, 0, 1, 1]])
@pytest.mark.parametrize("gain", [0, 2])
def test_a_constant_response(gain, grid, peak_only):
    sweep = mu_sweep(lambda w: gain * np.eye(2), [REAL, COMPLEX], grid, peak_only=peak_only)
    assert [sweep.peak.lower, sweep.ceiling] == pytest.approx([gain, gain], rel=1e-4)
    assert (np.diff(sweep.frequencies) > 0).all()


@pytest.mark.parametrize(
    ("response", "grid", "message"),
    [
        (np.eye(1), [1], "response must be a function"),
        (lambda w: np.eye(2), [1.5], r"response\(1.5\) must have shape 1 x 1"),
        (lambda w: np.inf, [0], r"response\(0\) must hold finite"),
        (lambda w: 1, [], "frequencies must be one or more"),
        (lambda w: 1, [-1, 1], "none negative"),
    ],
)
def test_bad_input_is_named(response, grid, message):
    with pytest.raises(ValueError, match=message):
        mu_sweep(response, [REAL], grid)
