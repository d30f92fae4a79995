"""Planning packages for several platforms, in a sandbox that is never made, and collecting what goes wrong."""

import os
import secrets
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from setupsim.check import field_rules, metadata_rules, release_rules
from setupsim.planner.opening import open_setup
from setupsim.planner.planning import diagnostics_of, places_of
from setupsim.planner.wiring import only, run_steps
from setupsim.shared.drafts import Draft
from setupsim.shared.results import Decided
from setupsim.shared.setup import Setup
from setupsim.steps.manuals.catalogue import Catalogue
from setupsim.values.actions import Phase
from setupsim.values.diagnostics import Diagnostic, SetupError, diagnostic_of
from setupsim.values.options import Options
from setupsim.values.platforms import KNOWN_SUBPATHS, Platform
from setupsim.values.views.data import FORMAT
from setupsim.values.views.names import ShortPaths
from setupsim.world.disk.cache import Cache
from setupsim.world.disk.trees import walk
from setupsim.world.disk.view import Disk
from setupsim.world.info import fields, metadata
from setupsim.world.installation.packages import Package
from setupsim.world.installation.sources import Sources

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
    packages: list[Checked]
    diagnostics: list[Diagnostic]

    def to_json(self) -> dict[str, object]:
        packages, diagnostics = ([each._asdict() for each in part] for part in (self.packages, self.diagnostics))
        return {"format": FORMAT, "packages": packages, "diagnostics": diagnostics}


def check_packages(directories: list[str]) -> Report:
    cache = Cache()
    # The installation scope is the stricter one: there, all manuals share a directory.
    options = Options(prefix=os.path.abspath(os.sep + secrets.token_hex(8)), main_sources=tuple(directories))
    try:
        names = tuple(source.name for source in Sources(Disk(cache), options).packages())
        options = options._replace(packages=names, check_pkg_deps=True, clean=True, info_domain=False)
        first, results = _planned(options, cache, _PLATFORMS[0])
        draft = Draft(first)
        draft.report(*field_rules.findings(draft, only(Catalogue, results)))
        draft.report(*metadata_rules.findings(draft), *release_rules.findings(first))
        found = list(_findings(first, [*results, Decided(*draft.done())]))
        for subpath in *_PLATFORMS[1:], *_other_platforms(first):
            found += _findings(*_planned(options._replace(zo=False, clean=False), cache, subpath))
        packages = [_describe(first, package) for package in first.installation.packages.values()]
    except (SetupError, OSError) as error:
        return Report([], [diagnostic_of(error)])
    # One mistake shows on each platform, in words that differ only in the platform's details.
    distinct: dict[tuple[object, ...], Diagnostic] = {}
    for diagnostic in sorted(found, key=lambda d: (d.file or "", d.line, d.severity)):
        distinct.setdefault((diagnostic.file, diagnostic.line, diagnostic.code, _gist(diagnostic)), diagnostic)
    return Report(packages, list(distinct.values()))


def _planned(options: Options, cache: Cache, subpath: str) -> tuple[Setup, list[Decided]]:
    setup = open_setup(options._replace(platform=subpath), Disk(cache))
    return setup, run_steps(setup, Phase.PREPARE)


def _findings(setup: Setup, results: list[Decided]) -> Iterator[Diagnostic]:
    short = ShortPaths(places_of(setup))
    for diagnostic in diagnostics_of(setup, results):
        if diagnostic.code not in _UNKNOWABLE:
            # Setup makes a launcher for a missing library all the same, but nobody should publish one.
            severity = "error" if diagnostic.code == "missing-file" else diagnostic.severity
            line, column = diagnostic.line or 1, diagnostic.column or 0
            yield diagnostic._replace(
                severity=severity, message=short.within(diagnostic.message), line=line, column=column
            )


def _gist(diagnostic: Diagnostic) -> str:
    return diagnostic.message.partition(" as <")[0].partition(", but the target is ")[0]


def _other_platforms(setup: Setup) -> list[str]:
    """One for each `install-platform` that matches none of the usual three."""
    found = []
    for collection in setup.installation.collections:
        with suppress(SetupError):
            info, spec = collection.info, fields.install_platform(collection.info)
            matching = (
                s for s in KNOWN_SUBPATHS if fields.platform_matches(info, "install-platform", spec, Platform(s))
            )
            found.append(next(matching, _PLATFORMS[0]))
    return [subpath for subpath in dict.fromkeys(found) if subpath not in _PLATFORMS]


def _describe(setup: Setup, package: Package) -> Checked:
    assert setup.sandbox
    info = setup.installation.info(package.directory)
    checked = Checked(package.name, setup.sandbox.mirrors[package.name].source, package.collection)
    names = (os.path.basename(path) for path, _ in walk(setup.disk, package.directory, keep_links=True))
    with suppress(SetupError):  # which has been reported
        return checked._replace(
            version=metadata.version(info),
            distribution_preference=metadata.distribution_preference(info, names),
            content_state=metadata.content_state(info)[0],
        )
    return checked
