"""Using a second processor for work that only reads. Threads cannot do that, since most of the work is Python's."""

import os
import pickle
import signal
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import BinaryIO, NoReturn, TypeVar

T = TypeVar("T")
Item = TypeVar("Item")
_PIPE_BYTES = 1 << 20  # so that the child need not wait for each result to be taken


@contextmanager
def background_map(function: Callable[[Item], T], items: Sequence[Item]) -> Iterator[Iterator[T]]:
    """Give the results of `function` for the items, in order, as a forked process computes them.

    They end early if that process fails, and there are none where forking is unsafe or of no use. So the caller must
    be able to do without them.
    """
    child = _start(function, items) if items and _may_fork() else None
    if not child:
        yield iter(())
        return
    process, pipe = child
    try:
        yield _results(pipe)
    finally:
        pipe.close()
        with suppress(OSError):
            os.kill(process, signal.SIGKILL)
            os.waitpid(process, 0)


def _may_fork() -> bool:
    """Another thread might hold a lock that the child would never get. Only Linux shows the threads of C libraries."""
    if sys.platform != "linux" or signal.getsignal(signal.SIGCHLD) != signal.SIG_DFL:
        return False
    with suppress(OSError):
        return len(os.sched_getaffinity(0)) > 1 and len(os.listdir("/proc/self/task")) == 1
    return False


def _start(function: Callable[[Item], T], items: Sequence[Item]) -> tuple[int, BinaryIO] | None:
    import fcntl

    reading_end, writing_end = os.pipe()
    with suppress(OSError):
        fcntl.fcntl(writing_end, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
    try:
        process = os.fork()
    except OSError:
        os.close(reading_end)
        os.close(writing_end)
        return None
    if not process:
        _send_and_exit(map(function, items), reading_end, writing_end)
    os.close(writing_end)
    return process, open(reading_end, "rb")


def _send_and_exit(results: Iterable[object], reading_end: int, writing_end: int) -> NoReturn:
    try:
        os.close(reading_end)  # so that a write fails once the parent is gone
        with open(writing_end, "wb") as pipe:
            for result in results:
                pickle.dump(result, pipe, pickle.HIGHEST_PROTOCOL)
                pipe.flush()
    finally:
        os._exit(0)


def _results(pipe: BinaryIO) -> Iterator[T]:
    with suppress(EOFError, pickle.UnpicklingError):
        while True:
            yield pickle.load(pipe)
