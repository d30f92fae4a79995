"""Which collections and scopes a run is about."""

import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

from setupsim.core.boundary import Boundary
from setupsim.core.diagnostics import Diagnostic, Place, SetupError
from setupsim.core.options import Options
from setupsim.core.paths import is_within
from setupsim.model.collections import Collection
from setupsim.model.info import fields, metadata
from setupsim.model.installation import Installation
from setupsim.model.packages import Package
from setupsim.model.releases import Feature
from setupsim.model.scopes import Scope
from setupsim.steps.common.confinement import scope_boundary
from setupsim.targets.sandbox.contents import Sandbox


class Selection(NamedTuple):
    """The collections and files that a request is about."""

    whole: bool  # nothing was named
    tidy: bool
    scopes: tuple[Scope, ...]
    collections: tuple[Collection, ...]  # to be set up
    # Those, before --avoid-main applies: a main collection's installers and tethered launchers may serve the user.
    requested: tuple[Collection, ...]
    boundary: Boundary
    files: tuple[str, ...] = ()  # that `make` was given
    test_info_folders: tuple[tuple[str, ...], ...] = ()  # for each of those; see steps/test/info_order.py

    def by_top_level(self) -> dict[str, list[Collection]]:
        """Group the collections, under the name of the topmost one above them."""
        tops: dict[str, str] = {}
        found: dict[str, list[Collection]] = {}
        for collection in self.collections:  # which are sorted, so that parents come first
            top = tops[collection.name] = tops.get(collection.name.rpartition("/")[0], collection.name)
            found.setdefault(top, []).append(collection)
        return found


def select(
    installation: Installation, sandbox: Sandbox | None, options: Options, report: Callable[[Diagnostic], None]
) -> Selection:
    chooser = _Chooser(installation, sandbox, options, report)
    indexing = options.doc_index and options.docs and bool(installation.find_collection("scribblings/main"))
    whole = not (options.collections or options.packages or options.only or indexing)
    requested = []
    for collection in chooser.everything() if whole else chooser.named(indexing):
        for diagnostic in (collection.problem,) if collection.problem else collection.info.warnings:
            if collection.scope.is_user or not options.avoid_main:
                report(diagnostic)
        if not collection.problem:
            requested.append(collection)
    offered = (installation.main, not options.avoid_main), (installation.user, options.user)
    scopes = tuple(scope for scope, wanted in offered if wanted)
    boundary = scope_boundary(installation, scopes)
    collections = [collection for collection in requested if collection.scope.is_user or not options.avoid_main]
    if len(scopes) < 2 and not sandbox:
        real = installation.disk.real
        foreign = {c.directory for c in collections if not c.root.lower and boundary.ruling(real(c.directory)) is False}
        for directory in sorted(path for path in foreign if os.path.dirname(path) not in foreign):
            message = f"this is not set up: it leads to {real(directory)}, in the scope that is left alone"
            report(Place(directory).warning("not-set-up", message))
        collections = [collection for collection in collections if collection.directory not in foreign]
        requested = [c for c in requested if c.directory not in foreign or c.scope not in scopes]
    chooser.warn_of_other_scope(scopes)
    tidy = whole or options.tidy
    return Selection(whole, tidy, scopes, tuple(collections), tuple(requested), boundary)


class _Chooser:
    """Turns the names of collections and packages into collections."""

    def __init__(
        self,
        installation: Installation,
        sandbox: Sandbox | None,
        options: Options,
        report: Callable[[Diagnostic], None],
    ) -> None:
        self.installation = installation
        self.sandbox = sandbox
        self.options = options
        self.report = report
        self.candidates = [
            collection
            for collection in installation.collections
            if (options.user or not collection.scope.is_user) and not (sandbox and collection.root.lower)
        ]

    def everything(self) -> list[Collection]:
        """Choose all collections, or in a sandbox those that installing each package would set up."""
        if not self.sandbox:
            return self.candidates
        packages = [p for p in self.installation.packages.values() if is_within(p.directory, self.sandbox.prefix)]
        stated = {package: self._setup_collects(package) for package in packages}
        if all(found is None for found in stated.values()):
            return self.candidates
        return self._in_order([c for p, found in stated.items() for c in (self._own(p) if found is None else found)])

    def named(self, indexing: bool) -> list[Collection]:
        chosen = [collection for name in self.options.collections for collection in self._by_name(name, Place())]
        names = list(self.options.packages)
        for name in names:  # which may grow
            package = self.installation.packages.get(name)
            if not package:
                self.report(Place().error("not-found", f"the package {name} is not installed"))
                continue
            chosen += self._own(package)
            if self.options.with_implied:
                with suppress(SetupError):  # which the dependency check reports
                    implied = metadata.implies(self.installation.info(package.directory))
                    names += [each for each in implied if each in self.installation.packages and each not in names]
            mirror = self.sandbox and self.sandbox.mirrors.get(name)
            if mirror and (mirror.copies or mirror.removals):
                chosen += self._setup_collects(package) or ()
        if indexing:
            for name in self._index_collections():
                chosen += self._below(name, self.candidates)
        return self._in_order(chosen)

    def warn_of_other_scope(self, scopes: tuple[Scope, ...]) -> None:
        installation = self.installation
        named = {name: self._below(name, installation.collections) for name in self.options.collections}
        for package in filter(None, map(installation.packages.get, self.options.packages)):
            own = [c for c in installation.collections if installation.package_of(c.directory) is package]
            named[f"the package {package.name}"] = own
        for name, found in named.items():
            if found and not any(c.scope in scopes and not (self.sandbox and c.root.lower) for c in found):
                flag = "-U" if found[0].scope.is_user else "--avoid-main"
                cause = (
                    "it is not in the sandbox"
                    if self.sandbox and found[0].root.lower
                    else f"{flag} leaves its scope alone"
                )
                self.report(Place().warning("not-set-up", f"nothing is set up for {name}: {cause}"))

    def _in_order(self, chosen: list[Collection]) -> list[Collection]:
        keys = {collection.key for collection in chosen}
        return [collection for collection in self.candidates if collection.key in keys]

    def _own(self, package: Package) -> list[Collection]:
        return [c for c in self.candidates if self.installation.package_of(c.directory) is package]

    def _below(self, name: str, among: list[Collection]) -> list[Collection]:
        """Find a collection with its sub-collections, or the broken one above it that hides it."""
        return [
            c for c in among if f"{c.name}/".startswith(f"{name}/") or (c.problem and name.startswith(f"{c.name}/"))
        ]

    def _by_name(self, name: str, place: Place) -> list[Collection]:
        found = self._below(name, self.candidates)
        if not found and self.installation.find_collection(name):
            if not self._below(name, self.installation.collections):
                self.report(place.warning("not-set-up", f"nothing is set up for {name}: it is omitted"))
        elif not found:
            message = f"the collection {name} is not installed"
            # With no Racket, we cannot tell what a package will find around it.
            self.report((place.warning if place.file else place.error)("not-found", message))
        return found

    def _setup_collects(self, package: Package) -> list[Collection] | None:
        info = self.installation.info(package.directory)
        try:
            names = metadata.setup_collects(info)
        except SetupError as error:
            self.report(error.diagnostic)
            return None
        if package.collection:  # Racket reads the field only for a package of several
            return None
        if not isinstance(names, list):
            return None if names is None else self.candidates
        return [collection for name in names for collection in self._by_name(name, info.place("setup-collects"))]

    def _index_collections(self) -> Iterator[str]:
        main = not self.options.avoid_main
        user = self.options.user
        for field, name, wanted in (
            ("main-doc-index", "scribblings/main", main),
            ("user-doc-index", "scribblings/main/user", user),
        ):
            if not wanted:
                continue
            yield name
            if not self.installation.release.has(Feature.DOC_INDEX_FIELDS):
                continue
            for collection in self.installation.collections:
                if user or not collection.scope.is_user:
                    with suppress(SetupError):  # as in Racket, an invalid field is skipped
                        yield from fields.collection_names(collection.info, field)
