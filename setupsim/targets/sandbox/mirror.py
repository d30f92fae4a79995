"""How a sandbox's copy of a package differs from its source."""

import json
import os
from collections.abc import Callable
from typing import NamedTuple

from setupsim.core.paths import resolve
from setupsim.fs.disk import Disk
from setupsim.fs.lookahead import Expected
from setupsim.fs.migrations import copy_record_without_digests
from setupsim.fs.observations import DIRECTORY, FILE, FOLDER, LINK
from setupsim.fs.trees import walk


class Mirror(NamedTuple):
    """Paths are relative to both `source` and `target`; the empty one is the package itself."""

    source: str
    target: str
    copies: dict[str, str]  # with their kinds, parents first
    removals: list[str]
    copied: frozenset[str]  # the digests of the files that were copied earlier, which may be replaced or deleted
    # The paths copied from the source, with digests, to distinguish them from other files in the copy.
    record: bytes
    listed: frozenset[str]  # the paths in the existing record
    record_file: str
    record_changed: bool

    def paths_with_originals(self) -> list[str]:
        return [resolve(self.target, path) for path in json.loads(self.record)]

    def expectations(self) -> dict[str, Expected]:
        changes: dict[str, Expected] = {resolve(self.target, path): None for path in self.removals}
        for path, kind in self.copies.items():
            changes[resolve(self.target, path)] = DIRECTORY if kind == FOLDER else resolve(self.source, path)
        return changes


def is_output(path: str) -> bool:
    """Say whether setup itself rewrites, moves or deletes a file. It is then copied only when its source changes."""
    *folders, name = path.split(os.sep)
    return "compiled" in folders or name == "compiled" or "doc" in folders[:-1]


def compare(
    disk: Disk, source: str, target: str, record_file: str, skip: Callable[[str, bool], bool], *, shared: bool = False
) -> Mirror:
    """Find how `target` differs from `source`. A `shared` target also holds files from elsewhere."""
    wanted = {"": FOLDER}
    for path, kind in walk(disk, source, keep_links=True, skip=skip):
        if kind in (FILE, FOLDER, LINK):
            wanted[path[len(source) + 1 :]] = kind
    outputs = {path for path, kind in wanted.items() if kind == FILE and is_output(path)}
    record = {path: _content(disk, resolve(source, path), kind) for path, kind in wanted.items()}
    earlier = _earlier_record(disk, record_file, target, shared=shared)
    holders = {os.path.dirname(path) for path in outputs}
    copies: dict[str, str] = {}
    for path, kind in wanted.items():
        if kind == FOLDER:
            disk.entries(resolve(target, path))  # so that an interrupted copy's temporary files are noticed
        if path in outputs or path in holders:
            needed = earlier.get(path) != record[path]
            needed = needed and (kind == FILE or not disk.is_dir(resolve(target, path)))
        else:
            needed = (path and os.path.dirname(path) in copies) or not _same(disk, kind, source, target, path)
        if needed:
            _add(disk, copies, target, path, kind)
    gone = {path for path in earlier if path not in wanted and _is_listed(disk, resolve(target, path))}
    # Paths inside a folder that is deleted or replaced need no removal of their own.
    removals = [path for path in sorted(gone) if wanted.get(os.path.dirname(path)) == FOLDER]
    as_earlier = copy_record_without_digests(record, outputs)  # which is no reason to write the record again
    return Mirror(
        source=source,
        target=target,
        copies=copies,
        removals=removals,
        copied=copied_digests(disk, record_file),
        record=_encoded(record),
        listed=frozenset(earlier),
        record_file=record_file,
        record_changed=not any(disk.has_content(record_file, _encoded(each)) for each in (record, as_earlier)),
    )


def _encoded(record: dict[str, str]) -> bytes:
    return (json.dumps(record, indent=0, sort_keys=True) + "\n").encode()


def _content(disk: Disk, path: str, kind: str) -> str:
    if kind == LINK:
        return disk.link_target(path) or ""
    return disk.digest(path) if kind == FILE else ""


def copied_digests(disk: Disk, record_file: str) -> frozenset[str]:
    return frozenset(filter(None, map(str, (_read_record(disk, record_file) or {}).values())))


def is_record(disk: Disk, file: str) -> bool:
    return "" in (_read_record(disk, file) or {})  # the empty path is the package itself


def _read_record(disk: Disk, file: str) -> dict[str, str] | None:
    try:
        record = json.loads(disk.read(file))
    except (OSError, ValueError):
        return None
    return record if isinstance(record, dict) else None


def _add(disk: Disk, copies: dict[str, str], target: str, path: str, kind: str) -> None:
    parent = os.path.dirname(path)
    if path and parent not in copies and not disk.is_dir(resolve(target, parent)):
        _add(disk, copies, target, parent, FOLDER)
    copies[path] = kind


def _same(disk: Disk, kind: str, source: str, target: str, path: str) -> bool:
    original = resolve(source, path)
    copy = resolve(target, path)
    if path and not _is_listed(disk, copy):
        return False
    if kind == LINK or disk.link_target(copy):
        return kind == LINK and disk.link_target(copy) == disk.link_target(original)
    if kind == FOLDER:
        return disk.is_dir(copy)
    return disk.is_file(copy) and disk.mode(copy) == disk.mode(original) and disk.digest(copy) == disk.digest(original)


def _is_listed(disk: Disk, path: str) -> bool:
    """Say whether exactly this name exists, even on a disk that accepts other spellings."""
    directory, name = os.path.split(path)
    return name in disk.entries(directory)


def _earlier_record(disk: Disk, file: str, target: str, *, shared: bool) -> dict[str, str]:
    if not disk.is_dir(target):
        return {}
    record = _read_record(disk, file)
    if record is not None or shared:
        return record or {}
    # With no record, all but setup's own outputs is taken to have come from the source.
    paths = (path[len(target) + 1 :] for path, _ in walk(disk, target, keep_links=True))
    return {path: "" for path in paths if not is_output(path) and "doc" not in path.split(os.sep)[-2:]}
