"""Which files of a collection are compiled, and which of its bytecode has lost its source."""

import os
from collections.abc import Iterator

from setupsim.shared.context import Context
from setupsim.values.paths import child, resolve
from setupsim.world.bytecode.locations import compiled_stem, is_compiler_temporary
from setupsim.world.disk.observations import FILE
from setupsim.world.info import fields
from setupsim.world.info.scribblings import scribblings
from setupsim.world.installation.collections import Collection


class SourceRules:
    def __init__(self, context: Context) -> None:
        self._context, self._disk, self._options = context, context.disk, context.options
        self._docs = context.options.docs and (context.has_doc_builder or not context.racket)
        suffixes = {b"rkt", b"ss", b"scm"}
        for collection in context.installation.collections:
            declared = collection.info.fields.get("module-suffixes")
            if (
                isinstance(declared, tuple)
                and collection.in_info_domain
                and (context.options.user or not collection.scope.is_user)
            ):
                suffixes.update(suffix for suffix in declared if isinstance(suffix, bytes))
        self._suffixes = tuple("." + os.fsdecode(suffix).lower() for suffix in suffixes)

    def covers(self, collection: Collection, group: str) -> bool:
        """Without manuals, a parallel `raco setup` passes over `scribblings` folders, and a sequential one does not."""
        inner = collection.name[len(group) :].split("/")
        return not collection.root.lower and (self._docs or self._options.jobs == 1 or "scribblings" not in inner)

    def sources(self, collection: Collection) -> Iterator[str]:
        context, info, directory = self._context, collection.info, collection.directory
        if collection.omits_all:
            return
        entries = self._disk.entries(directory)
        for name, kind in entries.items():
            wanted = kind == FILE and name.lower().endswith(self._suffixes) and name not in collection.omitted
            wanted = wanted and not (name.endswith(".ss") and name[:-2] + "rkt" in entries)  # both names mean the .rkt
            if wanted and not (info.obsolete and child(directory, name) == info.file):
                yield directory + os.sep + name
        if not info.fields:
            return
        with context.reporting():
            for entry in scribblings(info, context.installation.release) if self._docs else ():
                if entry.source not in collection.omitted and self._disk.is_file(resolve(directory, entry.source)):
                    yield resolve(directory, entry.source)
        with context.reporting():
            for name in fields.relative_paths(info, "compile-include-files"):
                if self._disk.is_file(resolve(directory, name)):
                    yield resolve(directory, name)
                elif not collection.virtual:
                    context.missing(collection, "compile-include-files", resolve(directory, name), fatal=False)

    def orphans(self, collection: Collection) -> Iterator[str]:
        if collection.virtual:
            return
        names = [*self._disk.entries(collection.directory), *fields.relative_paths(collection.info, "virtual-sources")]
        stems = set(map(compiled_stem, names))
        for folder in self._context.bytecode.folders(collection.directory):
            for name, kind in self._disk.entries(folder).items():
                stem, _, suffix = name.rpartition(".")
                if stem in stems or kind != FILE:
                    continue
                if is_compiler_temporary(name):
                    self._disk.leftovers.add(child(folder, name))
                elif (
                    stem
                    and suffix in ("zo", "dep")
                    and self._context.boundary.allows(child(folder, name), self._disk.real)
                    and self._disk.is_writable(folder)
                ):
                    yield child(folder, name)
