"""Temporary files that an interrupted run left behind."""

import os
from collections.abc import Iterator
from contextlib import suppress

from setupsim.shared.context import Context
from setupsim.values.effects import Remove
from setupsim.values.paths import child
from setupsim.values.plan import Action
from setupsim.world.disk.observations import FOLDER


def plan(context: Context) -> Iterator[Action]:
    disk = context.disk
    # Every listing notes the temporary files in it. These are the places where no step had to look.
    directories = {os.path.dirname(path) for action in context.actions.values() for path in action.installs}
    if context.sandbox:
        directories |= {context.installation.main.pkgs, context.installation.user.pkgs}
    for scope in context.selection.scopes:
        directories.update(map(context.out, scope.destinations.values()))
        with suppress(OSError):
            man = context.out(scope.man)
            directories.update(child(man, name) for name, kind in disk.entries(man).items() if kind == FOLDER)
    for directory in directories:
        with suppress(OSError):  # what cannot be listed was not written to
            disk.entries(directory)
    found = sorted(path for path in disk.leftovers if context.boundary.allows(path, disk.real))
    if found:
        reason = "an interrupted run left them"
        yield context.action("tidy", "temporary-files", None, "run", reason, [Remove(path) for path in found])
