"""Compares what packages declare with what they use."""

from collections.abc import Iterator

from setupsim.core.diagnostics import Diagnostic
from setupsim.core.effects import Write
from setupsim.core.paths import child
from setupsim.model.collections import ALWAYS_OMITTED
from setupsim.model.info.metadata import CORE
from setupsim.steps.common.clashes import Finding
from setupsim.steps.common.draft import Draft
from setupsim.steps.common.results import Link
from setupsim.steps.common.setup import Setup
from setupsim.steps.deps.advice import Advice
from setupsim.steps.deps.declared import RUNTIME, collections_to_check, declared
from setupsim.steps.deps.repair import with_dependencies
from setupsim.steps.deps.usage import Usage, Use

_BASE = "base"  # the package that stands for the core collections


def _name_to_declare(use: Use) -> str:
    return _BASE if use.provider == CORE else use.provider


class DependencyCheck:
    """The constructor checks the declarations, which needs no bytecode. `compare_with_uses` checks the rest."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._collections = collections_to_check(setup)
        self._advice = Advice(setup)
        self._declarations = declared(setup)
        self.findings: list[Finding] = list(self._declarations.findings)
        self._run = self._declarations.run
        self._build = self._declarations.build
        self._undeclared: dict[tuple[str, str], Use] = {}

    def compare_with_uses(self, links: tuple[Link, ...], leaving_out: set[str]) -> None:
        """Check the packages, except those in `leaving_out`, whose bytecode is incomplete."""
        setup = self._setup
        checked = dict.fromkeys(name for name in self._run if self._is_checked(name) and name not in leaving_out)
        collections = {name: own for name, own in self._collections.items() if name in checked}
        uses = Usage(setup, self._run).of(collections, links) if setup.racket else []
        for use in sorted(uses, key=lambda use: not use.at_run_time):
            available = (self._run if use.at_run_time else self._build)[use.package]
            if use.provider not in available and use.provider not in self._misnamed_packages(use.package, available):
                self._undeclared.setdefault((use.package, use.provider), use)
        self.findings += (self._report(use) for _, use in sorted(self._undeclared.items()))
        if setup.options.unused_pkg_deps and setup.racket:
            self.findings += (finding for name in checked for finding in self._unused(name, uses))

    def _misnamed_packages(self, package: str, available: frozenset[str]) -> list[str]:
        """Name the packages that are there under another name. That has been reported, and is the cause."""
        found = (self._advice.likely_meant(name, package) for name in available if name not in self._declarations.known)
        return [source.name for source in found if source]

    def _is_checked(self, name: str) -> bool:
        declaration = self._declarations.known[name]
        if declaration.readable and not declaration.declares_any and not self._setup.options.check_pkg_deps:
            if self._setup.racket and declaration.info.file:
                message = f"{name} declares no dependencies, so they are not checked"
                self.findings.append(
                    declaration.info.place("deps").warning(
                        "no-dependencies", message, "define deps, or pass --check-pkg-deps"
                    )
                )
            return False
        return declaration.readable

    def _report(self, use: Use) -> Diagnostic:
        if use.at_run_time:
            field = "deps"
            code = "undeclared-dependency"
            when = "at run time"
        else:
            field = "build-deps"
            code = "undeclared-build-dependency"
            when = "to build"
        info = self._declarations.known[use.package].info
        provider = _name_to_declare(use)
        message = f"{use.package} needs {provider} {when}, but {field} does not have it: {use.user} uses {use.used}"
        advice = self._advice.for_undeclared(provider, field, has_field=field in info.fields)
        place = info.place(field)._replace(file=self._info_file(use.package))
        # On a whole run, Racket ignores packages that are neither being set up nor declared, and does not fail.
        overlooked = (
            self._setup.selection.whole
            and not self._setup.target.is_layer
            and use.provider not in {CORE, *self._declarations.known}
        )
        diagnose = place.warning if overlooked and not self._setup.options.check_pkg_deps else place.error
        return diagnose(code, message, advice)

    def _info_file(self, package: str) -> str:
        declaration = self._declarations.known[package]
        return declaration.info.file or child(declaration.package.directory, "info.rkt")

    def _unused(self, name: str, uses: list[Use]) -> Iterator[Diagnostic]:
        known = self._declarations.known
        unused: dict[str, str] = {}
        for field, available, at_run_time in ("deps", self._run[name], True), ("build-deps", self._build[name], False):
            used = {use.provider for use in uses if use.package == name and use.at_run_time == at_run_time}
            # What a package implies comes with it, whether wanted or not.
            implied_packages = {implied for user in {name, *used} if user in known for implied in known[user].implies}
            unused |= dict.fromkeys(sorted(available - used - implied_packages - {name, _BASE, CORE, RUNTIME}), field)
        lists = {dependency.name: "build-deps" for dependency in known[name].build}
        lists |= {dependency.name: "deps" for dependency in known[name].run}
        omitted = self._omitted_paths(name) if unused else []
        for provider, field in unused.items():
            listed = lists.get(provider)
            message = f"{name} depends on {provider}, but does not use it"
            if field == "deps":
                message += " at run time"
            if not listed:
                advice = "it comes with a package that implies it"
            elif field == "deps":
                advice = f'move "{provider}" to build-deps'
            else:
                advice = f'remove "{provider}" from {listed}'
            if listed and omitted:
                advice += f", unless an omitted file needs it; these were not examined: {', '.join(omitted)}"
            yield known[name].info.place(listed or field).warning("unused-dependency", message, advice)

    def _omitted_paths(self, package: str) -> list[str]:
        """List what a package's info files leave uncompiled, and with -D its manuals."""
        disk = self._setup.disk
        paths = []
        for collection in self._collections.get(package, ()):
            if collection.omits_all:
                paths.append(collection.name)
            omitted = sorted(collection.omitted.intersection(disk.entries(collection.directory)) - ALWAYS_OMITTED)
            paths += (f"{collection.name}/{name}" for name in omitted)
            if "scribblings" in collection.info.fields and not self._setup.options.docs:
                paths.append(f"the manuals of {collection.name}")
        return paths

    def repairs(self, draft: Draft) -> Iterator[Write]:
        setup = self._setup
        for package in sorted({package for package, _ in self._undeclared}):
            file = self._info_file(package)
            if not setup.target.changes_sources:
                message = f"{package} is not repaired, since sources are never changed from a sandbox or a stage"
                draft.report(self._declarations.known[package].info.place("deps").warning("cannot-repair", message))
                continue
            with draft.reporting():
                data = setup.disk.read(file) if setup.disk.is_file(file) else b"#lang info\n"
                for field, at_run_time in ("deps", True), ("build-deps", False):
                    uses = [
                        use
                        for use in self._undeclared.values()
                        if (use.package, use.at_run_time) == (package, at_run_time)
                    ]
                    names = sorted({_name_to_declare(use) for use in uses})
                    data = with_dependencies(data, file, field, names) if names else data
                yield Write(setup.disk.real(file), data)
