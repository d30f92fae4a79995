"""The record of everything that a plan read from the disk, and the check for changes to it."""

import errno
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from stat import S_ISDIR
from typing import NamedTuple

from setupsim.core import limits
from setupsim.core.paths import long_form, upwards
from setupsim.fs.background import background_map
from setupsim.fs.name_case import listed_name

FILE = "file"
FOLDER = "folder"
LINK = "link"
OTHER = "other"
SECOND = 10**9
ANY_LISTING = "\0"  # a result that has read this is invalidated by a change to any listing
_CLOCK_TICK = SECOND // 50
_MANY_PATHS = 4000  # enough to repay the start of a second process
_OWN_PERCENT = 42  # of the files, which the first process then checks along with the directories


class Signature(NamedTuple):
    """What shows that a file has changed, without reading it."""

    mode: int
    size: int
    modified_ns: int
    changed_ns: int  # which no program can set back
    inode: int


# The fields of a Signature. A run with nothing to do loads and compares thousands, and plain tuples are much faster.
RawSignature = tuple[int, int, int, int, int]
# A directory's times say nothing that its listing does not.
DIRECTORY: RawSignature = (0o040755, 0, 0, 0, 0)
# Says whether a path is known to still have a signature, more cheaply than a stat.
UnchangedCheck = Callable[[str, RawSignature | None], bool]


if sys.platform == "win32":
    from stat import IO_REPARSE_TAG_MOUNT_POINT

    from setupsim.fs.windows_times import changed_ns

    def _raw_signature(path: str) -> RawSignature:
        status = os.stat(long_form(path))
        return status.st_mode, status.st_size, status.st_mtime_ns, changed_ns(long_form(path)), status.st_ino

    def _is_junction(status: Callable[..., os.stat_result]) -> bool:
        return status(follow_symlinks=False).st_reparse_tag == IO_REPARSE_TAG_MOUNT_POINT

else:

    def _raw_signature(path: str) -> RawSignature:
        status = os.stat(path)
        return status.st_mode, status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino

    def _is_junction(status: Callable[..., os.stat_result]) -> bool:
        return False


def full_signature(path: str) -> RawSignature | None:
    """Take the signature of a file, or of a directory with its times."""
    try:
        return _raw_signature(path)
    except (OSError, ValueError):
        return None


def signature(path: str) -> RawSignature | None:
    try:
        mode, _, _, _, _ = found = _raw_signature(path)
    except (OSError, ValueError):
        return None
    return DIRECTORY if S_ISDIR(mode) else found


def is_link(path: str) -> bool:
    """Say whether `path` is a symbolic link, or one of Windows' junctions."""
    return os.path.islink(path) or (os.path.lexists(path) and _is_junction(partial(os.stat, path)))


def is_old(known: RawSignature, now: int) -> bool:
    """Say whether a signature is old enough to trust. Within one clock tick, a file can change unnoticed."""
    _, _, _, changed, _ = known
    tick = _CLOCK_TICK if changed % SECOND else 2 * SECOND
    return changed + tick < now


def listing(path: str) -> dict[str, str]:
    """List names in order, each with its kind. Links are not followed."""
    if path.count(os.sep) > limits.FOLDER_DEPTH and os.path.isdir(path):
        raise OSError(errno.ELOOP, f"Folders are nested deeper than the limit of {limits.FOLDER_DEPTH}", path)
    try:
        with os.scandir(long_form(path)) as entries:
            return dict(sorted((entry.name, _kind(entry)) for entry in entries))
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return {}
    except OSError as error:
        if error.errno != errno.EINVAL:  # which is how Windows says that nothing can have this name
            raise
        return {}


def link_target(path: str) -> str | None:
    try:
        return os.readlink(long_form(path))
    except (OSError, ValueError):
        return None


def is_writable(directory: str) -> bool:
    """Say whether a directory can be written in, or else be made."""
    return os.access(next(filter(os.path.exists, upwards(directory)), directory), os.W_OK | os.X_OK)


def _kind(entry: "os.DirEntry[str]") -> str:
    if entry.is_symlink():
        return LINK
    if entry.is_file():
        return FILE
    if entry.is_dir():
        return LINK if _is_junction(entry.stat) else FOLDER
    return OTHER


class Observations(NamedTuple):
    """All that has been seen of the disk, by path."""

    signatures: dict[str, RawSignature | None]
    # Each with the directory's own signature, if that was old enough to trust.
    listings: dict[str, tuple[RawSignature | None, dict[str, str]]]
    links: dict[str, str | None]
    writable: dict[str, bool]
    spellings: dict[str, str]  # listed names, only of paths that another spelling leads to
    with_temporaries: set[str]  # the listed directories that have held temporary files
    unsettled: set[str]  # a change to these may not show in their signatures

    @classmethod
    def none(cls) -> "Observations":
        return cls({}, {}, {}, {}, {}, set(), set())

    def changed(self, is_unchanged: UnchangedCheck | None = None) -> Iterator[str]:
        """Yield the path of each outdated observation, as soon as it is found."""
        # The paths that were read last are the likeliest to have changed again.
        paths = list(reversed(self.signatures))
        middle = len(paths) * _OWN_PERCENT // 100 if len(paths) > _MANY_PATHS else len(paths)
        among_the_rest = self._changed_files(paths[middle:], is_unchanged)
        with background_map(list, [among_the_rest] if middle < len(paths) else []) as found:
            yield from self._changed_files(paths[:middle], is_unchanged)
            yield from self._changed_apart_from_files(is_unchanged)
            yield from next(found, among_the_rest)  # without a second process, they are checked here

    def _changed_files(self, paths: list[str], is_unchanged: UnchangedCheck | None) -> Iterator[str]:
        for path in paths:
            known = self.signatures[path]
            if not (is_unchanged and is_unchanged(path, known)) and known != signature(path):
                yield path

    def _changed_apart_from_files(self, is_unchanged: UnchangedCheck | None) -> Iterator[str]:
        yield from self.changed_among(
            path
            for path, (known, _) in list(self.listings.items())
            if not (is_unchanged and known and is_unchanged(path, known))
        )
        yield from (path for path, known in self.links.items() if known != link_target(path))
        yield from (path for path, known in self.writable.items() if known != is_writable(path))
        yield from (path for path, known in self.spellings.items() if known != listed_name(path))

    def changed_among(self, paths: Iterable[str]) -> Iterator[str]:
        """Check only some paths. Of a directory that was written to, the entries are checked too."""
        now = time.time_ns()
        for path in paths:
            if path in self.listings:
                yield from self._changed_in_directory(path, now)
            elif self.has_other_signature(path):
                yield path

    def has_other_signature(self, path: str) -> bool:
        return path in self.signatures and self.signatures[path] != signature(path)

    def forget(self, paths: Iterable[str]) -> set[str]:
        """Drop the observations of some paths, and those that were too new to trust. Return all their paths."""
        changed = {*paths, *self.unsettled}
        if any(path in self.listings for path in changed):
            changed.add(ANY_LISTING)
        for path in changed:
            for table in self.signatures, self.listings, self.links, self.writable, self.spellings:
                table.pop(path, None)
        self.unsettled.clear()
        return changed

    def _changed_in_directory(self, path: str, now: int) -> list[str]:
        known, names = self.listings[path]
        current = full_signature(path)
        if known and known == current:
            return []
        try:
            found = listing(path)
        except OSError:
            return [path]
        entries = (os.path.join(path, name) for name in names | found)
        changed = list(filter(self.has_other_signature, (path, *entries)))
        if found != names:
            changed.append(path)
        elif current and is_old(current, now):
            self.listings[path] = current, names
        return changed
