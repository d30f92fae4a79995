"""Making two runs on one installation take turns."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from platformdirs import user_cache_dir

from setupsim.values.options import Options
from setupsim.world.disk.cache import fingerprint


@contextmanager
def installation_lock(options: Options, waiting: Callable[[str], None]) -> Iterator[None]:
    directory = options.destdir or options.prefix
    subject = directory or options.racket
    if not subject:
        yield
        return
    if directory:
        os.makedirs(directory, exist_ok=True)
    message = f"waiting for another setupsim run to finish with {subject}"
    with _lock_in_place(subject, lambda: waiting(message)) as locked:
        if locked:
            yield
            return

    from filelock import FileLock, Timeout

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


@contextmanager
def _lock_in_place(path: str, waiting: Callable[[], None]) -> Iterator[bool]:
    """A lock on the thing itself leaves no file behind, and holds between users and cache folders.

    Windows and some network file systems have no such lock.
    """
    try:
        import fcntl

        handle, owner = os.open(path, os.O_RDONLY), os.getpid()
    except (ImportError, OSError):
        yield False
        return
    locked = False
    try:
        with suppress(OSError):
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                waiting()
                fcntl.flock(handle, fcntl.LOCK_EX)
            locked = True
        yield locked
    finally:
        if locked and os.getpid() == owner:  # doit's forked workers share the handle, and may outlast the turn
            fcntl.flock(handle, fcntl.LOCK_UN)
        os.close(handle)
