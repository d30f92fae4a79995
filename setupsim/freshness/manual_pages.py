"""Whether a manual's pages are whole, and show today's images. Racket's builder checks neither.

What setupsim had rendered is compared with a note that it made then. Any other manual is inspected, and rendered
again on doubt; the note then settles it.
"""

import html
import os
import re
from functools import cached_property
from typing import NamedTuple
from urllib.parse import unquote

from setupsim.freshness.manual_originals import originals
from setupsim.values.paths import child, resolve
from setupsim.world.bytecode.locations import Locations
from setupsim.world.disk.observations import FILE, SECOND
from setupsim.world.installation.model import Installation

# The builder writes its records before its pages, so this stands in a manual for as long as it is being rendered again.
UNFINISHED = ".setupsim-unfinished"
_NOT_FINISHED = "its last rendering was not finished"
_NOTE = "rendered with"
_CHANGE_ALONE = "in.sxref", "synced.rktd", "unsynced.rktd", UNFINISHED  # without a rendering
_GENERATED = re.compile(r".*\.(html|sxref|rktd)|pict(_\d+)?\.\w+")
_REFERENCE = re.compile(rb' (?:href|src|data)="((?:\.\./)?[^"/:#?]++)(?:#[^"]*+)?"')
_NEEDED = re.compile(r"[^/]+\.(html|png|svg|gif|jpe?g)|.+\.(css|js)")


class Fault(NamedTuple):
    reason: str
    is_in_records: bool = False  # those that other manuals read


class _Note(NamedTuple):
    files: dict[str, str]  # digests, by name
    originals: dict[str, tuple[str, ...]]  # the same, by the name of their copy
    missing: frozenset[str]


class _Page(NamedTuple):
    is_whole: bool
    needs: frozenset[str]


class Pages:
    def __init__(
        self,
        installation: Installation,
        bytecode: Locations,
        source: str,
        directory: str,
        destination: str,
        *,
        is_root: bool,
    ) -> None:
        """`directory` is the collection's. The destination of a root manual holds others' files too."""
        self._installation, self._disk, self._bytecode = installation, installation.disk, bytecode
        self._source, self._directory, self._destination, self._is_root = source, directory, destination, is_root
        self._first = child(destination, "index.html")

    def vouch(self, since: int) -> None:
        """Make the note, if the manual has been rendered `since` then from images that were not being saved."""
        paths = (path for paths in self._originals.values() for path in paths)
        if self._disk.changed(self._first) >= since and all(self._disk.changed(path) < since for path in paths):
            self._disk.remember(_NOTE, self._first, self._note())

    def fault(self, *, under_main: bool) -> Fault | None:
        if self._disk.is_file(child(self._destination, UNFINISHED)):
            return Fault(_NOT_FINISHED)
        # Every rendering rewrites the first page, which drops the note.
        note: _Note | None = self._disk.derive(_NOTE, self._first, lambda _: None)
        if note:
            return self._difference(note, self._note())
        # Debian recompresses images. An unpacked archive is known by its times, in whole seconds.
        is_unpacked = under_main and not self._disk.modified(self._first) % SECOND
        reason = (not is_unpacked and self._damage()) or self._old_copy(is_unpacked)
        return Fault(reason) if reason else None

    def _note(self) -> _Note:
        digest = self._disk.digest
        return _Note(
            {name: digest(path) for name, path in self._files.items()},
            {name: tuple(map(digest, paths)) for name, paths in self._originals.items()},
            frozenset(self._missing()),
        )

    def _difference(self, then: _Note, now: _Note) -> Fault | None:
        for name, digest in then.files.items():
            if now.files.get(name) != digest:
                reason = f"its {name} is {'damaged' if name in now.files else 'missing'}"
                return (
                    Fault(_NOT_FINISHED) if name == "stamp.sxref" else Fault(reason, name.endswith((".sxref", ".rktd")))
                )
        for name, digests in then.originals.items():
            if now.originals[name] != digests:
                return Fault(self._change(name))
        return next((Fault(f"its {name} is missing") for name in sorted(now.missing - then.missing)), None)

    def _damage(self) -> str | None:
        disk, stamp = self._disk, self._files.get("stamp.sxref")
        # The stamp is written before the pages. In a copy of the folder, it is at most a moment later.
        if stamp and disk.modified(stamp) > disk.modified(self._first) + SECOND:
            return _NOT_FINISHED
        damaged = (f"its {name} is damaged" for name, page in self._pages.items() if not page.is_whole)
        return next(damaged, None) or next((f"its {name} is missing" for name in sorted(self._missing())), None)

    def _old_copy(self, is_unpacked: bool) -> str | None:
        disk = self._disk
        for name, paths in self._originals.items():
            copied, times = disk.modified(self._files[name]), list(map(disk.modified, paths))
            if not paths or (is_unpacked and max(times) <= copied and not any(t % SECOND for t in (copied, *times))):
                continue
            digests = set(map(disk.digest, paths))
            # Nothing says which of several it is a copy of, but no program can set a change time back.
            is_doubtful = len(digests) > 1 and max(map(disk.changed, paths)) > disk.changed(self._first)
            if is_doubtful or disk.digest(self._files[name]) not in digests:
                return self._change(name)
        return None

    def _change(self, copy: str) -> str:
        latest = max(self._originals[copy], key=self._disk.changed, default=None)
        return f"{os.path.relpath(latest, self._directory)} changed" if latest else f"{copy} is gone"

    @cached_property
    def _files(self) -> dict[str, str]:
        names = (name for name, kind in self._disk.entries(self._destination).items() if kind == FILE)
        own = (name for name in names if not self._is_root or name.endswith(".html") or name == "stamp.sxref")
        return {name: child(self._destination, name) for name in own if name not in _CHANGE_ALONE}

    @cached_property
    def _originals(self) -> dict[str, list[str]]:
        copies = (name for name in self._files if not _GENERATED.fullmatch(name))
        return originals(self._installation, self._bytecode, self._source, self._directory, copies)

    @cached_property
    def _pages(self) -> dict[str, _Page]:
        pages = {name: path for name, path in self._files.items() if name.endswith(".html")}
        return {name: self._disk.derive("page", path, self._read_page) for name, path in pages.items()}

    def _read_page(self, path: str) -> _Page:
        data = self._disk.read(path)
        names = (unquote(html.unescape(os.fsdecode(name))) for name in set(_REFERENCE.findall(data)))
        needs = frozenset(name for name in names if _NEEDED.fullmatch(name) and "\0" not in name)
        return _Page(data.rstrip().endswith(b"</html>"), needs)

    def _missing(self) -> set[str]:
        needs = set[str]().union(*(page.needs for page in self._pages.values()))
        return {name for name in needs if not self._disk.has_file(resolve(self._destination, name))}
