"""Sharing an installation's lock among the tasks of one doit run."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from setupsim.core.options import Options
from setupsim.targets.target import target_of

_IDLE_SECONDS = 2


class SharedLock:
    """A set-up keeps the lock and its Racket processes between its tasks.

    It releases them when another set-up of the same target has a task to run, or after it has been idle for a while:
    the user's own task may be a setupsim command that waits for the lock.
    """

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._release: Callable[[], None] | None = None
        self._timer: threading.Timer | None = None
        self.sources: object = None  # of the set-up that began last
        if hasattr(os, "register_at_fork"):
            # A process that doit forked in the middle of a task would hold the pipes of a Racket that is starting.
            unlock = self._lock.release
            os.register_at_fork(before=self._lock.acquire, after_in_parent=unlock, after_in_child=unlock)

    @contextmanager
    def taken(self, release: Callable[[], None]) -> Iterator[None]:
        """Hold the lock for the body. `release` is called some time afterwards."""
        with self._lock:
            if self._timer:
                self._timer.cancel()
            if self._release and self._release != release:
                self._release()
            self._release = release
            try:
                yield
            finally:
                self._timer = threading.Timer(_IDLE_SECONDS, self._expire)
                self._timer.daemon = True
                self._timer.start()

    def end(self) -> None:
        """Release the lock, unless a task is running. That task will release it, and Ctrl-C must not wait."""
        if self._lock.acquire(blocking=False):
            try:
                release, self._release = self._release, None
                if release:
                    release()
            finally:
                self._lock.release()

    def _expire(self) -> None:
        with self._lock:
            if self._timer is threading.current_thread():  # or else a task has run since
                self.end()


_LOCKS: dict[str | None, SharedLock] = {}


def shared_lock_for(options: Options) -> SharedLock:
    """Each sandbox or stage has its own lock. Installations share one, since two executables may name the same."""
    folder = target_of(options).folder
    return _LOCKS.setdefault(folder and os.path.realpath(folder), SharedLock())
