"""The same results from any engine, whatever is killed. Every socket is on loopback."""

import os
import signal
import socket
import subprocess
import sys
import time

import pytest
from studies import assert_same, compare, static, uncertain

from mpcsim import sim
from mpcsim.sim.report import saving
from mpcsim.sim.scenario import yaml_text
from mpcsim.sim.study import engines, worker
from mpcsim.sim.study.journal import JOURNAL, open_journal

RUNS = 40
posix_only = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")

# It has no main guard. After the tenth run it sends a signal to itself, or to one worker.
SCRIPT = """
import multiprocessing, os, sys
from mpcsim import sim
from mpcsim.sim.report import saving

saving.draw_study = lambda study, place: []

def strike(done, total):
    if done == 10:
        workers = [child.pid for child in multiprocessing.active_children()]
        print(*workers, flush=True)
        os.kill(workers[0] if sys.argv[1] == "worker" else os.getpid(), 9)

sim.compare("s.yaml", runs=40, workers=2, out="out", progress=strike)
"""


@pytest.fixture(scope="module")
def reference():
    return compare(uncertain(name="s"), RUNS)


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr(saving, "draw_study", lambda study, place: [])


def run_script(place, victim):
    (place / "s.yaml").write_text(yaml_text.render(uncertain(name="s")))
    (place / "script.py").write_text(SCRIPT)
    command = [sys.executable, "script.py", victim]
    return subprocess.run(command, cwd=place, capture_output=True, text=True, timeout=200)


def interrupt_at(count):
    def progress(done, total):
        if done == count:
            raise KeyboardInterrupt

    return progress


@posix_only
def test_a_script_without_a_main_guard_survives_a_lost_worker(reference, tmp_path):
    done = run_script(tmp_path, "worker")
    assert (done.returncode, len(done.stdout.split())) == (0, 2), done.stderr
    assert_same(sim.open_study(tmp_path / "out"), reference)


@posix_only
def test_a_killed_study_resumes_where_it_was(reference, tmp_path, monkeypatch, no_figures):
    # The workers hold the script's output open, so this returns only once they have gone too.
    assert run_script(tmp_path, "parent").returncode == -signal.SIGKILL
    jobs, carry_out = [], worker.carry_out
    monkeypatch.setattr(worker, "carry_out", lambda job: jobs.append(job) or carry_out(job))
    assert_same(compare(tmp_path / "s.yaml", out=tmp_path / "out", resume=True), reference)
    assert len(jobs) == RUNS + 1 - 10
    assert not list((tmp_path / "out").glob("unfinished*"))


@pytest.fixture(scope="module")
def searched():
    """A scenario of two real parameters and a block, its search, and the progress that was told."""
    scenario, told = uncertain(duration=12), []
    del scenario["uncertainty"]["lag"]
    whole = compare(scenario, 4, worst_case=True, progress=lambda *pair: told.append(pair))
    return scenario, whole, told


def test_progress_allows_for_the_whole_search_and_ends_full(searched):
    *_, told = searched
    done, total = told[told.index((5, 5)) + 1]
    assert done == 5
    assert total > 0.8 * told[-1][1]
    assert told[-1][0] == told[-1][1]


def test_a_search_resumes_after_ctrl_c(searched, tmp_path, no_figures):
    scenario, whole, _ = searched
    with pytest.raises(KeyboardInterrupt):
        compare(scenario, 4, worst_case=True, out=tmp_path, progress=interrupt_at(30))
    assert_same(compare(scenario, out=tmp_path, resume=True), whole)
    assert_same(compare(scenario, out=tmp_path, resume=True, progress=pytest.fail), whole)


@pytest.mark.parametrize("is_finished", [False, True])
def test_resume_refuses_another_study(is_finished, tmp_path, no_figures):
    if is_finished:
        compare(uncertain(), 4, out=tmp_path)
    else:
        with pytest.raises(KeyboardInterrupt):
            compare(uncertain(), 4, out=tmp_path, progress=interrupt_at(2))
        with pytest.raises(sim.ScenarioError, match="unfinished study, with 2 runs done"):
            compare(uncertain(), 4, out=tmp_path)
    with pytest.raises(sim.ScenarioError, match=r"has changed at time\.duration"):
        compare(uncertain(duration=41), 4, out=tmp_path, resume=True)
    with pytest.raises(sim.ScenarioError, match="begun with runs = 4"):
        compare(uncertain(), 5, out=tmp_path, resume=True)
    assert len(compare(uncertain(), 4, out=tmp_path, resume=True).runs) == 8


def test_a_folder_in_use_or_a_strange_journal_is_left_alone(tmp_path):
    with open_journal(tmp_path), pytest.raises(sim.ScenarioError, match="is running"):
        compare(uncertain(), 2, out=tmp_path, resume=True)
    (tmp_path / JOURNAL).write_text("my notes\n" * 100)
    with pytest.raises(sim.ScenarioError, match="damaged"):
        compare(uncertain(), 2, out=tmp_path)
    assert (tmp_path / JOURNAL).read_text() == "my notes\n" * 100


@pytest.fixture
def cluster(tmp_path_factory):
    """A scheduler, and two workers of two threads in a folder that has none of the user's files."""
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, scheduler_port=0, **loopback) as local:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", local.scheduler_address]
        command += ["--host=127.0.0.1", "--dashboard-address=127.0.0.1:0"]
        command += ["--no-dashboard", "--no-nanny", "--nthreads=2"]
        place = tmp_path_factory.mktemp("workers")
        processes = [subprocess.Popen(command, cwd=place) for _ in range(2)]
        try:
            deadline = time.monotonic() + 100
            while len(local.scheduler.workers) < 2 and time.monotonic() < deadline:
                time.sleep(0.1)
            assert [w.host for w in local.scheduler.workers.values()] == ["127.0.0.1"] * 2
            yield local, processes
        finally:
            for process in processes:
                process.kill()
                process.wait()


def test_a_cluster_gives_the_same_results_though_a_worker_is_killed(reference, cluster, tmp_path):
    local, processes = cluster
    scenario = uncertain(name="s")
    scenario["model"]["channels"]["y"]["u"]["lags"] = {"file": "lags.csv"}
    (tmp_path / "lags.csv").write_text("10\n")
    (tmp_path / "s.yaml").write_text(yaml_text.render(scenario))

    def strike(done, total):
        if done == 10:
            processes[0].kill()

    tuned = sim.tune(static(), controller="half", scheduler=local.scheduler_address)
    assert tuned.to_dict() == sim.tune(static(), controller="half", workers=1).to_dict()

    study = sim.compare(
        tmp_path / "s.yaml", RUNS, scheduler=local.scheduler_address, progress=strike
    )
    assert_same(study, reference)
    assert (processes[0].poll() is None, len(local.scheduler.workers)) == (False, 1)


def test_a_scheduler_that_does_not_answer_is_bad_input(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(engines, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(sim.ScenarioError, match="no Dask scheduler answers"):
            sim.compare(uncertain(), 2, scheduler=address, out=tmp_path / "out")
    assert not list(tmp_path.iterdir())
