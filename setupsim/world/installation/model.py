"""An installation: its layout, collections and packages, found as Racket finds them."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

from setupsim.values.diagnostics import Diagnostic, Place, SetupError
from setupsim.values.paths import child, is_within, resolve
from setupsim.values.platforms import Platform
from setupsim.world.disk.observations import FOLDER
from setupsim.world.disk.view import Disk
from setupsim.world.info.file import Info, load_info
from setupsim.world.info.primitives import Surroundings
from setupsim.world.installation.collections import Collection, Walker
from setupsim.world.installation.packages import Package, read_packages
from setupsim.world.installation.roots import Root, read_links
from setupsim.world.layout import Layout, Scope, read_layout
from setupsim.world.racket.probe import Racket
from setupsim.world.releases import Release


class Installation:
    def __init__(self, disk: Disk, layout: Layout, platform: Platform, racket: Racket | None, prefix: str | None):
        self.disk, self.layout, self.platform, self.prefix = disk, layout, platform, prefix
        self.racket = racket
        self.release = racket.release if racket else Release()
        self.main, self.user = layout.main, layout.user
        self.diagnostics: list[Diagnostic] = []
        # Collections that may exist though they were not found, by scope name. "" stands for any collection.
        self.unreachable: set[tuple[str, str]] = set()
        self._directories: dict[str, list[str]] = {}
        self._infos: dict[str, Info] = {}

    @classmethod
    def of(cls, disk: Disk, racket: Racket, platform: Platform | None = None) -> "Installation":
        places = racket.collects, racket.config, racket.addon
        layout = read_layout(disk, *places, racket.release, racket.platform.system, user_paths=racket.user_paths)
        return cls(disk, layout, platform or racket.platform, racket, None)

    def info(self, directory: str) -> Info:
        if directory not in self._infos:
            self._infos[directory] = load_info(self.disk, directory, Surroundings(self.platform, self.find_collection))
        return self._infos[directory]

    def scope(self, root: Root) -> Scope:
        return self.user if root.is_user else self.main

    @cached_property
    def roots(self) -> list[Root]:
        """In the order in which Racket searches them."""
        main_paths = self.layout.search("collects-search-dirs", self.main.collects)
        main_links = self.layout.search("links-search-files", self.main.links)
        paths = self.racket.collection_paths if self.racket and not self.prefix else [self.user.collects, *main_paths]
        roots = [
            Root(path, None, path not in main_paths, path in main_paths and self._is_lower(path, main_links))
            for path in paths
        ]
        for file in dict.fromkeys([self.user.links, *main_links]):
            roots += self._linked(file, is_user=file not in main_links)
        return list(dict.fromkeys(roots))

    def _is_lower(self, root: str, links_files: list[str]) -> bool:
        """Each layer has a links file, and a collection root belongs to the layer whose file is nearest."""
        if self.prefix:
            return not is_within(root, self.prefix)

        def distance(file: str) -> int:
            same_drive = os.path.splitdrive(file)[0] == os.path.splitdrive(root)[0]
            return os.path.relpath(file, root).count(os.sep) if same_drive else sys.maxsize

        return min([self.main.links, *links_files], key=distance) != self.main.links

    def _linked(self, file: str, *, is_user: bool) -> Iterator[Root]:
        scope = self.user if is_user else self.main
        try:
            links = read_links(self.disk, file, self.racket.version if self.racket else "")
        except SetupError as error:
            self.diagnostics.append(error.diagnostic)
            self.unreachable.add((scope.name, ""))
            return
        for name, directory in sorted(links, key=lambda link: link[0] is None):
            exists = self.disk.is_dir(directory)
            is_borrowed = bool(self.prefix and not is_within(directory, self.prefix))
            lower = is_borrowed if is_user else file != self.main.links
            if exists:
                yield Root(directory, name, is_user, lower, file)
            if not lower and not (exists and self._has_entries(directory)):  # as a mount point has none
                self.unreachable.add((scope.name, name or ""))
                link, state = f"the link for {name}" if name else "the link", "empty" if exists else "missing"
                message = f"{link} leads to {directory}, which is {state}"
                advice = "what it installed is kept until you remove the link, with raco pkg remove or raco link -r"
                self.diagnostics.append(Place(file).warning("missing-link", message, advice))

    def _has_entries(self, directory: str) -> bool:
        with suppress(OSError):  # which `collections` reports
            return bool(self.disk.entries(directory))
        return True

    @cached_property
    def collections(self) -> list[Collection]:
        found: dict[tuple[str, str], Collection] = {}
        for root in self.roots:
            keep_doc = root.directory == self.main.collects
            walker = Walker(self.disk, self.info, root, self.scope(root), keep_doc, self.diagnostics.append)
            try:
                for collection in walker.collections():
                    found.setdefault((collection.name, collection.directory), collection)
            except (OSError, SetupError) as error:
                self.unreachable.add((self.scope(root).name, root.name or ""))
                unreadable = Place(root.directory).error("unreadable", f"cannot be read: {error}")
                self.diagnostics.append(error.diagnostic if isinstance(error, SetupError) else unreadable)
        return sorted(found.values(), key=lambda collection: collection.name)

    @cached_property
    def by_directory(self) -> dict[str, Collection]:
        return {collection.directory: collection for collection in self.collections}

    @cached_property
    def _top_directories(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for root in self.roots:
            try:
                for name, directory in root.collections(self.disk):
                    found.setdefault(name, []).append(directory)
            except OSError:
                continue  # `collections` reports it
        return found

    def directories_of(self, name: str) -> list[str]:
        """Where a collection may be, in search order. Omitted directories count: their modules can be required."""
        if name not in self._directories:
            top, _, rest = name.partition("/")
            self._directories[name] = [resolve(directory, rest) for directory in self._top_directories.get(top, ())]
        return self._directories[name]

    def find_collection(self, name: str) -> str | None:
        return next(filter(self.disk.is_dir, self.directories_of(name)), None)

    def find_file(self, collection: str, name: str) -> str | None:
        """Racket's `collection-file-path`: the first place that has the file, or else where it would be."""
        places = self.directories_of(collection)
        if len(places) > 1:
            spellings = {name, name[:-4] + ".ss"} if name.endswith(".rkt") else {name}
            for directory in places:
                entries = self.disk.entries(directory)
                if any(entries.get(spelling, FOLDER) != FOLDER for spelling in spellings):
                    return child(directory, name)
            bytecode = "_".join(name.rsplit(".", 1)) + ".zo"
            places = sorted(
                places,
                key=lambda place: (
                    bytecode not in self.disk.entries(child(place, "compiled")),
                    not self.disk.is_dir(place),
                ),
            )
        return child(places[0], name) if places else None

    @cached_property
    def packages(self) -> dict[str, Package]:
        found: dict[str, Package] = {}
        for directory in dict.fromkeys([self.user.pkgs, *self.layout.search("pkgs-search-dirs", self.main.pkgs)]):
            try:
                for package in read_packages(self.disk, directory):
                    found.setdefault(package.name, package)
            except SetupError as error:
                self.diagnostics.append(error.diagnostic)
        return found

    @cached_property
    def _packages_by_directory(self) -> dict[str, Package | None]:
        return {package.directory: package for package in self.packages.values()}

    def package_of(self, directory: str) -> Package | None:
        known = self._packages_by_directory
        if directory not in known:
            parent = os.path.dirname(directory)
            known[directory] = self.package_of(parent) if parent != directory else None
        return known[directory]
