"""Manuals in the bytecode cache. An entry is a zip archive."""

import hashlib
import io
import json
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from setupsim.core.paths import is_plain_name
from setupsim.fs.cache import fingerprint
from setupsim.fs.store import Store
from setupsim.steps.docs.records.index import IndexRows
from setupsim.steps.docs.records.marks import ManualNote
from setupsim.steps.docs.records.references import definitions_hash, parse_record

_KIND = "manuals-1"
_HEAD = "entry.json"
_DAMAGE = OSError, EOFError, ValueError, KeyError, TypeError, RuntimeError, zipfile.BadZipFile, zlib.error


class ManualEntry(NamedTuple):
    """What rendering one manual left, and what it printed."""

    files: dict[str, bytes]  # of the manual's directory, by name
    shared: dict[str, bytes]  # style sheets and scripts beside that directory
    rows: IndexRows
    note: ManualNote
    output: list[str]
    modes: dict[str, int]  # of the files that are copies, which keep those of their originals
    name: str = ""  # in the store

    @property
    def definitions(self) -> str:
        """Return the hash that other manuals record when they link to this one."""
        count = sum(name.startswith("out") and name.endswith(".sxref") for name in self.files)
        contents = (self.files.get(f"out{number}.sxref", b"") for number in range(count))
        return definitions_hash(hashlib.sha1(data).hexdigest() for data in contents)

    @property
    def linked_definitions(self) -> set[str]:
        record = parse_record(self.files.get("in.sxref", b""))
        return {use.definitions for use in record.used} if record else set()


def put_manual(store: Store, key: str, entry: ManualEntry) -> None:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        head = {"key": key, "rows": entry.rows, "note": entry.note, "output": entry.output, "modes": entry.modes}
        archive.writestr(_HEAD, json.dumps(head))
        for folder, files in ("files", entry.files), ("shared", entry.shared):
            for name, data in files.items():
                archive.writestr(f"{folder}/{name}", data)
    variant = fingerprint((sorted(entry.linked_definitions), entry.note.inputs, entry.note.originals))
    store.put(_KIND, key, variant, buffer.getvalue())


def get_manuals(store: Store, key: str) -> Iterator[ManualEntry]:
    """Yield the entries under a key, most recently used first, skipping damaged ones."""
    for name, data in store.get(_KIND, key):
        folders: dict[str, dict[str, bytes]] = {"files": {}, "shared": {}}
        with suppress(*_DAMAGE), zipfile.ZipFile(io.BytesIO(data)) as archive:
            head = json.loads(archive.read(_HEAD))
            for member in archive.namelist():
                folder, _, file = member.partition("/")
                if is_plain_name(file):
                    folders[folder][file] = archive.read(member)
            if head["key"] == key:
                rows, note = IndexRows(*head["rows"]), ManualNote.from_json(head["note"])
                modes = {file: mode & 0o777 for file, mode in dict(head.get("modes", ())).items()}
                yield ManualEntry(folders["files"], folders["shared"], rows, note, head.get("output", []), modes, name)
