"""Planning packages for several platforms, in a sandbox that is never made, and collecting what goes wrong."""

import os
import secrets
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from setupsim.core.actions import PackageFolder, Phase
from setupsim.core.diagnostics import Diagnostic, SetupError, diagnostic_of
from setupsim.core.options import Options
from setupsim.core.platforms import KNOWN_SUBPATHS
from setupsim.fs.cache import Cache
from setupsim.fs.disk import Disk
from setupsim.fs.trees import walk
from setupsim.model.info import fields, metadata
from setupsim.model.packages import Package
from setupsim.plan.opening import open_installation
from setupsim.plan.planner import diagnostics_of, places_of
from setupsim.plan.steps import plan_steps
from setupsim.report.json_form import FORMAT
from setupsim.report.short_paths import ShortPaths
from setupsim.steps.common.clashes import Clash
from setupsim.steps.common.draft import Draft
from setupsim.steps.common.results import StepResult
from setupsim.steps.common.setup import Setup
from setupsim.steps.docs.catalogue import Catalogue, find_manuals
from setupsim.tools.check import field_rules, file_rules, metadata_rules, release_rules

_PLATFORMS = KNOWN_SUBPATHS[:3]  # one each for Linux, macOS and Windows
# These depend on what else will be installed, which only a real installation can tell.
_UNKNOWABLE = {"missing-dependency", "not-found", "not-set-up"}


class Checked(NamedTuple):
    name: str
    directory: str
    collection: str | None
    version: str | None = None
    distribution_preference: str | None = None
    content_state: str | None = None


class Report(NamedTuple):
    """What `check` has found."""

    packages: list[Checked]
    diagnostics: list[Diagnostic]
    skipped: tuple[PackageFolder, ...] = ()

    def to_json(self) -> dict[str, object]:
        packages = [package._asdict() for package in self.packages]
        diagnostics = [diagnostic.to_json() for diagnostic in self.diagnostics]
        return {"format": FORMAT, "packages": packages, "diagnostics": diagnostics}


def check_packages(given: Options) -> Report:
    cache = Cache()
    found: list[tuple[str, Diagnostic]] = []  # each with the platform that it was found for
    # The installation scope is the stricter one: there, all manuals share a directory.
    options = given._replace(prefix=os.path.abspath(os.sep + secrets.token_hex(8)), for_check=True)
    options = options._replace(check_pkg_deps=True, info_domain=False)
    packages: dict[str, Checked] = {}
    skipped: dict[str, PackageFolder] = {}
    subpaths = list(_PLATFORMS)
    clashes: set[object] = set()
    try:
        for subpath in subpaths:  # the loop appends to this list
            request = options._replace(platform=subpath)
            setup = Setup.of(request, *open_installation(request, Disk(cache)), prepared=False)
            names = tuple(setup.installation.packages)
            is_new = not packages.keys() >= set(names)
            chosen = setup.options._replace(packages=names, only=True, zo=is_new, clean=is_new)
            setup = Setup.of(chosen, setup.installation, setup.sandbox, prepared=False)
            results = list(plan_steps(setup, Phase.PREPARE))
            if is_new:
                results.append(_by_rules(setup, find_manuals(setup)))
                packages |= {name: _describe(setup, package) for name, package in setup.installation.packages.items()}
                subpaths += (other for other in _other_platforms(setup) if other not in subpaths)
            findings = [finding for result in results for finding in result.diagnostics]
            news = (finding for finding in findings if not (isinstance(finding, Clash) and finding.key in clashes))
            new_result = StepResult(diagnostics=tuple(news))
            found += ((setup.platform.subpath, diagnostic) for diagnostic in _findings(setup, [new_result]))
            clashes |= {finding.key for finding in findings if isinstance(finding, Clash)}
            skipped |= {each.directory: each for each in (setup.sandbox.found if setup.sandbox else ())}
    except (SetupError, OSError) as error:
        return Report([], [diagnostic_of(error)])
    distinct: dict[tuple[object, ...], Diagnostic] = {}
    for subpath, diagnostic in sorted(found, key=lambda pair: _position(pair[1])):
        message = diagnostic.message
        if diagnostic.code == "wrong-architecture":  # reported for each platform, whose name ends the message
            message = message.removesuffix(subpath)
        distinct.setdefault((diagnostic.file, diagnostic.line, diagnostic.code, message), diagnostic)
    for checked in packages.values():
        del skipped[checked.directory]
    return Report(sorted(packages.values()), list(distinct.values()), tuple(skipped.values()))


def _by_rules(setup: Setup, catalogue: Catalogue) -> StepResult:
    draft = Draft(setup)
    draft.report(*field_rules.findings(draft, catalogue))
    draft.report(*metadata_rules.findings(draft), *release_rules.findings(setup), *file_rules.findings(setup))
    return StepResult(*draft.done())


def _findings(setup: Setup, results: list[StepResult]) -> Iterator[Diagnostic]:
    short = ShortPaths(places_of(setup))
    for diagnostic in diagnostics_of(setup, results):
        if diagnostic.code not in _UNKNOWABLE:
            # Setup makes a launcher for a missing library all the same, but nobody should publish one.
            severity = "error" if diagnostic.code == "missing-file" else diagnostic.severity
            line = diagnostic.line or 1
            column = diagnostic.column or 0
            yield diagnostic._replace(
                severity=severity, message=short.within(diagnostic.message), line=line, column=column
            )


def _position(diagnostic: Diagnostic) -> tuple[str, int, str]:
    return diagnostic.file or "", diagnostic.line or 1, diagnostic.severity


def _other_platforms(setup: Setup) -> Iterator[str]:
    """Yield a platform for each `install-platform`, and each `#:platform` that a package at hand is wanted for."""
    installation = setup.installation
    at_hand = {each.name for each in (setup.sandbox.found if setup.sandbox else ())}
    for info in (collection.info for collection in installation.collections):
        with suppress(SetupError):
            yield fields.example_platform(info, "install-platform", fields.install_platform(info)) or _PLATFORMS[0]
    for info in (installation.info(package.directory) for package in installation.packages.values()):
        for name, _, spec, _ in metadata.all_dependencies(info):
            with suppress(SetupError):
                yield (name in at_hand and fields.example_platform(info, "deps", spec)) or _PLATFORMS[0]


def _describe(setup: Setup, package: Package) -> Checked:
    assert setup.sandbox
    info = setup.installation.info(package.directory)
    checked = Checked(package.name, setup.sandbox.sources[package.name].given, package.collection)
    names = (os.path.basename(path) for path, _ in walk(setup.disk, package.directory, keep_links=True))
    with suppress(SetupError):  # which has been reported
        return checked._replace(
            version=metadata.version(info),
            distribution_preference=metadata.distribution_preference(info, names),
            content_state=metadata.content_state(info)[0],
        )
    return checked
