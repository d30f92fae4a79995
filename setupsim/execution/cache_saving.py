"""Saving the cache. Only a run does so."""

import os
from collections.abc import Iterable
from contextlib import suppress

from setupsim.engine.cache import Cache
from setupsim.engine.kept_results import KeptResults
from setupsim.execution.files import Files, create_file
from setupsim.planner.kept_plan import PLAN_PREFIXES
from setupsim.values.effects import Grounds
from setupsim.values.paths import TEMPORARY_PREFIX

_PLANS_KEPT = 16  # of each prefix


def save(cache: Cache, kept: KeptResults) -> None:
    unsaved = cache.unsaved()
    if not cache.directory or not (unsaved or kept.changed):
        return
    files = Files.within(cache.directory)

    def write(path: str, chunks: Iterable[bytes]) -> None:
        files.put(path, lambda temporary: create_file(temporary, chunks, 0o600, durable=False))

    with suppress(OSError):  # a cache that cannot be written only costs time
        for name, content in unsaved.items():
            write(os.path.join(cache.directory, name), content.encoded())
            content.changed.clear()
        if kept.changed and kept.path:
            write(kept.path, kept.encoded())
            kept.changed = False
        _prune(files, cache.directory)


def _prune(files: Files, directory: str) -> None:
    latest_first = sorted(os.scandir(directory), key=lambda entry: -entry.stat().st_mtime)
    for prefix in PLAN_PREFIXES:
        plans = [entry for entry in latest_first if entry.name.startswith(prefix)]
        for entry in plans[_PLANS_KEPT:]:
            files.delete(entry.path, Grounds.CACHE)
    for entry in latest_first:
        if entry.name.startswith(TEMPORARY_PREFIX):
            files.delete(entry.path, Grounds.TEMPORARY)
