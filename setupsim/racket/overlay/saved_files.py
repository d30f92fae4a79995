"""Repeating in Racket's real folders what programs have done in an overlay's stand-ins for them."""

import os
import shutil
from contextlib import suppress

from setupsim.core.diagnostics import SetupError
from setupsim.core.notation.reader import read
from setupsim.core.notation.values import HashTable, Prefab, Symbol
from setupsim.core.paths import TEMPORARY_PREFIX, child, is_lock, is_within, resolve
from setupsim.fs.observations import is_writable
from setupsim.fs.trees import scan
from setupsim.model.rktd import decode_path, encode_data
from setupsim.racket.overlay.kept_files import keep_in_new_folder, move_tree, name_for_keeping, note_unmoved_folder
from setupsim.racket.overlay.layout import LINKS, PACKAGES, is_part_of_overlay
from setupsim.racket.overlay.stand_ins import (
    StandIn,
    identity_of,
    is_link_to,
    link_all,
    link_if_possible,
    linked_identities,
    locked_stand_ins,
    names_in,
    read_bytes,
    stand_ins_of,
    target_of,
    write_if_changed,
)


def return_saved_files(overlay: str) -> None:
    """Repeat in the real folders what programs have done in the stand-ins."""
    for stand_in in locked_stand_ins(overlay):
        if is_writable(stand_in.real):
            _Return(stand_in).perform()
            for table in stand_in.tables:
                _return_entries(stand_in, table)
        else:
            _Return(stand_in).keep_elsewhere()
        link_all(stand_in)  # for a program that is still running
    if strays := [name for name in names_in(overlay) if not is_part_of_overlay(name)]:  # saved by a path with `..`
        keep_in_new_folder(overlay, overlay, strays)


class _Return:
    """Moves what programs have saved. What they did to one of the links, they meant to do to the real file."""

    def __init__(self, stand_in: StandIn) -> None:
        self._overlay = stand_in.overlay
        self._stand_in = stand_in.folder
        self._real = stand_in.real
        self._own = stand_in.own
        self._as_written = stand_in.as_written
        self._tables = stand_in.tables
        self._second_names = stand_in.second_names
        self._linked = linked_identities(stand_in)

    def perform(self) -> None:
        displaced = {name for name in self._linked if not self._is_our_link(name)}
        displaced -= {name for name in displaced if self._drop_if_outdated(name)}
        self._replace_renamed_links(displaced)
        self._replace_links_moved_into_folders(displaced)
        is_intact = os.path.exists(child(self._stand_in, self._own[0]))  # or else someone has deleted the stand-in
        for name in sorted(displaced):
            now, original = child(self._stand_in, name), child(self._real, name)
            if not is_intact or (os.path.lexists(now) and not os.path.isdir(now)):
                continue
            if os.path.isfile(original) and os.lstat(original).st_nlink > 1:  # it was moved, as a hard link
                os.unlink(original)
            elif self._has_moved_link(name) and not os.path.lexists(now):
                note_unmoved_folder(self._overlay, original)
            elif not self._is_saved_again(name):
                self._set_aside(original)
        for name in self._saved_names():
            saved, target = resolve(self._stand_in, name), resolve(self._real, name)
            if os.path.dirname(name):
                self._return_package(saved, target)
            else:
                self._move(saved, target, replaces=self._was_overwritten(name))

    def _is_saved_again(self, name: str) -> bool:
        """Say whether another program has written a real file after its link was deleted."""
        original = child(self._real, name)
        is_changed = os.path.isfile(original) and identity_of(original) != self._linked[name]
        return is_changed and not os.path.lexists(child(self._stand_in, name))

    def _has_moved_link(self, name: str) -> bool:
        """Say whether the displaced link to a real folder still exists somewhere."""
        return os.path.isdir(child(self._real, name)) and self._link_count(name) > 1

    def _link_count(self, name: str) -> int:
        """Count the names of our symbolic link, one of which is among the second names. If that is unknown, it is 0."""
        with suppress(OSError):
            return os.lstat(resolve(self._second_names, name)).st_nlink
        return 0

    def _return_package(self, saved: str, target: str) -> None:
        self._set_aside(target)  # an old version must not be merged with the new
        self._move(saved, target, replaces=False)
        link_if_possible(target, saved)  # for a program that is still running

    def keep_elsewhere(self) -> None:
        """The real folder is read-only, and the overlay may be temporary. So move what was saved to a new folder."""
        for name in self._linked:
            if not self._is_our_link(name):
                self._drop_if_outdated(name)
        names = [*self._saved_names(), *filter(self._is_changed_table, self._tables)]
        if not names:
            return
        keep_in_new_folder(self._overlay, self._stand_in, names)
        for table in set(names).intersection(self._tables):
            shutil.copyfile(resolve(self._as_written, table), resolve(self._stand_in, table))

    def _is_changed_table(self, name: str) -> bool:
        with suppress(FileNotFoundError):
            as_written = read_bytes(resolve(self._as_written, name))
            return read_bytes(resolve(self._stand_in, name)) != as_written
        return False

    def _saved_names(self) -> list[str]:
        names = [name for name in names_in(self._stand_in) if name not in self._own]
        if "pkgs" in self._own:
            names += (f"pkgs/{name}" for name in names_in(child(self._stand_in, "pkgs")))
        return list(filter(self._is_saved, names))

    def _is_our_link(self, name: str) -> bool:
        return is_link_to(resolve(self._stand_in, name), resolve(self._real, name))

    def _drop_if_outdated(self, name: str) -> bool:
        """Delete an untouched hard link to a file that another program has since replaced or deleted."""
        link = child(self._stand_in, name)
        is_outdated = os.path.isfile(link) and not os.path.islink(link) and identity_of(link) == self._linked[name]
        if is_outdated:
            os.unlink(link)
        return is_outdated

    def _is_saved(self, name: str) -> bool:
        is_temporary = is_lock(name) or os.path.basename(name).startswith(TEMPORARY_PREFIX)
        return not (name == PACKAGES or is_temporary or self._is_our_link(name))

    def _replace_renamed_links(self, displaced: set[str]) -> None:
        """Put each real file in place of its renamed link. It then goes back like any saved file."""
        saved = [resolve(self._stand_in, name) for name in self._saved_names()] if displaced else []
        for link, _ in list(scan(saved, skip=lambda path: False)):
            original = target_of(link) or ""
            folder, name = os.path.split(original)
            if folder == self._real and name in displaced and os.path.lexists(original):
                os.unlink(link)
                shutil.move(original, link)

    def _replace_links_moved_into_folders(self, displaced: set[str]) -> None:
        """Do the same for a folder whose link is now within another stand-in, or within any of the real folders."""
        names = filter(self._has_moved_link, displaced)
        moved = {os.lstat(child(self._second_names, name)).st_ino: name for name in names}
        if not moved:
            return
        roots = [os.path.realpath(each) for other in stand_ins_of(self._overlay) for each in (other.folder, other.real)]
        for link, status in list(scan(roots, skip=lambda path: path == self._overlay)):
            if name := moved.get(status.st_ino):
                original = child(self._real, name)
                if target_of(link) == original and not is_within(link, os.path.realpath(original)):
                    os.unlink(link)
                    move_tree(original, link)

    def _was_overwritten(self, name: str) -> bool:
        """Say whether a file has taken the place of our link, and the link was not first moved elsewhere."""
        is_link_gone = self._link_count(name) == 1
        is_unchanged = self._linked.get(name) == identity_of(resolve(self._real, name))
        return is_link_gone and is_unchanged and os.path.isfile(resolve(self._stand_in, name))

    def _move(self, saved: str, target: str, *, replaces: bool) -> None:
        """Move a file, or merge a folder. Unless it `replaces` the target, the older of the two is set aside."""
        if os.path.isdir(saved) and not os.path.islink(saved) and os.path.isdir(target):
            os.chmod(saved, 0o700)
            for name in names_in(saved):
                self._move(child(saved, name), child(target, name), replaces=False)
            os.rmdir(saved)
            return
        if not replaces and os.path.lexists(target):
            if os.lstat(target).st_mtime_ns > os.lstat(saved).st_mtime_ns:
                target = name_for_keeping(self._overlay, target)
            else:
                self._set_aside(target)
        move_tree(saved, target)

    def _set_aside(self, path: str) -> None:
        if os.path.isfile(path) and not os.path.getsize(path):
            os.unlink(path)
        elif os.path.lexists(path):
            os.rename(path, name_for_keeping(self._overlay, path))


def _return_entries(stand_in: StandIn, table: str) -> None:
    """Repeat in a real table what `raco link` or `raco pkg` has done to the stand-in's."""
    real = stand_in.real
    file, as_written = resolve(stand_in.folder, table), resolve(stand_in.as_written, table)
    try:
        now, before = read_bytes(file), read_bytes(as_written)
    except FileNotFoundError:
        return
    if now == before:
        return
    target = resolve(real, table)

    def entries(data: bytes, path: str) -> dict[object, object]:
        return _entries(read(data, path), os.path.dirname(path), stand_in.folder, real)

    try:
        new, old = entries(now, file), entries(before, file)
        present = entries(read_bytes(target), target) if os.path.exists(target) else {}
    except SetupError as error:
        raise OSError(0, f"it is damaged ({error.diagnostic.message})", error.diagnostic.file) from None
    merged = {key: entry for key, entry in present.items() if key in new or key not in old}
    merged |= {key: entry for key, entry in new.items() if old.get(key) != entry}
    write_if_changed(target, encode_data(tuple(merged.values()) if table == LINKS else HashTable(merged.items())))
    write_if_changed(as_written, now)


def _entries(table: object, base: str, stand_in: str, real: str) -> dict[object, object]:
    """Read a table of links or packages, with each path rewritten to be valid in the real folder."""

    def absolute(spelled: object) -> str:
        path = decode_path(spelled, base) or base
        return real + path[len(stand_in) :] if is_within(path, stand_in) else path

    found: dict[object, object] = {}
    if isinstance(table, HashTable):
        for name, record in table.items():
            found[name] = record
            match record:
                case Prefab(fields=((Symbol(name="link" | "static-link" | "clone") as kind, path, *more), *others)):
                    found[name] = Prefab(record.key, ((kind, absolute(path), *more), *others))
    for entry in table if isinstance(table, tuple) else ():
        match entry:
            case (name, path, *versions):
                key = name if isinstance(name, str) else None, absolute(path), tuple(map(repr, versions))
                found[key] = name, os.fsencode(absolute(path)), *versions
    return found
