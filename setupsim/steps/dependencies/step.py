"""Checking that packages declare what they use."""

from collections.abc import Iterator

from setupsim.shared.context import Context
from setupsim.steps.dependencies.comparison import DependencyCheck
from setupsim.values.diagnostics import counted
from setupsim.values.plan import Action, Status


def plan(context: Context) -> Iterator[Action]:
    options = context.options
    if not options.pkg_deps or not (context.selection.whole or options.check_pkg_deps or options.unused_pkg_deps):
        return
    owners = ((context.installation.package_of(c.directory), c) for c in context.selection.collections)
    collections = [(package.name, collection) for package, collection in owners if package]
    if not collections:
        return
    after = context.ids("compile", "doc", "install", "post-install")
    building = [a for a in context.actions.values() if a.kind in ("compile", "doc") and a.pending and not a.simulated]
    if building and "doc" not in context.done:
        reason = "checked once the modules and manuals have been built"
        yield context.action(
            "pkg-deps", "packages", None, "run" if options.fix_pkg_deps else "maybe", reason, after=after
        )
        return
    check = DependencyCheck(context, collections)
    context.diagnostics += check.findings
    errors = sum(finding.severity == "error" for finding in check.findings)
    repairs = list(check.repairs()) if options.fix_pkg_deps else []
    status: Status = "run" if repairs else "blocked" if errors else "fresh"
    if repairs:
        reason = f"{counted(len(repairs), 'info file')} to repair"
    elif errors:
        reason = counted(errors, "problem")
    elif context.racket:
        reason = f"{counted(len({name for name, _ in collections}), 'package')} in order"
    else:
        reason = "what modules use is not checked without Racket"
    yield context.action("pkg-deps", "packages", None, status, reason, repairs, after, simulated=not context.racket)
