"""Where jobs run: in local processes, or on a Dask cluster."""

import itertools
import logging
import os
import queue
import signal
import threading
import time
import warnings
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import closing, contextmanager
from functools import partial
from importlib import import_module
from typing import Any

from ..scenario.errors import ScenarioError
from .job import Answer, Engine, Task

_RESTARTS = 2  # of the local workers, with no run finished in between
_CONNECT_SECONDS = 10
_WORKERLESS_SECONDS = 60
_JOBS_A_THREAD = 4


@contextmanager
def open_engine(workers: int | None, scheduler: str | None) -> Iterator[Engine]:
    """The cluster at `scheduler`, or else `workers` local processes: by default one a core."""
    if scheduler is None:
        from joblib import cpu_count  # type: ignore[import-untyped]

        yield partial(_run_locally, workers or cpu_count())
    else:
        client = _connect(scheduler)
        try:
            yield partial(_run_on_cluster, client, workers)
        finally:
            _disconnect(client)


def _work(job: Task) -> Answer:
    # Imported late, so that a new worker is set up before it spends seconds on libraries.
    answer: Answer = import_module(job.worker).carry_out(job)
    return answer


def _run_locally(workers: int, jobs: Iterable[Task]) -> Generator[Answer, None, None]:
    """If a process dies, new ones take over the jobs that were out."""
    waiting, out, restarts = iter(jobs), dict[str, Task](), 0

    def hand_out(again: list[Task]) -> Iterator[Task]:
        for job in itertools.chain(again, waiting):
            out[job.key] = job
            yield job

    while True:
        try:
            with closing(_pool(workers, hand_out(list(out.values())))) as answers:
                for answer in answers:
                    out.pop(answer.key, None)
                    restarts = 0
                    yield answer
            return
        except BrokenExecutor:
            if (restarts := restarts + 1) > _RESTARTS:
                raise ChildProcessError(
                    "the worker processes keep dying. If memory is short, use fewer workers"
                ) from None


def _pool(workers: int, jobs: Iterator[Task]) -> Any:
    """joblib's processes never import the caller's script, so that needs no main guard."""
    from joblib import Parallel, delayed, parallel_config

    with parallel_config(
        "loky", inner_max_num_threads=1, initializer=_serve, initargs=(os.getpid(),)
    ):
        pool = Parallel(workers, return_as="generator_unordered", batch_size=1, max_nbytes=None)
    answers = pool(delayed(_work)(job) for job in jobs)
    try:
        for answer in answers:  # noqa: UP028 - `yield from` would close it outside the filter
            yield answer
    finally:
        with warnings.catch_warnings(action="ignore"):  # it tells of the jobs that it cancels
            answers.close()


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # elsewhere an idle worker times out
        threading.Thread(target=watch, daemon=True).start()


def _connect(address: str) -> Any:
    # Left to fill in a missing host, Dask would guess one.
    if not isinstance(address, str) or not address.rpartition("://")[2].rpartition(":")[0].strip():
        raise ScenarioError(
            f"scheduler: expected an address such as tcp://127.0.0.1:8786, but got {address!r:.60}."
        )
    try:
        from distributed import Client
    except ImportError:
        raise ScenarioError(
            "a scheduler needs Dask. Install it with: pip install 'mpcsim[cluster]'"
        ) from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise ScenarioError(
            f"scheduler: no Dask scheduler answers at '{address}' ({error}). Start one, and give "
            "its address, such as tcp://127.0.0.1:8786."
        ) from None


def _disconnect(client: Any) -> None:
    """Quietly: Dask logs a traceback if it is closed while it looks for a lost scheduler."""
    logger = logging.getLogger("distributed.client")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        client.close()
    finally:
        logger.disabled = was_disabled


def _run_on_cluster(
    client: Any, most: int | None, jobs: Iterable[Task]
) -> Generator[Answer, None, None]:
    """Only a few jobs are out at a time. Dask runs those of a lost worker again by itself."""
    from distributed import KilledWorker

    waiting, out, arrivals = iter(jobs), set[Any](), queue.SimpleQueue[Any]()
    try:
        while True:
            threads = _wait_for_threads(client)
            room = (most or _JOBS_A_THREAD * threads) - len(out)
            if more := list(itertools.islice(waiting, max(room, 0))):
                for future in client.map(_work, more, pure=False):
                    future.add_done_callback(arrivals.put)
                    out.add(future)
            if not out:
                return
            done = _take_all(arrivals)
            out.difference_update(done)
            yield from client.gather(done)
    except (KilledWorker, CancelledError, OSError) as error:
        raise ConnectionError(f"the cluster failed: {str(error).rstrip('.')}") from None
    except (ImportError, RuntimeError) as error:
        raise ConnectionError(
            f"the cluster could not run a job ({str(error).splitlines()[0]}). The scheduler and "
            "every worker need this version of mpcsim"
        ) from error


def _wait_for_threads(client: Any) -> int:
    deadline = time.monotonic() + _WORKERLESS_SECONDS
    while True:
        if client.status != "running":
            raise ConnectionError("the scheduler is gone")
        if threads := sum(client.nthreads().values()):
            return int(threads)
        if time.monotonic() > deadline:
            raise ConnectionError(f"it has had no worker for {_WORKERLESS_SECONDS} s")
        time.sleep(0.2)


def _take_all(arrivals: queue.SimpleQueue[Any]) -> list[Any]:
    """What has arrived, after a second at most."""
    try:
        return [arrivals.get(timeout=1), *(arrivals.get() for _ in range(arrivals.qsize()))]
    except queue.Empty:
        return []
