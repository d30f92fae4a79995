"""Compiling the modules of a batch of actions."""

from collections.abc import Callable, Container

from setupsim.core.actions import Action
from setupsim.core.diagnostics import counted
from setupsim.core.effects import Compile
from setupsim.steps.common.execution.context import Context
from setupsim.steps.compile.execution.build import Build
from setupsim.steps.compile.execution.dispatch import Dispatcher


class Compiling:
    """One run's compiling: a build for each batch of actions, and for each pre-installer."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._has_bootstrapped = False

    def compile(self, jobs: list[tuple[Action, Compile]], meanwhile: Callable[[], None]) -> None:
        """Compile the jobs' modules. `meanwhile` is called first if any of them needs Racket."""
        context = self._context
        owners = {source: action for action, job in jobs for source in job.sources}
        first, first_job = jobs[0]
        self.bootstrap(first)
        fresh = () if context.resources.checks_only_folders else first_job.fresh
        build = self.new_build(lambda source: owners.get(source, first), fresh)
        announced: set[str] = set()
        with context.progress.meter("compiling", len(owners)) as advance:

            def on_finished(source: str) -> None:
                action = owners.get(source)
                if action:
                    advance(action.name)
                    if len(jobs) > 1 and action.id not in announced and not context.options.verbose:
                        context.progress.detail(f"compiling {action.name}")
                    announced.add(action.id)

            build.on_finished = on_finished
            try:
                build.want(list(owners))
                if build.schedule.next_ready():
                    meanwhile()
                    Dispatcher(build, context).run()
            finally:
                self.finish(build)
        for source, action in owners.items():
            if build.is_unbuilt(source):
                context.results.stop_for(action, source)
        if build.stored:
            misses = counted(len(build.compiled), "miss", "misses")
            context.progress.remark(f"bytecode cache: {counted(len(build.restored), 'hit')}, {misses}")

    def bootstrap(self, action: Action) -> None:
        """Compile the workers' own libraries if they are out of date, and then restart the workers."""
        context = self._context
        effects = (effect for each in context.plan.actions if each.pending for effect in each.effects)
        libraries = next((effect.bootstrap for effect in effects if isinstance(effect, Compile)), ())
        if not libraries or self._has_bootstrapped:
            return
        self._has_bootstrapped = True
        context.progress.detail("compiling the compiler's own libraries")
        context.pool.close()
        build = self.new_build(lambda source: action)
        build.want(list(libraries))
        Dispatcher(build, context).run(bare=True)
        self.finish(build)
        context.pool.close()

    def new_build(self, owner_of: Callable[[str], Action], fresh: Container[str] = ()) -> Build:
        context = self._context
        context.results.failures.expect(context.plan.actions, checks_dependencies=context.plan.checks_dependencies)
        return Build(context, lambda source, warning: context.results.report(owner_of(source), warning), fresh)

    def finish(self, build: Build) -> None:
        build.discard_unrecorded()
        build.move_into_place()
        build.observer.note_skipped(build.schedule)
        self._context.results.modules_built += build.compiled + build.restored
        for source, error in build.verification.differences.items():
            build.warn(source, error)
        if summary := build.verification.summary():
            self._context.progress.say(summary)
        if build.stored:
            build.stored.store.trim()
            if build.stored.store.problem:
                build.warn("", build.stored.store.problem)
