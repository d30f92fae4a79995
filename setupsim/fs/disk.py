"""The planner's only way to read the disk."""

import errno
import functools
import hashlib
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from stat import S_IMODE, S_ISREG
from typing import TypeVar, cast

from setupsim.core.paths import TEMPORARY_PREFIX, child, folded, long_form
from setupsim.fs import name_case as spelling
from setupsim.fs import observations
from setupsim.fs.cache import Cache, Derived
from setupsim.fs.cached_results import CachedResults
from setupsim.fs.lookahead import Expected, Lookahead
from setupsim.fs.memo import Memo
from setupsim.fs.observations import DIRECTORY, FILE, FOLDER, LINK, OTHER, RawSignature, Signature, is_old

T = TypeVar("T")
_BINARY = os.O_RDONLY | getattr(os, "O_BINARY", 0)


class Disk:
    """Reads each path once, applies the expected changes in `ahead`, and reports every read to `memo`."""

    def __init__(self, cache: Cache, cached: CachedResults | None = None) -> None:
        self.cache = cache
        self.cached = cached or CachedResults()
        self.memo = Memo(self.cached, cache.verifier)
        self.ahead = Lookahead()
        self._seen = self.cached.seen
        self._started = time.time_ns()
        self._recent: dict[object, Derived] = {}  # derived from files too new for their signatures to be reliable
        self._resolving: set[str] = set()
        self.ignores_case = functools.cache(spelling.ignores_case)  # which never changes, so it is not recorded
        self.entries = self.memo.recorded(self._entries)
        self.real = self.memo.recorded(self._real)

    def expect(self, root: str, changes: dict[str, Expected]) -> None:
        """Make later reads see some paths below `root` as they will be after these changes."""
        self.ahead.expect(root, changes)
        self.entries = self.memo.recorded(self._entries)
        self.real = self.memo.recorded(self._real)

    def locate(self, path: str) -> str:
        """Say where the content that `path` will have can be read now."""
        found = self.ahead.future_of(path)
        return found if isinstance(found, str) else path

    def signature(self, path: str) -> Signature | None:
        known = self._signature(path)
        return Signature._make(known) if known else None

    def _signature(self, path: str) -> RawSignature | None:
        if self.ahead.changes:
            found = self.ahead.future_of(path)
            if not isinstance(found, str):
                return (0o100644, len(found), 0, 0, 0) if isinstance(found, bytes) else found
            path = found
        self.memo.reads.add(path)
        signatures = self._seen.signatures
        if path not in signatures:
            known = signatures[path] = observations.signature(path)
            if known and not is_old(known, self._started):
                self._seen.unsettled.add(path)
        return signatures[path]

    def exists(self, path: str) -> bool:
        """Say whether there is anything at `path`, even a dangling link."""
        return self._signature(path) is not None or self.link_target(path) is not None

    def exists_now(self, path: str) -> bool:
        """Say whether there is anything at `path`, without looking ahead."""
        with self.as_it_is_now():
            return self.exists(path)

    @contextmanager
    def as_it_is_now(self) -> Iterator[None]:
        """Ignore the expected changes within the `with` block."""
        ahead, entries, real = self.ahead, self.entries, self.real
        if ahead.changes:
            self.ahead = Lookahead()
            self.expect("", {})
        try:
            yield
        finally:
            self.ahead, self.entries, self.real = ahead, entries, real

    def is_file(self, path: str) -> bool:
        mode, _, _, _, _ = self._signature(path) or DIRECTORY
        return S_ISREG(mode)

    def has_file(self, path: str) -> bool:
        """Say whether a directory lists this file. Unlike `is_file`, this does not depend on the file's content."""
        directory, _, name = path.rpartition(os.sep)
        return self.entries(directory or os.sep).get(name) == FILE

    def is_dir(self, path: str) -> bool:
        return self._signature(path) == DIRECTORY

    def is_same(self, first: str, second: str) -> bool:
        """Say whether two paths lead to one file or directory."""
        return self.real(first) == self.real(second)

    def respelled(self, path: str) -> str:
        """Spell the last name of `path` as its directory lists it, on a disk that accepts several spellings."""
        directory, _, name = path.rpartition(os.sep)
        _, names = self._seen.listings.get(directory, (None, ()))
        if name in names:
            self.memo.reads.add(directory)
            return path
        if self.ahead.covers(path) and self.ignores_case(directory):
            alike = [each for each in self.entries(directory) if folded(each) == folded(name)]
            return directory + os.sep + alike[0] if alike else path
        listed = self._seen.spellings.get(path) or spelling.listed_name(path)
        if not listed or path in self.ahead.changes:
            return path
        self.memo.reads.add(path)
        self._seen.spellings[path] = listed
        return directory + os.sep + listed

    def is_writable(self, directory: str) -> bool:
        self.memo.reads.add(directory)
        if directory not in self._seen.writable:
            self._seen.writable[directory] = observations.is_writable(directory)
        return self._seen.writable[directory]

    def mode(self, path: str) -> int:
        return S_IMODE(self._required(path).mode)

    def size(self, path: str) -> int:
        return self._required(path).size

    def modified(self, path: str) -> int:
        """Return a file's modification time, in nanoseconds."""
        return self._required(path).modified_ns

    def changed(self, path: str) -> int:
        """Return a file's change time (ctime) in nanoseconds, or 0 if it is missing. No program can set it back."""
        known = self.signature(path)
        return known.changed_ns if known else 0

    def _required(self, path: str) -> Signature:
        known = self.signature(path)
        if known is None:
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), path)
        return known

    def link_target(self, path: str) -> str | None:
        found = self.ahead.future_of(path)
        if not isinstance(found, str):
            return None
        directory, _, name = found.rpartition(os.sep)
        _, names = self._seen.listings.get(directory, (None, None))
        if names is not None and names.get(name) != LINK:
            self.memo.reads.add(directory)
            return None
        self.memo.reads.add(found)
        if found not in self._seen.links:
            self._seen.links[found] = observations.link_target(found)
        return self._seen.links[found]

    def _real(self, path: str) -> str:
        """Resolve every link in `path`, and spell each name as its directory lists it."""
        directory, name = os.path.split(path)
        if not name or path in self._resolving:  # this ends a loop of links
            return path
        self._resolving.add(path)
        target = self.link_target(path)
        result = self.real(directory)
        if os.name == "nt":
            result = spelling.windows_real_path(path)
        elif target:
            result = os.sep if os.path.isabs(target) else result
            for part in target.split(os.sep):
                result = self.real(os.path.normpath(os.path.join(result, part)))
        else:
            result = os.path.normpath(os.path.join(result, os.path.basename(self.respelled(path))))
        self._resolving.remove(path)
        return result

    def _entries(self, directory: str) -> dict[str, str]:
        """List a directory in order: each name is a FILE, a FOLDER or OTHER once links are followed."""
        found = self.ahead.future_of(directory)
        names = self.ahead.amend_listing(directory, self._listing(found) if isinstance(found, str) else {})
        if TEMPORARY_PREFIX in "".join(names):
            names = {name: kind for name, kind in names.items() if not name.startswith(TEMPORARY_PREFIX)}
        if LINK in names.values():
            links = {name: child(directory, name) for name, kind in names.items() if kind == LINK}
            names = names | {name: self._kind_behind(link) for name, link in links.items()}
        return names

    def _kind_behind(self, link: str) -> str:
        if self.is_dir(link):
            return FOLDER
        return FILE if self.is_file(link) else OTHER

    def _listing(self, path: str) -> dict[str, str]:
        self.memo.reads.add(path)
        if path not in self._seen.listings:
            known = observations.full_signature(path)
            try:
                names = observations.listing(path)
            except OSError:
                self._seen.unsettled.add(path)
                raise
            self._seen.listings[path] = known if known and is_old(known, self._started) else None, names
            if TEMPORARY_PREFIX in "".join(names):  # much faster than testing each name
                self._seen.with_temporaries.add(path)
        _, names = self._seen.listings[path]
        return names

    def leftovers(self) -> list[str]:
        """List an interrupted run's temporary files, in all directories seen so far. `entries` leaves them out."""
        self.memo.reads.add(observations.ANY_LISTING)
        found: list[str] = []
        for path in self._seen.with_temporaries & self._seen.listings.keys():
            _, names = self._seen.listings[path]
            found += (child(path, name) for name in names if name.startswith(TEMPORARY_PREFIX))
        return found

    def read(self, path: str) -> bytes:
        known = self._required(path)
        found = self.ahead.future_of(path)
        if isinstance(found, bytes):
            return found
        if not S_ISREG(known.mode) or not isinstance(found, str):
            raise OSError(errno.EINVAL, "Not a regular file", path)
        try:
            return _read(found, known.size)
        except OSError:
            self._seen.unsettled.add(found)  # the cause may not show in the signature
            raise

    def has_content(self, path: str, data: bytes) -> bool:
        return self.is_file(path) and self.size(path) == len(data) and self.read(path) == data

    def digest(self, path: str) -> str:
        """Return a file's SHA-1, which is what Racket records."""
        return self.derive("digest", path, self._digest)

    def digest_if_any(self, path: str) -> str:
        return self.digest(path) if self.is_file(path) else ""

    def _digest(self, path: str) -> str:
        if self.size(path) < 1 << 24:
            return hashlib.sha1(self.read(path)).hexdigest()
        with open(long_form(self.locate(path)), "rb") as stream:
            return hashlib.file_digest(stream, "sha1").hexdigest()

    def derive(self, what: object, path: str, compute: Callable[[str], T], *others: str) -> T:
        """Call `compute(path)`, and cache the result until `path` or one of the `others` changes."""
        if self.ahead.changes and isinstance(self.ahead.future_of(path), bytes):
            return compute(path)
        signatures = (self._signature(path), *map(self._signature, others))
        known = self._recall(what, path, signatures)
        if known and not self._is_to_be_verified(what, path):
            return cast(T, known[1])
        value = compute(path)
        verifier = self.cache.verifier
        if verifier.is_on:
            verifier.checked_values.add((what, path))
            if known and known[1] != value and not any(map(self._seen.has_other_signature, (path, *others))):
                verifier.report(f"the cached value `{what}`", None, None, [path])
        self._remember(what, path, (signatures, value))
        return value

    def knows(self, what: object, path: str) -> bool:
        """Say whether `derive` would answer without computing."""
        return bool(self._recall(what, path, (self._signature(path),))) and not self._is_to_be_verified(what, path)

    def first_seen(self, what: str, path: str, value: str) -> str:
        """Return the `value` that was first given for this version of the file, as long as the cache has it."""
        signatures = (self._signature(path),)
        known = self._recall(what, path, signatures)
        if not known:
            known = signatures, self.cache.earlier.notes.get(what, path) or value
            self._remember(what, path, known)
        return str(known[1])

    def _is_to_be_verified(self, what: object, path: str) -> bool:
        return self.cache.verifier.is_on and (what, path) not in self.cache.verifier.checked_values

    def _remember(self, what: object, path: str, entry: Derived) -> None:
        signatures, _ = entry
        if all(signature is None or is_old(signature, self._started) for signature in signatures):
            self.cache.derived.put(what, path, entry)
        else:
            self._recent[what, path] = entry

    def _recall(self, what: object, path: str, signatures: object) -> Derived | None:
        for signed, value in filter(None, (self.cache.derived.get(what, path), self._recent.get((what, path)))):
            if signed == signatures:
                return signed, value
        return None


def _read(path: str, size: int) -> bytes:
    handle = os.open(long_form(path), _BINARY)  # a third of the cost of open()
    try:
        pieces = [os.read(handle, size + 1)]
        while len(pieces[0]) != size and pieces[-1]:
            pieces.append(os.read(handle, 1 << 24))
        return b"".join(pieces)
    finally:
        os.close(handle)
