"""Collecting what racket/drivers/recorder.rkt reports about one piece of work, and making a trace of it."""

import os
import re
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from setupsim.core.paths import is_within, upwards
from setupsim.fs.disk import Disk
from setupsim.fs.observations import RawSignature, Signature, full_signature, is_old
from setupsim.fs.traces import (
    ABSENT,
    ALL_NAMES,
    CONTENT,
    KINDS,
    NAMES,
    UNKNOWN,
    Trace,
    attribute_of,
    kind_of,
    link_attribute,
    listing_state,
    state_like,
    with_attributes,
)

# What each operation finds out about its path, besides its kind.
_ACCESSES = {
    "probe": (),
    "read": (CONTENT,),
    "list": (NAMES,),
    "link": ("link",),
    "leave": ("link",),  # by `..`, which leads elsewhere if this is a link
    "mode": ("mode",),
    "time": (CONTENT, "time"),  # so a loader that only compares times depends on the source
    "inode": ("inode",),
    "stat": (CONTENT, "link", "mode", "time", "inode", "changed"),  # the last covers the owner and the link count
    "alter": (),
    "create": ("link",),
    "remove": ("link",),
    "move-from": (CONTENT, "link"),
}
_WRITES = "write", "append", "create", "remove", "move-from", "move-to"
_ON_THE_LINK_ITSELF = "create", "remove", "move-from", "move-to"
_ATTRIBUTES = {"mode", "time", "inode", "changed"}
_GENERATED_NAME = re.compile(r"\d{10}")  # make-temporary-file puts the time into its names
_MOST_LINKS = 40


@dataclass
class _Use:
    """All that the work did with one path."""

    first_kind: str
    accesses: set[str] = field(default_factory=set)
    operations: set[str] = field(default_factory=set)
    # These are from before the work itself wrote there.
    found: str | tuple[str, ...] | None = None  # a kind, a digest, or a folder's names
    link: str | None = None
    inode: int = 0
    has_changed_kind: bool = False  # two accesses found different kinds


class Recording:
    """The paths that a compile, a manual or a test has touched."""

    MESSAGE = "recorded"

    def __init__(self) -> None:
        self.began = time.time_ns()
        self.written: set[str] = set()
        self.libraries: list[str] = []  # foreign ones, as they were named to the system
        self.unseen: set[str] = set()  # a `process`, a `place`, a `socket`, or `foreign` calls
        self._uses: dict[str, _Use] = {}
        self._written_into: set[str] = set()
        self._aliases: dict[str, str] = {}  # the work's own links and renames, each with the original path
        self._being_moved = ""

    @property
    def paths(self) -> list[str]:
        return list(self._uses)

    @property
    def opened(self) -> list[str]:
        """List the paths that were read, listed or written."""
        return [path for path, use in self._uses.items() if use.accesses & {CONTENT, NAMES} or path in self.written]

    @property
    def changed_paths(self) -> set[str]:
        """Give the paths that the work may have changed in any way, with the folders that it wrote into."""
        altered = {path for path, use in self._uses.items() if "alter" in use.operations}
        return self.written | self._written_into | altered

    def add_message(self, operation: Any, subject: bytes, state: Any, detail: Any) -> None:
        """Add an event as a worker sends it."""
        found = tuple(map(os.fsdecode, state)) if isinstance(state, tuple) else getattr(state, "name", state)
        self.add(operation.name, os.fsdecode(subject), "" if found is False else found, os.fsdecode(detail or b""))

    def add(self, operation: str, subject: str, found: str | tuple[str, ...] = "", detail: str = "") -> None:
        if operation == "library":
            self.libraries.append(subject)
            return
        if operation == "unseen":
            self.unseen.add(subject)
            return
        path = os.path.normpath(subject)
        if operation == "linked":
            self._aliases[path] = os.path.normpath(detail)
            return
        self._note(operation, path, found, detail)
        for original in self._originals(path, follows_last=operation not in _ON_THE_LINK_ITSELF):
            if operation not in ("link", "leave"):
                self._note("read" if operation == "stat" else operation, original, found, "")
            if operation == "stat":
                self._uses[original].accesses |= _ATTRIBUTES
        if operation == "remove":
            self._aliases.pop(path, None)
        elif operation == "move-from":
            self._being_moved = path
        elif operation == "move-to":
            self._aliases[path] = self._being_moved

    def _originals(self, path: str, *, follows_last: bool) -> Iterator[str]:
        """Yield the paths that `path` resolves to, through links that the work made and folders that it renamed."""
        seen = {path}
        while self._aliases and len(seen) < _MOST_LINKS:
            start = path if follows_last else os.path.dirname(path)
            alias = next((above for above in upwards(start) if above in self._aliases), None)
            if alias is None:
                return
            path = self._aliases[alias] + path[len(alias) :]
            if path in seen:
                return
            seen.add(path)
            yield path

    def _note(self, operation: str, path: str, found: str | tuple[str, ...], detail: str) -> None:
        kind = _kind_in(found)
        use = self._uses.setdefault(path, _Use(kind))
        use.operations.add(operation)
        if operation in _ACCESSES:
            use.accesses.update(_ACCESSES[operation])
            if not self._is_own_output(path, operation):
                use.has_changed_kind |= kind != use.first_kind
                use.found = _combined(use.found, found)
                if "link" in _ACCESSES[operation]:
                    use.link = link_attribute(detail)
                elif detail:
                    use.inode = use.inode or int(detail)
        if operation in _WRITES:
            self.written.add(path)
            self._written_into.add(os.path.dirname(path))

    def _is_own_output(self, path: str, operation: str) -> bool:
        """Say whether an access to `path` finds the work's own output."""
        if path in self.written or (operation == "list" and path in self._written_into):
            return True
        return bool(self._aliases) and any(above in self._aliases for above in upwards(path))

    def digests_read(self) -> dict[str, str]:
        """Give the digest that each file had when it was read. It is unknown if two readings differed."""
        found = ((path, use.found) for path, use in self._uses.items())
        return {path: state for path, state in found if isinstance(state, str) and state not in KINDS}

    def left_in(self, folder: str) -> list[str]:
        return [path for path in self.written if is_within(path, folder) and os.path.lexists(path)]

    def temporary_paths(self) -> set[str]:
        """Give what the work created in the temporary folder. What it left there under a fixed name does not count."""
        folders = temporary_folders()
        tops = {
            path
            for path in self.written
            if os.path.dirname(path) in folders
            and self._uses[path].first_kind == ABSENT
            and (_GENERATED_NAME.search(os.path.basename(path)) or not os.path.lexists(path))
        }
        return {path for path in self._uses if not tops.isdisjoint(upwards(path))} if tops else set()

    def trace_as_read(self, disk: Disk, home: str = "") -> Trace:
        """Make the trace of a compile or a manual, whose recorder describes each file as it is opened.

        A path is recorded as the work found it. If the work created it, or wrote it without reading, it is recorded as
        it was left. A file outside the package `home` that was only written is not an input, so logs may go there.
        """
        trace = Trace()
        temporary = self.temporary_paths()
        for path, use in self._uses.items():
            if path in temporary:
                continue
            if _reads_what_it_added_to(use):
                trace[path] = UNKNOWN  # it would find something else each time
            elif use.found == ABSENT and path in self.written:
                accesses = use.accesses - _ATTRIBUTES
                trace[path] = state_like(disk, path, _state_template(accesses | _accesses_for_output(use), NAMES))
            elif use.found is not None:
                trace[path] = self._as_found(disk, path, use)
            elif not use.operations.isdisjoint(_ACCESSES):
                trace[path] = state_like(disk, path, _state_template(use.accesses, NAMES))
            elif home and is_within(path, home):
                trace[path] = state_like(disk, path, _state_template(_accesses_for_output(use), NAMES))
            elif self._is_as_first_found(disk, path, use):
                trace[path] = use.first_kind  # the write may have failed for that reason
        return trace

    def _is_as_first_found(self, disk: Disk, path: str, use: _Use) -> bool:
        if use.first_kind != kind_of(disk, path):
            return False
        return use.first_kind != "file" or disk.changed(path) < self.began

    def _as_found(self, disk: Disk, path: str, use: _Use) -> str:
        assert use.found is not None
        state = use.found
        if isinstance(state, tuple):
            created = (each for each in self.left_in(path) if os.path.dirname(each) == path)
            state = listing_state(disk, path, {*state, *map(os.path.basename, created)})
        if state in KINDS and state == kind_of(disk, path):  # it may have read the path after writing it
            state = state_like(disk, path, _state_template(use.accesses & {CONTENT, NAMES}, NAMES))
        attributes = {name: attribute_of(disk, path, name) for name in use.accesses & _ATTRIBUTES}
        if attributes and state != UNKNOWN and disk.changed(path) >= self.began:
            attributes = dict.fromkeys(attributes, "unknown")
        if use.link is not None:
            attributes["link"] = use.link
        return with_attributes(state, attributes) if state != UNKNOWN else UNKNOWN

    def trace_afterwards(self, disk: Disk, is_ignored: Callable[[str], bool]) -> Trace:
        """Make the trace of a test, whose recorder only names paths. What has changed since it began is unknown."""
        trace = Trace()
        temporary = self.temporary_paths()
        uses = {path: use for path, use in self._uses.items() if not is_ignored(path)}
        for path, use in uses.items():
            if path in temporary:
                if not _GENERATED_NAME.search(path):
                    trace[path] = ABSENT  # it might fail if it found something there
                continue
            accesses = set(use.accesses)
            if path in self.written or "alter" in use.operations:
                accesses.add(CONTENT)
            if CONTENT in accesses or NAMES in accesses:
                accesses.add("mode")  # which says whether that is allowed
            state = state_like(disk, path, _state_template(accesses, ALL_NAMES))
            trace[path] = state if self._is_untouched(disk, path, use, accesses) else UNKNOWN
        for folder in {os.path.dirname(path) for path in self.written - temporary if path in uses}:
            if trace.get(folder) != UNKNOWN and not is_ignored(folder):
                accesses = self._uses[folder].accesses if folder in self._uses else set()
                state = state_like(disk, folder, _state_template(accesses | {NAMES, "mode"}, ALL_NAMES))
                trace[folder] = state if self.is_older(folder) else UNKNOWN
        return trace

    def _is_untouched(self, disk: Disk, path: str, use: _Use, accesses: set[str]) -> bool:
        if use.has_changed_kind or use.first_kind != kind_of(disk, path):
            return False
        if use.link is not None and use.link != attribute_of(disk, path, "link"):
            return False
        if accesses <= {"link"}:
            return True
        # Another inode shows that a link or a folder above it was replaced, which leaves the file's own times alone.
        signature = full_signature(path)
        is_same_file = not (signature and use.inode) or Signature._make(signature).inode == use.inode
        return is_same_file and self._predates(signature)

    def is_older(self, path: str) -> bool:
        """Say whether what is at `path` last changed before the work began."""
        return self._predates(full_signature(path))

    def _predates(self, signature: RawSignature | None) -> bool:
        return not signature or is_old(signature, self.began)


def _reads_what_it_added_to(use: _Use) -> bool:
    keeps_old_content = use.first_kind == "file" and use.operations & {*_WRITES} == {"append"}
    return keeps_old_content and CONTENT in use.accesses and use.found in (None, *KINDS)


def _accesses_for_output(use: _Use) -> set[str]:
    """For a file that the work appends to, such as a log, only its existence matters."""
    return set() if "append" in use.operations else {CONTENT}


def _kind_in(found: str | tuple[str, ...]) -> str:
    if isinstance(found, tuple):
        return "folder"
    return found if found in KINDS else "file"


def _combined(earlier: str | tuple[str, ...] | None, found: str | tuple[str, ...]) -> str | tuple[str, ...]:
    """Combine two observations. If the work waited for a file to appear, the later one counts."""
    if earlier is None or earlier in KINDS:
        return found
    return earlier if found in KINDS or found == earlier else UNKNOWN


def _state_template(accesses: set[str], listing: str) -> str:
    """Return a template state for the most detailed of some accesses, to be filled in by `state_like`."""
    if NAMES in accesses:
        access = listing
    elif CONTENT in accesses:
        access = CONTENT
    else:
        access = ABSENT
    return with_attributes(access, dict.fromkeys(accesses - {NAMES, CONTENT}, ""))


def temporary_folders() -> set[str]:
    """List the folders that Racket may take for the temporary one."""
    named = os.environ.get("TMPDIR"), tempfile.gettempdir(), "/var/tmp", "/usr/tmp", "/tmp"
    return {spell(folder) for folder in named if folder for spell in (os.path.abspath, os.path.realpath)}
