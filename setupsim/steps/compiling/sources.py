"""Which files of a collection are compiled, and which of its bytecode has lost its source."""

import os
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from setupsim.shared.clashes import Finding
from setupsim.shared.drafts import Draft
from setupsim.shared.setup import Setup
from setupsim.values.paths import child, is_within, is_within_any, resolve
from setupsim.world.bytecode.locations import compiled_stem, is_compiler_temporary
from setupsim.world.disk.observations import FILE
from setupsim.world.info import fields
from setupsim.world.info.scribblings import scribblings
from setupsim.world.installation.collections import Collection


class Group(NamedTuple):
    """A top-level collection, with all below it."""

    name: str
    directory: str  # the first, if it is spliced from several
    sources: tuple[str, ...]
    orphans: tuple[str, ...]
    temporaries: tuple[str, ...]
    diagnostics: tuple[Finding, ...]


class SourceRules:
    def __init__(self, setup: Setup, installers: Mapping[str, tuple[str, ...]], moved: list[str]) -> None:
        self._setup, self._disk, self._installers, self._moved = setup, setup.disk, installers, moved
        self._docs = setup.options.docs and (setup.has_doc_builder or not setup.racket)
        suffixes = {b"rkt", b"ss", b"scm"}
        for collection in (c for c in setup.installation.collections if "module-suffixes" in c.info.fields):
            declared, counts = (
                collection.info.fields["module-suffixes"],
                setup.options.user or not collection.scope.is_user,
            )
            if isinstance(declared, tuple) and collection.in_info_domain and counts:
                suffixes.update(suffix for suffix in declared if isinstance(suffix, bytes))
        self._suffixes = tuple(sorted("." + os.fsdecode(suffix).lower() for suffix in suffixes))

    @property
    def terms(self) -> object:
        """What a group depends on, besides its collections and the disk."""
        return self._docs, self._suffixes, self._installers, self._moved

    def group(self, name: str, collections: list[Collection]) -> Group:
        draft, sources, strays = Draft(self._setup), dict[str, None](), list[str]()
        for collection in (collection for collection in collections if self._covers(collection, name)):
            # Racket compiles an installer when it loads it, even from an omitted path.
            installers = filter(self._disk.has_file, self._installers.get(collection.directory, ()))
            sources |= dict.fromkeys([*self._sources(draft, collection), *installers])
            with draft.reporting():
                strays += self._strays(collection)
        return Group(
            name,
            collections[0].directory,
            tuple(source for source in sources if not (self._moved and is_within_any(source, self._moved))),
            tuple(path for path in strays if path.endswith((".zo", ".dep"))),
            tuple(path for path in strays if not path.endswith((".zo", ".dep"))),
            draft.done()[1],
        )

    def may_be_absent(self, source: str) -> bool:
        """Whether its collection says that bytecode stands in for it."""
        collections = self._setup.installation.collections
        above = [collection for collection in collections if is_within(source, collection.directory)]
        return any(c.virtual or os.path.relpath(source, c.directory) in _virtual_sources(c) for c in above)

    def _covers(self, collection: Collection, group: str) -> bool:
        """Without manuals, a parallel `raco setup` passes over `scribblings` folders, and a sequential one does not."""
        inner = collection.name[len(group) :].split("/")
        return not collection.root.lower and (self._docs or self._setup.options.jobs == 1 or "scribblings" not in inner)

    def _sources(self, draft: Draft, collection: Collection) -> Iterator[str]:
        info, directory = collection.info, collection.directory
        if collection.omits_all:
            return
        entries = self._disk.entries(directory)
        for name, kind in entries.items():
            wanted = kind == FILE and name.lower().endswith(self._suffixes) and not collection.omits(name)
            wanted = wanted and not (name.endswith(".ss") and name[:-2] + "rkt" in entries)  # both names mean the .rkt
            if wanted and not (info.obsolete and child(directory, name) == info.file):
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
        """Bytecode without a source, and the compiler's temporary files."""
        if collection.virtual:
            return
        disk = self._disk
        names = [*disk.entries(collection.directory), *fields.relative_paths(collection.info, "virtual-sources")]
        stems = set(map(compiled_stem, names))
        for folder in self._setup.bytecode.folders(collection.directory):
            for name, kind in disk.entries(folder).items():
                stem, _, suffix = name.rpartition(".")
                if (
                    stem in stems
                    or kind != FILE
                    or not (is_compiler_temporary(name) or (stem and suffix in ("zo", "dep")))
                ):
                    continue
                if self._setup.boundary.allows(child(folder, name), disk.real) and disk.is_writable(folder):
                    yield child(folder, name)


def _virtual_sources(collection: Collection) -> tuple[object, ...]:
    """A wrong value is reported when that collection is set up."""
    declared = collection.info.fields.get("virtual-sources")
    return declared if isinstance(declared, tuple) else ()
