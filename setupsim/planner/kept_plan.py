"""A plan is a kept result like any other. This imports little, since a run with nothing to do ends here."""

import os

from setupsim.values.actions import Phase
from setupsim.values.diagnostics import SetupError
from setupsim.values.options import Options
from setupsim.values.plan import Plan
from setupsim.world.disk.cache import Cache, fingerprint
from setupsim.world.disk.kept_results import KeptResults
from setupsim.world.disk.view import Disk
from setupsim.world.environment import allowed_variables, racket_environment

PLAN_PREFIX = "plan-"
CALL, _IS_WRAPPED = "call", "is wrapped"  # names of kept results


def open_kept_results(options: Options, cache: Cache) -> KeptResults:
    """Each request has its own. Refresh it before use."""
    user = os.geteuid() if hasattr(os, "geteuid") else None
    request = options._replace(verbose=False), racket_environment(), allowed_variables(), user
    return KeptResults(cache.path(PLAN_PREFIX + fingerprint(request)))


def current_plan(options: Options) -> Plan:
    cache = Cache.of(options)
    kept = open_kept_results(options, cache)
    kept.refresh()
    return plan_from(options, Disk(cache, kept), Phase.PREPARE)


def plan_from(options: Options, disk: Disk, phase: Phase) -> Plan:
    """It leaves the plan's RacketCall among the kept results, to be loaded only if there is work."""

    def compute() -> Plan:
        from setupsim.world.probe import probing_meanwhile

        with probing_meanwhile(disk, options.racket):
            from setupsim.planner.planning import decide
        plan, call = decide(options, disk, phase)
        disk.rely_on(disk.kept.version_of(CALL, [call]))
        racket = disk.kept.last("racket")
        disk.rely_on(disk.kept.version_of(_IS_WRAPPED, bool(racket and racket.value.is_wrapped)))
        return plan

    def lasts(plan: Plan) -> bool:
        return not phase and plan.ok and not any(action.changes_files for action in plan.actions)

    is_wrapped, racket = disk.kept.last(_IS_WRAPPED), None
    if options.racket and (not is_wrapped or is_wrapped.value) and disk.kept.last("plan"):
        from setupsim.world.probe import probe

        try:  # no file shows which Racket a wrapper starts
            racket = probe(disk, options.racket)
        except SetupError:
            return compute()
    plan = disk.keep("plan", (phase, racket), compute, lasts).value
    return compute() if any(action.pending for action in plan.actions) and not disk.kept.last(CALL) else plan
