"""Keeping the files that were added to a package or changed in it, when `raco pkg` removes or replaces its folder.

drivers/pkg.rkt copies such a folder just before that. Afterwards, the files that did come with the package, or can be
made again, are deleted from the copy.
"""

import os
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import pairwise

from setupsim.core.diagnostics import Diagnostic, Place, SetupError, counted
from setupsim.core.effects import KnownContents
from setupsim.core.notation.values import Prefab, Symbol
from setupsim.core.options import Options
from setupsim.core.paths import KEPT_INFIX, child
from setupsim.fs.cache import Cache
from setupsim.fs.deletion_rules import copies_in, digests_below
from setupsim.fs.disk import Disk
from setupsim.fs.observations import FOLDER
from setupsim.fs.trees import scan, snapshot
from setupsim.fs.writing import Files
from setupsim.model.environment import lasting_state_folder
from setupsim.model.installation import installation_of
from setupsim.model.rktd import decode_path, read_table
from setupsim.steps.sandbox.built_files import built_files

_AS_INSTALLED = "package-contents"  # a space of the cache. Without its entry, more files are kept

Backups = dict[str, str]  # for the folder of each package, where its copy is to go


@contextmanager
def keeping_added_files(
    options: Options, arguments: list[str], warn: Callable[[Diagnostic], None]
) -> Iterator[Backups]:
    """The body runs raco pkg with these `arguments`."""
    installation = installation_of(options)
    scopes = [installation.main.pkgs, installation.user.pkgs]
    scopes += (os.path.abspath(value) for flag, value in pairwise(arguments) if flag == "--scope-dir")
    state = lasting_state_folder()
    backups = {folder: _backup_path(folder, state) for folder in _package_folders(scopes)}
    sources = {folder: source for scope in scopes for folder, source in _source_folders(scope)}
    cache = Cache.of(options)
    began = time.time_ns()
    try:
        yield backups
    finally:
        for folder in (folder for folder, backup in backups.items() if os.path.isdir(backup)):
            as_installed = cache.database.load(_AS_INSTALLED, os.fsencode(folder)) or frozenset()
            _delete_replaceable(backups[folder], as_installed, [folder, sources.get(folder, folder)])
            if os.path.isdir(backups[folder]):
                warn(_warning(folder, backups[folder], is_known=bool(as_installed)))
    _note_contents(cache, [folder for folder in _package_folders(scopes) if _is_newer(folder, began)])


def _package_folders(scopes: list[str]) -> list[str]:
    disk = Disk(Cache())
    named = ((scope, name) for scope in scopes for name, kind in disk.entries(scope).items() if kind == FOLDER)
    return [child(scope, name) for scope, name in named if not name.startswith(".") and KEPT_INFIX not in name]


def _backup_path(folder: str, state: str | None) -> str:
    return child(state or os.path.dirname(folder), os.path.basename(folder) + KEPT_INFIX + secrets.token_hex(4))


def _source_folders(scope: str) -> Iterator[tuple[str, str]]:
    """Yield the folder of each package that was copied from another folder, with that other."""
    with suppress(SetupError):  # raco pkg reports it
        for name, record in read_table(Disk(Cache()), child(scope, "pkgs.rktd")).items():
            match record:
                case Prefab(fields=((Symbol(name="dir"), path), *_)) if source := decode_path(path, scope):
                    yield child(scope, str(name)), source


def _delete_replaceable(backup: str, as_installed: frozenset[str], other_folders: list[str]) -> None:
    disk = Disk(Cache())
    proof = KnownContents(
        digests=as_installed | digests_below(disk, built_files(disk, backup)),
        copies=copies_in(disk, dict.fromkeys(other_folders), [backup]),
    )
    with suppress(OSError):  # then more is kept
        Files.within(os.path.dirname(backup)).delete(backup, proof)


def _warning(folder: str, backup: str, *, is_known: bool) -> Diagnostic:
    files = [entry for entry in snapshot([backup], digest=None).values() if entry.kind != FOLDER]
    which = "that did not come with it" if is_known else "that may not have come with it"
    message = f"raco pkg has removed this package's folder; {backup} keeps {counted(len(files), 'file')} {which}"
    return Place(folder).warning("kept-file", message, "delete that folder if you do not need it")


def _is_newer(folder: str, moment: int) -> bool:
    """Say whether all of a folder has been made since `moment`."""
    return all(status.st_ctime_ns >= moment for _, status in scan([folder], skip=lambda path: False))


def _note_contents(cache: Cache, folders: list[str]) -> None:
    """Note what new packages hold, before their installers or anyone else can add to them."""
    if folders and cache.database.path:
        disk = Disk(Cache())
        contents = {os.fsencode(folder): digests_below(disk, [folder]) for folder in folders}
        with suppress(OSError), cache.database.saving() as saver:
            saver.put(_AS_INSTALLED, contents)
            saver.keep_names(_AS_INSTALLED, os.path.isdir)
