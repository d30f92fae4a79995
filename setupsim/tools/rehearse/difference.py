"""What has changed on the disk since the last look, by content."""

import os
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from stat import S_ISDIR
from typing import NamedTuple

from setupsim.core.paths import child, upwards
from setupsim.core.snapshots import Changes, Entry, diff, rewritten
from setupsim.fs.observations import RawSignature, is_old
from setupsim.fs.trees import entry_at, scan, signature_of
from setupsim.tools.rehearse.protocol import REAL, EventReader, Inside


class _Written(NamedTuple):
    path: str
    signature: RawSignature | None  # None if there is nothing now
    in_layer: str | None = None  # where an overlay keeps it


class Difference:
    """Compares all of one folder, which was empty at first. In a view, a subclass looks only at what was written."""

    def __init__(self, tops: Iterable[str], ignored: Iterable[str] = ()) -> None:
        self._tops = list(tops)
        self._ignored = set(ignored)
        self._signatures: dict[str, RawSignature | None] = {}
        self._unsettled: set[str] = set()  # these could change again, and keep their signature
        self.states: dict[str, Entry | None] = {}  # of all that has been written, at the last look
        self.rewritten: tuple[str, ...] = ()  # the files that the last look found written, with the same content

    def original_path(self, path: str) -> str | None:
        """Return where to read what is really at a path."""
        return None

    def original(self, path: str) -> Entry | None:
        real = self.original_path(path)
        return _entry_without_links(real) if real else None

    def written(self) -> list[str] | None:
        """List all that may differ from the real disk at this moment, if the rest is the real disk's very files."""
        return None

    def look(self) -> Changes:
        moment = time.time_ns()
        signatures = {}
        candidates = set(self._unsettled)
        for found in self._walk(self._ignored):
            signatures[found.path] = found.signature
            earlier = self._signatures.get(found.path)
            if found.path not in self._signatures or earlier != found.signature:
                candidates.add(found.path)
                if not earlier or not found.signature or earlier[-1] != found.signature[-1]:  # it is another inode
                    candidates.update(self._hidden_by(found))
        candidates.update(self._signatures.keys() - signatures.keys())
        self._signatures = signatures
        self._unsettled = {path for path in candidates if (known := signatures.get(path)) and not is_old(known, moment)}
        known_states = {path: self.states[path] if path in self.states else self.original(path) for path in candidates}
        self.states.update((path, _entry_without_links(path)) for path in candidates)
        before = {path: entry for path, entry in known_states.items() if entry}
        after = {path: entry for path in candidates if (entry := self.states[path])}
        self.rewritten = rewritten(before, after)
        return diff(before, after)

    def _walk(self, ignored: set[str]) -> Iterator[_Written]:
        for path, status in scan(self._tops, ignored.__contains__):
            if path not in self._tops:
                yield _Written(path, signature_of(status))

    def _hidden_by(self, written: _Written) -> Iterator[str]:
        """List what is really below a path, if what was written may have taken the place of that folder."""
        real = self.original_path(written.path)
        if not real or (written.in_layer and _is_transparent(written.in_layer)):
            return
        for each, _ in scan([real], lambda each: each.removeprefix(REAL) in self._ignored):
            yield each.removeprefix(REAL)


class _InOverlays(Difference):
    """The layers hold all that was written, so a look costs the same on an installation of any size."""

    def __init__(self, inside: Inside, ignored: Iterable[str]) -> None:
        super().__init__((top for top, _ in inside.layers), [*ignored, *inside.read_only])
        self._inside = inside

    def original_path(self, path: str) -> str:
        return REAL + path

    def written(self) -> list[str]:
        paths = [*self._tops, *self.states]
        for found in self._walk(set(self._inside.read_only)):
            paths += found.path, *self._hidden_by(found)
        return paths

    def _walk(self, ignored: set[str]) -> Iterator[_Written]:
        for top, upper in self._inside.layers:
            if ignored.isdisjoint(upwards(top)):
                yield from self._walk_layer(top, upper, ignored)

    def _walk_layer(self, top: str, upper: str, ignored: set[str]) -> Iterator[_Written]:
        for in_layer, status in scan([upper], lambda in_layer: top + in_layer.removeprefix(upper) in ignored):
            if in_layer != upper:
                yield _Written(top + in_layer.removeprefix(upper), signature_of(status), in_layer)


class _InCopies(Difference):
    """A copy holds everything, so the monitor's log says where to look. With no monitor, all is compared."""

    def __init__(self, inside: Inside, ignored: Iterable[str]) -> None:
        super().__init__((top for top, _ in inside.layers), [*ignored, *inside.read_only])
        self._inside = inside
        self._events = EventReader(inside.log)
        self._logged: set[str] = set()

    def original_path(self, path: str) -> str:
        return REAL + path

    def _walk(self, ignored: set[str]) -> Iterator[_Written]:
        if self._inside.unmonitored:
            paths = {child(top, name) for top in self._tops for name in os.listdir(top)}
            paths -= set(self._tops)
        else:
            self._logged.update(event.target for event in self._events.new_events() if event.kind == "write")
            paths = self._logged
        for path in paths:
            if not ignored.isdisjoint(upwards(path)):
                continue
            if not os.path.lexists(path):
                yield _Written(path, None)
            elif paths.isdisjoint(upwards(os.path.dirname(path))):
                yield from (_Written(each, signature_of(status)) for each, status in scan([path], ignored.__contains__))


def difference_in(inside: Inside, ignored: Iterable[str]) -> Difference:
    kind = _InCopies if inside.is_copy else _InOverlays
    return kind(inside, map(os.path.realpath, ignored))


def _is_transparent(in_layer: str) -> bool:
    """Return whether the real folder shows through. overlayfs marks a folder that was recreated as opaque."""
    with suppress(OSError):
        if not S_ISDIR(os.lstat(in_layer).st_mode) or os.getxattr(in_layer, "user.overlay.opaque") == b"y":
            return False
    return True


def _entry_without_links(path: str) -> Entry | None:
    is_behind_link = os.path.realpath(os.path.dirname(path)) != os.path.dirname(path)  # one has replaced a folder
    return None if is_behind_link else entry_at(path)
