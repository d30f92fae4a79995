"""Distributing a build's modules among Racket processes, and answering their questions.

A worker loads an import only as it is told to: ahead of time, or when it asks. If the import is out of date, the worker
compiles it first, or waits for the worker that is compiling it.
"""

import math
import os
from dataclasses import dataclass, field

from setupsim.core.notation.values import HashTable, Symbol
from setupsim.model.probe import SAME
from setupsim.racket import failures
from setupsim.racket.failures import Failure
from setupsim.racket.worker import Message, RacketError, Worker, by_name
from setupsim.steps.common.execution.attempts import ModuleFailure
from setupsim.steps.common.execution.context import Context
from setupsim.steps.compile.execution.build import Build
from setupsim.steps.compile.execution.errors import ErrorLocator, cycle_error
from setupsim.steps.compile.execution.recording import CompileRecording, Load

# Another process takes about as long to start as this many small modules take to compile.
_MODULES_PER_WORKER = 3
_MODULES_FOR_TABLE = 3  # with fewer, sending a table of collections takes longer than Racket's searches
_PROCESS_TABLE = os.path.join("ffi", "unsafe", "global.rkt")


@dataclass
class _Job:
    source: str
    failed_import: str | None = None
    cycle: list[str] = field(default_factory=list)
    recording: CompileRecording = field(default_factory=CompileRecording)


class Dispatcher:
    """Keeps the workers busy until a build is over. A module that must have a fresh process gets one to itself."""

    def __init__(self, build: Build, context: Context) -> None:
        self._build = build
        self._pool = context.pool
        self._start = context.call.start
        self._search_path = context.call.installation_data.search_path.value
        self._options = context.options
        self._progress = context.progress
        # Macros run in the current directory under raco make. Under raco setup and raco test, they run in their own.
        is_make = context.options.modules and context.options.purpose != "test"
        self._directory = context.resources.directory if is_make else None
        self._keeps_workers = context.resources.outlasts_run
        self._jobs: dict[Worker, list[_Job]] = {}  # of each prepared worker; each job is an import of the one before
        self._preparing: set[Worker] = set()
        self._working: set[Worker] = set()
        self._awaited: dict[Worker, str] = {}  # a module that another worker is compiling
        self._single: dict[Worker, HashTable] = {}  # each for one module, with the request for that
        self._is_running = False  # if not, it only answers an installer's worker, and can start no other
        self._has_failed = False
        self.failed_import: str | None = None  # of an installer

    def run(self, *, bare: bool = False) -> None:
        """Compile all scheduled modules. A `bare` worker does not treat even racket/base as already loaded."""
        self._is_running = True
        self._build.observer.follow(self._running_jobs)
        try:
            self._keep_busy(bare=bare)
        finally:
            for worker in self._preparing | self._working:  # its reply would be mistaken for a later request's
                worker.close()

    def _running_jobs(self) -> list[tuple[str, CompileRecording]]:
        return [(job.source, job.recording) for jobs in self._jobs.values() for job in jobs]

    def _keep_busy(self, *, bare: bool) -> None:
        is_slow = False
        while self._next_ready() or self._working or self._single:
            self._start_fresh_processes(bare=bare)
            if self._next_ready():
                for worker in self._pool.compilers(self._start, 1):
                    self._assign_work(worker, bare=bare)
            busy = len(self._preparing | self._working)
            worthwhile = math.ceil(self._build.schedule.unfinished / _MODULES_PER_WORKER)
            if not bare:  # start one more, which gets ready while the first modules compile
                self._pool.compilers(self._start, min(busy + 1, worthwhile, self._options.jobs))
            if self._next_ready() and not bare and busy < self._options.jobs and (is_slow or busy < worthwhile):
                self._assign_work(self._pool.compilers(self._start, busy + 1)[-1], bare=bare)
            if message := self._pool.inbox.poll():
                self._handle(message)
            else:
                is_slow = bool(self._working)

    def _start_fresh_processes(self, *, bare: bool) -> None:
        while self._has_room():
            source = self._next_ready()
            if not source or source not in self._build.for_fresh_process:
                return
            self._compile_in_fresh_process(source, bare=bare)

    def prepare(self, worker: Worker, first: str | None = None, *, bare: bool = False, disturbance: int = 0) -> None:
        """Send a worker its settings and the modules to forget. The worker replies when it is ready.

        The answers that the `first` module needs are sent too, since a language alone causes hundreds of questions.
        A `disturbance` advances Racket's counters, so that verifying can see whether bytecode depends on them.
        """
        now = {asked: self._build.answer_for(self._source_of(asked)) for asked in worker.loaded}
        outdated = [asked for asked, answer in now.items() if answer != worker.loaded[asked] or answer.kind == "held"]
        for source in outdated:
            del worker.loaded[source]
        options = self._options
        likely = self._build.fresh_below(first, worker.loaded) if first else []
        # An installer may make a collection, which the table would lack.
        has_table = self._is_running and self._build.schedule.unfinished >= _MODULES_FOR_TABLE
        settings = by_name(
            outdated=tuple(map(os.fsencode, outdated)),
            answers=tuple((os.fsencode(source), *self._answer(worker, source)) for source in likely),
            bare=bare,
            recompile_only=options.recompile_only,
            recompile_cache=os.fsencode(options.recompile_cache) if options.recompile_cache else None,
            trace=options.make_verbose,
            tops=self._search_path.links_table() if has_table else None,
            disturbance=disturbance,
        )
        worker.request("compile", "prepare", settings)
        self._jobs[worker] = []

    def answer(self, message: Message) -> None:
        """Handle a message from a prepared worker that is compiling or loading."""
        worker, kind, values = message
        jobs = self._jobs.get(worker)
        recording = jobs[-1].recording if jobs else CompileRecording()
        if kind == "output":
            self._progress.say(values[0])
            if not self._options.make_verbose:
                recording.output += values
        elif kind == CompileRecording.MESSAGE:
            recording.add_message(*values)
            if recording.libraries:
                worker.holds_libraries = True
        elif kind == "uses":
            recording.used[os.path.normpath(os.fsdecode(values[0]))] = None
        elif kind == "displayed":
            recording.displayed.append(failures.raised(*values))
        elif kind == "needs":
            self._provide(worker, os.path.normpath(os.fsdecode(values[0])))
        elif kind == "compiled":
            recording.unexpected_loads = tuple(
                Load(os.fsdecode(path), how.name, digest) for path, how, digest in values[0]
            )
            for line in (line for shown in recording.displayed for line in shown.message.splitlines()):
                self._progress.say(line)
                recording.output.append(line)
            was_warm = self._is_running and worker.uses > 1
            self._build.succeeded(self._end_job(worker).source, recording, was_warm=was_warm)
        elif kind == "not-compiled":
            was_read, *description = values
            self._fail(worker, self._end_job(worker), failures.raised(*description), was_read=was_read)
        for waiter, asked in list(self._awaited.items()):
            if not self._compiler_of(self._source_of(asked)):
                del self._awaited[waiter]
                self._provide(waiter, asked)

    def abandon(self, worker: Worker, failure: Failure) -> None:
        """Report a worker's death as an error of the module that it was compiling, which blocks its importers."""
        self._awaited.pop(worker, None)
        if self._jobs[worker]:
            job = self._end_job(worker)
            self._fail(worker, _Job(job.source, recording=job.recording), failure, was_read=True)
            self.failed_import = job.source
            while self._jobs[worker]:
                importer = self._end_job(worker).source
                if self._build.is_unbuilt(job.source):
                    self._build.blocked(importer, job.source)
                else:
                    self._build.schedule.start_again(importer)

    def _next_ready(self) -> str | None:
        return None if self._has_failed and self._options.fail_fast else self._build.schedule.next_ready()

    def _assign_work(self, worker: Worker, *, bare: bool) -> None:
        source = self._next_ready()
        if not source or source in self._build.for_fresh_process or worker in self._preparing | self._working:
            return
        if worker in self._jobs:
            self._working.add(worker)
            worker.request("compile", "compile-module", self._begin_job(worker, source))
        else:
            self._preparing.add(worker)
            self.prepare(worker, source, bare=bare)

    def _has_room(self) -> bool:
        return len(self._preparing | self._working) - len(self._awaited) < self._options.jobs

    def _compile_in_fresh_process(self, source: str, *, bare: bool = False) -> None:
        worker = self._pool.single(self._start)
        self._preparing.add(worker)
        self.prepare(worker, source, bare=bare, disturbance=self._build.verification.disturbance(source))
        self._single[worker] = self._begin_job(worker, source)

    def _handle(self, message: Message) -> None:
        worker, kind, values = message
        if worker in self._preparing and kind in ("failed", "died"):
            raise RacketError(message.failure, "racket-failed")
        if worker not in self._preparing and worker not in self._working:
            return
        if kind in ("failed", "died"):
            self.abandon(worker, message.failure)
            worker.close()
        elif kind == "done" and worker in self._working:
            (asks_to_be_replaced,) = values
            if asks_to_be_replaced:
                worker.close()
        if kind == "done" and worker in self._single and worker in self._preparing:
            self._preparing.remove(worker)
            self._working.add(worker)
            worker.request("compile", "compile-module", self._single[worker])
        elif kind in ("done", "failed", "died"):
            self._preparing.discard(worker)
            self._working.discard(worker)
            if worker in self._single:
                del self._single[worker]
                worker.close()
        self.answer(message)

    def _begin_job(self, worker: Worker, source: str) -> HashTable:
        """Give a module to a worker, and return the arguments with which it is to be compiled."""
        checker = self._build.checker
        self._build.schedule.start(source)
        self._jobs[worker].append(_Job(source))
        worker.uses += 1
        self._progress.begin("compiling", source)
        directory = self._directory if self._directory and os.path.isdir(self._directory) else os.path.dirname(source)
        roots = checker.locations.roots_for(os.path.dirname(source)) if self._start.overlay else []
        return by_name(
            source=os.fsencode(source),
            directory=os.fsencode(directory),
            roots=tuple(Symbol("same") if root == SAME else os.fsencode(root) for root in roots),
            folder=os.fsencode(checker.locations.folder_for_racket(source)),
            mode=checker.locations.mode_of(source),
            ignore_dep=not (checker.verdicts[source].left_to_compiler or self._options.recompile_only),
            only=worker.uses == 1 and self._build.schedule.unfinished == 1 and not self._keeps_workers,
        )

    def _end_job(self, worker: Worker) -> _Job:
        job = self._jobs[worker].pop()
        self._progress.end("compiling", job.source)
        return job

    def _source_of(self, asked: str) -> str:
        """Return the source file for a path as it is written in a `require`."""
        return self._build.checker.locations.actual_source(asked)

    def _provide(self, worker: Worker, asked: str) -> None:
        build = self._build
        source = self._source_of(asked)
        build.look_at(source)
        jobs = self._jobs[worker]
        if build.is_unbuilt(source):
            if jobs:
                jobs[-1].failed_import = source
            else:
                self.failed_import = source
            worker.send((Symbol("failed"),))
        elif build.schedule.is_over(source):
            worker.send(self._answer(worker, asked))
        elif not self._compiler_of(source):
            if self._is_running and (source in build.for_fresh_process or worker in self._single):
                self._compile_in_fresh_process(source)
                self._awaited[worker] = asked
            else:
                worker.send((Symbol("compile"), self._begin_job(worker, source)))
        elif cycle := self._cycle(worker, source):
            jobs[-1].cycle = cycle
            worker.send((Symbol("failed"),))
        else:
            self._awaited[worker] = asked

    def _answer(self, worker: Worker, asked: str) -> tuple[object, ...]:
        """Describe a module that needs no compiling, in the form that drivers/loading.rkt reads."""
        source = self._source_of(asked)
        answer = worker.loaded[asked] = self._build.answer_for(source)
        folder = os.fsencode(self._build.checker.locations.folder_for_racket(source, answer.file))
        file = os.fsencode(answer.file) or False
        signature = self._build.signature_of(answer) or False
        return Symbol(answer.kind), os.fsencode(source), folder, file, answer.digest, signature, answer.hash

    def _compiler_of(self, source: str) -> Worker | None:
        return next((worker for worker, jobs in self._jobs.items() if any(job.source == source for job in jobs)), None)

    def _cycle(self, asker: Worker, source: str | None) -> list[str]:
        """Follow what `source` is waiting for. If that leads back to `asker`, list the modules on the way."""
        chain: list[str] = []
        while source and (worker := self._compiler_of(source)):
            sources = [job.source for job in self._jobs[worker]]
            chain += sources[sources.index(source) :]
            if worker is asker:
                return chain
            source = self._source_of(self._awaited[worker]) if worker in self._awaited else None
        return []

    def _fail(self, worker: Worker, job: _Job, failure: Failure, *, was_read: bool) -> None:
        build = self._build
        if job.cycle:
            build.failed(job.source, job.recording, ModuleFailure((cycle_error(job.source, failure, job.cycle),)))
        elif job.failed_import:
            build.blocked(job.source, job.failed_import)
        elif self._is_running and failure.kind != "text" and _may_hold_earlier_state(worker):
            build.redo_in_fresh_process(job.source)
            return
        else:
            locator = ErrorLocator(job.source, job.recording, build.installation, verbose=self._options.verbose)
            build.failed(job.source, job.recording, locator.module_failure(failure, was_read=was_read))
        self._has_failed = True


def _may_hold_earlier_state(worker: Worker) -> bool:
    """Return whether an earlier module may have left process-wide state, as racket/gui does."""
    return worker.uses > 1 and (worker.holds_libraries or any(path.endswith(_PROCESS_TABLE) for path in worker.loaded))
