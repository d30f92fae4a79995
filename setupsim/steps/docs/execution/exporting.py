"""Copying manuals in other formats into the folder that the user has named, which may also hold their own files."""

import os
import shutil
from contextlib import suppress
from functools import partial

from setupsim.core.effects import Export, KnownContents, Replaceable
from setupsim.core.paths import child
from setupsim.fs.cache import Cache
from setupsim.fs.deletion_rules import digests_below
from setupsim.fs.disk import Disk
from setupsim.fs.writing import Files

_SPACE = "exports"  # by path, the contents that were last put there. Without it, the old files are moved aside


def copy_exported_files(rendered: str, job: Export, files: Files, cache: Cache, *, overwrites: bool) -> None:
    os.makedirs(job.path, exist_ok=True)
    database = cache.database
    for entry in os.scandir(rendered):
        if not _is_exported(entry.name, job.kind):
            continue
        path = child(job.path, entry.name)
        exported_before = KnownContents(database.load(_SPACE, os.fsencode(path)) or frozenset())
        copy = shutil.copytree if entry.is_dir() else shutil.copyfile
        files.put(path, partial(copy, entry.path), replaces=Replaceable.ASKED if overwrites else exported_before)
        if database.path:
            with suppress(OSError), database.saving() as saver:
                saver.put(_SPACE, {os.fsencode(path): digests_below(Disk(Cache()), [entry.path])})


def _is_exported(name: str, kind: str) -> bool:
    if kind == "latex":
        return name.endswith(".pdf")
    return not name.endswith(".sxref") and name not in ("docindex.sqlite", "synced.rktd")
