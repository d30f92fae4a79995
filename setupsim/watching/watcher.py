"""Watching what plans and compilers have read, under the names by which they read it."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain

from setupsim.engine.observations import LINK, Observations, Signature, signature
from setupsim.values.paths import child, is_within_any
from setupsim.watching.events import Events, listen


class Watcher:
    def __init__(self) -> None:
        self._events: Events | None = None
        self._pending: set[str] = set()
        self._directories: set[str] = set()  # as they were read, whether or not they exist
        self._listened_to: set[str] = set()  # real ones
        self._replaced: set[str] = set()  # perhaps, since listening began: then nothing is heard from below them
        self._names: dict[str, set[str]] = {}  # for a real directory or file, the paths that lead to it

    def follow(self, seen: Observations, files: Iterable[str], *, since_ns: int, anew: bool) -> None:
        """Watch where `seen` and `files` are. In a new or replaced directory, whatever changed `since_ns` counts.

        Unless it is `anew`, directories and links are taken to be what they were.
        """
        paths = chain(seen.signatures, seen.links, files)
        parents = {path.rpartition(os.sep)[0] or os.sep for path in paths}
        directories = parents | seen.listings.keys()
        if directories <= self._directories and not anew:
            return
        self._directories = directories
        self._names = {}
        real_directories = {self._enter(directory) for directory in directories}
        for directory, (_, names) in seen.listings.items():
            if LINK in names.values():
                links = (child(directory, name) for name, kind in names.items() if kind == LINK)
                real_directories.update(self._enter_link(link) for link in links if link in seen.signatures)
        earlier = self._events
        self._events, early = listen(real_directories)
        self._pending |= early
        if earlier:
            self._pending |= next(earlier)
            earlier.close()
        replaced = self._replaced | set(filter(os.path.isdir, self._pending))
        for directory in real_directories:
            if directory not in self._listened_to or is_within_any(directory, replaced):
                self._pending.update(_changed_since(directory, since_ns))
        self._replaced = set()
        self._listened_to = real_directories

    def _enter(self, directory: str) -> str:
        """Give the real directory that shows changes to `directory`: for a missing one, the nearest above it."""
        while not os.path.isdir(directory) and os.path.dirname(directory) != directory:
            directory = os.path.dirname(directory)
        real = os.path.realpath(directory)
        self._names.setdefault(real, set()).add(directory)
        return real

    def _enter_link(self, link: str) -> str:
        real = os.path.realpath(link)
        self._names.setdefault(real, set()).add(link)
        return self._enter(os.path.dirname(real))

    def changes(self) -> set[str]:
        """Return the paths that have changed, or none if nothing does for a moment."""
        assert self._events
        real_paths = self._pending or next(self._events)
        self._pending = set()
        self._replaced.update(filter(os.path.isdir, real_paths))
        paths: set[str] = set()
        for path in real_paths:
            directory, name = os.path.split(path)
            paths.update(self._names.get(path, ()), (child(each, name) for each in self._names.get(directory, ())))
        return paths

    def is_on_the_way(self, path: str) -> bool:
        """Say whether `path` is, or would hold, a directory that was read."""
        prefix = child(path, "")
        return path in self._directories or any(directory.startswith(prefix) for directory in self._directories)

    def close(self) -> None:
        if self._events:
            self._events.close()


def _changed_since(directory: str, moment: int) -> Iterator[str]:
    with suppress(OSError):
        for name in os.listdir(directory):
            found = signature(child(directory, name))
            if found and Signature._make(found).changed_ns >= moment:
                yield child(directory, name)
