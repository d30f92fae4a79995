"""The cache's one file: pickled values in SQLite, each under a name within a space."""

import hashlib
import os
import pickle
import sqlite3
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from functools import cache
from typing import Any

_TABLE = "CREATE TABLE IF NOT EXISTS entries (space TEXT, name BLOB, seal BLOB, value BLOB, PRIMARY KEY (space, name))"
_PATIENCE = 0.5  # seconds, for another run that is saving


@cache
def code_stamp() -> bytes:
    """Identify this very copy of setupsim, by the signatures of its files."""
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


def _seal(data: bytes) -> bytes:
    """Only this very copy of setupsim unpickles a value: not another version's, nor one planted in a checkout."""
    return hashlib.sha1(code_stamp() + data).digest()


class Database:
    """Whatever is damaged, has another seal or cannot be had just now is simply not there. Reading creates nothing."""

    def __init__(self, path: str | None) -> None:
        self.path = path
        self._readers: dict[int, sqlite3.Connection | None] = {}  # by process, since doit forks

    def load(self, space: str, name: bytes) -> Any:
        """Return a value, or None if it is not there."""
        process = os.getpid()
        try:
            if process not in self._readers:
                self._readers[process] = self._connect() if self.path and os.path.isfile(self.path) else None
            reader = self._readers[process]
            query = "SELECT seal, value FROM entries WHERE space = ? AND name = ?"
            rows = reader.execute(query, (space, name)).fetchall() if reader else []
        except sqlite3.Error:
            self._readers[process] = None
            return None
        return next((pickle.loads(data) for seal, data in rows if type(data) is bytes and seal == _seal(data)), None)

    def _connect(self) -> sqlite3.Connection:
        return sqlite3.connect(self.path or "", _PATIENCE, isolation_level=None, check_same_thread=False)

    @contextmanager
    def saving(self) -> Iterator["Saver"]:
        """Make changes, all or none. Raises OSError if they cannot be made. A damaged file is emptied."""
        assert self.path
        self._readers.clear()  # the file may have been deleted since they opened it
        os.makedirs(os.path.dirname(self.path), exist_ok=True)
        os.close(os.open(self.path, os.O_CREAT | os.O_WRONLY, 0o600))
        try:
            with closing(self._connect()) as connection:
                connection.executescript("PRAGMA synchronous = OFF; PRAGMA auto_vacuum = FULL; BEGIN IMMEDIATE")
                connection.execute(_TABLE)
                yield Saver(connection)
                connection.commit()
        except sqlite3.Error as error:
            with suppress(OSError):
                if error.sqlite_errorcode not in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
                    os.truncate(self.path, 0)
            raise OSError(0, str(error), self.path) from None


class Saver:
    """The changes that one transaction can make."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    def put(self, space: str, values: Mapping[bytes, object]) -> None:
        pickled = ((name, pickle.dumps(value, pickle.HIGHEST_PROTOCOL)) for name, value in values.items())
        rows = ((space, name, _seal(data), data) for name, data in pickled)
        self._connection.executemany("REPLACE INTO entries VALUES (?, ?, ?, ?)", rows)

    def keep_names(self, space: str, is_wanted: Callable[[bytes], bool]) -> None:
        names = self._connection.execute("SELECT name FROM entries WHERE space = ?", [space]).fetchall()
        unwanted = [(space, name) for (name,) in names if not is_wanted(name)]
        self._connection.executemany("DELETE FROM entries WHERE space = ? AND name = ?", unwanted)

    def keep_latest_spaces(self, prefix: str, count: int) -> None:
        """Of the spaces whose names begin so, drop all but those that were last written to."""
        query = "SELECT space FROM entries WHERE space GLOB ? GROUP BY space ORDER BY MAX(rowid) DESC"
        spaces = self._connection.execute(query, [prefix + "*"]).fetchall()
        self._connection.executemany("DELETE FROM entries WHERE space = ?", spaces[count:])
