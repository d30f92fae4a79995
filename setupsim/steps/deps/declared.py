"""What packages say that they depend on."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

from setupsim.core.diagnostics import Diagnostic, SetupError, has_errors
from setupsim.core.graphs import reachable
from setupsim.fs.memo import memoised
from setupsim.model.collections import Collection
from setupsim.model.info import fields, metadata
from setupsim.model.info.file import Info
from setupsim.model.info.metadata import CORE, Dependency
from setupsim.model.installation import Installation
from setupsim.model.packages import Package
from setupsim.model.releases import Feature
from setupsim.steps.common.clashes import Finding, fold_clashes
from setupsim.steps.common.setup import Setup
from setupsim.steps.deps.advice import Advice
from setupsim.steps.deps.duplicates import duplicate_modules

RUNTIME = "racket"  # a dependency on Racket itself, which is no package


class Declaration(NamedTuple):
    """The dependencies that one package declares."""

    package: Package
    info: Info
    run: list[Dependency]  # for this platform
    build: list[Dependency]
    implies: list[str]
    version: str
    readable: bool = True

    @property
    def declares_any(self) -> bool:
        return self.info.is_set("deps") or self.info.is_set("build-deps")


class Declared(NamedTuple):
    """All that is known of some packages before they are compiled."""

    known: dict[str, Declaration]  # those packages, and all that they depend on
    run: dict[str, frozenset[str]]  # what each of them may use at run time
    build: dict[str, frozenset[str]]
    findings: tuple[Finding, ...]


@memoised(version="version", is_saved=False)
def collections_to_check(setup: Setup) -> dict[str, list[Collection]]:
    """List the collections to check, by package."""
    owned: dict[str, list[Collection]] = {}
    if not setup.checks_dependencies:
        return owned
    for collection in setup.selection.collections:
        if package := setup.installation.package_of(collection.directory):
            owned.setdefault(package.name, []).append(collection)
    return owned


def _has_no_errors(found: Declared) -> bool:
    return not has_errors(fold_clashes(found.findings))


@memoised(version="version", is_cacheable=_has_no_errors)
def declared(setup: Setup) -> Declared:
    names = list(collections_to_check(setup))
    findings: list[Finding] = []
    declarations = _Declarations(setup.installation, names, findings.append)
    findings += declarations.findings(Advice(setup))
    findings += duplicate_modules(setup.disk, (declaration.package for declaration in declarations.known.values()))
    run = {name: declarations.available(name, build=False) for name in names}
    build = {name: declarations.available(name, build=True) for name in names}
    return Declared(declarations.known, run, build, tuple(findings))


class _Declarations:
    """The declarations of some packages, and of all that they depend on."""

    def __init__(self, installation: Installation, names: list[str], report: Callable[[Diagnostic], None]) -> None:
        self._installation = installation
        self._report = report
        self.known: dict[str, Declaration] = {}
        for name in reachable(names, self._needs, installation.packages.get):
            self.known[name] = self._read(installation.packages[name])
        # What depending on a package gives access to. Implications may go round in a circle.
        self._exports = cache(lambda name: frozenset(reachable([name], self._implied)))

    def _needs(self, name: str) -> list[str]:
        return [dependency.name for dependency in self.known[name].run + self.known[name].build]

    def _implied(self, name: str) -> set[str]:
        return {CORE, *self._needs(name)}.intersection(self.known[name].implies) if name in self.known else set()

    def _read(self, package: Package) -> Declaration:
        info = self._installation.info(package.directory)
        try:
            if info.problem:
                raise SetupError(info.problem)
            run = self._for_platform(info, "deps")
            build = self._for_platform(info, "build-deps")
            return Declaration(package, info, run, build, metadata.implies(info), self._version(info))
        except SetupError as error:
            self._report(error.diagnostic)
            return Declaration(package, info, [], [], [], "0.0", readable=False)

    def _for_platform(self, info: Info, field: str) -> list[Dependency]:
        platform = self._installation.platform
        listed = metadata.dependencies(info, field)
        return [each for each in listed if fields.platform_matches(info, field, each.platform, platform)]

    def _version(self, info: Info) -> str:
        try:
            return metadata.version(info)
        except SetupError as error:
            # An older Racket fails only when another package asks for a version.
            fails = self._installation.release.has(Feature.INVALID_VERSION_FAILS)
            self._report(error.diagnostic._replace(severity="error" if fails else "warning"))
            return "0.0"

    def available(self, name: str, *, build: bool) -> frozenset[str]:
        declaration = self.known[name]
        dependencies = declaration.run + declaration.build if build else declaration.run
        direct = [name, *(dependency.name for dependency in dependencies)]
        return frozenset().union(*map(self._exports, direct))

    def findings(self, advice: Advice) -> Iterator[Diagnostic]:
        racket = self._installation.racket
        versions = {name: declaration.version for name, declaration in self.known.items()}
        if racket:
            versions[RUNTIME] = racket.version
        for name, declaration in self.known.items():
            for field, dependencies in ("deps", declaration.run), ("build-deps", declaration.build):
                for wanted, least, _, _ in dependencies:
                    if wanted not in versions:
                        if racket:  # without one, we cannot tell what will be installed around the package
                            message = f"{name} depends on the package {wanted}, which is not installed"
                            yield declaration.info.place(field).error(
                                "package-missing", message, advice.for_missing(wanted, name)
                            )
                    elif least and metadata.version_key(versions[wanted]) < metadata.version_key(least):
                        message = (
                            f"{name} needs version {least} of {wanted}, but version {versions[wanted]} is installed"
                        )
                        yield declaration.info.place(field).error(
                            "package-too-old", message, advice.for_too_old(wanted)
                        )
            for implied in declaration.implies:
                if implied != CORE and all(dependency.name != implied for dependency in declaration.run):
                    message = f"{name} implies {implied}, but does not depend on it"
                    yield declaration.info.place("implies").warning(
                        "implies-undeclared", message, f'add "{implied}" to deps'
                    )
