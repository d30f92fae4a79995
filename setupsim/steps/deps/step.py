"""Checking that packages declare what they use."""

import os

from setupsim.core.actions import Kind, Phase, Status
from setupsim.core.diagnostics import counted
from setupsim.steps.common.clashes import fold_clashes
from setupsim.steps.common.draft import Draft
from setupsim.steps.common.results import Compiled, Documented, ManualLinks, StepResult
from setupsim.steps.common.setup import Setup
from setupsim.steps.common.step import step
from setupsim.steps.deps.comparison import DependencyCheck
from setupsim.steps.deps.declared import collections_to_check

PKG_DEPS = Kind("pkg-deps", "Package dependencies", follows_earlier_kinds=True)


@step(StepResult)
def plan_dependency_check(
    setup: Setup, phase: Phase, compiled: Compiled, documented: Documented, links: ManualLinks, unbuilt: frozenset[str]
) -> StepResult:
    draft = Draft(setup)
    options = setup.options
    collections = collections_to_check(setup)
    if not collections:
        return StepResult()
    check = DependencyCheck(setup)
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
