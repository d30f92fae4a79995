"""The directories of an installation, as its configuration gives them."""

import os
from typing import NamedTuple

from setupsim.core.notation.values import HashTable, Symbol
from setupsim.core.paths import reroot, resolve
from setupsim.fs.disk import Disk
from setupsim.model.releases import Feature, Release
from setupsim.model.rktd import decode_path, read_table
from setupsim.model.scopes import Executables, Scope

OTHER_VERSION = "other-version"
INDEX_NAME = "docindex.sqlite"  # in each doc directory


class Layout(NamedTuple):
    """Where an installation keeps things, by its configuration."""

    main: Scope
    user: Scope
    config: HashTable
    config_dir: str
    addon_dir: str
    info_domain_root: str | None

    def info_cache(self, path: str) -> str:
        """Say where Racket keeps the info-domain cache whose usual place is `path`."""
        return reroot(path, self.info_domain_root) if self.info_domain_root else path

    @property
    def absolute(self) -> bool:
        return self.config.get(Symbol("absolute-installation?"), False) is not False

    @property
    def include(self) -> str:
        """Name the directory of Racket's C headers."""
        collects = self.main.collects
        return decode_path(self.config.get(Symbol("include-dir")), collects) or resolve(collects, os.pardir, "include")

    def search(self, key: str, *default: str) -> list[str]:
        """Read a search list of the configuration. Without `default`, that is just what it adds: the layers below."""
        value = self.config.get(Symbol(key)) or self.config.get(Symbol(key.removeprefix("gui-")))
        found: list[str] = []
        for element in value if isinstance(value, tuple) else (False,):
            path = decode_path(element, self.main.collects)
            found += [path] if path else default
        return list(dict.fromkeys(found))

    def below(self, role: str) -> list[str]:
        """List the `role` directories of lower layers."""
        own = self.main.destinations[role]
        return [path for path in self.search(f"{role}-search-dirs") if path != own]


def installation_name(disk: Disk, config_dir: str, version: str) -> str:
    name = read_table(disk, resolve(config_dir, "config.rktd")).get(Symbol("installation-name"))
    return name if isinstance(name, str) else version


def read_layout(
    disk: Disk, collects: str, config_dir: str, addon_dir: str, release: Release, system: str, *, user_paths: bool
) -> Layout:
    config = read_table(disk, resolve(config_dir, "config.rktd"))
    addon_config_dir = resolve(addon_dir, "etc")
    addon_config = read_table(disk, resolve(addon_config_dir, "config.rktd"))
    console_folder, gui_folder = bin_folders(system)

    def setting(key: str, default: str) -> str:
        return decode_path(config.get(Symbol(key)), collects) or default

    def tether(table: HashTable, kind: str, base: str) -> Executables:
        keys = (Symbol(f"{kind}-tethered-{role}-dir") for role in ("console-bin", "gui-bin", "apps"))
        return Executables(*(decode_path(table.get(key), base) for key in keys))

    root = os.path.dirname(collects)
    share = setting("share-dir", resolve(root, "share"))
    main = Scope(
        name="main",
        collects=collects,
        bin=setting("bin-dir", resolve(root, console_folder)),
        gui_bin=setting("gui-bin-dir", setting("bin-dir", resolve(root, gui_folder))),
        lib=setting("lib-dir", resolve(root, "lib")),
        share=share,
        man=setting("man-dir", resolve(root, "man")),
        doc=setting("doc-dir", resolve(root, "doc")),
        apps=setting("apps-dir", resolve(share, "applications")),
        pkgs=setting("pkgs-dir", resolve(share, "pkgs")),
        links=setting("links-file", resolve(share, "links.rktd")),
        tethered=tether(config, "config", collects),
    )
    home = resolve(addon_dir, installation_name(disk, config_dir, release.version))
    if user_paths and not disk.is_dir(home) and disk.is_dir(resolve(addon_dir, OTHER_VERSION)):
        home = resolve(addon_dir, OTHER_VERSION)
    folders = "collects", console_folder, gui_folder, "lib", "share", "man", "doc", "share/applications", "pkgs"
    collects, bin_, gui_bin, lib, share, man, doc, apps, pkgs = (resolve(home, folder) for folder in folders)
    links = resolve(home, "links.rktd")
    tethered = tether(addon_config, "addon", addon_config_dir)
    user = Scope("user", collects, bin_, gui_bin, lib, share, man, doc, apps, pkgs, links, tethered)
    info_domain_root = setting("info-domain-root", "") if release.has(Feature.INFO_DOMAIN_ROOT) else None
    return Layout(main, user, config, config_dir, addon_dir, info_domain_root or None)


def bin_folders(system: str) -> tuple[str, str]:
    """Say where console and graphical programs go within a scope."""
    return "." if system == "windows" else "bin", "bin" if system == "unix" else "."
