"""Whether bytecode holds a path, such as one that a macro has put there."""

import hashlib
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import PurePath
from typing import NamedTuple

# Racket CS keeps machine code, with its symbols and some constants, in Chez Scheme's fasl format.
_FASL_HEADER = re.compile(rb"\0\0\0\0chez(?:[\x80-\xff]*+[\0-\x7f]){2}\([^)]*\)")
_ENTRY_MARKS = b"\x23\x24\x25"
_PLAIN = 0x2C
_LZ4 = 0x2E
_LARGEST_ENTRY = 1 << 28
_NOT_AN_ENTRY = IndexError, ValueError
_LENGTH_AT_END = re.compile(rb"[\x80-\xff]*[\0-\x7f]\Z")
_SHORTENED_PATH = re.compile(rb"\.\.\..{19}(?=:\d)", re.DOTALL)  # in the name of an anonymous procedure

_PACKAGE_PATH = re.compile(rb"<pkgs>/([\w-]+)/([\w./+-]*)")  # how contracts name a module
# Neither part of a URL, nor the "..." with which Racket shortens a path in a procedure's name.
_ABSOLUTE_PATH = re.compile(rb"/(?<![.:/]/)[\w+@-][\w.+@-]*(?:/[\w.+@-]+)+/?")


class Embedded(NamedTuple):
    packages: bool  # whether it holds any package's name
    own_packages: frozenset[str]  # those in which it names a file like its own
    own_paths: tuple[str, ...]  # absolute paths that end as its own file's or directory's does


@lru_cache(1)  # a new module's mark asks twice
def embedded_in(data: bytes, source: str) -> Embedded:
    """Search a module's bytecode for the ways in which it may name itself."""
    directory, name = map(os.fsencode, os.path.split(source))
    folder = b"/" + os.path.basename(directory)
    try:
        text = b"\0".join(_unpacked(data))
    except (*_NOT_AN_ENTRY, ImportError):
        text = data
    named = _PACKAGE_PATH.findall(text)
    own_packages = frozenset(package.decode() for package, file in named if (b"/" + file).endswith(b"/" + name))
    paths = []
    if folder in text or b"/" + name in text:
        for found in _ABSOLUTE_PATH.finditer(text):
            # A string's length precedes it, and may look like a letter. A relative path has several letters there.
            is_relative = re.fullmatch(rb"[\w>.-]{2}", text[found.start() - 2 : found.start()])
            ends_as_own = found[0].rstrip(b"/").endswith((folder, b"/" + name))
            if ends_as_own and not is_relative:
                paths.append(found[0].decode())
    return Embedded(bool(named), own_packages, tuple(dict.fromkeys(paths)))


def may_hold_paths(data: bytes, directories: Iterable[str]) -> bool:
    """Search for any path that shares its first two names with one of `directories`. If unsure, return True."""
    tops = {PurePath(*PurePath(path).parts[:3]) for path in directories}
    # Beyond ASCII, each format has its own spelling.
    starts = {re.split("[^ -~]", str(top))[0].encode() for top in tops if top.name}
    try:
        return any(start in piece for piece in _unpacked(data) for start in starts)
    except (*_NOT_AN_ENTRY, ImportError):
        return True


def code_digest(data: bytes) -> str:
    """Hash bytecode, ignoring the shortened paths in procedure names, which differ between checkouts."""
    with suppress(*_NOT_AN_ENTRY, ImportError):
        if _FASL_HEADER.search(data):  # the rest is only hashes and offsets
            data = b"".join(_code(entry) for _, entries, _ in _fasls(data) for entry in entries)
    return hashlib.sha1(_SHORTENED_PATH.sub(b"", data)).hexdigest()


def _code(data: bytes) -> bytes:
    """Unpack an entry, and leave out the lengths of what was packed."""
    code = b""
    position = 0
    for start, entries, end in _fasls(data):
        code += _LENGTH_AT_END.sub(b"", data[position:start]) + b"".join(map(_code, entries))
        position = end
    return code + data[position:]


def _unpacked(data: bytes) -> Iterator[bytes]:
    yield data
    for _, entries, _ in _fasls(data):
        for entry in entries:
            yield from _unpacked(entry)


def _fasls(data: bytes) -> Iterator[tuple[int, list[bytes], int]]:
    """Yield the entries of each outermost fasl, between its start and its end."""
    end = 0
    while header := _FASL_HEADER.search(data, end):
        first, end = _entry(data, header.end())
        entries = [first]
        with suppress(*_NOT_AN_ENTRY):  # nothing says how many follow the first
            while True:
                content, end = _entry(data, end)
                entries.append(content)
        yield header.start(), entries, end


def _entry(data: bytes, position: int) -> tuple[bytes, int]:
    """Return what an entry holds, uncompressed, and the position after it."""
    size, start = _number(data, position + 1)
    if data[position] not in _ENTRY_MARKS or data[start] not in (_PLAIN, _LZ4):
        raise ValueError("not a fasl entry that we know")
    if data[start] == _PLAIN:
        return data[start + 1 : start + size], start + size
    length, packed = _number(data, start + 2)
    if length > _LARGEST_ENTRY:
        raise ValueError("not a fasl entry that we know")
    return _decompressed(data[packed : start + size], length), start + size


def _decompressed(block: bytes, length: int) -> bytes:
    import cramjam  # only compiling needs it, and it does not load under Wine 8

    content = bytearray(length)
    try:
        cramjam.lz4.decompress_block_into(block, content, output_len=length)
    except cramjam.DecompressionError as error:
        raise ValueError("not a fasl entry that we know") from error
    return bytes(content)


def _number(data: bytes, position: int) -> tuple[int, int]:
    """Read a number of seven bits to a byte, the highest first, and return it with the position after it."""
    number = 0
    while data[position] & 0x80:
        number = (number | data[position] & 0x7F) << 7
        position += 1
    return number | data[position], position + 1
