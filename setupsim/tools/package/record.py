"""What a staged package carries in place of the tables that all packages share."""

import json
import os
from glob import escape, iglob
from stat import S_IMODE
from typing import NamedTuple

from setupsim.core.diagnostics import Place, SetupError
from setupsim.core.notation.reader import read
from setupsim.core.notation.values import Prefab
from setupsim.core.paths import STAGED_PACKAGE_RECORD, child
from setupsim.fs.observations import LINK
from setupsim.fs.trees import entry_at
from setupsim.fs.writing import Files
from setupsim.model.scopes import Scope
from setupsim.steps.docs.records.index import IndexRows

_FORMAT = 1
USUAL_FOLDER_MODE = 0o755


class Indexed(NamedTuple):
    """A manual's part of a documentation index."""

    index_file: str
    directory: str
    rows: IndexRows


class PackageRecord(NamedTuple):
    """Racket's data is held as its text. Paths are those that files finally have."""

    entry: str  # of pkgs.rktd
    collection: str | None
    is_set_up: bool  # if not, the stage has only the sources
    receipts: dict[str, str]  # for each receipt's file, a receipt of this package alone
    manuals: list[Indexed]
    files: list[str]
    # Only in the note of a registered package: what registering created, each with its digest, or "" for a folder.
    made: dict[str, str]
    digests: dict[str, str]  # of its `files`; the first releases had none
    folders: dict[str, int]  # the modes of those that are empty or unusual, since no manifest lists them

    def encode(self) -> bytes:
        return json.dumps({"format": _FORMAT, **self._asdict()}, sort_keys=True).encode() + b"\n"


class Unpacked(NamedTuple):
    """A package whose files a package manager has put in place."""

    name: str
    scope: Scope
    record: PackageRecord


def bare_record(entry: str, collection: str | None) -> PackageRecord:
    """Begin the record of a package that has not been set up."""
    return PackageRecord(
        entry, collection, is_set_up=False, receipts={}, manuals=[], files=[], made={}, digests={}, folders={}
    )


def make_folders(record: PackageRecord) -> None:
    """Make what a package manager that goes by the manifest has left out. A mode that someone has chosen stays."""
    for path, mode in sorted(record.folders.items()):
        is_new = not os.path.lexists(path)
        if is_new:
            os.makedirs(path)
        if is_new or (mode != USUAL_FOLDER_MODE and S_IMODE(os.lstat(path).st_mode) == USUAL_FOLDER_MODE):
            os.chmod(path, mode)


def digest_at(path: str) -> str | None:
    """Describe what is at a path, as `made` does."""
    entry = entry_at(path)
    if entry is None:
        return None
    return f"link {entry.content}" if entry.kind == LINK else entry.content


def record_file(pkgs: str, name: str) -> str:
    return child(child(pkgs, name), STAGED_PACKAGE_RECORD)


def note_file(pkgs: str, name: str) -> str:
    """Name the copy that `register` keeps, by which a package can be taken out even when its files are gone."""
    return child(pkgs, f".setupsim-registered-{name}.json")


def notes_in(pkgs: str) -> dict[str, PackageRecord]:
    """Read the notes of all registered packages, by their names."""
    before, _, after = note_file(pkgs, "*").rpartition("*")
    files = sorted(iglob(note_file(escape(pkgs), "*")))
    return {file[len(before) : -len(after)]: note for file in files if (note := read_record(file))}


def write_note(scope: Scope, name: str, record: PackageRecord) -> None:
    Files.within(scope.pkgs).write(note_file(scope.pkgs, name), record.encode())


def read_record(path: str) -> PackageRecord | None:
    try:
        with open(path, "rb") as stream:
            fields = json.load(stream)
        if fields.pop("format") != _FORMAT:
            raise SetupError(Place(path).error("damaged-file", "this is in the format of a later setupsim"))
        record = PackageRecord(**{"digests": {}, "folders": {}} | fields)
        if not isinstance(read(record.entry.encode(errors="surrogateescape"), path), Prefab):
            raise ValueError
        return record._replace(manuals=[Indexed(file, at, IndexRows(*rows)) for file, at, rows in fields["manuals"]])
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (ValueError, TypeError, LookupError, AttributeError):
        raise SetupError(Place(path).error("damaged-file", "this is not the record of a staged package")) from None
