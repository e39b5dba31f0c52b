"""Approximate reduction and its error bounds."""

import numpy as np
import pytest
from mu_cases import assert_proved, complex_normal

from mpcsim.controllers.robustness import approximate_mu, mu_bounds


def nearly_rank_two(seed):
    random = np.random.default_rng(seed)
    strong = complex_normal(random, 16, 2) @ complex_normal(random, 2, 16)
    return strong + 0.02 * complex_normal(random, 16, 16)


@pytest.mark.parametrize("cutoff", [1e-9, 0.05, 0.45])
@pytest.mark.parametrize("blocks", [[("full", 4)] * 4, [("complex", 3), ("full", 13)]])
@pytest.mark.parametrize("seed", range(3))
def test_the_error_bounds_hold(seed, blocks, cutoff):
    M = nearly_rank_two(seed)
    exact, approximate = mu_bounds(M, blocks), approximate_mu(M, blocks, cutoff)
    assert_proved(M + approximate.E, blocks, approximate.bounds)
    low, high = approximate.interval(exact)
    assert low * (1 - 2e-6) <= exact.upper <= high * (1 + 2e-6)
    assert exact.lower <= high * (1 + 1e-12)


def test_noise_is_dropped_at_a_small_error():
    approximate = approximate_mu(nearly_rank_two(0), [("full", 4)] * 4, 0.05)
    assert approximate.bounds.reduced_blocks == (("full", (2, 2)),) * 4
    assert 0 < approximate.error < 0.01 * approximate.bounds.upper


def test_real_blocks_have_no_error_bound():
    M, blocks = nearly_rank_two(0), [("real", 3), ("full", 13)]
    approximate = approximate_mu(M, blocks, 0.05)
    assert approximate.error is None
    with pytest.raises(ValueError, match="one is real"):
        approximate.interval(approximate.bounds)


def test_a_zero_matrix():
    approximate = approximate_mu(np.zeros((2, 2)), [("full", 2)], 0.1)
    assert approximate.bounds.upper == approximate.error == 0
