"""Working out the overlay through which Racket finds a checkout. racket/overlay.py says what that is."""

import os
from collections.abc import Iterable

from setupsim.notation.values import HashTable, Symbol
from setupsim.racket.overlay import CHECKOUT_NAME, Overlay
from setupsim.values.paths import child
from setupsim.world.installation.model import Installation
from setupsim.world.installation.packages import Package, package_record
from setupsim.world.installation.roots import Root, root_of
from setupsim.world.rktd import encode_data


def overlay_for(installation: Installation) -> Overlay | None:
    checkout, layout, disk = installation.checkout, installation.layout, installation.disk
    if not (checkout.unlinked and installation.racket):
        return None
    folder = checkout.overlay
    own = [root_of(package, layout.user.links) for package in checkout.unlinked]
    others = [root for root in installation.roots if root.links_file and root not in own]
    users = [root for root in others if root.is_user]
    links_files = [child(folder, "links.rktd")]
    if all(root.is_user for root in checkout.hidden):
        links_files += layout.search("links-search-files", layout.main.links)
    else:
        own += (root for root in others if not root.is_user)
    tables = child(folder, "pkgs"), *layout.search("pkgs-search-dirs", layout.main.pkgs)
    settings: dict[str, object] = {
        "links-search-files": tuple(map(os.fsencode, links_files)),
        "pkgs-search-dirs": tuple(map(os.fsencode, tables)),
    }
    files = {
        CHECKOUT_NAME: os.fsencode(checkout.unlinked[0].directory),
        "links.rktd": _links(own),
        "pkgs/pkgs.rktd": _table(checkout.unlinked),
    }
    links: dict[str, str] = {}
    # A user's links come before any layer's. To hide one, the user's folder for this Racket needs a stand-in too.
    if any(root.is_user for root in checkout.hidden):
        home = os.path.dirname(layout.user.links)
        packages = installation.packages.values()
        files["user/links.rktd"] = _links([*(root for root in own if root.is_user), *users])  # or setup would tidy
        files["user/pkgs/pkgs.rktd"] = _table(p for p in packages if not installation.is_in_main_scope(p.directory))
        links = {f"user/{name}": child(home, name) for name in disk.entries(home) if name not in ("links.rktd", "pkgs")}
        settings["installation-name"] = _path_from(installation, layout.addon_dir, child(folder, "user"))
    changed = ((Symbol(name), value) for name, value in settings.items())
    files["config.rktd"] = encode_data(HashTable([*layout.config.items(), *changed]))
    variables = {"PLTCONFIGDIR": folder}
    if checkout.bytecode_root:
        variables["PLTCOMPILEDROOTS"] = checkout.bytecode_root + os.pathsep + os.environ.get("PLTCOMPILEDROOTS", "")
    return Overlay(folder, files, links, variables)


def _path_from(installation: Installation, start: str, path: str) -> str:
    """Give a relative path that goes by the root, so that it holds whether or not links in `start` are followed."""
    depth = max(start.count(os.sep), installation.disk.real(start).count(os.sep))
    return os.sep.join([os.pardir] * depth) + os.path.splitdrive(path)[1]


def _links(roots: list[Root]) -> bytes:
    return encode_data(tuple((root.name or Symbol("root"), os.fsencode(root.directory)) for root in roots))


def _table(packages: Iterable[Package]) -> bytes:
    return encode_data(HashTable((package.name, package_record(package, linked=True)) for package in packages))
