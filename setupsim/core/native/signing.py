"""Ad-hoc code signatures, of the kind that linkers make: a code directory that holds a hash of every page."""

import hashlib
import struct
from typing import NamedTuple

_SIGNATURE_MAGIC = 0xFADE0CC0
_DIRECTORY_MAGIC = 0xFADE0C02
_INDEX = struct.Struct(">5I")  # magic, length, count, and the one entry's slot and offset
_DIRECTORY = struct.Struct(">9I4B4I4Q")
_VERSION = 0x20400  # the first that describes the executable segment
_AD_HOC = 0x2
_LINKER_SIGNED = 0x20000
_SHA256 = 2
_HASH_SIZE = 32
_PAGE_BITS = 12


def identifier(signature: bytes) -> bytes:
    """Return the name under which an existing signature was made."""
    try:
        for index in range(min(struct.unpack_from(">I", signature, 8)[0], 64)):
            slot, start = struct.unpack_from(">2I", signature, 12 + 8 * index)
            if slot == 0:
                name = signature[start + struct.unpack_from(">I", signature, start + 20)[0] :].partition(b"\0")[0]
                return name or b"library"
    except struct.error:
        pass
    return b"library"


class Signer(NamedTuple):
    """The size is known beforehand, since the signed pages state it."""

    name: bytes
    limit: int  # how much of the file is signed
    text_start: int
    text_size: int
    executable: bool

    @property
    def _pages(self) -> range:
        return range(0, self.limit, 1 << _PAGE_BITS)

    @property
    def _directory_size(self) -> int:
        return _DIRECTORY.size + len(self.name) + 1 + _HASH_SIZE * len(self._pages)

    @property
    def size(self) -> int:
        used = _INDEX.size + self._directory_size
        return used + -used % 16

    def sign(self, code: bytes) -> bytes:
        directory = _DIRECTORY.pack(
            *(_DIRECTORY_MAGIC, self._directory_size, _VERSION, _AD_HOC | _LINKER_SIGNED),
            *(_DIRECTORY.size + len(self.name) + 1, _DIRECTORY.size),  # where the hashes and the name are
            *(0, len(self._pages), self.limit),  # no hashes of special slots
            *(_HASH_SIZE, _SHA256, 0, _PAGE_BITS),
            *(0, 0, 0, 0, 0),  # no scatter list, team or 64-bit limit
            *(self.text_start, self.text_size, self.executable),
        )
        hashes = (hashlib.sha256(code[start : start + (1 << _PAGE_BITS)]).digest() for start in self._pages)
        index = _INDEX.pack(_SIGNATURE_MAGIC, _INDEX.size + self._directory_size, 1, 0, _INDEX.size)
        return b"".join([index, directory, self.name, b"\0", *hashes]).ljust(self.size, b"\0")
