"""The manuals in the bytecode cache, as read. An entry is DIR/manuals-1/XX/KEY/NAME, a zip archive."""

import hashlib
import io
import json
import os
import zipfile
import zlib
from contextlib import suppress
from typing import Any, NamedTuple

from setupsim.values.paths import is_plain_name, resolve
from setupsim.world.manuals.index import IndexRows
from setupsim.world.manuals.records import definitions_hash, parse_record

_FORMAT = "manuals-1"
_HEAD = "entry.json"
_DAMAGE = OSError, EOFError, ValueError, KeyError, TypeError, RuntimeError, zipfile.BadZipFile, zlib.error


class ManualEntry(NamedTuple):
    file: str
    files: dict[str, bytes]  # of the manual's directory, by name
    shared: dict[str, bytes]  # style sheets and scripts beside that directory
    rows: IndexRows
    note: tuple[Any, ...]  # the fields of its ManualNote

    @property
    def definitions(self) -> str:
        """Return the hash by which the manuals that link to this one know it."""
        count = sum(name.startswith("out") and name.endswith(".sxref") for name in self.files)
        contents = (self.files.get(f"out{number}.sxref", b"") for number in range(count))
        return definitions_hash(hashlib.sha1(data).hexdigest() for data in contents)

    @property
    def linked_definitions(self) -> set[str]:
        record = parse_record(self.files.get("in.sxref", b""))
        return {use.definitions for use in record.used} if record else set()


def encode_manual(key: str, entry: ManualEntry) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(_HEAD, json.dumps({"key": key, "rows": entry.rows, "note": entry.note}))
        for folder, files in ("files", entry.files), ("shared", entry.shared):
            for name, data in files.items():
                archive.writestr(f"{folder}/{name}", data)
    return buffer.getvalue()


class ManualStore:
    def __init__(self, directory: str) -> None:
        self._directory = resolve(directory, _FORMAT)

    def folder(self, key: str) -> str:
        return resolve(self._directory, key[:2], key[2:])

    def entries(self, key: str) -> list[ManualEntry]:
        """List the entries under a key, the latest used first. A damaged one is not there."""
        found = []
        with suppress(OSError):
            for file in sorted(os.scandir(self.folder(key)), key=lambda file: -file.stat().st_mtime):
                with suppress(*_DAMAGE):
                    found.append(_decode(file.path, key))
        return found


def _decode(file: str, key: str) -> ManualEntry:
    folders: dict[str, dict[str, bytes]] = {"files": {}, "shared": {}}
    with zipfile.ZipFile(file) as archive:
        head = json.loads(archive.read(_HEAD))
        for member in archive.namelist():
            folder, _, name = member.partition("/")
            if is_plain_name(name):
                folders[folder][name] = archive.read(member)
    if head["key"] != key:
        raise ValueError("it is another key's")
    return ManualEntry(file, folders["files"], folders["shared"], IndexRows(*head["rows"]), tuple(head["note"]))
