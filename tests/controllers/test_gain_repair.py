from itertools import combinations, product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from mpcsim.controllers.analysis import gain_repair
from mpcsim.controllers.analysis.collinearity import blocks_within, near_collinear
from mpcsim.controllers.analysis.gain_repair import NoRepair, repair_gains

PATIENT = 600.0


def random_gains(seed, shape, density=1.0, spread=1.0):
    rng = np.random.default_rng(seed)
    signs = rng.choice([-1, 1], shape) * (rng.random(shape) < density)
    return rng.lognormal(0, spread, shape) * signs


def all_blocks(G):
    """Each block's rows and columns, its larger relative gain, and its determinant's sign."""
    rows, columns = (np.array(list(combinations(range(n), 2))) for n in G.shape)
    B = G[rows[:, None, :, None], columns[None, :, None, :]]
    ad, bc = B[..., 0, 0] * B[..., 1, 1], B[..., 0, 1] * B[..., 1, 0]
    larger = np.maximum(np.abs(ad), np.abs(bc))
    is_singular = np.abs(ad - bc) <= 1e-12 * larger
    relative = np.where(is_singular, 0, larger / np.where(is_singular, 1, np.abs(ad - bc)))
    return rows, columns, relative, np.sign(ad - bc) * ~is_singular


def least_by_brute_force(G, ranges):
    """One LP for each choice between collinear and apart, for positive gains."""
    n, rows = G.size, []
    for (i, k), (j, m) in product(*(combinations(range(size), 2) for size in G.shape)):
        row = np.zeros(G.shape)
        row[[i, k, i, k], [j, m, m, j]] = 1, 1, -1, -1
        rows.append(row.ravel() * np.sign(np.sum(row * np.log(G))))
    D = np.array(rows)
    gaps, A, best = D @ np.log(G).ravel(), np.hstack([D, -D]), np.inf
    bounds = [(0, limit) for limit in np.append(np.log1p(ranges), -np.log1p(-ranges))]
    for apart in map(np.array, product((False, True), repeat=len(D))):
        b = gaps[apart] + np.log(0.9)
        found = linprog(np.ones(2 * n), -A[apart], b, A[~apart], -gaps[~apart], bounds)
        best = min(best, found.fun if found.status == 0 else np.inf)
    return best


def test_the_blocks_are_those_of_a_full_search_and_the_worst_is_first():
    G = random_gains(0, (9, 12), 0.8, 0.3)
    G[3] = -3 * G[1]
    rows, columns, relative, _ = all_blocks(G)
    expected = {(*rows[a], *columns[b]): relative[a, b] for a, b in np.argwhere(relative > 10)}
    blocks = near_collinear(G)
    keys = map(tuple, np.hstack([np.sort(blocks.rows), np.sort(blocks.columns)]))
    assert len(expected) > 20
    assert dict(zip(keys, blocks.relative_gains, strict=True)) == pytest.approx(expected)
    assert (np.diff(blocks.relative_gains) <= 0).all()
    few = blocks_within(G, 1e-11, 0.1, most=5)
    assert blocks.is_complete
    assert not few.is_complete
    assert_allclose(few.gaps, blocks.gaps[:5])


@pytest.mark.parametrize(("seed", "shape"), [(0, (3, 3)), (4, (4, 2)), (5, (3, 2)), (9, (2, 4))])
def test_the_repair_is_the_least_of_all_choices(seed, shape):
    G = np.abs(random_gains(seed, shape, spread=0.04))
    ranges = np.random.default_rng(seed).uniform(0, 0.1, shape)
    found = repair_gains(G, ranges, PATIENT)
    least = least_by_brute_force(G, ranges)
    assert found.is_least
    assert least > 0.01
    # The repair keeps a margin of 2.5e-5 on each gap, for rounding.
    assert np.abs(np.log(found.factors)).sum() == pytest.approx(least, abs=2e-4)
    assert (np.abs(found.factors - 1) <= ranges).all()
    assert all_blocks(G * found.factors)[2].max() <= 10


def test_blocks_that_can_be_mended_only_one_by_one_have_no_repair():
    G, ranges = np.exp([[0, 0, 0], [0, 0.07, 0.15]]), np.array([[0, 0, 0], [0, 0.048, 0]])
    found = repair_gains(G, ranges, PATIENT)
    assert least_by_brute_force(G, ranges) == np.inf
    assert isinstance(found, NoRepair)
    assert found.is_proven
    assert len(found.stuck) == 0
    assert len(repair_gains(G, ranges / 10, PATIENT).stuck) == 2


def test_units_change_nothing():
    G, rng = random_gains(1, (7, 5)), np.random.default_rng(0)
    other = G * 10 ** rng.uniform(-6, 6, (7, 1)) * -(10 ** rng.uniform(-6, 6, 5))
    assert len(near_collinear(G)) > 3
    assert_allclose(near_collinear(other).gaps, near_collinear(G).gaps, atol=1e-12)
    ours, theirs = (repair_gains(M, np.full(G.shape, 0.2), PATIENT) for M in (G, other))
    assert_allclose(theirs.factors, ours.factors, atol=1e-12)


def test_a_large_unit_keeps_its_signs_and_its_exactly_collinear_blocks():
    G = random_gains(1, (20, 40), 0.35)
    G[7] = 2.5 * G[2]
    found = repair_gains(G, np.full(G.shape, 0.2), PATIENT)
    (*_, before, old_signs), (*_, after, signs) = all_blocks(G), all_blocks(G * found.factors)
    assert np.sum(before > 10) > 15
    assert after.max() <= 10
    assert found.is_least
    assert ((signs == old_signs) | (signs == 0)).all()


def test_binning_mends_a_dense_matrix_and_owns_up_to_what_it_reverses(monkeypatch):
    monkeypatch.setattr(gain_repair, "_search", lambda *_: (None, 0.0))
    G = random_gains(1, (14, 28))
    found = repair_gains(G, np.full(G.shape, 0.06), PATIENT)
    (*_, old_signs), (*_, after, signs) = all_blocks(G), all_blocks(G * found.factors)
    assert after.max() <= 10
    assert np.abs(found.factors - 1).max() <= 0.06
    assert not found.is_least
    assert found.reversed_blocks == np.sum(signs * old_signs < 0) > 0
