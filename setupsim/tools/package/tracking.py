"""Tracking what registering a package creates, which no manifest lists, and the files that its code changes."""

import json
import os
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from stat import S_ISREG
from typing import NamedTuple

from setupsim.core.effects import Replaceable
from setupsim.core.options import Options
from setupsim.core.paths import child, is_device_or_kernel, is_within, is_within_any, upwards
from setupsim.core.snapshots import Changes, Snapshot, diff
from setupsim.fs.observations import FOLDER
from setupsim.fs.traces import is_bytecode_name
from setupsim.fs.trees import snapshot
from setupsim.fs.writing import Files
from setupsim.model.installation import Installation, installation_of
from setupsim.report.groups import outermost
from setupsim.tools.package import tables
from setupsim.tools.package.installer_log import InstallerLog, in_real_folder, logging_installers, read_log
from setupsim.tools.package.receipts import read_receipt, receipts_since
from setupsim.tools.package.record import Unpacked, digest_at, note_file, read_record, write_note
from setupsim.tools.package.report import Report
from setupsim.tools.package.state import (
    made_by_others,
    read_state,
    shipped_files,
    state_file,
    version_of,
    write_state,
)
from setupsim.tools.rehearse.writable_folders import homes, installation_folders, is_housekeeping, own_folders


@contextmanager
def tracking(options: Options, package: Unpacked, report: Report, *, is_whole_setup: bool) -> Iterator[None]:
    """Compare the installation before and after the body, which calls post-installers, or else sets the package up."""
    tracker = _Tracker(options, package, is_whole_setup=is_whole_setup)
    with logging_installers() as log:
        try:
            yield
        finally:
            tracker.finish(read_log(log), report)


class _Tracker:
    def __init__(self, options: Options, package: Unpacked, *, is_whole_setup: bool) -> None:
        name, scope, record = self._package = package
        self._options = options
        self._is_whole_setup = is_whole_setup
        self._installation = installation_of(options)
        self._note = read_record(note_file(scope.pkgs, name)) or record
        self._state = read_state(state_file(scope.pkgs, name))
        self._began = time.time_ns()
        self._before = _snapshot_installation(options, self._installation)
        self._home_before = _home_files()
        self._receipts = {file: read_receipt(file) for file in scope.receipts.values()}
        self._killed = _since_a_killed_run(package, self._before)
        # Setup's own output is the package's alone only for as long as nobody edits it.
        self._unedited = {path for path, digest in self._note.made.items() if digest_at(path) == digest}
        self._theirs = {path: digest_at(path) for path in made_by_others(scope, name)}
        own = {*self._note.made, *self._state.created, *self._killed.created}
        self._unobserved = {path for path in own if _holds_data(path) and version_of(path) not in self._state.observed}
        if not was_interrupted(package):
            Files.within(scope.pkgs).write(_listing_file(package), json.dumps(sorted(self._before)).encode())

    def finish(self, writes: InstallerLog, report: Report) -> None:
        name, scope, record = self._package
        after = _snapshot_installation(self._options, self._installation)
        changes = diff(self._before, after)
        created = {path for path in changes.created if not tables.is_shared(self._installation, path)}
        unproven = set() if self._is_whole_setup else {path for path in created if not writes.may_have_created(path)}
        if not writes.is_complete:
            unproven |= self._moved_in(created, writes)
        made = (created - unproven) | self._made_again(changes) | self._outside(writes.new)
        digests = {path: digest for path in made if (digest := digest_at(path)) is not None}
        note = self._note._replace(made=self._note.made | digests)
        if not note.is_set_up:
            note = note._replace(
                receipts=note.receipts | receipts_since(self._receipts),
                manuals=tables.indexed_manuals(self._installation, list(note.made)),
            )
        changed = self._changed_files(changes, writes) - {*self._note.made, *self._state.created}
        changed -= made - self._theirs.keys()
        for path in sorted(changed.intersection(record.files)):
            report.warn(f"the code of {name} has changed {path}, which is the package manager's")
        harmed = {path for path in changed if not self._is_setups_to_change(path)}
        observed = self._observed(changes, writes)
        state = self._state._replace(
            harmed=self._state.harmed | harmed,
            unproven=self._state.unproven | unproven,
            observed=self._state.observed | observed,
            read=self._state.read | (self._originals(writes, note.made) if observed else set()),
        )
        write_state(scope, name, state)
        write_note(scope, name, note)

    def _observed(self, changes: Changes, writes: InstallerLog) -> set[str]:
        """Give the versions of the files that were just written, if none can have come from an unseen change."""
        touched = {*changes.deleted, *changes.modified, *writes.existing}
        if not writes.is_complete or self._unobserved & touched:
            return set()
        rewritten = {path for path in changes.modified if in_real_folder(path) in writes.existing}
        written = {*filter(writes.may_have_created, (*changes.created, *changes.modified)), *rewritten}
        written |= self._outside(writes.new | writes.existing)
        return set(map(version_of, filter(_holds_data, written)))

    def _originals(self, writes: InstallerLog, own: Iterable[str]) -> set[str]:
        """Give the versions of the files that were read, but for those that Racket or a package can supply again."""
        installation = self._installation
        supplied = {*own, *self._state.created, *self._package.record.files, *shipped_files(self._package.scope)}
        files = set(map(os.path.realpath, writes.only_read - set(map(in_real_folder, supplied))))
        folders = installation.main.collects, self._package.scope.pkgs, *own_folders(self._options)
        skipped = list(map(os.path.realpath, folders))
        return {
            version_of(path)
            for path in filter(_holds_data, files)
            if not (is_within_any(path, skipped) or is_device_or_kernel(path) or tables.is_shared(installation, path))
        }

    def _moved_in(self, created: set[str], writes: InstallerLog) -> set[str]:
        """Find the new files that are older than this command. Another program may have moved them from anywhere."""
        unseen = (path for path in created if in_real_folder(path) not in writes.new)
        older = {path for path in unseen if _is_file_from_before(path, self._began)}
        shipped = set(self._package.record.digests.values())
        return {path for path in older if digest_at(path) not in shipped}

    def _made_again(self, changes: Changes) -> set[str]:
        """What another package or a killed run has made is this package's too, if it writes that again."""
        written = {folder for path in changes.modified for folder in upwards(path)}
        directory = child(self._package.scope.pkgs, self._package.name)
        in_directory = {path for path in self._killed.created if is_within(path, directory)}
        return self._unedited | in_directory | (written & {*self._theirs, *self._killed.created})

    def _changed_files(self, changes: Changes, writes: InstallerLog) -> set[str]:
        """Outside the installation, what is known is what Racket code wrote, and the files right in the home folder."""
        inside = {*changes.modified, *changes.deleted, *self._killed.changed}
        found = {path for path in inside if path not in self._before or self._before[path].kind != FOLDER}
        at_home = diff(self._home_before, _home_files())
        found.update(at_home.modified, at_home.deleted, self._outside(writes.existing))
        return found - {path for path, digest in self._theirs.items() if digest == digest_at(path)}

    def _outside(self, paths: set[str]) -> set[str]:
        """Keep the logged paths that the installation's snapshot does not cover."""
        folders = set(map(os.path.realpath, _tops(self._installation)))
        real_homes = set(map(os.path.realpath, homes()))
        caches = list(map(os.path.realpath, own_folders(self._options)))

        def is_surveyed(path: str) -> bool:
            nearest = next((each for each in upwards(path) if each in folders or each in real_homes), None)
            return nearest in folders

        others = (path for path in paths if not is_housekeeping(path, caches) and not is_device_or_kernel(path))
        return {path for path in others if not is_surveyed(path)}

    def _is_setups_to_change(self, path: str) -> bool:
        installation = self._installation
        is_manual = is_within_any(path, (installation.main.doc, installation.user.doc))
        is_output = is_manual or path.endswith((".zo", ".dep"))
        return (self._is_whole_setup and is_output) or tables.is_shared(installation, path)


def _holds_data(path: str) -> bool:
    return os.path.isfile(path) and not is_bytecode_name(os.path.basename(path))


def _tops(installation: Installation) -> set[str]:
    return {*installation_folders(installation), installation.layout.include} - set(homes())


def _snapshot_installation(options: Options, installation: Installation) -> Snapshot:
    """Take a snapshot of both scopes. It reads no file, since `bin` and `man` may be the whole system's."""
    folders = _tops(installation)
    skipped = {*homes(), *own_folders(options), *folders}  # the last are each looked at by themselves

    def skips(path: str) -> bool:
        return path in skipped or os.path.basename(path).startswith(".setupsim-")

    tops = {child(folder, "") for folder in folders}  # with a final slash, a link is followed
    return {path: entry for path, entry in snapshot(tops, skip=skips, digest=None).items() if path not in tops}


def _is_file_from_before(path: str, moment: int) -> bool:
    """The disk's clock may lag by a tick, but starting a post-installer takes longer than that."""
    with suppress(OSError):
        status = os.lstat(path)
        return S_ISREG(status.st_mode) and status.st_mtime_ns < moment
    return False


def _home_files() -> Snapshot:
    home = os.path.expanduser("~")
    return snapshot([child(home, "")], skip=os.path.isdir, digest=None)


def was_interrupted(package: Unpacked) -> bool:
    return os.path.exists(_listing_file(package))


def end_tracking(package: Unpacked) -> None:
    Files.within(package.scope.pkgs).delete(_listing_file(package), Replaceable.RECORD)


def warn_of_untracked_files(options: Options, package: Unpacked, report: Report) -> None:
    """Warn of files that an interrupted command may have created."""
    name, scope, _ = package
    installation = installation_of(options)
    noted = read_record(note_file(scope.pkgs, name))
    unknown = _since_a_killed_run(package, _snapshot_installation(options, installation)).created
    unknown -= {*made_by_others(scope, name), *(noted.made if noted else ())}
    for path in outermost(tuple(sorted(path for path in unknown if not tables.is_shared(installation, path)))):
        report.warn(f"{path} may be from a register of {name} that was cut short; a purge does not delete it")


def _listing_file(package: Unpacked) -> str:
    return child(package.scope.pkgs, f".setupsim-registering-{package.name}.json")


class _SinceKill(NamedTuple):
    created: set[str]
    changed: set[str]


def _since_a_killed_run(package: Unpacked, present: Iterable[str]) -> _SinceKill:
    """Compare with the listing that remains until `end_tracking`. The package may have caused any change since."""
    with suppress(OSError, ValueError, TypeError), open(_listing_file(package), "rb") as stream:
        listed = set(json.load(stream))
        began = os.fstat(stream.fileno()).st_mtime_ns
        touched = {path for path in present if os.lstat(path).st_ctime_ns >= began}
        gone = {path for path in listed if not os.path.lexists(path)}
        return _SinceKill(touched - listed, (touched & listed) | gone)
    return _SinceKill(set(), set())
