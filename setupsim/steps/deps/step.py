"""Checking that packages declare what they use."""

import os
from functools import partial

from setupsim.core.actions import Kind, Phase, Status
from setupsim.core.diagnostics import counted
from setupsim.model.collections import Collection
from setupsim.steps.common.clashes import fold_clashes
from setupsim.steps.common.draft import Draft
from setupsim.steps.common.results import Compiled, Documented, ManualLinks, StepResult
from setupsim.steps.common.setup import Setup
from setupsim.steps.common.step import step
from setupsim.steps.deps.comparison import DependencyCheck

PKG_DEPS = Kind("pkg-deps", "Package dependencies", follows=True)


@step(StepResult)
def plan_dependency_check(
    setup: Setup, phase: Phase, compiled: Compiled, documented: Documented, links: ManualLinks, unbuilt: frozenset[str]
) -> StepResult:
    draft = Draft(setup)
    options = setup.options
    collections = setup.gather("in packages", partial(_in_packages, setup))
    if not collections:
        return StepResult()
    check = DependencyCheck(setup, collections)
    if (compiled.work or documented.work) and phase < Phase.VERIFY:
        draft.report(*check.findings)
        reason = "checked once the modules and manuals have been built"
        draft.add(PKG_DEPS, "packages", None, "run" if options.fix_pkg_deps else "maybe", reason, provisional=True)
        return StepResult(*draft.done())
    broken = (setup.installation.package_of(os.path.dirname(source)) for source in unbuilt)
    check.compare_with_uses(links.links, leaving_out={package.name for package in broken if package})
    draft.report(*check.findings)
    errors = sum(finding.severity == "error" for finding in fold_clashes(check.findings))
    repairs = list(check.repairs(draft)) if options.fix_pkg_deps else []
    status: Status = "fresh"
    if repairs:
        status = "run"
        reason = f"{counted(len(repairs), 'info file')} to repair"
    elif errors:
        status = "blocked"
        reason = counted(errors, "problem")
    elif setup.racket:
        reason = f"{counted(len(collections), 'package')} in order"
    else:
        reason = "what modules use is not checked without Racket"
    draft.add(PKG_DEPS, "packages", None, status, reason, repairs, simulated=not setup.racket)
    return StepResult(*draft.done())


def _in_packages(setup: Setup) -> dict[str, list[Collection]]:
    """List the collections to check, by package."""
    owned: dict[str, list[Collection]] = {}
    if not setup.checks_dependencies:
        return owned
    for collection in setup.selection.collections:
        if package := setup.installation.package_of(collection.directory):
            owned.setdefault(package.name, []).append(collection)
    return owned
