"""Results that are kept, each with what it was read from, for as long as all of that stays as it is."""

import os
from array import array
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any, Generic, NamedTuple, TypeVar
from zlib import crc32

from setupsim.world.disk.observations import Observations
from setupsim.world.disk.packs import Pack

T = TypeVar("T")
_HEAD = "head"


class Version(NamedTuple):
    """Stands for a result's value. It stays the same if the value comes out the same when it is worked out again."""

    name: Hashable
    stamp: bytes


class Known(NamedTuple, Generic[T]):
    value: T
    version: Version


class _Entry(NamedTuple):
    stamp: bytes
    inputs: object
    reads: bytes  # a checksum of each path; two alike only cost needless work
    parts: tuple[tuple[Hashable, bytes], ...]  # the kept results that it asked for, each with its serial
    serial: bytes  # as the stamp, but it also changes with the inputs


class KeptResults:
    def __init__(self, path: str | None = None) -> None:
        self._pack = Pack(path)
        head: tuple[Any, ...] = self._pack.load(_HEAD) or (Observations({}, {}, {}, {}, set()), {}, set())
        self.seen: Observations = head[0]
        self._entries: dict[Hashable, tuple[Any, ...]] = head[1]  # plain tuples load many times faster
        self._outdated: set[Hashable] = head[2]  # these serve only to see whether a value has changed
        self._values: dict[bytes, object] = {}
        self._used: set[Hashable] = set()
        self._new: set[bytes] = set()
        self.path, self.changed = path, False

    def refresh(self, *, renames_only: bool = False, notice: Callable[[str], None] = lambda path: None) -> bool:
        """Look at the disk again, and outdate what rests on anything that has changed. Returns whether anything has."""
        changed = set(_checksums(self.seen.forget_changed(notice, renames_only=renames_only)))
        if not changed:
            return False
        for name, entry in self._entries.items():
            if not changed.isdisjoint(memoryview(entry[2]).cast("I")):
                self._outdated.add(name)
        self.changed = True
        return True

    def _holds(self, name: Hashable, serial: bytes) -> bool:
        entry = self._entries.get(name)
        if not entry or entry[4] != serial or name in self._outdated:
            return False
        return all(self._holds(*part) for part in entry[3])

    def recall(self, name: Hashable, inputs: object) -> Known[Any] | None:
        entry = self._entries.get(name)
        return self.last(name) if entry and entry[1] == inputs and self._holds(name, entry[4]) else None

    def last(self, name: Hashable) -> Known[Any] | None:
        """Whether or not it still holds."""
        if name not in self._entries:
            return None
        stamp = self._entries[name][0]
        if stamp not in self._values:
            self._values[stamp] = self._pack.load(stamp)
        self._used.add(name)
        return None if self._values[stamp] is None else Known(self._values[stamp], Version(name, stamp))

    def store(self, name: Hashable, inputs: object, value: T, reads: Iterable[str | Version]) -> Known[T]:
        earlier, stamp, serial = self.last(name), os.urandom(8), os.urandom(8)
        if earlier and earlier.value == value:
            entry = _Entry(*self._entries[name])
            stamp, serial = entry.stamp, entry.serial if entry.inputs == inputs else serial
        else:
            self._new.add(stamp)
        paths = array("I", _checksums(read for read in reads if type(read) is str))
        parts = tuple((read.name, self._entries[read.name][4]) for read in reads if isinstance(read, Version))
        self._entries[name] = tuple(_Entry(stamp, inputs, paths.tobytes(), parts, serial))
        self._values[stamp], self.changed = value, True
        self._outdated.discard(name)
        self._used.add(name)
        return Known(value, Version(name, stamp))

    def version_of(self, name: Hashable, value: object) -> Version:
        """For a value that is at hand, and too large to be the input of many."""
        known = self.recall(name, None)
        return (known if known and known.value == value else self.store(name, None, value, ())).version

    def encoded(self) -> Iterator[bytes]:
        """What was not used goes, unless it has parts: a run need not reach every step."""
        pending = [name for name, entry in self._entries.items() if name in self._used or entry[3]]
        entries = {}
        while pending:
            name = pending.pop()
            if name in self._entries and name not in entries:
                entries[name] = self._entries[name]
                pending += (part for part, _ in entries[name][3])
        stamps = [entry[0] for entry in entries.values()]
        new: list[tuple[Hashable, object]] = [(stamp, self._values[stamp]) for stamp in stamps if stamp in self._new]
        return self._pack.rewritten(stamps, [*new, (_HEAD, (self.seen, entries, self._outdated & entries.keys()))])


def _checksums(paths: Iterable[str]) -> list[int]:
    return [crc32(path.encode("utf-8", "surrogatepass")) for path in paths]
