"""What registering a package makes. No manifest lists that, so it is for `unregister` to delete."""

import json
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from glob import escape, iglob

from setupsim.engine.cache import Cache
from setupsim.engine.disk import Disk
from setupsim.engine.observations import RawSignature, Signature, signature
from setupsim.execution.files import Files
from setupsim.rehearsal.places import scope_folders
from setupsim.shipping import tables
from setupsim.shipping.record import Unpacked, note_file, read_record, record_file, write_note
from setupsim.values.effects import Grounds
from setupsim.values.options import Options
from setupsim.values.paths import child, is_within, is_within_any, resolve
from setupsim.views.groups import outermost
from setupsim.world.installation.model import Installation, installation_of
from setupsim.world.layout import Scope


@contextmanager
def noting_what_is_made(options: Options, package: Unpacked, say: Callable[[str], None]) -> Iterator[None]:
    """Note what comes into being in the scope, and what is written of that which other packages have made."""
    name, scope, record = package
    installation = installation_of(options)
    others = _other_packages(installation, name)
    before = _paths_in(scope, others)
    noted = read_record(note_file(scope.pkgs, name)) or record
    # What someone has edited since it was made is no longer ours alone.
    disk = Disk(Cache())
    ours = {path for path, digest in noted.made.items() if _digest(disk, path) == digest}
    since_a_kill = _since_a_killed_run(package, before)
    if not was_cut_short(package):
        Files.within(scope.pkgs).write(_listing_file(package), json.dumps(sorted(before)).encode())
    ours |= {path for path in since_a_kill if is_within(path, child(scope.pkgs, name))}
    doubtful = _made_by_others(package) | since_a_kill
    signatures = {path: signature(path) for path in before}
    receipts = {file: tables.read_receipt(file) for file in scope.receipts.values()}
    try:
        yield
    finally:
        written = {path for path in signatures if signature(path) != signatures[path]}
        for path in sorted(written.intersection(record.files)):
            say(f"warning: the code of {name} has changed {path}, which is the package manager's")
        written_again = written & doubtful
        ours |= {path for path in doubtful if any(is_within(each, path) for each in written_again)}
        # A new file of the size of one that was overwritten, or is gone, may be its only copy.
        harmed = (signatures[path] for path in written - ours if not tables.is_shared(installation, path))
        sizes = set(map(_size, harmed)) - {0}
        new = (path for path in _paths_in(scope, others) - before if not tables.is_shared(installation, path))
        ours |= {path for path in new if _size(signature(path)) not in sizes}
        disk = Disk(Cache())
        noted = noted._replace(made=noted.made | {path: _digest(disk, path) for path in ours if os.path.lexists(path)})
        if not noted.is_set_up:
            noted = noted._replace(
                receipts=noted.receipts | tables.receipts_since(receipts),
                manuals=tables.indexed_manuals(installation, list(noted.made)),
            )
        write_note(scope, name, noted)


def was_cut_short(package: Unpacked) -> bool:
    return os.path.exists(_listing_file(package))


def end_noting(package: Unpacked) -> None:
    Files.within(package.scope.pkgs).delete(_listing_file(package), Grounds.RECORD)


def name_what_is_unknown(options: Options, package: Unpacked, say: Callable[[str], None]) -> None:
    """Name what may be the work of a command that was killed, and is not known to be."""
    name, scope, _ = package
    installation = installation_of(options)
    noted = read_record(note_file(scope.pkgs, name))
    unknown = _since_a_killed_run(package, _paths_in(scope, _other_packages(installation, name)))
    unknown -= _made_by_others(package) | (noted.made.keys() if noted else set())
    for path in outermost(tuple(sorted(path for path in unknown if not tables.is_shared(installation, path)))):
        say(f"warning: {path} may be from a register of {name} that was cut short; unregister does not delete it")


def _other_packages(installation: Installation, name: str) -> set[str]:
    return {each.directory for each in installation.packages.values() if each.name != name}


def _listing_file(package: Unpacked) -> str:
    return child(package.scope.pkgs, f".setupsim-registering-{package.name}.json")


def _since_a_killed_run(package: Unpacked, present: set[str]) -> set[str]:
    """A listing of the scope stands until `end_noting`. If there is one, give what has come since: it may be ours."""
    with suppress(OSError, ValueError, TypeError), open(_listing_file(package), "rb") as stream:
        return present - set(json.load(stream))
    return set()


def _made_by_others(package: Unpacked) -> set[str]:
    own = note_file(package.scope.pkgs, package.name)
    notes = (read_record(file) for file in iglob(note_file(escape(package.scope.pkgs), "*")) if file != own)
    return {path for note in notes if note for path in note.made}


def _size(known: RawSignature | None) -> int:
    return Signature._make(known).size if known else 0


def _paths_in(scope: Scope, skipped: set[str]) -> set[str]:
    tops = set(scope_folders(scope))
    found: set[str] = set()
    for top in (top for top in tops if not is_within_any(top, tops - {top})):
        for folder, folders, files in os.walk(top):
            folders[:] = [name for name in folders if child(folder, name) not in skipped]
            found.update(child(folder, name) for name in folders + files if not name.startswith(".setupsim-register"))
    return found - tops


def _digest(disk: Disk, path: str) -> str:
    if os.path.islink(path):
        return "link " + os.readlink(path)
    return disk.digest(path) if os.path.isfile(path) else ""


def delete_what_was_made(package: Unpacked, say: Callable[[str], None]) -> None:
    """What another registered package has made too is left to that one."""
    made = package.record.made
    _put_back_what_was_moved(package)
    disk = Disk(Cache())
    for path in filter(os.path.lexists, sorted(made.keys() - _made_by_others(package), reverse=True)):
        if _digest(disk, path) != made[path]:
            say(f"{path} is kept, since it has changed since the package was registered")
        elif made[path]:
            Files.within(os.path.dirname(path)).delete(path, Grounds.ASKED)
        else:
            with suppress(OSError):  # something else is in it
                os.rmdir(path)


def _put_back_what_was_moved(package: Unpacked) -> None:
    """`register` only copies, but a later setup deletes the source of a `move-*` field, and leaves the only copy."""
    name, scope, record = package
    if not os.path.exists(record_file(scope.pkgs, name)):  # the package manager has removed the rest
        return
    for file in record.receipts:
        for installed, origin in tables.read_receipt(file)[1].items():
            source = resolve(origin.directory, origin.relative)
            is_missed = origin.is_moved and not os.path.lexists(source)
            copies = (path for path in sorted(record.made, key=len) if os.path.basename(path) == installed)
            copy = next(filter(os.path.exists, copies), None)
            if copy and is_missed and any(is_within(path, source) for path in record.files):
                copying = shutil.copytree if os.path.isdir(copy) else shutil.copy2
                Files.within(scope.pkgs).put(source, partial(copying, copy))
