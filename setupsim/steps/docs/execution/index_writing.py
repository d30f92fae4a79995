"""Changing `docindex.sqlite`. Racket numbers a new file by counting the rows of `pathids`, so each row must stay."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any

from setupsim.core.diagnostics import Place, SetupError
from setupsim.core.paths import child
from setupsim.steps.docs.records.index import JOURNAL, TABLES, IndexRows, is_readable, rows_of


@contextmanager
def _transaction(index: str) -> Iterator[sqlite3.Connection]:
    try:
        with closing(sqlite3.connect(index, uri=True)) as database, database:
            yield database
    except sqlite3.Error as error:
        raise OSError(0, str(error), index) from None


def roll_back(index: str) -> None:
    """Undo what a killed writer had begun. The builder first opens an index only to read, and would wait for ever."""
    if os.path.isfile(index) and os.path.exists(index + JOURNAL) and not is_readable(index):
        with suppress(OSError), _transaction(index) as database:
            database.execute("BEGIN IMMEDIATE")
        if not is_readable(index):
            message = "a rendering was cut short while it wrote to this index, and this user cannot undo that"
            raise SetupError(Place(index).error("not-writable", message))


def prune(index: str, file_ids: tuple[int, ...]) -> None:
    rows = [(number,) for number in file_ids]
    with _transaction(index) as database:
        for table in TABLES:
            database.executemany(f"DELETE FROM {table} WHERE pathid = ?", rows)
        blank = "atmain = 'n', path = 'placeholder'"
        if any(name == "pkg" for _, name, *_ in database.execute("PRAGMA table_info(pathids)")):
            blank += ", pkg = ''"
        database.executemany(f"UPDATE pathids SET {blank} WHERE pathid = ?", rows)


def share(index: str, source: str, files: tuple[str, ...]) -> None:
    """Enter in one index what another holds of a manual's `files`."""
    rows = rows_of(source, files)
    if not rows:
        raise OSError(0, "It does not list the manual any more", source)
    enter_rows(index, rows, None)


def enter_rows(index: str, rows: IndexRows, directory: str | None) -> None:
    """Replace what the index holds of a manual. Given its `directory`, its files get their present times."""
    os.makedirs(os.path.dirname(index), exist_ok=True)
    with _transaction(index) as database:
        database.execute("BEGIN IMMEDIATE")
        present = {name for (name,) in database.execute("SELECT name FROM sqlite_master")}
        for name, statement in rows.schema.items():
            if name not in present:
                database.execute(statement)
        for name, tables in rows.files.items():
            number = _number_for(database, tables["pathids"][0])
            for table in TABLES:
                database.execute(f"DELETE FROM {table} WHERE pathid = ?", [number])
                for row in tables[table]:
                    if table == "timestamps" and directory:
                        row = {"seconds": int(os.path.getmtime(child(directory, name)))}
                    _insert(database, table, {"pathid": number, **row})


def _number_for(database: sqlite3.Connection, file: dict[str, Any]) -> int:
    file = {**file, "path": os.fsencode(file["path"])}
    query = "SELECT pathid FROM pathids WHERE atmain = :atmain AND path = :path"
    for (number,) in database.execute(query, file):
        return int(number)
    (number,) = database.execute("SELECT COUNT(*) + 1 FROM pathids").fetchone()
    _insert(database, "pathids", {"pathid": number, **file})
    return int(number)


def _insert(database: sqlite3.Connection, table: str, row: dict[str, Any]) -> None:
    database.execute(
        f"INSERT INTO {table} ({', '.join(row)}) VALUES ({', '.join('?' for _ in row)})", list(row.values())
    )
