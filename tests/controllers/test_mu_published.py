"""mu against published values."""

import numpy as np
import pytest
from mu_cases import COMPLEX, REAL, assert_proved, distillation_column, interactions, paper_machine

from mpcsim.controllers.robustness import mu_bounds, mu_sweep

FREQUENCIES = [0.1, 0.3, 0.5, 1, 1.26, 2, 5, 10]
BY_OUTPUT_BLOCK = {
    "full": [0.15684, 0.30573, 0.50515, 0.87769, 0.89933, 0.70730, 0.34100, 0.26990],
    "complex": [0.15242, 0.30000, 0.49377, 0.85283, 0.87169, 0.68012, 0.29248, 0.23979],
    "real": [0.15241, 0.29959, 0.46128, 0.43936, 0.57157, 0.66816, 0.28392, 0.22816],
}
LAST_DIGIT = 6e-6  # half a unit in the fifth decimal, and the solver's tolerance


def test_the_paper_machine_is_the_papers():
    values = np.linalg.svd(interactions()[0], compute_uv=False)
    assert values[[0, 14, 100]] == pytest.approx([7.06198, 4.74035, 0.0124085], rel=5e-6)
    assert np.linalg.matrix_rank(paper_machine(1)) == 116


@pytest.mark.parametrize("kind", BY_OUTPUT_BLOCK)
@pytest.mark.parametrize("k", range(len(FREQUENCIES)))
def test_paper_machine(kind, k):
    M, blocks = paper_machine(FREQUENCIES[k]), [(kind, 101), ("full", 101)]
    bounds = mu_bounds(M, blocks)
    assert [bounds.lower, bounds.upper] == pytest.approx(
        [BY_OUTPUT_BLOCK[kind][k]] * 2, abs=LAST_DIGIT
    )
    if kind == "full":
        assert bounds.reduced_blocks == (("full", (15, 101)), ("full", (101, 15)))
    else:
        assert bounds.reduced_blocks == ((kind, 15), ("full", (15, 15)))
    if FREQUENCIES[k] == 1:
        assert_proved(M, blocks, bounds)


@pytest.mark.parametrize(
    ("kind", "peak", "frequency"), [("full", 0.90329, 1.1806), ("complex", 0.87621, 1.1743)]
)
def test_paper_machine_peak(kind, peak, frequency):
    blocks = [(kind, 101), ("full", 101)]
    sweep = mu_sweep(paper_machine, blocks, FREQUENCIES, peak_only=True, tolerance=1e-6)
    assert [sweep.peak.lower, sweep.upper.max()] == pytest.approx([peak] * 2, abs=LAST_DIGIT)
    assert sweep.critical_frequency == pytest.approx(frequency, rel=1e-3)


def test_slicot_example():
    rows = [
        [-1 + 6j, 2 - 3j, 3 + 8j, 3 + 8j, -5 - 9j, -6 + 2j],
        [4 + 2j, -2 + 5j, -6 - 7j, -4 + 11j, 8 - 7j, 12 - 1j],
        [5 - 4j, -4 - 8j, 1 - 3j, -6 + 14j, 2 - 5j, 4 + 16j],
    ]
    M, blocks = np.array(rows + rows), [REAL, REAL, ("full", 2), COMPLEX, COMPLEX]
    bounds = mu_bounds(M, blocks, tolerance=1e-7)
    assert bounds.upper == pytest.approx(41.74753, abs=1e-5)
    assert_proved(M, blocks, bounds)


@pytest.mark.parametrize(
    ("order", "blocks", "peak"),
    [(2, [COMPLEX, COMPLEX], 0.52616), (4, [COMPLEX, COMPLEX, ("full", 2)], 5.78183)],
)
def test_distillation_column(order, blocks, peak):
    def response(frequency):
        return distillation_column(frequency)[:order, :order]

    sweep = mu_sweep(response, blocks, np.geomspace(1e-3, 1e2, 21), tolerance=1e-7)
    assert [sweep.peak.lower, sweep.upper.max()] == pytest.approx([peak] * 2, abs=LAST_DIGIT)


@pytest.mark.parametrize(("M", "mu"), [(5.34, 5.34), (-5.34, 5.34), (6.78j, 0), (1 + 1e-3j, 0)])
def test_scalar_under_a_real_block(M, mu):
    bounds = mu_bounds(M, [REAL])
    assert [bounds.lower, bounds.upper] == pytest.approx([mu, mu], rel=1e-9, abs=0)
    assert_proved(M, [REAL], bounds)
