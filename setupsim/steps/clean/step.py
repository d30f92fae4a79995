"""`--clean`: deleting the files that collections list, and then the bytecode of the modules that they used."""

import os
from collections.abc import Iterator

from setupsim.core.actions import Kind
from setupsim.core.diagnostics import counted
from setupsim.core.effects import Effect, Remove, Replaceable
from setupsim.core.notation.writer import brief
from setupsim.core.paths import child, is_kept, is_within, resolve
from setupsim.fs.disk import Disk
from setupsim.fs.observations import FOLDER
from setupsim.model.bytecode.depfile import read_dep
from setupsim.model.bytecode.stems import compiled_stem
from setupsim.model.collections import Collection
from setupsim.model.info import fields
from setupsim.steps.common import simulation
from setupsim.steps.common.draft import Draft
from setupsim.steps.common.results import StepResult
from setupsim.steps.common.setup import Setup
from setupsim.steps.common.step import step

CLEAN = Kind("clean", "Clean")


@step(StepResult)
def plan_clean(setup: Setup) -> StepResult:
    options = setup.options
    if not options.clean:
        return StepResult()
    draft = Draft(setup)
    deleted: set[str] = set()
    for name, collections in setup.selection.by_top_level().items():
        files: list[str] = []
        for collection in collections:
            if not collection.root.lower:
                with draft.reporting():
                    files += _files(draft, collection)
        files = [path for path in dict.fromkeys(files) if path not in deleted and not is_kept(path)]
        deleted.update(files)
        effects: list[Effect] = [Remove(path, Replaceable.ASKED) for path in files]
        effects += simulation.forget(setup, ("compile", name))
        if effects:
            reason = f"{counted(len(files), 'file')} to delete" if files else "its simulated compilation is forgotten"
            draft.add(CLEAN, name, collections[0], "run", reason, effects)
        else:
            draft.add(CLEAN, name, collections[0], "fresh", "nothing to delete")
    if setup.selection.whole and options.user and not options.avoid_main:
        effects = [Remove(path, Replaceable.BYTECODE) for path in _used_bytecode(setup, deleted)]
        if effects:
            reason = "the cleaned modules import these"
            draft.add(CLEAN, "used-modules", None, "run", reason, effects, anywhere=True)
    return StepResult(*draft.done())


def _files(draft: Draft, collection: Collection) -> list[str]:
    setup = draft.setup
    disk = draft.setup.disk
    info = collection.info
    compiled = setup.bytecode.folder_name(collection.directory)
    native = os.path.join(compiled, "native")
    subpath = setup.platform.subpath_for(setup.platform.variant).replace("\\", "/")
    if "clean" in info.fields:
        names = fields.many(info, "clean", fields.as_path, "paths")
    else:
        names = [] if collection.virtual else [compiled, native, os.path.join(native, subpath)]
    files: list[str] = []
    for name in names:
        path = resolve(collection.directory, name)
        if not is_within(path, collection.directory):
            raise info.field_error(
                "clean", f"clean names {brief(name)}, which is outside the collection", code="outside-scope"
            )
        files += _under_other_roots(setup, collection, os.path.relpath(path, collection.directory))
        path = setup.target.write_path(path)
        directory = path if disk.is_dir(path) else os.path.dirname(path)
        found = _files_at(disk, path)
        if found and not is_within(disk.real(directory), disk.real(setup.target.write_path(collection.top))):
            message = (
                f"refusing to clean {path}: a symbolic link leads out of the collection, to {disk.real(directory)}"
            )
            draft.report(
                info.place("clean").error("outside-scope", message, "remove the link, or clean there yourself")
            )
        else:
            files += found
    return files


def _files_at(disk: Disk, path: str) -> list[str]:
    """List a file, or the files that are directly in a directory."""
    if disk.is_dir(path):
        return [child(path, name) for name, kind in disk.entries(path).items() if kind != FOLDER]
    return [path] if disk.exists(path) else []


def _under_other_roots(setup: Setup, collection: Collection, relative: str) -> Iterator[str]:
    """Find the bytecode that compiled-file roots hold in place of a collection's own file or directory."""
    for place in setup.bytecode.places(collection.directory):
        if place == collection.directory:
            continue
        for path in _files_at(setup.disk, resolve(place, relative)):
            if path.endswith((".zo", ".dep")) and setup.boundary.allows(path, setup.disk.real):
                yield path


def _used_bytecode(setup: Setup, deleted: set[str]) -> Iterator[str]:
    disk = setup.disk
    pending = sorted(path for path in deleted if path.endswith(".dep"))
    visited = set()
    while pending:
        record = read_dep(disk, pending.pop())
        if not record:
            continue
        for used in record.imports:
            if used.external or used in visited:
                continue
            visited.add(used)
            # As in Racket, a collection's module is looked for in the main collects directory alone.
            source = resolve(setup.installation.main.collects, used.collection, used.file)
            directory, name = os.path.split(source)
            for folder in setup.bytecode.folders(directory):
                stem = child(folder, compiled_stem(name))
                pair = [stem + ".zo", stem + ".dep"]
                is_reachable = setup.boundary.allows(stem, disk.real, anywhere=setup.limits.anywhere)
                if is_reachable and all(path not in deleted and disk.is_file(path) for path in pair):
                    deleted.update(pair)
                    pending.append(stem + ".dep")
                    yield from pair
