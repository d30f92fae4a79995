"""One run of setup, whose actions doit requests one at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

from setupsim.core.actions import Action, Phase
from setupsim.core.diagnostics import Diagnostic, has_errors
from setupsim.core.options import Options
from setupsim.frontends.doit.shared_lock import SharedLock, shared_lock_for
from setupsim.report.progress import Progress
from setupsim.runner.driver import ActionFilter, PhaseDriver
from setupsim.runner.installed_digest import installed_digest
from setupsim.runner.phases import finish
from setupsim.runner.session import Result, Session


class DoitSession:
    """Lives in doit's main process, and plans when its first task starts.

    The tasks were created earlier, from a plan that other tasks may have made out of date. So a task only selects
    actions. Those are performed, with their prerequisites, according to the current plan.
    """

    def __init__(self, options: Options, stream: TextIO) -> None:
        self.session = Session(
            options, Progress(stream, verbose=options.verbose, names_actions=False, names_work=options.verbose)
        )
        self._result: Result | None = None  # once `setup` has run
        self._stream = stream
        self._driver = PhaseDriver(self.session, is_whole_run=False)
        self._shared_lock: SharedLock = shared_lock_for(options)
        self._has_lock = False

    def begin(self) -> list[Diagnostic]:
        """Plan, and return the errors that leave nothing to set up."""
        options = self.session.options
        with self._locked():
            sources = (options.sources, options.main_sources) if not options.keep_packages else None
            if sources and self._shared_lock.sources not in (None, sources):
                message = (
                    f"warning: two set-ups share the sandbox {options.prefix}, so each removes the other's packages"
                )
                print(f"{message}; give each a --prefix of its own", file=self._stream)
            self._shared_lock.sources = sources or self._shared_lock.sources
            return [] if self.session.plan.places else self._driver.plan_errors()

    def has_work(self, wanted: ActionFilter, phase: Phase) -> bool:
        """Return whether the wanted actions, which belong to `phase`, have work to do or an error to report."""
        with self._locked():
            if self._driver.has_work(wanted, phase):
                return True
            is_blocked = any(a.is_stopped_by_error for a in self.session.plan.actions if wanted(a))
            return is_blocked or bool(self._errors_if_never_planned(wanted))

    def perform(self, wanted: ActionFilter, phase: Phase, *, always: bool = False) -> list[Diagnostic]:
        """Perform out-of-date actions until one fails. With `always`, also repeat up-to-date wanted actions."""
        session = self.session
        with self._locked():
            if errors := self._driver.perform_selected(wanted, phase):
                return errors
            errors = []
            for action in filter(wanted, session.plan.actions):
                if action.is_stopped_by_error:
                    errors += self._errors_blocking(action) or self._driver.executor.perform(action)
                elif always:
                    errors += self._driver.executor.perform(action)
            return errors or self._errors_if_never_planned(wanted)

    def _errors_blocking(self, action: Action) -> list[Diagnostic]:
        places = {cause.at_source(self.session.plan.origins).place for cause in action.causes}
        return [error for error in self._driver.plan_errors() if error.place in places]

    def _errors_if_never_planned(self, wanted: ActionFilter) -> list[Diagnostic]:
        """Return the plan's errors if no plan has had the wanted actions: a broken info file hides them."""
        return [] if self._driver.was_ever_planned(wanted) else self._driver.plan_errors()

    def prepare(self) -> list[Diagnostic]:
        """Run the pre-installers. After that, the plan has all its actions."""
        with self._locked():
            return self._driver.perform_selected(_prepares, Phase.BUILD)

    def is_finished(self, installed: str | None) -> bool:
        """Return whether there is nothing to report, and the installed files still have the digest `installed`."""
        with self._locked():
            is_finished = not self.session.results.attempted and is_settled(self.session, installed)
        if is_finished:
            self.stop()
        return is_finished

    def finish(self) -> tuple[list[Diagnostic], str]:
        """Perform the remaining actions. Return the errors, and the digest of the installed files."""
        try:
            with self._locked():
                errors = self._driver.perform_selected(lambda action: action.status != "blocked", Phase.VERIFY)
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
    def _locked(self) -> Iterator[None]:
        with self._shared_lock.taken(self._release):
            self.session.begin()
            self._has_lock = True
            yield

    def _release(self) -> None:
        session = self.session
        if self._has_lock and session.plan.places:
            session.resources.save_cache()
        self._has_lock = False
        self._driver.note_unlocked()
        session.close()


def is_settled(session: Session, installed: str | None) -> bool:
    plan = session.plan
    if plan.diagnostics or session.options.manifest or any(action.pending for action in plan.actions):
        return False
    return installed == installed_digest(session)


def _prepares(action: Action) -> bool:
    return action.traits.phase == Phase.PREPARE and action.status != "blocked"
