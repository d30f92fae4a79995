"""Getting a plan, from the cache if possible. This imports little, since a run with nothing to do ends here."""

from contextlib import suppress
from typing import NamedTuple

from setupsim.core.actions import Phase
from setupsim.core.diagnostics import SetupError, with_warnings_denied
from setupsim.core.options import Options
from setupsim.fs.cache import Cache
from setupsim.fs.disk import Disk
from setupsim.plan.plan import Plan
from setupsim.steps.common.request_cache import CALL, START, open_cached_results

_COMMAND = "command"


class _Command(NamedTuple):
    """What is known of the `racket` command without loading the code that asks it."""

    is_wrapper: bool  # if so, no file shows which Racket it will start
    collects: str


def current_plan(options: Options) -> Plan:
    cache = Cache.of(options)
    cached = open_cached_results(options, cache)
    cached.refresh()
    plan = plan_from(options, Disk(cache, cached), Phase.PREPARE)
    return plan._replace(diagnostics=with_warnings_denied(plan.diagnostics)) if options.deny_warnings else plan


def installation_directory(options: Options, disk: Disk) -> str | None:
    """Return the directory that identifies the installation, whichever command is used to reach it."""
    command = disk.cached.last(_COMMAND)
    if command and not command.value.is_wrapper:
        return str(command.value.collects)
    with suppress(SetupError):  # the plan reports it
        if options.racket:
            from setupsim.model.probe import probe

            return probe(Disk(disk.cache), options.racket).collects
    return None


def plan_from(options: Options, disk: Disk, phase: Phase, unbuilt: frozenset[str] = frozenset()) -> Plan:
    """Return the plan for a run that has reached `phase`, and has failed to build the `unbuilt` modules."""

    def compute() -> Plan:
        from setupsim.model.probe import probe, probing_in_background

        with probing_in_background(disk, options.racket):
            from setupsim.plan.planner import make_plan
        plan, call = make_plan(options, disk, phase, unbuilt)
        disk.memo.depend_on(disk.cached.version_of(CALL, call or False))
        disk.memo.depend_on(disk.cached.version_of(START, call.start if call else False))
        with suppress(SetupError):
            if options.racket:
                racket = probe(disk, options.racket)
                disk.memo.depend_on(disk.cached.version_of(_COMMAND, _Command(racket.is_wrapped, racket.collects)))
        return plan

    def is_cacheable(plan: Plan) -> bool:
        return phase == Phase.PREPARE and plan.ok and not any(action.changes_files for action in plan.actions)

    command = disk.cached.last(_COMMAND)
    wrapped_racket = None
    if options.racket and (not command or command.value.is_wrapper) and disk.cached.last("plan"):
        from setupsim.model.probe import ask_once

        try:
            wrapped_racket = ask_once(disk.cache, options.racket)
        except SetupError:
            return compute()
    plan = disk.memo.get_or_compute("plan", (phase, wrapped_racket), compute, is_cacheable).value
    may_need_racket = options.purpose != "make" or any(action.pending for action in plan.actions)
    if may_need_racket and not disk.cached.last(CALL):
        plan = compute()
    differences = disk.cache.verifier.differences
    return plan._replace(diagnostics=(*plan.diagnostics, *differences)) if differences else plan
