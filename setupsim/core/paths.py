"""Arithmetic on absolute, normalized paths. They are strings because a run handles tens of thousands."""

import os
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import count

PACKAGE_FOLDER = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))  # setupsim's own source
TEMPORARY_PREFIX = ".setupsim-tmp-"
# What Windows libraries are renamed to, so that one in use is out of the way even if it cannot be deleted.
LOCKED_PREFIX = "raco-setup-delete-"
# Between the name of a file that was moved out of the way and some digits of its hash.
STAGED_PACKAGE_RECORD = ".setupsim-package.json"
KEPT_INFIX = ".kept-"
MODULE_SUFFIXES = ".scrbl", ".rkt", ".ss", ".scm"
# Any of these files shows that a directory is a manual that setup put there.
MANUAL_MARKS = "in.sxref", "out0.sxref", "synced.rktd", "unsynced.rktd"


# Windows takes 260 characters, less a short file name for a directory. A temporary name needs some more room.
_LONG_PATH = 200
_VERBATIM = "\\\\?\\"


def child(directory: str, name: str) -> str:
    return directory.rstrip(os.sep) + os.sep + name


def resolve(base: str, *parts: str) -> str:
    return os.path.normpath(os.path.join(base, *parts))


def is_within(path: str, directory: str) -> bool:
    if os.name == "nt":
        path = path.lower()
        directory = directory.lower()
    return path == directory or path.startswith(child(directory, ""))


def is_within_any(path: str, directories: Iterable[str]) -> bool:
    return any(is_within(path, directory) for directory in directories)


def upwards(path: str) -> Iterator[str]:
    """Yield `path`, and then each directory above it."""
    yield path
    while (above := os.path.dirname(path)) != path:
        yield (path := above)


def folded(path: str) -> str:
    """Return what two paths share if they differ only in letter case and Unicode form."""
    return unicodedata.normalize("NFC", path).casefold()


def long_form(path: str, *, always: bool = False) -> str:
    """Spell a path so that Windows takes it however long it is. `always` is for a tree, whose depth is not known."""
    if os.name != "nt" or path.startswith(_VERBATIM) or (len(path) < _LONG_PATH and not always):
        return path
    path = os.path.abspath(path)
    return f"{_VERBATIM}UNC{path[1:]}" if path.startswith("\\\\") else _VERBATIM + path


def share_more_than_root(first: str, second: str) -> bool:
    """Say whether Racket would reach one path from the other by a relative one. On Windows, one drive is enough."""
    if os.name == "nt":
        return os.path.normcase(os.path.splitdrive(first)[0]) == os.path.normcase(os.path.splitdrive(second)[0])
    return first.lstrip("/").partition("/")[0] == second.lstrip("/").partition("/")[0]


def relative_if_possible(path: str, start: str) -> str:
    """Make a path relative, unless it is on another of Windows' drives."""
    try:
        return os.path.relpath(path, start)
    except ValueError:
        return path


def reroot(path: str, root: str) -> str:
    """Say where `path` is when the whole file system is put below `root`, as Racket's `reroot-path` does."""
    drive, rest = os.path.splitdrive(path)
    top = "UNC" + drive[1:] if drive.startswith("\\\\") else drive.removesuffix(":").lower()
    return resolve(root, top, rest.lstrip(os.sep))


def unstaged(path: str, stage: str | None) -> str:
    """Say where a staged file will be once the stage is installed."""
    if not stage or not is_within(path, stage):
        return path
    inner = path[len(stage) :] or os.sep
    if os.name != "nt":
        return inner
    top, _, rest = inner.lstrip(os.sep).partition(os.sep)
    return f"\\\\{rest}" if top == "UNC" else f"{top.upper()}:\\{rest}"


def is_plain_name(name: str, *, windows: bool = False) -> bool:
    """Say whether `name` is a single path element, on this machine and on the target."""
    forbidden = '/\0\\:*?"<>|' if windows or os.name == "nt" else "/\0"
    return name not in ("", ".", "..") and not any(char in name for char in forbidden)


def is_compiler_temporary(name: str) -> bool:
    """Recognize Racket's temporary files, which are named after a line of racket/file.rkt and the time."""
    return re.fullmatch(r"(.*file\.rkt-[0-9]+-[0-9]+_|rkttmp)[0-9]{13,}(-[0-9]+)?", name) is not None


def is_kept(path: str) -> bool:
    """Recognize a file that setupsim has moved out of the way, or one in such a folder."""
    return re.search(re.escape(KEPT_INFIX) + r"[0-9a-f]{8,}($|[/\\])", path) is not None


def free_name_for_keeping(path: str) -> str:
    return next(name for number in count(1) if not os.path.lexists(name := f"{path}{KEPT_INFIX}{number}"))


def is_lock(path: str) -> bool:
    """Recognize the empty file that Racket leaves beside a table that it has read."""
    return os.path.basename(path).startswith((".LOCK", "_LOCK"))


def without_suffix(path: str) -> str:
    return os.path.splitext(path)[0]


def current_directory() -> str | None:
    """Name the current directory, unless it has been deleted."""
    try:
        return os.getcwd()
    except FileNotFoundError:
        return None


def directory_as_entered() -> str | None:
    """Name the current directory as Racket does: by PWD, which may lead there through symbolic links."""
    named = os.environ.get("PWD", "")
    with suppress(OSError):
        if os.path.isabs(named) and named == os.path.normpath(named) and os.path.samefile(named, os.curdir):
            return named
    return current_directory()


def current_umask() -> int:
    mask = os.umask(0o077)
    os.umask(mask)
    return mask


def nearby(path: str) -> str:
    """Make a path relative, if it is below the current directory."""
    for here in directory_as_entered(), current_directory():
        if here and is_within(path, here) and os.path.dirname(here) != here:
            return os.path.relpath(path, here)
    return path


def is_device_or_kernel(path: str) -> bool:
    """Recognize what only looks like a stored file. Shared memory holds real ones."""
    return is_within_any(path, ("/dev", "/proc", "/sys")) and not is_within(path, "/dev/shm")
