"""The cache's one file: pickled values in SQLite, each under a name within a space."""

import hashlib
import os
import pickle
import shutil
import sqlite3
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from functools import cache
from typing import Any

_TABLE = "CREATE TABLE IF NOT EXISTS entries (space TEXT, name BLOB, seal BLOB, value BLOB, PRIMARY KEY (space, name))"
_BUSY_TIMEOUT = 0.5  # seconds, for another run that is saving
# SQLite's messages quote the damaged bytes, which Python may fail to decode. A damaged length can ask for any memory.
_FAILURES = sqlite3.Error, UnicodeDecodeError, MemoryError


@cache
def code_stamp() -> bytes:
    """Identify this installed copy of setupsim, by the signatures of its files."""
    stamps: list[object] = [sys.version]
    directories = list(sys.modules["setupsim"].__path__)
    while directories:
        for entry in sorted(os.scandir(directories.pop()), key=lambda entry: entry.name):
            if not entry.is_dir():
                status = entry.stat()
                stamps.append((entry.path, status.st_size, status.st_ino, status.st_ctime_ns, status.st_mtime_ns))
            elif entry.name != "__pycache__":
                directories.append(entry.path)
    return hashlib.sha1(ascii(stamps).encode()).digest()


def _seal(space: str, name: bytes, data: bytes) -> bytes:
    """Compute a checksum, so that no value from another version, or planted in a checkout, is unpickled.

    The key is included, since a damaged index can lead from one key to the value of another.
    """
    return hashlib.sha1(code_stamp() + ascii((space, name)).encode() + data).digest()


def _is_busy(error: Exception) -> bool:
    return getattr(error, "sqlite_errorcode", None) in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED)


class Database:
    """A value that is damaged, has the wrong seal or is locked counts as missing. Reading creates no file."""

    def __init__(self, path: str | None) -> None:
        self.path = path
        self._readers: dict[int, sqlite3.Connection | None] = {}  # by process, since doit forks
        self._is_damaged = False

    def load(self, space: str, name: bytes) -> Any:
        """Return a value, or None if it is not there."""
        process = os.getpid()
        try:
            if process not in self._readers:
                self._readers[process] = self._connect() if self.path and os.path.isfile(self.path) else None
            reader = self._readers[process]
            query = "SELECT seal, value FROM entries WHERE space = ? AND name = ?"
            rows = reader.execute(query, (space, name)).fetchall() if reader else []
        except _FAILURES as error:
            self.close()
            self._readers[process] = None
            self._is_damaged = not _is_busy(error)
            return None
        for seal, data in rows:
            if type(data) is bytes and seal == _seal(space, name, data):
                return pickle.loads(data)
        return None

    def _connect(self) -> sqlite3.Connection:
        return sqlite3.connect(self.path or "", timeout=_BUSY_TIMEOUT, isolation_level=None, check_same_thread=False)

    @contextmanager
    def saving(self) -> Iterator["Saver"]:
        """Make changes in one transaction, or raise OSError. A damaged file is replaced."""
        assert self.path
        self.close()  # the file may have been deleted since the readers opened it
        if self._is_damaged or not os.path.isfile(self.path):
            self._discard()
        os.makedirs(os.path.dirname(self.path), exist_ok=True)
        os.close(os.open(self.path, os.O_CREAT | os.O_WRONLY, 0o600))
        try:
            with closing(self._connect()) as connection:
                connection.executescript("PRAGMA synchronous = OFF; PRAGMA auto_vacuum = FULL; BEGIN IMMEDIATE")
                connection.execute(_TABLE)
                yield Saver(connection)
                connection.commit()
        except _FAILURES as error:
            if not _is_busy(error):
                self._discard()
            raise OSError(0, str(error), self.path) from None

    def _discard(self) -> None:
        self._is_damaged = False
        for path in f"{self.path}", f"{self.path}-journal":
            shutil.rmtree(path, ignore_errors=True)  # if it is a folder
            with suppress(OSError):
                os.unlink(path)

    def close(self) -> None:
        reader = self._readers.pop(os.getpid(), None)
        if reader:
            reader.close()

    __del__ = close


class Saver:
    """The changes that one transaction can make."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    def put(self, space: str, values: Mapping[bytes, object]) -> None:
        pickled = ((name, pickle.dumps(value, pickle.HIGHEST_PROTOCOL)) for name, value in values.items())
        rows = ((space, name, _seal(space, name, data), data) for name, data in pickled)
        self._connection.executemany("REPLACE INTO entries VALUES (?, ?, ?, ?)", rows)

    def keep_names(self, space: str, is_wanted: Callable[[bytes], bool]) -> None:
        names = self._connection.execute("SELECT name FROM entries WHERE space = ?", [space]).fetchall()
        unwanted = [(space, name) for (name,) in names if type(name) is not bytes or not is_wanted(name)]
        self._connection.executemany("DELETE FROM entries WHERE space = ? AND name = ?", unwanted)

    def keep_latest_spaces(self, prefix: str, count: int) -> None:
        """Of the spaces whose names begin with `prefix`, keep only the `count` most recently written."""
        query = "SELECT space FROM entries WHERE space GLOB ? GROUP BY space ORDER BY MAX(rowid) DESC"
        spaces = self._connection.execute(query, [prefix + "*"]).fetchall()
        self._connection.executemany("DELETE FROM entries WHERE space = ?", spaces[count:])
