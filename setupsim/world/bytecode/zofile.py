"""Just enough of the `.zo` format to tell whether a file is as the compiler wrote it."""

import hashlib
import struct
from typing import NamedTuple

_HASH_SIZE = 20


class Bytecode(NamedTuple):
    digest: str
    version: str | None  # of the Racket that wrote it; None if it is damaged


def examine(data: bytes) -> Bytecode:
    try:
        version = data[3 : 3 + data[2]].decode() if _is_intact(memoryview(data)) else None
    except (IndexError, UnicodeDecodeError, struct.error):
        version = None
    return Bytecode(hashlib.sha1(data).hexdigest(), version)


def _is_intact(data: memoryview) -> bool:
    """A file is one bundle, or a directory of bundles that fill the rest of it."""
    position = _mode_position(data)
    if data[position] != ord("D"):
        return _is_intact_bundle(data)
    (count,) = struct.unpack_from("<I", data, position + 1)
    position += 5
    bundles = []
    for _ in range(count):
        position += 4 + struct.unpack_from("<I", data, position)[0]  # past the submodule's name
        bundles.append(struct.unpack_from("<2I", data, position))
        position += 16
    header = data[: _mode_position(data)]
    for start, length in sorted(bundles):
        bundle = data[start : start + length]
        if start != position or bundle[: len(header)] != header or not _is_intact_bundle(bundle):
            return False
        position += length
    return position == len(data)


def _is_intact_bundle(data: memoryview) -> bool:
    """It holds its own SHA-1, taken with zeros in that place."""
    start = _mode_position(data) + 1
    digest = hashlib.sha1(data[:start])
    digest.update(bytes(_HASH_SIZE))
    digest.update(data[start + _HASH_SIZE :])
    return bytes(data[start - 1 : start + _HASH_SIZE]) == b"B" + digest.digest()


def _mode_position(data: memoryview) -> int:
    position = 3 + data[2]  # past the version
    return position + 1 + data[position]  # past the virtual machine's name
