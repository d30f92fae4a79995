"""Results that are kept, each with what it was read from, for as long as all of that stays as it is."""

import os
from array import array
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator
from typing import Any, Generic, NamedTuple, TypeVar
from zlib import crc32

from setupsim.engine.observations import Observations
from setupsim.engine.packs import Pack

T = TypeVar("T")
_HEAD = "head"
_FEW = 8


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
        seen, entries, outdated = self._pack.load(_HEAD) or (Observations({}, {}, {}, {}, {}, set(), set()), {}, set())
        self.seen: Observations = seen
        self._entries: dict[Hashable, tuple[Any, ...]] = entries  # each an _Entry, but plain tuples load much faster
        self._outdated: set[Hashable] = outdated  # these serve only to see whether a value has changed
        self._values: dict[bytes, object] = {}
        self._used: set[Hashable] = set()
        self._new: set[bytes] = set()
        self.path = path
        self.changed = False

    def refresh(
        self,
        *,
        renames_only: bool = False,
        only: Collection[str] | None = None,
        notice: Callable[[str], None] = lambda path: None,
    ) -> bool:
        """Look at the disk again, or at `only` some paths, and outdate what rests on a change. Say if there is one."""
        if only is None:
            paths = self.seen.forget_changed(notice, renames_only=renames_only)
        else:
            paths = self.seen.forget_changed_among(only)
        changed = set(_checksums(paths))
        if not changed:
            return False
        # Searching for a few checksums is much faster than going through all that each result has read.
        few = [array("I", [checksum]).tobytes() for checksum in changed] if len(changed) <= _FEW else None
        for name, (_, _, reads, _, _) in self._entries.items():
            may_have_read = few is None or any(map(reads.__contains__, few))
            if may_have_read and not changed.isdisjoint(memoryview(reads).cast("I")):
                self._outdated.add(name)
        self.changed = True
        return True

    def _holds(self, name: Hashable, serial: bytes) -> bool:
        if name not in self._entries or name in self._outdated:
            return False
        _, _, _, parts, present_serial = self._entries[name]
        return present_serial == serial and (not parts or all(self._holds(*part) for part in parts))

    def _entry(self, name: Hashable) -> _Entry | None:
        return _Entry._make(self._entries[name]) if name in self._entries else None

    def recall(self, name: Hashable, inputs: object) -> Known[Any] | None:
        """Return a result if it was made from these inputs, and still holds."""
        entry = self._entry(name)
        return self.last(name) if entry and entry.inputs == inputs and self._holds(name, entry.serial) else None

    def last(self, name: Hashable) -> Known[Any] | None:
        """Return the latest result of this name, whether or not it still holds."""
        entry = self._entry(name)
        if not entry:
            return None
        stamp = entry.stamp
        if stamp not in self._values:
            self._values[stamp] = self._pack.load(stamp)
        self._used.add(name)
        return None if self._values[stamp] is None else Known(self._values[stamp], Version(name, stamp))

    def store(self, name: Hashable, inputs: object, value: T, reads: Iterable[str | Version]) -> Known[T]:
        earlier = self.last(name)
        stamp = os.urandom(8)
        serial = os.urandom(8)
        if earlier and earlier.value == value:
            entry = _Entry._make(self._entries[name])
            stamp = entry.stamp
            if entry.inputs == inputs:
                serial = entry.serial
        else:
            self._new.add(stamp)
            if earlier:  # or else a long watch would pile them up
                del self._values[earlier.version.stamp]
                self._new.discard(earlier.version.stamp)
        paths = array("I", _checksums(read for read in reads if type(read) is str))
        names = (read.name for read in reads if isinstance(read, Version))
        parts = tuple((part, _Entry._make(self._entries[part]).serial) for part in names)
        self._entries[name] = tuple(_Entry(stamp, inputs, paths.tobytes(), parts, serial))
        self._values[stamp] = value
        self.changed = True
        self._outdated.discard(name)
        self._used.add(name)
        return Known(value, Version(name, stamp))

    def store_in_memory(self, name: Hashable, inputs: object, value: T, reads: Iterable[str | Version]) -> Known[T]:
        """Store a result of which only what it rests on is saved. Another process works its value out again."""
        entry = self._entry(name)
        if entry and entry.inputs == inputs and self._holds(name, entry.serial):
            # It is the value that an earlier process had, so what was built on that still holds.
            self._values[entry.stamp] = value
            return Known(value, Version(name, entry.stamp))
        known = self.store(name, inputs, value, reads)
        self._new.discard(known.version.stamp)
        return known

    def version_of(self, name: Hashable, value: object) -> Version:
        """Give a version for a value that is at hand, and too large to be the input of many."""
        known = self.recall(name, None)
        return (known if known and known.value == value else self.store(name, None, value, ())).version

    def encoded(self) -> Iterator[bytes]:
        """Yield the file's new content. What was not used goes, unless it has parts: a run may skip a step."""
        known = {name: _Entry._make(entry) for name, entry in self._entries.items()}
        pending = [name for name, entry in known.items() if name in self._used or entry.parts]
        entries = {}
        while pending:
            name = pending.pop()
            if name in known and name not in entries:
                entries[name] = self._entries[name]
                pending += (part for part, _ in known[name].parts)
        stamps = [known[name].stamp for name in entries]
        new: list[tuple[Hashable, object]] = [(stamp, self._values[stamp]) for stamp in stamps if stamp in self._new]
        return self._pack.rewritten(stamps, [*new, (_HEAD, (self.seen, entries, self._outdated & entries.keys()))])


def _checksums(paths: Iterable[str]) -> list[int]:
    return [crc32(path.encode("utf-8", "surrogatepass")) for path in paths]
