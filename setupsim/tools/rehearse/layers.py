"""How a view is put together: which folders get a layer of their own, and what those hold at the start."""

import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from enum import Enum, auto
from stat import S_IMODE, S_IRWXU
from typing import NamedTuple

from setupsim.core.paths import is_device_or_kernel, is_within, is_within_any, upwards
from setupsim.fs.name_case import real_paths
from setupsim.tools.rehearse.mounts import is_remote, knows_all_users, linux_version, mount_types

SHARED_MEMORY = "/dev/shm"
_SMALL_FILE = 2**20
# Limits on what is done for folders that nothing names. bubblewrap takes 9,000 arguments, and each mount takes time.
_MAX_MOUNTS = 300
_MAX_COPIED_BYTES = 64 * 2**20


class Writable(NamedTuple):
    """The folders in which a view lets programs write. They need not exist."""

    own: tuple[str, ...] = ()  # of the installation and the packages
    homes: tuple[str, ...] = ()  # home and temporary folders, which may be of any size
    others: tuple[str, ...] = ()  # the current directory, and folders that arguments name
    caches: tuple[str, ...] = ()  # setupsim's own, which it can do without
    opened: tuple[str, ...] = ()  # of `own`, those that are writable in the view, whoever may really write there
    tables: tuple[str, ...] = ()  # folders whose files Racket changes in place
    needed: tuple[str, ...] = ()  # files and folders in any of these, to which an earlier try could not write


class Base(Enum):
    """What a layer shows before anything is written."""

    REAL = auto()  # the real folder, through an overlay
    COPY = auto()  # a copy of all that the real folder holds
    ENTRIES = auto()  # the real folder's entries, each mounted, copied or linked by itself


class Layer(NamedTuple):
    """What is written below `top` goes into a folder of the view's own."""

    top: str
    base: Base


@dataclass
class Arrangement:
    """What to mount and prepare for a view. All but the layers are entries of those."""

    layers: list[Layer] = field(default_factory=list)  # outer ones first
    read_only: list[str] = field(default_factory=list)  # to be mounted
    linked: list[str] = field(default_factory=list)  # to be stood in for by a link to the real, read-only disk
    folders: dict[str, int] = field(default_factory=dict)  # to be made, with their modes
    copies: dict[str, int] = field(default_factory=dict)  # the same for files and links


def arrange_overlays(places: Writable, workspace: str) -> Arrangement:
    """Linux refuses an overlay on a folder that has mounts below it, so such a folder is taken apart."""
    own = _existing(places.own)
    wanted = {*own, *_existing([*places.homes, *places.others, *places.caches, *places.needed])}
    builder = _Builder(places, workspace, wanted)
    obstacles = set(builder.mounts)
    if linux_version() < (5, 13):  # which first let an overlay keep its changes inside the folder that it covers
        obstacles.add(workspace)
    to_split = _above(obstacles)

    def cover(folder: str) -> None:
        if folder not in to_split:
            builder.add_layer(folder, Base.REAL)
            return
        for inner in builder.split(folder):
            is_plain = inner not in builder.mounts and os.access(inner, os.W_OK | os.X_OK)
            if inner in builder.on_the_way or (is_plain and builder.has_room):
                cover(inner)
            else:
                builder.show(inner)

    for top in _few_tops(wanted):
        cover(top)
    if not knows_all_users():
        builder.adopt(wanted, own)
    return builder.arrangement


def arrange_copies(places: Writable, workspace: str) -> Arrangement:
    """The installation is copied whole. Of a home folder, only the top is, and the way to what must be writable."""
    real = real_paths()
    whole = set(_existing(filter(os.path.isdir, places.own)))
    missing = (path for path in places.own if not os.path.isdir(path))
    shallow = set(_existing([*places.homes, *missing, *places.needed]))
    whole -= set(map(real, places.homes))
    builder = _Builder(places, workspace, {*whole, *shallow, *_existing([*places.others, *places.caches])})
    to_split = {*shallow, *_above(shallow | whole)}

    def cover(folder: str) -> None:
        if folder in whole:
            builder.copy_tree(folder)
            return
        for inner in builder.split(folder):
            if inner in whole or inner in to_split:
                cover(inner)
            else:
                builder.show(inner)

    for top in _outermost(whole | shallow):
        cover(top)
    return builder.arrangement


class _Builder:
    def __init__(self, places: Writable, workspace: str, wanted: set[str]) -> None:
        self.arrangement = Arrangement()
        self.mounts = mount_types()
        self.on_the_way = wanted | _above(wanted)
        self._workspace = workspace
        self._opened = _outermost(_existing(places.opened))
        self._tables = _existing(places.tables)
        self._needed = set(places.needed)
        self._copied_bytes = 0

    @property
    def has_room(self) -> bool:
        return len(self.arrangement.layers) + len(self.arrangement.read_only) < _MAX_MOUNTS

    def add_layer(self, top: str, base: Base) -> None:
        with suppress(FileNotFoundError):  # it has gone since
            self.arrangement.folders[top] = self._mode(top)
            self.arrangement.layers.append(Layer(top, base))

    def split(self, folder: str) -> list[str]:
        """Give a folder a layer that has its files. Return the folders in it, which are yet to be dealt with."""
        self.add_layer(folder, Base.ENTRIES)
        folders = []
        for entry in self._entries(folder):
            with suppress(OSError):  # it has gone since
                if entry.path in self.mounts and entry.path not in self.on_the_way:
                    self.show(entry.path)
                elif entry.is_dir(follow_symlinks=False):
                    folders.append(entry.path)
                elif entry.is_symlink():
                    self.arrangement.copies[entry.path] = 0
                elif entry.is_file() and os.access(entry.path, os.R_OK) and self._is_worth_copying(entry):
                    self.arrangement.copies[entry.path] = self._mode(entry.path)
                    self._copied_bytes += entry.stat().st_size
                else:
                    self.show(entry.path)
        return folders

    def _is_worth_copying(self, file: "os.DirEntry[str]") -> bool:
        is_cheap = file.stat().st_size < _SMALL_FILE and self._copied_bytes < _MAX_COPIED_BYTES
        return is_cheap or file.path in self._needed

    def show(self, path: str) -> None:
        """Make an entry readable. A link needs no mount, and no answer from a server that may be gone."""
        can_be_mounted = not is_remote(self.mounts.get(path, "")) and os.path.exists(path)
        if path in self.on_the_way or (can_be_mounted and self.has_room):
            self.arrangement.read_only.append(path)
        else:
            self.arrangement.linked.append(path)

    def copy_tree(self, top: str) -> None:
        self.add_layer(top, Base.COPY)
        pending = [top]
        while pending:
            for entry in self._entries(pending.pop()):
                with suppress(OSError):  # it has gone since
                    if entry.is_symlink():
                        self.arrangement.copies[entry.path] = 0
                    elif not os.access(entry.path, os.R_OK) or not (entry.is_dir() or entry.is_file()):
                        self.show(entry.path)
                    elif entry.is_dir():
                        self.arrangement.folders[entry.path] = self._mode(entry.path)
                        pending.append(entry.path)
                    else:
                        self.arrangement.copies[entry.path] = self._mode(entry.path)

    def adopt(self, wanted: set[str], own: list[str]) -> None:
        """Put into the layers what belongs to other users, since only root could have it copied there at a write."""
        folders = self.arrangement.folders
        tops = {layer.top for layer in self.arrangement.layers}

        def add(folder: str) -> None:
            with suppress(FileNotFoundError):  # it has gone since
                while folder not in folders and not tops.isdisjoint(upwards(folder)):
                    folders[folder] = self._mode(folder)
                    folder = os.path.dirname(folder)

        for folder in wanted:
            add(folder)
        for top in _outermost(filter(self._needs_adopting, own)):
            for folder, _, _ in os.walk(top):
                add(folder)
        tables = (entry.path for folder in self._tables if folder in folders for entry in self._entries(folder))
        for path in *tables, *self._needed:
            is_readable = os.path.isfile(path) and not os.path.islink(path) and os.access(path, os.R_OK)
            if is_readable and self._needs_adopting(path):
                self.arrangement.copies[path] = self._mode(path)

    def _needs_adopting(self, path: str) -> bool:
        return is_foreign(os.stat(path)) and (is_within_any(path, self._opened) or os.access(path, os.W_OK))

    def _entries(self, folder: str) -> list["os.DirEntry[str]"]:
        """Hidden names come first, so that a home's settings are in time for the limits."""
        with suppress(OSError), os.scandir(folder) as entries:
            found = [entry for entry in entries if entry.path != self._workspace]
            return sorted(found, key=lambda entry: (not entry.name.startswith("."), entry.name))
        return []

    def _mode(self, path: str) -> int:
        """Return the mode of a copy that this user owns, and may use just as they may the original."""
        status = os.stat(path)
        mode = S_IMODE(status.st_mode)
        if not os.geteuid() or not is_foreign(status):
            return mode
        allowed = sum(access for access in (os.R_OK, os.W_OK, os.X_OK) if os.access(path, access))
        if is_within_any(path, self._opened):
            allowed |= os.W_OK
        return mode & ~S_IRWXU | allowed << 6


def is_foreign(status: os.stat_result) -> bool:
    return (status.st_uid, status.st_gid) != (os.geteuid(), os.getegid())


def _existing(paths: Iterable[str]) -> list[str]:
    """Resolve links, and put in place of a missing folder the one in which it would be made."""
    found = {next(filter(os.path.isdir, upwards(path))) for path in map(real_paths(), set(paths))}
    return sorted(path for path in found if path != os.sep and not is_device_or_kernel(path))


def _above(paths: Iterable[str]) -> set[str]:
    return {folder for parent in set(map(os.path.dirname, paths)) for folder in upwards(parent)}


def _outermost(paths: Iterable[str]) -> list[str]:
    tops: list[str] = []
    for path in sorted(paths, key=lambda path: path.split(os.sep)):
        if not (tops and is_within(path, tops[-1])):
            tops.append(path)
    return tops


def _few_tops(wanted: set[str]) -> list[str]:
    """Where too many folders want a layer each, as thousands of linked packages may, those above them get one."""
    tops = _outermost(wanted)
    while len(tops) > _MAX_MOUNTS and (depth := max(top.count(os.sep) for top in tops)) > 1:
        tops = _outermost(os.path.dirname(top) if top.count(os.sep) == depth else top for top in tops)
    return tops
