"""Deleting what collections say is compiled, and then what that was compiled from."""

import os
from collections.abc import Iterator

from setupsim.notation.writer import brief
from setupsim.shared import simulation
from setupsim.shared.drafts import Draft
from setupsim.shared.results import StepResult
from setupsim.shared.reuse import step
from setupsim.shared.setup import Setup
from setupsim.values.actions import Kind
from setupsim.values.diagnostics import counted
from setupsim.values.effects import Effect, Remove
from setupsim.values.paths import child, is_within, resolve
from setupsim.world.bytecode.depfile import read_dep
from setupsim.world.bytecode.locations import compiled_stem
from setupsim.world.disk.observations import FOLDER
from setupsim.world.info import fields
from setupsim.world.installation.collections import Collection

CLEAN = Kind("clean", "Clean")


@step(StepResult)
def plan_clean(setup: Setup) -> StepResult:
    draft, options, deleted = Draft(setup), setup.options, set[str]()
    if not options.clean:
        return StepResult()
    for name, collections in setup.selection.by_top_level().items():
        files: list[str] = []
        for collection in collections:
            if not collection.root.lower:
                with draft.reporting():
                    files += _files(draft, collection)
        files = [path for path in dict.fromkeys(files) if path not in deleted]
        deleted.update(files)
        effects: list[Effect] = [*map(Remove, files), *simulation.forget(setup, ("compile", name))]
        reason = f"{counted(len(files), 'file')} to delete" if files else "its simulated compilation is forgotten"
        draft.add(
            CLEAN,
            name,
            collections[0],
            "run" if effects else "fresh",
            reason if effects else "nothing to delete",
            effects,
        )
    if setup.selection.whole and options.user and not options.avoid_main:
        effects = [*map(Remove, _used_bytecode(setup, deleted))]
        if effects:
            draft.add(
                CLEAN, "used-modules", None, "run", "deleted modules were compiled from them", effects, anywhere=True
            )
    return StepResult(*draft.done())


def _files(draft: Draft, collection: Collection) -> list[str]:
    setup, disk, info = draft.setup, draft.setup.disk, collection.info
    native = os.path.join(setup.bytecode.folder, "native")
    subpath = setup.platform.subpath_for(setup.platform.variant).replace("\\", "/")
    if "clean" in info.fields:
        names = fields.many(info, "clean", fields.as_path, "paths")
    else:
        names = [] if collection.virtual else [setup.bytecode.folder, native, os.path.join(native, subpath)]
    files = []
    for name in names:
        path = resolve(collection.directory, name)
        if not is_within(path, collection.directory):
            raise info.wrong(
                "clean", f"clean names {brief(name)}, which is outside the collection", code="outside-scope"
            )
        path = setup.out(path)
        if disk.is_dir(path):
            directory, found = (
                path,
                [child(path, entry) for entry, kind in disk.entries(path).items() if kind != FOLDER],
            )
        else:
            directory, found = os.path.dirname(path), [path] if disk.exists(path) else []
        if found and not is_within(disk.real(directory), disk.real(setup.out(collection.top))):
            message = (
                f"refusing to clean {path}: a symbolic link leads out of the collection, to {disk.real(directory)}"
            )
            draft.report(
                info.place("clean").error("outside-scope", message, "remove the link, or clean there yourself")
            )
        else:
            files += found
    return files


def _used_bytecode(setup: Setup, deleted: set[str]) -> Iterator[str]:
    disk = setup.disk
    pending = sorted(path for path in deleted if path.endswith(".dep"))
    visited = set()
    while pending:
        record = read_dep(disk, pending.pop())
        for used in record.imports if record else ():
            if used.external or used in visited:
                continue
            visited.add(used)
            # As in Racket, a collection's module is looked for in the main collects directory alone.
            source = resolve(setup.installation.main.collects, used.collection, used.file)
            directory, name = os.path.split(setup.out(source))
            stem = resolve(directory, setup.bytecode.folder, compiled_stem(name))
            pair = [stem + ".zo", stem + ".dep"]
            confined = bool(setup.sandbox or setup.options.destdir)
            reachable = setup.boundary.allows(stem, disk.real, anywhere=not confined)
            if reachable and all(path not in deleted and disk.is_file(path) for path in pair):
                deleted.update(pair)
                pending.append(pair[1])
                yield from pair
