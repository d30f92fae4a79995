"""Temporary files that an interrupted run left behind."""

import os
from contextlib import suppress

from setupsim.core.effects import Grounds, Remove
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
    if setup.sandbox:
        directories |= {setup.installation.main.pkgs, setup.installation.user.pkgs}
    for scope in () if setup.options.modules else setup.selection.scopes:
        directories.update(map(setup.out, scope.destinations.values()))
        with suppress(OSError):
            man = setup.out(scope.man)
            directories.update(child(man, name) for name, kind in disk.entries(man).items() if kind == FOLDER)
    for directory in directories:
        with suppress(OSError):  # what cannot be listed was not written to
            disk.entries(directory)
    named = setup.selection.collections if setup.options.modules else ()
    own = [place for each in named for place in setup.bytecode.places(each.directory)]
    seen = [path for path in disk.leftovers() if not setup.options.modules or is_within_any(path, own)]
    if found := sorted(filter(setup.may_delete, (*seen, *compiled.temporaries))):
        effects = [Remove(path, Grounds.TEMPORARY) for path in found]
        reason = "an interrupted run left them"
        draft.add(TIDY, "temporary-files", None, "run", reason, effects, anywhere=bool(setup.options.modules))
    return StepResult(*draft.done())
