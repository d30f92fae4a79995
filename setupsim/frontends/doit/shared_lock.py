"""Who holds an installation's lock, among the tasks of one doit run."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from setupsim.core.options import Options
from setupsim.targets.target import target_of

_IDLE_SECONDS = 2


class SharedLock:
    """A set-up keeps the lock and its Rackets from one of its tasks to the next.

    It gives them up when another set-up of the same place has a task to run, and when it has had none for a while:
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
        """Have the place to oneself for the body. `release` is called at some time after it."""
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
        """Give the place up, unless a task is at work. That one will do so, and Ctrl-C must not wait for it."""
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
    """Sandboxes and stages have their own. All installations share one, since several commands may lead to one."""
    folder = target_of(options).folder
    return _LOCKS.setdefault(folder and os.path.realpath(folder), SharedLock())
