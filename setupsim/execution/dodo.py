"""Setup's tasks inside someone's own doit run, where any of them may be selected, and other processes may run them."""

import multiprocessing
import os
import sys
from collections.abc import Iterator
from typing import Any

from doit.exceptions import TaskFailed

from setupsim.execution.progress import Progress
from setupsim.execution.run import Run, run_all
from setupsim.execution.tasks import task_definitions
from setupsim.planner.memo import current_plan
from setupsim.values.diagnostics import Diagnostic, SetupError
from setupsim.values.options import Options
from setupsim.values.plan import Action
from setupsim.values.views.text import new_launchers, plan_text
from setupsim.world.disk.cache import Cache


def dodo_tasks(options: Options) -> Iterator[dict[str, Any]]:
    guest = _Guest(options)
    plan = guest.run.plan

    def extra(action: Action) -> dict[str, Any]:
        cleans = [(guest.clean, [action.name])] if action.kind == "compile" else []
        return {"verbosity": 2, "clean": cleans, "teardown": [guest.stop]}

    yield from task_definitions(plan, guest, extra)
    yield {
        "basename": "setup",
        "doc": "All of setup, and its report",
        "actions": [guest.report],
        "uptodate": [guest.has_nothing_to_report],
        "task_dep": [action.id for action in plan.actions if action.status != "blocked"],
        "clean": [(guest.clean, [None])],
        "io": {"capture": False},
        "verbosity": 2,
    }


class _Guest:
    def __init__(self, options: Options) -> None:
        self._options = options
        self._home = os.getpid()
        # Racket spreads its work over processors by itself, and two builders must never overlap.
        self._one_at_a_time = multiprocessing.Lock()
        self._cleaned = False
        self._start()

    def _start(self) -> None:
        self.run = Run(self._options, Progress(sys.stderr, names_actions=False), whole=False)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "run"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ |= state
        self._start()

    def is_due(self, action: Action) -> bool:
        """doit asks this in its first process, which therefore holds the turn for all the others."""
        try:
            self.run.begin()
        except SetupError:
            return True
        with self._one_at_a_time:
            return self.run.is_due(action)

    def perform(self, action: Action) -> TaskFailed | None:
        with self._one_at_a_time:
            if os.getpid() != self._home:
                self.run.refresh()
            return _outcome(self.run.perform(action))

    def stop(self) -> None:
        self.run.close()

    def has_nothing_to_report(self) -> bool:
        """Asked once all other tasks have run, so the turn ends here. `doit info` asks too, so it changes nothing."""
        self.run.close()
        plan = self.run.plan
        return (
            not plan.diagnostics and not self._options.manifest and not any(action.pending for action in plan.actions)
        )

    def report(self) -> TaskFailed | None:
        try:
            if os.getpid() == self._home:
                self.run.begin()
            else:
                self.run.refresh()
            result = self.run.finish()
        except SetupError as error:
            return _outcome([error.diagnostic])
        finally:
            self.run.close()
        for warning in result.diagnostics:
            if warning.severity == "warning":
                print(warning, file=sys.stderr)
        for line in new_launchers(result.performed):
            print(line, file=sys.stderr)
        simulated = sum(action.simulated for action in result.performed)
        if simulated:
            print(f"{simulated} of these actions need a Racket, and were only simulated", file=sys.stderr)
        return _outcome([diagnostic for diagnostic in result.diagnostics if diagnostic.severity == "error"])

    def clean(self, collection: str | None, dryrun: bool) -> TaskFailed | None:
        """doit cleans `setup` before the tasks that it depends on, which then have nothing left to clean."""
        options = self._options.cleaning()._replace(sources=(), main_sources=(), keep_packages=True, manifest=None)
        if collection:
            options = options._replace(collections=(collection,), packages=())
        if self._cleaned or (options.prefix and not os.path.isdir(options.prefix)):
            return None
        self._cleaned = not collection
        if dryrun:
            print("\n".join(plan_text(current_plan(options, Cache.of(options)).plan, verbose=False, all_paths=True)))
            return None
        result = run_all(options, Progress(sys.stdout))
        return _outcome([diagnostic for diagnostic in result.diagnostics if diagnostic.severity == "error"])


def _outcome(errors: list[Diagnostic]) -> TaskFailed | None:
    return TaskFailed("\n".join(map(str, dict.fromkeys(errors)))) if errors else None
