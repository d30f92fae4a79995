"""Writing a manual's rendering note into its stamp file, and migrating the notes that earlier releases cached."""

import os
from contextlib import suppress
from pathlib import Path

from setupsim.core.actions import PlanData
from setupsim.core.effects import Replaceable
from setupsim.core.paths import child
from setupsim.fs.cache import Cache
from setupsim.fs.migrations import MANUAL_NOTE
from setupsim.fs.writing import Files
from setupsim.steps.docs.records.marks import FIRST_PAGE, STAMP, ManualNote, note_in


def write_note(files: Files, destination: str, note: ManualNote) -> None:
    stamp = child(destination, STAMP)
    files.write(stamp, note.added_to(_content(stamp)), durable=False)
    files.touch(stamp, os.stat(child(destination, FIRST_PAGE)).st_mtime_ns)


def carry_over(cache: Cache, plan: PlanData) -> None:
    """Migrate the notes of the manuals that this run may change. Until then, plans read the old files."""
    files = Files(plan.boundary)
    for destination in cache.earlier.notes.directories(MANUAL_NOTE):
        fields = cache.earlier.notes.get(MANUAL_NOTE, child(destination, FIRST_PAGE))
        with suppress(OSError):
            if fields and not note_in(_content(child(destination, STAMP))):
                write_note(files, destination, ManualNote.from_json(fields))
    folders = [Path(path) for role, path in plan.places if role in ("doc", "user-doc")]
    for synced in (
        file for folder in folders if cache.earlier.files("origin-*") for file in folder.glob("*/synced.rktd")
    ):
        for record in cache.earlier.origin_files(str(synced.parent)):
            with suppress(OSError):
                if b";; setupsim " not in synced.read_bytes():
                    files.write(str(synced), b"#t\n" + _content(record))
                Files.within(os.path.dirname(record)).delete(record, Replaceable.RECORD)


def _content(path: str) -> bytes:
    return Path(path).read_bytes() if os.path.isfile(path) else b""
