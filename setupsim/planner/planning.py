"""Running the steps over an installation."""

from collections.abc import Iterator

from setupsim.planner.order import STEPS
from setupsim.shared.confinement import require_writable
from setupsim.shared.context import Context, unreadable
from setupsim.shared.ownership import Ledger, Register
from setupsim.shared.racket_call import racket_call
from setupsim.values.diagnostics import Diagnostic, Place, SetupError
from setupsim.values.options import Options
from setupsim.values.plan import RANKS, Action, Plan
from setupsim.values.platforms import Platform, host_platform
from setupsim.world.disk.view import Disk
from setupsim.world.installation.model import Installation
from setupsim.world.installation.sandbox import Sandbox
from setupsim.world.racket.probe import probe
from setupsim.world.releases import KNOWN, Fact, Release


def decide(options: Options, disk: Disk, done: frozenset[str] = frozenset()) -> Plan:
    """`done` holds the kinds of action that a run has been through, when it plans the rest again."""
    try:
        context = open_context(options, disk, done)
    except SetupError as error:
        return Plan(diagnostics=(error.diagnostic,))
    except OSError as error:
        return Plan(diagnostics=(unreadable(error),))
    if context.installation.release.is_unknown:
        message = (
            f"Racket {context.installation.release.version} is newer than {KNOWN[-1]}, the last that setupsim knows"
        )
        advice = "whatever setupsim does not understand is left for Racket's compiler and builder to judge"
        context.report(Place().warning("unknown-racket", message, advice))
    run_steps(context)
    main = [context.installation.main.lib, *context.installation.main.destinations.values()]
    main += [root.directory for root in context.installation.roots if not root.is_user]
    actions = require_writable(list(_in_order(context)), disk, main, context.report)
    return Plan(
        actions=tuple(actions),
        diagnostics=diagnostics_of(context),
        contents=context.contents,
        release_notes=context.release_notes,
        places=tuple(places_of(context)),
        platform=context.platform.subpath,
        boundary=context.boundary,
        racket=racket_call(context),
        origins=_origins(context),
    )


def open_context(options: Options, disk: Disk, done: frozenset[str] = frozenset()) -> Context:
    racket = probe(disk, options.racket) if options.racket else None
    if racket:
        _require_flags(options, racket.release)
    platform = racket.platform if racket else host_platform()
    if options.platform:
        platform = Platform(options.platform, platform.variant)
    if options.prefix:
        sandbox = Sandbox(disk, options, racket if racket and platform.runs_on(racket.platform) else None, platform)
        return Context(options, sandbox.installation(), sandbox, done)
    if not racket:
        advice = "name one with --racket, or set packages up in a sandbox with --from"
        raise SetupError(Place().error("no-racket", "there is no Racket installation to set up", advice))
    return Context(options, Installation.of(disk, racket, platform), None, done)


def _require_flags(options: Options, release: Release) -> None:
    given = {
        Fact.RECOMPILE_CACHE: options.recompile_cache,
        Fact.DOC_MARKDOWN: options.doc_markdown,
        Fact.ONLY_EXTRA_DOCS: options.only_extra_docs,
    }
    for fact in (fact for fact in given if given[fact] and not release.has(fact)):
        message = f"{fact.subject} needs Racket {fact.since}, and this is {release.version}"
        raise SetupError(
            Place().error("needs-newer-racket", message, "leave it out, or name a newer one with --racket")
        )


def run_steps(context: Context) -> None:
    context.ledger = Ledger(context, [step for step in STEPS if isinstance(step, Register)])
    for step in STEPS:
        with context.reporting():
            for action in step(context):
                context.actions[action.id] = action


def _in_order(context: Context) -> Iterator[Action]:
    """Everything follows staging, and all that could be affected by a pre-installer follows those too."""
    staged, pre_installed = tuple(context.ids("stage")[-1:]), tuple(context.ids("pre-install"))
    for action in sorted(context.actions.values(), key=lambda action: RANKS[action.kind]):
        after = staged * (action.kind != "stage") + pre_installed * (RANKS[action.kind] > RANKS["pre-install"])
        after += tuple(earlier for earlier in action.after if earlier in context.actions and earlier not in after)
        yield action._replace(after=after)


def _origins(context: Context) -> tuple[tuple[str, str], ...]:
    return tuple((copy.target, copy.source) for copy in context.sandbox.mirrors.values()) if context.sandbox else ()


def diagnostics_of(context: Context) -> tuple[Diagnostic, ...]:
    found = [
        *(context.sandbox.diagnostics if context.sandbox else ()),
        *context.installation.diagnostics,
        *context.diagnostics,
    ]
    origins = _origins(context)
    return tuple(dict.fromkeys(diagnostic.at_source(origins) for diagnostic in dict.fromkeys(found)))


def places_of(context: Context) -> Iterator[tuple[str, str]]:
    for scope in context.installation.main, context.installation.user:
        label = "user-" if scope.is_user else ""
        for role, path in (scope.destinations | {"pkgs": scope.pkgs, "collects": scope.collects}).items():
            yield label + role, context.out(path)
    if context.sandbox:
        yield "sandbox", context.sandbox.prefix
    if context.options.destdir:
        yield "destdir", context.options.destdir
