"""Studies against theory and brute force."""

import itertools
import math
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from loops import qp, siso, transfer
from scipy import stats
from studies import compare, static, uncertain

from mpcsim import sim
from mpcsim.controllers.monitors.margins import MarginMonitor
from mpcsim.controllers.stack import Stack
from mpcsim.sim.study import bands, draws, search, statistics
from mpcsim.sim.study.dispatch import run_together
from mpcsim.sim.study.job import Job


def exact_iae(gain, share):
    return np.abs((1 - gain) * (1 - share * gain) ** np.arange(39)).sum() + 1


@pytest.fixture(scope="module")
def study():
    return compare(uncertain(duration=100), 24, worst_case=True)


def test_every_run_has_the_iae_of_its_gain():
    runs = compare(static(), 16).runs
    assert list(runs["run"]) == [run for run in range(16) for _ in range(2)]
    gains, shares = (
        1 + 0.5 * runs["parameters.gain"],
        runs["controller"].map({"full": 1, "half": 0.5}),
    )
    np.testing.assert_allclose(runs["iae"], list(map(exact_iae, gains, shares)), rtol=1e-6)
    # Sobol points leave no sixteenth of the range empty.
    assert set(np.floor(8 * runs["parameters.gain"])) == set(range(-8, 8))


def test_twins_meet_the_same_plants_and_noise():
    twins = compare(uncertain(controllers={"a": qp(), "b": qp()}), 6)
    a, b = (
        own.drop(columns="controller").reset_index(drop=True)
        for _, own in twins.runs.groupby("controller")
    )
    pd.testing.assert_frame_equal(a, b, check_exact=True)
    assert a["noise_seed"].nunique() == a["iae"].nunique() == 6


def test_more_runs_extend_a_study_and_a_seed_changes_it():
    few, more = compare(uncertain(), 3).runs, compare(uncertain(), 5).runs
    pd.testing.assert_frame_equal(few, more.head(6), check_exact=True)
    assert not set(compare(uncertain(seed=1), 3).runs["parameters.lag"]) & set(
        few["parameters.lag"]
    )


@pytest.mark.parametrize(("runs", "distinct"), [(None, 16), (11, 11), (20, 16)])
def test_corners_do_not_repeat_until_all_are_taken(runs, distinct):
    table = compare(uncertain(duration=4), runs, sampling="corners").runs
    signs = table[["parameters.gain", "parameters.lag", "parameters.delay", "blocks.valve.gain"]]
    assert (signs.abs() == 1).all().all()
    assert (len(signs.drop_duplicates()), len(table)) == (distinct, 2 * (runs or 16))


@pytest.mark.parametrize("count", [1, 3, 20])
@pytest.mark.parametrize("structure", ["diagonal", "full", "repeated_real", "repeated_complex"])
def test_drawn_blocks_are_stable_within_the_unit_ball_and_of_their_structure(structure, count):
    block = {"at": "outputs", "weight": 0.2, "structure": structure}
    scenario = sim.load(siso(u={"count": count}, y={"count": count}, uncertainty={"b": block}))
    axes = draws.coordinates(scenario)
    for sampling in ("sobol", "corners"):
        for seed, row in enumerate(draws.draw(scenario, axes, 4, sampling)):
            values = {axis.column: value for axis, value in zip(axes, row, strict=True)}
            delta = draws.plant_section(scenario, values, seed)["blocks"]["b"]
            A, B, C, D = (np.array(delta.get(key, [[0.0]])) for key in "ABCD")
            assert np.abs(np.linalg.eigvals(A)).max() < 1
            for z in np.exp(1j * np.linspace(0, np.pi, 7)):
                response = C @ np.linalg.solve(z * np.eye(len(A)) - A, B) + D
                size = np.linalg.norm(response, 2)
                assert size == pytest.approx(1) if sampling == "corners" else size < 1
                mixes = np.abs(response - np.diag(np.diag(response))).max() > 1e-9
                assert mixes == (structure == "full" and count > 1)
            assert (len(D) == 1) == (structure.startswith("repeated") or count == 1)


def test_a_diverged_run_counts_in_every_statistic(study):
    fast = study.runs[study.runs["controller"] == "fast"]
    diverged = fast["status"] == "diverged"
    assert 2 <= diverged.sum() < 12
    assert np.isposinf(fast.loc[diverged, ["iae", "input_travel", "y.iae"]]).all().all()
    assert list(fast["stopped_at"].notna()) == list(diverged)
    row = study.statistics.set_index("controller").loc["fast"]
    assert (row["runs"], row["diverged"]) == (24, diverged.mean())
    assert row["iae.p95"] == row["iae.worst"] == math.inf
    assert row["iae.median"] == pytest.approx(np.median(fast["iae"]))
    last = study.bands[study.bands["controller"] == "fast"].iloc[-1]
    assert (last["min"], last["max"]) == (-math.inf, math.inf)


def test_any_run_replays_exactly_from_a_file(study, tmp_path):
    diverged = study.runs.loc[study.runs["status"] == "diverged", "run"].iloc[0]
    everything = pd.concat([study.runs, study.nominal, study.worst])
    for run in (0, 23, diverged, *study.nominal["run"][:1], *study.worst["run"].unique()):
        study.replay(run, file := tmp_path / f"{run}.yaml")
        metrics = sim.run(file).metrics
        rows = everything[everything["run"] == run].set_index("controller")
        assert list(metrics["status"]) == list(rows["status"])
        finished = rows.index[rows["status"] == "finished"]
        for name in ("iae", "input_travel", "limit_violation", "cycling"):
            assert list(metrics.loc[finished, name]) == list(rows.loc[finished, name])
    with pytest.raises(sim.ScenarioError, match="from 0 to 26"):
        study.replay(27)
    with pytest.raises(sim.ScenarioError, match="exists already"):
        study.replay(1, tmp_path / "0.yaml")


def test_the_nominal_run_is_on_the_model(study):
    assert list(study.nominal["iae"]) == list(sim.run(uncertain(duration=100)).metrics["iae"])


def test_bands_are_the_percentiles_of_the_replayed_runs(monkeypatch):
    monkeypatch.setattr(bands, "_VALUES_AT_ONCE", 500)
    study = compare(uncertain(duration=20), 7)
    runs = pd.concat([sim.run(study.replay(run)).trajectories for run in range(7)])
    for (controller, signal), band in study.bands.groupby(["controller", "signal"]):
        values = runs[runs["controller"] == controller][signal].to_numpy().reshape(7, -1)
        expected = np.quantile(values, [0, 0.05, 0.5, 0.5, 0.95, 1], axis=0).T
        np.testing.assert_allclose(band[list(bands.LEVELS)], expected, rtol=1e-5, atol=1e-6)


def test_bands_of_a_long_run_keep_a_cycle_of_two_samples():
    cycling = static(time={"sample": 1, "duration": 1199}, plant=transfer({"y": {"u": 2}}))
    last = compare(cycling | {"uncertainty": {}}, 1).bands.query(
        "controller == 'full' and signal == 'y'"
    )
    assert len(last) == 300
    assert list(last.iloc[-1][["min", "max"]]) == pytest.approx([0, 2], abs=1e-4)


def test_the_worst_case_is_the_one_that_brute_force_finds():
    study = compare(static(), 4, worst_case=True)
    own = study.worst[study.worst["controller"] == study.worst["worst_for"]]
    for (_, row), share in zip(own.iterrows(), (1, 0.5), strict=True):
        most = max(exact_iae(gain, share) for gain in np.linspace(0.5, 1.5, 101))
        assert row["iae"] == pytest.approx(most, rel=1e-6)
        assert row["iae"] > study.runs.query("controller == @row.controller")["iae"].max()


def test_the_search_finds_a_peak_that_is_not_at_a_corner():
    peak = np.array([0.37, -0.62, 1.0, -1.0])

    def scores(jobs):
        return [-float(np.sum((np.array(list(job.values.values())) - peak) ** 2)) for job in jobs]

    start = Job(None, 0, {f"parameters.{name}": 0.1 for name in "abcd"}, 0)
    ((_, found),) = run_together([search.climb(start, *scores([start]))], scores)
    np.testing.assert_allclose(list(found.values.values()), peak, atol=1 / 32)


def test_the_sweep_finds_the_cycling_boundary_of_example_1():
    # The loop cycles where 1 - filter * plant gain / model gain is below -1.
    gains, filters = np.array([-2.8, -2.2, -1.4, -1.1, -0.9]), [0.4, 0.8, 1.0]
    data = sim.load("siso-mismatch").data
    scenario = data | {"controllers": {"c": data["controllers"]["filtered"]}}
    scenario["time"] = {"sample": 100, "duration": 8000}
    sweep = {
        "plant.parameters.gain": (gains + 0.5) / 1.5,
        "controllers.c.estimator.filter": filters,
    }
    runs = compare(scenario, sweep=sweep).runs
    expected = [1 - share * gain / -0.5 < -1 for gain, share in itertools.product(gains, filters)]
    assert list(runs["cycling"]) == expected


def test_a_swept_or_overridden_parameter_is_not_drawn():
    swept = compare(uncertain(), 3, sweep={"plant.parameters.gain": [-1, 1]})
    assert "parameters.gain" not in swept.runs
    low, high = (own for _, own in swept.runs.groupby("point"))
    assert list(low["parameters.lag"]) == list(high["parameters.lag"])
    held = compare(sim.load(uncertain(), overrides={"plant.parameters.gain": 1}), 3)
    assert list(held.runs["iae"]) == list(high["iae"]) != list(low["iae"])
    assert list(sim.run(swept.replay(4)).metrics["iae"]) == list(high.query("run == 4")["iae"])


@pytest.mark.parametrize(
    ("sections", "words", "distinct"),
    [
        ({"uncertainty": {}}, "only the noise varies", 3),
        ({"uncertainty": {}, "outputs": {"y": {"setpoint": 1}}}, "the runs are equal", 1),
        ({"plant": transfer({"y": {"u": 1}})}, "own plant is not among them", 3),
    ],
)
def test_a_study_says_what_varies(sections, words, distinct):
    study = compare(uncertain(**sections), 3)
    assert words in " ".join(study.record.notes)
    assert study.runs.query("controller == 'slow'")["iae"].nunique() == distinct
    assert list(sim.run(study.replay(2)).metrics["iae"]) == list(study.runs["iae"][4:])


def test_a_controller_is_designed_once_however_many_runs_and_plants(monkeypatch):
    designs, build = [], Stack.__init__
    monkeypatch.setattr(Stack, "__init__", lambda *a, **k: designs.append(1) or build(*a, **k))
    sweep = {"plant.parameters.gain": [0, 1], "controllers.half.estimator.filter": [0.2, 0.3, 0.4]}
    compare(static(spread=0.123), 3, sweep=sweep)
    assert len(designs) == 1 + 3


def test_a_study_runs_no_monitor_and_a_replay_does(monkeypatch):
    looks, observe = [], MarginMonitor.observe
    monkeypatch.setattr(MarginMonitor, "observe", lambda *a: looks.append(1) or observe(*a))
    study = compare(static(), 2)
    assert not looks
    assert "target.margin" in sim.run(study.replay(0)).trajectories
    assert len(looks) == 2 * 41


def test_memory_does_not_grow_with_the_trajectories(monkeypatch):
    monkeypatch.setattr(bands, "_VALUES_AT_ONCE", 10_000)
    scenario = static(
        time={"sample": 1, "duration": 290}, inputs={"u": {"count": 4}}, outputs={"y": {"count": 4}}
    )
    scenario["controllers"] = {"c": qp(2, period=290)}

    def peak(runs):
        tracemalloc.start()
        compare(scenario, runs)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    compare(scenario, 1)
    one_trace = 290 * 8 * 2 * 4
    assert peak(26) - peak(6) < 20 * one_trace / 3


def test_paired_intervals_agree_with_scipy():
    rng = np.random.default_rng(0)
    for count in (6, 17, 200):
        ours, theirs = rng.lognormal(size=(2, count))
        found = statistics.paired(ours, theirs)
        mean = stats.ttest_rel(ours, theirs).confidence_interval()
        median = stats.quantile_test(ours - theirs).confidence_interval()
        assert (found["mean_low"], found["mean_high"]) == pytest.approx(tuple(mean))
        assert (found["median_low"], found["median_high"]) == tuple(median)
    inf = math.inf
    found = statistics.paired(np.array([inf, inf, 1, 1, 1]), np.array([inf, 1, inf, inf, 2]))
    assert (found["better"], found["worse"], found["median"]) == (0.6, 0.2, -1)


def test_influence_sees_a_valley_and_not_a_bystander():
    cause, bystander = np.random.default_rng(1).uniform(-1, 1, (2, 200))
    valley, nothing = (
        statistics.influence(cause, cause**2),
        statistics.influence(bystander, cause**2),
    )
    assert valley["share"] > 0.85 > 0.05 > nothing["share"]
    assert abs(valley["correlation"]) < 0.2
    groups = (cause**2)[np.argsort(bystander)].reshape(10, 20)
    assert nothing["p_value"] == pytest.approx(stats.kruskal(*groups).pvalue)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"runs": 0}, "runs: expected a whole number"),
        ({"runs": 2.5}, "runs: expected a whole number"),
        ({"workers": -1}, "workers: expected a whole number"),
        ({"sampling": "corner"}, "Did you mean 'corners'"),
        ({"metric": "economic_cost"}, "has no economic_cost"),
        ({"sweep": {"seed": []}}, "different values for seed"),
        ({"sweep": {"seed": [1, 1]}}, "different values for seed"),
        ({"sweep": {"seed": 1}}, "different values for seed"),
        ({"sweep": {"sead": [1]}}, "Did you mean 'seed'"),
        ({"sweep": {"plant.parameters.gian": [1]}}, "Did you mean 'gain'"),
        ({"sweep": {"controllers.half.estimator.filter": [0.5, 7]}}, "half.estimator.filter"),
        (
            {"sweep": {"controllers.half.period": [1, 1.5]}},
            r"overridden\): controllers.half.period",
        ),
        ({"sweep": dict.fromkeys("abc", (1,))}, "one key or two"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(options, words, tmp_path):
    with pytest.raises(sim.ScenarioError, match=words):
        compare(static(), out=tmp_path / "out", **options)
    assert not list(tmp_path.iterdir())
