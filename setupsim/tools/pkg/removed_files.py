"""Keeping the files that were added to a package or changed in it, when `raco pkg` removes or replaces its folder.

drivers/pkg.rkt copies such a folder just before that. Afterwards, the files that did come with the package, or can be
made again, are deleted from the copy.
"""

import os
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import pairwise, product
from typing import NamedTuple

from setupsim.core.diagnostics import Diagnostic, Place, SetupError, counted
from setupsim.core.effects import KnownContents
from setupsim.core.notation.values import Prefab, Symbol
from setupsim.core.options import Options
from setupsim.core.paths import KEPT_INFIX, child, free_name_for_keeping, resolve
from setupsim.fs.cache import Cache
from setupsim.fs.deletion_rules import copies_in, digests_below
from setupsim.fs.disk import Disk
from setupsim.fs.observations import FOLDER
from setupsim.fs.trees import scan, snapshot
from setupsim.fs.writing import Files
from setupsim.model.environment import lasting_state_folder
from setupsim.model.installation import Installation, installation_of
from setupsim.model.rktd import decode_path, read_table
from setupsim.model.scopes import COPYING_KINDS
from setupsim.steps.files.origins import decode_origins
from setupsim.steps.sandbox.built_files import built_files
from setupsim.tools.pkg.command import may_set_up

_AS_INSTALLED = "package-contents"  # a space of the cache. Without its entry, more files are kept


class _Record(NamedTuple):
    """What the cache has of the package that was last installed in a folder."""

    digests: frozenset[str] = frozenset()  # of the files that it came with
    moved: tuple[tuple[str, str], ...] = ()  # once it is removed: each path that it had moved, and to where


Backups = dict[str, str]  # for the folder of each package, where its copy is to go


@contextmanager
def keeping_added_files(
    options: Options, arguments: list[str], warn: Callable[[Diagnostic], None]
) -> Iterator[Backups]:
    """The body runs raco pkg with these `arguments`."""
    installation = installation_of(options)
    scopes = [installation.main.pkgs, installation.user.pkgs]
    scopes += (os.path.abspath(value) for flag, value in pairwise(arguments) if flag == "--scope-dir")
    backups = {folder: free_name_for_keeping(folder) for folder in _package_folders(scopes)}
    old_sources = _source_folders(scopes)
    cache = Cache.of(options)
    began = time.time_ns()
    records: dict[str, _Record] = {}
    try:
        yield backups
    finally:
        for folder, backup in backups.items():
            if os.path.isdir(backup):
                digests = _record_of(cache, folder).digests
                records[folder] = _Record(digests, tuple(_moved_files(installation, folder)))
                # A package's `doc` has copies of Scribble's style sheets.
                elsewhere = [folder, old_sources.get(folder, folder), *installation.directories_of("scribble")]
                _keep_the_rest(folder, backup, digests, elsewhere, warn)
    sources = _source_folders(scopes)
    for folder in (folder for folder in _package_folders(scopes) if _is_newer(folder, began)):
        if may_set_up(arguments):
            _delete_old_moved_files(records.get(folder) or _record_of(cache, folder))
        if not _is_same_folder(sources.get(folder), folder):  # or else it has brought the user's files along
            records[folder] = _Record(digests_below(Disk(Cache()), [folder]))
    if records and cache.database.path:
        with suppress(OSError), cache.database.saving() as saver:
            saver.put(_AS_INSTALLED, {os.fsencode(folder): record for folder, record in records.items()})


def _record_of(cache: Cache, folder: str) -> _Record:
    return cache.database.load(_AS_INSTALLED, os.fsencode(folder)) or _Record()


def _package_folders(scopes: list[str]) -> list[str]:
    disk = Disk(Cache())
    named = ((scope, name) for scope in scopes for name, kind in disk.entries(scope).items() if kind == FOLDER)
    return [child(scope, name) for scope, name in named if not name.startswith(".") and KEPT_INFIX not in name]


def _source_folders(scopes: list[str]) -> dict[str, str]:
    """Map the folder of each package that was copied from another folder to that other."""
    sources = {}
    for scope in scopes:
        with suppress(SetupError):  # raco pkg reports it
            for name, record in read_table(Disk(Cache()), child(scope, "pkgs.rktd")).items():
                match record:
                    case Prefab(fields=((Symbol(name="dir"), path), *_)) if source := decode_path(path, scope):
                        sources[child(scope, str(name))] = source
    return sources


def _is_same_folder(source: str | None, folder: str) -> bool:
    return source is not None and os.path.realpath(source) == os.path.realpath(folder)


def _keep_the_rest(
    folder: str, backup: str, as_installed: frozenset[str], elsewhere: list[str], warn: Callable[[Diagnostic], None]
) -> None:
    """Delete from a backup what is replaceable, and move what is left out of the installation."""
    try:
        disk = Disk(Cache())
        proof = KnownContents(
            digests=as_installed | digests_below(disk, built_files(disk, backup)),
            copies=copies_in(disk, dict.fromkeys(elsewhere), [backup]),
        )
        with suppress(OSError):  # then more is kept
            Files.within(os.path.dirname(backup)).delete(backup, proof)
        if os.path.isdir(backup) and (state := lasting_state_folder()):
            with suppress(OSError):  # then it stays where it is
                os.makedirs(state, exist_ok=True)
                backup = shutil.move(backup, free_name_for_keeping(child(state, os.path.basename(folder))))
    finally:  # also after Ctrl-C
        if os.path.isdir(backup):
            warn(_warning(folder, backup, is_known=bool(as_installed)))


def _warning(folder: str, backup: str, *, is_known: bool) -> Diagnostic:
    files = [entry for entry in snapshot([backup], digest=None).values() if entry.kind != FOLDER]
    which = "that did not come with it" if is_known else "that may not have come with it"
    message = f"raco pkg removes {folder}, so this keeps {counted(len(files), 'file')} {which}"
    return Place(backup).warning("kept-file", message, "delete it if you do not need it")


def _moved_files(installation: Installation, folder: str) -> Iterator[tuple[str, str]]:
    for scope, kind in product((installation.main, installation.user), COPYING_KINDS):
        with suppress(OSError):
            for name, origin in decode_origins(Disk(Cache()).read(scope.receipts[kind])).items():
                if origin.home == folder:
                    yield resolve(origin.directory, origin.relative), scope.place_of_copy(kind, name)


def _delete_old_moved_files(old: _Record) -> None:
    """Delete the unchanged files that an old version had moved, where the new version brings them again.

    Setup would otherwise merge the two versions of a moved folder, or find the old files in its way.
    """
    for source, installed in old.moved:
        if os.path.exists(source):
            with suppress(OSError):
                Files.within(os.path.dirname(installed)).delete(installed, KnownContents(old.digests))


def _is_newer(folder: str, moment: int) -> bool:
    """Say whether all of a folder has been made since `moment`."""
    return all(status.st_ctime_ns >= moment for _, status in scan([folder], skip=lambda path: False))
