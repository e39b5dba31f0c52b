"""Stability limits against the published examples, re-solving, and HiGHS's own ranging."""

import highspy
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import linprog

from mpcsim.controllers.targets.sensitivity import (
    feasible_ranges,
    gain_limits,
    grow_box,
    individual_ranges,
    stability_limits,
)

INF = np.inf
KINDS = ("costs", "b_ub", "b_eq", "lower", "upper")
EXAMPLE_1 = {"c": [2, 3], "A_eq": [[0.5, 1]], "b_eq": [1], "bounds": (-1, 1)}
EXAMPLE_2 = {
    "c": [-0.2, -0.1, 1, 1.5],
    "A_eq": [[2, 3, -1, 0], [-1, -2, 0, -1]],
    "b_eq": [0, 0],
    "bounds": [(-1, 1), (-1, 1), (-0.5, 0.5), (-0.5, 0.5)],
}


def random_lp(seed, n=5, inequalities=4, equalities=2):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(inequalities + equalities, n))
    A *= (rng.random(A.shape) < 0.6) | np.eye(*A.shape, dtype=bool) | np.eye(*A.shape, -4, bool)
    inside = rng.uniform(-0.5, 0.5, n)
    return {
        "c": rng.normal(size=n),
        "A_ub": A[:inequalities],
        "b_ub": A[:inequalities] @ inside + rng.uniform(0.1, 1, inequalities),
        "A_eq": A[inequalities:],
        "b_eq": A[inequalities:] @ inside,
        "bounds": rng.uniform(1, 2, (n, 2)) * [-1, 1],
    }


def without_costs(lp):
    return {key: value for key, value in lp.items() if key != "c"}


def stacked(ranges):
    return np.vstack([getattr(ranges, kind) for kind in KINDS])


def moved(lp, change):
    c, b_ub, b_eq, lower, upper = np.split(
        change, np.cumsum([len(lp[key]) for key in ("c", "b_ub", "b_eq", "c")])
    )
    steps = {"c": c, "b_ub": b_ub, "b_eq": b_eq, "bounds": np.column_stack((lower, upper))}
    return lp | {key: lp[key] + step for key, step in steps.items()}


def active_set(lp):
    """What linprog finds active, or None if it finds no optimum."""
    solved = linprog(**lp)
    if solved.status != 0:
        return None
    parts = {"b_ub": solved.ineqlin, "lower": solved.lower, "upper": solved.upper}
    found = {(kind, i) for kind in parts for i in np.flatnonzero(parts[kind].residual < 1e-9)}
    return found | {("b_eq", i) for i in range(len(lp["b_eq"]))}


def test_example_1():
    limits = stability_limits(**EXAMPLE_1)
    assert limits.status == "optimal"
    assert_allclose(limits.x, [0, 1])
    assert_allclose(limits.simultaneous.costs, [[-1 / 3, INF], [-INF, 1 / 3]])
    assert_allclose(limits.individual.b_eq, [[-0.5, 0.5]])
    assert_allclose(grow_box(limits.bias_cone.R, limits.bias_cone.slack), [[-0.5, 0.5]])
    assert_allclose(feasible_ranges(**without_costs(EXAMPLE_1)).b_eq, [[-2.5, 0.5]])
    assert limits.active == (("upper", 1), ("b_eq", 0))
    assert limits.degenerate == limits.tied == ()


def test_example_1_flips_when_the_gain_passes_minus_two_thirds():
    entries = gain_limits(**EXAMPLE_1).A_eq
    assert_allclose(-(0.5 + entries.change[0, 0]), [0, -2 / 3])
    assert entries.cause[0, 0].tolist() == ["singular", "optimality"]
    assert_allclose(entries.change[0, 1], [-0.25, 0.5])
    assert entries.cause[0, 1].tolist() == ["optimality", "feasibility"]


def test_example_2():
    limits = stability_limits(**EXAMPLE_2)
    prices, box = limits.shadow_prices, limits.simultaneous
    assert_allclose(limits.x, [-1, 0.75, 0.25, -0.5])
    assert_allclose([*prices.b_eq, *prices.lower], [-1, -1.45, 0.35, 0, 0, 0.05])
    published = {
        "costs": [[-0.22778, INF], [-INF, 0.01667], [-0.22778, 0.01667], [-0.01667, INF]],
        "b_eq": [[-0.04545, 0.13636]] * 2,
        "upper": [[-1.95455, INF], [-0.13636, INF], [-0.04545, INF], [-0.86364, INF]],
        "lower": [[-0.13636, 0.04545], [-INF, 1.59091], [-INF, 0.13636], [-0.04545, 0.13636]],
    }
    for kind, expected in published.items():
        assert_allclose(getattr(box, kind), expected, atol=5e-6)


@pytest.mark.parametrize("seed", range(8))
def test_corners_keep_the_basis_and_no_side_can_grow(seed):
    lp, rng = random_lp(seed), np.random.default_rng(seed)
    weights = {"costs": rng.uniform(0.2, 5, 5), "b_eq": 3} if seed % 2 else None
    limits = stability_limits(**lp, weights=weights)
    basis, box = set(limits.active), stacked(limits.simultaneous)
    assert active_set(lp) == basis
    inner = np.clip(box, -1e3, 1e3) * (1 - 1e-4)
    everything = np.arange(len(box))
    for _ in range(10):
        assert active_set(moved(lp, inner[everything, rng.integers(2, size=len(box))])) == basis

    R = sparse.block_diag((limits.cost_cone.R, limits.limit_cone.R)).toarray()
    slack = np.concatenate((limits.cost_cone.slack, limits.limit_cone.slack))
    corners = np.select([R < 0, R > 0], [box[:, 0], box[:, 1]])
    is_tight = np.isclose((R * corners).sum(axis=1), slack)
    for j, side in np.argwhere(np.isfinite(box)):
        rates = R[:, j] * (2 * side - 1) * is_tight
        assert rates.max() > 0
        corner = corners[rates.argmax()].copy()
        corner[j] += (2 * side - 1) * 1e-4 / rates.max()
        assert active_set(moved(lp, corner)) != basis


@pytest.mark.parametrize("seed", range(4))
def test_cones_are_exact_and_slopes_give_the_new_optimum(seed):
    lp, rng = random_lp(seed), np.random.default_rng(seed)
    limits = stability_limits(**lp)
    slopes = np.vstack([getattr(limits.slopes, kind) for kind in KINDS[1:]])
    prices = np.concatenate([getattr(limits.shadow_prices, kind) for kind in KINDS[1:]])
    for _ in range(8):
        d = rng.normal(size=21)
        cones = ((limits.cost_cone, d[:5]), (limits.limit_cone, d[5:]))
        d /= max((cone.R @ part / cone.slack).max() for cone, part in cones)
        assert active_set(moved(lp, 1.01 * d)) != set(limits.active)
        assert_allclose(linprog(**moved(lp, 0.99 * d)).x, limits.x + 0.99 * d[5:] @ slopes)
        d[:5] = 0
        assert_allclose(linprog(**moved(lp, 0.99 * d)).fun, limits.cost + 0.99 * d[5:] @ prices)


@pytest.mark.parametrize("seed", range(20))
def test_individual_ranges_equal_highs_ranging(seed):
    lp = random_lp(seed, n=8)
    limits = stability_limits(**lp)
    A, b = sparse.csr_array(np.vstack((lp["A_ub"], lp["A_eq"]))), np.r_[lp["b_ub"], lp["b_eq"]]
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.addVars(8, *lp["bounds"].T.copy())
    highs.changeColsCost(8, np.arange(8), lp["c"])
    highs.addRows(6, np.r_[[-INF] * 4, lp["b_eq"]], b, A.nnz, A.indptr[:-1], A.indices, A.data)
    highs.run()
    _, found = highs.getRanging()
    costs = np.column_stack((found.col_cost_dn.value_[:8], found.col_cost_up.value_[:8]))
    rows = np.column_stack((found.row_bound_dn.value_, found.row_bound_up.value_)) - b[:, None]
    columns = np.column_stack((found.col_bound_dn.value_, found.col_bound_up.value_))
    assert_allclose(limits.individual.costs, costs - lp["c"][:, None])
    # For a limit that is not active HiGHS answers another question, so only active ones compare.
    for kind, i in limits.active:
        if kind in ("b_ub", "b_eq"):
            expected = rows[i + 4 * (kind == "b_eq")]
        else:
            low, high = lp["bounds"][i]  # HiGHS lets a bound cross its partner
            ends = np.clip(columns[i], *((-INF, high) if kind == "lower" else (low, INF)))
            expected = ends - limits.x[i]
        assert_allclose(getattr(limits.individual, kind)[i], expected)


@pytest.mark.parametrize("seed", range(20))
def test_units_change_nothing(seed):
    lp, rng = random_lp(seed), np.random.default_rng(seed)
    x, ub, eq, money = (10 ** rng.uniform(-6, 6, size) for size in (5, 4, 2, 1))
    units = dict(zip(KINDS, (money / x, ub, eq, x, x), strict=True))
    scaled = {
        "c": lp["c"] * money / x,
        "A_ub": ub[:, None] * lp["A_ub"] / x,
        "b_ub": ub * lp["b_ub"],
        "A_eq": eq[:, None] * lp["A_eq"] / x,
        "b_eq": eq * lp["b_eq"],
        "bounds": x[:, None] * lp["bounds"],
    }
    plain, limits = stability_limits(**lp), stability_limits(**scaled, weights=units)
    factors = np.concatenate(list(units.values()))[:, None]
    assert (limits.active, limits.degenerate, limits.tied) == (plain.active, (), ())
    assert_allclose(stacked(limits.simultaneous) / factors, stacked(plain.simultaneous))
    assert_allclose(stacked(limits.individual) / factors, stacked(plain.individual))
    ranges = [feasible_ranges(**without_costs(problem)).b_eq for problem in (scaled, lp)]
    assert_allclose(ranges[0] / eq[:, None], ranges[1])
    gains = gain_limits(**scaled).A_eq.change / (eq[:, None] / x)[:, :, None]
    assert_allclose(gains, gain_limits(**lp).A_eq.change)


@pytest.mark.parametrize("seed", range(3))
def test_gain_limits_against_resolving(seed):
    lp = random_lp(seed, n=4, inequalities=2, equalities=1)
    basis, gains = active_set(lp), gain_limits(**lp)
    for key in ("A_ub", "A_eq"):
        entries = getattr(gains, key)
        for (i, j, _), change, cause in zip(
            np.ndindex(entries.change.shape), entries.change.flat, entries.cause.flat, strict=True
        ):
            step = np.zeros_like(lp[key])
            step[i, j] = np.clip(change, -1e3, 1e3)
            assert active_set(lp | {key: lp[key] + 0.999 * step}) == basis
            if abs(change) < 1e3:
                beyond = lp | {key: lp[key] + 1.001 * step}
                assert active_set(beyond) != basis
                if cause != "singular":
                    assert vertex_is_feasible(beyond, basis) == (cause == "optimality")


def vertex_is_feasible(lp, basis):
    identity, (lower, upper) = np.eye(len(lp["c"])), lp["bounds"].T
    rows = {"b_ub": lp["A_ub"], "b_eq": lp["A_eq"], "lower": identity, "upper": identity}
    values = lp | {"lower": lower, "upper": upper}
    x = np.linalg.solve([rows[k][i] for k, i in basis], [values[k][i] for k, i in basis])
    return np.r_[lp["A_ub"] @ x - lp["b_ub"], lower - x, x - upper].max() < 1e-10


@pytest.mark.parametrize("seed", range(5))
def test_feasible_ranges_against_resolving(seed):
    lp = random_lp(seed)
    ranges = feasible_ranges(**without_costs(lp))
    assert ranges.status == "optimal"
    for (i, _), change in np.ndenumerate(ranges.b_eq):
        for share, status in ((0.999, 0), (1.001, 2)):
            b_eq = lp["b_eq"] + share * change * np.eye(2)[i]
            assert linprog(**lp | {"b_eq": b_eq}).status == status


def test_feasible_ranges_that_are_infinite_or_mend_the_problem():
    assert_allclose(feasible_ranges(A_eq=[[1, 1]], b_eq=[2]).b_eq, [[-2, INF]])
    broken = feasible_ranges(A_eq=np.eye(2), b_eq=[3, 0], bounds=(-1, 1))
    assert broken.status == "infeasible"
    assert_allclose(broken.b_eq, [[-4, -2], [np.nan, np.nan]])


def test_degenerate_and_tied_optima_are_named():
    rows = [[1, 0], [0, 1], [1, 1]]
    corner = stability_limits([-1, -1.5], A_ub=rows, b_ub=[0.1, 0.2, 0.3])
    assert {*corner.active, *corner.degenerate} == {("b_ub", 0), ("b_ub", 1), ("b_ub", 2)}
    assert (len(corner.degenerate), corner.tied) == (1, ())
    edge = stability_limits([-0.1, -0.3], A_ub=[[1, 3]], b_ub=[1])
    assert (len(edge.tied), edge.degenerate) == (1, ())
    assert 0 in edge.simultaneous.costs
    loose = stability_limits([1, 0], bounds=[(0, 1), (None, None)])
    assert loose.tied == (("free", 1),)
    assert_allclose(loose.individual.costs, [[-1, INF], [0, 0]])


def test_only_a_redundant_equality_is_unable_to_move():
    by_chance = stability_limits([1, 2], A_eq=[[1, -1]], b_eq=[0])
    assert ("b_eq", 0) in by_chance.active
    assert np.ptp(by_chance.individual.b_eq) == INF
    twice = stability_limits([1, 2], A_eq=[[1, 1], [2, 2]], b_eq=[1, 2])
    assert [name.kind for name in twice.degenerate] == ["b_eq"]
    assert_allclose(twice.individual.b_eq, 0)


def test_a_fixed_variable_has_a_free_cost_and_then_stays_fixed():
    lp = {"c": [1, 1], "bounds": [(2, 2), (0, 1)]}
    limits = stability_limits(**lp)
    assert limits.degenerate == limits.tied == ()
    assert_allclose(limits.simultaneous.costs[0], [-INF, INF])
    assert_allclose([limits.simultaneous.lower[0], limits.simultaneous.upper[0]], 0)
    assert_allclose(limits.individual.upper[0], [0, INF])
    assert_allclose(stability_limits(**lp, weights={"costs": 0}).simultaneous.upper[0], [0, INF])


@pytest.mark.parametrize(
    ("lp", "status"),
    [
        ({"c": [1], "A_ub": [[1]], "b_ub": [-1]}, "infeasible"),
        ({"c": [1], "A_ub": [[1]], "b_ub": [-1e-12]}, "infeasible"),
        ({"c": [1], "A_eq": [[0]], "b_eq": [1]}, "infeasible"),
        ({"c": [1], "bounds": (1, 0)}, "infeasible"),
        ({"c": [-1]}, "unbounded"),
        ({"c": [1, -1e-12], "A_ub": [[1, -1]], "b_ub": [1]}, "unbounded"),
    ],
)
def test_no_optimum_gives_a_status_and_no_numbers(lp, status):
    limits, gains = stability_limits(**lp), gain_limits(**lp)
    assert limits.status == gains.status == status
    for numbers in (limits.x, stacked(limits.simultaneous), gains.A_ub.change):
        assert np.isnan(numbers).all()
    assert not np.all(limits.cost_cone.slack >= 0)


def test_arguments_are_read_as_by_linprog():
    for bounds in (None, (0, None), [(0, INF)], [(0, None), (0, 1e30)]):
        limits = stability_limits([1, 2], sparse.csr_array([[-1, -1]]), -1, bounds=bounds)
        assert_allclose(limits.x, [1, 0])
        assert_allclose(limits.simultaneous.upper, [[-INF, INF]] * 2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"c": []}, "c must hold a cost"),
        ({"c": [1, np.nan]}, "c must hold finite"),
        ({"b_eq": None}, "b_eq is missing"),
        ({"A_eq": [[1, 2, 3]]}, "A_eq must have shape any x 2"),
        ({"bounds": [(0, 1)] * 3}, "bounds must be one"),
        ({"bounds": (INF, INF)}, "lower bound of"),
        ({"weights": {"cost": 1}}, "keys among"),
        ({"weights": np.ones(2)}, "must be a mapping"),
        ({"weights": {"costs": [1, -1]}}, "must not be negative"),
        ({"weights": {"costs": [1, 1, 1]}}, "one number or 2"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        stability_limits(**EXAMPLE_1 | change)


def box_one_condition_at_a_time(R, slack, weights):
    loads, speeds = np.maximum(np.hstack((-R, R)), 0), np.tile(weights, 2)
    sides, free = np.zeros(len(speeds)), speeds > 0
    while (rates := loads @ (speeds * free)).any():
        rows = np.flatnonzero(rates)
        steps = (slack - loads @ sides)[rows] / rates[rows]
        sides += steps.min() * speeds * free
        free &= loads[rows[steps.argmin()]] == 0
    return np.where(free, INF, sides).reshape(2, -1).T * [-1, 1]


@pytest.mark.parametrize("seed", range(30))
def test_box_equals_plain_growth(seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 300 if seed < 6 else 12, size=2)
    R = rng.integers(-3, 4, shape) * (rng.random(shape) < rng.uniform(0.02, 1))
    slack, weights = rng.integers(0, 20, shape[0]), rng.integers(0, 4, shape[1])
    expected = box_one_condition_at_a_time(R, slack, weights)
    assert_allclose(grow_box(R, slack, weights), expected, atol=1e-12)


@pytest.mark.parametrize("box", [grow_box, individual_ranges])
def test_cones_with_zero_infinite_and_negative_slack(box):
    assert_allclose(box([[1, 0], [0, 1]], [-0.0, INF]), [[-INF, 0], [-INF, INF]])
    assert_allclose(box(np.zeros((0, 1)), []), [[-INF, INF]])
    with pytest.raises(ValueError, match="slack must not be negative"):
        box([[1]], [-1])


@pytest.mark.parametrize("stray", [0, 1e-17])
def test_degenerate_problems_with_stray_numbers_agree_with_linprog(stray):
    rng = np.random.default_rng(0)
    for _ in range(60):
        A, x = 0.1 * rng.integers(-2, 3, (4, 4)), 0.3 * rng.integers(-1, 2, 4)
        A[:, 0] = 0.1
        b, c = A @ x, 0.7 * np.r_[1, rng.integers(-1, 2, 3)]
        A, c = A + stray * rng.normal(size=(4, 4)), c + stray * rng.normal(size=4)
        bounds = x[:, None] + rng.choice([0, 0.3, 0.3], (4, 2)) * [-1, 1]
        lp = {"c": c, "A_ub": A[:3], "b_ub": b[:3], "A_eq": A[3:], "b_eq": b[3:], "bounds": bounds}
        limits = stability_limits(**lp)
        assert_allclose(limits.cost, linprog(**lp).fun, atol=1e-12)
        box = np.clip(stacked(limits.simultaneous), -10, 10)
        corner = box[np.arange(len(box)), rng.integers(2, size=len(box))]
        slopes = np.vstack([getattr(limits.slopes, kind) for kind in KINDS[1:]])
        predicted = (c + corner[:4]) @ (limits.x + corner[4:] @ slopes)
        assert_allclose(linprog(**moved(lp, corner)).fun, predicted, atol=1e-7)


def test_a_right_hand_side_may_be_a_column_of_lists():
    assert_allclose(stability_limits([1, 2], A_ub=[[-1, -1], [1, 0]], b_ub=[[-1], [5]]).x, [1, 0])
