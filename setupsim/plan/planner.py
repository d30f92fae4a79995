"""Combining the steps' results into one plan."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import groupby

from setupsim.core.actions import Action, Phase
from setupsim.core.diagnostics import Diagnostic, Place, SetupError, diagnostic_of
from setupsim.core.options import Options
from setupsim.fs.disk import Disk
from setupsim.model.releases import KNOWN
from setupsim.plan.opening import open_installation
from setupsim.plan.plan import Plan
from setupsim.racket.call import RacketCall
from setupsim.steps.clean.temporary_files import plan_leftovers
from setupsim.steps.common.clashes import fold_clashes
from setupsim.steps.common.confinement import require_writable
from setupsim.steps.common.racket_call import racket_call
from setupsim.steps.common.results import Compiled, Documented, StepResult, Tidied
from setupsim.steps.common.setup import Setup
from setupsim.steps.compile.read_ahead import reading_ahead
from setupsim.steps.compile.step import plan_named_modules
from setupsim.targets.checkout.finding import notice_of


def make_plan(options: Options, disk: Disk, phase: Phase, unbuilt: frozenset[str]) -> tuple[Plan, RacketCall | None]:
    """Make the plan for a run that has reached `phase`, and has failed to build the `unbuilt` modules."""
    with ExitStack() as background:
        try:
            installation, sandbox = open_installation(options, disk)
            background.enter_context(reading_ahead(installation, options))
            setup = Setup.of(options, installation, sandbox, prepared=phase > Phase.PREPARE)
            if options.purpose == "test":
                from setupsim.steps.test.test_files import with_test_files

                setup = with_test_files(setup)
        except (SetupError, OSError) as error:
            return Plan(diagnostics=(diagnostic_of(error),)), None
        return _plan_of(setup, phase, unbuilt), racket_call(setup)


def _plan_of(setup: Setup, phase: Phase, unbuilt: frozenset[str]) -> Plan:
    options, installation = setup.options, setup.installation
    if options.modules:
        compiled = plan_named_modules(setup, phase)
        results: tuple[StepResult, ...] = compiled, plan_leftovers(setup, compiled, ())
    else:
        from setupsim.plan.steps import plan_steps  # the other steps take a while to load

        results = plan_steps(setup, phase, unbuilt)
    compiled = next(result for result in results if isinstance(result, Compiled))
    documented = next((result for result in results if isinstance(result, Documented)), Documented())
    problems: list[Diagnostic] = []
    if installation.release.is_unknown:
        message = f"Racket {installation.release.version} is newer than {KNOWN[-1]}, the last that setupsim knows"
        advice = "whatever setupsim does not understand is left for Racket's compiler and builder to check"
        problems.append(Place().warning("unknown-racket", message, advice))
    main = [*installation.main.destinations.values(), *(r.directory for r in installation.roots if not r.is_user)]
    actions = require_writable(list(_in_order(results)), setup.disk, main, problems.append)
    return Plan(
        actions=tuple(_block_dependents(actions)),
        diagnostics=diagnostics_of(setup, [*results, StepResult(diagnostics=tuple(problems))]),
        contents=documented.contents,
        release_notes=documented.release_notes,
        places=tuple(places_of(setup)),
        platform=setup.platform.subpath,
        boundary=setup.boundary,
        has_racket=bool(setup.racket),
        origins=_origins(setup),
        packages=setup.sandbox.found if setup.sandbox else (),
        contents_change=documented.contents_change,
        release_notes_change=documented.release_notes_change,
        checks_dependencies=setup.checks_dependencies,
        last_failures=tuple(error.at_source(_origins(setup)) for error in compiled.last_failures),
        awaited=_awaiting_deferred_pre_installers(setup),
        tests=setup.selection.files if options.purpose == "test" else (),
        test_info_folders=setup.selection.test_info_folders,
        checkout_notice=notice_of(installation),
        checkout_overlay=installation.checkout.overlay,
        receipt_files=tuple(file for result in results if isinstance(result, Tidied) for file in result.receipt_files),
    )


def _in_order(results: Iterable[StepResult]) -> Iterator[Action]:
    """Sort the actions by kind, and add to each the order that its kind implies."""
    actions = [action for result in results for action in result.actions]
    actions.sort(key=lambda action: action.traits.position)
    known = {action.id for action in actions}
    earlier: list[str] = []
    leaders: list[str] = []
    for kind, found in groupby(actions, lambda action: action.traits):
        group = list(found)
        for action in group:
            after = [name for name in action.after if name in known]
            after = [*leaders, *(earlier if kind.follows_earlier_kinds and not after else after)]
            yield action._replace(after=tuple(dict.fromkeys(after)))
        earlier += (action.id for action in group)
        if kind.precedes_later_kinds:
            implied = {name for action in group for name in action.after}
            leaders += (action.id for action in group if action.id not in implied)


def _block_dependents(actions: Iterable[Action]) -> Iterator[Action]:
    """Block each chained action that comes after a blocked one, such as a file whose receipt cannot be written."""
    stopped: set[str] = set()
    for action in actions:
        if action.traits.chained and action.pending and (causes := stopped.intersection(action.after)):
            action = action.blocked(f"{min(causes)} is blocked")
        if action.traits.chained and action.status == "blocked":
            stopped.add(action.id)
        yield action


def _awaiting_deferred_pre_installers(setup: Setup) -> tuple[str, ...]:
    if setup.target.runs_unconfined_work:
        return ()
    return tuple(each.home for each in setup.selection.collections if each.directory in setup.awaited)


def _origins(setup: Setup) -> tuple[tuple[str, str], ...]:
    return setup.sandbox.origins if setup.sandbox else ()


def diagnostics_of(setup: Setup, results: Iterable[StepResult]) -> tuple[Diagnostic, ...]:
    found: list[Diagnostic] = list(setup.sandbox.diagnostics) if setup.sandbox else []
    if setup.target.has_scopes:
        found += setup.installation.diagnostics
    found += setup.diagnostics
    found += fold_clashes(finding for result in results for finding in result.diagnostics)
    origins = _origins(setup)
    return tuple(dict.fromkeys(diagnostic.at_source(origins) for diagnostic in dict.fromkeys(found)))


def places_of(setup: Setup) -> Iterator[tuple[str, str]]:
    for scope in setup.installation.main, setup.installation.user:
        label = "user-" if scope.is_user else ""
        for role, path in (scope.destinations | {"pkgs": scope.pkgs, "collects": scope.collects}).items():
            yield label + role, setup.target.write_path(path)
    if setup.sandbox:
        yield "sandbox", setup.sandbox.prefix
    if setup.target.stage:
        yield "destdir", setup.target.stage
