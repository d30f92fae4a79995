"""The manuals of an installation, and where each one goes."""

from collections.abc import Iterator
from dataclasses import dataclass

from setupsim.core.diagnostics import SetupError
from setupsim.core.paths import child, resolve
from setupsim.model.collections import Collection
from setupsim.model.info.scribblings import scribblings
from setupsim.model.installation import Installation
from setupsim.model.releases import Feature
from setupsim.steps.common.results import StepResult
from setupsim.steps.common.setup import Setup
from setupsim.steps.common.step import step
from setupsim.steps.docs.records.manual import DEPENDS_ALL, Manual


@dataclass(frozen=True)
class Catalogue(StepResult):
    manuals: tuple[Manual, ...] = ()  # of all collections, by order-n and then name
    is_whole: bool = False  # whether every collection's `scribblings` is understood


@step(Catalogue)
def find_manuals(setup: Setup) -> Catalogue:
    manuals: list[Manual] = []
    problems = {}
    for collection in setup.installation.collections:
        if collection.in_info_domain and "scribblings" in collection.info.fields:
            try:
                manuals += _manuals_of(setup.installation, collection)
            except SetupError as error:
                problems[collection.key] = error.diagnostic
    reported = [problems[c.key] for c in setup.selection.collections if setup.options.docs and c.key in problems]
    manuals.sort(key=lambda manual: (manual.entry.order, manual.name))
    return Catalogue((), tuple(reported), tuple(manuals), not problems and not any(m.entry.unknown for m in manuals))


def _manuals_of(installation: Installation, collection: Collection) -> Iterator[Manual]:
    main = installation.main.doc
    user = installation.user.doc
    for entry in scribblings(collection.info, installation.release):
        flags = set(entry.flags)
        inherited = False
        under_main = not flags & {"user-doc", "user-doc-root"} and ("main-doc" in flags or not collection.scope.is_user)
        if "main-doc-root" in flags:
            destination = main if under_main else resolve(user, "main", entry.name)
        elif "user-doc-root" in flags:
            destination = user
        elif "user-doc" in flags or (not under_main and _is_users_index(installation, flags)):
            destination = child(user, entry.name)
        elif under_main:
            below = [] if "every-main-layer" in flags else installation.layout.below("doc")
            found = next(filter(installation.disk.is_dir, (child(place, entry.name) for place in below)), None)
            destination = found or child(main, entry.name)
            inherited = bool(found)
        else:
            destination = resolve(collection.directory, "doc", entry.name)
        yield Manual(entry, collection, resolve(collection.directory, entry.source), destination, under_main, inherited)


def _is_users_index(installation: Installation, flags: set[str]) -> bool:
    is_index = not flags.isdisjoint(DEPENDS_ALL) and "every-main-layer" not in flags
    return is_index and installation.release.has(Feature.INDEXES_IN_USER_DOC)
