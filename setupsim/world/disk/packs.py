"""A file of the cache: named values, each read only when it is asked for."""

import hashlib
import os
import pickle
import sys
from collections.abc import Hashable, Iterable, Iterator
from contextlib import suppress
from functools import cache
from typing import Any

_SEAL, _LENGTH = 20, 8  # bytes before the index, which the values follow


class Pack:
    """Whatever is damaged, or was written by another copy of setupsim, is simply not there."""

    def __init__(self, path: str | None) -> None:
        self.path, self._start = path, 0
        self._index: dict[Hashable, tuple[int, int, bytes]] = {}  # each value's offset, size and digest
        with suppress(OSError), open(path or "", "rb") as stream:
            seal, length = stream.read(_SEAL), int.from_bytes(stream.read(_LENGTH))
            index = stream.read(min(length, os.fstat(stream.fileno()).st_size))
            if seal == _seal(index):
                self._index, self._start = pickle.loads(index), stream.tell()

    def names(self) -> Iterable[Hashable]:
        return self._index

    def load(self, name: Hashable) -> Any:
        """None if it is not there."""
        if not self.path or name not in self._index:
            return None
        offset, size, digest = self._index[name]
        try:
            with open(self.path, "rb", buffering=0) as stream:
                stream.seek(self._start + offset)
                data = stream.read(size)
        except OSError:
            return None
        return pickle.loads(data) if hashlib.sha1(data).digest() == digest else None

    def rewritten(self, kept: Iterable[Hashable], new: Iterable[tuple[Hashable, object]]) -> Iterator[bytes]:
        """The content of a file that has some of the old values, as they are, and the new ones."""
        fresh = {name: pickle.dumps(value, pickle.HIGHEST_PROTOCOL) for name, value in new}
        old = {name: self._index[name] for name in kept if name in self._index and name not in fresh}
        sizes = [(name, size, digest) for name, (_, size, digest) in old.items()]
        sizes += [(name, len(data), hashlib.sha1(data).digest()) for name, data in fresh.items()]
        index, offset = {}, 0
        for name, size, digest in sizes:
            index[name] = offset, size, digest
            offset += size
        head = pickle.dumps(index, pickle.HIGHEST_PROTOCOL)
        yield _seal(head) + len(head).to_bytes(_LENGTH) + head
        if old and self.path:
            with open(self.path, "rb") as stream:
                for offset, size, _ in old.values():
                    stream.seek(self._start + offset)
                    yield stream.read(size).ljust(size)
        yield from fresh.values()


def _seal(index: bytes) -> bytes:
    """Only this very copy of setupsim unpickles a pack: not another version's, nor one planted in a checkout."""
    return hashlib.sha1(_code_stamp() + index).digest()


@cache
def _code_stamp() -> bytes:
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
