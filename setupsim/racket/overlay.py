"""Having any Racket, and its children, find a checkout's packages without changing the installation.

No variable names more links. So Racket gets another configuration, in which the checkout is a layer in front of the
installation. It is made again for each Racket, in the cache. Programs keep their own files where they always do.
"""

import os
import secrets
import shutil
from contextlib import suppress
from typing import NamedTuple

from setupsim.engine.observations import RawSignature, signature
from setupsim.values.diagnostics import Place, SetupError
from setupsim.values.paths import TEMPORARY_PREFIX, child, resolve

CHECKOUT_NAME = "checkout"  # a file that names one of its packages, so that the overlay can go when that does


class Overlay(NamedTuple):
    """The files and links of one such configuration folder, by their paths within it."""

    folder: str
    files: dict[str, bytes]
    links: dict[str, str]
    variables: dict[str, str]  # that lead Racket to it

    def signatures(self) -> list[RawSignature | None]:
        return [signature(resolve(self.folder, name)) for name in self.files]


def environment_with(overlay: Overlay) -> dict[str, str]:
    """Put an overlay in place, and return this process's environment with the variables that lead to it."""
    try:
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


def _drop_those_of_deleted_checkouts(overlays: str) -> None:
    for name in os.listdir(overlays) if os.path.isdir(overlays) else ():
        with suppress(OSError), open(resolve(overlays, name, CHECKOUT_NAME), "rb") as stream:
            if not os.path.isdir(stream.read()):
                shutil.rmtree(child(overlays, name))  # which does not follow links
