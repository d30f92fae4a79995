"""Whether a rendered manual is up to date, by the files that Racket's builder keeps beside it."""

import hashlib
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

from setupsim.freshness.manual_pages import Fault, Pages
from setupsim.notation.fasl import read_fasl
from setupsim.notation.values import Dotted, HashTable, Symbol, uncons
from setupsim.steps.manuals.catalogue import DEPENDS_ALL, Manual
from setupsim.steps.manuals.index import index_key, listed_files
from setupsim.values.diagnostics import SetupError
from setupsim.values.paths import child, is_within_any, resolve
from setupsim.world.bytecode.locations import Locations
from setupsim.world.disk.observations import SECOND
from setupsim.world.installation.model import Installation
from setupsim.world.layout import INDEX_NAME
from setupsim.world.releases import Fact
from setupsim.world.rktd import read_data

UNSYNCED = "unsynced.rktd"
# Any of these shows that a directory is a manual that setup put there.
MARKS = "in.sxref", "out0.sxref", "synced.rktd", UNSYNCED
_SUPPLANT = re.compile(rb"""supplant[\s.]+"([^"\\]+)""")


class Record(NamedTuple):
    flags: tuple[str, ...]
    used: tuple[tuple[str, str, str], ...]  # each manual's collection and file, and the hash of its definitions
    families: object  # those that a depends-family manual was rendered with, or None


class Rendered:
    def __init__(self, installation: Installation, bytecode: Locations, manuals: tuple[Manual, ...]) -> None:
        self._installation, self._disk, self._bytecode, self._manuals = (
            installation,
            installation.disk,
            bytecode,
            manuals,
        )
        self._by_source = {manual.source: manual for manual in manuals}
        self.main_directories = installation.layout.search("doc-search-dirs", installation.main.doc)
        self._has_main_index = any(manual.under_main and manual.has("main-doc-root") for manual in manuals)

    def is_main(self, manual: Manual) -> bool:
        return is_within_any(manual.destination, self.main_directories)

    def index_of(self, manual: Manual) -> str:
        main = self.is_main(manual) and self._has_main_index
        return child(self._installation.main.doc if main else self._installation.user.doc, INDEX_NAME)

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
        """Whether the builder counts it among what others depend on."""
        return self.is_complete(manual) and (self.has(manual, "provides.sxref") or self.is_indexed(manual))

    def used_by(self, manual: Manual) -> list[Manual]:
        record = self._record(manual)
        found = (self._by_source.get(self._source(*used[:2])) for used in (record.used if record else ()))
        return [other for other in found if other]

    def collections_needed(self, manual: Manual) -> tuple[str, ...] | None:
        """Its own, those of the manuals that it referred to when last rendered, and that of the start page."""
        if manual.has(*DEPENDS_ALL, "depends-family") or not self._record(manual):
            return None
        roots = (other for other in self._manuals if other.has("main-doc-root"))
        return tuple(dict.fromkeys(other.collection.name for other in (manual, *self.used_by(manual), *roots)))

    def fault(self, manual: Manual) -> str | None:
        """Why a complete manual must be rendered again, if it must."""
        record, stem = self._record(manual), self._bytecode.existing(manual.source)
        release, stamp = self._installation.release, self._stamp(manual)
        if not record:
            return "its cross-references are damaged"
        if record.flags != manual.entry.flags:
            return "its flags changed"
        if stem and (not stamp or stamp[0] != self._bytecode.compiled_hash(stem)):
            return "its source, or a module that it uses, changed"
        if stem and stamp and release.has(Fact.STAMP_COVERS_RENDERER) and stamp[1:] != self._renderer_hashes:
            return "the renderer or its style sheet changed"
        if manual.has("depends-family") and record.families != self._families(main_only=manual.has("depends-all-main")):
            return "the language families changed"
        recorded = {self._source(collection, file): digest for collection, file, digest in record.used}
        for source, digest in recorded.items():
            other = self._by_source.get(source)
            if not other or not self.is_complete(other):
                return f"refers to {os.path.basename(source)}, which is gone"
            if other is not manual and digest != self._definitions_hash(other):
                return f"refers to {other.name}, which changed"
        for other in self._manuals if manual.has(*DEPENDS_ALL) else ():
            if manual.depends_on(other) and other.source not in recorded and self._is_usable(other):
                return f"depends on {other.name}, which is new"
        return None

    def hidden_fault(self, manual: Manual) -> Fault | None:
        """The same, where the builder would not see it."""
        places = manual.source, manual.collection.directory, manual.destination
        pages = Pages(self._installation, self._bytecode, *places, is_root=manual.is_root)
        return pages.fault(under_main=manual.under_main)

    def is_understood(self, manual: Manual) -> bool:
        return bool(self._record(manual) and (self._stamp(manual) or not self.has(manual, "stamp.sxref")))

    def supplanted(self, manual: Manual) -> list[str]:
        """The pages that the builder replaces with this manual's, by its last rendering or by its text."""
        names: list[str] = []
        if self._installation.release.has(Fact.SUPPLANT):
            if self.has(manual, "in.sxref"):
                names += self._disk.derive("supplants", child(manual.destination, "in.sxref"), self._read_supplants)
            if self._disk.is_file(manual.source):
                names += map(os.fsdecode, _SUPPLANT.findall(self._disk.read(manual.source)))
        return [resolve(manual.destination, os.pardir, name, "index.html") for name in names if "\0" not in name]

    def _read_supplants(self, file: str) -> list[str]:
        data = self._disk.read(file)
        with suppress(ValueError):
            return list(_supplants(tuple(read_fasl(data))[1:])) if b"supplant" in data else []
        return []

    def _stamp(self, manual: Manual) -> tuple[str, ...] | None:
        with suppress(SetupError):
            match read_data(self._disk, child(manual.destination, "stamp.sxref"), None):
                case (str(source), str(renderer), str(style)):
                    return source, renderer, style
        return None

    @cached_property
    def renderer(self) -> str:
        return self._source("scribble", "html-render.rkt")

    @cached_property
    def _renderer_hashes(self) -> tuple[str, str]:
        style = self._source("scribble", "scribble.css")
        compiled = self._bytecode.compiled_hash(self._bytecode.existing(self.renderer))
        return compiled, self._disk.digest(style) if self._disk.is_file(style) else ""

    def _families(self, *, main_only: bool) -> HashTable:
        """The builder goes by the key `fam`, though declarations have `family`. So this is nearly always empty."""
        tables: list[HashTable] = []
        for collection in self._installation.collections:
            declared = collection.info.fields.get("language-family")
            counts = collection.in_info_domain and not (main_only and collection.scope.is_user)
            if counts and isinstance(declared, tuple) and all(isinstance(table, HashTable) for table in declared):
                tables += declared
        return HashTable((name, table) for table in tables if (name := table.get(Symbol("fam"), False)) is not False)

    def _source(self, collection: str, file: str) -> str:
        return (collection and self._installation.find_file(collection, file)) or file

    def _definitions_hash(self, manual: Manual) -> str:
        return hashlib.sha1("".join(map(self._disk.digest, manual.cross_reference_files)).encode()).hexdigest()

    def _record(self, manual: Manual) -> Record | None:
        file = child(manual.destination, "in.sxref")
        return self._disk.derive("manual", file, self._read_record) if self._disk.is_file(file) else None

    def _read_record(self, file: str) -> Record | None:
        with suppress(ValueError, TypeError, AttributeError):
            match next(read_fasl(self._disk.read(file)), None):
                case ((_, tuple(flags)), tuple(used), *_):
                    pairs = [uncons(use) or (None, None) for use in used]
                    families = next((table for key, table in pairs if key is Symbol("family")), None)
                    manuals = tuple(_as_use(pair) for pair in pairs if pair[0] is not Symbol("family"))
                    return Record(tuple(flag.name for flag in flags), manuals, families)
        return None


def _supplants(value: object) -> Iterator[str]:
    """In serialized data, where a mutable string is a pair of `u` and its text."""
    if isinstance(value, Dotted) and value.items[0] is Symbol("supplant") and isinstance(value.tail, str):
        yield value.tail
    elif isinstance(value, tuple | Dotted):
        for item in value if isinstance(value, tuple) else value.items:
            yield from _supplants(item)


def _as_use(pair: tuple[object, object]) -> tuple[str, str, str]:
    match pair:
        case (bytes(path), str(digest)):
            return "", os.fsdecode(path), digest
        case ((Symbol(name="collects"), *folders, bytes(file)), str(digest)):
            return "/".join(os.fsdecode(name) for name in folders if isinstance(name, bytes)), os.fsdecode(file), digest
    raise ValueError("not a reference to a manual")
