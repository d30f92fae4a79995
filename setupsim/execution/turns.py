"""Making two runs on one installation take turns."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from setupsim.disk.cache import fingerprint
from setupsim.options import Options


@contextmanager
def turn(options: Options, waiting: Callable[[str], None]) -> Iterator[None]:
    directory = options.destdir or options.prefix
    subject = directory or options.racket
    if not subject:
        yield
        return
    if directory:
        os.makedirs(directory, exist_ok=True)
    message = f"waiting for another setupsim run to finish with {subject}"
    # A lock on the thing itself leaves no file behind, and holds between users and cache folders.
    handle = _lock_in_place(subject, lambda: waiting(message))
    if handle is not None:
        try:
            yield
        finally:
            os.close(handle)
        return

    from filelock import FileLock, Timeout
    from platformdirs import user_cache_dir

    folder = user_cache_dir("setupsim", appauthor=False, ensure_exists=True)
    lock = FileLock(os.path.join(folder, fingerprint(os.path.realpath(subject))[:16] + ".lock"), thread_local=False)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        waiting(message)
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


def _lock_in_place(path: str, waiting: Callable[[], None]) -> int | None:
    """None where that cannot be done, as on Windows and some network file systems."""
    if sys.platform == "win32":
        return None
    import fcntl

    handle = None
    try:
        handle = os.open(path, os.O_RDONLY)
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            waiting()
            fcntl.flock(handle, fcntl.LOCK_EX)
    except OSError:
        if handle is not None:
            os.close(handle)
        return None
    return handle
