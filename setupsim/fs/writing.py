"""The one way to write a file, and the one way to delete one.

A file or directory is built beside its target and renamed into place. A directory is renamed away before it is
emptied. So whenever a run stops, every file under a real name is whole, and the rest has a temporary name.
Nothing is deleted or overwritten until `deletion_gate.py` has allowed it.
"""

import errno
import hashlib
import os
import shutil
import stat
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress

from setupsim.core.boundary import Boundary
from setupsim.core.diagnostics import Diagnostic, Place
from setupsim.core.effects import UNKNOWN, KnownContents, MovedTo, Proof, Replaceable
from setupsim.core.paths import LOCKED_PREFIX, TEMPORARY_PREFIX, child, current_umask, long_form
from setupsim.fs.deletion_gate import decide_deletion, decide_overwrite, decide_replacement
from setupsim.fs.deletion_rules import DeletionDecision
from setupsim.fs.name_case import listed_name, real_paths
from setupsim.fs.observations import is_link

with suppress(ImportError):  # Windows has none
    import fcntl

# On Windows, a virus scanner or an indexer opens each new file for a moment, and it cannot be renamed meanwhile.
_RETRY_SECONDS = (0.01, 0.03, 0.1, 0.2, 0.4, 0.8) if os.name == "nt" else ()


class Files:
    """Writes and deletes, within a boundary."""

    def __init__(
        self,
        boundary: Boundary,
        warn: Callable[[Diagnostic], None] = lambda diagnostic: None,
        *,
        anywhere: bool = False,
    ) -> None:
        """With `anywhere`, any path may be changed unless the boundary explicitly closes it."""
        self._boundary = boundary
        self._warn = warn
        self._anywhere = anywhere
        self._real = real_paths()

    @classmethod
    def within(cls, directory: str, warn: Callable[[Diagnostic], None] = lambda diagnostic: None) -> "Files":
        return cls(Boundary.of({directory: True}, real_paths()), warn)

    def require_inside(self, path: str) -> None:
        """Raise OSError for a path outside the boundary. The plan has checked, but links may have changed since."""
        if not self._boundary.allows(path, self._real, anywhere=self._anywhere):
            raise PermissionError(errno.EPERM, "It is outside the directories being set up", path)

    def write(
        self,
        path: str,
        data: bytes,
        mode: int | None = None,
        *,
        replaces: KnownContents | Replaceable = Replaceable.OUTPUT,
        durable: bool = True,
    ) -> None:
        if mode is None:
            mode = stat.S_IMODE(os.stat(path).st_mode) if os.path.isfile(path) else 0o644
        self.put(path, lambda temporary: create_file(temporary, [data], mode, durable=durable), replaces=replaces)

    def put(
        self,
        path: str,
        build: Callable[[str], object],
        *,
        replaces: KnownContents | Replaceable = UNKNOWN,
        may_be_locked: bool = False,
    ) -> None:
        """Put in place the file or directory that `build` makes at the path which it is given.

        The existing content is destroyed only if `replaces` proves that to be safe.
        """
        self.require_inside(path)
        path = long_form(path)
        os.makedirs(os.path.dirname(path), exist_ok=True)
        temporary = _temporary(path, "new")
        try:
            _erase(temporary)
            build(temporary)
            decision = decide_overwrite(path, replaces, temporary)
            self._keep(decision, path)
            if decision.kept or decision.wanted:
                self._delete_all(decision.deleted, may_be_locked)
                self._merge(temporary, path, may_be_locked)
            else:
                self._replace(temporary, path, may_be_locked)
        except BaseException:
            with suppress(OSError):
                _erase(temporary)
            raise

    def _replace(self, new: str, path: str, may_be_locked: bool) -> None:
        is_respelled = listed_name(path) not in (None, os.path.basename(path))  # a rename may keep the old name
        if may_be_locked or is_respelled or _is_folder(path) or _is_folder(new):
            with self.replacing(path, may_be_locked=may_be_locked):
                _with_retries(os.replace, new, path)
        else:
            _with_retries(os.replace, new, path)

    def _merge(self, new: str, path: str, may_be_locked: bool) -> None:
        """Replace a folder file by file, so that the files that remain in it are never moved."""
        if not (_is_folder(new) and _is_folder(path)):
            self._replace(new, path, may_be_locked)
            return
        directory, name = os.path.split(path)
        if (listed := listed_name(path)) and listed != name:
            _with_retries(os.rename, child(directory, listed), path)
        for each in os.listdir(new):
            self._merge(child(new, each), child(path, each), may_be_locked)
        os.rmdir(new)

    def _keep(self, decision: DeletionDecision, top: str) -> None:
        for path, aside in decision.moved.items():
            os.makedirs(os.path.dirname(aside), exist_ok=True)
            _with_retries(shutil.move, path, aside)  # an overlay cannot rename a folder of its lower layer
        for warning in decision.warnings(top):
            self._warn(warning)

    def _delete_all(self, paths: list[str], may_be_locked: bool) -> None:
        for path in map(long_form, paths):
            is_aside = os.path.basename(path).startswith((TEMPORARY_PREFIX, LOCKED_PREFIX))
            if (may_be_locked or _is_folder(path)) and not is_aside:
                path = self._set_aside(path, may_be_locked)
            self._discard(path, may_be_locked)

    @contextmanager
    def replacing(self, path: str, *, may_be_locked: bool) -> Iterator[None]:
        """Move `path` aside while the `with` block recreates it. Restore it if the block fails and leaves nothing."""
        aside = self._set_aside(path, may_be_locked) if os.path.lexists(path) else None
        try:
            yield
        except BaseException:
            if aside and not os.path.lexists(path):
                _with_retries(os.replace, aside, path)
            raise
        if aside:
            self._discard(aside, may_be_locked)

    def make_way(self, path: str, proof: KnownContents | Replaceable) -> None:
        """Move aside what is at `path` unless it may be overwritten, since another program is going to do that."""
        if isinstance(proof, KnownContents):
            self._keep(decide_replacement(path, proof), path)

    def touch(self, path: str, modified: int) -> None:
        self.require_inside(path)
        os.utime(long_form(path), ns=(modified, modified))

    def delete(self, path: str, proof: Proof, *, may_be_locked: bool = False, clears: bool = False) -> None:
        """Delete what the proof allows. The rest remains, or with `clears` is moved aside."""
        if not os.path.lexists(long_form(path)):
            return
        self.require_inside(path)
        if isinstance(proof, MovedTo):
            make_durable(proof.path)
        decision = decide_deletion(path, proof, clears=clears)
        self._keep(decision, path)
        self._delete_all(decision.deleted, may_be_locked)

    def _set_aside(self, path: str, may_be_locked: bool) -> str:
        """Rename a file out of the way. Windows lets a library in use be renamed, but not replaced or deleted."""
        directory, name = os.path.split(path)
        aside = child(directory, LOCKED_PREFIX + name) if may_be_locked else _temporary(path, "old")
        while os.path.lexists(aside):
            try:
                _erase(aside)
            except OSError:
                if not may_be_locked:
                    raise
                aside += "~"  # an earlier version is still in use
        try:
            _with_retries(os.replace, path, aside)
        except OSError as error:
            if error.errno != errno.EXDEV:
                raise
            # An overlay, as in a view or a container, cannot rename a folder of its lower layer.
            shutil.copytree(path, aside, symlinks=True)
            _erase(path)
        return aside

    def _discard(self, path: str, may_be_locked: bool) -> None:
        try:
            if may_be_locked:  # by a running program, so retrying would not help
                _erase(path)
            else:
                _with_retries(_erase, path)
        except OSError as error:
            if not may_be_locked:
                raise
            message = f"cannot be deleted now ({error.strerror}); it may be in use"
            self._warn(Place(path).warning("locked-file", message, "a later whole run, or --tidy, deletes it"))


def new_file_mode() -> int:
    """Give the mode of a file that Racket creates."""
    return 0o666 & ~current_umask()


def create_file(path: str, chunks: Iterable[bytes], mode: int, *, durable: bool) -> None:
    path = long_form(path)
    with open(path, "xb") as stream:
        stream.writelines(chunks)
        if durable:
            stream.flush()
            _flush(stream.fileno())
    os.chmod(path, mode)


def _with_retries(operation: Callable[..., object], *paths: str) -> None:
    for seconds in _RETRY_SECONDS:
        with suppress(PermissionError):
            operation(*paths)
            return
        time.sleep(seconds)
    operation(*paths)


def _flush(handle: int) -> None:
    if sys.platform == "darwin":  # where fsync leaves the data in the drive's own cache
        with suppress(OSError):  # not every file system has it
            fcntl.fcntl(handle, fcntl.F_FULLFSYNC)
            return
    os.fsync(handle)


def make_durable(path: str) -> None:
    """Flush a file or tree, and its directory entry, so that it survives a power cut."""
    if os.name == "nt":
        return  # directories cannot be flushed there, and files were as they were written
    paths = [os.path.dirname(os.path.dirname(path)), os.path.dirname(path), path]
    paths += [os.path.join(folder, name) for folder, folders, files in os.walk(path) for name in folders + files]
    for each in paths:
        if each == path or not os.path.islink(each):
            handle = os.open(each, os.O_RDONLY)
            try:
                _flush(handle)
            except OSError as error:
                if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some file systems cannot flush a directory
                    raise
            finally:
                os.close(handle)


def _temporary(path: str, role: str) -> str:
    directory, name = os.path.split(path)
    return child(directory, f"{TEMPORARY_PREFIX}{role}-{hashlib.sha1(os.fsencode(name)).hexdigest()[:12]}")


def _is_folder(path: str) -> bool:
    return os.path.isdir(path) and not is_link(path)


def _erase(path: str) -> None:
    if _is_folder(path):
        path = long_form(path, always=True)
        for folder, folders, files in os.walk(path):
            folders[:] = [name for name in folders if not is_link(os.path.join(folder, name))]
            # What is read-only cannot be emptied on Unix, or deleted on Windows.
            for each in [folder, *(os.path.join(folder, name) for name in files if os.name == "nt")]:
                if not os.access(each, os.W_OK):
                    os.chmod(each, 0o700)
        shutil.rmtree(path)
    elif os.path.lexists(path):
        if os.name == "nt" and not os.access(path, os.W_OK):
            os.chmod(path, stat.S_IWRITE)
        os.unlink(path)
