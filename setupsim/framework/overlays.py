"""Working out the overlay through which Racket finds a checkout. racket/overlay.py says what that is."""

import os
import tempfile
from functools import cache

from setupsim.engine.cache import fingerprint
from setupsim.notation.values import HashTable, Symbol
from setupsim.racket.overlay import CHECKOUT_NAME, USER_FOLDER_NAME, Overlay
from setupsim.values.paths import child, is_within, resolve
from setupsim.world.installation.info_caches import OVERLAYS
from setupsim.world.installation.model import Installation
from setupsim.world.installation.packages import package_record
from setupsim.world.installation.roots import Root
from setupsim.world.layout import installation_name
from setupsim.world.rktd import encode_data

_USERS_FOLDERS = "collects", "bin", "lib", "share", "man", "doc"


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
        CHECKOUT_NAME: os.fsencode(checkout.unlinked[0].directory),
        USER_FOLDER_NAME: os.fsencode(layout.addon_dir),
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
