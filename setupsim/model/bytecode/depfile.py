"""`.dep` files: what a module was compiled from."""

import hashlib
import json
import os
import re
from functools import cache
from itertools import starmap
from typing import NamedTuple

from setupsim.core.diagnostics import SetupError
from setupsim.core.marks import marks_in, with_marks, without_marks
from setupsim.core.notation.reader import read
from setupsim.core.notation.values import Symbol, uncons
from setupsim.core.notation.writer import write
from setupsim.fs.disk import Disk
from setupsim.fs.traces import NO_INPUTS, Trace

# A distribution has thousands of these files, nearly all in one plain spelling, for which the reader is not needed.
_PLAIN_ENTRY = rb'\((?:indirect )?(?:ext )?collects(?: #"[^"\\()]++")++\)'
_PLAIN_FILE = re.compile(
    rb"""\("(?P<version>[\w.]++)"\ (?P<machine>\w++|\#f)
         \ \("(?P<source>\w++)"\ (?:\.\ "(?P<imports>\w++)"|"(?P<earlier_imports>\w++)"\ \.\ "(?P<assumed>\w++)")\)
         (?P<entries>(?:\ (?-x:%b))*+)\)\n?"""
    % _PLAIN_ENTRY,
    re.VERBOSE,
)
_HASHES = re.compile(rb'\("\w{40}" \. "\w{40}"\)')


class Import(NamedTuple):
    collection: str  # empty if `file` is a complete path
    file: str
    external: bool = False  # a file that was read while compiling, not a module
    indirect: bool = False
    tail: str = ""  # how it is written after the first element of a list, which is how it is hashed


class DepFile(NamedTuple):
    """Racket's record of a compiled module, and the marks that setupsim has added."""

    version: str
    machine: str | None
    source_hash: str
    imports_hash: str
    assumed_hash: str | None  # replaces the bytecode's own hash, if it was recompiled from machine-independent form
    imports: tuple[Import, ...]
    # Set for bytecode that works only where it was compiled. See steps/compile/staleness/place_marks.py.
    place: str = ""
    bytecode: str = ""  # the digest of the .zo file that goes with it
    inputs: Trace = NO_INPUTS  # what was read and not declared
    loads: tuple[Import, ...] = ()  # the modules that were loaded and not imported
    loads_hash: str = ""

    def compiled_hash(self, bytecode_digest: str) -> str:
        """Give the hash by which importers know this module. It covers all that the module imports."""
        return (self.assumed_hash or bytecode_digest) + self.imports_hash


def read_dep(disk: Disk, path: str) -> DepFile | None:
    """Read a `.dep` file, and return None if it is missing or damaged."""
    try:
        return disk.derive("dep", path, lambda _: parse_dep(disk.read(path)))
    except OSError:
        return None


def parse_dep(data: bytes) -> DepFile | None:
    own = without_marks(data)
    plain = _PLAIN_FILE.fullmatch(own)
    record = _from_plain(plain) if plain else _from_any(own)
    if not record or own == data:
        return record
    marks = marks_in(data)
    record = record._replace(place=marks.get("place", ""), bytecode=marks.get("bytecode", ""))
    try:
        inputs, loads, loads_hash = json.loads(marks["reads"]) if "reads" in marks else ({}, [], "")
        trace = Trace.from_json(inputs)
        return record._replace(inputs=trace, loads=tuple(starmap(Import, loads)), loads_hash=loads_hash)
    except (ValueError, TypeError, AttributeError):
        return None


def amended(data: bytes, record: DepFile) -> bytes:
    """Give a `.dep` file the hashes and the marks of `record`."""
    hashes = f'("{record.source_hash}" . "{record.imports_hash}")'.encode()
    marks = {"place": record.place, "bytecode": record.bytecode}
    if record.inputs or record.loads:
        loads = [(load.collection, load.file) for load in record.loads]
        marks["reads"] = json.dumps([record.inputs, loads, record.loads_hash])
    return with_marks(_HASHES.sub(hashes, data, count=1), marks)


def _from_plain(plain: re.Match[bytes]) -> DepFile:
    entries = plain["entries"].removeprefix(b" (").removesuffix(b")")
    return DepFile(
        version=plain["version"].decode(),
        machine=None if plain["machine"] == b"#f" else plain["machine"].decode(),
        source_hash=plain["source"].decode(),
        imports_hash=(plain["imports"] or plain["earlier_imports"]).decode(),
        assumed_hash=plain["assumed"].decode() if plain["assumed"] else None,
        imports=tuple(map(_plain_import, entries.split(b") ("))) if entries else (),
    )


def _from_any(data: bytes) -> DepFile | None:
    try:
        value = read(data)
    except SetupError:
        return None
    if not isinstance(value, tuple) or len(value) < 3:
        return None
    version, machine, hashes, *entries = value
    source_hash, rest = uncons(hashes) or ("", "")
    imports_hash, assumed = uncons(rest) or (rest, None)
    imports = tuple(filter(None, map(_import, entries)))
    if not isinstance(version, str) or len(imports) < len(entries):
        return None
    return DepFile(
        version=version,
        machine=machine.name if isinstance(machine, Symbol) else None,
        source_hash=str(source_hash),
        imports_hash=str(imports_hash),
        assumed_hash=assumed if isinstance(assumed, str) else None,
        imports=imports,
    )


@cache
def _plain_import(text: bytes) -> Import:
    marks, *quoted = os.fsdecode(text).split('"')
    *folders, file = quoted[::2]
    return Import(
        "/".join(folders), file, external="ext " in marks, indirect="indirect " in marks, tail=os.fsdecode(text)
    )


def _import(entry: object) -> Import | None:
    tail = f". {write(entry)}" if isinstance(entry, bytes) else write(entry)[1:-1]
    marks = []
    while pair := uncons(entry):
        mark, rest = pair
        if mark not in (Symbol("indirect"), Symbol("ext")):
            break
        marks.append(mark)
        entry = rest
    match entry:
        case bytes() if entry and b"\0" not in entry:
            folders = []
            file = os.path.normpath(os.fsdecode(entry))
        case (Symbol(name="collects"), *parts) if parts and all(isinstance(part, bytes) for part in parts):
            *folders, file = (os.fsdecode(part) for part in parts if isinstance(part, bytes))
        case _:
            return None
    return Import(
        "/".join(folders), file, external=Symbol("ext") in marks, indirect=Symbol("indirect") in marks, tail=tail
    )


def imports_hash(hashes: list[tuple[str, Import]]) -> str:
    """Work out the hash that Racket records for a module's imports, given the hash of each."""
    ordered = sorted(hashes, key=lambda pair: pair[0], reverse=True)[::-1]  # equal hashes go last to first
    text = " ".join(f'("{digest}" {entry.tail})' for digest, entry in ordered)
    return hashlib.sha1(os.fsencode(f"({text})")).hexdigest()
