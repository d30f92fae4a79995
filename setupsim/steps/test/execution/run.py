"""Choosing the out-of-date test files, running them, and caching the passes."""

import os
import time
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from functools import partial
from typing import NamedTuple

from setupsim.core.diagnostics import Diagnostic
from setupsim.core.paths import nearby
from setupsim.core.raco_test_flags import has_flag
from setupsim.fs.cache import Cache, fingerprint, text_digest
from setupsim.fs.disk import Disk
from setupsim.fs.traces import UNKNOWN, Trace
from setupsim.fs.verification import difference
from setupsim.model.installation import Installation
from setupsim.racket.overlay.backups import files_backed_up
from setupsim.racket.overlay.kept_files import take_warnings
from setupsim.racket.worker import Inbox
from setupsim.steps.common.execution.attempts import Attempt
from setupsim.steps.common.execution.context import Context
from setupsim.steps.common.ignore_policy import IgnorePolicy
from setupsim.steps.compile.execution.other_bytecode import OtherBytecode, stale_dependents
from setupsim.steps.compile.execution.stale_bytecode import delete_stale_bytecode, has_bytecode_of_another_path
from setupsim.steps.compile.staleness.import_traces import trace_with_imports
from setupsim.steps.compile.staleness.verdicts import State
from setupsim.steps.test.execution.interference import collisions
from setupsim.steps.test.execution.scheduling import Scheduler
from setupsim.steps.test.execution.watch_inputs import UnseenWrites, saved_while_running
from setupsim.steps.test.file_runs import FileRun, Request
from setupsim.steps.test.raco_test import RacoTest
from setupsim.steps.test.staleness.history import FileHistory, History, LastRun, Pass
from setupsim.steps.test.staleness.passes import Dependencies, Passes


class TestResults(NamedTuple):
    ran: list[str]
    cached_files: list[str]
    failed: list[str]  # of those that ran
    unbuilt: list[str]
    tests: int  # in all files, whether they ran or were cached
    failures: int
    collisions: list[str]  # that may explain a failure


class WatchState:
    """What the rounds of a watch share."""

    __test__ = False  # for pytest

    def __init__(self, cache: Cache) -> None:
        self.history = History(cache.database)
        self.unseen_writes = UnseenWrites()


class _PendingFile(NamedTuple):
    """A file that is to run, and what was known of it before."""

    request: Request
    reason: str
    conditions: dict[str, str]
    hash: str
    superseded: list[str]  # the cached passes that this run replaces


class Testing:
    """The tests of one run."""

    __test__ = False  # for pytest

    def __init__(self, context: Context, state: WatchState, *, reruns: bool) -> None:
        self._context = context
        self._state = state
        self._history = state.history
        self._reruns = reruns
        self._flags = context.options.test_flags
        self._raco: RacoTest | None = None
        self._began = 0
        self._cached: dict[str, Pass] = {}
        self._to_verify: set[str] = set()
        self._runs: list[FileRun] = []  # all, in the order in which they ended
        self._latest: dict[str, FileRun] = {}
        self._dependencies: dict[str, Dependencies] = {}
        self._rebuilt_for: set[str] = set()
        self._unbuilt: list[str] = []
        self._info_folders: dict[str, tuple[str, ...]] = {}
        self.problems: list[Diagnostic] = []  # these make the results unreliable

    def warm_up(self, files: Sequence[str]) -> None:
        """Start raco test for `files`. That takes as long to load as a module takes to compile."""
        if not self._request_for(files[0]).is_direct:
            self._raco_test().start_worker()

    def _raco_test(self) -> RacoTest:
        self._raco = self._raco or RacoTest(self._context.call.start, Inbox(self._context.pool.checkpoint))
        return self._raco

    def _request_for(self, file: str) -> Request:
        return Request(file, self._flags, self._context.options.modules, self._info_folders.get(file, ()))

    def close(self) -> None:
        if self._raco:
            self._raco.close()

    def run(self) -> TestResults:
        context = self._context
        self._began = time.time_ns()
        self._unbuilt = [file for file in context.plan.tests if context.results.failures.cause_of(file)]
        self._info_folders = dict(zip(context.plan.tests, context.plan.test_info_folders, strict=True))
        files = [file for file in context.plan.tests if file not in self._unbuilt]
        histories = {file: self._history.of(file) for file in files}
        other_bytecode = OtherBytecode(context)
        self.problems += other_bytecode.refresh()
        passes = self._passes()
        if not (context.results.attempted or other_bytecode.has_changed):  # or else the cached hashes may be outdated
            passes.assume_hashes(self._cached_hashes(histories))
        infos = {
            file: passes.conditions.info_files_above(os.path.dirname(file))
            for file in files
            if context.resources.outlasts_run
        }
        try:
            pending = self._choose(passes, histories)
            if has_bytecode_of_another_path(passes.checker):  # no build can make it right for both
                delete_stale_bytecode(context, files)
            while pending:
                passes = self._run_and_record(pending, histories)
                stale = self._rebuild_stale_loads(passes, list(pending))
                passes = self._passes() if stale else passes
                # A test may have changed what a cached pass depends on.
                cached = [file for file in self._cached if file not in self._latest]
                pending = self._choose(passes, {file: self._history.of(file) for file in (*stale, *cached)})
        finally:
            self._history.save()
            if not context.resources.outlasts_run:
                context.resources.save_cache()
        if any(run.log and "process" in run.log.unseen for run in self._runs):  # whose loads were not seen
            self.problems += stale_dependents(passes.checker.installation.checkout)
        self._record_for_watch(passes, infos)
        return self._verdicts()

    def _passes(self) -> Passes:
        return Passes(self._context.installation(), self._context.call.limits, self._flags)

    def _cached_hashes(self, histories: dict[str, FileHistory]) -> dict[str, str]:
        """Return cached module hashes. Checking every library would dominate a run with nothing to do."""
        context = self._context
        latest = (result for history in histories.values() for result in list(history.passes.values())[:1])
        modules = sorted({module for result in latest for module in result.modules})
        installation = Installation(Disk(context.cache, context.resources.cached), context.call.installation_data)
        passes = Passes(installation, context.call.limits, self._flags)
        inputs = installation.search_version, context.call.limits, text_digest(modules)
        known = installation.disk.memo.get_or_compute(
            "hashes of tested modules", inputs, lambda: {module: passes.hash_of(module) for module in modules}
        )
        return known.value

    def _choose(self, passes: Passes, histories: dict[str, FileHistory]) -> dict[str, _PendingFile]:
        """Use each valid cached pass, and return the files that must run. Those that last failed come first."""
        pending = {}
        for file in sorted(histories, key=lambda file: not _has_failed(histories[file])):
            history = histories[file]
            request = self._request_for(file)
            conditions = passes.conditions_of(request)
            valid_passes = passes.valid_passes(file, history, conditions)
            self._cached.pop(file, None)
            if self._reruns:
                reason = "--rerun was given"
            elif not valid_passes:
                reason = passes.why_out_of_date(file, history, conditions)
            else:
                self._cached[file] = history.passes[valid_passes[0]]
                if not self._context.cache.verifier.is_on:
                    continue
                self._to_verify.add(file)
                reason = "SETUPSIM_VERIFY is set"
            pending[file] = _PendingFile(request, reason, conditions, passes.hash_of(file), valid_passes)
        return pending

    def _run_and_record(self, pending: dict[str, _PendingFile], histories: dict[str, FileHistory]) -> Passes:
        """Run some files, and give a view of the disk as they have left it."""
        context = self._context
        raco = self._raco_test()
        installation = context.installation()
        homes = [*context.options.modules, *(package.directory for package in installation.checkout.packages)]
        if context.resources.attempts:
            context.resources.attempts.under_way = partial(self._traces_under_way, raco, homes)
        traced = _folders_of(homes) if has_flag(self._flags, "--errortrace") else ()
        requests = [each.request._replace(traced_folders=traced) for each in pending.values()]
        if has_flag(self._flags, "--direct"):
            requests = [self._as_one_request(requests)]

        def heading_of(file: str) -> str:
            is_explained = context.options.verbose and file not in self._to_verify
            return f"{nearby(file)} ran, since {pending[file].reason}\n" if is_explained else ""

        ended: list[FileRun] = []
        overlay = context.call.start.overlay
        try:
            with files_backed_up(overlay) if overlay else nullcontext():
                for run in Scheduler(raco, context.progress, context.options.jobs, heading_of).run(requests):
                    ended.append(run)
                    self._runs.append(run)
                    self._latest.update(dict.fromkeys(run.files, run))
            self.problems += take_warnings(overlay.folder) if overlay else ()
        finally:  # also after Ctrl-C
            passes = self._passes()
            if not context.resources.outlasts_run:  # a watch must see the changes for itself
                context.resources.cached.refresh()
                passes.assume_hashes(self._cached_hashes(histories))
            for run in ended:
                for file in run.files:
                    self._record(passes, run, file, pending[file])
        return passes

    def _record(self, passes: Passes, run: FileRun, file: str, before: _PendingFile) -> None:
        if file in self._to_verify and not run.has_passed:
            self._to_verify.remove(file)
            del self._cached[file]
            self.problems.append(difference("the cached pass", file))
        found = Dependencies({file: passes.hash_of(file)}, Trace(), [], None)
        if run.log:
            has_own_home = has_flag(self._flags, "--fresh-user", "--drdr") and not run.request.is_direct
            found = passes.dependencies(file, run.log, run.log.bytecode, run.log.homes if has_own_home else ())
        self._dependencies[file] = found
        reason = passes.why_not_cacheable(run, before.hash, before.conditions) or found.why_not_cached
        result = Pass(fingerprint(before.conditions), found.modules, found.inputs, run.report.tests, run.was_skipped)
        last = LastRun(has_failed=not run.has_passed, why_not_cached=reason or "", conditions=before.conditions)
        superseded = before.superseded
        if not run.has_passed:
            superseded = [*superseded, *passes.passes_if_named_otherwise(before.request, self._history.of(file))]
        self._history.add(file, last, None if reason else result, superseded)

    def _rebuild_stale_loads(self, passes: Passes, files: list[str]) -> list[str]:
        """Compile stale modules that tests loaded without importing. Return the test files to run again."""
        to_build: dict[str, list[str]] = {}
        for file in files:
            log = self._latest[file].log
            stale = self._dependencies[file].stale
            if not log or not log.changed_paths.isdisjoint(stale):  # then it is the test that edits them
                continue
            verdicts = {
                source: passes.checker.verdicts[source] for source in stale if source in passes.checker.verdicts
            }
            misleading = [
                source for source, verdict in verdicts.items() if verdict.state == State.HELD and verdict.misleads
            ]
            self.problems += (
                passes.checker.obstacles.stale_diagnostic(source, verdicts[source]) for source in misleading[:1]
            )
            out_of_date = [source for source in verdicts if verdicts[source].is_out_of_date]
            if out_of_date and file not in self._rebuilt_for:
                to_build[file] = out_of_date
        if not to_build:
            return []
        from setupsim.steps.compile.execution.rebuilding import rebuild  # the compiler's code takes a while to load

        self._rebuilt_for.update(to_build)
        for file, sources in to_build.items():
            message = f"{nearby(file)} loaded stale bytecode of {nearby(sources[0])}, so both are done again"
            self._context.progress.say(message)
        self.problems += rebuild(self._context, [source for sources in to_build.values() for source in sources])
        for file, sources in to_build.items():
            if any(map(self._context.results.failures.cause_of, sources)):
                self._unbuilt.append(file)
                del self._latest[file]
                self._cached.pop(file, None)
        return [file for file in to_build if file in self._latest]

    def _as_one_request(self, requests: list[Request]) -> Request:
        """With --direct, all files share one process, and one may affect the next. So they keep raco test's order."""
        first, *later = sorted(requests, key=lambda request: self._context.plan.tests.index(request.file))
        folders = dict.fromkeys(folder for request in (first, *later) for folder in request.info_folders)
        return first._replace(info_folders=tuple(folders), later_files=tuple(request.file for request in later))

    def _traces_under_way(self, raco: RacoTest, homes: list[str]) -> Iterator[Trace]:
        checker = self._passes().checker
        for run in raco.under_way:
            for file in run.files:
                yield trace_with_imports(checker, file, self._began) if os.path.isfile(file) else Trace({file: UNKNOWN})
            yield saved_while_running(run, [*self._runs, *raco.under_way], homes)

    def _record_for_watch(self, passes: Passes, infos: dict[str, Trace]) -> None:
        attempts = self._context.resources.attempts
        if not attempts:
            return
        self.close()  # which ends the processes that tests have left running, and so their writes
        installation = passes.checker.installation
        traces = {}
        for file, above in infos.items():
            found = self._dependencies.get(file) or self._cached[file]
            # The plan follows the file itself, and what it imports.
            loads = [source for source in found.modules if source != file and not installation.is_in_main_scope(source)]
            sources = [trace_with_imports(passes.checker, source, self._began) for source in loads]
            traces[file] = above.merged(*sources, found.inputs)
            run = self._latest.get(file)
            if run and (not run.log or run.log.unseen):
                traces[file] = IgnorePolicy(installation).with_package(traces[file], file)
        for file, trace in self._state.unseen_writes.settle(traces, self._runs, installation.disk).items():
            attempts.latest[f"test:{file}"] = Attempt(trace, is_always_checked=True)

    def _verdicts(self) -> TestResults:
        runs = [run for file, run in self._latest.items() if file == run.file and file not in self._cached]
        failed = [run for run in runs if not run.has_passed]
        return TestResults(
            ran=[file for run in runs if not run.was_skipped for file in run.files],
            cached_files=[file for file, result in self._cached.items() if not result.was_skipped],
            failed=sorted(os.path.commonpath(run.files) for run in failed),
            unbuilt=self._unbuilt,
            tests=sum(run.report.tests for run in runs) + sum(result.tests for result in self._cached.values()),
            failures=sum(run.report.failures for run in runs),
            collisions=[text for run in failed for text in list(collisions(run, self._runs))[:1]],
        )


def _has_failed(history: FileHistory) -> bool:
    return bool(history.last and history.last.has_failed)


def _folders_of(paths: list[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(path if os.path.isdir(path) else os.path.dirname(path) for path in paths))
