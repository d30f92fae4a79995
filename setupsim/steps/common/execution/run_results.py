"""The results of a run's actions so far."""

from collections.abc import Callable

from setupsim.core.actions import Action, PlanData
from setupsim.core.diagnostics import Diagnostic
from setupsim.report.progress import Progress
from setupsim.steps.common.execution.awaited_files import downgrade_if_awaited
from setupsim.steps.common.execution.failures import Failures


class RunResults:
    """Errors are shown as they are reported. Warnings wait for the end of the run."""

    def __init__(self, progress: Progress, current_plan: Callable[[], PlanData]) -> None:
        self._progress = progress
        self._current_plan = current_plan
        self.attempted: dict[str, Action] = {}
        self.performed: list[Action] = []
        self.modules_built: list[str] = []
        self.left_alone: set[str] = set()  # the actions of manuals that the builder looked at and found current
        self.failures = Failures(self.show_if_error, lambda error: downgrade_if_awaited(error, current_plan().awaited))
        self._problems: dict[str, list[Diagnostic]] = {}  # by action
        self._missing_modules: dict[str, list[str]] = {}  # by action, the modules that it needs and that were not built

    def report(self, action: Action, problem: Diagnostic) -> None:
        self._problems.setdefault(action.id, []).append(problem)
        self.show_if_error(problem)

    def stop_for(self, action: Action, unbuilt: str) -> None:
        """Record that an action failed because a module was not built. That module's error has been shown."""
        self._missing_modules.setdefault(action.id, []).append(unbuilt)

    def skip_for(self, action: Action, unbuilt: str) -> None:
        """Like `stop_for`, but also list the manual or installer under the module's error."""
        self.failures.count_action(unbuilt, action)
        self.stop_for(action, unbuilt)

    def show_if_error(self, problem: Diagnostic) -> None:
        if problem.severity == "error":
            self._progress.report(self._at_source(problem))

    def errors(self, action_id: str) -> list[Diagnostic]:
        of_modules = map(self.failures.error_for, self._missing_modules.get(action_id, ()))
        found = dict.fromkeys([*self._problems.get(action_id, ()), *of_modules])
        return [self._at_source(problem) for problem in found if problem.severity == "error"]

    def diagnostics(self) -> list[Diagnostic]:
        of_actions = (problem for problems in self._problems.values() for problem in problems)
        return [self._at_source(problem) for problem in (*self.failures.errors(), *of_actions)]

    def _at_source(self, problem: Diagnostic) -> Diagnostic:
        return problem.at_source(self._current_plan().origins)
