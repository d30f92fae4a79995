"""A file of the cache: named values, each read only when it is asked for.

It holds a seal, the length of an index, the index, and then the values. The index lists each value's name, offset, size
and SHA-1. The seal is the SHA-1 of the codec's stamp and the index.
"""

import hashlib
import os
import pickle
import sys
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import suppress
from functools import cache, partial
from typing import Any, NamedTuple

_SEAL_SIZE = 20
_LENGTH_SIZE = 8


class Codec(NamedTuple):
    encode: Callable[[Any], bytes]
    decode: Callable[[bytes], Any]
    stamp: Callable[[], bytes]  # only a pack that was written with the same stamp is decoded


@cache
def code_stamp() -> bytes:
    """Identify this very copy of setupsim, by the signatures of its files."""
    stamps: list[object] = [sys.version]
    directories = list(sys.modules["setupsim"].__path__)
    while directories:
        for entry in sorted(os.scandir(directories.pop()), key=lambda entry: entry.name):
            if not entry.is_dir():
                status = entry.stat()
                stamps.append((entry.path, status.st_size, status.st_ino, status.st_ctime_ns, status.st_mtime_ns))
            elif entry.name != "__pycache__":
                directories.append(entry.path)
    return hashlib.sha1(ascii(stamps).encode()).digest()


# Only this very copy of setupsim unpickles a pack: not another version's, nor one planted in a checkout.
_PICKLE = Codec(partial(pickle.dumps, protocol=pickle.HIGHEST_PROTOCOL), pickle.loads, code_stamp)


class Pack:
    """Whatever is damaged, or has another stamp, is simply not there."""

    def __init__(self, path: str | None, codec: Codec = _PICKLE) -> None:
        self.path = path
        self._codec = codec
        self._read_index()

    def _read_index(self) -> None:
        self._start = 0
        self._index: dict[Hashable, tuple[int, int, str]] = {}  # each value's offset, size and digest
        with suppress(OSError), open(self.path or "", "rb") as stream:
            seal = stream.read(_SEAL_SIZE)
            length = int.from_bytes(stream.read(_LENGTH_SIZE))
            index = stream.read(min(length, os.fstat(stream.fileno()).st_size))
            if seal == self._seal(index):
                self._index = self._codec.decode(index)
                self._start = stream.tell()

    def _seal(self, index: bytes) -> bytes:
        return hashlib.sha1(self._codec.stamp() + index).digest()

    def load(self, name: Hashable) -> Any:
        """Return a value, or None if it is not there."""
        if name in self._index and (value := self._load(name)) is not None:
            return value
        if name in self._index:  # the file has been replaced since its index was read
            self._read_index()
        return self._load(name) if name in self._index else None

    def _load(self, name: Hashable) -> Any:
        offset, size, digest = self._index[name]
        try:
            with open(self.path or "", "rb", buffering=0) as stream:
                stream.seek(self._start + offset)
                data = stream.read(size)
        except OSError:
            return None
        return self._codec.decode(data) if hashlib.sha1(data).hexdigest() == digest else None

    def rewritten(self, kept: Iterable[Hashable] | None, new: Iterable[tuple[Hashable, object]]) -> Iterator[bytes]:
        """Yield the content of a file that has the `new` values, and the `kept` ones (or all) as they are."""
        self._read_index()
        kept = self._index if kept is None else kept
        fresh = {name: self._codec.encode(value) for name, value in new}
        old = {name: self._index[name] for name in kept if name in self._index and name not in fresh}
        sizes = [(name, size, digest) for name, (_, size, digest) in old.items()]
        sizes += [(name, len(data), hashlib.sha1(data).hexdigest()) for name, data in fresh.items()]
        index = {}
        offset = 0
        for name, size, digest in sizes:
            index[name] = offset, size, digest
            offset += size
        head = self._codec.encode(index)
        yield self._seal(head) + len(head).to_bytes(_LENGTH_SIZE) + head
        if old and self.path:
            with open(self.path, "rb") as stream:
                for offset, size, _ in old.values():
                    stream.seek(self._start + offset)
                    yield stream.read(size).ljust(size)
        yield from fresh.values()
