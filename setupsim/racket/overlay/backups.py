"""Backups of the files that a program can destroy only because it runs with an overlay.

- A stand-in shows the real folders by links. A program that copies such a link has no copy, though it may think so.
  The original can change at any later time, also between two commands.
- Racket's setup library takes the checkout for the hidden copy, and deletes or replaces what that has installed.

The backups stay from one command to the next, so a file is copied again only when it has changed.
"""

import json
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import NamedTuple

from setupsim.core.diagnostics import Place, SetupError
from setupsim.core.paths import child, is_lock, is_within_any, reroot
from setupsim.fs.cache import fingerprint
from setupsim.fs.locks import Locks
from setupsim.fs.observations import FILE, LINK, is_writable
from setupsim.fs.trees import entry_at, snapshot
from setupsim.fs.user_folders import user_cache_folder
from setupsim.model.environment import lasting_state_folder, state_folder
from setupsim.racket.overlay.kept_files import name_for_keeping
from setupsim.racket.overlay.layout import ADDON, CONFIG, CONFIG_FILE, HIDDEN_FILES, REAL_SUFFIX, Overlay
from setupsim.racket.overlay.saved_files import return_saved_files
from setupsim.racket.overlay.stand_ins import names_in, read_bytes, write_if_changed

# In the state folder.
_BACKUPS = "backups"
_EARLIER_VERSIONS = "earlier-versions"

# In the folder of backups, beside the copies.
_INDEX = "index.json"
_COMMANDS = "commands"  # has a folder for each command that has not finished, which is locked while it runs


class _Original(NamedTuple):
    """A file that has a backup."""

    version: str  # as in a snapshot that reads no file
    installed_as: str | None  # the hidden copy's file or folder that it is part of
    is_rackets: bool  # installing or setting up a package may replace it


@contextmanager
def files_backed_up(overlay: Overlay) -> Iterator[None]:
    """Keep the earlier version of each file at risk, if it changes while the body runs or afterwards."""
    at_risk = _files_at_risk(overlay)
    if not at_risk:
        yield
        return
    running = Locks(say=lambda message: None)
    with _locked_backups() as backups:
        backups.check(overlay.folder)
        backups.add(at_risk)
        running.take([backups.note_command()])
    try:
        yield
    finally:
        with suppress(OSError):  # they are safe where they are, and the next start reports it
            return_saved_files(overlay.folder)
        with _locked_backups() as backups:
            running.release()
            backups.check(overlay.folder)
            backups.add(_files_at_risk(overlay))


def is_any_command_running() -> bool:
    folder = child(state_folder(), _BACKUPS)
    return len(_ended_commands(folder)) < len(names_in(child(folder, _COMMANDS)))


def check_backups_of_killed_commands(overlay: str) -> None:
    if _ended_commands(child(state_folder(), _BACKUPS)):
        with _locked_backups() as backups:
            backups.check(overlay)


def _files_at_risk(overlay: Overlay) -> dict[str, _Original]:
    config, addon, hidden = (
        os.fsdecode(overlay.files.get(name, b"")) for name in (CONFIG + REAL_SUFFIX, ADDON + REAL_SUFFIX, HIDDEN_FILES)
    )
    left_out = {child(config, CONFIG_FILE), state_folder(), user_cache_folder()}

    def is_skipped(path: str) -> bool:
        is_bytecode = path.endswith((".zo", ".dep")) and f"{os.sep}compiled{os.sep}" in path
        return path in left_out or is_bytecode or is_lock(path)

    linked = (child(folder, name) for folder in (config, addon) for name in names_in(folder))
    roots: dict[str, str | None] = {path: None for path in linked if not is_skipped(path)}
    roots |= {path: path for path in sorted(hidden.split("\0")) if path}
    rackets = _folders_of_racket(addon)
    found = {}
    for root, installed_as in roots.items():
        # Through a stand-in, a program also reaches what a link at the top leads to.
        for path, entry in snapshot([installed_as or os.path.realpath(root)], skip=is_skipped, digest=None).items():
            if entry.kind in (FILE, LINK) and (os.access(path, os.W_OK) or is_writable(os.path.dirname(path))):
                found[path] = _Original(entry.content, installed_as, bool(installed_as) or is_within_any(path, rackets))
    return found


def _folders_of_racket(addon: str) -> list[str]:
    """List where each Racket that shares an add-on folder has the user's packages, manuals and downloads."""
    folders = [os.path.realpath(child(addon, name)) for name in names_in(addon)]
    scopes = [folder for folder in folders if os.path.isdir(child(folder, "pkgs"))]
    downloads = [folder for folder in folders if os.path.basename(folder) == "download-cache"]
    return downloads + [child(scope, name) for scope in scopes for name in ("pkgs", "doc")]


@contextmanager
def _locked_backups() -> Iterator["_Backups"]:
    folder = child(state_folder(), _BACKUPS)
    locks = Locks(say=lambda message: None)
    try:
        os.makedirs(folder, mode=0o700, exist_ok=True)  # the originals may be private
        locks.take([folder])
        yield _Backups(folder)
    except OSError as error:
        message = f"the files that a program in this checkout could destroy cannot be backed up: {error.strerror}"
        raise SetupError(Place(error.filename2 or error.filename or folder).error("not-writable", message)) from None
    finally:
        locks.release()


def _ended_commands(folder: str) -> list[str]:
    commands = [child(child(folder, _COMMANDS), name) for name in names_in(child(folder, _COMMANDS))]
    locks = Locks(say=lambda message: None)
    try:
        return list(filter(locks.try_to_take, commands))
    finally:
        locks.release()


class _Backups:
    """The copies, which all checkouts share."""

    def __init__(self, folder: str) -> None:
        self._folder = folder
        self._commands = child(folder, _COMMANDS)
        self._originals: dict[str, _Original] = {}
        with suppress(FileNotFoundError, ValueError):
            index = json.loads(read_bytes(child(folder, _INDEX)))
            self._originals = {path: _Original(*values) for path, values in index.items()}

    def note_command(self) -> str:
        os.makedirs(self._commands, exist_ok=True)
        return tempfile.mkdtemp(dir=self._commands)

    def add(self, files: dict[str, _Original]) -> None:
        present = set(names_in(self._folder))
        for path, original in files.items():
            copy = self._copy_of(path)
            if path in self._originals and os.path.basename(copy) in present:
                self._originals[path] = original._replace(version=self._originals[path].version)
                continue
            with suppress(FileNotFoundError):
                os.unlink(copy)  # of a command that was killed before it began
            with suppress(FileNotFoundError, PermissionError):  # no program can copy this one either
                shutil.copy2(path, copy, follow_symlinks=False)
                self._originals[path] = original
        self._save_index()

    def check(self, overlay: str) -> None:
        """Take out the copy of each file that has changed. It is kept, unless the change was Racket's own work."""
        is_any_command_suspected = bool(names_in(self._commands))
        ended = _ended_commands(self._folder)
        keeper = _Keeper(overlay)
        now = snapshot(self._originals, skip=lambda path: True, digest=None)
        for path, original in list(self._originals.items()):
            entry = now.get(path)
            if entry and entry.content == original.version:
                continue
            copy = self._copy_of(path)
            if entry and _has_same_content(path, copy):
                self._originals[path] = original._replace(version=entry.content)
                continue
            if os.path.lexists(copy) and (is_any_command_suspected or not original.is_rackets):
                keeper.keep(copy, path, original.installed_as)
            elif os.path.lexists(copy):
                os.unlink(copy)
            del self._originals[path]
        self._save_index()
        for command in ended:
            shutil.rmtree(command, ignore_errors=True)

    def _copy_of(self, path: str) -> str:
        return child(self._folder, fingerprint(path))

    def _save_index(self) -> None:
        write_if_changed(child(self._folder, _INDEX), json.dumps(self._originals).encode())


def _has_same_content(path: str, copy: str) -> bool:
    one, other = entry_at(path), entry_at(copy)
    return bool(one and other and (one.kind, one.content) == (other.kind, other.content))


class _Keeper:
    """Moves copies to a lasting place. A program may have meant to change a file, unless the hidden copy has it."""

    def __init__(self, overlay: str) -> None:
        self._beside = cache(lambda path: name_for_keeping(overlay, path))  # which brings a warning
        self._new_folder_in = cache(_new_folder_in)

    def keep(self, copy: str, path: str, installed_as: str | None) -> None:
        if installed_as:
            kept = self._beside(installed_as) + path.removeprefix(installed_as)
        elif state := lasting_state_folder():
            kept = reroot(path, self._new_folder_in(child(state, _EARLIER_VERSIONS)))
        else:
            kept = self._beside(path)
        os.makedirs(os.path.dirname(kept), exist_ok=True)
        shutil.move(copy, kept)


def _new_folder_in(parent: str) -> str:
    os.makedirs(parent, exist_ok=True)
    return tempfile.mkdtemp(prefix="setupsim-", dir=parent)
