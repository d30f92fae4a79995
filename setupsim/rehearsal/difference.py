"""What has changed on the disk since the last look, by content."""

import os
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress

from setupsim.engine.observations import RawSignature, is_old
from setupsim.engine.trees import entry_at, scan, signature_of
from setupsim.values.paths import is_within_any
from setupsim.values.snapshots import Changes, Entry, diff, rewritten


class Difference:
    """Only what has been written is looked at, so a look costs the same on an installation of any size.

    In a view, that is what the layers hold, and all else is as on the real disk. Without a view, it is all of a folder.
    """

    def __init__(self, layers: Iterable[tuple[str, str]], real: str | None, ignored: Iterable[str] = ()) -> None:
        self._layers = list(layers)
        self._real = real
        self._ignored = list(map(os.path.realpath, ignored))
        self._signatures: dict[str, RawSignature] = {}
        self._unsettled: set[str] = set()  # these could change again, and keep their signature
        self.states: dict[str, Entry | None] = {}  # of all that has been written, at the last look
        self.rewritten: list[str] = []  # the files that the last look found written, with the content that they had

    def original(self, path: str) -> Entry | None:
        """Say what is really at a path."""
        return None if self._real is None else _state_of(self._real + path)

    def written(self) -> list[str] | None:
        """List all that may differ from the real disk at this moment. Without a view, that is not known."""
        if self._real is None:
            return None
        paths = [*(top for top, _ in self._layers), *self.states]
        for top, upper in self._layers:
            for path, written, _ in self._walk(top, upper, []):
                paths += path, *self._hidden_by(path, written)
        return paths

    def look(self) -> Changes:
        moment = time.time_ns()
        signatures = {}
        candidates = set(self._unsettled)
        for top, upper in self._layers:
            for path, written, signature in self._walk(top, upper, self._ignored):
                signatures[path] = signature
                if self._signatures.get(path) != signature:
                    candidates.add(path)
                    if path not in self._signatures or self._signatures[path][-1] != signature[-1]:
                        candidates.update(self._hidden_by(path, written))
        candidates.update(self._signatures.keys() - signatures.keys())
        self._signatures = signatures
        self._unsettled = {path for path in candidates if path in signatures and not is_old(signatures[path], moment)}
        earlier = {path: self.states[path] if path in self.states else self.original(path) for path in candidates}
        self.states.update((path, _state_of(path)) for path in candidates)
        before = {path: entry for path, entry in earlier.items() if entry}
        after = {path: entry for path in candidates if (entry := self.states[path])}
        self.rewritten = list(rewritten(before, after))
        return diff(before, after)

    def _walk(self, top: str, upper: str, ignored: list[str]) -> Iterator[tuple[str, str, RawSignature]]:
        """Yield all that a layer holds: its path, its path in the layer, and its signature."""
        for written, status in scan([upper], lambda written: top + written[len(upper) :] in ignored):
            if written != upper:
                yield top + written[len(upper) :], written, signature_of(status)

    def _hidden_by(self, path: str, written: str) -> Iterator[str]:
        """List what is really below a path, if the layer has taken the place of that folder."""
        if self._real is None or os.path.islink(self._real + path) or not os.path.isdir(self._real + path):
            return
        if os.path.isdir(written) and not os.path.islink(written) and not _is_opaque(written):
            return
        for folder, folders, files in os.walk(self._real + path):
            below = (os.path.join(folder.removeprefix(self._real), name) for name in folders + files)
            yield from (each for each in below if not is_within_any(each, self._ignored))


def _is_opaque(folder: str) -> bool:
    """Say whether overlayfs has marked a folder as made anew, so that nothing of the real one shows through."""
    with suppress(OSError):
        return os.getxattr(folder, "user.overlay.opaque") == b"y"
    return False


def _state_of(path: str) -> Entry | None:
    is_behind_link = os.path.realpath(os.path.dirname(path)) != os.path.dirname(path)  # one has replaced a folder
    return None if is_behind_link else entry_at(path)
