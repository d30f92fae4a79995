"""The temporary folder that holds a view's layers. One that a killed run has left is deleted by the next."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from stat import S_ISDIR

from setupsim.core.paths import child, upwards
from setupsim.fs.user_folders import user_cache_folder
from setupsim.tools.rehearse.layers import SHARED_MEMORY, Arrangement
from setupsim.tools.rehearse.mounts import is_remote, mount_types, type_at
from setupsim.tools.rehearse.protocol import REAL

with suppress(ImportError):  # Windows has none
    import fcntl

_PREFIX = ".setupsim-tmp-view-"
_ROOM = 2**30  # bytes
_FICLONE = 0x40049409
_CANNOT_HOLD_OVERLAYS = "overlay", "ecryptfs", "aufs"


def folder_for_overlays() -> str | None:
    """Choose memory if it has room, and the extended attributes that tmpfs got in Linux 6.6. If not, choose a disk."""
    mounts = mount_types()

    def is_fit(folder: str) -> bool:
        kind = type_at(folder, mounts)
        return kind not in _CANNOT_HOLD_OVERLAYS and not is_remote(kind) and _takes_attributes(folder)

    return next(filter(is_fit, sorted(_candidates(), key=_lacks_room)), None)


def folder_for_copies(original: str) -> str | None:
    """Choose the disk of the `original` if possible, since only there can a copy share its blocks."""
    device = os.stat(next(filter(os.path.exists, upwards(original)))).st_dev
    mounts = mount_types()

    def drawbacks(folder: str) -> tuple[bool, ...]:
        return _lacks_room(folder), os.stat(folder).st_dev != device, type_at(folder, mounts) == "tmpfs"

    fit = (folder for folder in _candidates() if not os.statvfs(folder).f_flag & os.ST_NOEXEC)
    return min(fit, key=drawbacks, default=None)


def _candidates() -> list[str]:
    cache = user_cache_folder()
    named = SHARED_MEMORY, os.environ.get("TMPDIR"), "/tmp", "/var/tmp", os.environ.get("XDG_RUNTIME_DIR")
    folders = filter(None, [*named, cache and os.path.dirname(cache)])
    usable = (folder for folder in folders if os.path.isdir(folder) and os.access(folder, os.W_OK | os.X_OK))
    return list(dict.fromkeys(map(os.path.realpath, usable)))


def _lacks_room(folder: str) -> bool:
    return shutil.disk_usage(folder).free < _ROOM


def _takes_attributes(folder: str) -> bool:
    """Without them, an overlay cannot make again a folder that was deleted."""
    with suppress(OSError), tempfile.TemporaryFile(dir=folder) as probe:
        os.setxattr(probe.fileno(), "user.setupsim", b"")
        return True
    return False


@contextmanager
def workspace_in(parent: str) -> Iterator[str]:
    """Make a private folder, which is locked for as long as it is in use."""
    _remove_abandoned()
    while True:
        folder = tempfile.mkdtemp(prefix=_PREFIX, dir=parent)
        with suppress(FileNotFoundError):  # another run may remove it before it is locked
            handle = os.open(folder, os.O_RDONLY)
            with suppress(OSError):  # without locks, other runs remove nothing
                fcntl.flock(handle, fcntl.LOCK_EX)
            if os.path.isdir(folder):
                break
            os.close(handle)
    try:
        yield folder
    finally:
        _erase(folder)
        os.close(handle)


def _remove_abandoned() -> None:
    for parent in _candidates():
        with suppress(OSError):
            for name in os.listdir(parent):
                if name.startswith(_PREFIX):
                    _erase_if_abandoned(child(parent, name))


def _erase_if_abandoned(folder: str) -> None:
    with suppress(OSError):
        handle = os.open(folder, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
        try:
            if os.fstat(handle).st_uid == os.geteuid():
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
                _erase(folder)
        finally:
            os.close(handle)


def _erase(folder: str) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    # An overlay leaves folders that even their owner may not enter, and a layer may have read-only ones.
    for parent, names, _ in os.walk(folder):
        for path in (child(parent, name) for name in names):
            with suppress(OSError):
                if S_ISDIR(os.lstat(path).st_mode):
                    os.chmod(path, 0o700)
    shutil.rmtree(folder, ignore_errors=True)


def upper_folder(index: int) -> str:
    """Name, within a workspace, the folder that holds what is written in a layer."""
    return f"{index}/upper"


def fill(workspace: str, arrangement: Arrangement) -> None:
    """Make the layers, with what they hold at the start."""
    uppers = {layer.top: child(workspace, upper_folder(index)) for index, layer in enumerate(arrangement.layers)}

    def in_layer(path: str, *, start: str | None = None) -> str:
        top = next(filter(uppers.__contains__, upwards(start or path)))
        return uppers[top] + path.removeprefix(top)

    folders = {in_layer(path): mode for path, mode in arrangement.folders.items()}
    for folder in folders:
        os.makedirs(folder, exist_ok=True)
    for path in *uppers, *arrangement.read_only:
        if not uppers.keys().isdisjoint(upwards(parent := os.path.dirname(path))):
            _make_mount_point(path, in_layer(path, start=parent))
    for path in arrangement.linked:
        os.symlink(REAL + path, in_layer(path))
    for path, mode in arrangement.copies.items():
        with suppress(FileNotFoundError):  # it has gone since
            _copy(path, in_layer(path), mode)
    for folder in sorted(folders, reverse=True):
        os.chmod(folder, folders[folder])


def _make_mount_point(real: str, path: str) -> None:
    if os.path.isdir(real):
        os.makedirs(path, exist_ok=True)
    else:
        open(path, "xb").close()


def _copy(source: str, path: str, mode: int) -> None:
    """Share the blocks where the disk can. A hard link would not do, since a write to it changes the original."""
    status = os.lstat(source)
    if os.path.islink(source):
        os.symlink(os.readlink(source), path)
    else:
        with open(source, "rb") as original, open(path, "xb") as copy:
            try:
                fcntl.ioctl(copy, _FICLONE, original.fileno())
            except OSError:
                shutil.copyfileobj(original, copy)
        os.chmod(path, mode)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns), follow_symlinks=False)
