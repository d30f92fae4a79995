"""How a view is put together: which folders get a layer of their own, and what those hold at the start."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from stat import S_IMODE, S_IRWXU
from typing import NamedTuple

from setupsim.engine.spelling import real_paths
from setupsim.values.paths import child, is_device_or_kernel, is_within, is_within_any, upwards

SHARED_MEMORY = "/dev/shm"
_SMALL = 2**20


class Writable(NamedTuple):
    """The folders in which a view lets programs write. They need not exist."""

    own: tuple[str, ...] = ()  # of the installation and the packages
    others: tuple[str, ...] = ()  # home and temporary folders, which may be of any size
    opened: tuple[str, ...] = ()  # of `own`, those that are writable in the view, whoever may really write there
    tables: tuple[str, ...] = ()  # folders whose files Racket changes in place


class Layer(NamedTuple):
    """What is written below `top` goes into a folder of the view's own."""

    top: str
    is_stand_in: bool = False  # it starts empty, and what the real folder holds is mounted or copied into it


class Arrangement(NamedTuple):
    """What to mount and prepare for a view."""

    layers: list[Layer]  # outer ones first
    read_only: list[str]  # to be mounted in stand-ins
    folders: dict[str, int]  # to be made in the layers, with their modes
    copies: dict[str, int]  # the same for files and links

    def layer_of(self, path: str) -> int | None:
        found = (index for index in reversed(range(len(self.layers))) if is_within(path, self.layers[index].top))
        return next(found, None)


def arrange(places: Writable) -> Arrangement:
    own = _existing(places.own)
    wanted = sorted({*own, *_existing(places.others)})
    arrangement = Arrangement([], [], {}, {})
    mounts = _mount_points()
    for top in _outermost(wanted):
        _cover(arrangement, top, mounts, wanted)
    opened = _existing(places.opened)
    for layer in arrangement.layers:
        try:
            arrangement.folders[layer.top] = _mode(layer.top, is_opened=is_within_any(layer.top, opened))
        except FileNotFoundError:  # it has gone since
            return arrange(places)
    if os.geteuid() or not _is_first_namespace():
        _adopt(arrangement, wanted, own, opened, _existing(places.tables))
    return arrangement


def _existing(paths: Iterable[str]) -> list[str]:
    """Resolve links, and put in place of a missing folder the one in which it would be made."""
    found = {next(filter(os.path.isdir, upwards(path))) for path in map(real_paths(), set(paths))}
    return sorted(path for path in found if path != os.sep and not is_device_or_kernel(path))


def _outermost(paths: list[str]) -> list[str]:
    tops: list[str] = []
    for path in sorted(paths, key=lambda path: path.split(os.sep)):
        if not (tops and is_within(path, tops[-1])):
            tops.append(path)
    return tops


def _mount_points() -> set[str]:
    with open("/proc/self/mountinfo", "rb") as stream:
        escaped = [line.split(b" ")[4] for line in stream]
    return {os.fsdecode(re.sub(rb"\\([0-7]{3})", lambda code: bytes([int(code[1], 8)]), each)) for each in escaped}


def _is_first_namespace() -> bool:
    with suppress(OSError), open("/proc/self/uid_map") as stream:
        return stream.read().split() == ["0", "0", "4294967295"]
    return True


def _cover(arrangement: Arrangement, folder: str, mounts: set[str], wanted: list[str]) -> None:
    """Give a folder its layer. Linux refuses one over a folder that has mounts below it, so that is taken apart."""
    is_split = any(mount != folder and is_within(mount, folder) for mount in mounts)
    arrangement.layers.append(Layer(folder, is_stand_in=is_split))
    for entry in _entries(folder) if is_split else ():
        with suppress(OSError):  # it has gone since
            if entry.is_dir(follow_symlinks=False):
                is_wanted = any(is_within(path, entry.path) for path in wanted)
                if is_wanted or (entry.path not in mounts and os.access(entry.path, os.W_OK | os.X_OK)):
                    _cover(arrangement, entry.path, mounts, wanted)
                else:
                    arrangement.read_only.append(entry.path)
            elif entry.is_symlink():
                arrangement.copies[entry.path] = 0
            elif entry.is_file() and entry.stat().st_size < _SMALL and os.access(entry.path, os.R_OK):
                arrangement.copies[entry.path] = _mode(entry.path, is_opened=False)
            else:
                arrangement.read_only.append(entry.path)


def _adopt(arrangement: Arrangement, wanted: list[str], own: list[str], opened: list[str], tables: list[str]) -> None:
    """Put into the layers what belongs to other users, since only root could have it copied there at a write."""
    folders = arrangement.folders

    def add(folder: str) -> None:
        while folder not in folders and arrangement.layer_of(folder) is not None:
            folders[folder] = _mode(folder, is_opened=is_within_any(folder, opened))
            folder = os.path.dirname(folder)

    for folder in wanted:
        add(folder)
    writable = [top for top in own if _is_foreign(top) and (is_within_any(top, opened) or os.access(top, os.W_OK))]
    for top in _outermost(writable):
        for folder, _, _ in os.walk(top):
            add(folder)
    for entry in (entry for folder in tables if folder in folders for entry in _entries(folder)):
        is_opened = is_within_any(entry.path, opened)
        is_readable = entry.is_file(follow_symlinks=False) and os.access(entry.path, os.R_OK)
        if is_readable and _is_foreign(entry.path) and (is_opened or os.access(entry.path, os.W_OK)):
            arrangement.copies[entry.path] = _mode(entry.path, is_opened=is_opened)


def _entries(folder: str) -> Iterator["os.DirEntry[str]"]:
    with suppress(OSError):
        yield from os.scandir(child(folder, ""))


def _is_foreign(path: str) -> bool:
    status = os.stat(path)
    return (status.st_uid, status.st_gid) != (os.geteuid(), os.getegid())


def _mode(path: str, *, is_opened: bool) -> int:
    """Give the mode of a copy that this user owns, and may use just as they may the original."""
    mode = S_IMODE(os.stat(path).st_mode)
    if not os.geteuid() or not _is_foreign(path):
        return mode
    allowed = sum(access for access in (os.R_OK, os.W_OK, os.X_OK) if os.access(path, access))
    return mode & ~S_IRWXU | (allowed | (os.W_OK if is_opened else 0)) << 6
