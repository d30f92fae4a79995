"""Reusing a plan while everything that it was decided from is as it was.

This is the planner's own answer, kept; nothing here decides anything. It imports little, since a run with nothing to
do ends here.
"""

import os
from contextlib import suppress
from typing import NamedTuple

from setupsim.values.diagnostics import SetupError
from setupsim.values.effects import CallInstaller
from setupsim.values.options import Options
from setupsim.values.plan import Plan
from setupsim.world.disk.cache import Cache, fingerprint
from setupsim.world.disk.observations import Observations
from setupsim.world.environment import allowed_variables, racket_environment

PLAN_PREFIX = "plan-"


class Planned(NamedTuple):
    plan: Plan
    observations: Observations
    keep_as: str | None = None  # the name to cache it under, if it is new and worth keeping
    wrapper: tuple[str, str] | None = None  # a command that may start any Racket, and a fingerprint of its answer


def current_plan(options: Options, cache: Cache, done: frozenset[str] = frozenset()) -> Planned:
    user = os.geteuid() if hasattr(os, "geteuid") else None
    name = PLAN_PREFIX + fingerprint((options._replace(verbose=False), racket_environment(), allowed_variables(), user))
    kept: Planned | None = None if done else cache.load(name)
    if kept and kept.observations.still_hold() and _has_same_racket(kept, cache):
        return kept

    from setupsim.world.disk.view import Disk
    from setupsim.world.racket.probe import probing_meanwhile

    disk = Disk(cache)
    with probing_meanwhile(disk, options.racket):
        from setupsim.planner.planning import decide
    plan = decide(options, disk, done)
    # Any other work changes what the plan was decided from, and an error may lie in what no signature shows.
    lasting = plan.ok and all(isinstance(e, CallInstaller) for a in plan.actions if a.pending for e in a.effects)
    racket = cache.passing.get(options.racket)
    wrapper = (racket.command, fingerprint(racket)) if racket and racket.is_wrapped else None
    return Planned(plan, disk.seen, name if lasting and disk.settled and not done else None, wrapper)


def _has_same_racket(kept: Planned, cache: Cache) -> bool:
    if not kept.wrapper:
        return True
    from setupsim.world.racket.probe import ask_once

    with suppress(SetupError):
        return fingerprint(ask_once(cache, kept.wrapper[0])) == kept.wrapper[1]
    return False
