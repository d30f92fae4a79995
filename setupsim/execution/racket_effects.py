"""Carrying out the effects that Racket performs."""

import os
from collections.abc import Callable

from setupsim.execution.compiler import Compilation
from setupsim.execution.progress import Progress
from setupsim.execution.rendering import Rendering
from setupsim.execution.supervision import Supervisor
from setupsim.notation.values import Symbol
from setupsim.racket.call import RacketCall
from setupsim.racket.worker import Message, Pool, RacketError
from setupsim.values.actions import Action
from setupsim.values.diagnostics import Diagnostic, Place, SetupError, counted
from setupsim.values.effects import CallInstaller, Compile, Export, MakeLauncher, RacketEffect, Render
from setupsim.values.options import Options
from setupsim.values.plan import Plan
from setupsim.world.disk.cache import Cache

Report = Callable[[Action, Diagnostic], None]


class RacketWork:
    def __init__(self, options: Options, cache: Cache, pool: Pool, progress: Progress, report: Report) -> None:
        self._options, self._cache, self._progress, self._report = options, cache, progress, report
        self._pool, self._bootstrapped = pool, False
        self._rendering = Rendering(options, cache, pool, progress, report)

    def perform(self, call: RacketCall, plan: Plan, actions: list[Action]) -> None:
        """The part of one action, or of a batch, that is Racket's."""
        jobs = [(action, effect) for action in actions for effect in action.effects if isinstance(effect, RacketEffect)]
        try:
            match jobs[0] if jobs else None:
                case _, Compile():
                    self._compile(call, plan, [(action, job) for action, job in jobs if isinstance(job, Compile)])
                case _, Render():
                    self._rendering.render(call, [(action, job) for action, job in jobs if isinstance(job, Render)])
                case action, Export() as export:
                    self._rendering.export(call, action, export, plan.boundary)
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

    def _compile(self, call: RacketCall, plan: Plan, jobs: list[tuple[Action, Compile]]) -> None:
        owners = {source: action for action, job in jobs for source in job.sources}
        first = jobs[0][0]

        def supervise() -> Supervisor:
            return Supervisor(
                call, self._options, self._cache, lambda source, found: self._report(owners.get(source, first), found)
            )

        restored = supervise().restore(list(owners)) if self._options.bytecode_cache else []
        self._rendering.compiled.update(restored)
        compiled = 0
        if not owners.keys() <= set(restored):
            self._bootstrap(call, plan, first)
            if any(isinstance(effect, Render) for each in plan.actions if each.pending for effect in each.effects):
                self._rendering.load_meanwhile(call)
            supervisor = supervise()
            self._run_compiler(call, supervisor, owners, first, names_actions=len(jobs) > 1)
            supervisor.trim_cache()
            compiled = supervisor.compiled
        if self._options.bytecode_cache:
            self._progress.say(
                f"  bytecode cache: {counted(len(restored), 'hit')}, {compiled} miss{'es' * (compiled != 1)}"
            )

    def _run_compiler(
        self, call: RacketCall, supervisor: Supervisor, owners: dict[str, Action], first: Action, *, names_actions: bool
    ) -> None:
        work = supervisor.work(list(owners))
        for source in reversed(work):  # an import that is not selected goes with a module that is
            owners |= {used: owners.get(source, first) for used in work[source] if used not in owners}
        compilation = Compilation(self._pool, call, self._options, supervisor, self._progress.say)
        announced: set[str] = set()
        with self._progress.meter("compiling", len(work)) as advance:

            def started(source: str) -> None:
                action = owners.get(source, first)
                if self._options.verbose or (names_actions and action.id not in announced):
                    self._progress.detail(f"compiling {source if self._options.verbose else action.name}")
                announced.add(action.id)
                advance(action.name)

            compilation.run(work, started)
        self._rendering.compiled |= supervisor.due
        for source, error in compilation.errors:
            action = owners.get(source, first)
            culprit = owners.get(error.file or "", action)
            for failed in action, culprit:
                self._report(failed, error._replace(message=f"compiling {culprit.name}: {error.message}"))

    def _compilation(self, call: RacketCall, action: Action) -> Compilation:
        supervisor = Supervisor(call, self._options, self._cache, lambda source, found: self._report(action, found))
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
