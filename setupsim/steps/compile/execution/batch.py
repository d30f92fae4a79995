"""Compiling the modules of a batch of actions."""

from collections.abc import Callable, Container

from setupsim.core.actions import Action
from setupsim.core.diagnostics import counted
from setupsim.core.effects import Compile
from setupsim.run.session import Session
from setupsim.steps.compile.execution.build import Build
from setupsim.steps.compile.execution.dispatch import Dispatcher


class Compiling:
    """One run's compiling: a build for each batch of actions, and for each pre-installer."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._has_bootstrapped = False

    def compile(self, jobs: list[tuple[Action, Compile]], meanwhile: Callable[[], None]) -> None:
        """Compile the jobs' modules. `meanwhile` is called first if any of them needs Racket."""
        session = self._session
        owners = {source: action for action, job in jobs for source in job.sources}
        first, first_job = jobs[0]
        self.bootstrap(first)
        fresh = () if session.resources.looks_briefly else first_job.fresh
        build = self.new_build(lambda source: owners.get(source, first), fresh)
        announced: set[str] = set()
        with session.progress.meter("compiling", len(owners)) as advance:

            def on_over(source: str) -> None:
                action = owners.get(source)
                if action:
                    advance(action.name)
                    if len(jobs) > 1 and action.id not in announced and not session.options.verbose:
                        session.progress.detail(f"compiling {action.name}")
                    announced.add(action.id)

            build.on_over = on_over
            try:
                build.want(list(owners))
                if build.schedule.next_ready():
                    meanwhile()
                    Dispatcher(build, session).run()
            finally:
                self.finish(build)
        for source, action in owners.items():
            if build.is_unbuilt(source):
                session.stop_for(action, source)
        if build.stored:
            misses = counted(len(build.compiled), "miss", "misses")
            session.progress.remark(f"bytecode cache: {counted(len(build.restored), 'hit')}, {misses}")

    def bootstrap(self, action: Action) -> None:
        """Compile what the workers themselves run on, if that is due, and then start them afresh from that bytecode."""
        session = self._session
        effects = (effect for each in session.plan.actions if each.pending for effect in each.effects)
        libraries = next((effect.bootstrap for effect in effects if isinstance(effect, Compile)), ())
        if not libraries or self._has_bootstrapped:
            return
        self._has_bootstrapped = True
        session.progress.detail("compiling the compiler's own libraries")
        session.pool.close()
        build = self.new_build(lambda source: action)
        build.want(list(libraries))
        Dispatcher(build, session).run(bare=True)
        self.finish(build)
        session.pool.close()

    def new_build(self, owner_of: Callable[[str], Action], fresh: Container[str] = ()) -> Build:
        session = self._session
        session.failures.expect(session.plan.actions, checks_dependencies=session.plan.checks_dependencies)
        return Build(session, lambda source, warning: session.report(owner_of(source), warning), fresh)

    def finish(self, build: Build) -> None:
        build.discard_unrecorded()
        build.move_into_place()
        if build.attempts:
            build.attempts.note_the_rest(build.schedule)
        self._session.modules_built += build.compiled + build.restored
        for source, error in build.comparisons.differences.items():
            build.warn(source, error)
        if summary := build.comparisons.summary():
            self._session.progress.say(summary)
        if build.stored:
            build.stored.store.trim()
            if build.stored.store.problem:
                build.warn("", build.stored.store.problem)
