"""Errors in info files that setup itself would silently ignore."""

from collections.abc import Iterator

from setupsim.core.diagnostics import Diagnostic
from setupsim.core.notation.writer import brief
from setupsim.core.paths import child, resolve
from setupsim.core.platforms import KNOWN_SUBPATHS
from setupsim.fs.observations import FOLDER
from setupsim.model.collections import Collection
from setupsim.model.info import fields, known_fields
from setupsim.model.info.file import Info
from setupsim.model.info.scribblings import release_notes
from setupsim.model.info.tool_fields import unusable_fields
from setupsim.model.packages import Package
from setupsim.steps.common.draft import Draft
from setupsim.steps.common.setup import Setup
from setupsim.steps.docs.catalogue import Catalogue

_GENERIC_NAMES = {
    *("manual", "doc", "docs", "documentation", "main", "index", "readme", "scribblings"),
    *("guide", "reference", "tutorial", "api", "intro", "introduction", "overview", "top"),
}


# They concern compiling, or are found through the info-domain cache, which has no entry for such a collection.
_NOT_UNDER_ALL = (
    *("compile-include-files", "compile-omit-files", "scribblings", "raco-commands", "drracket-tools", "tools"),
    *("module-suffixes", "doc-module-suffixes", "language-family"),
)


def findings(draft: Draft, catalogue: Catalogue) -> Iterator[Diagnostic]:
    setup = draft.setup
    installation = draft.setup.installation
    for package in installation.packages.values():
        if not package.collection:
            root = installation.info(package.directory)
            yield from known_fields.misspellings(root)
            cause = "at the root of a multi-collection package, which is not a collection"
            yield from _without_effect(root, known_fields.COLLECTION, cause, "move it to the info.rkt of a collection")
        else:
            cause = "in a package that is one collection"
            advice = "remove it"
            yield from _without_effect(installation.info(package.directory), ("setup-collects",), cause, advice)
    for collection in installation.collections:
        yield from known_fields.misspellings(collection.info)
        yield from _overridden(collection)
        yield from (problem for _, problem in unusable_fields(collection.info))
        yield from _misplaced(setup, collection, installation.package_of(collection.directory))
        for rule in _shapes, _platform:
            with draft.reporting():
                yield from rule(collection.info)
        with draft.reporting():
            _require_release_notes(draft, collection)
    for manual in catalogue.manuals:
        # Under the top-level scribblings collection, a manual's name is as unique as its collection's.
        if manual.name.lower() in _GENERIC_NAMES and not manual.collection.name.startswith("scribblings/"):
            message = f"the manual's name, {manual.name}, is too generic: all packages' manuals share one set of names"
            advice = f'rename the file, or give the entry a name: ("{manual.entry.source}" () (library) "NAME")'
            yield manual.collection.info.place("scribblings").warning("generic-manual-name", message, advice)


def _without_effect(info: Info, names: tuple[str, ...], cause: str, advice: str) -> Iterator[Diagnostic]:
    for field in names:
        if info.fields.get(field, ()) != () and not known_fields.is_helper(info, field):
            yield info.place(field).warning("no-effect", f"{field} has no effect {cause}", advice)


def _overridden(collection: Collection) -> Iterator[Diagnostic]:
    info = collection.info
    if collection.omits_all:
        cause = "where compile-omit-paths is 'all"
        yield from _without_effect(info, _NOT_UNDER_ALL, cause, "list the paths to omit instead")
    elif collection.virtual:
        yield from _without_effect(info, ("virtual-sources",), "under assume-virtual-sources", "remove one of them")


def _misplaced(setup: Setup, collection: Collection, package: Package | None) -> Iterator[Diagnostic]:
    info = collection.info
    if package and package.directory != collection.directory and not info.is_set("collection"):
        yield from _without_effect(
            info, known_fields.DEPENDENCIES, "below a package's root", "move it to the root's info.rkt"
        )
    if not any(map(info.is_set, known_fields.COPYING)):
        cause = "without foreign libraries or shared files in the same file"
        yield from _without_effect(info, ("install-platform",), cause, "move it beside copy-foreign-libs or the like")
    if not collection.problem:
        for hidden in _omitted_infos(setup, collection.directory):
            advice = "move it, or change the compile-omit-paths above it"
            yield from _without_effect(hidden, known_fields.ACTING, "in a directory that setup omits", advice)


def _omitted_infos(setup: Setup, directory: str) -> Iterator[Info]:
    for name, kind in setup.disk.entries(directory).items():
        path = child(directory, name)
        if (
            kind == FOLDER
            and name[0] != "."
            and path not in setup.installation.by_directory
            and not setup.disk.link_target(path)
        ):
            info = setup.installation.info(path)
            # A package within a package, such as a template or a test's fixture, is meant to be omitted.
            if not info.is_set("collection") and not info.is_set("deps"):
                yield info
                yield from _omitted_infos(setup, path)


def _shapes(info: Info) -> Iterator[Diagnostic]:
    if info.is_set("name"):
        fields.one(info, "name", fields.as_string, "a string")
    for field in "main-doc-index", "user-doc-index":
        fields.collection_names(info, field)
    for family in known_fields.FAMILIES:
        names = f"{family}-launcher-names"
        for field in f"{family}-launcher-libraries", f"{family}-launcher-flags":
            if info.fields.get(field) and not info.fields.get(names):
                message = f"{field} has no {names} beside it, so no launcher is made"
                yield info.place(field).error("not-parallel", message, "give one name for each")


def _platform(info: Info) -> Iterator[Diagnostic]:
    return unknown_platform(info, "install-platform", fields.install_platform(info))


def unknown_platform(info: Info, field: str, spec: fields.PlatformSpec | None) -> Iterator[Diagnostic]:
    if fields.example_platform(info, field, spec) not in KNOWN_SUBPATHS:
        advice = r"""use 'unix, 'macosx or 'windows, or a subpath such as "x86_64-linux" or "win32\\x86_64" """.strip()
        yield info.place(field).warning(
            "unknown-platform", f"in {field}, {brief(spec)} matches no known platform", advice
        )


def _require_release_notes(draft: Draft, collection: Collection) -> None:
    for note in release_notes(collection.info):
        for path in (resolve(collection.directory, each.path) for each in (note, *note.notes)):
            if not draft.setup.disk.is_file(path):
                draft.missing(collection, "release-note-files", path)
