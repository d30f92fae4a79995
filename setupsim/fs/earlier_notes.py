"""The notes that release 1dedfcf kept in its cache, read so that they can be put beside what they describe.

Their file holds a SHA-1 seal, the length of an index, the index, and then the values. All are JSON. The index gives
each directory's offset, size and SHA-1. Its value has each note's file signature and content, by topic and name.
"""

import json
import os
from contextlib import suppress
from typing import Any

from setupsim.fs.observations import signature

_SEAL_SIZE = 20
_INDEX_START = 28


class EarlierNotes:
    """A note holds for as long as its file has the signature that it had."""

    def __init__(self, files: list[str]) -> None:
        self._values: dict[str, list[bytes]] = {}  # by directory
        for file in files:
            with suppress(OSError, ValueError, TypeError, AttributeError), open(file, "rb") as stream:
                data = stream.read()
                start = _INDEX_START + int.from_bytes(data[_SEAL_SIZE:_INDEX_START])
                for directory, (offset, size, _) in json.loads(data[_INDEX_START:start]).items():
                    self._values.setdefault(directory, []).append(data[start + offset : start + offset + size])

    def directories(self, topic: str) -> list[str]:
        return [path for path, values in self._values.items() if any(topic.encode() in each for each in values)]

    def get(self, topic: str, path: str) -> Any:
        directory, name = os.path.split(path)
        for value in self._values.get(directory, ()):
            with suppress(ValueError, TypeError, KeyError):
                signed, note = json.loads(value)[f"{topic}/{name}"]
                if tuple(signed) == signature(path):
                    return note
        return None
