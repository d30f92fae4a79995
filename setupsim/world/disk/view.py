"""The planner's only way to read the disk."""

import errno
import hashlib
import os
import time
from collections.abc import Callable
from stat import S_IMODE, S_ISREG
from typing import Any, TypeVar

from setupsim.values.paths import TEMPORARY_PREFIX, child, is_within
from setupsim.world.disk import observations
from setupsim.world.disk.cache import Cache
from setupsim.world.disk.observations import DIRECTORY, FILE, FOLDER, LINK, OTHER, Observations, Signature

T = TypeVar("T")
SECOND = 10**9
_CLOCK_TICK = SECOND // 50
_BINARY = os.O_RDONLY | getattr(os, "O_BINARY", 0)


class Disk:
    """Looks at each thing once, and records what it saw.

    It can also look ahead: after `expect`, it shows a sandbox as staging will leave it.
    """

    def __init__(self, cache: Cache) -> None:
        self.cache = cache
        self.seen = Observations({}, {}, {}, {})
        self.leftovers: set[str] = set()  # temporary files of an interrupted run, which listings leave out
        self.settled = True  # whether a later change to anything seen is sure to show
        self._started = time.time_ns()
        self._entries: dict[str, dict[str, str]] = {}
        self._recent: dict[object, tuple[object, Any]] = {}
        self._real: dict[str, str] = {}
        self._expected: dict[str, str | bytes | Signature | None] = {}
        self._expected_names: dict[str, set[str]] = {}
        self._expected_root = ""

    def expect(self, root: str, changes: dict[str, str | bytes | Signature | None]) -> None:
        """Show each path below `root` as a copy of another path, as given content, as DIRECTORY or as gone."""
        self._expected_root = root
        self._expected |= changes
        self._entries.clear()
        self._real.clear()
        for path in changes:
            directory, name = os.path.split(path)
            self._expected_names.setdefault(directory, set()).add(name)

    def _ahead(self, path: str) -> str | bytes | Signature | None:
        above = path
        while self._expected and is_within(above, self._expected_root):
            if above in self._expected:
                change = self._expected[above]
                if above == path:
                    return change
                return change + path[len(above) :] if isinstance(change, str) else None
            above = os.path.dirname(above)
        return path

    def locate(self, path: str) -> str:
        """Where the content that `path` will have can be read now."""
        found = self._ahead(path)
        return found if isinstance(found, str) else path

    def signature(self, path: str) -> Signature | None:
        if self._expected:
            found = self._ahead(path)
            if not isinstance(found, str):
                return (0o100644, len(found), 0, 0, 0) if isinstance(found, bytes) else found
            path = found
        signatures = self.seen.signatures
        if path not in signatures:
            known = signatures[path] = observations.signature(path)
            if known and not self._is_old(known):
                self.settled = False
        return signatures[path]

    def _is_old(self, known: Signature) -> bool:
        """A file that changed within the file system's last tick could change again and look the same."""
        changed = known[3]
        tick = _CLOCK_TICK if changed % SECOND else 2 * SECOND
        return changed + tick < self._started and os.name != "nt"  # Windows gives the time of creation instead

    def exists(self, path: str) -> bool:
        """True of a dangling link too."""
        return self.signature(path) is not None or self.link_target(path) is not None

    def exists_now(self, path: str) -> bool:
        """Without looking ahead."""
        expected, self._expected = self._expected, {}
        try:
            return self.exists(path)
        finally:
            self._expected = expected

    def is_file(self, path: str) -> bool:
        known = self.signature(path)
        return known is not None and S_ISREG(known[0])

    def has_file(self, path: str) -> bool:
        """As `is_file`, but by the directory's listing, so that the answer outlasts an edit."""
        directory, _, name = path.rpartition(os.sep)
        return self.entries(directory or os.sep).get(name) == FILE

    def is_dir(self, path: str) -> bool:
        return self.signature(path) is DIRECTORY

    def is_writable(self, directory: str) -> bool:
        if directory not in self.seen.writable:
            self.seen.writable[directory] = observations.is_writable(directory)
        return self.seen.writable[directory]

    def mode(self, path: str) -> int:
        return S_IMODE(self._required(path)[0])

    def size(self, path: str) -> int:
        return self._required(path)[1]

    def modified(self, path: str) -> int:
        """In nanoseconds."""
        return self._required(path)[2]

    def _required(self, path: str) -> Signature:
        known = self.signature(path)
        if known is None:
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), path)
        return known

    def link_target(self, path: str) -> str | None:
        found = self._ahead(path)
        if not isinstance(found, str):
            return None
        directory, _, name = found.rpartition(os.sep)
        listed = self.seen.listings.get(directory)
        if listed and listed[1].get(name) != LINK:
            return None
        if found not in self.seen.links:
            self.seen.links[found] = observations.link_target(found)
        return self.seen.links[found]

    def real(self, path: str) -> str:
        """`path` with every link resolved."""
        if os.name == "nt":  # only the system knows the short names, junctions and substituted drives
            return os.path.realpath(path)
        if path not in self._real:
            self._real[path] = path  # where a loop of links ends
            directory, name = os.path.split(path)
            if name:
                target = self.link_target(path)
                result = self.real(directory)
                for part in (target or name).replace(os.sep, "/").split("/"):
                    step = os.path.normpath(os.path.join(result, part + os.sep))
                    result = self.real(step) if target else step
                self._real[path] = result
        return self._real[path]

    def entries(self, directory: str) -> dict[str, str]:
        """Names in order, each a FILE, a FOLDER or OTHER once links are followed. Empty if there is no directory."""
        if directory not in self._entries:
            found = self._ahead(directory)
            names = dict(self._listing(found)) if isinstance(found, str) else {}
            if directory in self._expected_names:
                # An expected name is examined as a link is: by asking what it leads to.
                names |= dict.fromkeys(self._expected_names[directory], LINK)
                names = {name: names[name] for name in sorted(names) if self._ahead(child(directory, name)) is not None}
            for name, kind in list(names.items()):
                if name.startswith(TEMPORARY_PREFIX):
                    self.leftovers.add(child(directory, name))
                    del names[name]
                elif kind == LINK:
                    path = child(directory, name)
                    names[name] = FOLDER if self.is_dir(path) else FILE if self.is_file(path) else OTHER
            self._entries[directory] = names
        return self._entries[directory]

    def _listing(self, path: str) -> dict[str, str]:
        if path not in self.seen.listings:
            known = observations.full_signature(path)
            settled, self.settled = self.settled, False  # an unreadable directory leaves no record
            self.seen.listings[path] = known if known and self._is_old(known) else None, observations.listing(path)
            self.settled = settled
        return self.seen.listings[path][1]

    def read(self, path: str) -> bytes:
        known = self._required(path)
        found = self._ahead(path)
        if isinstance(found, bytes):
            return found
        if not S_ISREG(known[0]) or not isinstance(found, str):
            raise OSError(errno.EINVAL, "Not a regular file", path)
        handle = os.open(found, _BINARY)  # a third of the cost of open()
        try:
            pieces = [os.read(handle, known[1] + 1)]
            while len(pieces[0]) != known[1] and pieces[-1]:
                pieces.append(os.read(handle, 1 << 24))
            return b"".join(pieces)
        finally:
            os.close(handle)

    def has_content(self, path: str, data: bytes) -> bool:
        return self.is_file(path) and self.size(path) == len(data) and self.read(path) == data

    def digest(self, path: str) -> str:
        """SHA-1, which is what Racket records."""
        return self.derive("digest", path, self._digest)

    def _digest(self, path: str) -> str:
        if self.size(path) < 1 << 24:
            return hashlib.sha1(self.read(path)).hexdigest()
        with open(self.locate(path), "rb") as stream:
            return hashlib.file_digest(stream, "sha1").hexdigest()

    def derive(self, what: object, path: str, compute: Callable[[str], T], *others: str) -> T:
        """`compute(path)`, remembered for as long as `path` and the `others` stay as they are."""
        if self._expected and isinstance(self._ahead(path), bytes):
            return compute(path)
        signatures = (self.signature(path), *map(self.signature, others))
        key = what, path
        known = self._recall(key, signatures)
        if not known:
            known = signatures, compute(path)
            if self.settled or all(signature is None or self._is_old(signature) for signature in signatures):
                self.cache.facts[key] = known
                self.cache.changed = True
            else:
                self._recent[key] = known
        result: T = known[1]
        return result

    def remember(self, what: object, path: str, answer: object) -> None:
        """Tell `derive` its answer for a file that was written just now."""
        self.cache.facts[what, path] = (observations.signature(path),), answer
        self.cache.changed = True

    def knows(self, what: object, path: str) -> bool:
        """Whether `derive` would answer without computing."""
        return self._recall((what, path), (self.signature(path),)) is not None

    def _recall(self, key: object, signatures: object) -> tuple[object, Any] | None:
        for store in self.cache.facts, self._recent:
            known = store.get(key)
            if known and known[0] == signatures:
                return known
        return None
