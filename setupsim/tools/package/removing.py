"""Deleting what registering has made. As in dpkg, removing a package keeps its state, and purging deletes that."""

import os
import secrets
import shutil
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from stat import S_ISREG

from setupsim.core.effects import KnownContents, Replaceable
from setupsim.core.paths import KEPT_INFIX, child, is_within, is_within_any, reroot, resolve, upwards, without_suffix
from setupsim.fs.observations import FOLDER
from setupsim.fs.trees import snapshot
from setupsim.fs.writing import Files
from setupsim.model.scopes import Scope
from setupsim.tools.package.receipts import parse_receipt, read_receipt
from setupsim.tools.package.record import Unpacked, digest_at, record_file
from setupsim.tools.package.report import Report
from setupsim.tools.package.state import (
    State,
    made_by_others,
    read_state,
    shipped_files,
    state_file,
    version_of,
    write_state,
)


def delete_generated(package: Unpacked, report: Report, spared: Iterable[str] = ()) -> None:
    """Delete what setup itself made at `register`, if it is unchanged. All else that was made becomes state."""
    name, scope, record = package
    _put_back_what_was_moved(package)
    made = {path for path in record.made.keys() - set(spared) if os.path.lexists(path)}
    generated = set() if record.is_set_up else _generated_among(package, made)
    folders = made.intersection(folder for path in generated for folder in upwards(os.path.dirname(path)))
    created = made - generated - folders
    created |= folders.intersection(folder for path in created for folder in upwards(path))
    state = read_state(state_file(scope.pkgs, name))
    write_state(scope, name, state._replace(created=frozenset(filter(os.path.lexists, state.created | created))))
    for path in sorted((generated | folders) - made_by_others(scope, name), reverse=True):
        if _is_folder(path):
            _remove_if_empty(path)
        elif digest_at(path) == record.made[path]:
            unchanged = KnownContents(frozenset([record.made[path].removeprefix("link ")]))
            Files.within(os.path.dirname(path)).delete(path, unchanged)
        else:
            report.warn(f"{path} is kept, since it has changed since the package was registered")


def _generated_among(package: Unpacked, made: set[str]) -> set[str]:
    """Pick bytecode, manuals, and what receipts list. An installer may have added to an installed folder."""
    name, scope, record = package
    manuals = [manual.directory for manual in record.manuals]
    listed = {each for text in record.receipts.values() for each in parse_receipt(text).names()}
    destinations = set(scope.destinations.values())

    def is_installed(path: str) -> bool:
        folder, file = os.path.split(path)
        if folder == scope.apps:
            return without_suffix(file) in map(without_suffix, listed)
        return file in listed and (folder in destinations or os.path.dirname(folder) == scope.man)

    installed = set(filter(is_installed, made))
    found = installed | {path for path in made if _is_bytecode(path) or is_within_any(path, manuals)}
    if inside := [path for path in made - found if is_within_any(path, installed)]:
        own = snapshot([child(scope.pkgs, name)]).values()
        sources = {entry.content for entry in own if entry.kind != FOLDER}
        sources.update(record.digests.values())
        found.update(path for path in inside if record.made[path].removeprefix("link ") in sources or _is_folder(path))
    return found


def _is_bytecode(path: str) -> bool:
    return path.endswith((".zo", ".dep")) and "compiled" in path.split(os.sep)


def list_state(scope: Scope, name: str, report: Report) -> None:
    state = read_state(state_file(scope.pkgs, name))
    if kept := _innermost(state.created):
        report.show(f"kept what the installers of {name} created; unregister --purge deletes it:", kept)
    elif not any(map(os.path.lexists, state.unproven)):  # there is nothing left to decide about
        write_state(scope, name, State())


def purge(scope: Scope, name: str, report: Report) -> None:
    """What another package has made too, or ships, is left to that one."""
    state = read_state(state_file(scope.pkgs, name))
    others = made_by_others(scope, name) | shipped_files(scope)
    created = set(filter(os.path.lexists, state.created - others))
    if created and state.harmed:
        heading = (
            f"kept what the installers of {name} created, since it may hold the only copy of a file that they changed:"
        )
        report.warn(heading, [*_innermost(created), *(f"(they changed {path})" for path in sorted(state.harmed))])
    else:
        deletable = () if state.has_lost_an_original else state.observed
        doubtful = {path for path in filter(_has_content, created) if version_of(path) not in deletable}
        _move_out(scope, name, doubtful, report)
        _delete_all(set(filter(os.path.lexists, created)), report)
    if foreign_files := _innermost(state.unproven - state.created - others):
        report.warn(
            f"kept what appeared while a post-installer of {name} ran, which was not seen to write it:", foreign_files
        )
    for folder, _, _ in os.walk(child(scope.pkgs, name), topdown=False):
        if not os.path.exists(record_file(scope.pkgs, name)):  # the package manager has removed the rest
            _remove_if_empty(folder)
    write_state(scope, name, State())


def _move_out(scope: Scope, name: str, paths: set[str], report: Report) -> None:
    """Keep files in a folder that only this user can open, since they may be keys."""
    if not paths:
        return
    folder = child(scope.pkgs, name + KEPT_INFIX + secrets.token_hex(4))
    os.mkdir(folder, 0o700)
    for path in paths:
        aside = reroot(path, folder)
        os.makedirs(os.path.dirname(aside), exist_ok=True)
        shutil.move(path, aside)
    heading = (
        f"the installers of {name} created these, but they may hold the only copy of other data;"
        f" they are moved to {folder}, which you can delete if you do not need them:"
    )
    report.warn(heading, sorted(paths))


def _has_content(path: str) -> bool:
    status = os.lstat(path)
    return S_ISREG(status.st_mode) and status.st_size > 0


def _delete_all(paths: set[str], report: Report) -> None:
    for path in sorted(paths, reverse=True):
        if not _is_folder(path):
            Files.within(os.path.dirname(path)).delete(path, Replaceable.ASKED)
            report.say(f"deleted {path}")
        elif _remove_if_empty(path):
            report.say(f"deleted {path}{os.sep}")
        elif foreign_files := sorted({child(path, name) for name in os.listdir(path)} - paths):
            report.show(f"kept {path}{os.sep}, for what others have put in it:", foreign_files)


def _innermost(paths: Iterable[str]) -> list[str]:
    existing = set(filter(os.path.lexists, paths))
    return sorted(existing - set(map(os.path.dirname, existing)))


def _is_folder(path: str) -> bool:
    return os.path.isdir(path) and not os.path.islink(path)


def _remove_if_empty(folder: str) -> bool:
    with suppress(OSError):
        os.rmdir(folder)
        return True
    return False


def _put_back_what_was_moved(package: Unpacked) -> None:
    """`register` only copies, but a later setup deletes the source of a `move-*` field, and leaves the only copy."""
    name, scope, record = package
    if not os.path.exists(record_file(scope.pkgs, name)):  # the package manager has removed the rest
        return
    for file in record.receipts:
        for installed, origin in read_receipt(file).origins.items():
            source = resolve(origin.directory, origin.relative)
            is_missed = origin.is_moved and not os.path.lexists(source)
            copies = (path for path in sorted(record.made, key=len) if os.path.basename(path) == installed)
            copy = next(filter(os.path.exists, copies), None)
            if copy and is_missed and any(is_within(path, source) for path in record.files):
                copying = shutil.copytree if os.path.isdir(copy) else shutil.copy2
                Files.within(scope.pkgs).put(source, partial(copying, copy))
