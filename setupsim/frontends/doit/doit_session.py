"""One run of setup, whose actions doit asks for one at a time."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TextIO

from setupsim.core.actions import Action, Phase
from setupsim.core.diagnostics import Diagnostic, Place, has_errors
from setupsim.core.options import Options
from setupsim.frontends.doit.turns import SharedLock, shared_lock_for
from setupsim.report.progress import Progress
from setupsim.run.executor import Executor
from setupsim.run.installed_digest import installed_digest
from setupsim.run.phases import finish
from setupsim.run.session import Result, Session

Wanted = Callable[[Action], bool]


class DoitSession:
    """It lives in doit's first process, and plans when its first task starts.

    doit's tasks were made earlier, from a plan that other tasks may have outdated. So here a task only selects
    some actions. They are done, with all that they come after in the plan as it stands.
    """

    def __init__(self, options: Options, stream: TextIO) -> None:
        self.session = Session(
            options, Progress(stream, verbose=options.verbose, names_actions=False, names_work=options.verbose)
        )
        self._result: Result | None = None  # once `setup` has run
        self._stream = stream
        self._executor = Executor(self.session.planner, self.session.context, whole=False)
        self._shared_lock: SharedLock = shared_lock_for(options)
        self._has_lock = False
        self._planned: dict[str, Action] = {}  # by any plan so far
        self._earlier: dict[str, Action] = {}  # what had been attempted when the lock was last given up

    def begin(self) -> list[Diagnostic]:
        """Plan, and return the errors that leave nothing to set up."""
        options = self.session.options
        with self._turn():
            sources = (options.sources, options.main_sources) if not options.keep_packages else None
            if sources and self._shared_lock.sources not in (None, sources):
                message = (
                    f"warning: two set-ups share the sandbox {options.prefix}, so each removes the other's packages"
                )
                print(f"{message}; give each a --prefix of its own", file=self._stream)
            self._shared_lock.sources = sources or self._shared_lock.sources
            return [] if self.session.plan.places else self.plan_errors()

    def has_work(self, wanted: Wanted, phase: Phase) -> bool:
        """Say whether there is anything to do, or an error to tell, about some actions that belong to `phase`."""
        with self._turn():
            if self._next(wanted, phase, set()):
                return True
            is_blocked = any(a.is_stopped_by_error for a in self.session.plan.actions if wanted(a))
            return is_blocked or bool(self._why_gone(wanted))

    def perform(self, wanted: Wanted, phase: Phase, *, always: bool = False) -> list[Diagnostic]:
        """Do what is due, up to the first failure. With `always`, wanted actions that are fresh are done over."""
        session = self.session
        with self._turn():
            if errors := self._catch_up(wanted, phase):
                return errors
            errors = []
            for action in filter(wanted, session.plan.actions):
                if action.is_stopped_by_error:
                    errors += self._errors_blocking(action) or self._executor.perform(action)
                elif always:
                    errors += self._executor.perform(action)
            return errors or self._why_gone(wanted)

    def _errors_blocking(self, action: Action) -> list[Diagnostic]:
        places = {cause.at_source(self.session.plan.origins).place for cause in action.causes}
        return [error for error in self.plan_errors() if error.place in places]

    def _why_gone(self, wanted: Wanted) -> list[Diagnostic]:
        """Return the plan's errors if the run has never had what is wanted: a broken info file hides its actions."""
        return [] if any(map(wanted, self._planned.values())) else self.plan_errors()

    def plan_errors(self) -> list[Diagnostic]:
        return [diagnostic for diagnostic in self.session.plan.diagnostics if diagnostic.severity == "error"]

    def prepare(self) -> list[Diagnostic]:
        """Get through the pre-installers, after which the plan has all its actions."""
        with self._turn():
            return self._catch_up(_prepares, Phase.BUILD)

    def _catch_up(self, wanted: Wanted, phase: Phase) -> list[Diagnostic]:
        session = self.session
        done: set[str] = set()
        while action := self._next(wanted, phase, done):
            done.add(action.id)
            if not session.results.errors(action.id):
                session.results.attempted.pop(action.id, None)
            if errors := self._executor.perform(action):
                return errors
            if action.id not in session.results.attempted:
                return [Place().error("blocked", f"{action.id}: the run has stopped"), *self.plan_errors()]
        return []

    def _next(self, wanted: Wanted, phase: Phase, done: set[str]) -> Action | None:
        """Find the first action that is due among those wanted and those before them, entering phases on the way."""
        session = self.session
        while True:
            due = (a for a in self._needed(wanted, phase) if a.id not in done and self._is_due(a))
            action = next(due, None)
            if session.planner.phase >= (action.traits.phase if action else phase):
                return action
            session.planner.enter(Phase(session.planner.phase + 1))

    def _needed(self, wanted: Wanted, phase: Phase) -> list[Action]:
        actions = self.session.plan.actions
        self._planned |= self.session.planner.actions
        # Two things must be done before their phase is left. What is wanted may not be in the plan until a
        # pre-installer has run; and Racket's batches are not planned again.
        names = {a.id for a in actions if a.traits.phase < phase and (a.traits.leads or a.traits.batched)}
        names.update(action.id for action in actions if wanted(action))
        for action in reversed(actions):
            if action.id in names:
                names.update(action.after)
        return [action for action in actions if action.id in names]

    def _is_due(self, action: Action) -> bool:
        session = self.session
        attempted = session.results.attempted.get(action.id)
        if session.results.errors(action.id):
            return True  # to be told again, to a task that doit did not know to depend on it
        if not attempted or not action.pending:
            return action.pending
        # A later plan has it due again if another task has changed its sources since.
        may_recur = not action.calls_racket or self._earlier.get(action.id) is attempted
        return may_recur and action.status == "run" and action != attempted and not action.traits.routine

    def is_finished(self, installed: str | None) -> bool:
        """Say whether there is nothing to report, and what is installed is still what `installed` stands for."""
        with self._turn():
            is_finished = not self.session.results.attempted and is_settled(self.session, installed)
        if is_finished:
            self.stop()
        return is_finished

    def finish(self) -> tuple[list[Diagnostic], str]:
        """Do all that is left. Return the errors, and what stands for all that is installed."""
        try:
            with self._turn():
                errors = self._catch_up(lambda action: action.status != "blocked", Phase.VERIFY)
                result = self._result = finish(self.session)
                is_whole = not errors and not has_errors(result.diagnostics)
                installed = installed_digest(self.session) if is_whole else ""
        finally:
            self.stop()
        return [*errors, *(each for each in result.diagnostics if each.severity == "error")], installed

    @property
    def has_worked(self) -> bool:
        return bool(self._result or self.session.results.attempted)

    def result(self) -> Result:
        return self._result or self.session.result()

    def stop(self) -> None:
        if self._has_lock:
            self._shared_lock.end()

    @contextmanager
    def _turn(self) -> Iterator[None]:
        with self._shared_lock.taken(self._release):
            self.session.begin()
            self._has_lock = True
            yield

    def _release(self) -> None:
        session = self.session
        if self._has_lock and session.plan.places:
            session.resources.save_cache()
        self._has_lock = False
        self._earlier = dict(session.results.attempted)
        session.close()


def is_settled(session: Session, installed: str | None) -> bool:
    plan = session.plan
    if plan.diagnostics or session.options.manifest or any(action.pending for action in plan.actions):
        return False
    return installed == installed_digest(session)


def _prepares(action: Action) -> bool:
    return action.traits.phase == Phase.PREPARE and action.status != "blocked"
