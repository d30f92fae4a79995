"""Collections and their sub-collections."""

import os
from collections.abc import Callable, Iterator
from typing import NamedTuple

from setupsim.core.diagnostics import Diagnostic, Place, SetupError
from setupsim.core.notation.values import Regexp, Symbol
from setupsim.core.paths import child, is_within
from setupsim.fs.disk import Disk
from setupsim.fs.observations import FOLDER
from setupsim.model.info import fields
from setupsim.model.info.file import Info
from setupsim.model.roots import Root
from setupsim.model.scopes import Scope

_OMITTED = frozenset(["compiled", "CVS"])
ALWAYS_OMITTED = _OMITTED | {"doc"}  # except `doc` in the main collects directory


class Collection(NamedTuple):
    """One directory. A collection that is spliced from several is one of these for each."""

    name: str
    directory: str
    top: str  # the directory of its top-level collection
    root: Root
    scope: Scope
    info: Info
    omitted: frozenset[str]  # names in `directory`, apart from those that begin with a dot
    omits_all: bool
    virtual: bool  # assume-virtual-sources, here or above
    problem: Diagnostic | None  # if set, we cannot tell what it declares, or what lies below it

    @property
    def key(self) -> tuple[str, str]:
        """Return what identifies it among all collections."""
        return self.name, self.directory

    def omits(self, name: str) -> bool:
        return name in self.omitted or (name[0] == "." and "/" not in name)

    @property
    def home(self) -> str:
        """Return the directory of its package, or the nearest thing to one."""
        return self.root.directory if self.root.links_file else self.top

    @property
    def in_info_domain(self) -> bool:
        return self.info.file is not None and not self.omits_all


class _Omissions(NamedTuple):
    """What the info files of a directory, and of those above it, leave out."""

    paths: tuple[tuple[str, ...], ...] = ()
    patterns: tuple[tuple[str, Regexp, Info], ...] = ()  # each with the way down from the file that has it

    def extended(self, info: Info) -> "_Omissions | None":
        """Add what an info file omits, or return None if it leaves out everything."""
        if info.fields.get("compile-omit-paths") is Symbol("all"):
            return None
        paths = list(self.paths)
        patterns = list(self.patterns)
        for field in "compile-omit-paths", "compile-omit-files":
            for entry in fields.many(info, field, _as_omission, "paths within the collection, or regexps"):
                if isinstance(entry, Regexp):
                    patterns.append(("", entry, info))
                else:
                    paths.append(entry)
        return _Omissions(tuple(paths), tuple(patterns))

    def names(self, entries: dict[str, str], *, keep_doc: bool) -> frozenset[str]:
        usual = _OMITTED if keep_doc else ALWAYS_OMITTED
        if not self.paths and not self.patterns:
            return usual
        omitted = {*usual, *(path[0] for path in self.paths if len(path) == 1)}
        for way, pattern, info in self.patterns:
            omitted.update(n for n in entries if fields.regexp_matches(info, "compile-omit-paths", pattern, way + n))
        return frozenset(omitted)

    def inside(self, name: str) -> "_Omissions":
        return _Omissions(
            tuple(path[1:] for path in self.paths if path[0] == name),
            tuple((f"{way}{name}/", pattern, info) for way, pattern, info in self.patterns),
        )


def _as_omission(value: object) -> Regexp | tuple[str, ...] | None:
    if isinstance(value, Regexp):
        return value
    path = fields.as_relative_path(value)
    parts = tuple(os.path.normpath(path).split(os.sep)) if path else ()
    return parts if parts and parts[0] not in (os.curdir, os.pardir) else None


class Walker(NamedTuple):
    """Finds the collections of one root."""

    disk: Disk
    load: Callable[[str], Info]
    root: Root
    scope: Scope
    keep_doc: bool  # in the main collects directory, `doc` holds code
    warn: Callable[[Diagnostic], None]

    def collections(self) -> Iterator[Collection]:
        omissions: _Omissions | None = _Omissions()
        hidden: frozenset[str] = frozenset()
        if not self.root.links_file:
            # A collection root, unlike a linked one, can omit its own collections.
            omissions = _Omissions().extended(self.load(self.root.directory))
            entries = self.disk.entries(self.root.directory)
            hidden = omissions.names(entries, keep_doc=self.keep_doc) if omissions else frozenset(entries)
        for name, directory in self.root.collections(self.disk):
            is_hidden = name in hidden or (name[0] == "." and not self.root.links_file)
            inherited = omissions.inside(name) if omissions and not is_hidden else None
            yield from self._below(name, directory, directory, inherited, virtual=False, followed=())

    def _below(
        self,
        name: str,
        directory: str,
        top: str,
        inherited: _Omissions | None,
        virtual: bool,
        followed: tuple[str, ...],
    ) -> Iterator[Collection]:
        info = self.load(directory)
        problem = info.problem
        omissions = None
        omitted = frozenset[str]()
        virtual = virtual or info.is_set("assume-virtual-sources")
        if inherited and not problem:
            try:
                omissions = inherited.extended(info)
                if omissions:
                    omitted = omissions.names(self.disk.entries(directory), keep_doc=self.keep_doc)
            except SetupError as error:
                problem = error.diagnostic
        omits_all = not omissions and not problem
        yield Collection(name, directory, top, self.root, self.scope, info, omitted, omits_all, virtual, problem)
        if problem or not omissions:
            return
        for entry, kind in self.disk.entries(directory).items():
            if kind != FOLDER or entry in omitted or entry[0] == ".":
                continue
            path = child(directory, entry)
            chain = followed
            if self.disk.link_target(path):
                chain = (*followed, self.disk.real(directory))
                if any(is_within(place, self.disk.real(path)) for place in chain):
                    self.warn(Place(path).warning("link-loop", "this link leads to a directory that contains it"))
                    continue
            yield from self._below(f"{name}/{entry}", path, top, omissions.inside(entry), virtual, chain)
