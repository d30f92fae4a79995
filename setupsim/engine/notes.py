"""What setupsim saw at one moment and cannot work out again, such as what a manual was rendered from.

Unlike the rest of the cache, notes are plain data in a versioned format, so they outlive an upgrade of setupsim.
"""

import json
import os
from collections.abc import Iterator
from typing import Any

from setupsim.engine.observations import RawSignature
from setupsim.engine.packs import Codec, Pack

NOTES = "notes"
_JSON = Codec(lambda value: json.dumps(value).encode(), json.loads, lambda: b"setupsim notes 1")


class Notes:
    """A note is about one file, and holds for as long as that file has the signature that it had."""

    def __init__(self, path: str | None) -> None:
        self._pack = Pack(path, _JSON)
        self._loaded: dict[str, dict[str, list[Any]]] = {}  # by directory, and then by topic and name
        self.changed: set[str] = set()

    def _of(self, directory: str) -> dict[str, list[Any]]:
        if directory not in self._loaded:
            self._loaded[directory] = self._pack.load(directory) or {}
        return self._loaded[directory]

    def get(self, topic: str, path: str, signature: RawSignature | None) -> Any:
        """Return the note, or None."""
        directory, _, name = path.rpartition(os.sep)
        signed, value = self._of(directory).get(f"{topic}/{name}", ((), None))
        return value if tuple(signed) == signature else None

    def put(self, topic: str, path: str, signature: RawSignature | None, value: object) -> None:
        """Make a note, or with None drop it."""
        directory, _, name = path.rpartition(os.sep)
        notes = self._of(directory)
        key = f"{topic}/{name}"
        if value is not None and signature:
            notes[key] = [signature, value]
            self.changed.add(directory)
        elif notes.pop(key, None):
            self.changed.add(directory)

    def encoded(self) -> Iterator[bytes]:
        return self._pack.rewritten(None, ((name, self._loaded[name]) for name in self.changed))
