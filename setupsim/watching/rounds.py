"""A run, and another after each change that matters."""

import gc
import os
import re
import time
from collections.abc import Callable
from stat import S_ISREG
from typing import NamedTuple, NoReturn

from setupsim.engine.disk import Disk
from setupsim.engine.observations import SECOND, Signature, full_signature
from setupsim.execution.session import Result, RunResources
from setupsim.planner.kept_plan import plan_from
from setupsim.values.actions import Phase
from setupsim.values.options import Options
from setupsim.values.paths import is_compiler_temporary, is_within, is_within_any
from setupsim.watching.watcher import Watcher
from setupsim.world.info.file import INFO_NAMES

# Swap, backup and lock files of Vim, Emacs, DrRacket, JetBrains' editors, sed and others; and our temporary files.
_PASSING_FILE = re.compile(r"[.#].*|.*(~|\.(sw[a-z]|bak|tmp|orig)|___jb_\w+___|\.tmp\.[\w.]+)|[0-9]+|sed\w{6}")
_MANY_EDITS = 3  # so many at once may be part of something larger, such as a switch of branches
_REST_SECONDS = 1.0  # after which the cache is saved, at the earliest
_REST_PER_SAVING = 10  # a round cannot begin meanwhile, so a cache that is slow to save waits for a longer rest
_CLOCK_SLACK = SECOND // 50  # files are stamped by a coarser clock


class _Round(NamedTuple):
    result: Result
    began_ns: int
    ended_ns: int


class Watch:
    def __init__(self, options: Options, run_round: Callable[[RunResources, set[str] | None], Result]) -> None:
        """`run_round` makes one run. It is given the paths that have changed, if it is certain that no others have."""
        self._options = options
        self._run_round = run_round
        self._resources = RunResources(options, lasting=True)
        self._watcher = Watcher()
        self._rest_seconds = _REST_SECONDS
        self._unseen: set[str] = set()  # changed, but no plan has looked yet
        self._rewritten: dict[str, str] = {}  # the digests of files that changed during a round

    def forever(self) -> NoReturn:
        changed = None
        try:
            while True:
                changed = self._wait(self._round(changed))
        finally:
            self._watcher.close()
            self._resources.pool.close()
            self._save()

    def _round(self, changed: set[str] | None) -> _Round:
        began = time.time_ns()
        if changed is None:
            self._resources.cache.passing.clear()
        self._unseen = set()
        result = self._run_round(self._resources, changed)
        last = _Round(result, began, time.time_ns())
        self._follow(began, anew=changed is None)
        if self._options.zo:
            self._resources.warm_up()
        return last

    def _follow(self, since_ns: int, *, anew: bool) -> None:
        resources = self._resources
        self._watcher.follow(resources.kept.seen, resources.read, since_ns=since_ns - _CLOCK_SLACK, anew=anew)

    def _wait(self, last: _Round) -> set[str] | None:
        """Wait until a round is due. Return all that has changed if that is only some edits, and else None."""
        rest_at: float | None = time.monotonic() + self._rest_seconds
        is_only_edits = True
        while True:
            paths = self._watcher.changes()
            if not paths and rest_at and time.monotonic() > rest_at:
                self._rest()
                rest_at = None
            suspects = self._suspects(paths, last)
            if len(suspects) >= _MANY_EDITS or not all(self._is_edit(path, last) for path in suspects):
                while more := self._watcher.changes():  # let whatever it is come to its end
                    paths |= more
                suspects = self._suspects(paths, last)
            self._unseen |= paths
            for path in [path for path in paths if path in self._rewritten and _changed_after(path, last)]:
                del self._rewritten[path]  # so if it gets that content again, it is news
            # Another run may have left notes, which only a whole round reads.
            is_only_edits &= not any(_is_bytecode(path) and _changed_after(path, last) for path in paths)
            edits = {path for path in suspects if self._is_edit(path, last)}
            if edits:
                are_modules = all(os.path.basename(path) not in INFO_NAMES for path in edits)
                return self._unseen if is_only_edits and are_modules and edits == suspects else None
            if suspects and self._is_work_due(suspects, last):
                return None
            is_only_edits &= not suspects

    def _suspects(self, paths: set[str], last: _Round) -> set[str]:
        """Leave out what no plan would look at, editors' passing files, and what setup writes."""
        seen = self._resources.kept.seen
        caches = [folder for folder in (self._resources.cache.directory, self._options.bytecode_cache) if folder]
        written = tuple(self._resources.written)
        # What a failed module lacks may be beside any file that was read.
        near_failures = set() if last.result.ok else set(map(os.path.dirname, self._resources.read))
        suspects = set()
        for path in paths:
            directory, name = os.path.split(path)
            if is_within_any(path, caches) or is_compiler_temporary(name):
                continue
            if not _changed_after(path, last) and (_is_bytecode(path) or is_within_any(path, written)):
                continue
            if _is_bytecode(path) and os.path.exists(path):
                continue
            if path in seen.signatures or path in self._resources.read:
                suspects.add(path)
            elif not _PASSING_FILE.fullmatch(name):
                if directory in seen.listings or directory in near_failures or self._watcher.is_on_the_way(path):
                    suspects.add(path)
            elif os.path.isdir(path) and self._watcher.is_on_the_way(path):
                suspects.add(path)
        return suspects

    def _is_edit(self, path: str, last: _Round) -> bool:
        """Say whether a file that was read has been saved since the last round."""
        known = self._resources.kept.seen.signatures.get(path)
        was_read = path in self._resources.read or (known and S_ISREG(Signature._make(known).mode))
        return bool(was_read) and os.path.isfile(path) and _changed_after(path, last) and not _is_bytecode(path)

    def _is_work_due(self, suspects: set[str], last: _Round) -> bool:
        """Ask a plan whether new files, lost ones, or changes during the last round call for another."""
        resources = self._resources
        disk = Disk(resources.cache)
        # An installer may write the same file in every round, and a failure is always due.
        digests = {
            path: disk.digest(path) for path in suspects if disk.is_file(path) and not _changed_after(path, last)
        }
        is_news = any(path not in digests or digests[path] != self._rewritten.get(path) for path in suspects)
        self._rewritten |= digests
        began = time.time_ns()
        if last.result.ok:
            has_only_compiled = all(action.kind == "compile" for action in last.result.performed)
            is_own_doing = not (is_news or has_only_compiled)
        else:
            is_own_doing = not is_news or all(self._is_own_folder(path, last) for path in suspects)
        if is_own_doing:
            self._follow(began, anew=True)
            return False
        resources.kept.refresh()
        plan = plan_from(self._options, Disk(resources.cache, resources.kept), Phase.PREPARE)
        if plan.would_change or set(plan.diagnostics) != set(last.result.diagnostics):
            return True
        self._follow(began, anew=True)
        return False

    def _is_own_folder(self, path: str, last: _Round) -> bool:
        """Say whether the last round may have made a folder, for what it wrote."""
        is_written_in = any(is_within(each, path) for each in self._resources.written)
        return is_written_in and os.path.isdir(path) and not _changed_after(path, last)

    def _rest(self) -> None:
        began = time.monotonic()
        self._save()
        gc.collect()
        self._rest_seconds = max(_REST_SECONDS, _REST_PER_SAVING * (time.monotonic() - began))

    def _save(self) -> None:
        self._resources.cache.save(self._resources.kept)


def _is_bytecode(path: str) -> bool:
    return path.endswith((".zo", ".dep"))


def _changed_after(path: str, last: _Round) -> bool:
    """Say whether a path changed after a round had ended. For one that is gone, its directory tells."""
    while not os.path.lexists(path) and os.path.dirname(path) != path:
        path = os.path.dirname(path)
    found = full_signature(path)
    return not found or Signature._make(found).changed_ns > last.ended_ns
