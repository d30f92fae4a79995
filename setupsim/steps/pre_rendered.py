"""Manuals that a package brings already rendered."""

import os

from setupsim.disk.observations import FILE
from setupsim.disk.trees import contents
from setupsim.effects import Copy, Effect, Member, Release, Write
from setupsim.manuals.catalogue import Manual
from setupsim.paths import child, resolve
from setupsim.planner.context import Context

SYNCED = "synced.rktd"


def is_waiting(context: Context, manual: Manual, *, has_source: bool) -> bool:
    """A directory with no page beside a source is what a failed rendering leaves."""
    directory = manual.brought
    context.disk.entries(os.path.dirname(directory))  # where an interrupted move leaves its remains
    names = context.disk.entries(directory)
    return (
        context.disk.is_dir(directory)
        and SYNCED not in names
        and not manual.is_root
        and ("index.html" in names or not has_source)
    )


def put_in_place(context: Context, manual: Manual) -> list[Effect]:
    disk, directory, destination = context.disk, manual.brought, context.out(manual.destination)
    if destination == directory:
        return [Write(child(directory, SYNCED), b"#t")]
    found, there = contents(disk, directory, keep_links=False), contents(disk, destination)
    effects: list[Effect] = []
    if there.pop(SYNCED, None) is None or there != found:
        paths = {name: resolve(directory, name) for name in found}
        members = [
            Member(name, kind, disk.locate(paths[name]), disk.mode(paths[name]), digest)
            for name, (kind, digest) in found.items()
        ]
        effects.append(Copy(destination, (*members, Member(SYNCED, FILE, b"#t"))))
    if not manual.collection.root.lower and (context.sandbox or not context.options.destdir):
        effects.append(Release(directory, contents(disk, directory), destination))
    return effects
