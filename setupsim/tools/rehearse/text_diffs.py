"""Unified diffs of the small text files that actions modify."""

import difflib
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

from setupsim.core.snapshots import Changes

_LARGEST = 64 * 1024  # bytes


class TextHistory:
    """Remembers the text of each file that has been written, since the next action may change it again."""

    def __init__(self, original_path: Callable[[str], str | None]) -> None:
        self._original_path = original_path
        self._texts: dict[str, str | None] = {}

    def advance(self, changes: Changes) -> dict[str, tuple[str, str]]:
        """Return the earlier and the present text of each modified file that is small and is text."""
        versions = {}
        for path in (*changes.created, *changes.modified):
            original = self._original_path(path)
            before = self._texts[path] if path in self._texts else original and _text_at(original)
            after = self._texts[path] = _text_at(path)
            if before is not None and after is not None:
                versions[path] = before, after
        self._texts.update(dict.fromkeys(changes.deleted))
        return versions


def _text_at(path: str) -> str | None:
    if os.path.isfile(path) and not os.path.islink(path) and not path.endswith((".zo", ".dep")):
        with suppress(OSError, UnicodeDecodeError), open(path, "rb") as stream:
            data = stream.read(_LARGEST + 1)
            if len(data) <= _LARGEST and b"\0" not in data:
                return data.decode()
    return None


def hunks(before: str, after: str) -> tuple[str, ...]:
    """Return the lines of a unified diff, without the two that name the file."""
    return tuple(_marking_open_lines(list(difflib.unified_diff(_lines(before), _lines(after)))[2:]))


def _lines(text: str) -> list[str]:
    *whole, rest = text.split("\n")
    return [line + "\n" for line in whole] + ([rest] if rest else [])


def _marking_open_lines(lines: Iterable[str]) -> Iterator[str]:
    for line in lines:
        yield line.removesuffix("\n")
        if not line.endswith("\n"):
            yield "\\ No newline at end of file"
