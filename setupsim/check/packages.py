"""Planning packages for several platforms, in a sandbox that is never made, and collecting what goes wrong."""

import os
import secrets
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import NamedTuple

from setupsim.check import field_rules, metadata_rules, release_rules
from setupsim.planner.planning import diagnostics_of, open_context, places_of, run_steps
from setupsim.shared.context import Context, unreadable
from setupsim.values.diagnostics import Diagnostic, SetupError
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
        first = _planned(options, cache, _PLATFORMS[0])
        for finding in chain(
            field_rules.findings(first), metadata_rules.findings(first), release_rules.findings(first)
        ):
            first.report(finding)
        found = list(_findings(first))
        for subpath in *_PLATFORMS[1:], *_other_platforms(first):
            found += _findings(_planned(options._replace(zo=False, clean=False), cache, subpath))
        packages = [_describe(first, package) for package in first.installation.packages.values()]
    except SetupError as error:
        return Report([], [error.diagnostic])
    except OSError as error:
        return Report([], [unreadable(error)])
    # One mistake shows on each platform, in words that differ only in the platform's details.
    distinct: dict[tuple[object, ...], Diagnostic] = {}
    for diagnostic in sorted(found, key=lambda d: (d.file or "", d.line, d.severity)):
        distinct.setdefault((diagnostic.file, diagnostic.line, diagnostic.code, _gist(diagnostic)), diagnostic)
    return Report(packages, list(distinct.values()))


def _planned(options: Options, cache: Cache, subpath: str) -> Context:
    context = open_context(options._replace(platform=subpath), Disk(cache))
    run_steps(context)
    return context


def _findings(context: Context) -> Iterator[Diagnostic]:
    short = ShortPaths(places_of(context))
    for diagnostic in diagnostics_of(context):
        if diagnostic.code not in _UNKNOWABLE:
            # Setup makes a launcher for a missing library all the same, but nobody should publish one.
            severity = "error" if diagnostic.code == "missing-file" else diagnostic.severity
            line, column = diagnostic.line or 1, diagnostic.column or 0
            yield diagnostic._replace(
                severity=severity, message=short.within(diagnostic.message), line=line, column=column
            )


def _gist(diagnostic: Diagnostic) -> str:
    return diagnostic.message.partition(" as <")[0].partition(", but the target is ")[0]


def _other_platforms(context: Context) -> list[str]:
    """One for each `install-platform` that matches none of the usual three."""
    found = []
    for collection in context.installation.collections:
        with suppress(SetupError):
            info, spec = collection.info, fields.install_platform(collection.info)
            matching = (
                s for s in KNOWN_SUBPATHS if fields.platform_matches(info, "install-platform", spec, Platform(s))
            )
            found.append(next(matching, _PLATFORMS[0]))
    return [subpath for subpath in dict.fromkeys(found) if subpath not in _PLATFORMS]


def _describe(context: Context, package: Package) -> Checked:
    assert context.sandbox
    info = context.installation.info(package.directory)
    checked = Checked(package.name, context.sandbox.mirrors[package.name].source, package.collection)
    names = (os.path.basename(path) for path, _ in walk(context.disk, package.directory, keep_links=True))
    with suppress(SetupError):  # which has been reported
        return checked._replace(
            version=metadata.version(info),
            distribution_preference=metadata.distribution_preference(info, names),
            content_state=metadata.content_state(info)[0],
        )
    return checked
