"""A plan is a kept result like any other. This imports little, since a run with nothing to do ends here."""

import os
from typing import NamedTuple

from setupsim.values.actions import Phase
from setupsim.values.diagnostics import SetupError
from setupsim.values.options import Options
from setupsim.values.plan import Plan
from setupsim.world.disk.cache import Cache, fingerprint
from setupsim.world.disk.memory import Memory
from setupsim.world.disk.view import Disk
from setupsim.world.environment import allowed_variables, racket_environment
from setupsim.world.racket.call import RacketCall
from setupsim.world.racket.probe import probe, probing_meanwhile

PLAN_PREFIX = "plan-"


class Planned(NamedTuple):
    plan: Plan
    call: RacketCall | None


def open_memory(options: Options, cache: Cache) -> Memory:
    """Each request has its own. Refresh it before use."""
    user = os.geteuid() if hasattr(os, "geteuid") else None
    request = options._replace(verbose=False), racket_environment(), allowed_variables(), user
    return Memory(cache.path(PLAN_PREFIX + fingerprint(request)))


def current_plan(options: Options) -> Plan:
    cache = Cache.of(options)
    memory = open_memory(options, cache)
    memory.refresh()
    return plan_from(options, Disk(cache, memory), Phase.PREPARE).plan


def plan_from(options: Options, disk: Disk, phase: Phase) -> Planned:
    def compute() -> Planned:
        with probing_meanwhile(disk, options.racket):
            from setupsim.planner.planning import decide
        return Planned(*decide(options, disk, phase))

    def lasts(planned: Planned) -> bool:
        return not phase and planned.plan.ok and not any(action.changes_files for action in planned.plan.actions)

    # No file shows which Racket a wrapper starts.
    earlier, wrapped = disk.memory.last("racket"), None
    if options.racket and earlier and earlier.value.is_wrapped:
        try:
            wrapped = probe(disk, options.racket)
        except SetupError:
            return compute()
    return disk.keep("plan", (phase, wrapped), compute, lasts).value
