"""An overlay's stand-in for the user's folder for one Racket, such as `~/.local/share/racket/8.7`.

A user's links come before those of any layer, so only another such folder can hide one. The stand-in has its own tables
of links and packages, and a symbolic link to everything else. What a program saves in it is moved to the real folder.
"""

import json
import os
import secrets
import shutil
from contextlib import suppress
from itertools import count

from setupsim.core.diagnostics import SetupError
from setupsim.core.notation.reader import read
from setupsim.core.notation.values import HashTable, Prefab, Symbol
from setupsim.core.paths import TEMPORARY_PREFIX, child, is_lock, is_within, resolve
from setupsim.fs.observations import signature
from setupsim.model.rktd import decode_path, encode_data

STAND_IN = "user"
AS_WRITTEN = "user-as-written"  # copies of the stand-in's tables, which show what a program has changed
REAL_FOLDER = "user-folder"  # a file that names the real folder
LINKS = "links.rktd"
PACKAGES = "pkgs/pkgs.rktd"
_LINKED = "user-linked.json"  # the signature that each real file had when it was linked


def link_real_files(overlay: str) -> None:
    real = _real_folder(overlay)
    if not real:
        return
    linked = {}
    for name in _names(real):
        if name not in (LINKS, "pkgs") and not is_lock(name):
            linked[name] = signature(child(real, name))
            _link(child(real, name), resolve(overlay, STAND_IN, name))
    write_if_changed(child(overlay, _LINKED), json.dumps(linked).encode())


def return_saved_files(overlay: str) -> None:
    """Move what programs have saved in the stand-in to where plain Racket would have put it."""
    real = _real_folder(overlay)
    if not real:
        return
    stand_in = child(overlay, STAND_IN)
    linked = {}
    with suppress(OSError, ValueError):
        linked = json.loads(_content(child(overlay, _LINKED)))
    for folder, target in (stand_in, real), (child(stand_in, "pkgs"), child(real, "pkgs")):
        for name in _names(folder):
            saved, original = child(folder, name), child(target, name)
            is_table = os.path.relpath(saved, stand_in).replace(os.sep, "/") in (LINKS, "pkgs", PACKAGES)
            is_our_link = os.path.islink(saved) and os.readlink(saved) == original
            if is_table or is_our_link or is_lock(name) or name.startswith(TEMPORARY_PREFIX):
                continue
            # A file that has taken the place of our link would have taken the place of the original.
            replaces = os.path.isfile(saved) and linked.get(name) == list(signature(original) or ())
            _move(saved, original, replaces=replaces)
            _link(original, saved)  # for a program that is still running
    for table in LINKS, PACKAGES:
        _return_entries(overlay, real, table)


def write_if_changed(path: str, data: bytes, *, is_program: bool = False) -> None:
    with suppress(OSError):
        if _content(path) == data:
            return
    os.makedirs(os.path.dirname(path), exist_ok=True)
    with open(child(os.path.dirname(path), TEMPORARY_PREFIX + secrets.token_hex(6)), "xb") as new:
        new.write(data)
    if is_program:
        os.chmod(new.name, 0o755)
    os.replace(new.name, path)


def _move(saved: str, target: str, *, replaces: bool) -> None:
    """Move a file, or merge a folder. Unless `replaces` is set, an existing file is renamed first."""
    if os.path.isdir(saved) and not os.path.islink(saved) and os.path.isdir(target):
        for name in _names(saved):
            _move(child(saved, name), child(target, name), replaces=False)
        os.rmdir(saved)
        return
    if os.path.lexists(target) and not replaces:
        names = (f"{target}.kept-{number}" for number in count(1))
        os.rename(target, next(name for name in names if not os.path.lexists(name)))
    os.makedirs(os.path.dirname(target), exist_ok=True)
    shutil.move(saved, target)


def _return_entries(overlay: str, real: str, table: str) -> None:
    """Repeat in a real table what `raco link` or `raco pkg` has done to the stand-in's."""
    file, as_written = resolve(overlay, STAND_IN, table), resolve(overlay, AS_WRITTEN, table)
    try:
        now, before = _content(file), _content(as_written)
    except FileNotFoundError:
        return
    if now == before:
        return
    target = resolve(real, table)

    def entries(data: bytes, path: str) -> dict[object, object]:
        return _entries(read(data, path), os.path.dirname(path), child(overlay, STAND_IN), real)

    try:
        new, old = entries(now, file), entries(before, file)
        present = entries(_content(target), target) if os.path.exists(target) else {}
    except SetupError as error:
        raise OSError(0, f"it is damaged ({error.diagnostic.message})", error.diagnostic.file) from None
    merged = {key: entry for key, entry in present.items() if key in new or key not in old}
    merged |= {key: entry for key, entry in new.items() if old.get(key) != entry}
    write_if_changed(target, encode_data(HashTable(merged.items()) if table == PACKAGES else tuple(merged.values())))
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


def _real_folder(overlay: str) -> str | None:
    try:
        return os.fsdecode(_content(child(overlay, REAL_FOLDER)))
    except FileNotFoundError:
        return None


def _link(target: str, path: str) -> None:
    with suppress(OSError):  # it is there; or Windows allows no links, and the user's files are then not found
        os.symlink(target, path, target_is_directory=os.path.isdir(target))


def _names(folder: str) -> list[str]:
    return sorted(os.listdir(folder)) if os.path.isdir(folder) else []


def _content(path: str) -> bytes:
    with open(path, "rb") as stream:
        return stream.read()
