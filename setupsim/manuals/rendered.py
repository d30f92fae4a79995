"""Whether a rendered manual is up to date, by the files that Racket's builder keeps beside it."""

import hashlib
import os
from contextlib import suppress
from typing import NamedTuple

from setupsim.bytecode.locations import Locations
from setupsim.disk.view import SECOND
from setupsim.installation.model import Installation
from setupsim.manuals.catalogue import DEPENDS_ALL, Manual
from setupsim.manuals.index import INDEX_NAME, index_key, listed_files
from setupsim.notation.fasl import read_fasl
from setupsim.notation.values import Symbol, uncons
from setupsim.paths import child, is_within_any

# Any of these shows that a directory is a manual that setup put there.
MARKS = "in.sxref", "out0.sxref", "synced.rktd"


class Record(NamedTuple):
    flags: tuple[str, ...]
    used: tuple[tuple[str, str, str], ...]  # each manual's collection and file, and the hash of its definitions


class Rendered:
    def __init__(self, installation: Installation, bytecode: Locations, manuals: list[Manual]) -> None:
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

    def fault(self, manual: Manual) -> str | None:
        """Why a complete manual must be rendered again, if it must."""
        record, stem = self._record(manual), self._bytecode.existing(manual.source)
        if not record:
            return "its cross-references are damaged"
        if record.flags != manual.entry.flags:
            return "its flags changed"
        stamp = child(manual.destination, "stamp.sxref")
        expected = stem and f'("{self._bytecode.compiled_hash(stem)}"'.encode()
        if expected and not (self._disk.is_file(stamp) and self._disk.read(stamp).startswith(expected)):
            return "its source, or a module that it uses, changed"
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
                    return Record(tuple(flag.name for flag in flags), tuple(map(_as_use, used)))
        return None


def _as_use(value: object) -> tuple[str, str, str]:
    match uncons(value):
        case (bytes(path), str(digest)):
            return "", os.fsdecode(path), digest
        case ((Symbol(name="collects"), *folders, bytes(file)), str(digest)):
            return "/".join(os.fsdecode(name) for name in folders if isinstance(name, bytes)), os.fsdecode(file), digest
    raise ValueError("not a reference to a manual")
