"""Bytecode that another tool made and setup does not update. Once stale, it would make its module misbehave."""

from collections.abc import Container, Iterable, Iterator
from typing import NamedTuple

from setupsim.core.paths import child, resolve
from setupsim.fs.observations import FILE, FOLDER
from setupsim.model.bytecode.depfile import read_dep
from setupsim.model.bytecode.stems import compiled_stem
from setupsim.model.collections import Collection
from setupsim.steps.common.setup import Setup
from setupsim.steps.compile.staleness.checker import StalenessChecker

# Below `compiled`: where DrRacket and errortrace keep bytecode of their own.
_VARIANTS = "drracket", "drracket/errortrace", "errortrace"
_WITHOUT_MODULES = "compiled", "doc", "CVS"


class Foreign(NamedTuple):
    source: str
    stem: str
    is_variant: bool


def foreign_bytecode(setup: Setup, collection: Collection, compiled: Container[str]) -> Iterator[Foreign]:
    """Find what is in a collection and its omitted folders. `compiled` are the sources that setup compiles."""
    disk = setup.disk
    directories = [collection.directory]
    for directory in directories:  # the loop appends to this list
        is_omitted = directory != collection.directory or collection.omits_all
        for name, kind in disk.entries(directory).items():
            may_hold_modules = kind == FOLDER and name not in _WITHOUT_MODULES and not name.startswith(".")
            if may_hold_modules and (is_omitted or collection.omits(name)):
                path = child(directory, name)
                if not disk.link_target(path):
                    directories.append(path)
        yield from _in_directory(setup, directory, compiled)


def _in_directory(setup: Setup, directory: str, compiled: Container[str]) -> Iterator[Foreign]:
    disk = setup.disk
    usual = setup.bytecode.folders(directory)[0]
    listed = disk.entries(usual)
    if not listed:
        return
    variants = [resolve(usual, name) for name in _VARIANTS if name.partition("/")[0] in listed]
    for name, kind in disk.entries(directory).items():
        source = child(directory, name)
        # A manual's bytecode is the builder's concern, also in a run that leaves manuals out.
        if kind != FILE or name.endswith(".scrbl"):
            continue
        stem = compiled_stem(name)
        for folder in variants if source in compiled else (usual, *variants):
            if stem + ".zo" in disk.entries(folder) and stem + ".dep" in disk.entries(folder):
                yield Foreign(source, child(folder, stem), is_variant=folder != usual)


def stale_foreign(setup: Setup, checker: StalenessChecker, found: Iterable[Foreign]) -> set[Foreign]:
    """Pick what is stale, or will be after this run. `checker` has a verdict on all that the run compiles."""
    changing = {source for source, verdict in checker.verdicts.items() if verdict.is_out_of_date and verdict.stem}
    # A separate checker, so that its verdicts cause no compiling.
    apart = StalenessChecker(setup.installation, setup.limits, cleared=checker.cleared)
    stale = set()
    variants: dict[Foreign, list[str]] = {}  # each with the files that it was compiled from
    for foreign in found:
        if foreign.is_variant:
            record = read_dep(setup.disk, foreign.stem + ".dep")
            variants[foreign] = [foreign.source, *(checker.resolve(foreign.stem, record).imports if record else ())]
        elif foreign.source not in checker.verdicts:
            apart.check(foreign.source)
            if apart.verdicts[foreign.source].is_out_of_date:
                stale.add(foreign)
    # A variant's hashes refer to other variants, so we can only check whether one of its inputs is about to change.
    while more := [each for each in variants.keys() - stale if not changing.isdisjoint(variants[each])]:
        stale.update(more)
        changing.update(foreign.source for foreign in more)
    return {foreign for foreign in stale if setup.may_delete(foreign.stem)}
