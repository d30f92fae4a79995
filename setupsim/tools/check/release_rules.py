"""Fields that need a newer Racket than their package asks for."""

from collections.abc import Iterator
from contextlib import suppress

from setupsim.core.diagnostics import Diagnostic, SetupError
from setupsim.model.info import metadata
from setupsim.model.info.file import Info
from setupsim.model.info.scribblings import scribblings
from setupsim.model.installation import Installation
from setupsim.model.releases import Feature, Release
from setupsim.steps.common.setup import Setup

_FIELDS = {
    "language-family": Feature.LANGUAGE_FAMILY,
    "main-doc-index": Feature.DOC_INDEX_FIELDS,
    "user-doc-index": Feature.DOC_INDEX_FIELDS,
}
_VERSIONED_AS_RACKET = "base", "racket"


def findings(setup: Setup) -> Iterator[Diagnostic]:
    installation = setup.installation
    for collection in installation.collections:
        package = installation.package_of(collection.directory)
        if not package:
            continue
        for field, feature in _needs(collection.info):
            oldest = Release.oldest_from(max(_bounds(installation, package.name), key=metadata.version_key))
            if not oldest.has(feature):
                subject = f"in scribblings, {feature.subject}" if field == "scribblings" else field
                message = (
                    f"{subject} needs Racket {feature.since}, but the deps of {package.name} admit {oldest.version}"
                )
                advice = f'in deps, write ("base" #:version "{feature.since}")'
                yield collection.info.place(field).warning("needs-newer-racket", message, advice)


def _needs(info: Info) -> Iterator[tuple[str, Feature]]:
    yield from ((field, feature) for field, feature in _FIELDS.items() if info.is_set(field))
    with suppress(SetupError):  # which the manuals' step reports
        yield from (("scribblings", feature) for entry in scribblings(info, Release()) for feature in entry.needs)


def _bounds(installation: Installation, name: str) -> Iterator[str]:
    """Yield the bounds on Racket's version that a package sets, and those at hand that it brings with it."""
    yield "0.0"
    names = [name]
    for package in filter(None, map(installation.packages.get, names)):
        info = installation.info(package.directory)
        with suppress(SetupError):
            for dependency in metadata.dependencies(info, "deps") + metadata.dependencies(info, "build-deps"):
                if dependency.name in _VERSIONED_AS_RACKET and dependency.version:
                    yield dependency.version
                elif dependency.name not in names and dependency.platform is None:
                    names.append(dependency.name)
