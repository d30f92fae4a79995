"""An installation: its layout, collections and packages, found as Racket finds them."""

import os
from collections.abc import Callable, Iterable
from functools import cached_property, partial
from typing import NamedTuple, Self

from setupsim.core.boundary import Boundary
from setupsim.core.diagnostics import Diagnostic, Place, SetupError
from setupsim.core.graphs import reachable
from setupsim.core.options import Options
from setupsim.core.paths import child, is_within_any, resolve, upwards
from setupsim.core.platforms import Platform
from setupsim.fs.cache import Cache
from setupsim.fs.cached_results import Version, Versioned
from setupsim.fs.disk import Disk
from setupsim.fs.memo import Memo, memoised
from setupsim.fs.observations import FOLDER
from setupsim.model.collections import Collection, Walker
from setupsim.model.environment import OVERLAY_BYTECODE
from setupsim.model.info.file import Info, load_info
from setupsim.model.info.metadata import all_dependencies
from setupsim.model.info.primitives import InfoEnvironment
from setupsim.model.layout import Layout, read_layout
from setupsim.model.packages import Package, read_packages
from setupsim.model.probe import Racket, probe
from setupsim.model.releases import Release
from setupsim.model.roots import Root, root_of
from setupsim.model.scopes import Scope
from setupsim.model.search_path import Searcher, SearchPath, tops_of


class _Walked(NamedTuple):
    collections: list[Collection]
    diagnostics: list[Diagnostic]
    is_whole: bool


class _AllWalked(NamedTuple):
    by_root: dict[Root, Versioned[_Walked]]
    collections: list[Collection]
    by_directory: dict[str, Collection]
    diagnostics: list[Diagnostic]
    version: Version


Packages = tuple[dict[str, Package], list[Diagnostic]]  # by name, and what is wrong with their tables


class Checkout(NamedTuple):
    """What `make`, `test` and `exec` see besides the installation. See targets/checkout/."""

    packages: tuple[Package, ...] = ()
    unlinked: tuple[Package, ...] = ()  # those of them that plain Racket would not find here
    hidden: frozenset[Root] = frozenset()  # other copies of those
    replaced: frozenset[str] = frozenset()  # the names of the user's packages among those copies
    missing: Diagnostic | None = None  # the error to give if a module turns out to need a dependency that is missing
    overlay: str = ""  # the folder for the tables through which Racket finds it
    dependents: tuple[str, ...] = ()  # the other installed packages that declare or mention the hidden copies
    installed: Boundary = Boundary({})  # true in the folders where plain Racket finds modules
    link_targets: tuple[str, ...] = ()  # the real folders that plain Racket also reaches, by links within those
    tops: tuple[str, ...] = ()  # the clones or folders that hold the packages

    @property
    def bytecode_root(self) -> str | None:
        """Name the compiled-file root for installed modules that depend on the checkout. Their own bytecode stays."""
        return child(self.overlay, OVERLAY_BYTECODE) if self.overlay else None

    def has(self, path: str) -> bool:
        """Say whether a file is in a package that plain Racket would not find."""
        return self.installed.ruling(path) is False

    def is_shared(self, disk: Disk, path: str) -> bool:
        """Say whether plain Racket may run a file, or those of a folder, and so must not get the checkout's code.

        While a copy is hidden, that is any file outside the checkout's packages: even a script can import that copy.
        """
        ruling = self.installed.ruling(path)
        if ruling or (ruling is None and self.hidden):
            return True
        if not self.link_targets:
            return False
        folder = path if disk.is_dir(path) else os.path.dirname(path)  # bytecode goes beside a link to a file
        return is_within_any(disk.real(folder), self.link_targets)


class InstallationData(NamedTuple):
    """What a plan has found of an installation, and a run need not find again."""

    layout: Layout
    platform: Platform
    racket: Racket | None
    prefix: str | None
    layout_version: Version  # identifies the layout, the platform and the Racket
    search_path: Versioned[SearchPath]
    packages: Versioned[Packages]
    checkout: Checkout = Checkout()


class Installation:
    """An installation's collections and packages. They are cached root by root, and `version` identifies them all."""

    def __init__(self, disk: Disk, installation_data: InstallationData) -> None:
        self.disk = disk
        self.memo: Memo = disk.memo
        self.memo_namespace = installation_data.prefix
        self.installation_data = installation_data
        self.layout = installation_data.layout
        self.platform = installation_data.platform
        self.racket = installation_data.racket
        self.prefix = installation_data.prefix
        self.layout_version = installation_data.layout_version
        self.search_path = installation_data.search_path
        self.known_packages = installation_data.packages
        self.checkout = installation_data.checkout
        self.release = self.racket.release if self.racket else Release()
        self.main = self.layout.main
        self.user = self.layout.user
        self.roots = self.search_path.value.roots
        self.info = disk.memo.recorded(self._info)
        self._directories: dict[str, list[str]] = {}
        self._expected_changes = self.prefix and disk.ahead.digest

    @classmethod
    def find(cls, disk: Disk, layout: Layout, platform: Platform, racket: Racket | None, prefix: str | None) -> Self:
        version = disk.cached.version_of(("layout", prefix), (layout, platform, racket))
        inputs = version, prefix and disk.ahead.digest
        search_path = disk.memo.get_or_compute(
            ("roots", prefix), inputs, Searcher(disk, layout, racket, prefix).search_path
        )
        packages = disk.memo.get_or_compute(("packages", prefix), inputs, partial(_all_packages, disk, layout))
        return cls(disk, InstallationData(layout, platform, racket, prefix, version, search_path, packages))

    @classmethod
    def of(cls, disk: Disk, racket: Racket, platform: Platform | None = None) -> Self:
        places = racket.collects, racket.config, racket.addon
        layout = read_layout(disk, *places, racket.release, racket.platform.system, user_paths=racket.user_paths)
        return cls.find(disk, layout, platform or racket.platform, racket, None)

    def with_checkout(self, checkout: Checkout) -> "Installation":
        """See the installation as if the checkout's packages were linked, in place of their other copies."""
        if not checkout.unlinked:
            return Installation(self.disk, self.installation_data._replace(checkout=checkout))
        search_path = self.search_path.value
        own = [root_of(package, self.user.links) for package in checkout.unlinked]
        others = [root for root in self.roots if root not in checkout.hidden]
        roots = [*(root for root in others if not root.links_file), *own, *(root for root in others if root.links_file)]
        hidden = {root.directory for root in checkout.hidden}
        packages = {package.name: package for package in checkout.unlinked}
        packages |= {
            name: each for name, each in self.packages.items() if name not in packages and each.directory not in hidden
        }
        get_or_compute = self.disk.memo.get_or_compute
        inputs = self.search_path.version, self.known_packages.version, checkout
        installation_data = self.installation_data._replace(
            search_path=get_or_compute(
                "checkout's roots", inputs, lambda: search_path._replace(roots=roots, tops=tops_of(self.disk, roots))
            ),
            packages=get_or_compute("checkout's packages", inputs, lambda: (packages, self.known_packages.value[1])),
            checkout=checkout,
        )
        return Installation(self.disk, installation_data)

    @property
    @memoised(version="search_version", is_saved=False)
    def checkout_collections(self) -> list[Collection]:
        """List the collections with info files that installing the checkout would make known to Racket's tools."""
        roots = [root_of(package, self.user.links) for package in self.checkout.unlinked]
        return [each for root in roots for each in self._walk(root).collections if each.in_info_domain]

    def _info(self, directory: str) -> Info:
        def find_collection(name: str) -> str | None:
            self.disk.memo.depend_on(self.search_path.version)
            return self.find_collection(name)

        return load_info(self.disk, directory, InfoEnvironment(self.platform, find_collection))

    def scope(self, root: Root) -> Scope:
        return self.user if root.is_user else self.main

    @cached_property
    def _main_directories(self) -> Boundary:
        homes = self.layout.search("pkgs-search-dirs", self.main.pkgs)
        rules = dict.fromkeys(homes, True) | {root.directory: not root.is_user for root in self.roots}
        return Boundary.of(rules, str)

    def is_in_main_scope(self, path: str) -> bool:
        return bool(self._main_directories.ruling(path))

    @cached_property
    def version(self) -> object:
        return self.search_version, self._walked.version, self.known_packages.version

    @property
    def search_version(self) -> object:
        """Identify everything that decides where a module is looked for."""
        return self.layout_version, self._expected_changes, self.search_path.version, self.checkout.bytecode_root

    @property
    def packages_version(self) -> object:
        """Identify the search path and the installed packages, without walking their collections."""
        return self.search_version, self.known_packages.version

    def root_version(self, root: Root) -> bytes:
        version: Version = self._walked.by_root[root].version
        return version.stamp

    @property
    def diagnostics(self) -> list[Diagnostic]:
        _, problems = self.known_packages.value
        return [*self.search_path.value.diagnostics, *self._walked.diagnostics, *problems]

    @property
    def unreachable(self) -> set[tuple[str, str]]:
        unread = (root for root, known in self._walked.by_root.items() if not known.value.is_whole)
        return self.search_path.value.unreachable | {(self.scope(root).name, root.name or "") for root in unread}

    @cached_property
    @memoised(version="search_version", is_saved=False)
    def _walked(self) -> _AllWalked:
        # The layer below a sandbox looks the same whatever is about to be staged.
        walks = {
            root: self.disk.memo.get_or_compute(
                (self.prefix, *root),
                (self.layout_version.stamp, root.lower or self._expected_changes),
                partial(self._walk, root),
            )
            for root in self.roots
        }
        found: dict[tuple[str, str], Collection] = {}
        for known in walks.values():
            for collection in known.value.collections:
                found.setdefault(collection.key, collection)
        collections = sorted(found.values(), key=lambda collection: collection.name)
        stamps = [known.version.stamp for known in walks.values()]
        return _AllWalked(
            walks,
            collections,
            {collection.directory: collection for collection in collections},
            [diagnostic for known in walks.values() for diagnostic in known.value.diagnostics],
            self.disk.cached.version_of(("collections", self.prefix), stamps),
        )

    def _walk(self, root: Root) -> _Walked:
        found = _Walked([], [], is_whole=True)
        keep_doc = root.directory == self.main.collects
        walker = Walker(self.disk, self.info, root, self.scope(root), keep_doc, found.diagnostics.append)
        try:
            found.collections.extend(walker.collections())
        except (OSError, SetupError) as error:
            unreadable = Place(root.directory).error("unreadable", f"cannot be read: {error}")
            found.diagnostics.append(error.diagnostic if isinstance(error, SetupError) else unreadable)
            return found._replace(is_whole=False)
        return found

    @property
    def collections(self) -> list[Collection]:
        return self._walked.collections

    @property
    def by_directory(self) -> dict[str, Collection]:
        return self._walked.by_directory

    def directories_of(self, name: str) -> list[str]:
        """List where a collection may be, in search order. Omitted directories count, since they can be required."""
        if name not in self._directories:
            top, _, rest = name.partition("/")
            self._directories[name] = [
                resolve(directory, rest) for directory in self.search_path.value.tops.get(top, ())
            ]
        return self._directories[name]

    def found_by_search(self, paths: Iterable[str]) -> list[str]:
        """Select the paths that a search of their collection finds first, and that may have been found that way."""
        self.disk.memo.depend_on(self.search_path.version)
        rivals = {top: tops for tops in self.search_path.value.tops.values() for top in tops}

        def is_first(path: str, top: str) -> bool:
            return next(filter(self.disk.exists, (other + path[len(top) :] for other in rivals[top])), path) == path

        return sorted(path for path in paths if any(is_first(path, top) for top in upwards(path) if top in rivals))

    def find_collection(self, name: str) -> str | None:
        return next(filter(self.disk.is_dir, self.directories_of(name)), None)

    def find_file(self, collection: str, name: str, has_bytecode: Callable[[str], object] | None = None) -> str | None:
        """Find the first place with a file or its bytecode, or else where it would be, as Racket does."""
        places = self.directories_of(collection)
        if len(places) > 1:
            spellings = {name, name[:-4] + ".ss"} if name.endswith(".rkt") else {name}
            for directory in places:
                entries = self.disk.entries(directory)
                if any(entries.get(spelling, FOLDER) != FOLDER for spelling in spellings):
                    return child(directory, name)
                if entries and has_bytecode and any(has_bytecode(child(directory, s)) for s in spellings):
                    return child(directory, name)
            places = sorted(places, key=lambda place: not self.disk.is_dir(place))
        return child(places[0], name) if places else None

    @property
    def packages(self) -> dict[str, Package]:
        packages, _ = self.known_packages.value
        return packages

    def dependents(self, names: Iterable[str]) -> list[str]:
        """List the other packages that depend on some, directly or not."""
        needs = {
            name: {dependency.name for dependency in all_dependencies(self.info(package.directory))}
            for name, package in self.packages.items()
        }
        given = dict.fromkeys(names)
        return list(reachable(given, lambda name: (other for other in needs if name in needs[other])))[len(given) :]

    @cached_property
    def _packages_by_directory(self) -> dict[str, Package | None]:
        return {package.directory: package for package in self.packages.values()}

    def package_of(self, directory: str) -> Package | None:
        known = self._packages_by_directory
        if directory not in known:
            parent = os.path.dirname(directory)
            known[directory] = self.package_of(parent) if parent != directory else None
        return known[directory]

    def home_of(self, file: str) -> str:
        """Name the directory of a file's package, or else its own."""
        package = self.package_of(os.path.dirname(file))
        return package.directory if package else os.path.dirname(file)


def installation_of(options: Options) -> Installation:
    """See the installation of a request's Racket, as the disk now is."""
    assert options.racket
    disk = Disk(Cache.of(options))
    return Installation.of(disk, probe(disk, options.racket))


def _all_packages(disk: Disk, layout: Layout) -> Packages:
    found: dict[str, Package] = {}
    problems = []
    for directory in dict.fromkeys([layout.user.pkgs, *layout.search("pkgs-search-dirs", layout.main.pkgs)]):
        try:
            for package in read_packages(disk, directory):
                found.setdefault(package.name, package)
        except SetupError as error:
            problems.append(error.diagnostic)
    return found, problems
