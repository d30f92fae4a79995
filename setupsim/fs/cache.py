"""setupsim's own cache. It can be deleted at any moment, which costs only time."""

import hashlib
import os
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any

from setupsim.core.options import Options
from setupsim.fs.cached_results import CachedResults
from setupsim.fs.database import Database, Saver
from setupsim.fs.observations import RawSignature
from setupsim.fs.user_folders import user_cache_folder
from setupsim.fs.verification import Verifier

if TYPE_CHECKING:
    from setupsim.fs.migrations import EarlierCache

_DERIVED = "facts"  # the name of their space in the database
# The signatures of some files, and a value derived from them. Plain tuples load much faster than named ones.
Derived = tuple[tuple[RawSignature | None, ...], Any]
ValuesByDirectory = dict[str, dict[tuple[object, str], Derived]]  # each by what it is, and its file's name


def fingerprint(value: object) -> str:
    return hashlib.sha1(ascii(value).encode()).hexdigest()


def text_digest(texts: Iterable[str]) -> bytes:
    """Hash many strings. This is several times as fast as `fingerprint`."""
    return hashlib.sha1("\0".join(texts).encode(errors="surrogatepass")).digest()


class DerivedValues:
    """Values derived from single files. They are stored by directory, so that a small change rewrites few rows."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._loaded: ValuesByDirectory = {}
        self._has_new_directory = False
        self._expected: deque[str] = deque()
        self._batches: Iterator[ValuesByDirectory] = iter(())
        self.changed: set[str] = set()

    def _of(self, directory: str) -> dict[tuple[object, str], Derived]:
        if directory not in self._loaded:
            self._loaded[directory] = self._database.load(_DERIVED, os.fsencode(directory)) or {}
        return self._loaded[directory]

    def get(self, what: object, path: str) -> Derived | None:
        directory, _, name = path.rpartition(os.sep)
        return (self._loaded.get(directory) or self._of(directory)).get((what, name))

    def put(self, what: object, path: str, entry: Derived) -> None:
        directory, _, name = path.rpartition(os.sep)
        self._has_new_directory |= not self._of(directory)
        self._of(directory)[what, name] = entry
        self.changed.add(directory)

    @contextmanager
    def expecting(self, keys: list[str], batches: Iterator[ValuesByDirectory]) -> Iterator[None]:
        """Within the body, another process sends a batch of values for each of the sorted `keys`, or stops early."""
        self._expected, self._batches = deque(keys), batches
        try:
            yield
        finally:
            self._expected.clear()

    def wait_for(self, key: str) -> None:
        """Add the expected batches, up to that of `key`."""
        while self._expected and self._expected[0] <= key:
            self._expected.popleft()
            self._merge(next(self._batches, {}))

    def _merge(self, by_directory: ValuesByDirectory) -> None:
        for directory, values in by_directory.items():
            self._has_new_directory |= not self._of(directory)
            self._of(directory).update(values)
            self.changed.add(directory)

    def take_new(self) -> ValuesByDirectory:
        """Return the values of the directories that have new ones, and forget them."""
        new = {directory: self._loaded.pop(directory) for directory in self.changed}
        self.changed.clear()
        return new

    def save(self, saver: Saver) -> None:
        """Save new values, and drop those of files and directories that no longer exist."""
        for directory in self.changed:
            derived = self._loaded[directory]
            names = {name for _, name in derived}
            present = {name for name in names if os.path.lexists(directory + os.sep + name)}
            saver.put(_DERIVED, {os.fsencode(directory): {key: derived[key] for key in derived if key[1] in present}})
        if self._has_new_directory:
            saver.keep_names(_DERIVED, os.path.isdir)
        self._has_new_directory = False
        self.changed.clear()


class Cache:
    """The cache folder of a user or of a sandbox. Without a folder, the cache lasts only as long as the process."""

    def __init__(self, directory: str | None = None) -> None:
        self.directory = directory
        self.database = Database(self.path("cache.sqlite"))
        self.derived = DerivedValues(self.database)
        self.verifier = Verifier()
        self.probe_answers: dict[object, Any] = {}  # Rackets' answers to the probe, by command; never saved

    @classmethod
    def of(cls, options: Options) -> "Cache":
        if options.destdir:
            return cls()  # nothing is written outside a stage, and nothing of ours inside it
        return cls(os.path.join(options.prefix, ".cache") if options.prefix else user_cache_folder())

    def path(self, name: str) -> str | None:
        return self.directory and os.path.join(self.directory, name)

    def save(self, cached: CachedResults) -> None:
        """Save the per-file values and one request's cached results. A run calls this, and a plan does not."""
        if self.directory and (self.derived.changed or cached.changed):
            # A cache that cannot be written only costs time.
            with suppress(OSError), self.database.saving() as saver:
                self.derived.save(saver)
                cached.save(saver)

    @cached_property
    def earlier(self) -> "EarlierCache":
        from setupsim.fs.migrations import EarlierCache

        return EarlierCache(self.directory)
