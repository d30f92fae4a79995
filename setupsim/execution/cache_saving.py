"""Saving the cache. Only a run does, and only while it has its turn."""

import os
from collections.abc import Iterable
from contextlib import suppress

from setupsim.execution.files import Files, create_file
from setupsim.planner.kept_plan import PLAN_PREFIX
from setupsim.values.paths import TEMPORARY_PREFIX
from setupsim.world.disk.cache import FACTS, Cache
from setupsim.world.disk.kept_results import KeptResults

_PLANS_KEPT = 16


def save(cache: Cache, kept: KeptResults) -> None:
    if not cache.directory or not (cache.has_new_facts or kept.changed):
        return
    files = Files.within(cache.directory)

    def write(path: str, chunks: Iterable[bytes]) -> None:
        files.put(path, lambda temporary: create_file(temporary, chunks, 0o600, durable=False))

    with suppress(OSError):  # a cache that cannot be written only costs time
        if cache.has_new_facts:
            write(os.path.join(cache.directory, FACTS), cache.facts.encoded())
        if kept.changed and kept.path:
            write(kept.path, kept.encoded())
        entries = sorted(os.scandir(cache.directory), key=lambda entry: -entry.stat().st_mtime)
        plans = [entry for entry in entries if entry.name.startswith(PLAN_PREFIX)]
        for entry in plans[_PLANS_KEPT:] + [entry for entry in entries if entry.name.startswith(TEMPORARY_PREFIX)]:
            files.delete(entry.path)
