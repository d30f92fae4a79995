"""Reusing a plan while everything that it was decided from is as it was.

This is the planner's own answer, kept; nothing here decides anything. It imports little, since a run with nothing to
do ends here.
"""

import os
from contextlib import suppress
from typing import NamedTuple

from setupsim.values.actions import Phase
from setupsim.values.diagnostics import SetupError
from setupsim.values.effects import CallInstaller
from setupsim.values.options import Options
from setupsim.values.plan import Plan
from setupsim.world.disk.cache import Cache, fingerprint
from setupsim.world.disk.observations import Observations
from setupsim.world.disk.view import Disk
from setupsim.world.environment import allowed_variables, racket_environment
from setupsim.world.racket.call import RacketCall
from setupsim.world.racket.probe import ask_once, probing_meanwhile

PLAN_PREFIX = "plan-"


class Planned(NamedTuple):
    plan: Plan
    call: RacketCall | None
    observations: Observations
    keep_as: str | None = None  # the name to cache it under, if it is new and worth keeping
    wrapper: tuple[str, str] | None = None  # a command that may start any Racket, and a fingerprint of its answer


def current_plan(options: Options, cache: Cache, phase: Phase = Phase.PREPARE) -> Planned:
    user = os.geteuid() if hasattr(os, "geteuid") else None
    name = PLAN_PREFIX + fingerprint((options._replace(verbose=False), racket_environment(), allowed_variables(), user))
    kept: Planned | None = None if phase else cache.load(name)
    if kept and kept.observations.still_hold() and _has_same_racket(kept, cache):
        return kept

    disk = Disk(cache)
    with probing_meanwhile(disk, options.racket):
        from setupsim.planner.planning import decide
    plan, call = decide(options, disk, phase)
    # Any other work changes what the plan was decided from, and an error may lie in what no signature shows.
    lasting = plan.ok and all(isinstance(e, CallInstaller) for a in plan.actions if a.pending for e in a.effects)
    racket = cache.passing.get(options.racket)
    wrapper = (racket.command, fingerprint(racket)) if racket and racket.is_wrapped else None
    return Planned(plan, call, disk.seen, name if lasting and disk.settled and not phase else None, wrapper)


def _has_same_racket(kept: Planned, cache: Cache) -> bool:
    if not kept.wrapper:
        return True
    with suppress(SetupError):
        return fingerprint(ask_once(cache, kept.wrapper[0])) == kept.wrapper[1]
    return False
