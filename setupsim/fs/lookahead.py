"""Seeing a sandbox as it will be once it is filled, so that no step need know whether it exists yet."""

import os

from setupsim.core.paths import child, is_within
from setupsim.fs.cache import fingerprint
from setupsim.fs.observations import LINK, RawSignature

# What a path is about to be: a copy of another path, given content, DIRECTORY, or gone.
Expected = str | bytes | RawSignature | None


class Lookahead:
    """The changes that are expected below one directory. It reads nothing itself."""

    def __init__(self) -> None:
        self.changes: dict[str, Expected] = {}
        self._names: dict[str, set[str]] = {}  # by directory
        self._root = ""

    @property
    def digest(self) -> str:
        """Summarize what is expected, as an input of any result that may look below the root."""
        return fingerprint(self.changes)

    def expect(self, root: str, changes: dict[str, Expected]) -> None:
        self._root = root
        self.changes |= changes
        for path in changes:
            directory, name = os.path.split(path)
            self._names.setdefault(directory, set()).add(name)

    def covers(self, path: str) -> bool:
        return bool(self.changes) and is_within(path, self._root)

    def future_of(self, path: str) -> Expected:
        """Say what `path` is about to be. If nothing is expected of it, that is `path` itself."""
        above = path
        while self.covers(above):
            if above in self.changes:
                change = self.changes[above]
                if above == path:
                    return change
                return change + path[len(above) :] if isinstance(change, str) else None
            above = os.path.dirname(above)
        return path

    def amend_listing(self, directory: str, names: dict[str, str]) -> dict[str, str]:
        """Apply the changes to a listing. Expected names are marked as links, so that the caller resolves them."""
        if directory not in self._names:
            return names
        names = names | dict.fromkeys(self._names[directory], LINK)
        return {name: names[name] for name in sorted(names) if self.future_of(child(directory, name)) is not None}
