"""Making two runs on one installation take turns."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from setupsim.engine.cache import fingerprint, user_folder


@contextmanager
def locked(directory: str, say: Callable[[str], None]) -> Iterator[None]:
    """Hold the lock on an installation's, a sandbox's or a stage's directory."""

    def announce_wait() -> None:
        say(f"waiting for another setupsim run to finish with {directory}")

    with _lock_in_place(directory, announce_wait) as is_locked:
        if is_locked:
            yield
            return
    with _lock_file(directory, announce_wait):
        yield


@contextmanager
def _lock_in_place(path: str, announce_wait: Callable[[], None]) -> Iterator[bool]:
    """Lock the directory itself, which leaves no file behind, and holds between users and by whatever path.

    Windows and some network file systems have no such lock.
    """
    try:
        import fcntl

        handle = os.open(path, os.O_RDONLY)
    except (ImportError, OSError):
        yield False
        return
    owner = os.getpid()
    is_locked = False
    try:
        with suppress(OSError):
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                announce_wait()
                fcntl.flock(handle, fcntl.LOCK_EX)
            is_locked = True
        yield is_locked
    finally:
        if is_locked and os.getpid() == owner:  # doit's forked workers share the handle, and may outlast the turn
            fcntl.flock(handle, fcntl.LOCK_UN)
        os.close(handle)


@contextmanager
def _lock_file(path: str, announce_wait: Callable[[], None]) -> Iterator[None]:
    """Lock a file in the user's cache folder. Where there is no such folder to write in, the run goes on unlocked."""
    from filelock import FileLock, Timeout

    folder = user_folder()
    name = fingerprint(os.path.normcase(os.path.realpath(path)))[:16] + ".lock"
    lock = FileLock(os.path.join(folder, name), thread_local=False) if folder else None
    with suppress(OSError, NotImplementedError):
        if folder and lock:
            os.makedirs(folder, exist_ok=True)
            try:
                lock.acquire(timeout=0)
            except Timeout:
                announce_wait()
                lock.acquire()
    try:
        yield
    finally:
        if lock:
            lock.release()
