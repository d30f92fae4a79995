"""Making two runs that write to one place take turns."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from setupsim.fs.cache import fingerprint
from setupsim.fs.user_folders import user_cache_folder

LOCK_NAME = ".setupsim-lock"
_SPARE_HANDLES = 200


class _Busy(Exception):
    """Another run holds the lock."""


class Locks:
    """The folders that one run holds: an installation, a sandbox or a stage, and those that bytecode goes into."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self._say = say
        self._held: dict[str, ExitStack] = {}  # by real path

    def try_to_take(self, folder: str) -> bool:
        return self._take(os.path.realpath(folder), None)

    def take(self, folders: Iterable[str]) -> bool:
        """Lock these too, and say whether that needed a wait. Locks are taken in sorted order, to avoid deadlock."""
        wanted = set(map(os.path.realpath, folders))
        _allow_handles(len(wanted) + len(self._held))
        if all(self._take(folder, None) for folder in sorted(wanted)):
            return False
        wanted |= self._held.keys()
        self.release()
        for folder in sorted(wanted):
            if not self._take(folder, None):
                self._take(folder, f"waiting for another setupsim run to finish with {folder}")
        return True

    def release(self, only: str | None = None) -> None:
        folders = self._held.keys() & {os.path.realpath(only)} if only else set(self._held)
        for folder in folders:
            self._held.pop(folder).close()

    def _take(self, folder: str, waiting_message: str | None) -> bool:
        if folder in self._held:
            return True
        if waiting_message:
            self._say(waiting_message)
        stack = ExitStack()
        try:
            if not stack.enter_context(_lock_in_place(folder, waits=bool(waiting_message))):
                stack.enter_context(_lock_file(folder, waits=bool(waiting_message)))
        except _Busy:
            return False
        self._held[folder] = stack
        return True


def _allow_handles(count: int) -> None:
    """Raise the limit on open files. Each lock is one, and macOS allows only 256 by default."""
    with suppress(ImportError, OSError, ValueError):
        import resource

        allowed, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= allowed < count + _SPARE_HANDLES:
            wanted = count + 2 * _SPARE_HANDLES
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted if most < 0 else min(wanted, most), most))


@contextmanager
def _lock_in_place(path: str, *, waits: bool) -> Iterator[bool]:
    """Lock the directory itself, which leaves no file behind. Windows and NFS have no such lock."""
    try:
        import fcntl

        handle = os.open(path, os.O_RDONLY)
    except (ImportError, OSError):
        yield False
        return
    owner = os.getpid()
    is_locked = False
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | (0 if waits else fcntl.LOCK_NB))
            is_locked = True
        except BlockingIOError:
            raise _Busy from None
        except OSError:
            pass
        yield is_locked
    finally:
        if is_locked and os.getpid() == owner:  # doit's forked workers share the handle, and may outlive the lock
            fcntl.flock(handle, fcntl.LOCK_UN)
        os.close(handle)


@contextmanager
def _lock_file(path: str, *, waits: bool) -> Iterator[None]:
    """Lock a file in the directory, where other users and hosts find it, or else one in the user's cache folder."""
    from filelock import FileLock, Timeout

    files = [os.path.join(path, LOCK_NAME)] if os.path.isdir(path) else []
    if folder := user_cache_folder():
        files.append(os.path.join(folder, fingerprint(os.path.normcase(path))[:16] + ".lock"))
    for file in files:
        lock = FileLock(file, mode=0o666, thread_local=False)
        try:
            os.makedirs(os.path.dirname(file), exist_ok=True)
            lock.acquire(timeout=-1 if waits else 0)
        except Timeout:
            raise _Busy from None
        except (OSError, NotImplementedError):
            continue
        try:
            yield
        finally:
            lock.release()
        return
    yield  # with nowhere to write, the run goes on unlocked
