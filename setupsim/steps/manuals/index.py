"""`docindex.sqlite`, through which manuals find each other's definitions."""

import os
import sqlite3
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from setupsim.notation.reader import read
from setupsim.values.diagnostics import SetupError
from setupsim.values.paths import child
from setupsim.world.disk.view import Disk

T = TypeVar("T")


class Listed(NamedTuple):
    id: int
    seconds: int | None  # the file's time when its definitions were entered


def index_key(path: str, main_directories: list[str]) -> str:
    """How the index names a file: one of the main manuals by a relative path, any other by an absolute one."""
    for directory in main_directories:
        if path.startswith(child(directory, "")):
            return path[len(child(directory, "")) :]
    return path


def listed_files(disk: Disk, index: str) -> dict[str, Listed]:
    def query(database: Any) -> dict[str, Listed]:
        seconds = dict(database.execute("SELECT pathid, seconds FROM timestamps"))
        return {key: Listed(number, seconds.get(number)) for number, key in _files(database, "main").items()}

    return disk.derive("indexed files", index, lambda _: _asking(index, query) or {}) if disk.is_file(index) else {}


def links(disk: Disk, index: str, main_index: str) -> dict[str, set[str]]:
    """For each manual's in.sxref, the files that define what it refers to."""

    def query(database: Any) -> dict[str, set[str]]:
        found: dict[str, set[str]] = {}
        own, schemas = _files(database, "main"), ["main"]
        if index != main_index and disk.is_file(main_index):
            database.execute("ATTACH ? AS other", [_read_only(main_index)])
            schemas.append("other")
        for schema in schemas:
            theirs = _files(database, schema)
            pairs = f"SELECT DISTINCT P.pathid, D.pathid FROM dependencies P JOIN {schema}.documented D USING (stag)"
            for user, provider in database.execute(pairs):
                if user in own and provider in theirs:
                    found.setdefault(own[user], set()).add(theirs[provider])
        return found

    return disk.derive("links", index, lambda _: _asking(index, query) or {}, main_index) if disk.is_file(index) else {}


def _read_only(path: str) -> str:
    return Path(path).as_uri() + "?mode=ro"


def _asking(index: str, query: Callable[[Any], T]) -> T | None:
    """None if the index is damaged. The builder then says so, in its own words."""
    try:
        with closing(sqlite3.connect(_read_only(index), uri=True)) as database:
            return query(database)
    except (sqlite3.Error, SetupError):
        return None


def _files(database: Any, schema: str) -> dict[int, str]:
    found = {}
    for number, at_main, path in database.execute(f"SELECT pathid, atmain, path FROM {schema}.pathids"):
        parts = read(path) if at_main == "y" and isinstance(path, bytes) else (path,)
        if isinstance(path, bytes) and isinstance(parts, tuple):
            found[number] = os.path.join(*map(os.fsdecode, parts))
    return found
