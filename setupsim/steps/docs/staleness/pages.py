"""Checking that a manual's pages are intact and its images current. Racket's builder checks neither.

A manual that setupsim rendered is compared with the note made then. Any other manual is inspected, and rendered again
if in doubt, after which it has a note.
"""

import html
import os
import re
from functools import cached_property
from itertools import chain
from typing import NamedTuple
from urllib.parse import unquote

from setupsim.core.paths import child, relative_if_possible, resolve
from setupsim.fs.cache import fingerprint
from setupsim.fs.migrations import MANUAL_NOTE
from setupsim.fs.observations import FILE, SECOND, is_old
from setupsim.fs.traces import ABSENT, Trace, is_content, without_attributes
from setupsim.model.bytecode.locations import Locations
from setupsim.model.installation import Installation
from setupsim.steps.docs.records.marks import STAMP, ManualNote, note_in
from setupsim.steps.docs.staleness.originals import originals

# The builder writes its records before its pages, so this file marks a manual while it is being rendered again.
UNFINISHED = ".setupsim-unfinished"
_NOT_FINISHED = "its last rendering was not finished"
_CHANGED_WITHOUT_RENDERING = STAMP, "in.sxref", "synced.rktd", "unsynced.rktd", UNFINISHED
_GENERATED = re.compile(r".*\.(html|sxref|rktd)|pict(_\d+)?\.\w+")
_REFERENCE = re.compile(rb' (?:href|src|data)="((?:\.\./)?[^"/:#?]++)(?:#[^"]*+)?"')
_NEEDED = re.compile(r"[^/]+\.(html|png|svg|gif|jpe?g)|.+\.(css|js)")


class Fault(NamedTuple):
    reason: str
    is_in_records: bool = False  # those that other manuals read


class _Page(NamedTuple):
    is_whole: bool
    needs: frozenset[str]


class Pages:
    """The files of one rendered manual."""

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
        self._installation = installation
        self._disk = installation.disk
        self._bytecode = bytecode
        self._source = source
        self._directory = directory
        self._destination = destination
        self._is_root = is_root
        self._first = child(destination, "index.html")

    def make_note(self, started: int, inputs: Trace, warnings: list[str], listed: str) -> ManualNote:
        """Record a rendering that began at `started`. An image that may have been saved since gets no digest."""

        def as_rendered(path: str) -> str:
            signature = self._disk.signature(path)
            is_settled = signature and is_old(signature, started)
            if is_content(inputs.get(path, ABSENT)):
                return without_attributes(inputs[path])
            return self._disk.digest(path) if is_settled or self._has_copy_of(path) else ""

        originals = {name: list(map(as_rendered, paths)) for name, paths in self._originals.items()}
        missing = sorted(self._missing())
        return ManualNote(self._digests(), originals, missing, inputs, warnings, listed, self._place(inputs))

    def _place(self, inputs: Trace) -> str:
        """Hash the manual's location, since from a copy the paths that it read might lead to other files."""
        if not inputs:
            return ""
        read = (path for path, state in inputs.items() if is_content(state))
        return fingerprint((self._disk.real(self._source), self._installation.found_by_search(read)))

    def originals_in(self, note: ManualNote) -> Trace:
        pairs = (zip(self._originals.get(name, ()), digests, strict=False) for name, digests in note.originals.items())
        return Trace(chain.from_iterable(pairs))

    def _has_copy_of(self, original: str) -> bool:
        return self._disk.digest(original) in self._digests().values()

    @cached_property
    def note(self) -> ManualNote | None:
        """Return the note of the last rendering that setupsim had done."""
        stamp = child(self._destination, STAMP)
        note = self._disk.is_file(stamp) and self._disk.derive("note", stamp, lambda _: note_in(self._disk.read(stamp)))
        return note or self._earlier_note

    @cached_property
    def _earlier_note(self) -> ManualNote | None:
        fields = self._disk.is_file(self._first) and self._disk.cache.earlier.notes.get(MANUAL_NOTE, self._first)
        return ManualNote.from_json(fields) if fields else None

    def _is_of_these_pages(self, note: ManualNote) -> bool:
        """Return whether no other tool has rendered it since. That rewrites the first page, and may leave the stamp."""
        stamp = self._disk.signature(child(self._destination, STAMP))
        has_its_time = bool(stamp and stamp.modified_ns == self._disk.modified(self._first))
        return has_its_time or note is self._earlier_note or not self._difference(note)

    def warnings(self) -> list[str]:
        return self.note.warnings if self.note and self._is_of_these_pages(self.note) else []

    def fault(self, *, under_main: bool) -> Fault | None:
        is_noted = self.note and self._is_of_these_pages(self.note)
        difference = self._difference(self.note) if self.note and is_noted else None
        if difference and difference.is_in_records:  # any new rendering would fail on this
            return difference
        if self._disk.is_file(child(self._destination, UNFINISHED)):
            return Fault(_NOT_FINISHED)
        if self.note and (path := self.note.inputs.first_changed(self._disk)):
            return Fault(f"{self._short(path)} changed")
        if self.note and self.note.place and self.note.place != self._place(self.note.inputs):
            return Fault("it was rendered with files from another place")
        if is_noted:
            return difference
        # Debian recompresses images. An unpacked archive is known by its times, in whole seconds.
        is_unpacked = under_main and not self._disk.modified(self._first) % SECOND
        damage = None if is_unpacked else self._damage()
        reason = damage or self._old_copy(is_unpacked=is_unpacked)
        return Fault(reason) if reason else None

    def _digests(self) -> dict[str, str]:
        return {name: self._disk.digest(path) for name, path in self._files.items()}

    def _difference(self, note: ManualNote) -> Fault | None:
        now = self._digests()
        differing = [name for name, digest in note.files.items() if now.get(name) != digest]
        if differing := [name for name in differing if name != STAMP]:  # which earlier notes list
            reason = f"its {differing[0]} is {'damaged' if differing[0] in now else 'missing'}"
            return Fault(reason, is_in_records=any(name.endswith((".sxref", ".rktd")) for name in differing))
        for name, digests in note.originals.items():
            if list(map(self._disk.digest, self._originals.get(name, []))) != digests:
                return Fault(self._change(name))
        return next((Fault(f"its {name} is missing") for name in sorted(self._missing() - set(note.missing))), None)

    def _damage(self) -> str | None:
        disk = self._disk
        stamp = disk.signature(child(self._destination, STAMP))
        # The stamp is written before the pages. In a copy of the folder, it is at most a moment later.
        if stamp and stamp.modified_ns > disk.modified(self._first) + SECOND:
            return _NOT_FINISHED
        damaged = (f"its {name} is damaged" for name, page in self._pages.items() if not page.is_whole)
        return next(damaged, None) or next((f"its {name} is missing" for name in sorted(self._missing())), None)

    def _old_copy(self, *, is_unpacked: bool) -> str | None:
        disk = self._disk
        for name, paths in self._originals.items():
            copied = disk.modified(self._files[name])
            times = list(map(disk.modified, paths))
            are_whole_seconds = not any(moment % SECOND for moment in (copied, *times))
            if not paths or (is_unpacked and are_whole_seconds and max(times) <= copied):
                continue
            digests = set(map(disk.digest, paths))
            # Nothing says which of several it is a copy of, but no program can set a change time back.
            is_doubtful = len(digests) > 1 and max(map(disk.changed, paths)) > disk.changed(self._first)
            if is_doubtful or disk.digest(self._files[name]) not in digests:
                return self._change(name)
        return None

    def _change(self, copy: str) -> str:
        latest = max(self._originals[copy], key=self._disk.changed, default=None)
        return f"{self._short(latest)} changed" if latest else f"{copy} is gone"

    def _short(self, path: str) -> str:
        return relative_if_possible(path, self._directory)

    @cached_property
    def _files(self) -> dict[str, str]:
        names = (name for name, kind in self._disk.entries(self._destination).items() if kind == FILE)
        own = (name for name in names if not self._is_root or name.endswith(".html"))
        return {name: child(self._destination, name) for name in own if name not in _CHANGED_WITHOUT_RENDERING}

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
