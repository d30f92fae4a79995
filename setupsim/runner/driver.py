"""The phase driver, which takes a run through its phases. `setupsim run` and `doit_tasks` both use it."""

from collections.abc import Callable

from setupsim.core.actions import Action, Phase
from setupsim.core.diagnostics import Diagnostic, Place
from setupsim.runner.executor import Executor
from setupsim.runner.session import Session
from setupsim.runner.tasks import execute

ActionFilter = Callable[[Action], bool]


class PhaseDriver:
    """Chooses the actions to perform next, and enters their phase. Entering a phase may plan again.

    `perform_all` is for a whole run. `perform_selected` is for one task of the user's own doit run.
    """

    def __init__(self, session: Session, *, is_whole_run: bool) -> None:
        self._session = session
        self.executor = Executor(session.planner, session.context, is_whole_run=is_whole_run)
        self._ever_planned: dict[str, Action] = {}
        self._attempted_before_unlock: dict[str, Action] = {}

    def perform_all(self) -> None:
        """Return the pending actions of each phase to doit's runner. An error does not stop the other actions."""
        session = self._session
        finished: set[Phase] = set()

        def pending_in_current_phase() -> list[Action]:
            phase = session.planner.phase
            if phase in finished:
                return []
            return [action for action in session.plan.actions if action.pending and action.traits.phase == phase]

        while actions := self._advance(pending_in_current_phase, max(Phase)):
            finished.add(session.planner.phase)
            execute(actions, self.executor)

    def perform_selected(self, wanted: ActionFilter, phase: Phase) -> list[Diagnostic]:
        """Perform the wanted actions and their prerequisites, one at a time. Stop at the first with errors."""
        results = self._session.results
        done: set[str] = set()
        while action := self._next_selected(wanted, phase, done):
            done.add(action.id)
            if not results.errors(action.id):
                results.attempted.pop(action.id, None)
            if errors := self.executor.perform(action):
                return errors
            if action.id not in results.attempted:
                return [Place().error("blocked", f"{action.id}: the run has stopped"), *self.plan_errors()]
        return []

    def has_work(self, wanted: ActionFilter, phase: Phase) -> bool:
        return self._next_selected(wanted, phase, done=set()) is not None

    def was_ever_planned(self, wanted: ActionFilter) -> bool:
        return any(map(wanted, self._ever_planned.values()))

    def plan_errors(self) -> list[Diagnostic]:
        return [diagnostic for diagnostic in self._session.plan.diagnostics if diagnostic.severity == "error"]

    def note_unlocked(self) -> None:
        """Other tasks may change sources while the lock is released, so earlier actions may have to run again."""
        self._attempted_before_unlock = dict(self._session.results.attempted)

    def _advance(self, select: Callable[[], list[Action]], last_phase: Phase) -> list[Action]:
        """Enter phases until the actions that `select` returns can run. If there are none, stop at `last_phase`."""
        planner = self._session.planner
        while True:
            actions = select()
            needed_phase = actions[0].traits.phase if actions else last_phase
            if planner.phase >= needed_phase:
                return actions
            planner.enter(Phase(planner.phase + 1))

    def _next_selected(self, wanted: ActionFilter, phase: Phase, done: set[str]) -> Action | None:
        def first_to_run() -> list[Action]:
            for action in self._with_prerequisites(wanted, phase):
                if action.id not in done and self._needs_running(action):
                    return [action]
            return []

        actions = self._advance(first_to_run, phase)
        return actions[0] if actions else None

    def _with_prerequisites(self, wanted: ActionFilter, phase: Phase) -> list[Action]:
        actions = self._session.plan.actions
        self._ever_planned |= self._session.planner.actions
        # Two kinds of action must be done before their phase is left: pre-installers, which may add the wanted
        # actions to the plan, and Racket's batches, which are not planned again.
        earlier = [action for action in actions if action.traits.phase < phase]
        names = {action.id for action in earlier if action.traits.precedes_later_kinds or action.traits.batched}
        names.update(action.id for action in actions if wanted(action))
        for action in reversed(actions):
            if action.id in names:
                names.update(action.after)
        return [action for action in actions if action.id in names]

    def _needs_running(self, action: Action) -> bool:
        results = self._session.results
        attempted = results.attempted.get(action.id)
        if results.errors(action.id):
            return True  # report the errors again, to a task that doit did not know depends on this action
        if not attempted or not action.pending:
            return action.pending
        # It is pending in a later plan too if another task has changed its sources since.
        may_repeat = not action.calls_racket or self._attempted_before_unlock.get(action.id) is attempted
        return may_repeat and action.status == "run" and action != attempted and not action.traits.routine
