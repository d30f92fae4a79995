"""Having any Racket, and its children, find a checkout's packages without changing the installation.

A user's links come before the installation's, and no variable names more of them. So Racket gets another user folder,
with tables of its own, whose other parts are links to the real one's. To hide a copy in the installation scope, it
also gets another configuration. Both are made again for each Racket, in the cache.
"""

import os
import secrets
import shutil
from contextlib import suppress
from typing import NamedTuple

from setupsim.values.diagnostics import Place, SetupError
from setupsim.values.paths import TEMPORARY_PREFIX, child, resolve

CHECKOUT_NAME = "checkout"  # a file that names one of its packages, so that the overlay can go when that does
USER_FOLDER_NAME = "user-folder"  # a file that names the real folder for which `addon` stands


class Overlay(NamedTuple):
    """The files and links of one such folder, by their paths within it, and the variables that lead Racket to it."""

    folder: str
    files: dict[str, bytes]
    links: dict[str, str]
    variables: dict[str, str]


def environment_with(overlay: Overlay) -> dict[str, str]:
    """Put an overlay in place, and return this process's environment with the variables that lead to it."""
    try:
        _hand_over_new_files(overlay.folder)
        if not os.path.isdir(overlay.folder):
            _drop_those_of_deleted_checkouts(os.path.dirname(overlay.folder))
        for name, data in overlay.files.items():
            _write(resolve(overlay.folder, name), data)
    except OSError as error:
        message = f"Racket cannot be shown this checkout, since this cannot be written: {error.strerror}"
        raise SetupError(Place(error.filename).error("not-writable", message)) from None
    for name, target in overlay.links.items():
        with suppress(OSError):  # it is there; or Windows allows no links, and the user's files are then not found
            os.symlink(target, resolve(overlay.folder, name), target_is_directory=os.path.isdir(target))
    return os.environ | overlay.variables


def _write(path: str, data: bytes) -> None:
    with suppress(OSError), open(path, "rb") as stream:
        if stream.read() == data:
            return
    os.makedirs(os.path.dirname(path), exist_ok=True)
    with open(child(os.path.dirname(path), TEMPORARY_PREFIX + secrets.token_hex(6)), "xb") as new:
        new.write(data)
    os.replace(new.name, path)


def _hand_over_new_files(folder: str) -> None:
    """Move what a program has added to the stand-in into the real user folder, since the cache may be deleted."""
    stand_in = child(folder, "addon")
    with suppress(FileNotFoundError), open(child(folder, USER_FOLDER_NAME), "rb") as stream:
        real = os.fsdecode(stream.read())
        for entry in list(os.scandir(stand_in)):
            is_own = entry.is_symlink() or os.path.exists(child(entry.path, "links.rktd"))
            if not is_own and _is_newer(entry.path, child(real, entry.name)):
                os.makedirs(real, exist_ok=True)
                shutil.move(entry.path, child(real, entry.name))
                with suppress(OSError):  # as on Windows
                    os.symlink(child(real, entry.name), entry.path)


def _is_newer(path: str, real: str) -> bool:
    """A program that saves a file by renaming another over it has replaced only the link."""
    are_files = os.path.isfile(path) and os.path.isfile(real)
    return os.path.getmtime(path) > os.path.getmtime(real) if are_files else not os.path.lexists(real)


def _drop_those_of_deleted_checkouts(overlays: str) -> None:
    for name in os.listdir(overlays) if os.path.isdir(overlays) else ():
        with suppress(OSError), open(resolve(overlays, name, CHECKOUT_NAME), "rb") as stream:
            if not os.path.isdir(stream.read()):
                _hand_over_new_files(child(overlays, name))
                shutil.rmtree(child(overlays, name))  # which does not follow links
