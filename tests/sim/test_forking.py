"""Work on other cores gives what a serial run gives, and leaves no process behind."""

import logging
import os
import pickle
import select
import signal
import subprocess
import sys
import threading
import time
import warnings
from functools import partial

import pytest
from loops import qp, siso

from mpcsim import sim
from mpcsim.sim import forking
from mpcsim.sim.figures.plot import Deferred, Plot
from mpcsim.sim.figures.rendering import Rendering, render_all
from mpcsim.sim.standby import standing_by

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
HERE = os.getpid()
cores = forking.cores


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    """Whatever the machine, and whatever threads other tests have left."""
    monkeypatch.setattr(forking, "cores", lambda: 2)


def by_a_worker(job):
    """The result of a job that a worker has taken first."""
    taken, telling = os.pipe()

    def announced(tick):
        os.write(telling, b".")
        return job()

    with open(taken), open(telling, "w"), forking.started([announced], 1) as batch:
        assert select.select([taken], [], [], 60)[0]
        return batch.results()[0]


def test_results_come_in_order_and_every_step_is_told_once():
    def square(number, tick):
        tick()
        return number**2

    told = []
    with forking.started([partial(square, k) for k in range(3000)], 3) as batch:
        assert batch.results(told.append) == [k**2 for k in range(3000)]
    assert told == list(range(1, 3001))
    assert by_a_worker(os.getpid) != HERE


@pytest.mark.parametrize(
    "mishap",
    [lambda: os.kill(os.getpid(), signal.SIGKILL), lambda: 1 / 0, threading.Lock],
    ids=["killed", "raises", "does not pickle"],
)
def test_what_a_worker_does_not_deliver_is_done_here(mishap):
    assert by_a_worker(lambda: "here" if os.getpid() == HERE else mishap()) == "here"


def test_errors_and_warnings_reach_the_caller():
    with pytest.raises(ZeroDivisionError):
        by_a_worker(lambda: 1 / 0)
    with pytest.warns(UserWarning, match="mind") as seen:
        by_a_worker(lambda: warnings.warn("mind", stacklevel=1))
    assert len(seen) == 1


def test_a_refused_fork_costs_only_time(monkeypatch):
    def refuse():
        raise BlockingIOError

    monkeypatch.setattr(os, "fork", refuse)
    with forking.started([lambda _: os.getpid()] * 2, 2) as batch:
        assert batch.results() == [HERE, HERE]


def test_nothing_is_forked_beside_a_strange_thread(monkeypatch):
    monkeypatch.setattr(forking, "_MOST_CORES", 2)
    (thread := threading.Thread(target=(stop := threading.Event()).wait)).start()
    count = cores()
    stop.set()
    thread.join()
    assert count == 1


@pytest.mark.parametrize("blow", [signal.SIGINT, signal.SIGKILL], ids=["Ctrl-C", "kill"])
def test_no_worker_outlives_its_parent(blow):
    code = (
        "import os, signal, time; from mpcsim.sim import forking; forking.cores = lambda: 2\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "with forking.started([lambda _: (os.write(1, b'.'), time.sleep(100))], 1): time.sleep(100)"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as parent:
        assert parent.stdout.read(1) == b"."
        parent.send_signal(blow)
        started = time.monotonic()
        assert parent.stdout.read() == b""  # it closes once the worker has gone too
        assert time.monotonic() - started < 50


def state():
    return os.getpid(), os.environ.get("MPCSIM_READY")


def away(mishap):
    return "here" if os.getpid() == HERE else mishap()


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def log():
    logging.Logger("with no handler").warning("mind")


def test_workers_that_stand_by_get_ready_once_and_take_jobs_of_any_size():
    with standing_by(lambda: os.environ.update(MPCSIM_READY=str(os.getpid()))) as standby:
        large = standby.send(partial(bytes.upper, b"a" * 10**6))
        states = [result() for result in [standby.send(state) for _ in range(20)]]
        assert large() == b"A" * 10**6
        assert standby.send(lambda: state())() == (HERE, None)  # it does not pickle
    (first,) = {int(ready) for _, ready in states}
    assert HERE not in {first, *(pid for pid, _ in states)}
    for pid, _ in states:
        with pytest.raises(ProcessLookupError):
            os.kill(pid, 0)


@pytest.mark.parametrize("mishap", [die, log, partial(divmod, 1, 0)])
def test_what_those_that_stand_by_do_not_deliver_is_done_here(mishap):
    for get_ready, job in ((int, partial(away, mishap)), (mishap, partial(away, str))):
        with standing_by(get_ready) as standby:
            assert [result() for result in [standby.send(job) for _ in range(5)]] == ["here"] * 5


def test_the_review_is_that_of_one_core(monkeypatch):
    controllers = {"a": qp(5), "same": qp(5), "b": qp(8)}
    block = {"at": "inputs", "structure": "full", "weight": 0.2}
    scenario = sim.load(siso(duration=10, controllers=controllers) | {"uncertainty": {"u": block}})
    on_two = pickle.loads(pickle.dumps(sim.check(scenario))).to_dict()  # or no worker would deliver
    monkeypatch.setattr(forking, "cores", lambda: 1)
    assert on_two == sim.check(scenario).to_dict()
    assert on_two["controllers"]["same"]["topics"]["robustness"]["stability"]["upper"] > 0


def peak(height, figure):
    figure.subplots().plot([0, height, 1])


def test_images_are_those_of_one_core():
    def plots():
        return [
            Plot("p", "\U0010fffd", "", (2, 2), Deferred(peak, partial(int, k))) for k in range(3)
        ]

    render_all(forked := plots())
    with standing_by(int) as standby:
        (rendering := Rendering(standby)).add(sent := plots())
        rendering.finish()
    assert [plot.lacking for plot in forked + sent] == [{"\U0010fffd"}] * 6
    assert [plot.png for plot in forked + sent] == [plot.png for plot in plots()] * 2
