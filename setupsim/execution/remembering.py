"""Saving the cache. Only a run does, and only while it has its turn."""

import os
from contextlib import suppress

from setupsim.execution.files import Files
from setupsim.planner.memo import PLAN_PREFIX, Planned
from setupsim.values.paths import TEMPORARY_PREFIX
from setupsim.world.disk.cache import FACTS, Cache, encode

_PLANS_KEPT = 16


def save(cache: Cache, planned: Planned) -> None:
    if not cache.directory or not (cache.changed or planned.keep_as):
        return
    files = Files.within(cache.directory)
    with suppress(OSError):  # a cache that cannot be written only costs time
        if cache.changed:
            files.write(os.path.join(cache.directory, FACTS), encode(cache.facts), 0o600, durable=False)
            cache.changed = False
        if planned.keep_as:
            kept = planned._replace(keep_as=None)
            files.write(os.path.join(cache.directory, planned.keep_as), encode(kept), 0o600, durable=False)
        entries = sorted(os.scandir(cache.directory), key=lambda entry: -entry.stat().st_mtime)
        plans = [entry for entry in entries if entry.name.startswith(PLAN_PREFIX)]
        for entry in plans[_PLANS_KEPT:] + [entry for entry in entries if entry.name.startswith(TEMPORARY_PREFIX)]:
            files.delete(entry.path)
