"""Having any Racket, and its children, find a checkout's packages without changing the installation.

A user's links come before the installation's, and no variable names more of them. So Racket gets another user folder,
with tables of its own, whose other parts are links to the real one's. To hide a copy in the installation scope, it
also gets another configuration. Both are made again for each Racket, in the cache.
"""

import os
import secrets
import shutil
import tempfile
from contextlib import suppress
from functools import cache
from typing import NamedTuple

from setupsim.engine.cache import fingerprint
from setupsim.notation.values import HashTable, Symbol
from setupsim.values.diagnostics import Place, SetupError
from setupsim.values.paths import TEMPORARY_PREFIX, child, is_within, resolve
from setupsim.world.installation.info_caches import OVERLAYS
from setupsim.world.installation.model import Installation
from setupsim.world.installation.packages import package_record
from setupsim.world.installation.roots import Root
from setupsim.world.layout import installation_name
from setupsim.world.rktd import encode_data

_CHECKOUT = "checkout"  # a file that names one of its packages, so that the overlay can go when that does
_USERS_FOLDERS = "collects", "bin", "lib", "share", "man", "doc"


class Overlay(NamedTuple):
    """The files and links of one such folder, by their paths within it, and the variables that lead Racket to it."""

    folder: str
    files: dict[str, bytes]
    links: dict[str, str]
    variables: dict[str, str]


def overlay_for(installation: Installation) -> Overlay | None:
    checkout, racket, layout, disk = installation.checkout, installation.racket, installation.layout, installation.disk
    if not (checkout.unlinked and racket):
        return None
    home = os.path.dirname(layout.user.links)
    name = installation_name(disk, layout.config_dir, racket.version)
    linked = [root for root in installation.roots if root.links_file]
    users = (each for each in installation.packages.values() if not installation.is_in_main_scope(each.directory))
    table = HashTable((package.name, package_record(package, linked=True)) for package in users)
    files = {
        _CHECKOUT: os.fsencode(checkout.unlinked[0].directory),
        f"addon/{name}/links.rktd": _links([root for root in linked if root.is_user]),
        f"addon/{name}/pkgs/pkgs.rktd": encode_data(table),
    }
    links = {f"addon/{name}/{part}": child(home, part) for part in _USERS_FOLDERS if disk.is_dir(child(home, part))}
    others = (each for each in disk.entries(layout.addon_dir) if not is_within(home, child(layout.addon_dir, each)))
    links |= {f"addon/{each}": child(layout.addon_dir, each) for each in others if each != name}
    variables = {"PLTADDONDIR": "addon"}
    identity = fingerprint((racket.collects, home, checkout.unlinked, list(links)))[:16]
    usual = disk.cache.directory
    folder = resolve(usual if usual and disk.is_writable(usual) else _private_folder(), OVERLAYS, identity)
    if not all(root.is_user for root in checkout.hidden):
        files["etc/links.rktd"] = _links([root for root in linked if not root.is_user])
        setting = Symbol("links-search-files"), (os.fsencode(resolve(folder, "etc/links.rktd")),)
        files["etc/config.rktd"] = encode_data(HashTable([*layout.config.items(), setting]))
        variables["PLTCONFIGDIR"] = "etc"
    return Overlay(folder, files, links, {variable: child(folder, part) for variable, part in variables.items()})


@cache
def _private_folder() -> str:
    """Make do without a cache folder. A program that `exec` has started may use this for as long as it likes."""
    return tempfile.mkdtemp(prefix="setupsim-")


def _links(roots: list[Root]) -> bytes:
    return encode_data(tuple((root.name or Symbol("root"), os.fsencode(root.directory)) for root in roots))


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
        with suppress(OSError), open(resolve(overlays, name, _CHECKOUT), "rb") as stream:
            if not os.path.isdir(stream.read()):
                shutil.rmtree(child(overlays, name))  # which does not follow links
