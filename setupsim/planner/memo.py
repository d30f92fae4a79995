"""A plan is a kept result like any other. This imports little, since a run with nothing to do ends here."""

import os

from setupsim.values.actions import Phase
from setupsim.values.diagnostics import SetupError
from setupsim.values.options import Options
from setupsim.values.plan import Plan
from setupsim.world.disk.cache import Cache, fingerprint
from setupsim.world.disk.memory import Memory
from setupsim.world.disk.view import Disk
from setupsim.world.environment import allowed_variables, racket_environment

PLAN_PREFIX = "plan-"
CALL, _IS_WRAPPED = "call", "is wrapped"  # names in the memory


def open_memory(options: Options, cache: Cache) -> Memory:
    """Each request has its own. Refresh it before use."""
    user = os.geteuid() if hasattr(os, "geteuid") else None
    request = options._replace(verbose=False), racket_environment(), allowed_variables(), user
    return Memory(cache.path(PLAN_PREFIX + fingerprint(request)))


def current_plan(options: Options) -> Plan:
    cache = Cache.of(options)
    memory = open_memory(options, cache)
    memory.refresh()
    return plan_from(options, Disk(cache, memory), Phase.PREPARE)


def plan_from(options: Options, disk: Disk, phase: Phase) -> Plan:
    """It leaves the plan's RacketCall in the memory, to be loaded only if there is work."""

    def compute() -> Plan:
        from setupsim.world.racket.probe import probing_meanwhile

        with probing_meanwhile(disk, options.racket):
            from setupsim.planner.planning import decide
        plan, call = decide(options, disk, phase)
        disk.rely_on(disk.memory.version_of(CALL, [call]))
        racket = disk.memory.last("racket")
        disk.rely_on(disk.memory.version_of(_IS_WRAPPED, bool(racket and racket.value.is_wrapped)))
        return plan

    def lasts(plan: Plan) -> bool:
        return not phase and plan.ok and not any(action.changes_files for action in plan.actions)

    is_wrapped, racket = disk.memory.last(_IS_WRAPPED), None
    if options.racket and (not is_wrapped or is_wrapped.value) and disk.memory.last("plan"):
        from setupsim.world.racket.probe import probe

        try:  # no file shows which Racket a wrapper starts
            racket = probe(disk, options.racket)
        except SetupError:
            return compute()
    plan = disk.keep("plan", (phase, racket), compute, lasts).value
    return compute() if any(action.pending for action in plan.actions) and not disk.memory.last(CALL) else plan
