"""Checking whether a rendered manual is up to date, using the records that Racket's builder keeps beside it."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

from setupsim.core.diagnostics import SetupError
from setupsim.core.notation.values import HashTable, Symbol
from setupsim.core.notation.writer import write
from setupsim.core.paths import child, is_within_any, resolve
from setupsim.fs.cache import fingerprint
from setupsim.fs.observations import SECOND
from setupsim.model.bytecode.locations import Locations
from setupsim.model.info.file import Info
from setupsim.model.installation import Installation
from setupsim.model.layout import INDEX_NAME
from setupsim.model.releases import Feature
from setupsim.model.rktd import read_data
from setupsim.steps.docs.records.index import Index, index_key, listed_files
from setupsim.steps.docs.records.manual import DEPENDS_ALL, Manual
from setupsim.steps.docs.records.marks import ManualNote
from setupsim.steps.docs.records.references import Record, definitions_hash, parse_record, supplanted_names
from setupsim.steps.docs.staleness.pages import Pages

UNSYNCED = "unsynced.rktd"
_LISTED_FIELDS = "scribblings", "release-note-files"
_FAMILY_FIELD = "language-family"
_SUPPLANT = re.compile(rb"""supplant[\s.]+"([^"\\]+)""")


class Stamp(NamedTuple):
    """The hashes in stamp.sxref."""

    source: str
    renderer: str
    style: str


def _listed_fields(info: Info) -> tuple[str, ...]:
    """Name the fields that start pages show of an info file, if it has any."""
    if _FAMILY_FIELD in info.fields:
        return *_LISTED_FIELDS, _FAMILY_FIELD
    return () if info.fields.keys().isdisjoint(_LISTED_FIELDS) else _LISTED_FIELDS


class Rendered:
    """Reads the builder's records of all manuals, and the indexes that join them."""

    def __init__(self, installation: Installation, bytecode: Locations, manuals: tuple[Manual, ...]) -> None:
        self._installation = installation
        self._disk = installation.disk
        self._bytecode = bytecode
        self._manuals = manuals
        self._by_source = {manual.source: manual for manual in manuals}
        self.main_directories = installation.layout.search("doc-search-dirs", installation.main.doc)
        self._has_main_index = any(manual.under_main and manual.has("main-doc-root") for manual in manuals)

    def is_main(self, manual: Manual) -> bool:
        return is_within_any(manual.destination, self.main_directories)

    def index_of(self, manual: Manual) -> str:
        main = self.is_main(manual) and self._has_main_index
        return child(self._installation.main.doc if main else self._installation.user.doc, INDEX_NAME)

    def indexed_files(self, manual: Manual) -> tuple[str, ...]:
        """Name a manual's records as the index does: that of its references, and then those of its definitions."""
        files = child(manual.destination, "in.sxref"), *manual.cross_reference_files
        return tuple(index_key(file, self.main_directories) for file in files)

    def providers(self, manual: Manual) -> list[Manual]:
        """List the manuals that now define what this one refers to, by the index."""
        references, *_ = self.indexed_files(manual)
        files = sorted(self._index(self.index_of(manual)).providers(references))
        return [self._by_indexed_file[file] for file in files if file in self._by_indexed_file]

    def missing_tags(self, manual: Manual) -> list[str]:
        references, *_ = self.indexed_files(manual)
        return self._index(self.index_of(manual)).missing_tags(references)

    def duplicate_tags(self, manuals: list[Manual]) -> Iterator[tuple[list[Manual], list[str]]]:
        """Yield each set of manuals that define the same tags, with those tags, from the indexes of `manuals`."""
        found: dict[tuple[str, ...], list[str]] = {}
        for index in dict.fromkeys(map(self.index_of, manuals)):
            for tag, files in self._index(index).duplicate_tags().items():
                # The index may still list a manual that is gone.
                owners = [self._by_indexed_file[file].source for file in files if file in self._by_indexed_file]
                if len(owners) > 1:
                    found.setdefault(tuple(sorted(set(owners))), []).append(tag)
        for sources, tags in sorted(found.items()):
            yield [self._by_source[source] for source in sources], sorted(tags)

    def _index(self, path: str) -> Index:
        return Index(self._disk, path, child(self._installation.main.doc, INDEX_NAME))

    @cached_property
    def _by_indexed_file(self) -> dict[str, Manual]:
        return {file: manual for manual in self._manuals for file in self.indexed_files(manual)}

    def has(self, manual: Manual, name: str) -> bool:
        return self._disk.is_file(child(manual.destination, name))

    def is_complete(self, manual: Manual) -> bool:
        return self.has(manual, "in.sxref") and all(map(self._disk.is_file, manual.cross_reference_files))

    def is_indexed(self, manual: Manual) -> bool:
        listed = listed_files(self._disk, self.index_of(manual))
        files = manual.cross_reference_files
        entries = [listed.get(index_key(file, self.main_directories)) for file in files]
        times = [entry.seconds for entry in entries if entry and entry.seconds is not None]
        return len(times) == len(files) and min(times) >= min(map(self._disk.modified, files)) // SECOND

    def _is_usable(self, manual: Manual) -> bool:
        """Return whether the builder counts it among what others depend on."""
        return self.is_complete(manual) and (self.has(manual, "provides.sxref") or self.is_indexed(manual))

    def used_by(self, manual: Manual) -> list[Manual]:
        record = self._record(manual)
        found = (self._by_source.get(self._source(use.collection, use.file)) for use in (record.used if record else ()))
        return [other for other in found if other]

    def agrees_with_index(self, manual: Manual) -> bool:
        """Return whether a manual's records are for its flags, and name just the manuals that the index links it to."""
        record = self._record(manual)
        if not (record and record.flags == manual.entry.flags and self.is_indexed(manual)):
            return False
        recorded = {self._source(use.collection, use.file) for use in record.used}
        return recorded == {other.source for other in self.providers(manual)}

    def collections_needed(self, manual: Manual) -> tuple[str, ...] | None:
        """List a manual's collection, those of the manuals that it last referred to, and the start page's."""
        if manual.has(*DEPENDS_ALL, "depends-family") or not self._record(manual):
            return None
        roots = (other for other in self._manuals if other.has("main-doc-root"))
        return tuple(dict.fromkeys(other.collection.name for other in (manual, *self.used_by(manual), *roots)))

    def fault(self, manual: Manual) -> str | None:
        """Return why a complete manual must be rendered again, if it must."""
        record = self._record(manual)
        stem = self._bytecode.existing(manual.source)
        stamp = self._stamp(manual)
        covers_renderer = self._installation.release.has(Feature.STAMP_COVERS_RENDERER)
        if not record:
            return "its cross-references are damaged"
        if record.flags != manual.entry.flags:
            return "its flags changed"
        if stem and (not stamp or stamp.source != self.compiled_hash(manual.source)):
            return "its source, or a module that it uses, changed"
        if stem and stamp and covers_renderer and (stamp.renderer, stamp.style) != self.renderer_hashes:
            return "the renderer or its style sheet changed"
        if manual.has("depends-family") and record.families != self._families(main_only=manual.has("depends-all-main")):
            return "the language families changed"
        recorded = {self._source(collection, file): digest for collection, file, digest in record.used}
        for source, digest in recorded.items():
            other = self._by_source.get(source)
            if not other:
                return f"refers to {os.path.basename(source)}, which is gone"
            if not self.is_complete(other):
                return f"refers to {other.name}, which is not rendered"
            if other is not manual and digest != self.definitions_hash(other):
                return f"refers to {other.name}, which changed"
        if manual.has(*DEPENDS_ALL):
            for other in self._manuals:
                if manual.depends_on(other) and other.source not in recorded and self._is_usable(other):
                    return f"depends on {other.name}, which is new"
        for other in self.providers(manual):
            if other.source not in recorded and other is not manual and self._may_be_linked_to(other):
                return f"refers to what {other.name} now defines"
        return None

    def _listed_infos(self, manual: Manual) -> list[Info]:
        """List the info files that a start page, a list of release notes or the like is made from."""
        if not manual.has(*DEPENDS_ALL):
            return []
        in_reach = (c for c in self._installation.collections if not (manual.under_main and c.scope.is_user))
        return [c.info for c in in_reach if c.in_info_domain and _listed_fields(c.info)]

    def listed(self, manual: Manual) -> str:
        """Hash the info fields that a manual shows. The builder does not track them."""
        shown = [
            (info.file, [write(info.fields.get(name, ())) for name in _listed_fields(info)])
            for info in self._listed_infos(manual)
        ]
        return fingerprint(shown) if shown else ""

    def lists_old_fields(self, manual: Manual, note: ManualNote | None) -> bool:
        if note and note.listed:
            return note.listed != self.listed(manual)
        rendered = self._disk.modified(child(manual.destination, "index.html"))
        return any(self._disk.modified(info.file or "") > rendered for info in self._listed_infos(manual))

    def _may_be_linked_to(self, manual: Manual) -> bool:
        """Return whether the builder would record a link to this manual."""
        return self._is_usable(manual) and not manual.has("no-depend-on")

    def pages(self, manual: Manual, folder: str = "") -> Pages:
        """Return the pages in a manual's destination, or in another `folder`."""
        places = manual.source, manual.collection.directory, folder or manual.destination
        return Pages(self._installation, self._bytecode, *places, is_root=manual.is_root)

    def compiled_hash(self, source: str) -> str:
        racket = self._installation.racket
        return self._bytecode.compiled_hash(self._bytecode.existing(source), racket and racket.machine)

    def is_understood(self, manual: Manual) -> bool:
        return bool(self._record(manual) and (self._stamp(manual) or not self.has(manual, "stamp.sxref")))

    def supplanted(self, manual: Manual) -> list[str]:
        """List the pages that the builder replaces with this manual's, by its last rendering or by its text."""
        names: list[str] = []
        if self._installation.release.has(Feature.SUPPLANT):
            if self.has(manual, "in.sxref"):
                file = child(manual.destination, "in.sxref")
                names += self._disk.derive("supplants", file, lambda _: supplanted_names(self._disk.read(file)))
            if self._disk.is_file(manual.source):
                names += map(os.fsdecode, _SUPPLANT.findall(self._disk.read(manual.source)))
        return [resolve(manual.destination, os.pardir, name, "index.html") for name in names if "\0" not in name]

    def _stamp(self, manual: Manual) -> Stamp | None:
        with suppress(SetupError):
            match read_data(self._disk, child(manual.destination, "stamp.sxref"), None):
                case (str(source), str(renderer), str(style)):
                    return Stamp(source, renderer, style)
        return None

    @cached_property
    def renderer(self) -> str:
        return self._source("scribble", "html-render.rkt")

    @cached_property
    def renderer_hashes(self) -> tuple[str, str]:
        return self.compiled_hash(self.renderer), self._disk.digest_if_any(self._source("scribble", "scribble.css"))

    def _families(self, *, main_only: bool) -> HashTable:
        """List the families as the builder does: by the key `fam`, where declarations have `family`."""
        tables: list[HashTable] = []
        for collection in self._installation.collections:
            declared = collection.info.fields.get("language-family")
            counts = collection.in_info_domain and not (main_only and collection.scope.is_user)
            if counts and isinstance(declared, tuple) and all(isinstance(table, HashTable) for table in declared):
                tables += declared
        return HashTable((name, table) for table in tables if (name := table.get(Symbol("fam"), False)) is not False)

    def _source(self, collection: str, file: str) -> str:
        return (collection and self._installation.find_file(collection, file)) or file

    def definitions_hash(self, manual: Manual) -> str:
        return definitions_hash(map(self._disk.digest, manual.cross_reference_files))

    def _record(self, manual: Manual) -> Record | None:
        file = child(manual.destination, "in.sxref")
        if not self._disk.is_file(file):
            return None
        return self._disk.derive("manual", file, lambda _: parse_record(self._disk.read(file)))
