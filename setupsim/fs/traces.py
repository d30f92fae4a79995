"""The one record of what some work depends on, and the one check of whether that has changed.

A trace gives each path a *state*, which is plain text. It is as detailed as the work's most detailed access to it:

    file, folder, absent    the work only asked what is there
    a SHA-1                 it read the file
    names DIGEST            it listed the folder; bytecode and setupsim's own files are left out
    all-names DIGEST        it listed the folder; nothing is left out
    tree DIGEST             it may have read any source below the folder

Attributes that it asked for follow, as in `file|mode=420|link=`. The empty state is unknown, and never matches.
"""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Self

from setupsim.core.paths import MODULE_SUFFIXES, child, is_compiler_temporary
from setupsim.fs.cache import fingerprint
from setupsim.fs.disk import Disk
from setupsim.fs.observations import FOLDER, Signature, full_signature

UNKNOWN = ""
ABSENT = "absent"
KINDS = "file", "folder", ABSENT
CONTENT = "content"  # a placeholder for any digest, where only the kind of access matters
NAMES = "names "
ALL_NAMES = "all-names "
TREE = "tree "
VERSION_CONTROL = ".git", ".hg", ".svn"
_SEPARATOR = "|"


class Trace(dict[str, str]):
    """The state of each input, by its path."""

    @classmethod
    def from_json(cls, value: object) -> Self:
        """Raises ValueError if `value` is no trace."""
        if not isinstance(value, dict) or not all(isinstance(state, str) for state in value.values()):
            raise ValueError("not a trace")
        return cls(value)

    def first_changed(self, disk: Disk) -> str | None:
        return next(self.changed(disk), None)

    def changed(self, disk: Disk) -> Iterator[str]:
        return self.differing(lambda path, state: state_like(disk, path, state))

    def differing(self, state_now: Callable[[str, str], str | None]) -> Iterator[str]:
        """Yield the inputs that have changed. `state_now` is called with each path and its recorded state."""
        return (path for path, state in self.items() if state == UNKNOWN or state_now(path, state) != state)

    def merged(self, *others: Mapping[str, str]) -> Self:
        """Give a trace with the inputs of all. Where two have a path, the later one's state counts."""
        result = type(self)(self)
        for other in others:
            result.update(other)
        return result

    def without(self, paths: Iterable[str]) -> Self:
        dropped = set(paths)
        return type(self)((path, state) for path, state in self.items() if path not in dropped)

    def contents(self) -> Self:
        """Give the inputs that were read or listed, without their attributes."""
        return type(self)((path, without_attributes(state)) for path, state in self.items() if is_content(state))


NO_INPUTS = Trace()  # never changed


def without_attributes(state: str) -> str:
    return state.partition(_SEPARATOR)[0]


def without_attribute(state: str, name: str) -> str:
    return _SEPARATOR.join(part for part in state.split(_SEPARATOR) if not part.startswith(f"{name}="))


def with_attributes(state: str, attributes: Mapping[str, str]) -> str:
    return _SEPARATOR.join([state, *(f"{name}={attributes[name]}" for name in sorted(attributes))])


def is_content(state: str) -> bool:
    """Say whether a state describes the contents of a file or folder, and not only its kind."""
    return without_attributes(state) not in KINDS


def content_of(disk: Disk, path: str) -> str:
    """Give the state in which opening `path` would find it."""
    return state_like(disk, path, CONTENT)


def kind_of(disk: Disk, path: str) -> str:
    if disk.is_dir(path):
        return "folder"
    return "file" if disk.signature(path) else ABSENT


def state_like(disk: Disk, path: str, state: str) -> str:
    """Return the state that the same kind of access to `path` would find now."""
    access, *attributes = state.split(_SEPARATOR)
    try:
        found = _state_of(disk, path, access)
    except OSError:  # as Racket reports what it may not read
        found = kind_of(disk, path)
    if not attributes:
        return found
    names = (attribute.partition("=")[0] for attribute in attributes)
    return with_attributes(found, {name: attribute_of(disk, path, name) for name in names})


def _state_of(disk: Disk, path: str, access: str) -> str:
    if access in KINDS:
        return kind_of(disk, path)
    if disk.is_file(path):
        return disk.digest(path)
    if disk.is_dir(path):
        if access.startswith(NAMES):
            return listing_state(disk, path, disk.entries(path))
        if access.startswith(ALL_NAMES):
            return ALL_NAMES + fingerprint(sorted(disk.entries(path)))
        if access.startswith(TREE):
            return TREE + fingerprint(list(_sources_below(disk, path)))
    return kind_of(disk, path)


def attribute_of(disk: Disk, path: str, name: str) -> str:
    """Give a path's `link` target, `mode`, modification `time`, `inode`, or the time when its inode `changed`."""
    if name == "link":
        return link_attribute(disk.link_target(path))
    signature = disk.signature(path)
    if disk.is_dir(path):  # whose usual signature says nothing more
        raw = full_signature(path)
        signature = Signature._make(raw) if raw else None
    if not signature:
        return ""
    attributes = {
        "mode": signature.mode,
        "time": signature.modified_ns,
        "inode": signature.inode,
        "changed": signature.changed_ns,
    }
    return str(attributes.get(name))


def link_attribute(target: str | None) -> str:
    return fingerprint(target.rstrip(os.sep)) if target else ""


def listing_state(disk: Disk, folder: str, names: Iterable[str]) -> str:
    return NAMES + fingerprint(sorted(name for name in names if not _is_build_output(disk, folder, name)))


def is_bytecode_name(name: str) -> bool:
    return name.endswith((".zo", ".dep")) or is_compiler_temporary(name)


def holds_only_bytecode(disk: Disk, folder: str) -> bool:
    for name, kind in disk.entries(folder).items():
        path = child(folder, name)
        if kind == FOLDER:
            if disk.link_target(path) or not holds_only_bytecode(disk, path):
                return False
        elif not (is_bytecode_name(name) or name.startswith(".setupsim")):
            return False
    return True


def _is_build_output(disk: Disk, folder: str, name: str) -> bool:
    """Recognize files that building creates and deletes. A `compiled` folder counts only if it holds bytecode."""
    if name == "compiled":
        path = child(folder, name)
        if disk.is_dir(path) and not disk.entries(path):  # as it is for a moment, while the first module compiles
            return any(each.endswith(MODULE_SUFFIXES) for each in disk.entries(folder))
        return not disk.is_file(path) and holds_only_bytecode(disk, path)
    return name.startswith(".setupsim") or (os.path.basename(folder) == "compiled" and is_bytecode_name(name))


def _sources_below(disk: Disk, top: str) -> Iterator[tuple[str, str]]:
    folders = [top]
    for folder in folders:  # which grows
        for name, kind in disk.entries(folder).items():
            path = child(folder, name)
            if name in VERSION_CONTROL or _is_build_output(disk, folder, name):
                continue
            if kind != FOLDER:
                yield os.path.relpath(path, top), content_of(disk, path)
            elif not (disk.link_target(path) or _is_generated(disk, path)):
                folders.append(path)


def _is_generated(disk: Disk, folder: str) -> bool:
    """Recognize rendered manuals, and the folders of tools that mark theirs."""
    if os.path.basename(folder) == "doc" and disk.has_file(child(os.path.dirname(folder), "info.rkt")):
        return True
    return any(disk.has_file(child(folder, marker)) for marker in ("pyvenv.cfg", "CACHEDIR.TAG"))
