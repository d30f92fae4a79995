"""Removing entries from `docindex.sqlite`."""

import sqlite3
from contextlib import closing

_TABLES = "documented", "timestamps", "searches", "searchSets", "dependencies"


def prune(index: str, file_ids: tuple[int, ...]) -> None:
    rows = [(number,) for number in file_ids]
    try:
        with closing(sqlite3.connect(index)) as database, database:
            for table in _TABLES:
                database.executemany(f"DELETE FROM {table} WHERE pathid = ?", rows)
            # Racket numbers a new file by counting the rows, so each row must stay.
            blank = "atmain = 'n', path = 'placeholder'"
            if any(column[1] == "pkg" for column in database.execute("PRAGMA table_info(pathids)")):
                blank += ", pkg = ''"
            database.executemany(f"UPDATE pathids SET {blank} WHERE pathid = ?", rows)
    except sqlite3.Error as error:
        raise OSError(0, str(error), index) from None
