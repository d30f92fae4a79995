"""What setup's tasks ask for: whether they are up to date, and that they be run or cleaned."""

import os
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

from doit.exceptions import TaskFailed

from setupsim.arguments.meaning import parse_options
from setupsim.dodo_tasks.guest import Guest, is_settled
from setupsim.dodo_tasks.relay import Relay
from setupsim.execution.progress import Progress
from setupsim.execution.run import run_all
from setupsim.execution.session import Session
from setupsim.planner.kept_plan import current_plan
from setupsim.values.actions import Action, Phase
from setupsim.values.diagnostics import Diagnostic, SetupError, UsageError
from setupsim.values.options import Options
from setupsim.views.text import plan_text


class Wish(NamedTuple):
    """What a task is for: one action, or all of a kind."""

    phase: Phase
    kind: str
    id: str | None = None

    def covers(self, action: Action) -> bool:
        return action.id == self.id if self.id else action.kind == self.kind and action.status != "blocked"


class Requests:
    """Until a task has run, all answers come from the plan as the dodo file was loaded, and nothing is written."""

    def __init__(self, arguments: Sequence[str], options: Options | None) -> None:
        """There are no `options` while a package's folder has yet to be made."""
        self.relay = Relay.to(self)
        self._arguments = arguments
        self._options = options
        self._preview = options and Session(options, Progress())
        self._stream = sys.stderr  # which doit replaces while the user's own tasks run
        self._guest: Guest | None = None
        self._found_due: set[Wish] = set()
        self._has_failed = False
        self._cleaned = False

    @property
    def actions(self) -> tuple[Action, ...]:
        session = self._guest.session if self._guest else self._preview
        return session.plan.actions if session else ()

    @cached_property
    def _listening(self) -> bool:
        self.relay.listen()
        return True

    def is_begun(self) -> bool:
        """doit asks this, or one of the next two, in its first process before it has a task run in any."""
        return self._listening and self._guest is not None

    def is_fresh(self, wish: Wish) -> bool:
        is_due = True
        if self.is_begun():
            with suppress(SetupError):  # which the task will report
                guest = self._begun()
                # An action that was done along with another still shows as a task that has run.
                is_due = guest.has_work(wish.covers, wish.phase) or wish.id in guest.session.attempted
        else:
            is_due = any(a.pending or a.is_stopped_by_error for a in self.actions if wish.covers(a))
        if is_due:
            self._found_due.add(wish)
        return not is_due

    def is_finished(self, installed: str | None) -> bool:
        with suppress(SetupError):
            if self.is_begun():
                return self._begun().is_finished(installed)
            return bool(self._preview and is_settled(self._preview, installed))
        return False

    def begin(self) -> TaskFailed | None:
        return _outcome(lambda: self._begun().begin())

    def prepare(self) -> TaskFailed | None:
        return _outcome(lambda: self._begun().prepare())

    def perform(self, wish: Wish) -> TaskFailed | None:
        always = bool(wish.id) and wish not in self._found_due  # so it is `doit -a` that asks

        def attempt() -> list[Diagnostic]:
            errors = self._begun().perform(wish.covers, wish.phase, always=always)
            # After a failure, doit does not run `setup`, which would have told of the plan's own errors.
            untold = self._begun().plan_errors() if errors and not self._has_failed else []
            self._has_failed = self._has_failed or bool(errors)
            return [*errors, *untold]

        return _outcome(attempt)

    def finish(self) -> TaskFailed | dict[str, str]:
        """The result is what `result_dep` compares."""
        result: dict[str, str] = {}

        def attempt() -> list[Diagnostic]:
            errors, result["installed"] = self._begun().finish()
            return errors

        return _outcome(attempt) or result

    def stop(self) -> None:
        if self._guest:
            self._guest.stop()

    def _begun(self) -> Guest:
        if not self._guest:
            self._guest = Guest(self._options or parse_options(self._arguments), self._stream)
        return self._guest

    def clean(self, collection: str | None, dryrun: bool) -> TaskFailed | None:
        """Clean one collection, or all. doit cleans `setup` first, and its tasks then have nothing left to clean."""
        if self._cleaned or not self._options or (self._options.prefix and not os.path.isdir(self._options.prefix)):
            return None
        options = self._options.cleaning()._replace(sources=(), main_sources=(), names=())
        options = options._replace(keep_packages=True, manifest=None)
        if collection:
            options = options._replace(collections=(collection,), packages=())
        self._cleaned = not collection
        if dryrun:
            print("\n".join(plan_text(current_plan(options), verbose=False, all_paths=True)))
            return None
        return _outcome(lambda: run_all(options, Progress(sys.stdout)).diagnostics)


def _outcome(attempt: Callable[[], Sequence[Diagnostic]]) -> TaskFailed | None:
    try:
        errors = [diagnostic for diagnostic in attempt() if diagnostic.severity == "error"]
    except SetupError as error:
        errors = [error.diagnostic]
    except UsageError as error:
        return TaskFailed(f"setupsim: {error}")
    return TaskFailed("\n".join(map(str, dict.fromkeys(errors)))) if errors else None
