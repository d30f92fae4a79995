"""The operations behind setup's tasks: checking whether they are up to date, running them and cleaning them."""

import os
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from doit.exceptions import TaskFailed

from setupsim.core.actions import Action, Phase
from setupsim.core.diagnostics import Diagnostic, SetupError, UsageError, counted
from setupsim.core.options import Options
from setupsim.frontends.arguments.grammar import parse_run
from setupsim.frontends.arguments.options import DEFAULT_PREFIX, options_of, parse_options
from setupsim.frontends.doit.doit_session import DoitSession, is_settled
from setupsim.frontends.doit.relay import Relay
from setupsim.frontends.doit.task_files import targets_by_action, targets_hidden_by_errors
from setupsim.fs.cache import Cache
from setupsim.fs.disk import Disk
from setupsim.model.sources import is_sandbox
from setupsim.plan.cached_plan import current_plan
from setupsim.plan.plan import Plan
from setupsim.report.progress import Progress
from setupsim.report.streams import emit
from setupsim.report.summaries import diagnostic_lines, run_summary
from setupsim.report.text import plan_text
from setupsim.runner.phases import run_all
from setupsim.runner.session import Session


def options_for_tasks(arguments: Sequence[str]) -> Options:
    return parse_options(arguments)._replace(lists_files=True)


def _options_without_sources(arguments: Sequence[str]) -> Options:
    """Give the options for the sandbox as it is, for when a package's folder is missing."""
    namespace = parse_run(arguments)
    namespace.prefix = namespace.prefix or DEFAULT_PREFIX
    namespace.sources = namespace.main_sources = None
    return options_of(namespace)._replace(lists_files=True)


class TaskSelector(NamedTuple):
    """Selects a task's actions: one action, or all actions of a kind."""

    phase: Phase
    kind: str
    id: str | None = None

    def covers(self, action: Action) -> bool:
        return action.id == self.id if self.id else action.kind == self.kind and action.status != "blocked"


class Requests:
    """Until a task has run, answers come from the plan made when the dodo file loaded. Nothing is written."""

    def __init__(self, arguments: Sequence[str], options: Options | None) -> None:
        """`options` is None if a package's folder does not exist yet."""
        self.relay = Relay.to(self)
        self._arguments = arguments
        self._options = options
        self._preview = Session(options, Progress()) if options else None
        self._stream = sys.stderr  # which doit replaces while the user's own tasks run
        self._running: DoitSession | None = None
        self._found_out_of_date: set[TaskSelector] = set()
        self._reported: set[Diagnostic] = set()
        self._is_listening = False
        self._has_failed = False
        self._has_summary = False
        self._cleaned = False

    @property
    def plan(self) -> Plan:
        session = self._running.session if self._running else self._preview
        return session.plan if session else Plan()

    def targets_of_setup(self) -> list[str]:
        """List the installed files that no action's task makes, because of an error or a missing package folder."""
        if self._options:
            return targets_hidden_by_errors(self.plan)
        options = _options_without_sources(self._arguments)
        if not is_sandbox(Disk(Cache()), options.prefix or ""):
            return []
        return [path for paths in targets_by_action(current_plan(options)).values() for path in paths]

    def is_begun(self) -> bool:
        """doit calls this, `is_fresh` or `is_finished` in its main process before it runs a task anywhere."""
        if not self._is_listening:
            self.relay.listen()
            self._is_listening = True
        return self._running is not None

    def is_fresh(self, selector: TaskSelector) -> bool:
        is_out_of_date = True
        if self.is_begun():
            with suppress(SetupError):  # which the task will report
                running = self._session()
                # An action that was done along with another still shows as a task that has run.
                is_out_of_date = (
                    running.has_work(selector.covers, selector.phase)
                    or selector.id in running.session.results.attempted
                )
        else:
            is_out_of_date = any(a.pending or a.is_stopped_by_error for a in self.plan.actions if selector.covers(a))
        if is_out_of_date:
            self._found_out_of_date.add(selector)
        return not is_out_of_date

    def is_finished(self, installed: str | None) -> bool:
        with suppress(SetupError):
            if self.is_begun():
                return self._session().is_finished(installed)
            return bool(self._preview and is_settled(self._preview, installed))
        return False

    def begin(self) -> TaskFailed | None:
        return self._outcome(lambda: self._session().begin())

    def prepare(self) -> TaskFailed | None:
        return self._outcome(lambda: self._session().prepare())

    def perform(self, selector: TaskSelector) -> TaskFailed | None:
        always = bool(selector.id) and selector not in self._found_out_of_date  # as with `doit -a`
        return self._outcome(lambda: self._session().perform(selector.covers, selector.phase, always=always))

    def finish(self) -> TaskFailed | dict[str, str]:
        """The result is what `result_dep` compares."""
        result: dict[str, str] = {}

        def attempt() -> list[Diagnostic]:
            errors, result["installed"] = self._session().finish()
            return errors

        return self._outcome(attempt) or result

    def stop(self) -> None:
        """doit calls this at its end, once for each of our tasks that has run."""
        if self._running:
            self._running.stop()
            self._summarize()

    def _summarize(self) -> None:
        """Print the warnings and the summary. After a failure, also print the errors that no task reported."""
        if self._has_summary or not self._running or not (self._has_failed or self._running.has_worked):
            return
        self._has_summary = True
        result = self._running.result()
        diagnostics = [each for each in result.diagnostics if self._has_failed or each.severity == "warning"]
        emit(self._lines(self._unreported(diagnostics)), self._stream)
        emit(run_summary(result.plan, result.performed, diagnostics), self._stream)

    def _unreported(self, diagnostics: Sequence[Diagnostic]) -> list[Diagnostic]:
        new = {each._replace(not_built=()): each for each in diagnostics}  # `not_built` may have grown since
        found = [diagnostic for key, diagnostic in new.items() if key not in self._reported]
        self._reported.update(new)
        return found

    def _lines(self, diagnostics: Sequence[Diagnostic]) -> list[str]:
        return list(diagnostic_lines(diagnostics, verbose=bool(self._options and self._options.verbose)))

    def _outcome(self, attempt: Callable[[], Sequence[Diagnostic]]) -> TaskFailed | None:
        """Fail if `attempt` returns errors. Each error is printed only by the first task that gets it."""
        try:
            errors = [diagnostic for diagnostic in attempt() if diagnostic.severity == "error"]
        except SetupError as error:
            errors = [error.diagnostic]
        except UsageError as error:
            return TaskFailed(f"setupsim: {error}")
        if not errors:
            return None
        self._has_failed = True
        lines = self._lines(self._unreported(errors))
        return TaskFailed("\n".join(lines) or f"stopped by {counted(len(set(errors)), 'earlier error')}")

    def _session(self) -> DoitSession:
        if not self._running:
            self._running = DoitSession(self._options or options_for_tasks(self._arguments), self._stream)
        return self._running

    def clean(self, collection: str | None, dryrun: bool) -> None:
        """Clean one collection, or all. doit cleans `setup` first, and its tasks then have nothing left to clean."""
        options = self._options or _options_without_sources(self._arguments)
        if self._cleaned or (options.prefix and not os.path.isdir(options.prefix)):
            return
        options = options.cleaning()._replace(sources=(), main_sources=(), names=())
        options = options._replace(keep_packages=True, manifest=None)
        if collection:
            options = options._replace(collections=(collection,), packages=())
        self._cleaned = not collection
        origins = self.plan.origins
        if dryrun:
            plan = current_plan(options)
            emit(plan_text(plan, verbose=False, all_paths=True))
            diagnostics = plan.diagnostics
        else:
            diagnostics = run_all(options, Progress(sys.stdout)).diagnostics
        diagnostics = tuple(diagnostic.at_source(origins) for diagnostic in diagnostics)
        # Not as a failure, which doit prints as a Python value, and otherwise ignores.
        emit(self._lines(self._unreported(diagnostics)), self._stream)
