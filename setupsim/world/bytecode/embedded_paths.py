"""Whether bytecode holds a path, such as one that a macro has put there."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import PurePath

import lz4.block

# Racket CS keeps machine code, with its symbols and some constants, in Chez Scheme's fasl format.
_FASL_HEADER = re.compile(rb"\0\0\0\0chez(?:[\x80-\xff]*+[\0-\x7f]){2}\([^)]*\)")
_ENTRY_MARKS, _PLAIN, _LZ4 = b"\x23\x24\x25", 0x2C, 0x2E

_NOT_AN_ENTRY = IndexError, ValueError, OverflowError, MemoryError, lz4.block.LZ4BlockError


def may_hold_paths(data: bytes, directories: Iterable[str]) -> bool:
    """Of anything near `directories`: a path that shares their first two names. True if it cannot be told."""
    # Beyond ASCII, each format has its own spelling.
    starts = {re.split("[^ -~]", str(PurePath(*PurePath(path).parts[:3])))[0].encode() for path in directories}
    try:
        return any(start in piece for piece in _unpacked(data) for start in starts)
    except _NOT_AN_ENTRY:
        return True


def _unpacked(data: bytes) -> Iterator[bytes]:
    yield data
    packed_until = 0  # a header within compressed data is read once that has been unpacked
    for header in (header for header in _FASL_HEADER.finditer(data) if header.start() >= packed_until):
        entries = [_entry(data, header.end())]
        with suppress(*_NOT_AN_ENTRY):  # nothing says how many follow the first
            while True:
                entries.append(_entry(data, entries[-1][1]))
        for content, end in entries:
            packed_until = end if content else packed_until
            yield from _unpacked(content)


def _entry(data: bytes, position: int) -> tuple[bytes, int]:
    """What it holds in compressed form, and the position after it."""
    size, start = _number(data, position + 1)
    if data[position] not in _ENTRY_MARKS or data[start] not in (_PLAIN, _LZ4):
        raise ValueError("not a fasl entry that we know")
    if data[start] == _PLAIN:
        return b"", start + size
    length, packed = _number(data, start + 2)
    return lz4.block.decompress(data[packed : start + size], uncompressed_size=length), start + size


def _number(data: bytes, position: int) -> tuple[int, int]:
    """Seven bits to a byte, the highest first. Returns it with the position after it."""
    number = 0
    while data[position] & 0x80:
        number, position = (number | data[position] & 0x7F) << 7, position + 1
    return number | data[position], position + 1
