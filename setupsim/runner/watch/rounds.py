"""The watch loop: a run, and another after each relevant change.

A file event or a periodic scan triggers a check. File signatures show what has changed, and a plan shows what work that
needs. Every round begins by comparing all signatures, as any run does. If there are too many files for that, it checks
only what its modules depend on, and checks the rest afterwards.
"""

import gc
import os
import time
from collections.abc import Callable
from typing import NoReturn

from setupsim.core.actions import Phase
from setupsim.core.options import Options
from setupsim.fs.disk import Disk
from setupsim.plan.cached_plan import plan_from
from setupsim.runner.session import Result, Session
from setupsim.runner.watch.events import Listener, recently_edited_folders
from setupsim.runner.watch.rerun_policy import RerunPolicy
from setupsim.steps.common.execution.attempts import Attempts, WorkOutdated
from setupsim.steps.common.execution.resources import RunResources

_MIN_SCAN_SECONDS = 0.4  # between two scans
_SCAN_INTERVAL_FACTOR = 130  # idle time per unit of scan time, which keeps an idle watch under 1% of a processor
_MANY_FILES = 30_000  # whose signatures take a quarter of a second
_MANY_CHANGES = 3  # so many at once may be part of something larger, such as a switch of branches
_SETTLING_SECONDS = 0.05  # how long such changes must pause before a round starts
_MAX_PAUSES = 20
_MIN_SAVE_DELAY = 1.0  # idle seconds before the cache is saved
_SAVE_DELAY_FACTOR = 10  # saving blocks a round, so a slow save waits for a longer idle period

# One round: it makes a run with the given resources, and may raise WorkOutdated.
Round = Callable[[RunResources], tuple[Session, Result]]


class Watch:
    """Keeps one set of resources, including Racket processes and cached results, from round to round."""

    def __init__(self, options: Options, run_round: Round) -> None:
        self._options = options
        self._run_round = run_round
        self._attempts = Attempts()
        self._resources = RunResources(options, self._attempts)
        self._cached = self._resources.cached
        self._listener = Listener()
        self._scan_seconds = _MIN_SCAN_SECONDS
        self._save_delay = _MIN_SAVE_DELAY
        self._start: object = None  # how Racket was started for the last round

    def forever(self) -> NoReturn:
        try:
            policy = self._round(None, is_brief=False)
            while True:
                self._wait(policy)
                is_large = len(self._cached.seen.signatures) > _MANY_FILES
                policy = self._round(policy, is_brief=is_large and not self._options.modules)
        finally:
            self._listener.close()
            self._resources.pool.close()
            self._resources.cache.save(self._cached)

    def _round(self, earlier: RerunPolicy | None, *, is_brief: bool) -> RerunPolicy:
        resources = self._resources
        while True:
            if self._has_another_racket():
                self._attempts.latest.clear()
            self._attempts.begin_round()
            resources.cache.probe_answers.clear()
            resources.checks_only_folders = is_brief
            try:
                session, result = self._run_round(resources)
                break
            except WorkOutdated:
                continue
            finally:
                self._start = resources.call and resources.call.start
        resources.cache.verifier.differences.clear()
        if self._options.zo:
            resources.warm_up()
        if any(action.kind == "doc" and not action.simulated for action in session.plan.actions):
            resources.warm_up_builder()
        return RerunPolicy(result, session.results, session.plan, self._attempts, earlier)

    def _has_another_racket(self) -> bool:
        """Return whether Racket or its search path has changed, which may fix any failure."""
        return self._start != (self._resources.call and self._resources.call.start)

    def _wait(self, policy: RerunPolicy) -> None:
        self._cached.refresh()
        save_at: float | None = time.monotonic() + self._save_delay
        while not self._needs_round(policy):
            is_new = self._listener.listen(recently_edited_folders(self._cached.seen, self._resources.cache.directory))
            scan_at = time.monotonic() + (0 if is_new else self._scan_seconds)
            just_written = set(self._cached.seen.unsettled)  # such as the last round's bytecode; all count as changed
            while not (changed := self._changes(scan_at)):
                if time.monotonic() > scan_at:
                    scan_at = time.monotonic() + self._scan_seconds
                if save_at and time.monotonic() > save_at:
                    self._save_cache()
                    save_at = None
            if len(changed - just_written) >= _MANY_CHANGES:
                self._wait_until_quiet()

    def _needs_round(self, policy: RerunPolicy) -> bool:
        disk = Disk(self._resources.cache, self._cached)
        plan = plan_from(self._options, disk, Phase.PREPARE)
        has_failures = any(attempt.is_always_checked for attempt in self._attempts.latest.values())
        return policy.wants_rebuild(plan, disk) or (has_failures and self._has_another_racket())

    def _changes(self, scan_at: float) -> set[str]:
        """Wait a moment for events, and compare the signatures of what they name, or of everything if it is time."""
        heard = self._listener.heard()
        changed = self._cached.refresh({*heard, *map(os.path.dirname, heard)}) if heard else set()
        if changed or time.monotonic() <= scan_at:
            return changed
        began = time.process_time()
        changed = self._cached.refresh()
        self._scan_seconds = max(_MIN_SCAN_SECONDS, _SCAN_INTERVAL_FACTOR * (time.process_time() - began))
        return changed

    def _wait_until_quiet(self) -> None:
        for _ in range(_MAX_PAUSES):
            plan_from(self._options, Disk(self._resources.cache, self._cached), Phase.PREPARE)  # records new signatures
            time.sleep(_SETTLING_SECONDS)
            if not self._cached.refresh():
                return

    def _save_cache(self) -> None:
        began = time.monotonic()
        self._resources.cache.save(self._cached)
        gc.collect()
        self._save_delay = max(_MIN_SAVE_DELAY, _SAVE_DELAY_FACTOR * (time.monotonic() - began))
