"""The storage of the bytecode cache: entries in a folder, which any number of runs may share at once.

An entry is DIR/KIND/XX/KEY/VARIANT-RANDOM. A key hashes the inputs known before building, and a variant those that
building turned out to use. The store knows nothing of an entry's content, or of the kinds that there are.
"""

import os
import re
import secrets
from contextlib import suppress
from glob import escape, iglob
from typing import NamedTuple

from setupsim.core.diagnostics import Diagnostic, Place
from setupsim.core.paths import TEMPORARY_PREFIX, child, resolve

_MEGABYTE = 10**6
_VARIANT_LENGTH = 16
# An entry, or one that is being written. Nothing else in the folder is ever deleted.
_ENTRY = re.compile(
    r"[/\\](v1|[a-z]+-\d+)[/\\][0-9a-f]{2}[/\\][0-9a-f]{38}[/\\]([0-9a-f]{16}-[0-9a-f]{8}|\.setupsim-tmp-[\w-]+)\Z"
)


class Stored(NamedTuple):
    name: str
    data: bytes


class Store:
    """Gets and puts entries. Whatever cannot be read is a miss, and what cannot be written is a `problem`."""

    def __init__(self, directory: str, megabytes: int) -> None:
        self._directory = directory
        self._limit = megabytes * _MEGABYTE
        self._has_grown = False
        self.problem: Diagnostic | None = None

    def get(self, kind: str, key: str) -> list[Stored]:
        """List the entries under a key, the latest used first."""
        found = []
        with suppress(OSError):
            for file in list(os.scandir(self._folder(kind, key))):
                with suppress(OSError), open(file.path, "rb") as stream:
                    found.append((-file.stat().st_mtime_ns, Stored(file.path, stream.read())))
        return [entry for _, entry in sorted(found)]

    def put(self, kind: str, key: str, variant: str, data: bytes) -> None:
        """Add an entry, in place of any earlier one of the same `variant`."""
        folder = self._folder(kind, key)
        prefix = variant[:_VARIANT_LENGTH] + "-"
        name = prefix + secrets.token_hex(4)  # so that concurrent runs never write the same file
        try:
            os.makedirs(folder, exist_ok=True)
            earlier = [each for each in os.listdir(folder) if each.startswith(prefix)]
            self._has_grown = True
            with open(child(folder, TEMPORARY_PREFIX + name), "xb") as stream:
                stream.write(data)
            os.replace(stream.name, child(folder, name))
        except FileNotFoundError:  # another run has just trimmed the folder away
            return
        except OSError:
            self.problem = unwritable_cache(self._directory)
            earlier = [TEMPORARY_PREFIX + name]
        for each in earlier:
            _delete(child(folder, each))

    def mark_used(self, name: str) -> None:
        with suppress(OSError):
            os.utime(name)

    def trim(self) -> None:
        """Delete the least recently used entries, until the rest fit."""
        if not self._has_grown:
            return
        entries = []
        pattern = os.path.join(escape(self._directory), "*", "??", "*", "*")
        for path in filter(_ENTRY.search, iglob(pattern, include_hidden=True)):
            with suppress(OSError):
                status = os.lstat(path)
                entries.append((status.st_mtime_ns, status.st_size, path))
        excess = sum(size for _, size, _ in entries) - self._limit
        for _, size, path in sorted(entries):
            if excess > 0:
                _delete(path)
            excess -= size

    def _folder(self, kind: str, key: str) -> str:
        return resolve(self._directory, kind, key[:2], key[2:])


def unwritable_cache(directory: str) -> Diagnostic:
    message = "the bytecode cache cannot be written, so nothing is added to it"
    return Place(directory).warning("not-writable", message, "make room or permission there, or name another folder")


def _delete(path: str) -> None:
    with suppress(OSError):
        if _ENTRY.search(path):
            os.unlink(path)
            os.rmdir(os.path.dirname(path))  # which fails unless it is empty
