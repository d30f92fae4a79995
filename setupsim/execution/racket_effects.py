"""Carrying out the effects that Racket performs."""

import os
import shutil
import tempfile
from collections.abc import Callable
from functools import partial

from setupsim.execution.compiler import Compilation
from setupsim.execution.files import Files
from setupsim.execution.progress import Progress
from setupsim.execution.supervision import Supervisor
from setupsim.notation.values import Symbol
from setupsim.values.actions import Action
from setupsim.values.boundary import Boundary
from setupsim.values.diagnostics import Diagnostic, Place, SetupError
from setupsim.values.effects import CallInstaller, Compile, Export, MakeLauncher, RacketEffect, Render
from setupsim.values.options import Options
from setupsim.values.plan import Plan
from setupsim.world.disk.cache import Cache
from setupsim.world.racket.call import RacketCall
from setupsim.world.racket.worker import Message, Pool, RacketError, Worker, failure

Report = Callable[[Action, Diagnostic], None]


class RacketWork:
    def __init__(self, options: Options, cache: Cache, pool: Pool, progress: Progress, report: Report) -> None:
        self._options, self._cache, self._progress, self._report = options, cache, progress, report
        self._pool, self._bootstrapped = pool, False

    def perform(self, call: RacketCall, plan: Plan, actions: list[Action]) -> None:
        """The part of one action, or of a batch, that is Racket's."""
        jobs = [(action, effect) for action in actions for effect in action.effects if isinstance(effect, RacketEffect)]
        try:
            match jobs[0] if jobs else None:
                case action, Compile():
                    self._bootstrap(call, plan, action)
                    self.compile(call, [(action, job) for action, job in jobs if isinstance(job, Compile)])
                case _, Render():
                    self.render(call, [(action, job) for action, job in jobs if isinstance(job, Render)])
                case action, Export() as export:
                    self.export(call, action, export, plan.boundary)
                case action, CallInstaller() as installer:
                    if installer.compiling:
                        self._bootstrap(call, plan, action)
                    self.call_installer(call, action, installer)
                case _, MakeLauncher() as launcher:
                    self.make_launcher(call, launcher)
        except SetupError as error:
            for action, _ in jobs:
                self._report(action, error.diagnostic)
        except OSError as error:
            for action, _ in jobs:
                self._report(action, Place(error.filename).error("write-failed", str(error.strerror)))

    def compile(self, call: RacketCall, jobs: list[tuple[Action, Compile]]) -> None:
        owners = {source: action for action, job in jobs for source in job.sources}
        first = jobs[0][0]
        supervisor = Supervisor(call, self._cache, lambda source, found: self._report(owners.get(source, first), found))
        work = supervisor.work(list(owners))
        for source in reversed(work):  # an import that is not selected goes with a module that is
            owners |= {used: owners.get(source, first) for used in work[source] if used not in owners}
        compilation = Compilation(self._pool, call, self._options, supervisor, self._progress.say)
        announced: set[str] = set()
        with self._progress.meter("compiling", len(work)) as advance:

            def started(source: str) -> None:
                action = owners.get(source, first)
                if self._options.verbose or (len(jobs) > 1 and action.id not in announced):
                    self._progress.detail(f"compiling {source if self._options.verbose else action.name}")
                announced.add(action.id)
                advance(action.name)

            compilation.run(work, started)
        for source, error in compilation.errors:
            action = owners.get(source, first)
            culprit = owners.get(error.file or "", action)
            for failed in action, culprit:
                self._report(failed, error._replace(message=f"compiling {culprit.name}: {error.message}"))

    def _compilation(self, call: RacketCall, action: Action) -> Compilation:
        supervisor = Supervisor(call, self._cache, lambda source, found: self._report(action, found))
        return Compilation(self._pool, call, self._options, supervisor, self._progress.say)

    def _bootstrap(self, call: RacketCall, plan: Plan, action: Action) -> None:
        effects = (effect for each in plan.actions if each.pending for effect in each.effects)
        libraries = next((effect.bootstrap for effect in effects if isinstance(effect, Compile)), ())
        if libraries and not self._bootstrapped:
            self._progress.detail("compiling the compiler's own libraries")
            self._compilation(call, action).bootstrap(libraries)
            self._bootstrapped = True

    def call_installer(self, call: RacketCall, action: Action, job: CallInstaller) -> None:
        compilation = self._compilation(call, action) if job.compiling else None
        (worker,) = self._pool.take(call.start, 1)
        module, home, directory = map(os.fsencode, (job.module, call.home, job.directory))
        try:
            if compilation:
                compilation.prepare(worker)
                worker.result("installer-error")
            arguments = module, Symbol(job.procedure), home, directory, job.is_user, job.avoid_main, job.compiling
            worker.request("install", "call-installer", *arguments)
            outcome = worker.result("installer-error", compilation.answer if compilation else self._show_output)
        except RacketError as error:
            found = error.diagnostic
            message = f"the {job.procedure} of {action.name} failed: {found.message}"
            self._report(action, found._replace(file=found.file or job.module, message=message))
            return
        if isinstance(outcome, int):
            place, message = (
                Place(job.module),
                f"the {job.procedure} of {action.name} called exit, with status {outcome}",
            )
            self._report(action, (place.error if outcome else place.warning)("installer-error", message))

    def render(self, call: RacketCall, jobs: list[tuple[Action, Render]]) -> None:
        options, owners = self._options, {job.source: action for action, job in jobs}
        (worker,) = self._pool.take(call.start, 1)
        worker.request(
            "render",
            "render",
            tuple(dict.fromkeys(os.fsencode(job.directory) for _, job in jobs)),
            tuple(dict.fromkeys(action.collection for action, _ in jobs)),
            *(options.jobs, options.places, options.user, call.avoid_main_docs),
            *(options.sync_docs_only, options.make_verbose),
        )
        failed = self._follow_builder(worker, owners, jobs[0][0])
        for action, job in jobs:
            if (
                job.source not in failed
                and not options.sync_docs_only
                and not os.path.isfile(os.path.join(job.outputs[0], "index.html"))
            ):
                message = f"the builder did not render {action.name} into {job.outputs[0]}"
                advice = "it finds manuals through the info-domain caches, which -d leaves as they are"
                self._report(
                    action, Place(job.source).warning("render-warning", message, advice * (not options.info_domain))
                )

    def export(self, call: RacketCall, action: Action, job: Export, boundary: Boundary) -> None:
        options, (worker,) = self._options, self._pool.take(call.start, 1)
        with tempfile.TemporaryDirectory(prefix="setupsim-") as folder:
            worker.request(
                *("render", "export", Symbol(job.kind), os.fsencode(folder), job.as_list),
                tuple(map(os.fsencode, job.directories)),
                *(options.jobs, options.places, options.user, options.avoid_main, options.make_verbose),
            )
            self._follow_builder(worker, {}, action)
            os.makedirs(job.path, exist_ok=True)
            for entry in os.scandir(folder):
                is_record = entry.name.endswith(".sxref") or entry.name in ("docindex.sqlite", "synced.rktd")
                if entry.name.endswith(".pdf") if job.kind == "latex" else not is_record:
                    copy = shutil.copytree if entry.is_dir() else shutil.copyfile
                    Files(boundary).put(os.path.join(job.path, entry.name), partial(copy, entry.path))

    def _follow_builder(self, worker: Worker, owners: dict[str, Action], first: Action) -> set[str]:
        """Returns the sources of the manuals that failed."""
        warnings: list[list[str]] = []
        failed: set[str] = set()
        with self._progress.meter("rendering", None) as advance:

            def notice(message: Message) -> None:
                if message.kind == "error":
                    source = os.fsdecode(message.values[0])
                    action, error = owners.get(source, first), failure("render-error", *message.values[1:]).diagnostic
                    failed.add(source)
                    text = f"rendering {action.name}: {error.message}"
                    self._report(action, error._replace(file=error.file or source, message=text))
                elif message.kind != "say":
                    self._show_output(message)
                elif message.values[0] == "WARNING":
                    warnings.append([message.values[1]])
                elif message.values[0] is False and warnings:
                    warnings[-1].append(message.values[1].strip())
                else:
                    text = f"{str(message.values[0]).lstrip('0123456789 ')} {message.values[1]}"
                    self._progress.detail(text)
                    advance(text)

            worker.result("render-error", notice)
        for lines in warnings:
            self._report(first, Place().warning("render-warning", "\n".join(lines)))
        return failed

    def make_launcher(self, call: RacketCall, job: MakeLauncher) -> None:
        (worker,) = self._pool.take(call.start, 1)
        os.makedirs(os.path.dirname(job.path), exist_ok=True)
        path, companions = os.fsencode(job.path), os.fsencode(job.companions)
        worker.request(
            "launch",
            "make-launcher",
            path,
            Symbol(job.family),
            job.name,
            job.flags,
            companions,
            Symbol(job.mode),
            job.relative,
            Symbol(job.variant) if job.variant else False,
        )
        worker.result("racket-failed", self._show_output)

    def _show_output(self, message: Message) -> None:
        self._progress.say(message.values[0])
