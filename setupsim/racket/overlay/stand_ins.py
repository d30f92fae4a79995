"""An overlay's stand-ins for Racket's configuration folder, its add-on folder, and the user's folder within that.

A user's links come before those of any layer, so only another such folder can hide one. A stand-in has its own tables,
and a symbolic link to everything else. `saved_files.py` moves what a program saves in it to the real folder.
"""

import json
import os
import secrets
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from setupsim.core.paths import TEMPORARY_PREFIX, child, is_lock
from setupsim.fs.locks import Locks
from setupsim.racket.overlay.layout import (
    ADDON,
    AS_WRITTEN_SUFFIX,
    BYTECODE_CONFIG,
    CONFIG,
    CONFIG_FILE,
    LINKED_SUFFIX,
    LINKS,
    PACKAGES,
    REAL_SUFFIX,
    SECOND_NAMES_SUFFIX,
    USER,
)

_DATABASE = b"SQLite format 3"


class StandIn(NamedTuple):
    overlay: str
    records: str  # a path, to which each file that describes it adds a suffix
    folder: str
    real: str
    own: tuple[str, ...]  # what it has in place of the real folder's; the first is always there
    tables: tuple[str, ...]

    @property
    def linked_file(self) -> str:
        return self.records + LINKED_SUFFIX

    @property
    def second_names(self) -> str:
        return self.records + SECOND_NAMES_SUFFIX

    @property
    def as_written(self) -> str:
        return self.records + AS_WRITTEN_SUFFIX


def stand_ins_of(overlay: str) -> Iterator[StandIn]:
    def real_of(records: str) -> str:
        return os.fsdecode(read_bytes(records + REAL_SUFFIX))

    with suppress(FileNotFoundError):
        addon, user = child(overlay, ADDON), child(overlay, USER)
        real_addon, real_user = real_of(addon), real_of(user)
        folder = child(addon, os.path.basename(real_user))
        yield StandIn(overlay, user, folder, real_user, own=(LINKS, "pkgs"), tables=(LINKS, PACKAGES))
        yield StandIn(overlay, addon, addon, real_addon, own=(os.path.basename(folder),), tables=())
    for folder in child(overlay, CONFIG), child(overlay, BYTECODE_CONFIG):
        with suppress(FileNotFoundError):
            yield StandIn(overlay, folder, folder, real_of(folder), own=(CONFIG_FILE,), tables=(CONFIG_FILE,))


def locked_stand_ins(overlay: str) -> Iterator[StandIn]:
    """Yield each stand-in that the overlay has, while it is locked."""
    for stand_in in list(stand_ins_of(overlay)):
        locks = Locks(say=lambda message: None)
        try:
            locks.take([stand_in.folder])
            yield stand_in
        finally:
            locks.release()


def link_real_files(overlay: str) -> None:
    for stand_in in locked_stand_ins(overlay):
        link_all(stand_in)


@contextmanager
def hard_links(overlay: str) -> Iterator[None]:
    """Make the stand-in's files hard links for a while, so that a program's copy or archive of one has its bytes."""
    _relink(overlay, _link_or_copy)
    try:
        yield
    finally:
        _relink(overlay, os.symlink)


def _relink(overlay: str, make_link: Callable[[str, str], None]) -> None:
    for stand_in in locked_stand_ins(overlay):
        linked = linked_identities(stand_in)
        for name in names_in(stand_in.real):
            original, link = child(stand_in.real, name), child(stand_in.folder, name)
            with suppress(OSError):
                if is_link_to(link, original) and _may_have_hard_link(original):
                    new = child(overlay, TEMPORARY_PREFIX + secrets.token_hex(6))
                    make_link(original, new)
                    linked[name] = identity_of(new)
                    os.replace(new, link)
                    os.unlink(new)  # which is left if both were names of one file
        write_if_changed(stand_in.linked_file, json.dumps(linked).encode())


def _link_or_copy(original: str, new: str) -> None:
    """On another disk, a copy does as well. If a program changes it, it goes back like any saved file."""
    try:
        os.link(original, new)
    except OSError:
        if not os.access(original, os.W_OK):  # then nothing can be lost through the symbolic link
            raise
        shutil.copy2(original, new)


def linked_identities(stand_in: StandIn) -> dict[str, list[int] | None]:
    with suppress(OSError, ValueError):
        return dict(json.loads(read_bytes(stand_in.linked_file)))
    return {}


def _may_have_hard_link(path: str) -> bool:
    """SQLite keeps its journal beside the name that it is given, unless that is a symbolic link."""
    if os.path.islink(path) or not os.path.isfile(path):
        return False
    with open(path, "rb") as stream:
        return stream.read(len(_DATABASE)) != _DATABASE


def is_link_to(link: str, original: str) -> bool:
    with suppress(OSError):
        return target_of(link) == original or os.path.samestat(os.lstat(link), os.lstat(original))
    return False


def identity_of(path: str) -> list[int] | None:
    """The change time is left out, since making a hard link changes it."""
    with suppress(OSError):
        status = os.stat(path)
        return [status.st_size, status.st_mtime_ns, status.st_ino]
    return None


def link_all(stand_in: StandIn) -> None:
    linked = {}
    for name in names_in(stand_in.folder):
        original, link = child(stand_in.real, name), child(stand_in.folder, name)
        if target_of(link) == original and not os.path.lexists(original):
            os.unlink(link)
    for name in names_in(stand_in.real):
        original, link = child(stand_in.real, name), child(stand_in.folder, name)
        if name in stand_in.own or is_lock(name):
            continue
        link_if_possible(original, link)
        if is_link_to(link, original):
            linked[name] = identity_of(original)
        if target_of(link) == original:
            _give_second_name(link, child(stand_in.second_names, name))
    write_if_changed(stand_in.linked_file, json.dumps(linked).encode())


def _give_second_name(link: str, second: str) -> None:
    """The link count then tells a link that a program has moved from one that it has deleted."""
    with suppress(OSError, NotImplementedError):  # then no original is ever overwritten
        if os.path.lexists(second):
            if os.path.samestat(os.lstat(link), os.lstat(second)):
                return
            os.unlink(second)
        os.makedirs(os.path.dirname(second), exist_ok=True)
        os.link(link, second, follow_symlinks=False)


def write_if_changed(path: str, data: bytes, *, is_program: bool = False) -> None:
    with suppress(OSError):
        if read_bytes(path) == data:
            return
    os.makedirs(os.path.dirname(path), exist_ok=True)
    with open(child(os.path.dirname(path), TEMPORARY_PREFIX + secrets.token_hex(6)), "xb") as new:
        new.write(data)
    if is_program:
        os.chmod(new.name, 0o755)
    os.replace(new.name, path)


def link_if_possible(target: str, path: str) -> None:
    with suppress(OSError):  # it is there; or Windows allows no links, and the user's files are then not found
        os.symlink(target, path, target_is_directory=os.path.isdir(target))


def target_of(path: str) -> str | None:
    return os.readlink(path) if os.path.islink(path) else None


def names_in(folder: str) -> list[str]:
    return sorted(os.listdir(folder)) if os.path.isdir(folder) else []


def read_bytes(path: str) -> bytes:
    with open(path, "rb") as stream:
        return stream.read()
