"""`.dep` files: what a module was compiled from."""

import hashlib
import os
import re
from functools import cache
from typing import NamedTuple

from setupsim.notation.reader import read
from setupsim.notation.values import Symbol, uncons
from setupsim.notation.writer import write
from setupsim.values.diagnostics import SetupError
from setupsim.world.disk.view import Disk

# A distribution has thousands of these files, nearly all in one plain spelling, for which the reader is not needed.
_PLAIN_ENTRY = rb'\((?:indirect )?(?:ext )?collects(?: #"[^"\\()]++")++\)'
_PLAIN_FILE = re.compile(
    rb'\("([\w.]++)" (\w++|#f) \("(\w++)" (?:\. "(\w++)"|"(\w++)" \. "(\w++)")\)((?: %b)*+)\)\n?' % _PLAIN_ENTRY
)


class Import(NamedTuple):
    collection: str  # empty if `file` is a complete path
    file: str
    external: bool  # a file that was read while compiling, not a module
    indirect: bool
    tail: str  # how it is written after the first element of a list, which is how it is hashed


class DepFile(NamedTuple):
    version: str
    machine: str | None
    source_hash: str
    imports_hash: str
    assumed_hash: str | None  # stands for the bytecode's own, where that was made from machine-independent bytecode
    imports: tuple[Import, ...]


def read_dep(disk: Disk, path: str) -> DepFile | None:
    """None if the file is missing or damaged."""
    try:
        return disk.derive("dep", path, lambda _: parse_dep(disk.read(path)))
    except OSError:
        return None


def parse_dep(data: bytes) -> DepFile | None:
    if plain := _PLAIN_FILE.fullmatch(data):
        imports = tuple(map(_plain_import, plain[7][2:-1].split(b") ("))) if plain[7] else ()
        hashes = plain[3].decode(), (plain[4] or plain[5]).decode(), plain[6].decode() if plain[6] else None
        return DepFile(plain[1].decode(), None if plain[2] == b"#f" else plain[2].decode(), *hashes, imports)
    try:
        value = read(data)
    except SetupError:
        return None
    if not isinstance(value, tuple) or len(value) < 3 or not isinstance(value[0], str):
        return None
    source_hash, rest = uncons(value[2]) or ("", "")
    imports_hash, assumed = uncons(rest) or (rest, None)
    found = [entry for entry in map(_import, value[3:]) if entry]
    if len(found) < len(value) - 3:
        return None
    machine = value[1].name if isinstance(value[1], Symbol) else None
    assumed = assumed if isinstance(assumed, str) else None
    return DepFile(value[0], machine, str(source_hash), str(imports_hash), assumed, tuple(found))


@cache
def _plain_import(text: bytes) -> Import:
    marks, *quoted = os.fsdecode(text).split('"')
    *folders, file = quoted[::2]
    return Import("/".join(folders), file, "ext " in marks, "indirect " in marks, os.fsdecode(text))


def _import(entry: object) -> Import | None:
    tail = f". {write(entry)}" if isinstance(entry, bytes) else write(entry)[1:-1]
    marks = []
    while (pair := uncons(entry)) and pair[0] in (Symbol("indirect"), Symbol("ext")):
        marks.append(pair[0])
        entry = pair[1]
    match entry:
        case bytes() if entry and b"\0" not in entry:
            folders, file = [], os.path.normpath(os.fsdecode(entry))
        case (Symbol(name="collects"), *parts) if parts and all(isinstance(part, bytes) for part in parts):
            *folders, file = (os.fsdecode(part) for part in parts if isinstance(part, bytes))
        case _:
            return None
    return Import("/".join(folders), file, Symbol("ext") in marks, Symbol("indirect") in marks, tail)


def imports_hash(hashes: list[tuple[str, Import]]) -> str:
    """The hash that Racket records for a module's imports, given the hash of each."""
    ordered = sorted(hashes, key=lambda pair: pair[0], reverse=True)[::-1]  # equal hashes go last to first
    text = " ".join(f'("{digest}" {entry.tail})' for digest, entry in ordered)
    return hashlib.sha1(os.fsencode(f"({text})")).hexdigest()
