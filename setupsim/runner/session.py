"""Putting the parts of one run together: its planner, its locks, its results and its resources."""

from typing import NamedTuple

from setupsim.core.actions import Action
from setupsim.core.diagnostics import Diagnostic, has_errors
from setupsim.core.options import Options
from setupsim.plan.plan import Plan
from setupsim.report.progress import Progress
from setupsim.runner.planning import RunPlanner
from setupsim.steps.common.execution.context import Context
from setupsim.steps.common.execution.resources import RunResources
from setupsim.steps.common.execution.run_locks import RunLocks
from setupsim.steps.common.execution.run_results import RunResults
from setupsim.targets.target import target_of


class Result(NamedTuple):
    """What a run did. `plan` is the one that it started from."""

    plan: Plan
    performed: tuple[Action, ...]
    diagnostics: tuple[Diagnostic, ...]
    modules: tuple[str, ...] = ()  # that were compiled or restored

    @property
    def ok(self) -> bool:
        """Return whether no error was reported."""
        return not has_errors(self.diagnostics)


class Session:
    """One run. Only the code that starts a run holds this; steps get its `context`."""

    def __init__(self, options: Options, progress: Progress, resources: RunResources | None = None) -> None:
        self.options = options
        self.target = target_of(options)
        self.resources = resources or RunResources(options)
        self.results = RunResults(progress, lambda: self.plan)
        self._locks = RunLocks(self.target, progress.say)
        self.planner = RunPlanner(options, self.resources, self.results, self._locks)
        self.context = Context(options, progress, self.resources, self.results, self._locks, lambda: self.plan)

    @property
    def plan(self) -> Plan:
        return self.planner.plan

    def begin(self) -> None:
        """Take the locks, and plan. A second call does nothing."""
        if not self._locks.is_open:
            self._locks.open()
            self.planner.begin(may_lock_installation=self.target.has_scopes and not self.target.folder)

    def close(self) -> None:
        self.resources.end_run()
        self._locks.close()

    def result(self, *more: Diagnostic) -> Result:
        diagnostics = tuple(dict.fromkeys([*self.planner.diagnostics(), *self.results.diagnostics(), *more]))
        performed, modules = tuple(self.results.performed), tuple(self.results.modules_built)
        return Result(self.planner.first_plan, performed, diagnostics, modules)
