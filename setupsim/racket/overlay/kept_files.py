"""Files that were kept because what a program did in an overlay could not be repeated in the real folders.

Any command may find one, so each is noted in the overlay until `exec` or `test` reports it.
"""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from stat import S_IMODE, S_ISDIR, S_IWUSR

from setupsim.core.diagnostics import Diagnostic, Place
from setupsim.core.paths import child, free_name_for_keeping, resolve
from setupsim.fs.trees import scan
from setupsim.model.environment import lasting_state_folder
from setupsim.racket.overlay.layout import KEPT_NOTES, REFUSED_NOTES, UNMOVED_NOTES
from setupsim.racket.overlay.stand_ins import read_bytes


def name_for_keeping(overlay: str, path: str) -> str:
    """Choose a free name beside `path`, and note it."""
    kept = free_name_for_keeping(path)
    _note(child(overlay, KEPT_NOTES), kept)
    return kept


def note_unmoved_folder(overlay: str, folder: str) -> None:
    _note(child(overlay, UNMOVED_NOTES), folder)


def keep_in_new_folder(overlay: str, folder: str, names: Iterable[str]) -> None:
    """Move files out of an overlay, which may be temporary, when no real folder can take them."""
    new_folder = tempfile.mkdtemp(prefix="setupsim-kept-", dir=lasting_state_folder())
    for name in names:
        kept = resolve(new_folder, name)
        move_tree(resolve(folder, name), kept)
        _note(child(overlay, REFUSED_NOTES), kept)


def take_warnings(overlay: str) -> Iterator[Diagnostic]:
    """Warn of what was kept since the last call."""
    for path in _take_notes(child(overlay, KEPT_NOTES)):
        message = "a command in this checkout has deleted, moved or replaced this, so it is kept under this name"
        yield Place(path).warning("kept-file", message, "delete it if you do not need it")
    for path in _take_notes(child(overlay, UNMOVED_NOTES)):
        message = "a command in this checkout has moved only a symbolic link to this folder, which is still here"
        yield Place(path).warning("kept-file", message)


def take_errors(overlay: str) -> Iterator[Diagnostic]:
    """Report the saves that have not reached a real folder since the last call."""
    for path in _take_notes(child(overlay, REFUSED_NOTES)):
        message = "a command in this checkout saved this in a read-only folder of Racket's, or beside one of them"
        yield Place(path).error("not-writable", f"{message}, so it is kept here")


def move_tree(old: str, new: str) -> None:
    """A folder cannot be moved while it is read-only."""
    folders = (
        (path, status.st_mode) for path, status in scan([old], skip=lambda path: False) if S_ISDIR(status.st_mode)
    )
    read_only = {path: S_IMODE(mode) for path, mode in folders if not mode & S_IWUSR}
    for path, mode in read_only.items():
        os.chmod(path, mode | S_IWUSR)
    os.makedirs(os.path.dirname(new), exist_ok=True)
    shutil.move(old, new)
    for path, mode in read_only.items():
        os.chmod(new + path[len(old) :], mode)


def _note(file: str, path: str) -> None:
    with open(file, "ab") as stream:
        stream.write(os.fsencode(path) + b"\0")


def _take_notes(file: str) -> list[str]:
    with suppress(FileNotFoundError):
        paths = read_bytes(file).split(b"\0")
        os.unlink(file)
        return [os.fsdecode(path) for path in dict.fromkeys(paths) if os.path.lexists(path)]
    return []
