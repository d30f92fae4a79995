"""Taking snapshots of trees. `core/snapshots.py` compares them.

`snapshot` reads the disk as it is now. `contents` is for the planner: it reads through a Disk, and gives what a copy
of the tree would hold.
"""

import errno
import hashlib
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from stat import S_IMODE, S_ISDIR, S_ISLNK, S_ISREG

from setupsim.core.effects import Member
from setupsim.core.paths import child, is_within, resolve
from setupsim.core.snapshots import Entry, Snapshot
from setupsim.fs.disk import Disk
from setupsim.fs.observations import FILE, FOLDER, LINK, OTHER, RawSignature

Digest = Callable[[str], str]


def file_digest(path: str) -> str:
    with open(path, "rb") as stream:
        return hashlib.file_digest(stream, "sha1").hexdigest()


def snapshot(
    roots: Iterable[str], *, skip: Callable[[str], bool] = lambda path: False, digest: Digest | None = file_digest
) -> Snapshot:
    """Record the files, folders and links at and below `roots`, by absolute path. No link is followed.

    With no `digest`, no file is read, and one counts as modified whenever it is written.
    """
    return {path: _entry(path, status, digest) for path, status in scan(roots, skip)}


def entry_at(path: str) -> Entry | None:
    """Take a snapshot of one path, without what is below it."""
    try:
        return _entry(path, os.lstat(path), file_digest)
    except OSError:
        return None


def scan(roots: Iterable[str], skip: Callable[[str], bool]) -> Iterator[tuple[str, os.stat_result]]:
    """Yield each path at and below `roots` with its status, parents first. What cannot be read is skipped."""
    pending = list(roots)
    while pending:
        path = pending.pop()
        with suppress(OSError):
            status = os.lstat(path)
            yield path, status
            if S_ISDIR(status.st_mode):
                below = (child(path, name) for name in os.listdir(path))
                pending += (each for each in below if not skip(each))


def signature_of(status: os.stat_result) -> RawSignature:
    return status.st_mode, status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino


def _entry(path: str, status: os.stat_result, digest: Digest | None) -> Entry:
    mode = S_IMODE(status.st_mode)
    if S_ISDIR(status.st_mode):
        return Entry(FOLDER, mode=mode)
    # The change time is left out, since a new hard link or an overlay's copy changes it too.
    signature = status.st_ino, status.st_size, status.st_mtime_ns
    with suppress(OSError):
        if S_ISLNK(status.st_mode):
            return Entry(LINK, os.readlink(path), None, signature)
        if not S_ISREG(status.st_mode):
            return Entry(OTHER, "", mode, signature)
        if digest:
            return Entry(FILE, digest(path), mode, signature)
    return Entry(FILE, f"unread {signature_of(status)}", mode, signature)


def walk(
    disk: Disk, root: str, *, keep_links: bool, skip: Callable[[str, bool], bool] = lambda path, is_dir: False
) -> Iterator[tuple[str, str]]:
    """Yield each path below `root`, parents first, with its kind.

    With `keep_links`, a relative link that stays inside `root` is a LINK. Any other link counts as what it leads to.
    """

    def below(directory: str, ancestors: frozenset[str]) -> Iterator[tuple[str, str]]:
        for name, kind in disk.entries(directory).items():
            path = child(directory, name)
            if skip(path, kind == FOLDER):
                continue
            target = disk.link_target(path)
            # On Windows, making a link needs a privilege.
            if keep_links and os.name != "nt" and target and _stays_inside(os.path.relpath(directory, root), target):
                yield path, LINK
            elif kind == FOLDER and disk.real(path) in ancestors:
                raise OSError(errno.ELOOP, "This link leads to a directory that contains it", path)
            else:
                yield path, kind
                if kind == FOLDER:
                    yield from below(path, ancestors | {disk.real(path)})

    return below(root, frozenset([disk.real(root)]))


def _stays_inside(directory: str, target: str) -> bool:
    return not os.path.isabs(target) and not is_within(resolve(directory, target), os.pardir)


def contents(disk: Disk, root: str, *, keep_links: bool = True) -> Snapshot:
    """Take a snapshot of what a copy of `root` would hold, by relative path and without modes."""
    if not disk.is_dir(root):
        return {"": Entry(FILE, disk.digest(root))} if disk.is_file(root) else {}
    found = {"": Entry(FOLDER)}
    for path, kind in walk(disk, root, keep_links=keep_links):
        target = disk.link_target(path) if kind == LINK else ""
        content = disk.digest(path) if kind == FILE else target
        found[path[len(root) + 1 :]] = Entry(kind, content or "")
    return found


def member_at(disk: Disk, path: str, relative: str, entry: Entry) -> Member:
    """Make part of a copy from what `contents` has found at `path`."""
    if entry.kind == FILE:
        return Member(relative, FILE, disk.locate(path), disk.mode(path), entry.content)
    return Member(relative, entry.kind, entry.content)
