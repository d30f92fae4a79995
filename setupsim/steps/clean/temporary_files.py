"""Temporary files that an interrupted run left behind."""

import os
from contextlib import suppress

from setupsim.core.effects import Remove, Replaceable
from setupsim.core.paths import child, is_within_any
from setupsim.fs.observations import FOLDER
from setupsim.steps.common.draft import TIDY, Draft
from setupsim.steps.common.results import Compiled, StepResult
from setupsim.steps.common.setup import Setup
from setupsim.steps.common.step import step


@step(StepResult)
def plan_leftovers(setup: Setup, compiled: Compiled, earlier: tuple[StepResult, ...]) -> StepResult:
    draft = Draft(setup)
    disk = setup.disk
    # Every listing shows the temporary files in it. These are the places where no step had to look.
    directories = {os.path.dirname(path) for result in earlier for action in result.actions for path in action.installs}
    has_scopes = setup.target.has_scopes
    if setup.target.has_only_copies:
        directories |= {setup.installation.main.pkgs, setup.installation.user.pkgs}
    if has_scopes:
        for scope in setup.selection.scopes:
            directories.update(map(setup.target.write_path, scope.destinations.values()))
            with suppress(OSError):
                man = setup.target.write_path(scope.man)
                directories.update(child(man, name) for name, kind in disk.entries(man).items() if kind == FOLDER)
    for directory in directories:
        with suppress(OSError):  # what cannot be listed was not written to
            disk.entries(directory)
    seen = disk.leftovers()
    if not has_scopes:
        named = [place for each in setup.selection.collections for place in setup.bytecode.places(each.directory)]
        seen = [path for path in seen if is_within_any(path, named)]
    if found := sorted(filter(setup.may_delete, (*seen, *compiled.temporaries))):
        effects = [Remove(path, Replaceable.TEMPORARY) for path in found]
        reason = "an interrupted run left them"
        draft.add(TIDY, "temporary-files", None, "run", reason, effects, anywhere=not has_scopes)
    return StepResult(*draft.done())
