"""Detecting test files that change each other's inputs."""

import os
from collections.abc import Iterable, Iterator

from setupsim.core.paths import is_device_or_kernel, is_lock, nearby
from setupsim.fs.observations import SECOND, Signature, full_signature
from setupsim.steps.test.file_runs import FileRun

_PATHS_NAMED = 3
_CLOCK_SLACK = SECOND // 50  # a file's times come from a coarser clock than ours


def collisions(failed: FileRun, runs: list[FileRun]) -> Iterator[str]:
    """Describe each file that wrote, while the `failed` one was running, to a path that it used too."""
    used = _real_paths(failed.log.paths) if failed.log else set()
    for other in runs:
        if other.file != failed.file and other.log and used and _overlap(failed, other):
            written = _real_paths(other.log.written)
            if common := used & written:
                names = ", ".join(map(nearby, sorted(common)[:_PATHS_NAMED]))
                yield (
                    f"{nearby(failed.file)} failed while {nearby(other.file)} was writing {names}, "
                    "which both use; -j 1 runs them in turn"
                )


def _real_paths(paths: Iterable[str]) -> set[str]:
    return {os.path.realpath(path) for path in paths if not (is_device_or_kernel(path) or is_lock(path))}


def _overlap(first: FileRun, second: FileRun) -> bool:
    return first.started < (second.ended or first.started + 1) and second.started < (first.ended or second.started + 1)


def changed_by_tests(runs: list[FileRun]) -> set[str]:
    """Return the paths that the tests were seen to change."""
    paths = {path for run in runs if run.log for path in run.log.changed_paths}
    return paths | set(map(os.path.realpath, paths))


def may_be_changed_unseen(path: str, runs: list[FileRun]) -> bool:
    """Return whether `path` last changed while a test was running whose writes cannot all be seen."""
    signature = full_signature(path) or full_signature(os.path.dirname(path))
    moment = Signature._make(signature).changed_ns if signature else 0
    unseen = (run for run in runs if not run.log or run.log.unseen or run.log.libraries)
    return any(run.started - _CLOCK_SLACK <= moment <= (run.ended or moment) for run in unseen)
