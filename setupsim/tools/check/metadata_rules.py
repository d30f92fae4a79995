"""Errors in the fields that describe a package."""

import re
from collections.abc import Callable, Iterable, Iterator

from packaging.licenses import InvalidLicenseExpression, canonicalize_license_expression

from setupsim.core.diagnostics import Diagnostic
from setupsim.model.info import metadata
from setupsim.model.info.file import Info
from setupsim.steps.common.draft import Draft
from setupsim.tools.check.field_rules import unknown_platform

_SHAPES: tuple[Callable[[Info], object], ...] = (
    metadata.version,
    metadata.implies,
    metadata.setup_collects,
    metadata.content_state,
    lambda info: metadata.distribution_preference(info, ()),
)


def findings(draft: Draft) -> Iterator[Diagnostic]:
    setup = draft.setup
    for package in setup.installation.packages.values():
        info = setup.installation.info(package.directory)
        for read in _SHAPES:
            with draft.reporting():
                read(info)
        for rule in _dependencies, _license:
            with draft.reporting():
                yield from rule(info)


def _dependencies(info: Info) -> Iterable[Diagnostic]:
    declared = set()
    for field in "deps", "build-deps":
        for dependency in metadata.dependencies(info, field):
            declared.add(dependency.name)
            yield from unknown_platform(info, field, dependency.platform)
    for name in metadata.update_implies(info):
        if name not in declared:
            message = f"update-implies has {name}, but neither deps nor build-deps does"
            yield info.place("update-implies").warning("implies-undeclared", message, f'add "{name}" to one of them')


def _license(info: Info) -> Iterable[Diagnostic]:
    place = info.place("license")
    for name, exception in metadata.license_terms(info):
        term = f"{name} WITH {exception}" if exception else name
        if gnu := re.fullmatch(r"((?:[AL]?GPL|GFDL)-\d\.\d)\+?", name):
            advice = f"write {gnu[1]}-only or {gnu[1]}-or-later"
            yield place.warning("unknown-license", f"SPDX has deprecated the identifier {name}", advice)
            continue
        try:
            canonicalize_license_expression(term)
        except InvalidLicenseExpression:
            advice = "use an identifier such as MIT or Apache-2.0, or LicenseRef-NAME for a license of your own"
            yield place.warning("unknown-license", f"{term} is not on the SPDX lists", advice)
