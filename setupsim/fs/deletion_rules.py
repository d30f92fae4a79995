"""Which files a deletion or an overwrite may destroy. The planner checks this, and the run checks it again."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field

from setupsim.core.diagnostics import Diagnostic, Place, counted
from setupsim.core.effects import KnownContents, Member, Replaceable
from setupsim.core.paths import KEPT_INFIX, child, folded, resolve
from setupsim.core.snapshots import Entry, Snapshot
from setupsim.fs.disk import Disk
from setupsim.fs.observations import FILE, FOLDER, LINK, OTHER

_EMPTY = hashlib.sha1(b"").hexdigest()


@dataclass
class DeletionDecision:
    """What happens to the files at and below a path, apart from those that are simply overwritten."""

    deleted: list[str] = field(default_factory=list)  # the outermost paths that are deleted and not replaced
    kept: list[str] = field(default_factory=list)  # files that fail the proof, and stay where they are
    wanted: list[str] = field(default_factory=list)  # files that remain because the proof `merges`
    moved: dict[str, str] = field(default_factory=dict)  # what fails the proof and is in the way, with its new path

    def warnings(self, path: str) -> Iterator[Diagnostic]:
        advice = "delete it if you do not need it"
        for old, new in self.moved.items():
            message = f"this may be the only copy and is in the way, so it is moved to {new}"
            yield Place(old).warning("kept-file", message, advice)
        if kept := self.kept:
            others = f", nor {counted(len(kept) - 1, 'other file')} in {path}" if len(kept) > 1 else ""
            message = f"this is not deleted{others}, since setup cannot show that it can be made again"
            yield Place(kept[0]).warning("kept-file", message, advice)._replace(details=tuple(kept[1:]))


def decide_per_file(
    disk: Disk, path: str, proof: KnownContents | Replaceable, incoming: Snapshot, *, clears: bool = False
) -> DeletionDecision:
    """Decide file by file. `incoming` is the new content of `path`, by relative path. It is empty for a deletion.

    With `clears`, no file may stay under its name, even though nothing takes its place.
    """
    walker = _DeletionChecker(disk, path, proof, incoming)
    if disk.exists(path):
        walker.visit(path, "", clears=clears)
    return walker.decision


class _DeletionChecker:
    def __init__(self, disk: Disk, top: str, proof: KnownContents | Replaceable, incoming: Snapshot) -> None:
        self._disk = disk
        self._proof = proof
        self._top = proof.top if isinstance(proof, KnownContents) and proof.top else top
        self.decision = DeletionDecision()
        self._key = folded if disk.ignores_case(os.path.dirname(top)) else str
        self._incoming = {self._key(relative): entry for relative, entry in incoming.items()}
        self._replaceable = {entry.content for entry in incoming.values()} - {_EMPTY}
        if isinstance(proof, KnownContents):
            self._replaceable.update(proof.digests, (digest for digest, _ in proof.copies))

    def visit(self, path: str, relative: str, *, clears: bool = False) -> None:
        old = entry_of(self._disk, path)
        new = self._incoming.get(self._key(relative))
        if new and old.kind == new.kind == FOLDER:
            self._visit_children(path, relative)
        elif new or (clears and old.kind != FOLDER):
            if not self._may_overwrite(path, old, new):
                self._move_aside(path, old)
            elif not new:
                self.decision.deleted.append(path)
        elif isinstance(self._proof, KnownContents) and self._proof.merges:
            self.decision.wanted.append(path)
        elif self._may_delete(path):
            self.decision.deleted.append(path)
        elif old.kind == FOLDER:
            self._visit_children(path, relative, clears=clears)
        else:
            self.decision.kept.append(path)

    def _visit_children(self, path: str, relative: str, *, clears: bool = False) -> None:
        for name in self._disk.entries(path):
            self.visit(child(path, name), os.path.join(relative, name), clears=clears)

    def _may_delete(self, path: str) -> bool:
        return all(entry.kind == FOLDER or entry.content in self._replaceable for entry in _tree(self._disk, path))

    def _may_overwrite(self, path: str, old: Entry, new: Entry | None) -> bool:
        if self._proof is Replaceable.ASKED or old.content == _EMPTY:
            return True
        if old.kind == LINK and os.path.exists(path) and self._may_delete(os.path.realpath(path)):
            return True  # it shows only what the file itself could hold
        if self._proof is Replaceable.OUTPUT and old.kind != FOLDER and new and new.kind != FOLDER:
            return True
        return self._may_delete(path)

    def _move_aside(self, path: str, old: Entry) -> None:
        """Choose a path outside the copied tree, so that no program treats the file as part of that tree.

        The name is derived from the content, so that a plan can predict it and equal content is kept only once.
        """
        contents = [entry.content for entry in _tree(self._disk, path)]
        suffix = KEPT_INFIX + hashlib.sha1(ascii(contents).encode()).hexdigest()[:8]
        while self._disk.exists(aside := self._top + suffix + path[len(self._top) :]):
            if old.kind == FILE and entry_of(self._disk, aside) == old:
                break
            suffix += "0"
        self.decision.moved[path] = aside


def entry_of(disk: Disk, path: str) -> Entry:
    """Describe a path, without following a link. An unreadable file gets a content that matches no other."""
    if target := disk.link_target(path):
        return Entry(LINK, target)
    if disk.is_dir(path):
        return Entry(FOLDER)
    with suppress(OSError):
        if disk.is_file(path):
            return Entry(FILE, disk.digest(path))
    return Entry(OTHER, f"unread {path}")


def _tree(disk: Disk, path: str) -> Iterator[Entry]:
    entry = entry_of(disk, path)
    yield entry
    if entry.kind == FOLDER:
        for name in disk.entries(path):
            yield from _tree(disk, child(path, name))


def digests_below(disk: Disk, paths: Iterable[str]) -> frozenset[str]:
    """Give the content of each file and link at and below some paths, as `KnownContents.digests` has them."""
    entries = (entry for path in paths if disk.exists(path) for entry in _tree(disk, path))
    return frozenset(entry.content for entry in entries if entry.kind in (FILE, LINK))


def entry_of_member(disk: Disk, member: Member) -> Entry:
    """Describe the entry that copying `member` will create."""
    if member.kind != FILE:
        return Entry(member.kind, os.fsdecode(member.source))
    if isinstance(member.source, bytes):
        return Entry(FILE, hashlib.sha1(member.source).hexdigest())
    return Entry(FILE, member.digest or disk.digest(member.source))


def copies_in(disk: Disk, folders: Iterable[str], paths: Iterable[str]) -> tuple[tuple[str, str], ...]:
    """Search some folders for files with the same bytes as those at and below `paths`."""
    originals = {file for path in paths for file in _files(disk, path)}
    real = set(map(disk.real, originals))
    sizes = set(map(disk.size, originals))
    found = {}
    for file in (file for folder in folders for file in _files(disk, folder)):
        with suppress(OSError):
            if disk.size(file) in sizes and disk.real(file) not in real:
                found[disk.digest(file)] = file
    return tuple(found.items())


def _files(disk: Disk, path: str) -> Iterator[str]:
    with suppress(OSError):
        if disk.is_file(path):
            yield path
        elif disk.is_dir(path):
            for name, kind in disk.entries(path).items():
                if name != ".git" and (kind != FOLDER or not disk.link_target(resolve(path, name))):
                    yield from _files(disk, child(path, name))
