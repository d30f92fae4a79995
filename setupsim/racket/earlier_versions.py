"""Keeping the earlier version of each of the user's files that a program changes through an overlay's stand-in.

A stand-in shows the real files by links. A program that copies such a link has no backup, though it may think so.
"""

import filecmp
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from stat import S_ISREG

from setupsim.core.paths import child, is_lock, reroot, resolve
from setupsim.fs.trees import scan
from setupsim.model.environment import lasting_state_folder
from setupsim.racket.overlay_files import ADDON, CONFIG, CONFIG_FILE, REAL_SUFFIX, USER, Overlay
from setupsim.racket.stand_ins import names_in

_FOLDER = "earlier-versions"
# These hold what Racket has downloaded, rendered or listed.
_IN_ADDON_FOLDER = "download-cache", "planet"
_IN_USER_FOLDER = "doc", "pkgs", "links.rktd", "share/info-cache.rktd"


@contextmanager
def earlier_versions_kept(overlay: Overlay) -> Iterator[None]:
    """Copy the user's files. Afterwards, delete the copies of those that are as they were."""
    files = [*_users_files(overlay), *_configuration_files(overlay)]
    if not files:
        yield
        return
    state = lasting_state_folder()
    parent = state and child(state, _FOLDER)
    if parent:
        os.makedirs(parent, exist_ok=True)
    folder = tempfile.mkdtemp(prefix="setupsim-", dir=parent)
    copies = {file: reroot(file, folder) for file in files}
    for file, copy in copies.items():
        os.makedirs(os.path.dirname(copy), exist_ok=True)
        with suppress(FileNotFoundError, PermissionError):
            shutil.copy2(file, copy)
    try:
        yield
    finally:
        for file, copy in copies.items():
            with suppress(OSError):
                if filecmp.cmp(file, copy, shallow=False):
                    os.unlink(copy)
        for below, _, _ in os.walk(folder, topdown=False):
            with suppress(OSError):  # it is not empty
                os.rmdir(below)


def _users_files(overlay: Overlay) -> list[str]:
    if USER + REAL_SUFFIX not in overlay.files:
        return []
    addon, user = (os.fsdecode(overlay.files[name + REAL_SUFFIX]) for name in (ADDON, USER))
    own = {*(child(addon, name) for name in _IN_ADDON_FOLDER), *(resolve(user, name) for name in _IN_USER_FOLDER)}
    own.update(filter(None, [lasting_state_folder()]))

    def is_skipped(path: str) -> bool:
        is_other_racket = os.path.dirname(path) == addon and path != user and os.path.isdir(child(path, "pkgs"))
        return path in own or is_other_racket or is_lock(path)

    return _files_below(addon, is_skipped)


def _configuration_files(overlay: Overlay) -> list[str]:
    folder = os.fsdecode(overlay.files[CONFIG + REAL_SUFFIX])
    files = _files_below(folder, lambda path: path == child(folder, CONFIG_FILE) or is_lock(path))
    return [file for file in files if os.access(file, os.W_OK)]


def _files_below(folder: str, is_skipped: Callable[[str], bool]) -> list[str]:
    paths = (child(folder, name) for name in names_in(folder))
    found = scan((path for path in paths if not is_skipped(path)), is_skipped)
    return [path for path, status in found if S_ISREG(status.st_mode)]
