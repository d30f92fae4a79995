"""Compiling modules: one action for each top-level collection."""

import os
from collections.abc import Container, Iterator, Mapping

from setupsim.core.actions import Phase
from setupsim.core.diagnostics import Diagnostic
from setupsim.core.paths import resolve
from setupsim.fs.store import unwritable_cache
from setupsim.model.bytecode.locations import DRIVER_LIBRARIES
from setupsim.model.bytecode.mentions import likely_imports
from setupsim.steps.common.draft import Draft
from setupsim.steps.common.results import Compiled, InfoDomain, InstallerModules, OutdatedModule
from setupsim.steps.common.setup import Setup
from setupsim.steps.common.step import step
from setupsim.steps.compile.actions import CompileActions, simulated_action
from setupsim.steps.compile.foreign_bytecode import stale_foreign
from setupsim.steps.compile.sources import Group, SourceRules
from setupsim.steps.compile.staleness.cache_entries import StoredModules
from setupsim.steps.compile.staleness.cache_lookup import CacheLookup, Forecast
from setupsim.steps.compile.staleness.checker import StalenessChecker
from setupsim.steps.compile.staleness.last_failures import last_failure
from setupsim.steps.compile.staleness.verdicts import State
from setupsim.steps.compile.surveys import Surveyor
from setupsim.steps.files.claims import PlannedFiles


@step(Compiled)
def plan_compiling(
    setup: Setup, phase: Phase, domain: InfoDomain, installers: InstallerModules, installed: tuple[PlannedFiles, ...]
) -> Compiled:
    """Plan the compiling of a setup, which also builds installers, and comes after the info domain and some files."""
    after = [*(name for result in installed for name in result.ids), *domain.ids]
    return _plan(setup, phase, after, installers.modules, installed)


@step(Compiled)
def plan_named_modules(setup: Setup, phase: Phase) -> Compiled:
    """Plan the compiling of `make`, `test` and `exec`, which follows no other step."""
    return _plan(setup, phase, after=[], installers={}, installed=())


def _plan(
    setup: Setup,
    phase: Phase,
    after: list[str],
    installers: Mapping[str, tuple[str, ...]],
    installed: tuple[PlannedFiles, ...],
) -> Compiled:
    options = setup.options
    is_over = phase > Phase.BUILD
    # Once a run has compiled, only a manifest or a stage has any use for this step's findings.
    if not options.zo or (is_over and not setup.lists_installed_files):
        return Compiled()
    draft = Draft(setup)
    rules = SourceRules(setup, installers, [path for result in installed for path in result.moved])
    surveyor = Surveyor(setup, rules)
    groups = surveyor.groups()
    draft.report(*(diagnostic for group in groups for diagnostic in group.diagnostics))
    temporaries = tuple(path for group in groups for path in group.temporaries)
    groups = [group for group in groups if group.sources or group.orphans or group.foreign]
    if not setup.racket:
        ids = {group.name: simulated_action(draft, group, after).id for group in groups}
        return Compiled(*draft.done(), {}, ids, temporaries)

    orphans = {path for group in groups for path in group.orphans}
    installing = (action for result in installed for action in result.actions if action.pending and not is_over)
    files_to_install = frozenset(path for action in installing for path in action.writes)
    cleared = surveyor.cleared(orphans, files_to_install)
    checker = StalenessChecker(
        setup.installation, setup.limits, orphans=orphans, cleared=cleared, files_to_install=files_to_install
    )
    doubtful = [group for group in groups if not cleared.issuperset(group.sources)]
    draft.report(*surveyor.left_behind(orphans))
    actions = CompileActions(draft, checker, after)
    modules, actions.cached = _check_all(draft, checker, doubtful)
    draft.report(*_held_diagnostics(checker, groups))
    out_of_date = {
        source: OutdatedModule(verdict.explain(os.path.basename), verdict.state == State.STALE, bool(verdict.stem))
        for source, verdict in checker.verdicts.items()
        if verdict.is_out_of_date and not is_over
    }
    with draft.reporting():
        actions.stale_foreign = stale_foreign(setup, checker, (each for group in groups for each in group.foreign))
        actions.bootstrap = _out_of_date_driver_libraries(setup, checker) if out_of_date else ()
    ids = {group.name: actions.add(group, modules.get(group.name, [])).id for group in groups}
    if options.bytecode_cache and not setup.disk.is_writable(options.bytecode_cache):
        draft.report(unwritable_cache(options.bytecode_cache))
    failures = tuple(filter(None, (last_failure(setup.disk, source) for source in out_of_date)))
    return Compiled(*draft.done(), out_of_date, ids, temporaries, failures, files_to_install)


def _check_all(
    draft: Draft, checker: StalenessChecker, groups: list[Group]
) -> tuple[dict[str, list[str]], Container[str]]:
    """List each group's modules, and those that the bytecode cache has. An unselected one goes with its first user."""
    setup = draft.setup
    owners = {source: group.name for group in groups for source in group.sources if source not in checker.cleared}
    modules: dict[str, list[str]] = {group.name: [] for group in groups}
    pending: list[str] = []

    def ensure_checked(source: str) -> None:
        for module in checker.check(source):
            modules[owners.get(module, group.name)].append(module)
            verdict = checker.verdicts[module]
            if verdict.state == State.STALE and not verdict.culprit:  # its record may not list its current imports
                pending.extend(likely_imports(setup.disk, module))

    store = StoredModules.of(setup.options, setup.installation, checker.locations)
    forecast = store and Forecast(CacheLookup(store, checker), checker, ensure_checked)
    visit = forecast.look_for if forecast else ensure_checked
    for group in groups:
        pending += [source for source in reversed(group.sources) if source not in checker.cleared]
        while pending:
            with draft.reporting():
                visit(pending.pop())
    return modules, forecast.hits if forecast else ()


def _out_of_date_driver_libraries(setup: Setup, checker: StalenessChecker) -> tuple[str, ...]:
    libraries = [resolve(setup.installation.main.collects, name) for name in DRIVER_LIBRARIES]
    libraries = [library for library in libraries if not checker.obstacles.why_cannot_compile(library)]
    for library in libraries:
        checker.check(library)
    return tuple(library for library in libraries if checker.verdicts[library].is_out_of_date)


def _held_diagnostics(checker: StalenessChecker, groups: list[Group]) -> Iterator[Diagnostic]:
    """Report each held module that an out-of-date one imports, and the worst of the others in each group."""
    verdicts = checker.verdicts
    held = {source for source, verdict in verdicts.items() if verdict.state == State.HELD}
    imported = held & {used for verdict in verdicts.values() if verdict.is_out_of_date for used in verdict.needs}
    for source in sorted(imported):
        yield checker.obstacles.stale_diagnostic(source, verdicts[source])
    if not held:
        return
    for group in groups:
        if own := [source for source in group.sources if source in held and source not in imported]:
            worst = max(own, key=lambda source: verdicts[source].misleads)
            yield checker.obstacles.stale_diagnostic(worst, verdicts[worst], len(own) - 1)
