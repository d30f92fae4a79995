"""Reading `docindex.sqlite`, through which manuals find each other's definitions."""

import os
import sqlite3
from collections.abc import Callable, Iterable
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from setupsim.core.diagnostics import SetupError
from setupsim.core.notation.reader import read
from setupsim.core.paths import child
from setupsim.fs.disk import Disk

T = TypeVar("T")
# Those that have rows for a manual's files, beside `pathids`, which numbers the files.
TABLES = "documented", "timestamps", "searches", "searchSets", "dependencies"
JOURNAL = "-journal"  # beside an index, if a writer is at work or was killed


class IndexedFile(NamedTuple):
    id: int
    seconds: int | None  # the file's time when its definitions were entered


class IndexRows(NamedTuple):
    """All that an index holds of one manual, as plain data."""

    schema: dict[str, str]  # the statement that makes each table and index
    files: dict[str, dict[str, list[dict[str, Any]]]]  # by file name and table, without their `pathid`


def index_key(path: str, main_directories: list[str]) -> str:
    """Name a file as the index does: one of the main manuals by a relative path, any other by an absolute one."""
    for directory in main_directories:
        if path.startswith(child(directory, "")):
            return path.removeprefix(child(directory, ""))
    return path


def listed_files(disk: Disk, index: str) -> dict[str, IndexedFile]:
    def query(database: sqlite3.Connection) -> dict[str, IndexedFile]:
        seconds = dict(database.execute("SELECT pathid, seconds FROM timestamps"))
        return {key: IndexedFile(number, seconds.get(number)) for number, key in _files(database, "main").items()}

    if not disk.is_file(index):
        return {}
    return disk.derive("indexed files", index, lambda _: _run_query(disk.locate(index), query) or {}, index + JOURNAL)


class Index:
    """One scope's index. A user's manuals also look in the installation's."""

    def __init__(self, disk: Disk, path: str, main_index: str) -> None:
        self._disk = disk
        self._path = path
        self._main_index = main_index
        self._schemas = ["main", "other"] if path != main_index and disk.is_file(main_index) else ["main"]

    def providers(self, references: str) -> set[str]:
        """Find the files that define what a manual refers to. `references` is the key of its in.sxref."""

        def query(database: sqlite3.Connection) -> dict[str, set[str]]:
            found: dict[str, set[str]] = {}
            own = _files(database, "main")
            for schema in self._schemas:
                theirs = _files(database, schema)
                joined = f"main.dependencies P JOIN {schema}.documented D USING (stag)"
                pairs = f"SELECT DISTINCT P.pathid, D.pathid FROM {joined}"
                for user, provider in database.execute(pairs):
                    if user in own and provider in theirs:
                        found.setdefault(own[user], set()).add(theirs[provider])
            return found

        return (self._answer("links", query) or {}).get(references, set())

    def missing_tags(self, references: str) -> list[str]:
        """List the tags that a manual refers to and none defines. Of a search through several, the first counts."""

        def undefined(tag: str) -> str:
            return " AND ".join(f"{tag} NOT IN (SELECT stag FROM {schema}.documented)" for schema in self._schemas)

        def query(database: sqlite3.Connection) -> dict[str, list[str]]:
            unsearched = " AND ".join(f"stag NOT IN (SELECT stag FROM {schema}.searches)" for schema in self._schemas)
            plain = f"SELECT pathid, stag FROM main.dependencies WHERE {undefined('stag')} AND {unsearched}"
            hits = f"SELECT pathid, setid FROM main.searches WHERE NOT ({undefined('stag')})"
            searched = f"SELECT pathid, stag FROM main.searchSets WHERE (pathid, setid) NOT IN ({hits})"
            own = _files(database, "main")
            found: dict[str, list[str]] = {}
            for user, tag in database.execute(f"{plain} UNION {searched}"):
                found.setdefault(own.get(user, ""), []).append(str(tag))
            return found

        return (self._answer("missing tags", query) or {}).get(references, [])

    def duplicate_tags(self) -> dict[str, set[str]]:
        """Find each tag that is defined here and in another file too, with all the files that define it."""

        def query(database: sqlite3.Connection) -> dict[str, set[str]]:
            found: dict[str, set[str]] = {}
            own = _files(database, "main")
            for schema in self._schemas:
                theirs = _files(database, schema)
                pairs = (
                    f"SELECT stag, A.pathid, B.pathid FROM main.documented A JOIN {schema}.documented B USING (stag)"
                )
                apart = " WHERE A.pathid < B.pathid" if schema == "main" else ""
                for tag, first, second in database.execute(pairs + apart):
                    found.setdefault(str(tag), set()).update((own.get(first, ""), theirs.get(second, "")))
            return found

        return self._answer("duplicate tags", query) or {}

    def _answer(self, question: str, query: Callable[[sqlite3.Connection], T]) -> T | None:
        def attached(database: sqlite3.Connection) -> T:
            if "other" in self._schemas:
                database.execute("ATTACH ? AS other", [read_only(self._disk.locate(self._main_index))])
            return query(database)

        if not self._disk.is_file(self._path):
            return None
        others = self._path + JOURNAL, self._main_index, self._main_index + JOURNAL
        file = self._disk.locate(self._path)
        return self._disk.derive(question, self._path, lambda _: _run_query(file, attached), *others)


def rows_of(index: str, keys: Iterable[str]) -> IndexRows | None:
    """Read all that the index holds of some files. The result is None if it lacks one of them."""

    def query(database: sqlite3.Connection) -> IndexRows | None:
        numbers = {key: number for number, key in _files(database, "main").items()}
        rows = IndexRows(dict(database.execute("SELECT name, sql FROM sqlite_master WHERE sql NOT NULL")), {})
        database.row_factory = sqlite3.Row
        for key in keys:
            if key not in numbers:
                return None
            rows.files[os.path.basename(key)] = {
                table: list(map(_plain, database.execute(f"SELECT * FROM {table} WHERE pathid = ?", [numbers[key]])))
                for table in ("pathids", *TABLES)
            }
        return rows

    return _run_query(index, query)


def _plain(row: sqlite3.Row) -> dict[str, Any]:
    """Turn a row into plain data. Only a path is bytes."""
    values = {name: value for name, value in dict(row).items() if name != "pathid"}
    return {name: os.fsdecode(value) if isinstance(value, bytes) else value for name, value in values.items()}


def read_only(path: str) -> str:
    return Path(path).as_uri() + "?mode=ro"


def is_readable(index: str) -> bool:
    return bool(_run_query(index, lambda database: database.execute("SELECT COUNT(*) FROM sqlite_master").fetchall()))


def _run_query(index: str, query: Callable[[sqlite3.Connection], T]) -> T | None:
    """Run a query, and return None if the index is damaged. The builder then says so, in its own words."""
    try:
        with closing(sqlite3.connect(read_only(index), uri=True)) as database:
            return query(database)
    except (sqlite3.Error, SetupError):
        return None


def _files(database: sqlite3.Connection, schema: str) -> dict[int, str]:
    found = {}
    for number, at_main, path in database.execute(f"SELECT pathid, atmain, path FROM {schema}.pathids"):
        parts = read(path) if at_main == "y" and isinstance(path, bytes) else (path,)
        if isinstance(path, bytes) and isinstance(parts, tuple):
            found[number] = os.path.join(*map(os.fsdecode, parts))
    return found
