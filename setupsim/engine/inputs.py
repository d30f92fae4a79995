"""What some work of Racket's has read, and the one comparison that says whether that still holds.

Inputs are plain data, by path: a file's digest; `names` and a digest, for a folder that was listed; or `file`, `folder`
or `absent`, where the work only looked. A state that fits nothing, such as an empty one, never holds.
"""

import os
from collections.abc import Iterable
from typing import Any

from setupsim.engine.cache import fingerprint
from setupsim.engine.disk import Disk
from setupsim.values.paths import is_device_or_kernel, is_within, upwards

Inputs = dict[str, str]
ABSENT = "absent"
_KINDS = "file", "folder", ABSENT
_NAMES = "names "


def is_content(state: str) -> bool:
    """Say whether a state is of what a file or folder holds, and not only of what is there."""
    return state not in _KINDS


def content_of(disk: Disk, path: str) -> str:
    """Give the state in which opening `path` would find it."""
    return disk.digest(path) if disk.is_file(path) else _kind_of(disk, path)


def first_changed(disk: Disk, inputs: Iterable[tuple[str, str]]) -> str | None:
    return next((path for path, state in inputs if state_like(disk, path, state) != state), None)


def state_like(disk: Disk, path: str, state: str) -> str:
    """Give the state that the same look at `path` would find now."""
    try:
        if state.startswith(_NAMES) and disk.is_dir(path):
            return _listing(disk.entries(path))
        return content_of(disk, path) if is_content(state) else _kind_of(disk, path)
    except OSError:  # as Racket reports what it may not read
        return _kind_of(disk, path)


def _kind_of(disk: Disk, path: str) -> str:
    return "folder" if disk.is_dir(path) else "file" if disk.signature(path) else ABSENT


def _listing(names: Iterable[str]) -> str:
    """Summarize names, but for those that come and go with building."""
    return _NAMES + fingerprint(sorted(n for n in names if n != "compiled" and not n.startswith(".setupsim")))


class Readings:
    """Gathers what racket/drivers/reads.rkt reports of one piece of work."""

    KINDS = "read", "wrote", "library", "outside"

    def __init__(self) -> None:
        self.states: Inputs = {}  # as they were read, whoever wrote them
        self.written: set[str] = set()
        self._before_writing: Inputs = {}  # what it had found there
        self._sought: set[str] = set()  # files that it read, or looked for in vain, before it wrote them
        self.libraries: list[str] = []
        self.outside: str | None = None  # why it may rest on what cannot be seen

    def add(self, kind: str, subject: Any, state: Any = None) -> None:
        if kind == "library":
            self.libraries.append(subject)
        elif kind == "outside":
            self.outside = subject
        elif kind == "wrote":
            path = os.path.normpath(os.fsdecode(subject))
            if path in self.states and self.written.isdisjoint(upwards(path)):
                self._before_writing[path] = self.states[path]
            if path not in self.written and self.states.get(path, "file") != "file":
                self._sought.add(path)
            self.written.add(path)
        elif isinstance(state, tuple):
            self._note(os.path.normpath(os.fsdecode(subject)), _listing(map(os.fsdecode, state)))
        else:
            self._note(os.path.normpath(os.fsdecode(subject)), getattr(state, "name", state))

    def _note(self, path: str, state: str) -> None:
        earlier = self.states.get(path, ABSENT)
        if not is_content(earlier):  # work that waits for a file to appear goes by the last look
            self.states[path] = state
        elif is_content(state) and state != earlier:
            self.states[path] = _NAMES if state.startswith(_NAMES) else ""

    @property
    def changes_what_it_reads(self) -> bool:
        return not self.written.isdisjoint(self.states)

    def left_in(self, folder: str) -> list[str]:
        return [path for path in self.written if is_within(path, folder) and os.path.lexists(path)]

    def inputs(self, disk: Disk) -> Inputs:
        """Leave out what the work wrote itself, unless it would have taken what it found there instead.

        A folder that it made or wrote in counts as it was left, since others may add to that.
        """
        written = set(map(os.path.realpath, self.written))
        holders = written | set(map(os.path.dirname, written))
        found = {}
        for path, state in self.states.items():
            real = os.path.realpath(path)
            if is_device_or_kernel(path):
                continue
            if state.startswith(_NAMES) and real in holders and disk.is_dir(path):
                found[path] = state_like(disk, path, state)
            elif not written or written.isdisjoint(upwards(real)) or self._is_default(disk, path, state):
                found[path] = state
            elif real not in written and disk.is_dir(os.path.dirname(path)):
                found[path] = state_like(disk, path, state)
        return found

    def used_up(self, disk: Disk) -> Inputs:
        """Give, as the work found them, the files that it read and then overwrote, and those that it deleted.

        One that it looked for and then wrote counts as it was left, since it would have taken another.
        """
        found = self._before_writing.items()
        left = {path: disk.digest(path) for path, state in found if state == ABSENT and disk.is_file(path)}
        return left | {path: state for path, state in found if is_content(state) or not disk.exists(path)}

    def _is_default(self, disk: Disk, path: str, state: str) -> bool:
        """Recognize a file that is written only if it is missing, or that was opened for writing and only read."""
        return path in self._sought and is_content(state) and state_like(disk, path, state) == state
