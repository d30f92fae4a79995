"""Changing `docindex.sqlite`. Racket numbers a new file by counting the rows of `pathids`, so each row must stay."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

_TABLES = "documented", "timestamps", "searches", "searchSets", "dependencies"


@contextmanager
def _transaction(index: str) -> Iterator[sqlite3.Connection]:
    try:
        with closing(sqlite3.connect(index, uri=True)) as database, database:
            yield database
    except sqlite3.Error as error:
        raise OSError(0, str(error), index) from None


def prune(index: str, file_ids: tuple[int, ...]) -> None:
    rows = [(number,) for number in file_ids]
    with _transaction(index) as database:
        for table in _TABLES:
            database.executemany(f"DELETE FROM {table} WHERE pathid = ?", rows)
        blank = "atmain = 'n', path = 'placeholder'"
        if any(column[1] == "pkg" for column in database.execute("PRAGMA table_info(pathids)")):
            blank += ", pkg = ''"
        database.executemany(f"UPDATE pathids SET {blank} WHERE pathid = ?", rows)


def share(index: str, source: str, files: tuple[str, ...]) -> None:
    os.makedirs(os.path.dirname(index), exist_ok=True)
    with _transaction(index) as database:
        database.execute("ATTACH ? AS source", [Path(source).as_uri() + "?mode=ro"])
        database.execute("BEGIN")
        present = "SELECT name FROM main.sqlite_master"
        missing = f"SELECT sql FROM source.sqlite_master WHERE sql NOT NULL AND name NOT IN ({present})"
        for (definition,) in database.execute(missing).fetchall():
            database.execute(definition)
        for path in map(os.fsencode, files):
            theirs, *rest = database.execute("SELECT * FROM source.pathids WHERE path = ?", [path]).fetchone()
            known = database.execute("SELECT pathid FROM main.pathids WHERE path = ?", [path]).fetchone()
            (ours,) = known or database.execute("SELECT COUNT(*) + 1 FROM main.pathids").fetchone()
            if not known:
                database.execute(f"INSERT INTO main.pathids VALUES (?{', ?' * len(rest)})", [ours, *rest])
            for table, column in ("documented", "stag"), ("timestamps", "seconds"):
                database.execute(f"DELETE FROM main.{table} WHERE pathid = ?", [ours])
                rows = f"SELECT ?, {column} FROM source.{table} WHERE pathid = ?"
                database.execute(f"INSERT INTO main.{table} (pathid, {column}) {rows}", [ours, theirs])
