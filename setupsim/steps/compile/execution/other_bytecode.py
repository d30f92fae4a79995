"""Bytecode that a checkout's build does not cover, and that a program or a test could load all the same.

That is what the overlay holds, and what lies beside the checkout's packages, as in an `examples` folder.
"""

import os
from collections.abc import Iterable, Iterator

from setupsim.core.diagnostics import Diagnostic, Place
from setupsim.racket.overlay import bytecode_in_overlay
from setupsim.steps.common.execution.context import Context
from setupsim.steps.compile.execution.stale_bytecode import compiled_below, delete_stems
from setupsim.steps.compile.staleness.checker import StalenessChecker


def refresh_other_bytecode(context: Context) -> list[Diagnostic]:
    """Delete it if it is stale, so that Racket loads the source. Compile what plain Racket has bytecode for too."""
    checker = StalenessChecker(context.installation(), context.call.limits)
    checkout = checker.installation.checkout
    disk, locations = checker.installation.disk, checker.locations
    stale = _stale(checker, _sources(checker))
    shared = [
        source
        for source in stale
        if checkout.is_shared(disk, source) and locations.usual_target(source) in locations.all_existing(source)
    ]
    if shared:
        from setupsim.steps.compile.execution.rebuilding import rebuild  # the compiler's code takes a while to load

        rebuild(context, shared)  # an error matters only if the module is used, and then it is raised again
        checker = StalenessChecker(context.installation(), context.call.limits)
        stale = _stale(checker, stale)
    installed = [source for source in stale if source in shared and checkout.installed.ruling(source)]
    plain_bytecode = set(map(locations.usual_target, installed))
    stems = (stem for source in stale for stem in checker.locations.all_existing(source))
    delete_stems(context, [stem for stem in stems if stem not in plain_bytecode])
    message = "this installed module does not compile against the checkout, so Racket would load its old bytecode"
    return [Place(source).warning("stale-module", message) for source in installed[:1]]


def _sources(checker: StalenessChecker) -> Iterator[str]:
    checkout = checker.installation.checkout
    packages = {package.directory for package in checkout.packages}
    for top in checkout.tops:
        yield from compiled_below(checker, top, skipped=packages)
    if checkout.overlay:
        yield from (source for _, source in bytecode_in_overlay(checkout.overlay) if os.path.isfile(source))


def _stale(checker: StalenessChecker, sources: Iterable[str]) -> list[str]:
    """List the out-of-date modules that have bytecode, among some sources and their imports."""
    for source in sources:
        checker.check(source)
    return [source for source, verdict in checker.verdicts.items() if verdict.stem and verdict.is_out_of_date]
