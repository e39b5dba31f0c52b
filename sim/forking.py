"""Jobs that forked processes do on other cores, while this process goes on.

A new process would take longer to start than most jobs do. Forking only ever saves time: whatever
a worker does not deliver, for whatever reason, this process does itself. So results and errors are
those of a serial run, which is all there is where forking is missing or unsafe.
"""

import ctypes
import logging
import mmap
import os
import pickle
import select
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import BinaryIO, Generic, NoReturn, TypeVar

T = TypeVar("T")
Tick = Callable[[], None]
Job = Callable[[Tick], T]
"""It changes nothing that is needed later, and calls its argument after each of its steps."""

DISPLAY_THREAD = "mpcsim display"
"""The name of the one thread that may run during a fork. Workers need none of its locks."""

_MOST_CORES = 8  # each worker comes to hold its own copy of much of the memory
_MOST_QUEUED, _INDEX_BYTES = 2048, 2  # so that the queue fits the smallest pipe
_POLL = 0.1  # seconds
_PR_SET_PDEATHSIG = 1


def cores() -> int:
    """How many processes can work at once, this one included."""
    # macOS's own libraries do not survive a fork, and nor does a lock that another thread holds.
    threads = [each for each in threading.enumerate() if each.name != DISPLAY_THREAD]
    if sys.platform != "linux" or len(threads) > 1:
        return 1
    return min(len(os.sched_getaffinity(0)), _MOST_CORES)


@contextmanager
def started(jobs: Sequence[Job[T]], workers: int, *, niceness: int = 0) -> Iterator["Batch[T]"]:
    """Set so many workers on the jobs, in their order. No worker outlives the block."""
    with ExitStack() as cleanup:
        batch = Batch(jobs, niceness)
        if workers > 0 and cores() > 1:
            with suppress(OSError):  # out of processes, memory or files
                batch.fork(workers, cleanup)
        yield batch


class Batch(Generic[T]):
    """Each process takes the next job from one queue, until it is empty."""

    def __init__(self, jobs: Sequence[Job[T]], niceness: int) -> None:
        self._jobs, self._niceness = jobs, niceness
        self._steps = memoryview(mmap.mmap(-1, 8 * len(jobs) + 8)).cast("q")  # workers share it
        self._queue: BinaryIO | None = None
        self._workers: list[tuple[BinaryIO, BinaryIO]] = []
        """For each: a pipe that closes when it ends, and the file with its results."""

    def fork(self, workers: int, cleanup: ExitStack) -> None:
        """Start the workers. `cleanup` ends them."""
        self._queue, filling = pipe(cleanup)
        with filling:
            queued = range(min(len(self._jobs), _MOST_QUEUED))
            filling.write(b"".join(index.to_bytes(_INDEX_BYTES) for index in queued))
        parent = os.getpid()
        for _ in range(workers):
            ending, alive = pipe(cleanup)
            results = memory_file(cleanup)
            # Python warns of any other thread, and `cores` has looked at them.
            with alive, _ctrl_c_held():
                with warnings.catch_warnings(action="ignore"):
                    pid = os.fork()
                if pid == 0:
                    self._work(parent, results)
                cleanup.callback(_end, pid)
            self._workers.append((ending, results))

    def results(self, progress: Callable[[int], None] = lambda _: None) -> list[T]:
        """Help with the jobs that are left, and wait for the rest.

        `progress` is told 1, 2, 3 and so on, for the steps that any process has taken.
        """
        told = 0

        def report() -> None:
            nonlocal told
            while told < sum(self._steps):
                progress(told := told + 1)

        done: dict[int, T] = {}
        for index in self._taken():
            done[index] = self._do(index, report)
        for ending, file in self._workers:
            while not _has_closed(ending):
                report()
            done |= _delivered(file)
        report()
        return [done[k] if k in done else self._do(k, report) for k in range(len(self._jobs))]

    def wait(self) -> None:
        """Until the workers have ended, without helping them."""
        for ending, _ in self._workers:
            ending.read()

    def _taken(self) -> Iterator[int]:
        while self._queue is not None and (index := self._queue.read(_INDEX_BYTES)):
            yield int.from_bytes(index)

    def _do(self, index: int, report: Tick) -> T:
        def tick() -> None:
            self._steps[index] += 1
            report()

        self._steps[index] = 0
        return self._jobs[index](tick)

    def _work(self, parent: int, results: BinaryIO) -> NoReturn:
        """A worker's whole life. Ctrl-C stays held, since the parent answers it."""
        try:
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
            os.nice(self._niceness)
            # A job with something to say is left to the parent, so that it is said once.
            warnings.showwarning = lambda *_, **__: os._exit(1)
            if logging.lastResort is not None:
                logging.lastResort.addFilter(lambda _: os._exit(1))
            with open(os.devnull, "w", encoding="utf-8") as sys.stdout:
                sys.stderr = sys.stdout
                for index in self._taken() if os.getppid() == parent else ():
                    results.write(pickle.dumps({index: self._do(index, lambda: None)}))
                    results.flush()
        finally:
            os._exit(0)


def memory_file(cleanup: ExitStack) -> BinaryIO:
    """A file without a name, which processes can share."""
    return cleanup.enter_context(os.fdopen(os.memfd_create("mpcsim"), "r+b"))


def pipe(cleanup: ExitStack) -> tuple[BinaryIO, BinaryIO]:
    """Its reading and its writing end."""
    reading, writing = os.pipe()
    return (
        cleanup.enter_context(os.fdopen(reading, "rb", buffering=0)),
        cleanup.enter_context(os.fdopen(writing, "wb", buffering=0)),
    )


def _has_closed(ending: BinaryIO) -> bool:
    """Waits a moment for it."""
    watch = select.poll()
    watch.register(ending)
    return bool(watch.poll(1000 * _POLL))


def _delivered(file: BinaryIO) -> dict[int, T]:
    """All results up to the end of the file, or to one that is cut short or cannot be read."""
    results: dict[int, T] = {}
    file.seek(0)
    with suppress(Exception):
        while True:
            results |= pickle.load(file)
    return results


@contextmanager
def _ctrl_c_held() -> Iterator[None]:
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _end(pid: int) -> None:
    with suppress(ChildProcessError, ProcessLookupError):  # a program may reap its own children
        if os.waitpid(pid, os.WNOHANG) == (0, 0):
            os.kill(pid, signal.SIGKILL)
            os.waitpid(pid, 0)
