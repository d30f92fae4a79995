"""Cached results. Each is valid until one of the paths or other results that it read changes."""

import os
from array import array
from collections.abc import Callable, Hashable, Iterable
from typing import Any, Generic, NamedTuple, TypeVar
from zlib import crc32

from setupsim.fs.database import Database, Saver
from setupsim.fs.observations import ANY_LISTING, Observations, UnchangedCheck

T = TypeVar("T")
_HEAD = b"head"
_FEW = 8
_REQUESTS_KEPT = 32  # of each family


class Version(NamedTuple):
    """Identifies a result's value. It stays the same if recomputing gives an equal value."""

    name: Hashable
    stamp: bytes


class Versioned(NamedTuple, Generic[T]):
    value: T
    version: Version


class _Entry(NamedTuple):
    stamp: bytes  # changes when the value does
    inputs: object
    reads: bytes  # a checksum of each path; a collision only causes needless work
    parts: tuple[tuple[Hashable, bytes], ...]  # the cached results that it used, each with its revision
    revision: bytes  # changes when the value or its inputs do; results that used this one compare it


class CachedResults:
    """The cached results of one request, and the observations of the disk that they depend on."""

    def __init__(self, database: Database | None = None, family: str = "", request: str = "") -> None:
        """A request's results are evicted only by newer requests of the same `family`."""
        self._database = database or Database(None)
        self._family = family
        self._space = f"{family}-{request}"
        seen, entries, outdated = self._database.load(self._space, _HEAD) or (Observations.none(), {}, set())
        self.seen: Observations = seen
        self._entries: dict[Hashable, tuple[Any, ...]] = entries  # each an _Entry, but plain tuples load much faster
        self._outdated: set[Hashable] = outdated  # kept only to see whether recomputing changes the value
        self._values: dict[bytes, object] = {}
        self._used: set[Hashable] = set()
        self._unsaved: set[bytes] = set()
        self.unchanged_check: Callable[[], UnchangedCheck | None] = lambda: None  # called at each refresh
        self.changed = False

    @property
    def directories(self) -> list[str]:
        """List the directories that were read. Refreshing these finds any file that was renamed into place."""
        return list(self.seen.listings)

    def refresh(self, only: Iterable[str] | None = None, notice: Callable[[str], None] = lambda path: None) -> set[str]:
        """Check the disk again, or `only` some paths, and invalidate what depends on a change. Return the changes.

        `notice` is called as each change is found.
        """
        found = []
        for path in self.seen.changed(self.unchanged_check()) if only is None else self.seen.changed_among(only):
            found.append(path)
            notice(path)
        paths = self.seen.forget(found)
        changed = set(_checksums(paths))
        if not changed:
            return paths
        # Searching for a few checksums is much faster than going through all that each result has read.
        few = [array("I", [checksum]).tobytes() for checksum in changed] if len(changed) <= _FEW else None
        for name, (_, _, reads, _, _) in self._entries.items():
            may_have_read = few is None or any(map(reads.__contains__, few))
            if may_have_read and not changed.isdisjoint(memoryview(reads).cast("I")):
                self._outdated.add(name)
        self.changed = True
        return paths - {ANY_LISTING}

    def _is_valid(self, name: Hashable, revision: bytes) -> bool:
        if name not in self._entries or name in self._outdated:
            return False
        _, _, _, parts, present = self._entries[name]
        return present == revision and (not parts or all(self._is_valid(*part) for part in parts))

    def _entry(self, name: Hashable) -> _Entry | None:
        return _Entry._make(self._entries[name]) if name in self._entries else None

    def recall(self, name: Hashable, inputs: object) -> Versioned[Any] | None:
        """Return a result if it was computed from these inputs and is still valid."""
        return self.last(name) if self._is_valid_for(name, inputs) else None

    def _is_valid_for(self, name: Hashable, inputs: object) -> bool:
        entry = self._entry(name)
        return bool(entry and entry.inputs == inputs and self._is_valid(name, entry.revision))

    def last(self, name: Hashable) -> Versioned[Any] | None:
        """Return the latest result of this name, even if it is out of date."""
        entry = self._entry(name)
        if not entry:
            return None
        stamp = entry.stamp
        if stamp not in self._values:
            self._values[stamp] = self._database.load(self._space, stamp)
        self._used.add(name)
        return None if self._values[stamp] is None else Versioned(self._values[stamp], Version(name, stamp))

    def store(
        self, name: Hashable, inputs: object, value: T, reads: Iterable[str | Version], *, is_saved: bool = True
    ) -> Versioned[T]:
        """Cache a result. Unless it `is_saved`, another process gets only its dependencies, and recomputes it."""
        earlier = self.last(name)
        entry = self._entry(name)
        stamp = os.urandom(8)
        revision = os.urandom(8)
        # A valid entry without a value comes from an earlier process. Results that depend on it remain valid.
        is_same = earlier.value == value if earlier else not is_saved and self._is_valid_for(name, inputs)
        if entry and is_same:
            stamp = entry.stamp
            if entry.inputs == inputs:
                revision = entry.revision
        elif entry:  # drop the old value, or a long watch would accumulate them
            self._values.pop(entry.stamp, None)
        if is_saved and not is_same:
            self._unsaved.add(stamp)
        paths = array("I", _checksums(read for read in reads if type(read) is str))
        names = (read.name for read in reads if isinstance(read, Version))
        parts = tuple((part, _Entry._make(self._entries[part]).revision) for part in names)
        self.changed |= bool(earlier) or not is_same
        self._entries[name] = tuple(_Entry(stamp, inputs, paths.tobytes(), parts, revision))
        self._values[stamp] = value
        self._outdated.discard(name)
        self._used.add(name)
        return Versioned(value, Version(name, stamp))

    def invalidate(self, name: Hashable) -> None:
        if name in self._entries and name not in self._outdated:
            self._outdated.add(name)
            self.changed = True

    def version_of(self, name: Hashable, value: object) -> Version:
        """Return a version for a large value, so that other results can use the version as an input instead."""
        known = self.recall(name, None)
        return (known if known and known.value == value else self.store(name, None, value, ())).version

    def save(self, saver: Saver) -> None:
        """Save new results. Drop unused ones, unless they depend on others: a run may merely have skipped a step."""
        if not self.changed:
            return
        known = {name: _Entry._make(entry) for name, entry in self._entries.items()}
        pending = [name for name, entry in known.items() if name in self._used or entry.parts]
        entries = {}
        while pending:
            name = pending.pop()
            if name in known and name not in entries:
                entries[name] = self._entries[name]
                pending += (part for part, _ in known[name].parts)
        stamps = {known[name].stamp for name in entries}
        saver.keep_names(self._space, stamps.__contains__)
        saver.put(self._space, {stamp: self._values[stamp] for stamp in stamps & self._unsaved})
        saver.put(self._space, {_HEAD: (self.seen, entries, self._outdated & entries.keys())})
        saver.keep_latest_spaces(self._family, _REQUESTS_KEPT)
        self._unsaved.clear()
        self.changed = False


def _checksums(paths: Iterable[str]) -> list[int]:
    return [crc32(path.encode("utf-8", "surrogatepass")) for path in paths]
