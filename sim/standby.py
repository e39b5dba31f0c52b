"""Workers that are forked early, get ready on an idle core, and are sent their jobs later.

As in `forking`, they only save time: what they do not deliver, this process does itself.
"""

import pickle
import socket
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import BinaryIO, TypeVar

from . import forking

T = TypeVar("T")


@contextmanager
def standing_by(get_ready: Callable[[], object]) -> Iterator["Standby | None"]:
    """One worker gets ready, and then becomes one for each core. With one core there is none."""
    if (cores := forking.cores()) == 1:
        yield None
        return
    ours, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)

    def serve_on_all_cores(_: forking.Tick) -> None:
        get_ready()
        with forking.started([partial(_serve, theirs)] * cores, cores - 1) as servers:
            servers.results()

    with ours, theirs, forking.started([serve_on_all_cores], 1) as first, ExitStack() as files:
        theirs.close()  # so that jobs are refused once no worker is left
        yield Standby(ours, files)
        ours.shutdown(socket.SHUT_WR)
        first.wait()


class Standby:
    """A job travels in a file, with a pipe that closes when it is done or its worker has gone."""

    def __init__(self, queue: socket.socket, files: ExitStack) -> None:
        self._queue, self._files = queue, files

    def send(self, job: Callable[[], T]) -> Callable[[], T]:
        """Start a job that can be pickled. Return what waits for its result."""
        try:
            ending, file, start = self._post(job)
        except Exception:  # if the fault is the job's, it shows again when it is done here
            return job

        def result() -> T:
            with ending, file, suppress(Exception):
                ending.read()
                file.seek(start)
                delivered: T = pickle.load(file)
                return delivered
            return job()

        return result

    def _post(self, job: Callable[[], object]) -> tuple[BinaryIO, BinaryIO, int]:
        """The result will follow the job in the file, from the place that is returned."""
        ending, alive = forking.pipe(self._files)
        with alive:
            file = forking.memory_file(self._files)
            with open(file.fileno(), "wb", closefd=False) as filling:
                size = filling.write(pickle.dumps(job))
            socket.send_fds(self._queue, [b"job"], [file.fileno(), alive.fileno()])
        return ending, file, size


def _serve(queue: socket.socket, _: forking.Tick) -> None:
    while descriptors := socket.recv_fds(queue, 8, 2)[1]:
        with open(descriptors[1], "wb"), open(descriptors[0], "r+b") as file:
            file.seek(0)
            file.write(pickle.dumps(pickle.loads(file.read())()))
