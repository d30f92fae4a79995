"""Deleting what collections say is compiled, and then what that was compiled from."""

import os
from collections.abc import Iterator

from setupsim.notation.writer import brief
from setupsim.shared import simulation
from setupsim.shared.context import Context
from setupsim.steps.compiling.step import by_top_level
from setupsim.values.diagnostics import counted
from setupsim.values.effects import Effect, Remove
from setupsim.values.paths import child, is_within, resolve
from setupsim.values.plan import Action
from setupsim.world.bytecode.depfile import read_dep
from setupsim.world.bytecode.locations import compiled_stem
from setupsim.world.disk.observations import FOLDER
from setupsim.world.info import fields
from setupsim.world.installation.collections import Collection


def plan(context: Context) -> Iterator[Action]:
    options = context.options
    if not options.clean:
        return
    deleted: set[str] = set()
    for name, collections in by_top_level(context.selection.collections).items():
        files: list[str] = []
        for collection in collections:
            if not collection.root.lower:
                with context.reporting():
                    files += _files(context, collection)
        files = [path for path in dict.fromkeys(files) if path not in deleted]
        deleted.update(files)
        effects: list[Effect] = [*map(Remove, files), *simulation.forget(context, ("compile", name))]
        reason = f"{counted(len(files), 'file')} to delete" if files else "its simulated compilation is forgotten"
        if effects:
            yield context.action("clean", name, collections[0], "run", reason, effects, owner=name)
        else:
            yield context.action("clean", name, collections[0], "fresh", "nothing to delete", owner=name)
    if context.selection.whole and options.user and not options.avoid_main:
        used = list(_used_bytecode(context, deleted))
        if used:
            reason = "deleted modules were compiled from them"
            yield context.action("clean", "used-modules", None, "run", reason, [*map(Remove, used)], anywhere=True)


def _files(context: Context, collection: Collection) -> list[str]:
    disk, info = context.disk, collection.info
    native = os.path.join(context.bytecode.folder, "native")
    subpath = context.platform.subpath_for(context.platform.variant).replace("\\", "/")
    if "clean" in info.fields:
        names = fields.many(info, "clean", fields.as_path, "paths")
    else:
        names = [] if collection.virtual else [context.bytecode.folder, native, os.path.join(native, subpath)]
    files = []
    for name in names:
        path = resolve(collection.directory, name)
        if not is_within(path, collection.directory):
            raise info.wrong(
                "clean", f"clean names {brief(name)}, which is outside the collection", code="outside-scope"
            )
        path = context.out(path)
        if disk.is_dir(path):
            directory, found = (
                path,
                [child(path, entry) for entry, kind in disk.entries(path).items() if kind != FOLDER],
            )
        else:
            directory, found = os.path.dirname(path), [path] if disk.exists(path) else []
        if found and not is_within(disk.real(directory), disk.real(context.out(collection.top))):
            message = (
                f"refusing to clean {path}: a symbolic link leads out of the collection, to {disk.real(directory)}"
            )
            context.report(
                info.place("clean").error("outside-scope", message, "remove the link, or clean there yourself")
            )
        else:
            files += found
    return files


def _used_bytecode(context: Context, deleted: set[str]) -> Iterator[str]:
    disk = context.disk
    pending = sorted(path for path in deleted if path.endswith(".dep"))
    visited = set()
    while pending:
        record = read_dep(disk, pending.pop())
        for used in record.imports if record else ():
            if used.external or used in visited:
                continue
            visited.add(used)
            # As in Racket, a collection's module is looked for in the main collects directory alone.
            source = resolve(context.installation.main.collects, used.collection, used.file)
            directory, name = os.path.split(context.out(source))
            stem = resolve(directory, context.bytecode.folder, compiled_stem(name))
            pair = [stem + ".zo", stem + ".dep"]
            confined = bool(context.sandbox or context.options.destdir)
            reachable = context.boundary.allows(stem, disk.real, anywhere=not confined)
            if reachable and all(path not in deleted and disk.is_file(path) for path in pair):
                deleted.update(pair)
                pending.append(pair[1])
                yield from pair
