"""The one policy for what is left out of a trace.

No path is ignored for a name that it has above its package. Tests ignore the least, since running one again is cheap.
"""

import os
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import NamedTuple

from setupsim.core.paths import (
    MODULE_SUFFIXES,
    child,
    is_device_or_kernel,
    is_lock,
    is_within,
    is_within_any,
    reroot,
    upwards,
)
from setupsim.fs.disk import Disk
from setupsim.fs.revisions import revision_trace
from setupsim.fs.traces import (
    ABSENT,
    ALL_NAMES,
    NAMES,
    TREE,
    UNKNOWN,
    VERSION_CONTROL,
    Trace,
    holds_only_bytecode,
    is_bytecode_name,
    is_content,
    state_like,
    without_attribute,
    without_attributes,
)
from setupsim.model.info_caches import OVERLAYS, own_tables
from setupsim.model.installation import Installation
from setupsim.racket.overlay.layout import ADDON, BYTECODE_CONFIG, CONFIG

_STATELESS_DEVICES = "/dev/null", "/dev/zero", "/dev/random", "/dev/urandom"
_SYSTEM_DIRECTORIES = "/dev", "/etc", "/proc", "/sys"
_PREFERENCES = "racket-prefs.rktd", "plt-prefs.ss"
_SOUGHT_BY_THE_LOADER = ".zo", ".so", ".dylib", ".dll", ".sxref"


class _Lookups(NamedTuple):
    """Where Racket looks to find things."""

    tables: set[str]
    above_tables: set[str]
    roots: set[str]  # folders of collections
    linked: set[str]  # those, and the linked collections


class IgnorePolicy:
    """Each `for_…` method takes all that some work touched, and gives what it depends on."""

    def __init__(self, installation: Installation) -> None:
        self._installation = installation
        self._disk = installation.disk

    def on_disk(self, disk: Disk) -> "IgnorePolicy":
        """Give the same policy for a later state of the disk."""
        policy = IgnorePolicy(Installation(disk, self._installation.installation_data))
        policy._lookups = self._lookups
        return policy

    @cached_property
    def _lookups(self) -> _Lookups:
        installation = self._installation
        tables = own_tables(installation) | {child(installation.main.lib, "system.rktd")}
        return _Lookups(
            tables=tables,
            above_tables={folder for table in tables for folder in upwards(os.path.dirname(table))},
            roots={root.directory for root in installation.roots if not root.name},
            linked={root.directory for root in installation.roots},
        )

    def is_ignored_by_tests(self, path: str) -> bool:
        """Racket's tables are left out, since a test's result depends on all collections and packages anyway."""
        return path in _STATELESS_DEVICES or self._is_table(self._behind_stand_in(path))

    def for_test(self, trace: Trace) -> Trace:
        """An overlay's stand-in shows a new or deleted file only once Racket is started again."""
        found = Trace()
        for path, state in trace.items():
            if state == ABSENT:
                found[self._behind_stand_in(path)] = state
            else:
                is_own_listing = state.startswith(ALL_NAMES) and self._is_in_overlay(os.path.realpath(path))
                found[path] = UNKNOWN if is_own_listing else state
        return found

    def _behind_stand_in(self, path: str) -> str:
        if not self._is_in_overlay(path):
            return path
        layout, overlay = self._installation.layout, self._installation.checkout.overlay
        for name, real in (ADDON, layout.addon_dir), (CONFIG, layout.config_dir), (BYTECODE_CONFIG, layout.config_dir):
            for stand_in in child(overlay, name), child(os.path.realpath(overlay), name):
                if is_within(path, stand_in):
                    return real + path[len(stand_in) :]
        return path

    def for_test_list(self, trace: Trace, folders: list[str]) -> Trace:
        """Leave out what `raco test` only walks through: bytecode, and the records of version control."""

        def is_ignored(path: str, state: str) -> bool:
            if is_in_version_control(path, folders):
                return True
            return path not in folders and self._is_bytecode(path, state, trace)

        return _without(trace, is_ignored)

    def for_module(self, trace: Trace, declared: set[str]) -> Trace:
        """Leave out the `declared` files too, which Racket's own record has."""
        trace = _without(trace, lambda path, state: path in declared)
        # Record one path for each collection that was looked for and not found. See `missing_collection_found`.
        collects = self._installation.main.collects
        missing = {child(collects, name): ABSENT for name in self._missing_collections(trace)}
        inputs = self._for_any_build(trace)
        if inputs:  # most modules have none, and following the links of hundreds of imports is slow
            followed = set(map(os.path.realpath, declared))
            inputs = _without(inputs, lambda path, state: os.path.realpath(path) in followed)
        return Trace(sorted(inputs.merged(missing).items()))

    def for_manual(self, trace: Trace, source: str, destination: str, followed: set[str]) -> Trace:
        """A manual is recorded along with the builder and Racket's loader, so their paths are left out too."""
        home = self._installation.home_of(source)
        # A scope's `doc` is all the builder's, but a package's may hold sources too.
        builders = destination if is_within(destination, home) else os.path.dirname(destination)

        def is_ignored(path: str, state: str) -> bool:
            if path in followed or is_within(path, builders) or self._is_record_of_a_manual(path):
                return True
            if is_content(state):
                return False
            return is_within(destination, path) or not self._is_manuals_own_probe(home, path, state)

        plain = Trace((path, _without_builders_attributes(path, state)) for path, state in trace.items())
        return _without(self._for_any_build(plain), is_ignored)

    def with_package(self, trace: Trace, source: str) -> Trace:
        """Add a source's package and its revision, for work whose reads cannot be seen, such as a process's."""
        folder = os.path.dirname(source)
        trace = revision_trace(self._disk, folder).merged(trace)
        if package := self._installation.package_of(folder):
            return trace.merged({package.directory: state_like(self._disk, package.directory, TREE)})
        files = (child(folder, name) for name in self._disk.entries(folder) if not name.startswith("."))
        beside = [folder, *filter(self._disk.is_file, files)]
        return Trace((path, state_like(self._disk, path, NAMES)) for path in beside if path != source).merged(trace)

    def recorded_directories(self, collections: list[str]) -> list[tuple[str, bool]]:
        """List directories, deepest first, with whether a manual's reads there are recorded. By default they are."""
        installation = self._installation
        layout = installation.layout
        main = [root.directory for root in installation.roots if not (root.is_user or root.links_file)]
        main += layout.search("pkgs-search-dirs", layout.main.pkgs)
        roots = installation.racket.compiled_roots if installation.racket else ()
        main += [reroot(directory, root) for root in roots if os.path.isabs(root) for directory in main]
        manuals = *layout.search("doc-search-dirs", layout.main.doc), layout.user.doc
        rules = dict.fromkeys([*main, *manuals, layout.main.lib, *_SYSTEM_DIRECTORIES], False) | {"/dev/shm": True}
        rules.update((root.directory, True) for root in installation.roots if root.is_user)
        for directory in collections:
            package = installation.package_of(directory)
            rules[package.directory if package else directory] = True
        return sorted(rules.items(), key=lambda rule: -len(rule[0]))

    def _for_any_build(self, trace: Trace) -> Trace:
        def is_ignored(path: str, state: str) -> bool:
            if is_device_or_kernel(path) or self._is_table(path) or os.path.basename(path) in _PREFERENCES:
                return True
            if self._is_in_overlay(path) or self._is_bytecode(path, state, trace):
                return True
            return not is_content(state) and self._is_search(path, trace)

        behind_overlay = Trace(
            (os.path.realpath(path) if self._is_in_overlay(path) else path, state) for path, state in trace.items()
        )
        return _without(behind_overlay, is_ignored)

    def _is_table(self, path: str) -> bool:
        """Recognize the files that Racket reads to find things, and their locks."""
        if is_lock(path):
            folder = os.path.dirname(path)
            return path.endswith(_PREFERENCES) or folder in self._lookups.above_tables or self._is_in_overlay(folder)
        return path in self._lookups.tables or (
            self._is_in_overlay(path) and self._is_in_overlay(os.path.realpath(path))
        )

    def _is_in_overlay(self, path: str) -> bool:
        overlay = self._installation.checkout.overlay
        return bool(overlay) and OVERLAYS in path and is_within_any(path, (overlay, os.path.realpath(overlay)))

    def _is_bytecode(self, path: str, state: str, trace: Trace) -> bool:
        """Recognize an existence check of bytecode, or of a `compiled` folder that holds nothing else."""
        compiled = next((folder for folder in upwards(path) if os.path.basename(folder) == "compiled"), None)
        if not compiled:
            return False
        if is_bytecode_name(os.path.basename(path)):
            return not is_content(state)
        if state.startswith(NAMES):  # the listing of the folder above shows when something else is put there
            is_covered = trace.get(os.path.dirname(compiled), "").startswith(NAMES)
        else:
            is_covered = path == compiled or without_attributes(state) == "folder"
        return is_covered and not self._disk.is_file(compiled) and holds_only_bytecode(self._disk, compiled)

    def _missing_collections(self, trace: Trace) -> set[str]:
        names = {os.path.basename(path) for path in trace if os.path.dirname(path) in self._lookups.roots}
        return {
            name
            for name in names - {"compiled"}
            if not self._installation.directories_of(name)
            and trace.get(child(self._installation.main.collects, name)) == ABSENT
        }

    def _is_search(self, path: str, trace: Trace) -> bool:
        """Recognize an access that only searches for a collection, or for one of the installation's own folders."""
        installation = self._installation
        folder = os.path.dirname(path)
        if path in self._lookups.linked or path in self._lookups.above_tables:
            return True
        scopes = installation.main, installation.user
        # A search goes through all roots, and a look at a package's own file does not.
        if folder in self._lookups.roots:
            name = os.path.basename(path)
            return bool(installation.directories_of(name)) or any(
                child(each.collects, name) in trace for each in scopes
            )
        if installation.package_of(folder) or any(folder in (scope.lib, scope.share) for scope in scopes):
            return False
        layout = installation.layout
        return is_within_any(path, (layout.addon_dir, layout.config_dir, *installation.main.destinations.values()))

    def _is_manuals_own_probe(self, home: str, path: str, state: str) -> bool:
        """Distinguish a manual's own existence checks from the many that the loader and the builder make."""
        if path.endswith(_SOUGHT_BY_THE_LOADER):
            return False
        if path.endswith(MODULE_SUFFIXES) and without_attributes(state) != ABSENT:  # it is followed if it is loaded
            return False
        if is_within(path, home):
            return True
        package = self._installation.package_of(os.path.dirname(path))
        return bool(package and "doc" not in os.path.relpath(path, package.directory).split(os.sep))

    def _is_record_of_a_manual(self, path: str) -> bool:
        """Recognize the builder's records of another manual, which are followed through this one's."""
        is_record = path.endswith((".sxref", "blueboxes.rktd"))
        return is_record and self._disk.is_file(child(os.path.dirname(path), "in.sxref"))


def is_in_version_control(path: str, folders: Iterable[str]) -> bool:
    """Say whether `path` is in a folder such as `.git`, below one of the `folders`."""
    if not any(name in path for name in VERSION_CONTROL):
        return False
    nearest = max((folder for folder in folders if is_within(path, folder)), key=len, default=path)
    return any(name in VERSION_CONTROL for name in path[len(nearest) :].split(os.sep))


def missing_collection_found(installation: Installation, trace: Trace) -> str | None:
    """Return the folder of a collection that a macro did not find, and that is now installed or linked."""
    for path, state in trace.items():
        folder, name = os.path.split(path)
        if state == ABSENT and folder == installation.main.collects:
            installation.disk.memo.depend_on(installation.search_path.version)
            if found := installation.directories_of(name):
                return found[0]
    return None


def _without_builders_attributes(path: str, state: str) -> str:
    """The loader asks for the time of every module, and copying an image asks for its whole status."""
    if path.endswith((*MODULE_SUFFIXES, *_SOUGHT_BY_THE_LOADER)):
        return without_attributes(state)
    return without_attribute(state, "changed")


def _without(trace: Trace, is_ignored: Callable[[str, str], bool]) -> Trace:
    return Trace((path, state) for path, state in trace.items() if not is_ignored(path, state))
