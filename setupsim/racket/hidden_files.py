"""Protecting what a hidden copy has installed, while programs run in a checkout.

A program that calls Racket's setup library takes the checkout for the installed package. It then deletes or replaces
the hidden copy's files, which may be the only copies. So the overlay holds a backup for as long as the program runs.
"""

import filecmp
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from setupsim.core.paths import child
from setupsim.fs.observations import is_writable
from setupsim.racket.overlay_files import HIDDEN_FILES, Overlay
from setupsim.racket.saved_files import name_for_keeping
from setupsim.racket.stand_ins import content_of, names_in, target_of, write_if_changed

_BACKUPS = "backups"  # each has the two files below
_PATH = "path"
_COPY = "copy"


@contextmanager
def hidden_files_protected(overlay: Overlay) -> Iterator[None]:
    paths = map(os.fsdecode, overlay.files.get(HIDDEN_FILES, b"").split(b"\0"))
    at_risk = [path for path in paths if os.path.lexists(path) and is_writable(os.path.dirname(path))]
    backups = [_back_up(overlay.folder, path) for path in at_risk]
    try:
        yield
    finally:
        keep_lost_hidden_files(overlay.folder)
        for backup in backups:
            shutil.rmtree(backup, ignore_errors=True)


def _back_up(overlay: str, path: str) -> str:
    os.makedirs(child(overlay, _BACKUPS), exist_ok=True)
    backup = tempfile.mkdtemp(dir=child(overlay, _BACKUPS))
    if os.path.isdir(path) and not os.path.islink(path):
        shutil.copytree(path, child(backup, _COPY), symlinks=True, copy_function=_link_or_copy)
    else:
        _link_or_copy(path, child(backup, _COPY))
    write_if_changed(child(backup, _PATH), os.fsencode(path))  # last, so that the copy is whole
    return backup


def _link_or_copy(original: str, new: str) -> None:
    """Setup deletes a file before it writes another, so a hard link is enough."""
    try:
        os.link(original, new, follow_symlinks=False)
    except (OSError, NotImplementedError):
        if os.path.islink(original) or os.path.isfile(original):
            shutil.copy2(original, new, follow_symlinks=False)


def keep_lost_hidden_files(overlay: str) -> None:
    """Move each backup beside its original, if that is no longer whole. This includes those of a killed command."""
    for backup in (child(child(overlay, _BACKUPS), name) for name in names_in(child(overlay, _BACKUPS))):
        with suppress(FileNotFoundError):  # another command is making it, or has finished with it
            path, copy = os.fsdecode(content_of(child(backup, _PATH))), child(backup, _COPY)
            if os.path.lexists(copy) and not _is_still_there(copy, path):
                os.makedirs(os.path.dirname(path), exist_ok=True)
                shutil.move(copy, name_for_keeping(overlay, path))


def _is_still_there(copy: str, path: str) -> bool:
    if os.path.islink(copy):
        return target_of(copy) == target_of(path)
    if os.path.isdir(copy):
        return all(_is_still_there(child(copy, name), child(path, name)) for name in names_in(copy))
    if not os.path.exists(path):
        return False
    return os.path.samefile(copy, path) or filecmp.cmp(copy, path, shallow=False)
