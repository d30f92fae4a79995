"""Which files of a collection are compiled, and which bytecode files no longer have a source."""

import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

from setupsim.core.paths import child, is_compiler_temporary, is_within_any, resolve
from setupsim.fs.observations import FILE
from setupsim.model.bytecode.stems import compiled_stem
from setupsim.model.collections import Collection
from setupsim.model.info import fields
from setupsim.model.info.scribblings import scribblings
from setupsim.model.info_caches import directories_with
from setupsim.steps.common.clashes import Finding
from setupsim.steps.common.draft import Draft
from setupsim.steps.common.setup import Setup
from setupsim.steps.compile.foreign_bytecode import Foreign, foreign_bytecode


class Group(NamedTuple):
    """A top-level collection, with all below it."""

    name: str
    directory: str  # the first, if it is spliced from several
    sources: tuple[str, ...]
    orphans: tuple[str, ...] = ()
    temporaries: tuple[str, ...] = ()
    foreign: tuple[Foreign, ...] = ()
    diagnostics: tuple[Finding, ...] = ()


class SourceRules:
    """Applies `raco setup`'s rules for what is a module, and what is left out."""

    def __init__(self, setup: Setup, installers: Mapping[str, tuple[str, ...]], moved: list[str]) -> None:
        self._setup = setup
        self._disk = setup.disk
        self._installers = installers
        self._moved = moved
        self._docs = setup.options.docs and (setup.has_doc_builder or not setup.racket)
        if setup.options.modules:
            self._docs = bool(setup.selection.collections and setup.installation.find_collection("scribble"))
        self._suffixes = setup.gather("module suffixes", lambda: _module_suffixes(setup))

    @property
    def terms(self) -> object:
        """Return what a group depends on, besides its collections and the disk."""
        return self._docs, self._suffixes, self._installers, self._moved

    def group(self, name: str, collections: list[Collection]) -> Group:
        setup = self._setup
        draft = Draft(setup)
        # Two roots may lead to one directory. Its modules are compiled once, under the path that Racket finds first.
        distinct: dict[tuple[str, str], Collection] = {}
        for collection in collections:
            if self._covers(collection, name):
                distinct.setdefault((collection.name, self._disk.real(collection.top)), collection)
        covered = list(distinct.values())
        sources: dict[str, None] = {}
        for collection in covered:
            # Racket compiles an installer when it loads it, even from an omitted path.
            installers = filter(self._disk.has_file, self._installers.get(collection.directory, ()))
            sources |= dict.fromkeys([*self._sources(draft, collection), *installers])
        strays: list[str] = []
        foreign: list[Foreign] = []
        for collection in covered:
            with draft.reporting():
                strays += self._strays(collection)
            if setup.racket and setup.target.is_in_final_place:
                with suppress(OSError):  # an omitted folder need not be readable
                    foreign += foreign_bytecode(setup, collection, sources)
        _, diagnostics = draft.done()
        return Group(
            name,
            collections[0].directory,
            tuple(source for source in sources if not (self._moved and is_within_any(source, self._moved))),
            tuple(path for path in strays if path.endswith((".zo", ".dep"))),
            tuple(path for path in strays if not path.endswith((".zo", ".dep"))),
            tuple(foreign),
            diagnostics,
        )

    def _covers(self, collection: Collection, group: str) -> bool:
        """Return whether a collection is compiled. With -D, only a sequential `raco setup` compiles `scribblings`."""
        inner = collection.name[len(group) :].split("/")
        options = self._setup.options
        is_skipped = "scribblings" in inner and not (self._docs or options.jobs == 1 or options.modules)
        return not collection.root.lower and not is_skipped

    def _sources(self, draft: Draft, collection: Collection) -> Iterator[str]:
        info = collection.info
        directory = collection.directory
        if collection.omits_all or self._setup.options.purpose == "test":  # whose files are named one by one
            return
        entries = self._disk.entries(directory)
        for name, kind in entries.items():
            if kind != FILE or not name.lower().endswith(self._suffixes) or collection.omits(name):
                continue
            is_hidden = name.endswith(".ss") and name.removesuffix("ss") + "rkt" in entries  # both mean the .rkt
            is_obsolete_info = info.obsolete and child(directory, name) == info.file
            if not is_hidden and not is_obsolete_info:
                yield directory + os.sep + name
        if not info.fields:
            return
        with draft.reporting():
            for entry in scribblings(info, self._setup.installation.release) if self._docs else ():
                if not collection.omits(entry.source) and self._disk.is_file(resolve(directory, entry.source)):
                    yield resolve(directory, entry.source)
        with draft.reporting():
            for name in fields.relative_paths(info, "compile-include-files"):
                if self._disk.is_file(resolve(directory, name)):
                    yield resolve(directory, name)
                elif not collection.virtual:
                    draft.missing(collection, "compile-include-files", resolve(directory, name), fatal=False)

    def _strays(self, collection: Collection) -> Iterator[str]:
        """Find bytecode without a source, and the compiler's temporary files."""
        if collection.virtual or self._setup.bytecode.is_in_relative_root(collection.name):
            return
        disk = self._disk
        names = [*disk.entries(collection.directory), *fields.relative_paths(collection.info, "virtual-sources")]
        stems = set(map(compiled_stem, names))
        is_make = bool(self._setup.options.modules)
        for folder in self._setup.bytecode.folders(collection.directory):
            for name, kind in disk.entries(folder).items():
                stem, _, suffix = name.rpartition(".")
                is_bytecode = bool(stem) and suffix in ("zo", "dep")
                if stem in stems or kind != FILE or not (is_bytecode or is_compiler_temporary(name)):
                    continue
                # raco make deletes nothing, so `make` spares what was shipped without source, and so has no record.
                if is_make and suffix == "zo" and stem + ".dep" not in disk.entries(folder):
                    continue
                if self._setup.may_delete(child(folder, name)):
                    yield child(folder, name)


def _module_suffixes(setup: Setup) -> tuple[str, ...]:
    suffixes = {b"rkt", b"ss", b"scm"}
    infos = [
        c.info for c in setup.known_collections if c.in_info_domain and (setup.options.user or not c.scope.is_user)
    ]
    if setup.options.modules and setup.known_collections:  # which is only the folders that `make` was given
        infos += map(setup.installation.info, directories_with(setup.installation, "module-suffixes"))
        infos += (collection.info for collection in setup.installation.checkout_collections)
    for info in infos:
        declared = info.fields.get("module-suffixes")
        if isinstance(declared, tuple):
            suffixes.update(suffix for suffix in declared if isinstance(suffix, bytes))
    return tuple(sorted("." + os.fsdecode(suffix).lower() for suffix in suffixes))
