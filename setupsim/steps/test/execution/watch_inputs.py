"""Giving test traces to a watch, so that the user's edits start another round and the tests' own writes do not."""

import os
from collections import Counter

from setupsim.core.paths import is_within_any
from setupsim.fs.disk import Disk
from setupsim.fs.recording import temporary_folders
from setupsim.fs.traces import CONTENT, NAMES, UNKNOWN, Trace, state_like
from setupsim.steps.test.execution.interference import changed_by_tests, may_be_changed_unseen
from setupsim.steps.test.file_runs import FileRun

_MAX_ROUNDS = 3  # in a row, for a file that may be rewritten by a test's child process


class UnseenWrites:
    """Distinguishes an edit from a write by a test's child process, which happens in every round.

    One instance lasts as long as the watch.
    """

    def __init__(self) -> None:
        self._rounds: Counter[str] = Counter()  # for how many rounds in a row each path has changed
        self._left: dict[str, str] = {}  # the content that each had after the last of those

    def settle(self, traces: dict[str, Trace], runs: list[FileRun], disk: Disk) -> dict[str, Trace]:
        """Update the traces for the tests' own writes, so that only other changes show."""
        # The temporary folder changes with each round.
        traces = {file: trace.without(temporary_folders()) for file, trace in traces.items()}
        written = changed_by_tests(runs)
        changed = {path for trace in traces.values() for path in trace.changed(disk)}
        own = {path for path in changed if path in written or os.path.realpath(path) in written}
        doubtful = {path for path in changed - own if may_be_changed_unseen(path, runs)}
        content = {path: state_like(disk, path, CONTENT) for path in doubtful}
        for path in doubtful:
            self._rounds[path] += 1
            is_rewritten = disk.is_file(path) and self._left.get(path) == content[path]
            if is_rewritten or self._rounds[path] > _MAX_ROUNDS:
                own.add(path)
        self._rounds = Counter({path: self._rounds[path] for path in doubtful})
        self._left = content
        return {file: _as_left(trace, own, disk) for file, trace in traces.items()}


def _as_left(trace: Trace, paths: set[str], disk: Disk) -> Trace:
    def state_now(path: str) -> str:
        return state_like(disk, path, trace[path] or NAMES)

    return trace.merged({path: state_now(path) for path in paths & trace.keys()})


def saved_while_running(run: FileRun, runs: list[FileRun], homes: list[str]) -> Trace:
    """Return the files in `homes` that a running test has opened, and that someone else has changed since it began."""
    log = run.log
    if not log:
        return Trace()
    log.read_new_events()
    changed = [path for path in log.opened if is_within_any(path, homes) and not log.is_older(path)]
    if not changed:
        return Trace()
    for other in runs:  # its write is logged before it is made
        if other.log and not other.ended:
            other.log.read_new_events()
    written = changed_by_tests(runs)
    saved = (path for path in changed if os.path.realpath(path) not in written and os.path.isfile(path))
    return Trace((path, UNKNOWN) for path in saved if not may_be_changed_unseen(path, runs))
