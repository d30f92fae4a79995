"""Arithmetic on absolute, normalized paths. They are strings because a run handles tens of thousands."""

import os
import re
from collections.abc import Iterable

TEMPORARY_PREFIX = ".setupsim-tmp-"
# What Windows libraries are renamed to, so that one in use is out of the way even if it cannot be deleted.
LOCKED_PREFIX = "raco-setup-delete-"
# Any of these files shows that a directory is a manual that setup put there.
MANUAL_MARKS = "in.sxref", "out0.sxref", "synced.rktd", "unsynced.rktd"


def child(directory: str, name: str) -> str:
    return directory.rstrip(os.sep) + os.sep + name


def resolve(base: str, *parts: str) -> str:
    return os.path.normpath(os.path.join(base, *parts))


def is_within(path: str, directory: str) -> bool:
    if os.name == "nt":
        path = os.path.normcase(path)
        directory = os.path.normcase(directory)
    return path == directory or path.startswith(child(directory, ""))


def is_within_any(path: str, directories: Iterable[str]) -> bool:
    return any(is_within(path, directory) for directory in directories)


def relative_if_possible(path: str, start: str) -> str:
    """Make a path relative, unless it is on another of Windows' drives."""
    try:
        return os.path.relpath(path, start)
    except ValueError:
        return path


def reroot(path: str, root: str) -> str:
    """Say where `path` is when the whole file system is put below `root`, as Racket's `reroot-path` does."""
    drive, rest = os.path.splitdrive(path)
    return resolve(root, drive.replace(":", "").lstrip(os.sep), rest.lstrip(os.sep))


def unstaged(path: str, stage: str | None) -> str:
    """Say where a staged file will be once the stage is installed."""
    return os.path.abspath(path[len(stage) :] or os.sep) if stage and is_within(path, stage) else path


def is_plain_name(name: str, *, windows: bool = False) -> bool:
    """Say whether `name` is a single path element, on this machine and on the target."""
    forbidden = '/\0\\:*?"<>|' if windows or os.name == "nt" else "/\0"
    return name not in ("", ".", "..") and not any(char in name for char in forbidden)


def is_compiler_temporary(name: str) -> bool:
    """Recognize Racket's temporary files, which are named after a line of racket/file.rkt and the time."""
    return re.fullmatch(r"(.*file\.rkt-[0-9]+-[0-9]+_|rkttmp)[0-9]{13,}(-[0-9]+)?", name) is not None


def without_suffix(path: str) -> str:
    return os.path.splitext(path)[0]
