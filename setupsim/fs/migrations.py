"""Finding what earlier releases stored in places or forms that this one does not use.

Marks and records whose later fields are merely optional are read by their own modules.
"""

import hashlib
import json
import os
from collections.abc import Container
from contextlib import suppress
from functools import cached_property
from glob import escape, iglob
from typing import Any

from setupsim.core.paths import resolve
from setupsim.fs.observations import signature

_SEAL_SIZE = 20
_INDEX_START = 28
MANUAL_NOTE = "rendered with"  # the topic of what is now a mark in a manual's stamp


def sandbox_home_in_cache(prefix: str) -> str:
    """Name the place where a sandbox's home folder was before it became `.home`."""
    return resolve(prefix, ".cache", "home")


def copy_record_without_digests(record: dict[str, str], outputs: Container[str]) -> dict[str, str]:
    """Give a sandbox's record of a copy as it was written up to release 808dbae, with digests only for outputs."""
    return {path: digest if path in outputs else "" for path, digest in record.items()}


class EarlierCache:
    """Files that earlier releases kept in the cache folder. Their data is now stored beside what it describes."""

    def __init__(self, directory: str | None) -> None:
        self._directory = directory

    def files(self, pattern: str) -> list[str]:
        """Those releases had a folder for each spelling of the `racket` command."""
        if not self._directory:
            return []
        top = escape(self._directory)
        return [*iglob(os.path.join(top, pattern)), *iglob(os.path.join(top, "?" * 16, pattern))]

    def origin_files(self, manual_folder: str) -> list[str]:
        """Find the files that say where a moved manual came from."""
        return self.files("origin-" + hashlib.sha1(ascii(manual_folder).encode()).hexdigest())

    @property
    def has_manual_data(self) -> bool:
        return bool(self.files("notes") or self.files("origin-*"))

    @cached_property
    def notes(self) -> "EarlierNotes":
        return EarlierNotes(self.files("notes"))


class EarlierNotes:
    """The notes of release 1dedfcf. A note is valid until the signature of its file changes.

    Their file holds a SHA-1 seal, the length of an index, the index, and then the values. All are JSON. The index gives
    each directory's offset, size and SHA-1. Its value has each note's file signature and content, by topic and name.
    """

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
