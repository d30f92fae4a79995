"""Deciding whether a watch needs another round: is there work, or a diagnostic, that the last round did not have?"""

from collections.abc import Iterable, Iterator

from setupsim.core.actions import Action, PlanData
from setupsim.core.effects import Compile, Remove, Render, Touch
from setupsim.fs.cache import fingerprint
from setupsim.fs.disk import Disk
from setupsim.runner.session import Result
from setupsim.steps.common.execution.attempts import Attempts
from setupsim.steps.common.execution.run_results import RunResults


def _work_items(action: Action) -> Iterator[str]:
    """Name the parts of an action's work, so that the same work has the same name in every plan."""
    if any(isinstance(effect, Render) for effect in action.effects) or not action.effects:
        yield action.id
        return
    for effect in action.effects:
        if isinstance(effect, Compile):
            yield from (path for path in effect.outputs if path.endswith(".zo"))
        else:
            yield f"{action.id} {effect.path if isinstance(effect, Touch | Remove) else fingerprint(effect)}"


def _work(actions: Iterable[Action]) -> set[str]:
    return {item for action in actions if action.pending and not action.traits.routine for item in _work_items(action)}


class RerunPolicy:
    """Remembers a round's unfinished work and diagnostics. A failure is not retried until an input changes.

    Finished work may be out of date again at once, with no changed input. Either another program has undone it, or it
    is always out of date. One more round shows which: in the second case, the same reason appears again.
    """

    def __init__(
        self,
        result: Result,
        results: RunResults,
        last_plan: PlanData,
        attempts: Attempts,
        earlier: "RerunPolicy | None",
    ) -> None:
        """`result` has the round's first plan. `earlier` is the policy that followed the round before."""
        files = (action for action in result.performed if not (action.calls_racket or action.simulated))
        tried = results.attempted.keys() - results.left_alone
        needless = (action for action in result.plan.actions if result.ok and action.id not in tried)
        self._done = _work((*files, *needless)) | {name for name, each in attempts.latest.items() if each.has_succeeded}
        self._always_pending: set[tuple[str, str]] = earlier._always_pending if earlier else set()  # (item, reason)
        self._attempts = attempts.latest
        self._undone = _work((*result.plan.actions, *results.attempted.values())) | attempts.latest.keys()
        self._reported = {*result.diagnostics, *result.plan.diagnostics}
        self._remaining = set(result.plan.diagnostics) & set(last_plan.diagnostics)
        self._failed = {name for name in results.attempted if results.errors(name)}
        self._tests = last_plan.tests
        self._is_first_look = True

    def wants_rebuild(self, plan: PlanData, disk: Disk) -> bool:
        work = _work(plan.actions)
        pending = {action.id for action in plan.actions if action.pending}
        diagnostics = set(plan.diagnostics)
        relevant = (each for name, each in self._attempts.items() if each.is_always_checked or name in work)
        has_new_work = bool(work - self._undone) or plan.tests != self._tests
        problem_was_fixed = bool(self._remaining - diagnostics)
        new_problem_appeared = bool(diagnostics - self._reported)
        failure_was_fixed = not self._is_first_look and bool(self._failed - pending)
        needs_rebuild = (
            has_new_work
            or problem_was_fixed
            or new_problem_appeared
            or failure_was_fixed
            or not all(attempt.is_unchanged(disk) for attempt in relevant)
        )
        if self._is_first_look:
            needs_rebuild = self._has_undone_work(plan, is_explained=needs_rebuild) or needs_rebuild
        self._undone = work
        self._remaining = diagnostics
        self._failed &= pending
        self._is_first_look = False
        return needs_rebuild

    def _has_undone_work(self, plan: PlanData, *, is_explained: bool) -> bool:
        """Return whether finished work is out of date again for no visible cause, and has not been retried yet."""
        again = {(item, action.reason) for action in plan.actions for item in _work([action]) & self._done}
        if not is_explained and again - self._always_pending:
            self._always_pending = self._always_pending | again
            return True
        self._always_pending = self._always_pending & again
        return False
